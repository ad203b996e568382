"""What all the windows of a catalogue share: the records, the medium, the scan, and where each window lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.archive import Archive
from ..data.records import Records
from ..data.window import SAMPLES_PER_EVENT, Extent, Survey, event_type
from ..features.conditioning import onsets_by_wave
from ..features.log_odds import log_odds
from ..location.describe import Site
from ..medium import rays_for
from ..parallel.workers import Workers
from ..settings import CatalogSettings, MediumSettings
from ..solver import widest_span
from ..support.errors import InputError
from ..support.spans import settled
from .extents import extents
from .refining.refine import Refiner
from .scan import Scan
from .survey import STRETCH, Surveyor

HOUR = 3600.0
# A window's own part is a stretch, or this many times the longest delay, so that little of the work is overlap.
_LONGEST_DELAYS = 12
# A scan loses nothing by a width that is a twentieth off.
_WIDTHS_PER_OCTAVE = 8
# The survey is made of at least so many windows, where the archive has them.
_FEWEST_SURVEYED = 16


@dataclass(frozen=True)
class Network:
    """The input, the settings and the survey, and all that follows from them on each rank.

    One that `listens` reads the waveforms.
    """

    archive: Archive
    settings: CatalogSettings
    survey: Survey
    listens: bool = False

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
        site = site_of(self.head, self.medium)
        return replace(site, rays=replace(site.rays, roughness=self.survey.roughness))

    @property
    def stations(self) -> np.ndarray:
        """(N,): the sensor of each row."""
        return np.arange(len(self.site.names)) % len(self.head.names)

    @cached_property
    def longest(self) -> int:
        """The most samples that one event's arrivals span."""
        return int(widest_span(self.site.rays.longest_delay() or 0.0))

    def scan(self, width: float) -> Scan:
        """For pulses of a `width` that `rounded_width` gave."""
        if width not in self._scans:
            self._scans[width] = Scan(
                self.site.rays, self.site.rays.slowness or 0.0, 0.0, width, self.longest
            )
        return self._scans[width]

    @cached_property
    def _scans(self) -> dict[float, Scan]:
        return {}

    def refiner(self, width: float) -> Refiner:
        """As `scan`."""
        if width not in self._refiners:
            rays, rows = self.site.rays, np.arange(len(self.site.names))
            self._refiners[width] = Refiner(
                self.head,
                self.archive.length,
                rays,
                rays.slowness or 0.0,
                rows,
                width,
                self.false_alarm_rate,
                self.seed,
            )
        return self._refiners[width]

    @cached_property
    def _refiners(self) -> dict[float, Refiner]:
        return {}

    @cached_property
    def extents(self) -> list[Extent]:
        """Of each window."""
        return extents(self.archive.recorded, self.window_size, self.longest, self.head.clock)

    @property
    def capacity(self) -> int:
        """How many events a window can store."""
        return self.window_size // SAMPLES_PER_EVENT + 1

    @property
    def stored_type(self) -> np.dtype:
        """Of a window's events."""
        return event_type(len(self.stations), self.site.rays.dims, len(self.head.names))

    @property
    def window_size(self) -> int:
        """About how many samples a window answers for."""
        return max(STRETCH, _LONGEST_DELAYS * self.longest)

    def onsets(self, records: Records) -> np.ndarray:
        """(N, m) from a part of the archive, with NaN where a sensor was missing or dead."""
        alive = np.tile((records.values > 0).any(axis=1), self.medium.waves)
        return np.where(alive[:, None], onsets_by_wave(records, self.medium), np.nan)

    def log_odds(self, parts: Sequence[range]) -> np.ndarray:
        """(N, m) of the clear arrivals in these `parts` of the archive."""
        return log_odds(self.onsets(self.archive.read(parts)), self.medium.waves)


def rounded_width(width: float) -> float:
    """So that windows share a few scans."""
    return round(2 ** (round(_WIDTHS_PER_OCTAVE * np.log2(width)) / _WIDTHS_PER_OCTAVE), 2)


def surveyed(archive: Archive, settings: CatalogSettings, workers: Workers) -> Network:
    """Raises `InputError` where the speed is needed and no event tells it."""
    network = Network(archive, settings, Survey())
    every = [extent.parts for extent in network.extents]
    first = settled(every, _FEWEST_SURVEYED)
    for stretches in filter(None, (first, every[len(first) :])):
        surveyor = Surveyor(network.log_odds, stretches, network.site.rays, network.stations, network.seed)
        if (survey := surveyor.survey(workers)).speed or network.site.rays.slowness:
            return replace(network, survey=survey)
    raise InputError("no event stands out enough to tell the speed: give --speed")


def every_path(head: Records, medium: MediumSettings) -> Site:
    """To each of the sensors, whose positions are known, with a row for each wave."""
    assert head.sensors is not None
    rows = head
    if head.waves < medium.waves:
        rows = replace(head, waves=medium.waves).with_stations(head.names, head.sensors)
    rays = rays_for(rows, np.arange(len(rows.names)), medium)
    assert rays is not None and rows.sensors is not None
    return Site(rays, rows.sensors, rows.names)


def site_of(head: Records, medium: MediumSettings) -> Site:
    """As `every_path`, but raises `InputError` if no catalogue can be made with those."""
    if head.sensors is None:
        raise InputError("a catalogue needs the sensors' positions: give --sensors, here or to `prepare`")
    rays = (site := every_path(head, medium)).rays
    needed = rays.fewest_rows + (rays.slowness is None)
    if len(site.names) < needed:
        or_speed = ", or give --speed" if rays.slowness is None else ""
        raise InputError(
            f"with {len(head.names)} sensors any arrivals fit some place, so no event can be told from chance: use "
            f"{-(-needed // medium.waves)} or more{or_speed}"
        )
    return site
