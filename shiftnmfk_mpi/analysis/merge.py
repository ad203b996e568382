"""Making one source of several that lie in one place."""

import numpy as np

from ..model import delay
from ..solver import Factors


def merged(factors: Factors, leaders: np.ndarray) -> Factors:
    """Add each source to its leader among `leaders` (K,), which keeps its delays; only the leaders remain."""
    W, H, tau = factors.W.copy(), factors.H.copy(), factors.tau
    for k in np.flatnonzero(leaders != np.arange(len(H))):
        j = leaders[k]
        lag = np.average(tau[:, k] - tau[:, j], weights=W[:, j] * W[:, k] + 1e-300)
        parts = np.array([H[j], np.maximum(delay(H[k], lag), 0.0)])
        H[j] = np.linalg.norm(W[:, [j, k]], axis=0) @ parts
        W[:, j] = W[:, [j, k]] @ (parts @ H[j]) / (H[j] @ H[j] + 1e-300)
    return Factors(W, H, tau, factors.offset).of_sources(np.unique(leaders))
