"""Figures of the sweep and of the factors."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from .run import Run
from .series import draw_amounts, draw_examples, draw_moves
from .style import COLOURS, canvas, colour, name_sensors, room_for
from .subjects import drawing


@drawing()
def draw_sweep(run: Run, figure: Any = None) -> Any:
    """Silhouette and error against the count, with K marked."""
    figure = canvas(figure, 2.7)
    stability, error = figure.subplots(1, 2, sharex=True)

    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in run.summary["sweep"]], float)

    counts, chosen = column("sources"), run.summary["n_sources"]
    stability.plot(counts, column("silhouette"), "o-", color=COLOURS[0], label="mean")
    stability.plot(counts, column("lowest_silhouette"), "v:", color=COLOURS[5], label="lowest cluster")
    stability.set(ylabel="Silhouette", ylim=(-1.05, 1.08))
    error.plot(counts, column("error"), "s-", color=COLOURS[1], label="fitted")
    if np.isfinite(held_out := column("held_out_error")).any():
        error.plot(counts, held_out, "^:", color=COLOURS[2], label="held out")
        error.legend(loc="upper right")
    error.set(ylabel="Relative error R", ylim=(0, None))
    for axes in (stability, error):
        axes.set(xlabel=f"Number of {run.noun}s D", xticks=counts, xlim=(counts[0] - 0.5, counts[-1] + 0.5))
        if chosen:
            axes.axvline(chosen, color="0.35", linestyle="--", linewidth=0.9, label=f"K = {chosen}", zorder=0)
    stability.legend(loc="lower left", title=None if chosen else "No count is supported")
    return figure


@drawing()
def draw_mixing(run: Run, figure: Any = None) -> Any:
    """The mixing matrix W, above the true one if there is one."""
    count = len(run.result.H)
    if not count:
        return None
    if run.records.axis:
        return draw_amounts(run, figure)
    panels = {"Found": run.result.W} | ({"True": run.truth.W} if run.truth else {})
    figure = canvas(figure, 0.8 + room_for(run.records.names) + len(panels) * (0.55 + 0.16 * count))
    column = figure.subplots(len(panels), 1, sharex=True, squeeze=False)[:, 0]
    top = np.nanmax(list(panels.values()))
    for axes, (title, W) in zip(column, panels.items(), strict=True):
        image = axes.imshow(W.T, aspect="auto", cmap="cividis", vmin=0, vmax=top, interpolation="nearest")
        axes.set(title=title if run.truth else "", ylabel="Source")
        axes.set_yticks(range(count), range(1, count + 1))
    name_sensors(column[-1].xaxis, run.records.names)
    figure.colorbar(image, ax=column, label=f"W ({run.value_unit})", pad=0.02)
    return figure


@drawing()
def draw_waveforms(run: Run, figure: Any = None) -> Any:
    """Each source's waveform, with two standard deviations of its spread over the restarts.

    A component of spectra has the range that fits as well.
    """
    if not len(run.result.H):
        return None
    figure, column = _row_for_each_source(
        run, figure, "Peak = 1" if run.records.axis else "Waveform (peak = 1)"
    )
    times, time_label = run.time_axis()
    if run.records.channels > 1:
        limits = (*run.time_limits(0.5 / run.records.samples_per_unit), run.records.channels + 0.5, 0.5)
        for axes, H in zip(column, run.result.H, strict=True):
            image = axes.imshow(H, aspect="auto", cmap="RdBu_r", vmin=-1, vmax=1, extent=limits)
        figure.supylabel("Channel", fontsize="medium")
        figure.colorbar(image, ax=column, label="Waveform (peak = 1)", pad=0.02)
        column[-1].set_xlabel(time_label)
        return figure
    for k, (axes, H, spread) in enumerate(zip(column, run.result.H, run.result.H_spread, strict=True)):
        band, label = (
            np.array([np.maximum(H - 2 * spread, -np.inf if H.min() < 0 else 0), H + 2 * spread]),
            "2 std over restarts",
        )
        if run.result.H_range is not None:
            band, label = run.result.H_range[:, k], "fits as well"
        axes.fill_between(times, *band, color=colour(k), alpha=0.3, linewidth=0, label=label)
        axes.plot(times, H, color=colour(k), label="found", linewidth=1.6 if len(H) < 500 else 0.8)
        if run.truth:
            axes.plot(times, run.truth.H[k], "k--", linewidth=0.7, label="true")
        axes.set(xlim=run.time_limits(), yticks=[0, 1])
    column[-1].set_xlabel(time_label)
    column[0].legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=3)
    return figure


@drawing()
def draw_delays(run: Run, figure: Any = None) -> Any:
    """Each source's delays, with 95% error bars."""
    if not len(run.result.H):
        return None
    if run.records.axis:
        return draw_moves(run, figure)
    figure, column = _row_for_each_source(
        run, figure, f"Delay ({run.time_unit})", room_for(run.records.names)
    )
    sensors = np.arange(len(run.result.W))
    for k, (axes, tau, std) in enumerate(zip(column, run.result.tau.T, run.result.tau_std.T, strict=True)):
        live = np.isfinite(std)
        axes.bar(sensors[live], tau[live], color=colour(k), width=0.75, label="found")
        if run.truth:
            axes.plot(
                sensors,
                run.truth.tau[:, k],
                "o",
                color="k",
                markersize=3.5,
                fillstyle="none",
                markeredgewidth=0.6,
                label="true",
            )
        # A delay that is not known at all must not flatten the others.
        axes.set(ylim=axes.get_ylim(), xlim=(-0.7, len(sensors) - 0.3))
        axes.errorbar(
            sensors[live],
            tau[live],
            1.96 * std[live],
            fmt="none",
            ecolor="k",
            elinewidth=0.8,
            capsize=1.2,
            capthick=0.5,
            label="95%",
        )
        axes.axhline(0, color="0.5", linewidth=0.5)
    name_sensors(column[-1].xaxis, run.records.names)
    column[0].legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=3)
    return figure


