"""Sensors that should have heard a source and did not. One that is made of parts of others leaves many."""

import numpy as np

from .describe import MANY_ASIDE

# Within the array this share of them is too many. Outside it, where parts fit more easily, that is as for any position.
_MANY_SILENT = 0.5


def silent_share(heard: np.ndarray, arrivals: np.ndarray, recorded: np.ndarray, waves: int) -> float:
    """Of the rows that were `recorded` (rows, M) at their `arrivals`, and are no farther off than one that `heard`."""
    first, at = np.tile(arrivals[: len(heard) // waves], waves), np.clip(arrivals, 0, recorded.shape[1] - 1)
    should = recorded[np.arange(len(at)), at.astype(int)] & (first <= first[heard].max())
    return float(1 - heard.sum() / np.sum(heard | should))


def is_partial(silent: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether these `silent` shares are too high for sources at these `points`, in the array's frame."""
    return silent >= np.where(np.linalg.norm(points, axis=-1) < 1, _MANY_SILENT, MANY_ASIDE)
