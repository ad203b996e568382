"""The scan for sounds that no envelope shows: correlations between neighbours, added up along each place's delays.

Times are in frames. Each band and window of time has a table of log odds by pair and lag. A time-shifted copy moves
each sensor by its own lag, and so keeps the tables' peaks but not their geometry.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ...features.kernels import pooled_power, weigh_bins
from ...features.spectrograms import OVERLAP, Framing, Spectrogram, baseband
from ...medium import Array
from ...support.columns import table_of
from ...support.fourier import fast_length, transform
from ..background import TILTS
from ..cells import coarse_grid, log_prior
from ..chance import Judge
from ..kernels.lanes import LANES
from ..kernels.stack import best_cells
from ..stack import as_integers
from .sounds import Left

# Each sensor is paired with so many of its nearest. Farther ones have less in common, and cost more lags.
_NEIGHBOURS = 6
# So many bands, each half as wide as the whole, let a sound stand out from others of another pitch.
_BANDS = 3
# Windows overlap by half. They are so many samples apart, or this share of the time to cross the array if that is more.
_WINDOW_STEP, _CROSSING_SHARE = 1024, 0.6
# A long sound shows better in the mean of so many windows.
_JOINED = 6
# With fewer samples across the array, the envelope of a correlation tells no place, and the noise is coherent too.
_FEWEST_ACROSS = 48
# So are noise and reverberation at two sensors with under so many samples between them, which are therefore no pair.
_FEWEST_BETWEEN = 6
# A peak may be so many of a path's errors off its lag. The table has so many entries to that.
_TOLERANCE, _ENTRIES = 1.3, 1.5
# The spread of a correlation is that of the lags nearby, and of all the lags by this weight.
_ALL_LAGS = 0.3
# So many of the coarse grid's places climb, in steps that shrink by this factor, with so many more on the finest table.
_CLIMBERS, _SHRINKING, _LAST_STEPS = 4, 1.7, 2
# Copies of any noise reach about this rarity, so none are made for less. Otherwise there are at most so many.
_LEAST_RARITY, _MOST_COPIES = 17.0, 12
_TERM_BIN = 0.05


class FaintScan:
    """For spectrograms of this `framing`, which have `per_sample` frames to a sample of the records."""

    def __init__(self, array: Array, framing: Framing, per_sample: float) -> None:
        rays, slowness, sensors = array.rays, array.slowness * per_sample, array.rows
        self._rays, self._slowness, self._sensors, self._per_sample = rays, slowness, sensors, per_sample
        half = -(-len(framing.bins) // 2)
        self.bands = np.linspace(0, len(framing.bins) - half, _BANDS).astype(int)[:, None] + [0, half]
        self._size, self._first_bin = fast_length(round(1.25 * half)), framing.bins.start
        self._rate, crossing = self._size / OVERLAP, slowness * rays.width
        self.suits = crossing * half / OVERLAP >= _FEWEST_ACROSS and len(sensors) > rays.fewest_rows
        self._hop = max(_WINDOW_STEP, round(_CROSSING_SHARE * crossing * self._rate))
        self.step = self._hop / self._rate
        self.tolerance = max(_TOLERANCE * float(rays.path_error(slowness)), 1 / self._rate)
        points = np.column_stack([rays.frame.sensors, rays.frame.heights])
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        is_apart = apart * slowness * half / OVERLAP >= _FEWEST_BETWEEN
        nearest = np.argsort(np.where(is_apart, apart, np.inf), kind="stable")[:, :_NEIGHBOURS].tolist()
        self._pairs = np.array(
            sorted(
                {
                    (min(i, j), max(i, j))
                    for i, own in enumerate(nearest)
                    for j in own
                    if is_apart[i, j] or not self.suits
                }
            )
        )
        self._pooled = max(int(self.tolerance * self._rate / _ENTRIES), 1)
        longest = slowness * apart[tuple(self._pairs.T)].max() + np.ptp(rays.corrections) * per_sample
        self._reach = int((longest + 3 * self.tolerance) * self._rate / self._pooled) + 1

    def delays(self, points: np.ndarray) -> np.ndarray:
        """(..., n), centred."""
        times = self._rays.times(points, self._slowness / self._per_sample) * self._per_sample
        return times - times.mean(axis=-1, keepdims=True)

    def search(
        self,
        heard: Spectrogram,
        left: Left,
        own: range,
        accepted: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The windows in the `own` frames of which chance gives at most `accepted`, in what is `left` of each bin.

        Each has its `first` frame and its `end`, a `band`, a `point`, and how many are `expected` to be as rare. The
        best come first.
        """
        middles = np.arange(
            first := round(own.start / self.step), max(round(own.stop / self.step), first + 1)
        )
        table, spans = _with_longer(self._peaks(heard, left, middles), middles)
        tables = [self._log_odds(table, blur) for blur in self._blurs]
        by_chance = _log_means(tables[-1])
        coarse, unit = as_integers(tables[0].transpose(0, 2, 1).reshape(len(table), -1))
        coarse = np.pad(coarse, [(0, 0), (0, LANES)])

        def best(shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            points, scores = self._climbed(tables, *self._guesses(coarse, unit, shifts), shifts)
            rarities = np.max(scores[..., None] * TILTS - by_chance, axis=-1) + self._prior(points)
            return rarities.max(axis=0), points[rarities.argmax(axis=0), np.arange(points.shape[1])]

        def copy(rng: np.random.Generator) -> np.ndarray:
            return best(np.diff(rng.integers(table.shape[2], size=len(self._sensors))[self._pairs])[:, 0])[0]

        rarities, points = best(np.zeros(len(table), int))
        order = np.argsort(-rarities, kind="stable")[: np.sum(rarities >= _LEAST_RARITY)]
        found = table_of(
            first=spans[order % len(spans), 0] * self.step, end=spans[order % len(spans), 1] * self.step,
            band=order // len(spans),
            point=points[order], expected=Judge(_MOST_COPIES, rng).expected(rarities[order], copy, accepted),
        )  # fmt: skip
        return found[found["expected"] <= accepted]

    def _peaks(self, heard: Spectrogram, left: Left, middles: np.ndarray) -> np.ndarray:
        """(pairs, bands, windows, lags): the squared envelopes of the correlations, over their spread."""
        hop, reach, step = self._hop, self._reach * self._pooled, self._size // OVERLAP
        size = fast_length(2 * (hop + reach))
        window = np.sin(np.linspace(0, np.pi, 2 * hop, dtype=np.float32))
        firsts = (middles - 1) * hop - reach
        frames = range(firsts[0] // step - OVERLAP, (firsts[-1] + size) // step + OVERLAP)
        spectra, plan = self._weighed(heard, left, frames), transform(1, size, np.complex64)
        inner, outer = np.empty((2, len(spectra), size), np.complex64)
        found = np.zeros((len(self._pairs), _BANDS, len(middles), 2 * self._reach), np.float32)
        for band, (low, high) in enumerate(self.bands.tolist()):
            signals = baseband(spectra[..., low:high], self._first_bin + low, frames.start, self._size)
            for w, first in enumerate((firsts - frames.start * step).tolist()):
                for n, part in enumerate(signals[:, first : first + size]):
                    plan.time[0] = part
                    plan.forward()
                    outer[n] = plan.spectrum[0]
                    plan.time[0, : 2 * hop] = part[reach : reach + 2 * hop] * window
                    plan.time[0, 2 * hop :] = 0
                    plan.forward()
                    np.conjugate(plan.spectrum[0], out=inner[n])
                for pair, (i, j) in enumerate(self._pairs.tolist()):
                    np.multiply(inner[i], outer[j], out=plan.spectrum[0])
                    plan.inverse()
                    pooled_power(found[pair, band, w], plan.time[0], self._pooled)
        spread = uniform_filter1d(found, self._reach // 2 + 1).clip(0) + _ALL_LAGS * found.mean(
            axis=3, keepdims=True
        )
        found /= spread + np.float32(1e-30)
        # Crosstalk and shared interference reach all the channels at once.
        found[..., self._reach - 1 : self._reach + 1] = np.minimum(
            found[..., self._reach - 1 : self._reach + 1], 1
        )
        return found

    def _weighed(self, heard: Spectrogram, left: Left, frames: range) -> np.ndarray:
        """(sensors, J, F): the spectra of these `frames`, as far as each bin counts. It is zero beyond the records."""
        spectra = np.zeros((len(self._sensors), len(frames), heard.framing.width), np.complex64)
        inside = range(max(frames.start, 0), min(frames.stop, heard.frames))
        part = slice(inside.start, inside.stop)
        for row, n in zip(spectra[:, inside.start - frames.start :], self._sensors.tolist(), strict=True):
            if inside and (channel := heard.channel(n, "P")) is not None:
                weigh_bins(row, channel[part], heard.smoothed[n, part], heard.noise[n], left(n, inside))
        return spectra

    def _log_odds(self, peaks: np.ndarray, blur: float) -> np.ndarray:
        highest = maximum_filter1d(peaks, 2 * round(blur * self._rate / self._pooled) + 1, mode="wrap")
        some = highest[..., ::8]
        return np.log1p(highest / np.float32(np.median(some[some > 0]) if some.any() else 1))

    @cached_property
    def _grid(self) -> tuple[list, float]:
        slowness, tolerance = self._slowness / self._per_sample, self.tolerance / self._per_sample
        return coarse_grid(self._rays, slowness, 0.0, tolerance / np.sqrt(2), np.inf)

    @cached_property
    def _blurs(self) -> np.ndarray:
        coarsest = max(np.sqrt(2) * self._grid[1] * self._per_sample, self.tolerance)
        return np.geomspace(coarsest, self.tolerance, 1 + round(np.log2(coarsest / self.tolerance)))

    @cached_property
    def _grid_lags(self) -> list[np.ndarray]:
        return [self._lags(part.centres[:, :-1]) for part in self._grid[0]]

    def _lags(self, points: np.ndarray) -> np.ndarray:
        """(..., pairs): the entries of the table."""
        delays = self.delays(points) * (self._rate / self._pooled)
        lags = delays[..., self._pairs[:, 1]] - delays[..., self._pairs[:, 0]]
        return (lags + (self._reach + 0.5 / self._pooled)).astype(np.int32)

    def _prior(self, points: np.ndarray) -> np.ndarray:
        return log_prior(self._rays, points.reshape(-1, self._rays.dims)).reshape(points.shape[:-1])

    def _guesses(self, table: np.ndarray, unit: float, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(climbers, windows, dims) twice: the centres and the half sides of the best cells."""
        windows, found = (table.shape[1] - LANES) // (2 * self._reach), []
        for part, lags in zip(self._grid[0], self._grid_lags, strict=True):
            offsets = ((lags + shifts) % (2 * self._reach) * windows).astype(np.int32, order="C")
            priors = (unit * self._prior(part.centres[:, :-1])).astype(np.int16)
            sums, cells = best_cells(table, offsets, priors, windows)
            found.append((sums, part.centres[cells, :-1], part.halves[cells, :-1]))
        sums, centres, halves = map(np.array, zip(*found, strict=True))
        best = np.argsort(-sums, axis=0, kind="stable")[:_CLIMBERS], np.arange(windows)
        return centres[best], halves[best]

    def _climbed(
        self, tables: list[np.ndarray], points: np.ndarray, strides: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `points` after a pattern search through ever sharper `tables`, and their scores."""
        pairs, windows, lags = tables[0].shape
        steps = np.array(list(product((0, -1, 1), repeat=self._rays.dims)))
        rows = (np.arange(pairs) * windows + np.arange(windows)[:, None, None]) * lags
        for table in [*tables, *tables[-1:] * _LAST_STEPS]:
            trials = self._rays.within(points[:, :, None] + strides[:, :, None] * steps)
            scores = table.take(rows + (self._lags(trials) + shifts) % lags).sum(axis=-1)
            points = np.take_along_axis(trials, scores.argmax(axis=-1)[..., None, None], 2)[:, :, 0]
            strides = strides / _SHRINKING
        return points, scores.max(axis=-1)


def _with_longer(peaks: np.ndarray, middles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(pairs, bands * windows, lags), with the means of runs of windows too; and each one's span (windows, 2)."""
    count = min(_JOINED, len(middles))
    firsts = np.unique(
        np.minimum(np.arange(0, len(middles) - count // 2, _JOINED // 2), len(middles) - count)
    )
    means = sum(peaks[:, :, firsts + step] for step in range(count)) / np.float32(count)
    spans = np.vstack([middles[:, None] + [-1, 1], middles[firsts, None] + [-1, count]])
    return np.concatenate([peaks, means], axis=2).reshape(len(peaks), -1, peaks.shape[3]), spans


def _log_means(table: np.ndarray) -> np.ndarray:
    """(windows, tilts): what Chernoff's bound takes off a score, as in `Background.rarity`, with lags for times."""
    pairs, windows, lags = table.shape
    bins = (table / _TERM_BIN + 0.5).astype(int).reshape(pairs * windows, lags)
    size = int(bins.max(initial=0)) + 1
    counts = np.bincount((bins + size * np.arange(len(bins))[:, None]).ravel(), minlength=size * len(bins))
    means = counts.reshape(-1, size) @ np.exp(_TERM_BIN * np.arange(size)[:, None] * TILTS) / lags
    return np.log(means).reshape(pairs, windows, len(TILTS)).sum(axis=0)
