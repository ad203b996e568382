"""The result files of a run. Each appears whole or not at all, and summary.json last."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..data.answer import Result
from ..data.events import Shape, new_events, set_place
from ..data.records import Records
from ..data.tables import coordinates_of, csv_rows, last_columns, metres_of
from ..spectra.results import velocities
from ..storage.answers import write_result
from ..storage.software import versions
from ..support.atomic import replacing
from ..support.columns import table_of
from ..support.tables import write_table
from .account import account

SUMMARY_FORMAT = 2


def write_results(folder: Path, result: Result, with_samples: bool = False) -> None:
    """Write every result file into `folder`. With no solutions.h5 beside it, result.h5 needs the records' samples."""
    summary = summarise(result) | {"computed_by": result.computed_by or [versions()]}
    write_result(folder, result, with_samples)
    _write_tables(folder, result, result.fitted, summary)
    write_calibration(folder, result.calibration)
    write_json(folder / "summary.json", summary)


def write_calibration(folder: Path, table: np.ndarray | None) -> None:
    if table is not None:
        write_table(folder / "calibration.csv", table.dtype.names or (), table.tolist())


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write strict JSON, whole or not at all."""
    with replacing(path) as temporary:
        temporary.write_text(json_text(content, indent=2) + "\n", encoding="utf-8")


def json_text(content: dict[str, Any], indent: int | None = None) -> str:
    """Strict JSON."""
    return json.dumps(_plain(content), indent=indent, allow_nan=False)


def summarise(result: Result) -> dict[str, Any]:
    """The content of summary.json."""
    location, records, settings = result.location, result.fitted, result.settings
    posterior = location.posterior if location else None
    summary = {
        "format": SUMMARY_FORMAT,
        "n_sources": result.n_sources,
        "reason": result.reason,
        "model": result.model,
        "error": result.error,
        "input": account(records),
        "values": records.kind,
        "time_unit": records.time_unit,
        "delay_unit": "percent" if settings["stretch"] else records.time_unit,
        "axes": result.axes or None,
        "length_unit": records.sensors.length_unit if records.sensors else None,
        "medium": result.medium,
        "sweep": [asdict(row) for row in result.sweep],
        "sources": [
            asdict(place) | {"chance": chance}
            for place, chance in zip(result.places, result.chance, strict=True)
        ],
        "echoes": [{"echo_of": echo.of, **asdict(echo.place)} for echo in location.echoes]
        if location
        else [],
        "amplitude_exponent": location.amplitude_exponent if location else None,
        "posterior": posterior
        and {name: value for name, value in vars(posterior).items() if name != "samples"},
        "warnings": result.warnings,
        "settings": settings,
        "versions": versions(),
    }
    return dict(_plain(summary))


def _plain(value: Any) -> Any:
    """`value` in JSON's own types, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _spectral_tables(result: Result, direction: slice) -> dict[str, Any]:
    """The same numbers under the names that spectra have, and then those that only spectra have."""
    records, move = result.fitted, "stretch_percent_{}" if result.settings["stretch"] else "shift_{}"
    H_low, H_high = (None, None) if result.H_range is None else result.H_range.transpose(0, 2, 1)
    W_low, W_high = (None, None) if result.W_range is None else result.W_range
    shapes = {"component_{}": result.H.T, "component_{}_low": H_low, "component_{}_high": H_high}
    amounts = {"amount_{}": result.W, move: result.tau, move + "_std": result.tau_std} | {
        "stretch_percent_{}": result.tau if result.settings["stretch"] else result.stretches,
        "stretch_percent_{}_std": result.tau_std if result.settings["stretch"] else result.stretches_std,
        "width_{}": result.widths, "amount_{}_low": W_low, "amount_{}_high": W_high,
    }  # fmt: skip

    if moving := velocities(result):
        amounts |= {"velocity_km_s_{}": moving[0], "velocity_km_s_{}_std": moving[1]}

    def table(first: str | None, keys: Any, parts: dict[str, Any], order: slice) -> tuple[list, list]:
        columns = {
            name.format(k): column
            for name, own in parts.items()
            if own is not None
            for k, column in enumerate(own.T, 1)
        }
        return [first, *columns], list(zip(keys, *columns.values(), strict=True))[order]

    return {
        "components": table(records.axis, records.times, shapes, direction),
        "amounts": table("spectrum", records.names, amounts, slice(None)),
    }


def _write_tables(folder: Path, result: Result, records: Records, summary: dict[str, Any]) -> None:
    sources = [f"source_{k + 1}" for k in range(len(result.H))]
    direction = slice(None, None, -1 if records.axis and records.falling else 1)
    channels = [f"_channel_{c + 1}" for c in range(records.channels)] if records.channels > 1 else [""]
    waveforms = [source + channel for source in sources for channel in channels]
    tables: dict[str, Any] = {
        "waveforms": (
            ["axis" if records.axis else "time" if records.rate else "sample", *waveforms],
            list(zip(records.times, *result.H.reshape(-1, len(records.times)), strict=True))[direction],
        ),
        "weights": (
            ["sensor", *sources, "baseline"],
            zip(records.names, *result.W.T, result.baseline, strict=True),
        ),
        "delays": (
            ["sensor", *sources, *(f"{source}_std" for source in sources)],
            zip(records.names, *result.tau.T, *result.tau_std.T, strict=True),
        ),
    }
    if result.background is not None:
        curves = result.background + result.baseline[:, None]
        tables["background"] = (
            ["axis", *records.names],
            list(zip(records.times, *curves, strict=True))[direction],
        )
    if records.axis:
        tables |= _spectral_tables(result, direction)
    for name, (header, rows) in tables.items():
        write_table(folder / f"{name}.csv", header, rows)

    placed = _sources_table(result, summary["axes"] or ())
    write_table(folder / "sources.csv", placed.dtype.names, csv_rows(placed))
    if result.positions is not None:
        write_table(folder / "events.csv", result.events.dtype.names, csv_rows(result.events))


def _sources_table(result: Result, axes: Sequence[str]) -> np.ndarray:
    """The sources, and then their echoes."""
    echoes = result.location.echoes if result.location else ()
    places = [*result.places, *(echo.place for echo in echoes)]
    rows = new_events(Shape(0, len(axes), 0), len(places))
    rows["echo_of"][len(result.H) :] = [echo.of for echo in echoes]
    for row, place in zip(rows, places, strict=True):
        set_place(row, place)
    numbers = {
        name: np.array([getattr(place, name) for place in places], float)
        for name in ("speed", "speed_std", "strength", "explained")
    }
    return table_of(
        source=np.arange(1, len(rows) + 1), **coordinates_of(axes, rows), **numbers,
        doubtful=np.array([place.doubtful for place in places], bool),
        chance=np.append(result.chance, [np.nan] * len(echoes)),
        **metres_of(axes, rows), **(last_columns(axes, rows) if axes else {}),
    )  # fmt: skip
