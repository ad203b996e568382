"""The power in a band, block by block, on the output's time grid.

Both filters are finite and symmetric, so nothing moves in time and the size of the blocks changes nothing.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import minimum_filter1d

from ..support.fourier import transform

_FILTER_PERIODS = 2  # To either side, of the lower edge or of the band's width.
SHORTEST_SILENCE = 33  # Zeros in a row. Quiet sound has shorter runs.
# In output samples. A constant or a straight line this long fills an outage. A clipped wave is flat for less.
_SHORTEST_FILL = 20
_LEAST_COVER = 0.75  # Of the input samples that one output sample averages.
_STEADY_RUN = 40  # Output samples.
# How often a band's power is taken, at least.
_PER_SLOT = 5  # In one output sample.
_PER_PERIOD = 2  # In one period of its fastest change.
# A transform is this many times as long as the filter reaches, so that little of it is overlap.
_REACHES = 16
# Samples that are filtered together, which then stay in the cache.
_AT_ONCE = 2**15


def filter_reach(band: tuple[float, float]) -> float:
    """How far the band-pass looks to either side, in seconds."""
    low, high = band
    return _FILTER_PERIODS / min(low, high - low)


def analytic_filter(band: tuple[float, float], rate: float) -> np.ndarray:
    """Complex taps that keep the band's positive frequencies, so that the output's modulus is the envelope."""
    low, high = band
    half = int(np.ceil(filter_reach(band) * rate))
    times = np.arange(-half, half + 1) / rate
    window = np.hanning(len(times) + 2)[1:-1]
    taps = 2 * (high - low) / rate * np.sinc((high - low) * times) * np.exp(1j * np.pi * (low + high) * times)
    taps *= window
    return taps - window * taps.sum() / window.sum()  # No offset gets through, however large.


class FilterBank:
    """The power in several `bands` of samples at `rate`, at every `step`-th sample: no more than the output needs."""

    def __init__(self, bands: tuple[tuple[float, float], ...], rate: float, output_rate: float) -> None:
        filters = [analytic_filter(band, rate) for band in bands]
        widest = max(high - low + 2 / filter_reach((low, high)) for low, high in bands)
        self.step = 2 ** int(np.log2(max(rate / max(_PER_PERIOD * widest, _PER_SLOT * output_rate), 1)))
        self.shortest_fill = max(round(_SHORTEST_FILL * rate / output_rate), 3 * SHORTEST_SILENCE)
        self.reach = max(map(len, filters)) // 2
        self.margin = -(-(self.reach + SHORTEST_SILENCE) // self.step) * self.step
        self._length = 2 ** int(np.log2(_REACHES * self.margin))
        taps = [np.roll(np.pad(each, (0, self._length - len(each))), -(len(each) // 2)) for each in filters]
        responses = fft.fft(taps).reshape(len(bands), self.step, -1) / self._length
        self._responses = np.ascontiguousarray(responses.transpose(2, 1, 0))

    def powers(self, samples: np.ndarray) -> np.ndarray:
        """(bands, steps) for all but the `margin` at both ends of `samples`."""
        hop, inner = self._length - 2 * self.margin, len(samples) - 2 * self.margin
        frames = sliding_window_view(np.pad(samples, (0, -inner % hop)), self._length)[::hop]
        rows = max(_AT_ONCE // self._length, 1)
        skip = self.margin // self.step
        bands = self._responses.shape[2]
        plan, spectra = transform(rows, self._length), np.empty((self._length, rows), complex)
        inverse = transform(bands * rows, self._length // self.step, np.complex128)
        power = np.empty((bands, -(-len(frames) // rows), rows, hop // self.step))
        for part, first in enumerate(range(0, len(frames), rows)):
            own = frames[first : first + rows]
            plan.time[: len(own)], plan.time[len(own) :] = own, 0
            plan.forward()
            spectra[: self._length // 2 + 1] = plan.spectrum.T
            np.conjugate(spectra[self._length // 2 - 1 : 0 : -1], out=spectra[self._length // 2 + 1 :])
            # Keeping every step-th sample is the same as adding up the spectrum's parts, which needs no long inverse.
            folded = self._responses.transpose(0, 2, 1) @ spectra.reshape(self.step, -1, rows).transpose(
                1, 0, 2
            )
            inverse.spectrum[:] = folded.reshape(len(folded), -1).T
            inverse.inverse()
            analytic = inverse.time.reshape(bands, rows, -1)[..., skip:-skip]
            power[:, part] = analytic.real**2 + analytic.imag**2
        return power.reshape(bands, -1)[:, : -(-inner // self.step)]


filter_bank = lru_cache(maxsize=8)(FilterBank)


@dataclass(frozen=True)
class Sums:
    """One channel's weighted sums, to which each block adds.

    Attributes
    ----------
    power : (bands, M), cover : (M,)
        Of the squared envelopes and of the weights, with digital silence taken as signal. Full cover is 1.
    sounding : (M,)
        Of the weights of the samples that are clear of digital silence.
    """

    power: np.ndarray
    cover: np.ndarray
    sounding: np.ndarray

    @classmethod
    def zeros(cls, bands: int, count: int) -> "Sums":
        """Empty sums for `count` output samples."""
        return cls(np.zeros((bands, count)), *np.zeros((2, count)))

    def mean(self, whole: bool) -> np.ndarray:
        """The power, with NaN where it is missing.

        Digital silence is missing, except where it is all that a channel has beside short bursts: then
        the channel is free of noise or, if these sums are the `whole` recording, dead.
        """
        covered = self.cover >= _LEAST_COVER
        power = np.where(covered, self.power / np.where(covered, self.cover, 1), np.nan)
        clear = covered & (self.sounding >= _LEAST_COVER * self.cover)
        mostly_silent = 2 * clear.sum() < covered.sum() and (whole or clear.any())
        if mostly_silent and not _has_noise_floor(np.sqrt(power.sum(axis=0)), clear):
            return power
        return np.where(clear, power, np.nan)


def add_envelopes(
    sums: dict[int, Sums],
    blocks: Iterable[np.ndarray],
    bank: FilterBank,
    first_slot: float,
    slots_per_frame: float,
) -> None:
    """Add a clip's channels to their `sums`, which are listed by channel.

    Parameters
    ----------
    blocks
        Of (frames, channels) samples.
    first_slot, slots_per_frame
        Where on the output grid the first frame falls, and the step from one frame to the next.
    """
    for first, window in _overlapping(blocks, bank.margin, bank.step):
        frames = np.arange(0, len(window) - 2 * bank.margin, bank.step)
        slots = first_slot + (first + frames) * slots_per_frame
        share_out = _Sharing(slots, bank.step * slots_per_frame)
        for channel, own in sums.items():
            power, known, sounding = _filter(window[:, channel], bank, frames + bank.margin)
            for total, values in ((own.power, power), (own.cover, known), (own.sounding, sounding)):
                share_out(total, values)


class _Sharing:
    """Splits values at rising `slots` between the two around each, which keeps sums and mean times exactly."""

    def __init__(self, slots: np.ndarray, weight: float) -> None:
        below = np.floor(slots)
        self._firsts = np.flatnonzero(np.diff(below, prepend=-np.inf))
        self._below, self._fractions, self._weight = below[self._firsts].astype(int), slots - below, weight

    def __call__(self, total: np.ndarray, values: np.ndarray) -> None:
        """Add them to the last axis of `total`."""
        whole, later = (
            self._weight * np.add.reduceat(own, self._firsts, -1, float)
            for own in (values, values * self._fractions)
        )
        for slots, shares in ((self._below, np.maximum(whole - later, 0)), (self._below + 1, later)):
            inside = slice(*np.searchsorted(slots, [0, total.shape[-1]]))
            total[..., slots[inside]] += shares[..., inside]


def _overlapping(blocks: Iterable[np.ndarray], margin: int, step: int) -> Iterator[tuple[int, np.ndarray]]:
    """Windows with `margin` frames of context at both ends, and the frame at which each one's middle begins."""
    window, first = None, 0
    for block in blocks:
        if window is None:
            window = beyond = np.full((margin, block.shape[1]), np.nan)
        if len(window) > _REACHES * margin:
            middle = (len(window) - 2 * margin) // step * step
            yield first, window[: middle + 2 * margin]
            window, first = window[middle:], first + middle
        window = np.concatenate([window, block])
    if window is not None:
        yield first, np.concatenate([window, beyond])


