"""The delays of a source that is faint in every record, as an evoked potential is in single trials.

The best-fitting delay then follows the noise from peak to peak. So each delay is given as its posterior mean, under
normal laws for the source's delays and weights that are fitted with it by expectation-maximisation.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..model import angular_frequencies
from ..solver import Factors, Problem, phases, residual, search_band
from ..support.fourier import rfft
from ..support.levels import smooth

_ROUNDS = 20
_LAGS_PER_PULSE = 6
_MOST_LAGS = 400
# The noise is taken as at least this share of its highest power, so that no empty band rules.
_LEAST_NOISE = 0.05
_NOISE_SMOOTHING = 1 / 25  # As a share of the frequencies.


def with_mean_delays(problem: Problem, factors: Factors, k: int) -> tuple[Factors, np.ndarray]:
    """With source k's delays and weights as their posterior means; and those delays' variances (n,)."""
    band = search_band(problem)
    bins, W, H = slice(1, band.bins), factors.W[:, k], rfft(factors.H[[k]])[0]
    X = (
        rfft(residual(problem, factors)) + W[:, None] * phases(factors.tau[:, [k]], problem.length)[:, 0] * H
    )[:, bins]
    H, power = H[bins], np.mean(np.abs(X) ** 2, axis=0)
    reach = min(np.abs(factors.tau[:, k]).max() + band.pulse, problem.max_lag)
    lags = np.linspace(-reach, reach, min(2 * int(_LAGS_PER_PULSE * reach / band.pulse) + 3, _MOST_LAGS))
    advances = np.exp(1j * lags[:, None] * angular_frequencies(problem.length)[bins])
    usual, W_variance, tau_variance = W.mean(), W.var() + 1e-12, factors.tau[:, k].var() + 1e-12

    for _ in range(_ROUNDS):
        noise = smooth(power - (usual**2 + W_variance) * np.abs(H) ** 2, 3 + int(_NOISE_SMOOTHING * len(H)))
        noise += _LEAST_NOISE * noise.max() + 1e-300
        # For each sensor and lag, the weight's posterior is normal.
        precision = 2 * np.sum(np.abs(H) ** 2 / noise) + 1 / W_variance
        weights = (2 * ((X * H.conj() / noise) @ advances.T).real + usual / W_variance) / precision
        shares = softmax(precision * np.maximum(weights, 0) ** 2 / 2 - lags**2 / (2 * tau_variance), axis=1)
        W, squares = np.sum(shares * weights, axis=1), np.sum(shares * weights**2, axis=1) + 1 / precision
        H = np.sum(X * ((shares * weights) @ advances), axis=0) / squares.sum()
        usual, W_variance = W.mean(), squares.mean() - W.mean() ** 2
        tau_variance = np.mean(shares @ lags**2) + 1e-12

    all_W, tau = factors.W.copy(), factors.tau.copy()
    all_W[:, k], tau[:, k] = np.maximum(W, 0.0), shares @ lags
    return replace(factors, W=all_W, tau=tau), shares @ lags**2 - tau[:, k] ** 2 + (
        lags[1] - lags[0]
    ) ** 2 / 12
