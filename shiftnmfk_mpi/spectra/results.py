"""A result that was fitted on the logarithmic axis, put back on the user's."""

from dataclasses import replace

import numpy as np

from ..data.result import Result
from .axis import LogAxis, resampled


def on_given_axis(result: Result, axis: LogAxis) -> Result:
    """Waveforms with a peak of one, and stretches as percentages: ``V(x) = sum W H(x / (1 + tau / 100))``."""
    H, factors = np.maximum(axis.restored(result.H), 0.0), np.exp(result.tau / 100)
    peaks = np.where(H.any(axis=1), H.max(axis=1, initial=0.0), 1.0)
    level = result.baseline[:, None] + (0 * axis.fitted if result.background is None else result.background)
    return replace(
        result, W=result.W * peaks / np.sqrt(factors), H=H / peaks[:, None], tau=100 * (factors - 1),
        tau_std=result.tau_std * factors, H_margin=result.H_margin[:, :0], baseline=0 * result.baseline,
        H_spread=np.abs(axis.restored(result.H_spread)) / peaks[:, None], background=axis.restored(level),
    )  # fmt: skip


def stretched_mix(W: np.ndarray, H: np.ndarray, tau: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The spectra (N, M) of such a result, on the proportional `axis` (M,)."""
    model = np.zeros((len(W), len(axis)))
    for weights, waveform, stretches in zip(W.T, H, tau.T, strict=True):
        wanted = axis / (1 + stretches[:, None] / 100)
        model += weights[:, None] * np.nan_to_num(resampled(waveform[None], axis, wanted.ravel())).reshape(
            model.shape
        )
    return model
