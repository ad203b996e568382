"""A window's recordings at one rate and in the catalogue's band. "Ticks" are their samples, which are finer than the
records' own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..data.records import Records
from ..medium import Array, Rays
from ..recordings.index import Trace, read
from ..support.fourier import fast_length, irfft, rfft

_TICKS_PER_PERIOD = 3  # Of the band's top. A correlation then loses little between two lags.
# The ticks' rate is a whole number of these parts of the slowest channel's, so that the usual rates fit one transform.
_RATE_PARTS = 20
_TEMPLATE_ERRORS = 10.0  # A template's length, in errors of an arrival.
_TEMPLATE_TICKS = (48, 512)  # The fewest and the most.
_LEAD_SHARE = 0.25  # The part of it that comes before its mark.
_FILTER_ORDER = 4  # It falls by this power of the frequency beyond each end of the band.
_RINGING_PERIODS = 2.0

# Takes a trace and frequencies in Hz, and gives the complex gain at each, or None if there is none for that trace.
Gain = Callable[[Trace, np.ndarray], np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Layout:
    """For records with this `head` from this `array`.

    A lane is a channel on which one wave is sought. A channel that serves both waves has two.
    """

    head: Records
    array: Array

    @property
    def rays(self) -> Rays:
        return self.array.rays

    @cached_property
    def _index(self) -> np.ndarray:
        assert self.head.recordings is not None
        return self.head.recordings

    @cached_property
    def band(self) -> tuple[float, float]:
        assert self.head.band is not None
        return self.head.band

    @cached_property
    def slowest_rate(self) -> float:
        return float(self._index["rate"].min())

    @cached_property
    def rate(self) -> float:
        """Ticks in a second."""
        return (
            self.slowest_rate
            / _RATE_PARTS
            * math.ceil(_RATE_PARTS * _TICKS_PER_PERIOD * self.band[1] / self.slowest_rate)
        )

    @property
    def per_sample(self) -> float:
        """Ticks."""
        return self.rate / self.head.samples_per_unit

    @cached_property
    def channels(self) -> dict[tuple[int, int], tuple[str, str]]:
        """By each one's sensor and track: its id, and the waves that are sought on it."""
        rows = sorted(set(self._index[["sensor", "track", "code", "waves"]].tolist()))
        return {
            (sensor, track): (code.decode(), waves.decode() or "PS") for sensor, track, code, waves in rows
        }

    @cached_property
    def sensors(self) -> np.ndarray:
        """Of each channel."""
        return np.array([sensor for sensor, _ in self.channels])

    @cached_property
    def lanes(self) -> tuple[np.ndarray, np.ndarray]:
        """(C,) twice: each one's channel, and its row of the records."""
        count, waves = len(self.head.names), [own for _, own in self.channels.values()]
        pairs = []
        for wave, letter in enumerate("PS"[: self.rays.waves]):
            for n in range(count):
                own = np.flatnonzero(self.sensors == n).tolist()
                suited = [c for c in own if letter in waves[c] and self.rays.waves > 1]
                pairs += [(c, wave * count + n) for c in suited or own]
        channels, rows = np.transpose(pairs)
        return channels, rows

    @cached_property
    def in_row(self) -> np.ndarray:
        """(rows, C): one where a lane is a row's."""
        return (np.arange(len(self.rays.lags))[:, None] == self.lanes[1]).astype(float)

    @cached_property
    def length(self) -> int:
        """Of a template, in ticks."""
        return 4 * round(np.clip(_TEMPLATE_ERRORS * self.array.error * self.per_sample, *_TEMPLATE_TICKS) / 4)

    @property
    def lead(self) -> int:
        return round(_LEAD_SHARE * self.length)

    @property
    def reach(self) -> int:
        """The ticks by which a waveform may be off its mark, either way."""
        return self.length // 2

    @property
    def cut(self) -> np.ndarray:
        """The ticks of a snippet, from its mark."""
        return np.arange(self.length + 2 * self.reach) - self.lead - self.reach

    def design(self, point: np.ndarray) -> np.ndarray:
        """(rows, 1 + dims): how many ticks each arrival moves with the origin's tick, and with the place."""
        gradients = self.rays.traced(point)[1] * self.array.slowness * self.per_sample
        return np.column_stack([np.ones(len(gradients)), gradients])


