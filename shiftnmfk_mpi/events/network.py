"""What all the windows of a catalogue share: the records, the array, the scan, and where each window lies.

Time in which nothing was recorded is in no window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.archive import Archive
from ..data.records import Records
from ..data.tables import HOUR
from ..data.window import SAMPLES_PER_EVENT, Extent, Survey
from ..features.conditioning import onsets_by_wave
from ..features.log_odds import log_odds
from ..location.priors import Prior
from ..medium import Array
from ..parallel.workers import Workers
from ..settings import CatalogSettings, MediumSettings
from ..solver import widest_span
from ..support.errors import InputError
from ..support.spans import cut, merged, packed, settled
from .refining.refine import Refiner
from .scan import Scan
from .survey import WINDOW, Surveyor

# A window answers for at least this many times the longest delay, so that little of the work is overlap.
_LONGEST_DELAYS = 12
# A scan loses nothing by a width that is a twentieth off.
_WIDTHS_PER_OCTAVE = 8
# The survey is made of at least this many windows, where the archive has them.
_FEWEST_SURVEYED = 16
# Short spells share a window up to this many times its usual size, which leaves windows about that size on average.
_FULLEST = 1.5


@dataclass(frozen=True)
class Network:
    """The input, the settings and the survey, and all that follows from them on each rank."""

    archive: Archive
    settings: CatalogSettings
    survey: Survey
    reads_waveforms: bool = False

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
        """With any speed that was learnt."""
        return replace(self.settings.medium, speed=self.survey.speed or self.settings.medium.speed)

    @cached_property
    def array(self) -> Array:
        array = Array.for_scan(self.head, self.settings.medium).with_roughness(self.survey.roughness)
        return array.with_speed(self.survey.speed) if self.survey.speed else array

    def prior_for(self, array: Array) -> Prior:
        return Prior.usual(array, self.head, self.settings.medium)

    @cached_property
    def longest(self) -> int:
        """The most samples that one event's arrivals span."""
        return int(widest_span(self.array.rays.longest_delay() or 0.0))

    def stages(self, pulse_width: float) -> tuple[Scan, Refiner]:
        """For a width that `rounded_width` gave. They are kept, as each has a grid of places that is slow to make."""
        if pulse_width not in self._stages:
            scan = Scan(replace(self.array, pulse_width=pulse_width), 0.0, self.longest)
            self._stages[pulse_width] = scan, self.refiner(scan.array)
        return self._stages[pulse_width]

    def refiner(self, array: Array) -> Refiner:
        return Refiner(self.head, self.archive.length, array, self.false_alarm_rate, self.seed)

    @cached_property
    def _stages(self) -> dict[float, tuple[Scan, Refiner]]:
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
    def window_size(self) -> int:
        """About how many samples a window answers for."""
        return max(WINDOW, _LONGEST_DELAYS * self.longest)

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
        surveyor = Surveyor(
            network.log_odds, stretches, network.array, network.seed, settings.detection.calibrate
        )
        survey, site = surveyor.survey(network.prior_for, workers)
        if survey.speed or network.array.rays.slowness:
            return Network(archive.on_site(site), settings, survey)
    raise InputError("no event stands out enough to tell the speed: give --speed")


def extents(recorded: Sequence[range], size: int, longest: int, clock: int) -> list[Extent]:
    """For windows of about `size` samples and arrivals that span up to `longest`. Sample 0 is at this `clock` reading.

    A long spell is cut into windows that overlap. Short ones share a window, with too much space between them for one
    event to reach two.
    """
    spare, found, short = longest // 2 + 1, [], []
    for spell in merged(range(own.start - spare, own.stop + spare) for own in recorded):
        if len(pieces := cut(spell, size, clock)) == 1:
            short.append(spell)
            continue
        for own in pieces:
            read = range(max(own.start - longest, spell.start), min(own.stop + longest, spell.stop))
            found.append(Extent([read], [own], read.start))
    found += [Extent(own, own, own[0].start) for own in packed(short, int(_FULLEST * size), clock)]
    return sorted(found, key=lambda extent: extent.own[0].start)


def in_equal_parts(shares: np.ndarray, every: Sequence[Extent], length: int, count: int) -> np.ndarray:
    """(N, count) over the records' `length`, from the `shares` (N, windows, parts) of each window's own samples."""
    spans = np.array([(own.start, len(own)) for extent in every for own in extent.own])
    sizes = np.repeat([sum(map(len, extent.own)) / shares.shape[2] for extent in every], shares.shape[2])
    ends, order = np.cumsum([0, *sizes]), np.argsort(spans[:, 0])
    firsts, (starts, lengths) = (np.cumsum(spans[:, 1]) - spans[:, 1])[order], spans[order].T
    edges = np.concatenate([starts[:1], np.linspace(0, length, count + 1)[1:-1], [starts[-1] + lengths[-1]]])
    at = np.maximum(np.searchsorted(starts, edges, "right") - 1, 0)
    found = []
    for own in shares.reshape(len(shares), -1):
        total = np.cumsum([0, *own * sizes])
        before, after = (np.interp(each, ends, total) for each in (firsts, firsts + lengths))
        within = np.interp(firsts[at] + np.clip(edges - starts[at], 0, lengths[at]), ends, total) - before[at]
        found.append(np.diff((np.cumsum(after - before) - (after - before))[at] + within) * count / length)
    return np.clip(found, 0, 1).astype(np.float32)
