"""Setting found sources beside planted ones."""

from dataclasses import dataclass

import numpy as np

from ..model import best_lags


@dataclass(frozen=True)
class Comparison:
    """Pairs of a planted and a found source, as many as the smaller count.

    Attributes
    ----------
    planted, found
        The indices of each pair.
    lags
        How many samples later the found waveform lies.
    cosines
        Between the waveforms, once aligned.
    delay_errors : (N, pairs)
        In samples, with each source's free time shift removed.
    delay_rms
        Their RMS, weighted by the planted W squared.
    """

    planted: np.ndarray
    found: np.ndarray
    lags: np.ndarray
    cosines: np.ndarray
    delay_errors: np.ndarray
    delay_rms: np.ndarray

    @property
    def correct(self) -> bool:
        """Every cosine is 0.95 or more (the paper's test), and all delays are within half a sample RMS."""
        return bool(self.cosines.min() >= 0.95 and self.delay_rms.max() <= 0.5)


def match(
    H: np.ndarray, tau: np.ndarray, true_W: np.ndarray, true_H: np.ndarray, true_tau: np.ndarray
) -> Comparison:
    """Pair found waveforms (K, M) and delays (N, K), in samples, with the planted ones."""
    from scipy.optimize import linear_sum_assignment

    def unit(waveforms: np.ndarray) -> np.ndarray:
        return waveforms / np.maximum(np.linalg.norm(waveforms, axis=1, keepdims=True), 1e-300)

    length = H.shape[1]
    lags, cosines = best_lags(unit(H)[None], unit(true_H)[:, None])
    planted, found = linear_sum_assignment(cosines, maximize=True)
    errors = (tau[:, found] + lags[planted, found] - true_tau[:, planted] + length / 2) % length - length / 2
    weights = true_W[:, planted] ** 2
    errors -= np.average(errors, axis=0, weights=weights)
    rms = np.sqrt(np.average(errors**2, axis=0, weights=weights))
    return Comparison(planted, found, lags[planted, found], cosines[planted, found], errors, rms)


def pair_positions(found: np.ndarray, planted: np.ndarray) -> np.ndarray:
    """For each of `planted` (K, dims), the index of its own among `found` (K, dims), nearest overall."""
    from scipy.optimize import linear_sum_assignment

    distances = np.linalg.norm(planted[:, None] - found, axis=2)
    return linear_sum_assignment(np.nan_to_num(distances, nan=1e100))[1]
