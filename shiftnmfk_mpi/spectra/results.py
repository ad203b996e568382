"""A result's figures on the user's axis: stretches that were fitted on the logarithmic one, and the peaks' widths."""

from dataclasses import replace

import numpy as np

from ..data.answer import Result
from ..data.records import Records
from ..support.peaks import parabola_peak
from .axis import LogAxis, proportional, resampled

_LIGHT = 299_792.458  # In km/s.


def on_given_axis(result: Result, axis: LogAxis) -> Result:
    """Waveforms with a peak of one, and stretches as percentages: ``V(x) = sum W H(x / (1 + tau / 100))``."""
    H, factors = np.maximum(axis.restored(result.H), 0.0), np.exp(result.tau / 100)
    peaks = np.where(H.any(axis=1), H.max(axis=1, initial=0.0), 1.0)
    level = result.baseline[:, None] + (0 * axis.fitted if result.background is None else result.background)
    if result.W_range is not None and result.H_range is not None and result.fit is not None:
        result = replace(
            result, W_range=result.W_range * peaks / np.sqrt(factors), fit=axis.restored(result.fit),
            H_range=np.maximum([axis.restored(each) for each in result.H_range], 0.0) / peaks[:, None],
        )  # fmt: skip
    return replace(
        result, W=result.W * peaks / np.sqrt(factors), H=H / peaks[:, None], tau=100 * (factors - 1),
        tau_std=result.tau_std * factors, H_margin=result.H_margin[:, :0], baseline=0 * result.baseline,
        H_spread=np.abs(axis.restored(result.H_spread)) / peaks[:, None], background=axis.restored(level),
    )  # fmt: skip


def shifts_of_stretches(result: Result, records: Records) -> Result:
    """With `tau` as how far the stretch moves each component's highest peak, in the axis's unit."""
    given = proportional(records)
    per_percent = (given / np.gradient(given, records.times))[result.H.argmax(axis=1)] / 100
    return replace(result, tau=result.tau * per_percent, tau_std=result.tau_std * (per_percent + 1e-300))


def velocities(result: Result) -> tuple[np.ndarray, np.ndarray] | None:
    """Under --doppler, (N, K) twice: each move in km/s, positive to the red, and its error."""
    if not (result.settings.get("doppler") and result.fitted.axis):
        return None
    if result.stretches is not None and result.stretches_std is not None:
        return _LIGHT * result.stretches / 100, _LIGHT * result.stretches_std / 100
    # A shift that all of a component's lines share is that at their middle.
    slopes = np.gradient(result.H, axis=1) ** 2 + 1e-300
    middles = slopes @ result.fitted.times / slopes.sum(axis=1)
    return _LIGHT * result.tau / middles, _LIGHT * result.tau_std / middles


def peak_widths(shapes: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """(n, K): how wide the most prominent peak of `shapes` (n, K, M) is on the `axis` (M,), at half its prominence.

    It is measured on the steeper side, as a neighbour may merge with the other. NaN where a component has no peak.
    """
    from scipy import signal

    widths = np.full(shapes.shape[:2], np.nan)
    for k, usual in enumerate(shapes.mean(axis=0)):
        peaks, about = signal.find_peaks(usual, prominence=0, width=0)
        if not len(peaks):
            continue
        best = about["prominences"].argmax()
        near = np.arange(int(about["left_ips"][best]), int(np.ceil(about["right_ips"][best])) + 1)
        for n, shape in enumerate(shapes[:, k]):
            if len(own := np.intersect1d(signal.find_peaks(shape)[0], near)):
                top = own[shape[own].argmax()]
                before, here, after = shape[top - 1 : top + 2]
                middle = top + parabola_peak(before, here, after)
                ends = np.concatenate(signal.peak_widths(shape, [top])[2:])
                at = np.interp([middle, *ends], np.arange(len(axis)), axis)
                widths[n, k] = 2 * np.abs(at[1:] - at[0]).min()
    return widths


def stretched_mix(W: np.ndarray, H: np.ndarray, tau: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The spectra (N, M) of such a result, on the proportional `axis` (M,)."""
    model = np.zeros((len(W), len(axis)))
    for weights, waveform, stretches in zip(W.T, H, tau.T, strict=True):
        wanted = axis / (1 + stretches[:, None] / 100)
        model += weights[:, None] * np.nan_to_num(resampled(waveform[None], axis, wanted.ravel())).reshape(
            model.shape
        )
    return model