@drawing()
def draw_fit(run: Run, figure: Any = None) -> Any:
    """The data, the fit and the residual at every sensor; the data alone when no count was chosen."""
    data, (times, time_label) = run.records.values, run.time_axis()
    if run.records.channels > 1:
        times, time_label = 0.5 + (0.5 + np.arange(data.shape[1])) / len(times), "Channel, each over its time"
    panels = {"Data": data}
    if len(run.result.H):
        model = run.model()
        panels |= {"Fit": model, "Residual": data - model}
    if run.records.skew is not None:
        nearest = _nearest_samples(run.records.skew)
        panels = {title: np.take_along_axis(values, nearest, axis=1) for title, values in panels.items()}
    rows = len(panels) + bool(run.records.axis)
    figure = canvas(figure, 0.6 + rows * (1.3 + 0.012 * min(len(data), 64)))
    column = figure.subplots(rows, 1, sharex=True, squeeze=False)[:, 0]
    if run.records.axis:
        draw_examples(column[0], run, panels.get("Fit"))
    half = (times[1] - times[0]) / 2
    for axes, (title, values) in zip(column[-len(panels) :], panels.items(), strict=True):
        colours, limits = "cividis", np.nanquantile(data, [0, 0.9995])
        if title == "Residual":
            colours, limits = "RdBu_r", np.nanquantile(np.abs(values), 0.999) * np.array([-1, 1])
        image = axes.imshow(
            _peaks(values), aspect="auto", cmap=colormaps[colours].with_extremes(bad="0.75"), interpolation="nearest",
            extent=(times[0] - half, times[-1] + half, len(data) - 0.5, -0.5), vmin=limits[0], vmax=limits[1],
        )  # fmt: skip
        axes.set_title(title + (" (grey: missing)" if np.isnan(values).any() else ""), loc="left")
        name_sensors(axes.yaxis, run.records.names, most=10, title=run.sensor_noun)
        figure.colorbar(image, ax=axes, label=run.value_unit.capitalize(), pad=0.02)
    column[-1].set(xlabel=time_label, xlim=run.time_limits(half) if run.records.channels == 1 else None)
    return figure


def _nearest_samples(skew: np.ndarray) -> np.ndarray:
    """For each column, that of the uneven sample which is nearest in time. Each is drawn as wide as it lasts."""
    grid = np.arange(skew.shape[1])
    nearest = np.tile(grid, (len(skew), 1))
    for row, own in zip(nearest, skew, strict=True):
        if len(taken := np.flatnonzero(np.isfinite(own))):
            times = taken + own[taken]
            inside = (grid > times[0] - 1) & (grid < times[-1] + 1)
            row[inside] = taken[np.searchsorted((times[1:] + times[:-1]) / 2, grid[inside])]
    return nearest


def _peaks(values: np.ndarray, most: int = 1000) -> np.ndarray:
    """At most `most` columns, each the extreme of its stretch: dropping samples would drop short pulses."""
    starts = np.linspace(0, values.shape[1], min(most, values.shape[1]), endpoint=False).astype(int)
    high, low = np.fmax.reduceat(values, starts, axis=1), np.fmin.reduceat(values, starts, axis=1)
    return np.where(high >= -low, high, low)


def _row_for_each_source(run: Run, figure: Any, label: str, more: float = 0.0) -> tuple[Any, Any]:
    count = len(run.result.H)
    figure = canvas(figure, 1.2 + more + 0.85 * count)
    column = figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
    for number, axes in enumerate(column, 1):
        axes.set_ylabel(f"{run.noun.capitalize()} {number}")
    figure.supylabel(label, fontsize="medium")
    return figure, column