class Seismograms:
    """These `parts` of the archive, one after another.

    Attributes
    ----------
    filtered, present : (channels, ticks)
        In the recordings' units, with zeros where a channel was not recording.
    noise : (channels,)
        The standard deviation between events.
    traces
        Each as it was read, with its channel and its first tick.
    """

    def __init__(self, layout: Layout, parts: Sequence[range]) -> None:
        self.layout, self._starts = layout, np.array([part.start for part in parts])
        head, numbers = layout.head, {key: c for c, key in enumerate(layout.channels)}
        sizes = [math.ceil(len(part) * layout.per_sample) for part in parts]
        self._firsts, self._sizes = np.cumsum([0, *sizes]), dict[int, int]()
        self.traces: list[tuple[int, int, Trace]] = []
        for part, first, size in zip(parts, self._firsts.tolist(), sizes, strict=False):
            start, end = np.array([part.start, part.stop]) / head.samples_per_unit
            late = (
                head.clocks.late(np.array([(start + end) / 2]))[:, 0]
                if head.clocks
                else np.zeros(len(head.names))
            )
            self._sizes[first] = size
            for lag in np.unique(late).tolist():
                sensors, since = np.flatnonzero(late == lag).tolist(), head.start + lag
                assert head.recordings is not None
                own = read(head.recordings, sensors, since + start, since + end)
                self.traces += [
                    (numbers[each.sensor, each.track], first, each) for each in own if _is_live(each)
                ]
        self.present = np.zeros((len(numbers), self._firsts[-1]), bool)
        for c, first, trace in self.traces:
            self.present[c, first : first + self._sizes[first]] = self._recorded(trace, self._sizes[first])
        self.filtered = self.through(lambda _, frequencies: band_gain(frequencies, *layout.band))
        self.noise = np.array(
            [
                np.median(np.abs(own[live])) / 0.6745 if live.any() else 0
                for own, live in zip(self.filtered, self.present, strict=True)
            ]
        )
        # Even a clean simulation has the noise of single precision.
        self.noise = np.maximum(self.noise, 1e-6 * np.abs(self.filtered).max(axis=1)) + 1e-30

    def through(self, gain: Gain) -> np.ndarray:
        """(channels, ticks) under a filter. A trace that has no gain is left at zero."""
        layout, found = self.layout, np.zeros(self.present.shape, np.float32)
        for c, first, trace in self.traces:
            size = self._sizes[first]
            ringing = min(_RINGING_PERIODS * layout.rate / max(layout.band[0], 1e-9), size)
            slowest = _RATE_PARTS * fast_length(
                math.ceil((size + 2 * ringing) / layout.rate * layout.slowest_rate / _RATE_PARTS)
            )
            seconds = slowest / layout.slowest_rate
            frames, ticks = round(seconds * trace.rate), round(seconds * layout.rate)
            frequencies = np.arange(min(frames, ticks) // 2) / seconds
            if (gains := gain(trace, frequencies)) is not None:
                spectrum = rfft(_filled(trace.samples, frames)[None])[:, : len(frequencies)]
                spectrum *= gains * np.exp(-2j * np.pi * frequencies * trace.late) * (ticks / frames)
                found[c, first : first + size] = irfft(spectrum, ticks)[0, :size]
        return found * self.present

    def _recorded(self, trace: Trace, size: int) -> np.ndarray:
        at = np.arange(size) * (trace.rate / self.layout.rate)
        known = np.isfinite(trace.samples)[np.minimum(at.astype(int), len(trace.samples) - 1)]
        return minimum_filter1d(known, 2 * self.layout.lead + 1, mode="constant")

    def ticks(self, samples: np.ndarray) -> np.ndarray:
        """(E, rows) from samples of the archive. Each event is in the part that holds its mean."""
        part = np.maximum(np.searchsorted(self._starts, np.nanmean(samples, axis=1), "right") - 1, 0)[:, None]
        return (samples - self._starts[part]) * self.layout.per_sample + self._firsts[part]

    def samples(self, ticks: np.ndarray) -> np.ndarray:
        """The inverse of `ticks`."""
        part = np.maximum(np.searchsorted(self._firsts[:-1], np.nanmean(ticks, axis=1), "right") - 1, 0)[
            :, None
        ]
        return (ticks - self._firsts[part]) / self.layout.per_sample + self._starts[part]

    def snippet(self, marks: np.ndarray) -> np.ndarray:
        """(C, ticks) around whole `marks` (rows,), in units of the noise. A lane that has a gap there is all zero."""
        channels, rows = self.layout.lanes
        at = marks[rows, None] + self.layout.cut
        inside = np.clip(at, 0, self.present.shape[1] - 1)
        is_whole = (self.present[channels[:, None], inside] & (at == inside)).all(axis=1, keepdims=True)
        return (self.filtered[channels[:, None], inside] * is_whole / self.noise[channels, None]).astype(
            np.float32
        )


def band_gain(frequencies: np.ndarray, low: float, high: float) -> np.ndarray:
    """Butterworth's, with no phase."""
    rising, falling = frequencies**_FILTER_ORDER, (frequencies / high) ** _FILTER_ORDER
    return rising / (np.hypot(rising, low**_FILTER_ORDER) + 1e-300) / np.hypot(1, falling)


def _is_live(trace: Trace) -> bool:
    known = trace.samples[np.isfinite(trace.samples)]
    return bool(len(known) and np.ptp(known))


def _filled(samples: np.ndarray, size: int) -> np.ndarray:
    """Padded, with straight lines across the gaps and from the end round to the start, so that no step rings."""
    found = np.pad(samples[:size], (0, max(size - len(samples), 0)), constant_values=np.nan)
    is_gap = np.isnan(found)
    edges = np.flatnonzero(~is_gap & (np.roll(is_gap, 1) | np.roll(is_gap, -1)))
    if len(edges):
        found[is_gap] = np.interp(np.flatnonzero(is_gap), edges, found[edges], period=size)
    return found
