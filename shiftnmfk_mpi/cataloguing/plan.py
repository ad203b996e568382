"""What all windows share: the medium, the pulses' width, and where each window lies."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.archive import Archive
from ..data.records import Records
from ..data.window import Plan
from ..location.describe import Site
from ..medium import rays_for
from ..recordings.conditioning import onsets_by_wave
from ..scan.finder import Finder
from ..settings import CatalogSettings, MediumSettings
from ..solver import widest_span
from ..support.errors import InputError

# A window's own part has at least about this many samples, so that it can measure its noise and its false alarms;
# and this many times the longest delay, so that little of the work is overlap.
STRETCH, _LONGEST_DELAYS = 2**13, 12


@dataclass(frozen=True)
class Scene:
    """The input, the settings and the plan, and all that follows from them on each rank.

    `head` is that of the records as they are given, and `length` their number of samples.
    """

    head: Records
    length: int
    settings: CatalogSettings
    plan: Plan

    @property
    def medium(self) -> MediumSettings:
        return (
            replace(self.settings.medium, speed=self.plan.speed) if self.plan.speed else self.settings.medium
        )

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
    def finder(self) -> Finder:
        return Finder(self.site.rays, self.site.rays.slowness or 0.0, 0.0, self.plan.width, self.longest)

    @property
    def windows(self) -> int:
        return max(round(self.length / max(STRETCH, _LONGEST_DELAYS * self.longest)), 1)

    def own_part(self, window: int) -> range:
        """The samples whose events are this window's. An event's sample is the mean of its arrivals."""
        return range(window * self.length // self.windows, (window + 1) * self.length // self.windows)

    def extent(self, window: int) -> range:
        """The samples that a window reads."""
        own = self.own_part(window)
        return range(max(own.start - self.longest, 0), min(own.stop + self.longest, self.length))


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


def onsets_in(archive: Archive, medium: MediumSettings, first: int, end: int) -> np.ndarray:
    """(N, m), with NaN where a sensor was missing or dead."""
    records = archive.window(first, end)
    alive = np.tile((records.values > 0).any(axis=1), medium.waves)
    return np.where(alive[:, None], onsets_by_wave(records, medium), np.nan)
