"""What the solver hands to the store, the store to the analysis, and the analysis tells of each count."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Each sample is hidden from the fits of one of this many folds.
FOLDS = 8
MOST_FOLD_FITS = 4 * FOLDS  # For each count.
NEIGHBOURS = 4


class Fold(NamedTuple):
    """How a fit that was kept from some blocks of samples `misses` those, and its `misfit` to the others.

    `misses` is (n, blocks, block + NEIGHBOURS), over each sensor's scale. After a block's own come the misses just
    before and just after it, and the mean ones over a stretch before and after it. `misfit` is a mean square.
    """

    misses: np.ndarray
    misfit: float


@dataclass(frozen=True)
class Solution:
    """One restart: ``V[n, m] ~ baseline[n] + sum_k W[n, k] * H[k, m - tau[n, k]]``.

    Attributes
    ----------
    W : (N, D)
        Weights, in the input's units.
    H : (D, M)
        Waveforms, each with a peak of one.
    tau : (N, D)
        Delays, centred on zero for each source; positive is later. Seconds if a rate is known, else samples.
    H_margin : (D, margin)
        With an open boundary, the waveforms after the record's end and then before its start:
        the model is circular over ``hstack([H, H_margin])``. Otherwise the margin is 0.
    baseline : (N,)
        Each sensor's constant floor.
    error
        ``||V - model|| / ||V||`` over the samples that are present.
    misfit
        The loss that was minimised, over that of each sensor's mean. It ranks restarts.
    guided
        Whether the delays came from the sensor geometry.
    blur : (N, D) or None
        Where the widths of spectra's peaks are free, how much each is blurred, or sharpened if it is negative.
    fold
        In a run, the first restarts each bring one, from a fit of its own.
    """

    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    H_margin: np.ndarray
    baseline: np.ndarray
    error: float
    misfit: float
    guided: bool
    blur: np.ndarray | None = None
    fold: Fold | None = None


@dataclass(frozen=True)
class Restarts:
    """The P finished restarts for one count D, by rising restart number. P may be 0.

    The arrays are those of `Solution`, stacked along a first axis. Waveforms can outgrow memory, so
    ``waveforms(rows)`` reads them on demand: for rising `rows` in ``range(P)`` it gives
    ``hstack([H, H_margin])`` of each, as (len(rows), D, M + margin). Likewise ``folds()`` reads
    those that there are, by the restart's number.
    """

    W: np.ndarray
    tau: np.ndarray
    baseline: np.ndarray
    error: np.ndarray
    misfit: np.ndarray
    guided: np.ndarray
    waveforms: Callable[[np.ndarray], np.ndarray]
    blur: np.ndarray | None = None
    folds: Callable[[], dict[int, Fold]] = dict


@dataclass(frozen=True)
class SweepRow:
    """One line of the sweep.

    Attributes
    ----------
    sources, restarts, kept
        The count D, its finished restarts, and those left after elimination.
    dropped
        How many each rule dropped.
    error
        The mean R of the kept restarts, or the least R when none was kept.
    silhouette, lowest_silhouette
        Over all clusters and of the worst; None with fewer than two restarts kept.
    evidence
        Minus the decimal logarithm of the chance that the weakest source is false.
    leaves_noise
        Whether the residual looks like white noise. That of recordings never does, so there it says
        whether the weakest source is mere chance.
    copies
        How many of the sources of a recording only repeat another's waveform.
    held_out_error
        As `error`, on the samples that the folds' fits had not seen. None where the scan finds the sources.
    """

    sources: int
    restarts: int
    kept: int
    dropped: dict[str, int]
    error: float
    silhouette: float | None = None
    lowest_silhouette: float | None = None
    evidence: float | None = None
    leaves_noise: bool = False
    copies: int = 0
    held_out_error: float | None = None
