"""A finished job's answer: result.h5 and summary.json for a run, and events.h5 for a catalogue."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib.recfunctions import repack_fields

from ..data.answer import Aligned, Answer, Catalog, Excerpt, Result
from ..data.location import Direction, Echo, Location, Place, Posterior
from ..data.records import Records
from ..data.solution import SweepRow
from ..data.tables import utc_column
from ..support.atomic import replacing
from ..support.columns import columns_of, table_of
from ..support.errors import InputError
from ..support.folders import SUMMARY
from . import migrations
from .records import read_records, write_index, write_note, write_records
from .solutions import SOLUTIONS, stored_header
from .windows import CATALOG

RESULT, RESULT_FORMAT = "result.h5", 6
TABLES, TABLES_FORMAT = "events.h5", 2
# The fields of a `Result` that are datasets, unless they are None.
_ARRAYS = (
    "W", "H", "tau", "tau_std", "H_margin", "H_spread", "baseline", "background", "residuals", "fit", "widths",
    "stretches", "stretches_std", "W_range", "H_range",
)  # fmt: skip
_OF_POSTERIOR = ("samples", "r_hat", "effective_size", "correlation")
_TABLES = ("events", "sources", "arrivals")
_FACTS = ("speed", "speed_std", "warnings", "duration", "false_alarms", "settings")
_OF_FAMILY = {"source": int, "channel": str, "rate": float, "start": float}


def holds_catalog(folder: Path) -> bool:
    """Whether its job is a catalogue, finished or not."""
    return (folder / CATALOG).exists() or (folder / TABLES).exists()


def read_answer(folder: Path) -> Answer:
    if holds_catalog(folder):
        return read_catalog(folder)
    if not ((folder / SOLUTIONS).exists() or (folder / RESULT).exists()):
        raise InputError(f"{folder}: holds no job; name the folder that `run -o` or `catalog -o` was given")
    return read_result(folder)


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        stored = dict(json.loads((folder / SUMMARY).read_text(encoding="utf-8")))
    except (OSError, ValueError):
        raise InputError(
            f"{folder / SUMMARY}: missing or damaged: finish the job, or use `shiftnmfk analyze` on a run"
        ) from None
    return stored if stored.get("job") == "catalog" else migrations.run_summary(stored)


def write_result(folder: Path, result: Result, with_samples: bool) -> None:
    """Write result.h5 whole or not at all. It needs the records' samples only where no solutions.h5 holds them."""
    records = result.fitted
    with replacing(folder / RESULT) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file.attrs.update(
            format=RESULT_FORMAT, time_unit=records.time_unit, samples_per_unit=records.samples_per_unit
        )
        write_records(file, records, with_samples)
        write_index(file, records)
        for name in _ARRAYS:
            if (array := getattr(result, name)) is not None:
                file[name] = array
        numbers = [name for name in result.events.dtype.names or () if name != "utc"]
        file["events"] = repack_fields(result.events[numbers].view(np.ndarray))
        if result.location and (posterior := result.location.posterior):
            group = file.create_group("posterior")
            group.attrs["names"] = list(posterior.names)
            for name in _OF_POSTERIOR:
                group[name] = getattr(posterior, name)
    write_note(folder / RESULT, records)


def read_result(folder: Path) -> Result:
    """The inverse of writing a run's files. Its records have no samples if solutions.h5 was taken away."""
    summary = read_summary(folder)
    try:
        with h5py.File(folder / RESULT, "r", locking=False) as file:
            migrations.refuse_later(file, RESULT_FORMAT)
            records = _records_of_run(folder, file)
            arrays = {name: file[name][()] for name in _ARRAYS if name in file}
            events = columns_of(migrations.run_events(file, records))
            posterior = _posterior(file["posterior"], summary) if "posterior" in file else None
    except (OSError, KeyError):
        raise InputError(
            f"{folder / RESULT}: missing or damaged: make it again with `shiftnmfk analyze`"
        ) from None
    events["utc"] = utc_column(events["time"], records.dated)
    location = None
    if summary["axes"] and summary["sources"]:
        echoes = tuple(Echo(echo["echo_of"], _place(echo)) for echo in summary["echoes"])
        places = tuple(map(_place, summary["sources"]))
        location = Location(places, posterior, summary["amplitude_exponent"], echoes=echoes)
    return Result(
        **arrays,
        **{name: summary[name] for name in ("n_sources", "reason", "error", "model", "settings")},
        sweep=tuple(SweepRow(**row) for row in summary["sweep"]),
        location=location,
        warnings=tuple(summary["warnings"]),
        chance=np.array([source["chance"] for source in summary["sources"]], float),
        events=table_of(**events).view(np.recarray),
        records=records,
    )


