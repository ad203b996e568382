"""The loop that the check of the sensors spends its time in."""

import numpy as np

from ...support.compiled import kernel

# Beyond so many errors a peak is no likelier to be the arrival than none is.
_FAR = 12.0


@kernel
def likeliest_peaks(
    trials: np.ndarray,
    lags: np.ndarray,
    weights: np.ndarray,
    errors: np.ndarray,
    stray: float,
    stray_blur: float,
) -> np.ndarray:
    """(H, A): for `trials` (H, A) of the arrivals' lags, the most that a peak's weight times its prior comes to.

    The peaks have `lags` and `weights` (A, P), with NaN for none. The prior is `arrival_prior` of `errors` (A,).
    """
    found = np.zeros(trials.shape, np.float32)
    for h in range(len(trials)):
        for a in range(len(lags)):
            trial, far = trials[h, a], _FAR * errors[a]
            for p in range(lags.shape[1]):
                if abs(lags[a, p] - trial) < far and weights[a, p] > found[h, a]:
                    square = ((lags[a, p] - trial) / errors[a]) ** 2 / 2
                    prior = (1 - stray) * np.exp(-square) + stray / stray_blur * np.exp(
                        -square / stray_blur**2
                    )
                    found[h, a] = max(found[h, a], weights[a, p] * prior)
    return found
