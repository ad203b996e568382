"""How well sounds stand out in an excerpt of the recordings, in each half octave and at each output rate.

Onsets are only asked to come at several sensors within the time to cross the array, and never to fit a place. So a
choice that rests on them hardly favours the record over its time-shifted copies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from ..recordings.clip import Clip, Noticed
from ..recordings.naming import Track
from ..support.fourier import transform
from ..support.levels import row_medians
from ..support.peaks import running_max
from .envelope import SHORTEST_SILENCE
from .log_odds import arrival_odds
from .onsets import SHORTEST_WINDOWS, onsets

BANDS = 28  # Half octaves down from the Nyquist frequency.
RATES = 20  # Octaves down from it.
_FEWEST_INDEPENDENT_SAMPLES = 48  # A band or a rate that gives an excerpt fewer is not tried.
_SPOILT_PERIODS = 3  # A gap spoils a band for this long, in periods of the band's width.
# Noise seldom reaches these log odds at several sensors together.
_ABOVE_NOISE = 2.5
# A sound counts if enough of the sensors that record hear it.
_HEARING_SHARE = 1 / 3
_FEWEST_HEARING = 3
# A band with under this share of another sound's power holds only what a filter or the rounding of samples left of it.
_LEAKAGE = 1e-6
# Envelopes are compared less their running mean, since wind and daylight swell at all sensors alike.
_RUNNING_MEAN_SAMPLES = 32


class Heard(NamedTuple):
    """Sums that further excerpts add to.

    Attributes
    ----------
    onsets : (BANDS, RATES)
        By how much the sounds' log odds pass the noise.
    loudness : (BANDS,)
        The same at the band's best rate, with each sound weighted by its level above the usual one.
    likeness : (BANDS,)
        By how many standard errors the sensors' envelopes correlate beyond chance.
    """

    onsets: np.ndarray
    loudness: np.ndarray
    likeness: np.ndarray

    @classmethod
    def nothing(cls) -> "Heard":
        return cls(np.zeros((BANDS, RATES)), np.zeros(BANDS), np.zeros(BANDS))


@dataclass(frozen=True)
class Listener:
    """For `tracks` on an array that a wave crosses in `crossing` seconds, at output rates up to `fastest`."""

    tracks: Sequence[Track]
    nyquist: float
    crossing: float
    fastest: float

    @property
    def edges(self) -> np.ndarray:
        """(BANDS + 1,), falling."""
        return self.nyquist * 2 ** (-np.arange(BANDS + 1) / 2)

    @property
    def rates(self) -> np.ndarray:
        """(RATES,), falling."""
        return self.nyquist / 2.0 ** np.arange(RATES)

    def listen(self, start_ns: int, seconds: float) -> Heard:
        """To one excerpt."""
        heard = Heard.nothing()
        # Every rate has a whole number of samples in this time.
        padded = 2 ** np.ceil(np.log2(max(seconds * self.nyquist, 1))) / self.nyquist
        spectra, peaks = _spectra(self.tracks, start_ns, seconds, padded), np.zeros(BANDS)
        for band, (high, low) in enumerate(pairwise(self.edges.tolist())):
            usable = (self.rates <= min(4 * (high - low), self.fastest)) & (
                self.rates * seconds >= _FEWEST_INDEPENDENT_SAMPLES
            )
            if len(spectra) < 2 or (high - low) * seconds < _FEWEST_INDEPENDENT_SAMPLES or not usable.any():
                continue
            count = round(self.rates[usable][0] * padded)
            power = _mean_powers(spectra, low * padded, high * padded, count)
            loudness, peaks[band] = np.zeros(RATES), np.median(np.nan_to_num(power).max(axis=1))
            for step, level in enumerate(np.flatnonzero(usable).tolist()):
                recorded = power[:, : int(seconds * self.rates[level])]
                reach = self.crossing * self.rates[level]
                heard.onsets[band, level], loudness[level] = _standing_out(recorded, reach)
                if step == min(1, usable.sum() - 1):
                    heard.likeness[band] = _likeness(recorded, reach)
                power = (power[:, ::2] + power[:, 1::2]) / 2
            heard.loudness[band] = loudness.max()
        is_leakage = peaks < _LEAKAGE * peaks[heard.loudness > 0].max(initial=0)
        for own in heard:
            own[is_leakage] = 0
        return heard


class _Spectrum(NamedTuple):
    """Of one track's excerpt, with the `gaps` (G, 2) in it as shares of its padded length."""

    values: np.ndarray
    gaps: np.ndarray


