"""Cross-validation: a fit that is kept from some blocks of samples, and how it misses those.

Each record is cut into blocks, which are dealt out to the folds. A fold's fit is a search of its own, as a start that
had seen the hidden samples would have chosen its delays by their noise.
"""

from dataclasses import dataclass

import numpy as np

from ..data.solution import FOLDS, NEIGHBOURS, Fold
from ..support.fourier import fast_length, irfft, rfft
from . import blind
from .band import search_band
from .fit import Fit
from .problem import Problem

_FEWEST_BLOCKS = 20
# No source that is fitted to noise leaves so little of the cost. The noise is then minor, and half widths will do.
_COLLAPSE = 0.3
_PILOT_SOURCES = 8
_MANY = 30_000  # With this many samples, it matters little if a block hides a pulse.
# In half widths of the autocorrelation. With shorter blocks smooth noise gave sources, and longer ones hid pulses.
_BLOCK_WIDTHS = 1.75
_NOISE_WIDTHS = 3  # Likewise, where the noise's own autocorrelation is known.


def _block(problem: Problem) -> int:
    """Blocks must outlast the noise's correlation, and should not hide whole pulses.

    So they are single samples if a quick pilot fit leaves only white noise. Otherwise the noise cannot be told from the
    signal beforehand, and they are about as wide as the records' autocorrelation.
    """
    band, rng = search_band(problem), np.random.default_rng(problem.settings.seed)
    fit, widths = Fit(band, 0, blind.near_reach(band)), _BLOCK_WIDTHS
    for count in (
        range(1, min(len(problem.live) // 2, _PILOT_SOURCES) + 1) if problem.data.size < _MANY else ()
    ):
        before, fit = fit.cost, blind.grown(fit, count, rng)
        blind.escape(fit, rng, patience=4)
        if fit.unexplained() < 2 * blind.SIGNAL_LEFT:
            return 1
        if count > 1 and fit.cost < _COLLAPSE * before:
            widths = 1.0
    data = problem.bridged.data if problem.sampling else problem.data
    return int(widths * _half_width(data[:, : problem.samples]))


def _spectral_block(problem: Problem) -> int:
    """Spectra are much alike, so their noise is what the leading half of their singular vectors leave."""
    data = _as_given(problem, problem.data[:, : problem.samples])
    amounts = np.linalg.eigh(data @ data.T)[1][:, : -len(data) // 2 : -1]
    return _NOISE_WIDTHS * (_half_width(data - amounts @ (amounts.T @ data)) - 1)


def _half_width(rows: np.ndarray) -> int:
    """The first lag at which the autocorrelation of `rows` (n, M) is under a half."""
    length = fast_length(2 * rows.shape[1])
    padded = np.pad(rows - rows.mean(axis=1, keepdims=True), [(0, 0), (0, length - rows.shape[1])])
    alike = irfft(np.sum(np.abs(rfft(padded)) ** 2, axis=0, keepdims=True), length)[0]
    return int(np.argmax(alike < alike[0] / 2))


def _as_given(problem: Problem, rows: np.ndarray) -> np.ndarray:
    return problem.log_axis.restored(rows) if problem.log_axis else rows


@dataclass(frozen=True)
class Folds:
    """Of records of this `shape`, in blocks of `block` samples. The `seed` deals them out."""

    shape: tuple[int, int]
    block: int
    seed: int

    @classmethod
    def of(cls, problem: Problem) -> "Folds":
        """Under a stretch they lie on the axis as it was given, so that every model hides the same samples."""
        if (key := ("folds", seed := problem.settings.seed)) not in problem.derived:
            samples = len(problem.log_axis.given) if problem.log_axis else problem.samples
            block = (_spectral_block if problem.is_of_spectra else _block)(problem)
            block = max(min(block, samples // _FEWEST_BLOCKS), 1)
            problem.derived[key] = cls((len(problem.live), samples), block, seed)
        return problem.derived[key]

    @property
    def size(self) -> tuple[int, int, int]:
        """Of `Fold.misses`."""
        sensors, samples = self.shape
        return sensors, -(-(samples + self.block - 1) // (FOLDS * self.block)), self.block + NEIGHBOURS

    def firsts(self, fold: int) -> np.ndarray:
        """(n, blocks): where each of a fold's blocks begins. Every run of `FOLDS` blocks has one in each fold."""
        (sensors, runs, _), rng = self.size, np.random.default_rng([self.seed, FOLDS])
        places = rng.permuted(np.tile(np.arange(FOLDS), (sensors, runs, 1)), axis=2)[:, :, fold % FOLDS]
        return (FOLDS * np.arange(runs) + places) * self.block - rng.integers(self.block, size=(sensors, 1))

    def hidden(self, fold: int) -> np.ndarray:
        """(n, M). The end samples never are, so that every block lies between known ones."""
        columns = self.firsts(fold)[..., None] + np.arange(self.block)
        is_inside = (columns > 0) & (columns < self.shape[1] - 1)
        hidden = np.zeros(self.shape, bool)
        hidden[np.nonzero(is_inside)[0], columns[is_inside]] = True
        return hidden

    def seen(self, problem: Problem, fold: int) -> Problem:
        hidden = self.hidden(fold)
        return problem.hiding(problem.log_axis.marks(hidden) if problem.log_axis else hidden)

    def scored(self, fold: int, left: np.ndarray) -> Fold:
        """From what its fit has `left` (n, M) of all the samples, with zero where none was recorded."""
        block, seen = self.block, np.where(self.hidden(fold), 0.0, left)
        side = max(block, NEIGHBOURS)
        rows = np.arange(len(left))[:, None, None]
        spare = [(0, 0), (block + side, (FOLDS + 1) * block + side)]
        firsts = self.firsts(fold)[..., None] + block + side
        inside = np.pad(left - seen, spare)[rows, firsts + np.arange(block)]
        before = np.pad(seen, spare)[rows, firsts - 1 - np.arange(side)]
        after = np.pad(seen, spare)[rows, firsts + block + np.arange(side)]
        beside = np.stack([before[..., 0], after[..., 0], before.mean(axis=2), after.mean(axis=2)], axis=2)
        beside *= inside.any(axis=2, keepdims=True)
        return Fold(np.concatenate([inside, beside], axis=2).astype(np.float32), float(np.mean(seen**2)))


def left_by(problem: Problem, seen: Problem, model: np.ndarray | None) -> np.ndarray:
    """(n, M): what a `model` (n, length) leaves of the `problem`, over the floor of the samples that were `seen`."""
    left = problem.data - (0.0 if model is None else problem.sampled(model))
    if seen.backgrounds is not None:
        left = left - seen.backgrounds.of(left)
    elif seen.fits_baseline or model is None:
        left = left - np.sum(left * seen.mask, axis=1, keepdims=True) / seen.mask.sum(axis=1, keepdims=True)
    return _as_given(problem, (left * problem.mask * np.sqrt(problem.precision))[:, : problem.samples])
