"""What the ranks do while the clocks are learnt. Each task reads a stretch and gives a table. Times are in samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..data.archive import Archive
from ..data.clocks import Clocks
from ..events.network import rounded_width
from ..events.scan import Scan
from ..events.sightings import moved, sightings
from ..events.strongest import rarest_events
from ..events.survey import WINDOW
from ..features.conditioning import onsets_by_wave
from ..features.log_odds import log_odds, pulse_width
from ..location.joint import late_rows
from ..medium import Array, Rays
from ..medium.usual import usual_speed
from ..parallel.workers import Map
from ..settings import MediumSettings
from ..solver import widest_span
from ..support.columns import joined, table_of
from ..support.spans import stretches
from . import blind
from .retiming import retimed

_PLACES_PER_STRETCH = 32  # It gives as many repeats, too.


@dataclass(frozen=True, eq=False)
class Tasks:
    """A clock may be off by `clock_error` samples, and pulses are `width` samples wide.

    A displaced arrival is sought within twice that error, or within the time to cross the array.
    """

    archive: Archive
    medium: MediumSettings
    clock_error: float
    seed: int
    width: float = 1.0

    @cached_property
    def told(self) -> Array:
        return Array.for_scan(self.archive.head, self.medium)

    @property
    def rays(self) -> Rays:
        return self.told.rays

    def array(self, slowness: float, roughness: float = 1.0) -> Array:
        return replace(self.told.with_roughness(roughness), pulse_width=self.width, assumed_slowness=slowness)

    @cached_property
    def slowness(self) -> float:
        """As it is given, or else that of the slowest usual wave."""
        return self.rays.slowness or float(
            self.rays.speeds(np.array(usual_speed(self.archive.head, self.medium)))
        )

    def longest(self, slowness: float) -> float:
        return slowness * self.rays.longest + float(np.ptp(self.rays.corrections))

    def _clear(self, archive: Archive, parts: Sequence[range]) -> np.ndarray:
        return log_odds(onsets_by_wave(archive.read(parts), self.medium), self.medium.waves)

    def loudness(self, stretch: range) -> np.ndarray:
        """The sum of the clear arrivals at the median row, and the `width` of the pulses."""
        clear = self._clear(self.archive, [stretch])
        sums = np.maximum(np.nan_to_num(clear) - blind.CLEAR, 0).sum(axis=1)
        return table_of(loudness=np.median(sums, keepdims=True), width=np.array([pulse_width(clear)]))

    def patterns(self, parts: Sequence[range], clocks: Clocks, count: int) -> np.ndarray:
        """As `Blind.patterns`, on these `clocks`."""
        clear, spare = self._clear(retimed(self.archive, clocks), parts), self.longest(self.slowness)
        return blind.Blind.of(
            clear, self.rays.waves, spare, self.array(self.slowness).error, self.clock_error, self.seed
        ).patterns(count)

    def sighted(self, stretch: range, clocks: Clocks, slowness: float, roughness: float) -> np.ndarray:
        """The best events of a stretch under these `clocks`, as `sightings` on the sensors' own."""
        scan, spare = _scan(self, slowness, roughness), int(self.longest(slowness))
        read = range(stretch.start - spare, stretch.stop + spare)
        clear = self._clear(retimed(self.archive, clocks), [read])
        events = rarest_events(scan, clear, _PLACES_PER_STRETCH, _PLACES_PER_STRETCH)
        if not len(events):
            return np.zeros(0)
        middles = read.start + events["arrivals"].mean(axis=1)
        is_own = (middles >= stretch.start) & (middles < stretch.stop)
        events = events[is_own & (np.isfinite(events["picks"]).sum(axis=1) >= self.rays.fewest_rows)]
        seen = sightings(
            events,
            clear,
            read.start,
            self.width,
            max(2 * self.clock_error, slowness * self.rays.width),
        )
        return moved(seen, late_rows(clocks, self.told, seen["at"]))


def with_loudness(tasks: Tasks, map_: Map) -> tuple[Tasks, list[range], np.ndarray]:
    """The `tasks` with the width of their pulses, the stretches of their archive, and how loud each is."""
    every = stretches(tasks.archive.recorded, WINDOW, tasks.archive.head.clock)
    measured = joined(*map_(Tasks.loudness, tasks, [(own,) for own in every], "stretches"))
    loudest = np.argsort(-measured["loudness"], kind="stable")[:3]
    return (
        replace(tasks, width=rounded_width(float(np.median(measured["width"][loudest])))),
        every,
        measured["loudness"],
    )


@lru_cache(maxsize=2)
def _scan(tasks: Tasks, slowness: float, roughness: float) -> Scan:
    return Scan(tasks.array(slowness, roughness), 0.0, widest_span(tasks.longest(slowness)))
