"""One event beside one template: how alike they are, and where the event lies from it. Times are in ticks.

    delay[row] = origin + (gradient of the row's travel time) . (the event's place - the template's)

Each row's delay is at a peak of its correlation. The place decides which peak is meant.
"""

from typing import NamedTuple

import numpy as np

from ..support.fourier import fast_length, irfft, rfft
from .seismograms import Layout

_FAMILY_SHARE = 0.7  # A member correlates with its template by this share of what the noise of both allows.
_CHANCE_CORRELATION = 0.4  # What unrelated waveforms reach once the place is free.
_CHANCE_DEVIATIONS = 6.0  # What they stay within at the template's own place.
# No two events are more alike than this, since their sizes and their paths differ.
MOST_ALIKE = 0.99
_CAUCHY_SCALE = 2.4  # In errors. A delay that misses by this counts half.
_CLEAR_MISS = 3.0  # One that misses by more is no pick.
_CLEAR_PHASE = 0.5  # In radians of the waveform. A row's delay is a pick if its error is less.
# With this error it is as likely a peak of the noise. Halves of a network on ice then agree about as their errors say.
_TELLING_PHASE = 0.35
_ROUNDS = 4


class Match(NamedTuple):
    """An event's `correlation` with a template where it fits best, and what that is `in_place`, at the template's own.

    Attributes
    ----------
    origin, offset, covariance : (), (dims,), (dims, dims)
        The template's marks are moved by the first, and its place by the second, which has the third.
    delays, std : (rows,) twice
        From the template's marks to the event's. Where no peak is clear they are as predicted, and the `std` is NaN.
    chi2, freedom
        Of the delays' misses.
    scale
        The event's amplitude on each lane, in units of its noise, over the template's.
    """

    correlation: float
    in_place: float
    origin: float
    offset: np.ndarray
    covariance: np.ndarray
    delays: np.ndarray
    std: np.ndarray
    chi2: float
    freedom: float
    scale: np.ndarray


def core(layout: Layout, snippets: np.ndarray) -> np.ndarray:
    """Without the ticks that are there to shift by."""
    return snippets[..., layout.reach : layout.reach + layout.length]


def signal_share(layout: Layout, snippet: np.ndarray, noise: np.ndarray | float = 1.0) -> np.ndarray:
    """(C,): of each lane's power, where that of the `noise` is known."""
    return np.maximum(1 - noise / (np.mean(core(layout, snippet) ** 2, axis=-1) + 1e-30), 0)


def match(
    layout: Layout, template: np.void, snippet: np.ndarray, marks: np.ndarray, is_found: bool = False
) -> Match | None:
    """For a `snippet` that was cut at these `marks`. None if it is unlike, unless the template `is_found` there."""
    own = core(layout, template["waveform"])
    powers = np.cumsum(np.pad(snippet.astype(float) ** 2, [(0, 0), (1, 0)]), axis=1)
    products, size = _products(snippet, own), np.sum(own**2, axis=1) + 1e-30
    by_lane = products / np.sqrt(
        size[:, None] * (powers[:, layout.length :] - powers[:, : -layout.length]).clip(1e-9)
    )
    lanes = template["weights"] * snippet.any(axis=1)
    weights = layout.in_row @ lanes
    if np.count_nonzero(weights) <= layout.rays.fewest_rows:
        return None
    curves = (layout.in_row * lanes) @ by_lane / np.maximum(weights, 1e-30)[:, None]
    allows = float(lanes @ np.sqrt(template["weights"] * signal_share(layout, snippet)) / lanes.sum())
    if not is_found and weights @ curves.max(axis=1) / weights.sum() < _FAMILY_SHARE * allows:
        return None
    peaks = _Peaks(
        layout,
        curves,
        marks - layout.reach - template["marks"],
        weights,
        lanes,
        layout.design(template["point"]),
    )
    origin, in_place = peaks.in_place()
    fits = [peaks.fitted(np.append(origin, np.zeros(layout.rays.dims)))]
    if not is_found and peaks.agreeing(moved := peaks.fitted(peaks.by_highest())) > layout.rays.fewest_rows:
        fits.append(moved)
    correlation, fitted, covariance, delays, std = max(fits, key=lambda found: found[0])
    is_no_chance = correlation > _CHANCE_CORRELATION or in_place > _CHANCE_DEVIATIONS / np.sqrt(
        peaks.samples.sum()
    )
    if not (is_found or (is_no_chance and correlation > _FAMILY_SHARE * allows)):
        return None
    predicted = peaks.design @ fitted
    scores = (delays - predicted) / std
    is_clear = (np.abs(scores) < _CLEAR_MISS * max(np.median(np.abs(scores[weights > 0])) / 0.6745, 1)) & (
        std * peaks.pace < _CLEAR_PHASE
    )
    delays, counted = np.where(is_clear, delays, predicted), (weights > 0) & np.isfinite(std)
    at = np.clip(np.rint(delays - peaks.first).astype(int), 0, 2 * layout.reach)[layout.lanes[1]]
    return Match(
        correlation, in_place, fitted[0], fitted[1:], covariance[1:, 1:], delays, np.where(is_clear, std, np.nan),
        float(np.sum(np.minimum(scores[counted] ** 2, (2 * _CLEAR_MISS) ** 2))), max(counted.sum() - len(fitted), 0),
        np.where(lanes > 0, products[np.arange(len(at)), at] / size, np.nan),
    )  # fmt: skip


