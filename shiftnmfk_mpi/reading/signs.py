"""Whether negative values are noise on a non-negative signal, or half of a signed waveform."""

from collections.abc import Sequence

import numpy as np

from ..support.errors import InputError
from ..support.wording import brief_list

_CURE = "take envelopes first, as `shiftnmfk prepare` does"
_MEDIAN_OF_HALF_NORMAL = 0.6745
_DEEP = 6  # In standard deviations of the noise.
# Shares of the energy. Noise as strong as the signal puts at most a quarter below zero; noise alone, half.
_DEEP_SHARE = 0.08
_SWINGING_SHARE = 0.15
_BALANCED_SHARE = 0.4


def check_signs(source: str, values: np.ndarray, names: Sequence[str]) -> tuple[str, ...]:
    """Refuse (N, M) values that are plainly signed, and return warnings about doubtful ones."""
    if not np.any(values < 0):
        return ()
    scaled = np.nan_to_num(values / np.nanmax(np.abs(values)))
    share = _negative_share(scaled)
    if share > 0.5 + max(0.25, 3 / np.sqrt(np.count_nonzero(scaled))):
        raise InputError(
            f"{source}: is mostly negative; give amplitudes on a linear scale (not dB) or, for waveforms, {_CURE}"
        )
    live = [(name, row / np.abs(row).max()) for name, row in zip(names, scaled, strict=True) if row.any()]
    signed = [name for name, row in live if _plunges(row) or _oscillates(row)]
    if 2 * len(signed) >= len(live) and share > _DEEP_SHARE:
        raise InputError(f"{source}: is a signed waveform, and the model needs non-negative signals; {_CURE}")
    if share > _BALANCED_SHARE:
        return (
            f"{source} is as much below zero as above: it is only noise, or else a waveform; if so, {_CURE}",
        )
    if signed:
        return (f"{source}: sensors {brief_list(signed)} go further below zero than noise does; {_CURE}",)
    return ()


def _negative_share(values: np.ndarray) -> float:
    return float(np.sum(np.minimum(values, 0) ** 2) / np.sum(values**2))


def _plunges(row: np.ndarray) -> bool:
    """Whether much of the energy lies far below what the usual negative value explains, as in bursts."""
    depths = -row[row < 0]
    if len(depths) < 10:
        return False
    deep = depths[depths > _DEEP * np.median(depths) / _MEDIAN_OF_HALF_NORMAL]
    return len(deep) > 1 and bool(np.sum(deep**2) > _DEEP_SHARE * np.sum(row**2))


def _oscillates(row: np.ndarray) -> bool:
    """Whether the autocorrelation about zero turns negative, which a non-negative signal's cannot."""
    if _negative_share(row) < _SWINGING_SHARE:
        return False
    correlation = np.fft.irfft(np.abs(np.fft.rfft(row, 2 * len(row))) ** 2)
    by_chance = 4 / np.sqrt(len(row))
    return bool(correlation.min() < -max(0.2, by_chance) * correlation[0])
