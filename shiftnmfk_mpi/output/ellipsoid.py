"""A position's covariance as QuakeML's confidence ellipsoid."""

import numpy as np
from scipy.special import chdtri

LEVEL = 95


def ellipsoid(covariance: np.ndarray) -> dict[str, float]:
    """By QuakeML's names, for a `covariance` (3, 3) in metres east, north and up.

    The angles are in degrees. They turn north, east and down into the major, the minor and the intermediate axis:
    first by the azimuth, then down by the plunge, and last about the major axis.
    """
    turn = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    variances, axes = np.linalg.eigh(turn @ covariance @ turn.T)
    minor, major = axes[:, 0], axes[:, 2] * (1 if axes[2, 2] >= 0 else -1)
    azimuth, plunge = np.arctan2(major[1], major[0]), np.arcsin(min(major[2], 1))
    level = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    rotation = np.arctan2(minor @ np.cross(major, level), minor @ level)
    lengths = np.sqrt(np.maximum(variances, 0) * chdtri(3, 1 - LEVEL / 100))
    return {
        "semiMajorAxisLength": lengths[2], "semiMinorAxisLength": lengths[0], "semiIntermediateAxisLength": lengths[1],
        "majorAxisPlunge": np.degrees(plunge), "majorAxisAzimuth": np.degrees(azimuth) % 360,
        "majorAxisRotation": np.degrees(rotation) % 180,
    }  # fmt: skip
