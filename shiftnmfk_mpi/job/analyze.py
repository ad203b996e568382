"""`analyze`: a new answer from the stored restarts. It needs no MPI and never changes solutions.h5."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import output, solver
from ..data.doubts import doubt, in_words
from ..output.provenance import Provenance, read_provenance
from ..reading import read_sensor_list, with_sensors
from ..reading.files import siting_of
from ..settings import Settings
from ..sources.runs import RunContext
from ..storage.answers import last_index
from ..storage.lock import locked
from ..storage.solutions import FileStore, stored_header
from ..storage.windows import CATALOG
from ..support.errors import InputError
from ..support.folders import REPORT
from ..waveforms.reach import as_used
from .driver import drive
from .folder import publish
from .run import factorised


def analyze_job(folder: Path, sensors: Path | None, changes: dict[str, Any], provenance: Provenance) -> str:
    """Analyse with the stored settings but for `changes`, and return the closing table."""
    if (folder / CATALOG).exists():
        raise InputError(
            f"{folder} holds a catalogue, which has no restarts to analyze: run `catalog` into a new folder"
        )
    stored_header(folder)  # A folder that holds no job is refused before a lock appears in it.
    with locked(folder):
        header = stored_header(folder)
        replaced = ("speed", "s_speed") if "layers" in changes else ("layers",) if "speed" in changes else ()
        settings = Settings.from_values(header.settings.values() | dict.fromkeys(replaced) | changes)
        # The last answer knows where the recordings are.
        records = replace(header.records, recordings=last_index(folder))
        if sensors is not None:
            listed = read_sensor_list(sensors, settings.reading.decimal, settings.reading.sensor_unit)
            if not siting_of(records, listed, records.values.shape[1]).keeps_samples:
                raise InputError(
                    f"{sensors}: has a sensor move during the records; give it to `run`, with a new folder"
                )
            records = with_sensors(records, listed)
        records, settings = as_used(records, records.values.shape[1], settings)
        # The restarts only make sense in the problem that they solved; new positions serve for location.
        solved = solver.make_problem(
            header.records, header.model.applied(header.settings.search), header.settings.medium
        )
        placed = replace(
            solved.records, names=records.names, sensors=records.sensors, recordings=records.recordings
        )
        context = RunContext(records, replace(solved, records=placed), settings)
        store = FileStore(folder, header, is_read_only=True)
        _check_counts(folder, store, settings.sweep.sources or ())
        torn = store.find_torn()
        result = drive(lambda job: factorised(job, store, context, header.model))
        if torn:
            result = replace(result, warnings=(*in_words([doubt("torn", count=torn)]), *result.warnings))
        had_report = (folder / REPORT).exists()
        publish(
            folder,
            lambda stage: output.write_results(stage, result),
            provenance.after(read_provenance(folder)),
        )
    text = output.describe(result, folder)
    if had_report and not (folder / REPORT).exists():
        text += "\nThe report showed the earlier answer and was removed: `shiftnmfk plot` draws it again."
    return text


def _check_counts(folder: Path, store: FileStore, counts: Sequence[int]) -> None:
    if counts and not set(counts) & set(store.capacity()):
        raise InputError(
            f"{folder} has restarts for D = {', '.join(map(str, store.capacity()))} only: choose among those, or "
            "repeat the `run` command with this --sources"
        )