def _products(snippet: np.ndarray, waveform: np.ndarray) -> np.ndarray:
    """(C, lags): the sums of their products, at each lag at which the `waveform` lies within the `snippet`."""
    both = np.zeros((2, len(snippet), size := fast_length(snippet.shape[1])))
    both[0, :, : snippet.shape[1]], both[1, :, : waveform.shape[1]] = snippet, waveform
    return irfft(rfft(both[0]) * rfft(both[1]).conj(), size)[:, : snippet.shape[1] - waveform.shape[1] + 1]


class _Peaks:
    """Of each row's correlation `curves` (rows, lags), whose `first` (rows,) lags are at those delays."""

    def __init__(
        self,
        layout: Layout,
        curves: np.ndarray,
        first: np.ndarray,
        weights: np.ndarray,
        lanes: np.ndarray,
        design: np.ndarray,
    ) -> None:
        self._curves, self._weights, self._reach = curves, weights / weights.sum(), layout.reach
        self.first, self.design, self._rows = first, design, np.arange(len(curves))
        before, here, after = curves[:, :-2], curves[:, 1:-1], curves[:, 2:]
        is_peak = (here > before) & (here >= after) & (here > 0)
        here = np.where(is_peak, here, 1.0)
        # A cosine through three lags gives the peak of a waveform that swings, where a parabola is biased.
        self._pace = np.arccos(np.clip((before + after) / (2 * here), -0.9, 0.9999))
        phase = np.arctan((after - before) / (2 * here * np.sin(self._pace)))
        self._delays = np.where(
            is_peak, first[:, None] + 1 + np.arange(here.shape[1]) + phase / self._pace, np.inf
        )
        self._heights = np.minimum(here / np.cos(phase), 1) * is_peak
        self.pace = self._pace[self._rows, self._heights.argmax(axis=1)]
        # The waveform's band is about as wide as its frequency is high.
        self.samples = (
            layout.length * self.pace / np.pi * np.maximum(layout.in_row @ (lanes / lanes.max()), 1e-9)
        )
        # Before the correlations, an event is anywhere within their reach.
        self._prior = np.diag(
            np.append(1e-12, np.mean(design[:, 1:] ** 2) / layout.reach**2 * np.ones(design.shape[1] - 1))
        )

    def in_place(self) -> tuple[float, float]:
        """The origin at which the rows correlate best with no move of the place, and that correlation."""
        origins = round(np.median(self.first)) + np.arange(self._curves.shape[1])
        at = origins - self.first[:, None]
        inside = np.clip(at, 0, self._curves.shape[1] - 1)
        sums = self._weights @ (self._curves[self._rows[:, None], inside] * (at == inside))
        return float(origins[sums.argmax()]), float(sums.max())

    def by_highest(self) -> np.ndarray:
        """The origin and the offset that suit most of the rows' highest peaks."""
        best = self._heights.argmax(axis=1)
        delays, heights = (own[self._rows, best] for own in (self._delays, self._heights))
        weights, delays = self._weights * heights**2, np.where(heights > 0, delays, 0)
        misses = delays - np.median(delays[weights > 0]) if weights.any() else delays
        for scale in np.geomspace(self._reach, 0.5 / np.median(self.pace), 2 * _ROUNDS):
            fitted = self._solved(delays, len(weights) * weights / (scale**2 + misses**2))[0]
            misses = delays - self.design @ fitted
        return fitted

    def fitted(self, start: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The correlation; the origin and the offset, with their covariance; and the delays, with their errors."""
        fitted = start
        for _ in range(_ROUNDS):
            predicted = self.design @ fitted
            nearest = self._rows, np.abs(self._delays - predicted[:, None]).argmin(axis=1)
            heights = self._heights[nearest] * (self._weights > 0)
            delays = np.where(heights > 0, self._delays[nearest], predicted)
            share = np.minimum(heights, MOST_ALIKE) ** 2
            with np.errstate(divide="ignore"):
                std = np.sqrt((1 - share) / share / self.samples) / self.pace
            weights = 1 / (std**2 + ((delays - predicted) / _CAUCHY_SCALE) ** 2)
            fitted = self._solved(delays, weights)[0]
        # Noise has a peak near any prediction, so a faint one agrees with the place and yet tells nothing of it.
        covariance = self._solved(delays, weights / (1 + (std * self.pace / _TELLING_PHASE) ** 4))[1]
        phases = np.minimum(np.abs(delays - self.design @ fitted) * self._pace[nearest], np.pi / 2)
        return float(self._weights @ (heights * np.cos(phases))), fitted, covariance, delays, std

    def agreeing(self, found: tuple) -> int:
        """How many rows have a clear peak where a fit that `fitted` has `found` puts them."""
        _, fitted, _, delays, std = found
        return int(np.sum(np.maximum(std, np.abs(delays - self.design @ fitted)) * self.pace < _CLEAR_PHASE))

    def _solved(self, delays: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        covariance = np.linalg.inv(self.design.T * weights @ self.design + self._prior)
        return covariance @ (self.design.T @ (weights * delays)), covariance
