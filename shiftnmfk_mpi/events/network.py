"""What all the windows of a catalogue share: the records, the medium, the scan, and where each window lies."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..data.archive import Archive
from ..data.records import Records
from ..data.window import SAMPLES_PER_EVENT, Survey
from ..features.conditioning import onsets_by_wave
from ..features.log_odds import log_odds
from ..location.describe import Site
from ..medium import rays_for
from ..parallel.workers import Workers
from ..settings import CatalogSettings, MediumSettings
from ..solver import widest_span
from ..support.errors import InputError
from .scan import Scan
from .survey import STRETCH, Surveyor

HOUR = 3600.0
# A window's own part is a stretch, or this many times the longest delay, so that little of the work is overlap.
_LONGEST_DELAYS = 12


@dataclass(frozen=True)
class Network:
    """The input, the settings and the survey, and all that follows from them on each rank."""

    archive: Archive
    settings: CatalogSettings
    survey: Survey

    @property
    def head(self) -> Records:
        return self.archive.head

    @property
    def seed(self) -> int:
        return self.settings.detection.seed

    @property
    def false_alarm_rate(self) -> float:
        """The false events that are accepted in each recorded sample."""
        return self.settings.detection.false_alarms / HOUR / self.head.samples_per_unit

    @property
    def medium(self) -> MediumSettings:
        return (
            replace(self.settings.medium, speed=self.survey.speed)
            if self.survey.speed
            else self.settings.medium
        )

    @property
    def speed_error(self) -> float:
        """The share by which a speed that was learnt may be off."""
        return self.survey.speed_std / (self.survey.speed or 1)

    @cached_property
    def site(self) -> Site:
        return site_of(self.head, self.medium)

    @property
    def stations(self) -> np.ndarray:
        """(N,): the sensor of each row."""
        return np.arange(len(self.site.names)) % len(self.head.names)

    @cached_property
    def longest(self) -> int:
        """The most samples that one event's arrivals span."""
        return int(widest_span(self.site.rays.longest_delay() or 0.0))

    @cached_property
    def scan(self) -> Scan:
        return Scan(self.site.rays, self.site.rays.slowness or 0.0, 0.0, self.survey.width, self.longest)

    @property
    def windows(self) -> int:
        return max(round(self.archive.length / max(STRETCH, _LONGEST_DELAYS * self.longest)), 1)

    @property
    def capacity(self) -> int:
        """How many events a window can store."""
        return -(-self.archive.length // self.windows) // SAMPLES_PER_EVENT + 1

    def own_part(self, window: int) -> range:
        """The samples whose events are this window's. An event's sample is the mean of its arrivals."""
        length = self.archive.length
        return range(window * length // self.windows, (window + 1) * length // self.windows)

    def extent(self, window: int) -> range:
        """The samples that a window reads."""
        own = self.own_part(window)
        return range(max(own.start - self.longest, 0), min(own.stop + self.longest, self.archive.length))

    def onsets(self, first: int, end: int) -> np.ndarray:
        """(N, m), with NaN where a sensor was missing or dead."""
        records = self.archive.window(first, end)
        alive = np.tile((records.values > 0).any(axis=1), self.medium.waves)
        return np.where(alive[:, None], onsets_by_wave(records, self.medium), np.nan)


def surveyed(archive: Archive, settings: CatalogSettings, workers: Workers) -> Network:
    """Raises `InputError` where the speed is needed and no event tells it."""
    network = Network(archive, settings, Survey(1.0))
    rays = network.site.rays
    survey = Surveyor(
        partial(_log_odds, network), archive.length, rays, network.stations, network.seed
    ).survey(workers)
    if not (rays.slowness or survey.speed):
        raise InputError("no event stands out enough to tell the speed: give --speed")
    return replace(network, survey=survey)


def _log_odds(network: Network, first: int, end: int) -> np.ndarray:
    return log_odds(network.onsets(first, end))


def site_of(head: Records, medium: MediumSettings) -> Site:
    """The paths to every sensor, with a row for each wave."""
    if head.sensors is None:
        raise InputError("a catalogue needs the sensors' positions: give --sensors, here or to `prepare`")
    rows = replace(head, waves=medium.waves).with_stations(head.names, head.sensors)
    rays = rays_for(rows, np.arange(len(rows.names)), medium)
    assert rays is not None and rows.sensors is not None
    needed = rays.dims + 2 + (rays.slowness is None)
    if len(rows.names) < needed:
        cures = ", or give " + " or ".join(
            ["--speed"] * (rays.slowness is None) + ["--dims 2"] * (rays.dims == 3)
        )
        raise InputError(
            f"with {len(head.names)} sensors any arrivals fit some place, so no event can be told from chance: use "
            f"{-(-needed // medium.waves)} or more{cures.removesuffix(', or give ')}"
        )
    return Site(rays, rows.sensors, rows.names)
