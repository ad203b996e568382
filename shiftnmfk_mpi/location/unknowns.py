"""The names of the parts of the vector that location fits and samples."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Unknowns:
    """A point for each of the `sources`, then `speeds` log slownesses, then perhaps an amplitude law's exponent.

    `speeds` is 0 when the slowness is known, 1 when the sources share it, or else their number. The methods give
    views of `parameters` (..., P).
    """

    sources: int
    dims: int
    speeds: int

    @property
    def coordinates(self) -> int:
        return self.sources * self.dims

    def points(self, parameters: np.ndarray) -> np.ndarray:
        """(..., K, dims)"""
        return parameters[..., : self.coordinates].reshape(*parameters.shape[:-1], self.sources, self.dims)

    def others(self, parameters: np.ndarray) -> np.ndarray:
        """All but the points."""
        return parameters[..., self.coordinates :]

    def log_slownesses(self, parameters: np.ndarray) -> np.ndarray:
        """(..., speeds)"""
        return self.others(parameters)[..., : self.speeds]

    def exponent(self, parameters: np.ndarray) -> np.ndarray:
        """(..., 1), or (..., 0) where it is not fitted."""
        return self.others(parameters)[..., self.speeds :]

    def joined(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The parameters (..., P) with these parts."""
        return np.concatenate([points.reshape(*points.shape[:-2], -1), others], axis=-1)
