"""New records fitted to known waveforms: only their weights and delays are sought."""

from dataclasses import replace

import numpy as np

from ..data.records import Records
from ..settings.run import MediumSettings, SearchSettings
from ..support.fourier import irfft, rfft
from ..support.levels import bridge_gaps
from .band import join, polish_band, split
from .fit import Fit
from .kernels import waveforms
from .moves import adopt_better, relock_sensors
from .problem import make_problem

# Every record gets the same steps in a batch of the same size, so that its fit does not depend on the others.
_BATCH = 16
_ROUNDS = 5
_NEWTON_STEPS = 6
_FINER = 4  # The lags are tried on a grid this many times as fine as the band needs.


def project(
    values: np.ndarray, H: np.ndarray, reach: float, has_baseline: bool
) -> tuple[np.ndarray, np.ndarray]:
    """W and tau (N, K) for `values` (N, length) with NaN where missing, and delays of up to `reach` samples."""
    search = SearchSettings(
        boundary="circular", baseline="fit" if has_baseline else "none", signed=True, weights="equal"
    )
    # The band is that of the waveforms. The trace of a pulse beside them gives even a flat one a band.
    of_waveforms = make_problem(
        Records(np.vstack([H, 1e-6 * np.eye(2, H.shape[1])])), search, MediumSettings()
    )
    size, found = len(H) + _BATCH, []
    for first in range(0, len(values), size):
        batch = np.resize(values[first : first + size], (size, H.shape[1]))
        batch = np.where(np.isnan(batch).all(axis=1, keepdims=True), 0.0, batch)
        # The steps are damped for weights of the size that they have in a fit.
        scale = np.sqrt(size * np.nanmean(batch**2, axis=1, keepdims=True)) + 1e-300
        present = np.isfinite(batch)
        problem = replace(
            of_waveforms, data=bridge_gaps(batch / scale), present=present, hidden=~present, max_lag=reach,
            clipped=None, gain=None,
        )  # fmt: skip
        norms = np.sqrt(np.mean(H**2, axis=1)) + 1e-300
        fit = Fit(polish_band(problem), len(H), reach)
        fit.H[:] = split(rfft(H / norms[:, None]), fit.band.bins)
        _settle_paths(fit)
        found.append((fit.W * scale / norms, fit.tau * (fit.W > 0)))
    W, tau = (np.vstack(parts)[: len(values)] for parts in zip(*found, strict=True))
    return W, tau


def _settle_paths(fit: Fit) -> None:
    for _ in range(_ROUNDS):
        for k in range(fit.count if fit.reach else 0):
            adopt_better(fit, *_at_best_lags(fit, k))
        relock_sensors(fit)
        for _ in range(_NEWTON_STEPS):
            adopt_better(fit, fit.W.copy(), fit.tau.copy(), moves_delays=fit.reach > 0)
            fit.impute()


def _at_best_lags(fit: Fit, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights and delays with source k where it correlates best with what the others leave."""
    band, W, tau = fit.band, fit.W.copy(), fit.tau.copy()
    H, grid = join(fit.H[k], band.bins), _FINER * band.grid
    own = join(fit.R, band.bins) + W[:, [k]] * join(fit.E[:, k], band.bins) * H
    correlations = grid * irfft(own * H.conj() * (band.c[: band.bins] > 0), grid)
    lags = np.fft.fftfreq(grid, 1 / band.length)
    correlations[:, np.abs(lags) > fit.reach] = -np.inf
    W[:, k] = np.maximum(correlations.max(axis=1), 0.0) / (waveforms.energies(fit.H, band.c)[k] + 1e-300)
    tau[:, k] = lags[correlations.argmax(axis=1)]
    return W, tau
