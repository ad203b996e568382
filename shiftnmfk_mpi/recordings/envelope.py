"""The power in a band, block by block, on the output's time grid.

Both filters are finite and symmetric, so nothing moves in time and the size of the blocks changes nothing.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import oaconvolve

_FILTER_PERIODS = 2  # To either side, of the lower edge or of the band's width.
_SHORTEST_SILENCE = 33  # Zeros in a row. Quiet sound has shorter runs.
_LEAST_COVER = 0.75  # Of the input samples that one output sample averages.
_STEADY_RUN = 40  # Output samples.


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

    def mean(self) -> np.ndarray:
        """The power, with NaN where it is missing.

        Digital silence is missing, except where it is all that a channel has beside short bursts: then
        the channel is dead or free of noise.
        """
        covered = self.cover >= _LEAST_COVER
        power = np.where(covered, self.power / np.where(covered, self.cover, 1), np.nan)
        clear = covered & (self.sounding >= _LEAST_COVER * self.cover)
        if 2 * clear.sum() < covered.sum() and not _has_noise_floor(np.sqrt(power.sum(axis=0)), clear):
            return power
        return np.where(clear, power, np.nan)


def add_envelopes(
    sums: list[Sums],
    blocks: Iterable[np.ndarray],
    filters: list[np.ndarray],
    first_slot: float,
    slots_per_frame: float,
) -> None:
    """Add a clip's channels to their sums.

    Parameters
    ----------
    blocks
        Of (frames, channels) samples.
    filters
        The taps of each band.
    first_slot, slots_per_frame
        Where on the output grid the first frame falls, and the step from one frame to the next.
    """
    margin = max(map(len, filters)) // 2 + _SHORTEST_SILENCE
    for first, window in _overlapping(blocks, margin, len(sums)):
        slots = first_slot + (first + np.arange(len(window) - 2 * margin)) * slots_per_frame
        below = np.floor(slots).astype(int)
        fractions = slots - below
        for channel, samples in zip(sums, window.T, strict=True):
            totals = *channel.power, channel.cover, channel.sounding
            for total, values in zip(totals, _filter(samples, filters), strict=True):
                _share_out(total, below, fractions, values[margin:-margin] * slots_per_frame)


def _overlapping(
    blocks: Iterable[np.ndarray], margin: int, channels: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Windows with `margin` frames of context at both ends, and the frame at which each one's middle begins."""
    beyond = np.full((margin, channels), np.nan)
    window, first = beyond, 0
    for block in blocks:
        if len(window) > 4 * margin:
            yield first, window
            first += len(window) - 2 * margin
            window = window[-2 * margin :]
        window = np.concatenate([window, block])
    yield first, np.concatenate([window, beyond])


def _filter(samples: np.ndarray, filters: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Each band's power, then where it is known, and where it is clear of silence too.

    An edge spoils the reach of the longest filter.
    """
    finite, longest = np.isfinite(samples), max(map(len, filters))
    known = minimum_filter1d(finite, longest)
    amid_silence = minimum_filter1d(samples == 0, _SHORTEST_SILENCE)
    varies = np.ptp(samples[finite]) > 0 if finite.any() else False  # A stuck sensor gives exactly zero.
    filled, counts = np.where(finite, samples, 0), known & varies
    for taps in filters:
        analytic = oaconvolve(filled, taps, "same")
        yield (analytic.real**2 + analytic.imag**2) * counts
    yield known
    yield known & ~maximum_filter1d(amid_silence, longest + _SHORTEST_SILENCE - 1)


def _share_out(total: np.ndarray, below: np.ndarray, fractions: np.ndarray, values: np.ndarray) -> None:
    """Split each value between the two slots around it, which keeps sums and mean times exactly."""
    for step, shares in enumerate((1 - fractions, fractions)):
        target = total[below[0] + step : below[-1] + step + 1]
        target += np.bincount(below - below[0], values * shares)[: len(target)]


def _has_noise_floor(envelope: np.ndarray, clear: np.ndarray) -> bool:
    if not minimum_filter1d(clear, _STEADY_RUN, mode="constant").any():
        return False
    lowest, low = np.quantile(envelope[clear], [0.05, 0.25])
    return bool(lowest > low / 5)