def _spectra(tracks: Sequence[Track], start_ns: int, seconds: float, padded: float) -> list[list[_Spectrum]]:
    """For each sensor that recorded, of its channels. A clip is decoded once for all its channels."""
    found: dict[int, list[_Spectrum]] = {}
    decoded: dict[Clip, np.ndarray] = {}
    for track in tracks:
        clips = [clip for clip in track.clips if -clip.duration < clip.offset(start_ns) < seconds]
        if not clips:
            continue
        rate = clips[0].rate
        decoded = {clip: decoded[clip] for clip in clips if clip in decoded}
        samples = np.full(min(int(seconds * rate) + 1, size := round(padded * rate)), np.nan)
        for clip in (clip for clip in clips if abs(clip.rate / rate - 1) < 1e-3):
            at = round(clip.offset(start_ns) * rate)
            first, end = max(-at, 0), min(int(seconds * rate) - at, clip.frames)
            if first < end:
                if clip not in decoded:
                    decoded[clip] = np.concatenate(list(clip.blocks(first, end, Noticed())))
                samples[at + first : at + first + len(decoded[clip])] = decoded[clip][:, track.channel]
        if not (missing := _missing(samples)).all():
            gaps = np.flatnonzero(
                np.diff(np.pad(missing, 1, constant_values=True), prepend=False, append=False)
            )
            gaps[-1], plan = size + 2, transform(1, size, np.float32)
            samples[missing] = 0.0
            samples -= samples.sum() / np.count_nonzero(~missing)
            samples[missing] = 0.0
            plan.time[0, : len(samples)] = samples / (max(samples.max(), -samples.min()) or 1)
            plan.time[0, len(samples) :] = 0
            plan.forward()
            spectrum = _Spectrum(plan.spectrum[0].copy(), (gaps.reshape(-1, 2) - 1) / size)
            found.setdefault(track.sensor, []).append(spectrum)
    return list(found.values())


def _missing(samples: np.ndarray) -> np.ndarray:
    """Those that are unknown, or amid a run of equal ones. A few samples show whether there can be such a run."""
    few = np.diff(samples[:: SHORTEST_SILENCE // 8]) == 0
    if not minimum_filter1d(few, 7, mode="nearest").any():
        return ~np.isfinite(samples)
    return ~np.isfinite(samples) | minimum_filter1d(np.diff(samples, prepend=np.nan) == 0, SHORTEST_SILENCE)


def _mean_powers(sensors: Sequence[Sequence[_Spectrum]], low: float, high: float, count: int) -> np.ndarray:
    """(sensors, count): in the bins from `low` to `high`, with NaN near a gap."""
    first, bins = int(low), int(high) - int(low)
    plan = transform(1, count * 2 ** int(np.log2(max(2 * bins / count, 1))), np.complex64)
    taper = np.sin(np.pi * (np.arange(bins) + 0.5) / bins).astype(np.float32)
    spoilt = _SPOILT_PERIODS / bins * count
    totals, parts = np.zeros((len(sensors), count)), plan.time.view(np.float32).reshape(count, -1)
    for total, channels in zip(totals, sensors, strict=True):
        for values, gaps in channels:
            own = values[first : first + bins]
            plan.spectrum[0, : len(own)], plan.spectrum[0, len(own) :] = own * taper[: len(own)], 0
            plan.inverse()
            total += np.einsum("ij,ij->i", parts, parts) * (2 / parts.shape[1])
            for start, end in np.clip(gaps * count + [-spoilt, spoilt + 1], 0, count).astype(int).tolist():
                total[start:end] = np.nan
    return totals


def _standing_out(power: np.ndarray, crossing: float) -> tuple[float, float]:
    """As `Heard.onsets` and `Heard.loudness`, for `power` (N, M) and a `crossing` in samples."""
    (short, long), power = SHORTEST_WINDOWS, power[(power > 0).any(axis=1)]
    if len(power) < 2:
        return 0.0, 0.0
    rank = min(max(round(_HEARING_SHARE * len(power)), _FEWEST_HEARING), len(power))
    near = int(crossing + short) | 1

    def shared(rows: np.ndarray, reach: int) -> np.ndarray:
        return np.partition(running_max(np.fmax(rows, 0), reach), -rank, axis=0)[-rank]

    odds = np.log1p(
        shared(np.array([arrival_odds(row, short)[0] for row in onsets(power[:, None], short, long)]), near)
    )
    peaks = np.flatnonzero((odds > _ABOVE_NOISE) & (odds == running_max(odds, 2 * near + long)))
    peaks = peaks[np.diff(peaks, prepend=-np.inf) > near]
    if not len(peaks):
        return 0.0, 0.0
    levels = shared(power / (row_medians(power) + 1e-30), near + 2 * long)[peaks]
    return float(np.sum(odds[peaks] - _ABOVE_NOISE)), float(
        (odds[peaks] - _ABOVE_NOISE) @ np.log1p(levels) ** 2
    )


def _likeness(power: np.ndarray, crossing: float) -> float:
    """As `Heard.likeness`: the median over the sensors, each compared with the next."""
    present, amplitude = np.isfinite(power), np.sqrt(np.nan_to_num(power))
    usual = uniform_filter1d(amplitude, _RUNNING_MEAN_SAMPLES) / np.maximum(
        uniform_filter1d(present * 1.0, _RUNNING_MEAN_SAMPLES), 1e-9
    )
    ripple = np.where(present & (usual > 0), amplitude / np.maximum(usual, 1e-300) - 1, 0)
    size = fft.next_fast_len(2 * ripple.shape[1], real=True)
    spectra = fft.rfft(ripple, size)
    cross = spectra * np.roll(spectra, 1, axis=0).conj()
    lags = np.arange(-int(crossing) - 1, int(crossing) + 2) % size
    correlations = fft.irfft(cross, size)
    # Over all the lags, most of which no source has, a correlation's scatter is that of chance.
    errors = np.sqrt(1.5 * np.sum(correlations**2, axis=1) / ripple.shape[1]) + 1e-300
    by_chance = float(np.sqrt(2 * np.log(len(lags))))  # A bound on the best of all the lags.
    return max(float(np.median(correlations[:, lags].max(axis=1) / errors)) - by_chance, 0.0)
