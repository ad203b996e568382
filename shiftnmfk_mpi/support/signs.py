"""Whether records are signed waveforms, or non-negative signals in noise."""

import numpy as np

from .levels import troughs

# Shares of the energy below zero. Noise as strong as the signal puts at most a quarter there; noise alone, half.
_NOTABLE_SHARE = 0.08
_BALANCED_SHARE = 0.4
_AS_FAR = 0.7


def is_signed(values: np.ndarray, noise: np.ndarray) -> bool:
    """Whether (N, M) `values` go further below zero than white `noise` (N,) takes non-negative signals."""
    unit = np.nanmax(np.abs(values))  # Squares of huge or tiny values would overflow.
    values, noise = values / unit, noise / unit
    share = np.nansum(np.minimum(values, 0) ** 2) / np.nansum(values**2)
    below, above = (np.mean(troughs(sign * values, np.zeros(len(values)), noise) > 0) for sign in (1, -1))
    if below >= 0.5:
        return bool(share > _NOTABLE_SHARE)
    # Waveforms as broad in band as noise show no troughs. But then they show no peaks either, as faint pulses do.
    return bool(share > _BALANCED_SHARE and above <= below)


def has_dips(values: np.ndarray) -> bool:
    """Whether the usual record goes about as far below its median as above, as a signed one that was lifted does."""
    low, middle, high = np.nanquantile(values, [0, 0.5, 1], axis=1)
    return bool(np.mean(middle - low > _AS_FAR * (high - middle)) > 0.5)