def _filter(samples: np.ndarray, bank: FilterBank, frames: np.ndarray) -> tuple[np.ndarray, ...]:
    """At `frames`: each band's power, then where it is known, and where it is clear of silence too.

    An edge spoils the reach of the longest filter.
    """
    finite, half = np.isfinite(samples := samples.copy()), SHORTEST_SILENCE // 2
    zeros, missing = np.flatnonzero(samples == 0), np.flatnonzero(~finite)
    amid_silence = zeros[half:-half][zeros[2 * half :] - zeros[: -2 * half] == 2 * half]
    if fills := _fills(samples, bank.shortest_fill):
        amid_silence = np.unique(np.concatenate([amid_silence, *(fill[half:-half] for fill in fills)]))
    known = _clear_of(missing, frames, bank.reach)
    varies = len(missing) < len(samples) and np.ptp(samples[finite]) > 0  # A stuck sensor gives exactly zero.
    samples[missing] = 0.0
    sounding = known & _clear_of(amid_silence, frames, bank.reach + half)
    return bank.powers(samples) * (known & varies), known, sounding


def _fills(samples: np.ndarray, shortest: int) -> list[range]:
    """The runs of at least `shortest` samples that lie on a straight line, to within their rounding."""
    few = samples[:: shortest // 4]
    few = few[np.isfinite(few)]
    rounding = 1.0 if np.all(few == np.rint(few)) else 1e-6 * np.abs(few).max()
    if not np.any(np.abs(np.diff(few, 2)) <= 2 * rounding):
        return []
    straight = np.abs(np.diff(samples, 2)) <= rounding
    edges = np.flatnonzero(np.diff(straight, prepend=False, append=False)).reshape(-1, 2) + np.array([0, 2])
    return [
        range(first, end)
        for first, end in edges[np.ptp(edges, axis=1) >= shortest].tolist()
        if np.abs(samples[first:end] - np.linspace(samples[first], samples[end - 1], end - first)).max()
        <= 3 * rounding
    ]


def _clear_of(marks: np.ndarray, frames: np.ndarray, reach: int) -> np.ndarray:
    """Which of the rising `frames` are over `reach` from all the rising `marks`."""
    clear = np.ones(len(frames), bool)
    for run in np.split(marks, 1 + np.flatnonzero(np.diff(marks) > 2 * reach)) if len(marks) else ():
        clear[slice(*np.searchsorted(frames, [run[0] - reach, run[-1] + reach + 1]))] = False
    return clear


def _has_noise_floor(envelope: np.ndarray, clear: np.ndarray) -> bool:
    if not minimum_filter1d(clear, _STEADY_RUN, mode="constant").any():
        return False
    lowest, low = np.quantile(envelope[clear], [0.05, 0.25])
    return bool(lowest > low / 5)
