"""Magnitudes from amplitudes: local ones where the responses are known, and otherwise relative ones."""

import numpy as np

from ..support.columns import table_of

LOCAL, RELATIVE = "ML", "relative"
_DECAY_EXPONENT = 1.5  # Before any event is seen, amplitudes are taken to fall as this power of the distance.
_DECAY_ERROR = 0.5
_CHANNEL_SCATTER = 0.25  # The usual error of one channel's magnitude.
_PRIOR_MISSES = 3  # That knowledge weighs as much as this many measured errors.
_ROUNDS = 12
_FEWEST_CHANNELS = 2  # For a local magnitude.


def magnitudes(measured: np.ndarray, kilometres: np.ndarray) -> np.ndarray:
    """For events with the columns of `amplitudes`, at these distances (E, channels).

    Gives each a `magnitude`, its `magnitude_std` and `magnitude_type`, and whether it `is_clipped` wherever it shows.
    Relative magnitudes have a median of zero. Where other events have local ones, they are tied to those.
    """
    is_clipped = ~(np.isfinite(measured["amplitude"]) & ~measured["clipped"]).any(axis=1) & measured[
        "clipped"
    ].any(axis=1)
    is_out, distances = measured["clipped"] & ~is_clipped[:, None], np.log10(kilometres)
    in_band, simulated = (
        np.ma.masked_invalid(np.where(is_out, np.nan, np.log10(measured[name])))
        for name in ("amplitude", "wood_anderson")
    )
    # Hutton and Boore (1987), as IASPEI (2013) has it.
    simulated = simulated + 1.11 * distances + 0.00189 * kilometres - 2.09
    simulated[simulated.count(axis=1) < _FEWEST_CHANNELS] = np.ma.masked
    (local, local_std), (relative, std) = _with_channel_terms(simulated), _with_decay(in_band, distances)
    is_local = np.isfinite(local)
    if (both := is_local & np.isfinite(relative)).any():
        # The band sees large events as too small, and those that need this tie are small.
        small = both & (local <= np.median(local[both]))
        relative, std = (
            relative + np.median((local - relative)[small]),
            np.hypot(std, np.std((local - relative)[small])),
        )
    elif np.isfinite(relative).any():
        relative -= np.nanmedian(relative)
    return table_of(
        magnitude=np.where(is_local, local, relative), magnitude_std=np.where(is_local, local_std, std),
        magnitude_type=np.where(is_local, LOCAL, np.where(np.isfinite(relative), RELATIVE, "")), is_clipped=is_clipped,
    )  # fmt: skip


def _polished(logs: np.ma.MaskedArray) -> tuple[np.ndarray, np.ma.MaskedArray]:
    """Tukey's median polish of (E, channels): the events' terms and the residuals. The median channel has none."""
    channels = np.zeros(logs.shape[1])
    for _ in range(_ROUNDS if logs.count() else 0):
        events = np.ma.median(logs - channels, axis=1)
        own = np.ma.median(logs - events[:, None], axis=0)
        # A channel that few events show keeps a part of its term as their scatter.
        channels = np.ma.filled((own - np.ma.median(own)) * logs.count(axis=0) / (logs.count(axis=0) + 1), 0)
    events = np.ma.median(logs - channels, axis=1)
    return np.ma.filled(events, np.nan), logs - channels - events[:, None]


def _with_channel_terms(logs: np.ma.MaskedArray) -> tuple[np.ndarray, np.ndarray]:
    """(E,) twice: the events' terms and their errors. Two channels of a station count as one."""
    events, left = _polished(logs)
    counts, squares = logs.count(axis=1), np.ma.filled(np.sum(left**2, axis=1), 0)
    variances = (squares + _PRIOR_MISSES * _CHANNEL_SCATTER**2) / (np.maximum(counts - 1, 0) + _PRIOR_MISSES)
    return events, np.where(counts > 0, np.sqrt(variances / np.maximum(counts / 2, 1)), np.nan)


def _with_decay(logs: np.ma.MaskedArray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_with_channel_terms`, once the fall with the logarithm of the `distances` is fitted and taken off."""
    sizes = _polished(logs + _DECAY_EXPONENT * distances)[1]
    ranges = _polished(np.ma.array(distances, mask=np.ma.getmaskarray(logs)))[1]
    weights = 1 / (_CHANNEL_SCATTER**2 + sizes**2)
    steeper = -np.ma.filled(weights * sizes * ranges, 0).sum() / (
        np.ma.filled(weights * ranges**2, 0).sum() + _DECAY_ERROR**-2
    )
    return _with_channel_terms(logs + (_DECAY_EXPONENT + steeper) * distances)