def last_index(folder: Path) -> np.ndarray | None:
    """The index of the recordings that a run's last answer has, if it has any and can be read."""
    with suppress(OSError, KeyError), h5py.File(folder / RESULT, "r", locking=False) as file:
        return read_records(file).recordings
    return None


def _records_of_run(folder: Path, file: h5py.File) -> Records:
    """`analyze` may have given the answer other sensors than solutions.h5 has."""
    if "input" not in file.attrs:
        return stored_header(folder).records
    records = read_records(file)
    if "V" in file or not (folder / SOLUTIONS).exists():
        return records
    fitted = stored_header(folder).records
    return replace(records, values=fitted.values, uncertainty=fitted.uncertainty, skew=fitted.skew)


def _posterior(group: h5py.Group, summary: dict[str, Any]) -> Posterior:
    arrays = {name: group[name][()] for name in _OF_POSTERIOR}
    return Posterior(tuple(group.attrs["names"]), converged=summary["posterior"]["converged"], **arrays)


def _place(source: dict[str, Any]) -> Place:
    own = {field.name: source[field.name] for field in fields(Place)}
    sensors, direction = own.pop("disagreeing_sensors"), own.pop("direction")
    own |= {name: np.array(value, float) for name, value in own.items() if isinstance(value, list)}
    return Place(**own, disagreeing_sensors=tuple(sensors), direction=direction and Direction(**direction))


def write_catalog_tables(folder: Path, catalog: Catalog) -> None:
    """Write events.h5 whole or not at all."""
    with replacing(folder / TABLES) as temporary, h5py.File(temporary, "w", locking=False) as file:
        file.attrs.update(
            format=TABLES_FORMAT, facts=json.dumps({name: getattr(catalog, name) for name in _FACTS})
        )
        write_records(file, catalog.head, with_samples=False)
        write_index(file, catalog.head)
        for name in _TABLES:
            file[name] = _recoded(getattr(catalog, name), "U", np.char.encode)
        file["availability"] = catalog.availability
        for rank, excerpt in enumerate(catalog.excerpts):
            file[f"excerpts/{rank}"] = excerpt.surprise
            file[f"excerpts/{rank}"].attrs.update(event=excerpt.event, start=excerpt.start)
        for rank, family in enumerate(catalog.families):
            file[f"families/{rank}"] = family.waveforms
            file[f"families/{rank}"].attrs.update({name: getattr(family, name) for name in _OF_FAMILY})
    write_note(folder / TABLES, catalog.head)


def read_catalog(folder: Path) -> Catalog:
    """The inverse of `write_catalog_tables`."""
    try:
        with h5py.File(folder / TABLES, "r", locking=False) as file:
            migrations.refuse_later(file, TABLES_FORMAT)
            head, facts = read_records(file), json.loads(file.attrs["facts"])
            tables = {name: _recoded(file[name][()], "S", np.char.decode) for name in _TABLES}
            tables = migrations.catalog_tables(tables, head)
            excerpts = [
                Excerpt(int(each.attrs["event"]), float(each.attrs["start"]), each[()])
                for each in file.get("excerpts", {}).values()
            ]
            families = [
                Aligned(
                    **{name: kind(each.attrs[name]) for name, kind in _OF_FAMILY.items()}, waveforms=each[()]
                )
                for each in file.get("families", {}).values()
            ]
            facts |= {name: table.view(np.recarray) for name, table in tables.items()}
            facts |= {
                "warnings": tuple(facts["warnings"]),
                "excerpts": tuple(excerpts),
                "families": tuple(families),
            }
            return Catalog(**facts, head=head, availability=file["availability"][()])
    except (OSError, KeyError):
        raise InputError(
            f"{folder / TABLES}: missing or damaged: run the same `shiftnmfk catalog` command to its end"
        ) from None


def _recoded(table: np.ndarray, kind: str, recode: Callable[..., np.ndarray]) -> np.ndarray:
    """With the columns of text of this `kind` as the other kind. HDF5 keeps text as UTF-8 bytes."""

    def recoded(text: np.ndarray) -> np.ndarray:
        try:  # A cast handles only ASCII, and is many times quicker.
            return text.astype("S" if kind == "U" else "U")
        except UnicodeError:
            return recode(text, "utf-8")

    columns = columns_of(table)
    return table_of(
        **{name: recoded(own) if own.dtype.kind == kind else own for name, own in columns.items()}
    )
