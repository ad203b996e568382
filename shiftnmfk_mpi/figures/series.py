"""What figures show in their own way for spectra: curves along the series."""

from typing import Any

import numpy as np

from ..spectra.results import velocities
from .run import Run
from .style import canvas, colour, name_sensors, room_for, sensor_label
from .subjects import drawing


def draw_amounts(run: Run, figure: Any) -> Any:
    """Each component's amount in each spectrum, with the range that fits as well."""
    result = run.result
    figure = _along_series(
        run, figure, "Amount (peak height)", result.W, result.W_range, run.truth and run.truth.W
    )
    figure.axes[0].set_ylim(bottom=0)
    return figure


def draw_moves(run: Run, figure: Any) -> Any:
    """Each component's shift or stretch, with its 95% band. None where no shift was allowed."""
    if not run.result.tau.any():
        return None
    label = "Stretch (%)" if run.is_stretched else f"Shift in {run.time_axis()[1]}"
    moves, std = run.stretches or (run.result.tau, run.result.tau_std)
    if moving := velocities(run.result):
        label, (moves, std) = "Velocity (km/s)", moving
    known, half = np.where(np.isfinite(std), moves, np.nan), 1.96 * np.nan_to_num(std, posinf=0)
    return _along_series(
        run, figure, label, known, np.array([known - half, known + half]), run.truth and run.truth.tau
    )


@drawing()
def draw_widths(run: Run, figure: Any = None) -> Any:
    """How wide each component's highest peak is in each spectrum. None where the widths were fixed."""
    if run.result.widths is None:
        return None
    return _along_series(run, figure, f"Width in {run.time_axis()[1]}", run.result.widths, None, None)


def draw_examples(axes: Any, run: Run, model: np.ndarray | None) -> None:
    """The first, middle and last spectrum as curves, with their fit."""
    data, (axis, _) = run.records.values, run.time_axis()
    for i, n in enumerate(sorted({0, len(data) // 2, len(data) - 1})):
        axes.plot(
            axis, data[n], color=colour(i), linewidth=1.4, alpha=0.6, label=sensor_label(run.records.names, n)
        )
        if model is not None:
            axes.plot(axis, model[n], "k", linewidth=0.4, label=None if i else "fit")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=4)


def _along_series(
    run: Run, figure: Any, label: str, values: np.ndarray, band: np.ndarray | None, true: Any
) -> Any:
    figure = canvas(figure, 2.8 + room_for(run.records.names))
    axes, spectra = figure.subplots(), np.arange(len(values))
    for k, own in enumerate(values.T):
        axes.plot(spectra, own, "o-", color=colour(k), markersize=3, label=f"component {k + 1}")
        if true is not None:
            axes.plot(spectra, true[:, k], "k--", linewidth=0.7, label=None if k else "true")
    axes.set(ylabel=label, ylim=axes.get_ylim())  # No wide band flattens the rest.
    for k, ends in enumerate(() if band is None else band.transpose(2, 0, 1)):
        axes.fill_between(spectra, *ends, color=colour(k), alpha=0.2, linewidth=0)
    name_sensors(axes.xaxis, run.records.names, title="Spectrum")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5)
    return figure
