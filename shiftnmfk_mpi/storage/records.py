"""The one way in which `Records` are stored.

A stored file may be passed on, so it names recordings only from the archive's folder. A hidden note beside it says
where that folder and the responses are on this machine.
"""

import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..data.clocks import STEP, Clocks
from ..data.index import archive_folder, relative_paths
from ..data.records import Kind, Records, Sensors
from ..data.site import Site
from ..support.atomic import replacing
from ..support.columns import storable, with_columns
from . import migrations

NOTE_FORMAT = 1
# The fields that have a value for each sample, and their datasets.
_SAMPLES = {"values": "V", "uncertainty": "uncertainty", "skew": "skew"}

Facts = dict[str, Any]


def facts_of(records: Records) -> Facts:
    """Every field but the samples and the index of the recordings, in JSON's types."""
    large = (*_SAMPLES, "components", "recordings")
    facts = {name: value for name, value in vars(records).items() if name not in large}
    if records.sensors and records.sensors.responses:
        facts["sensors"] = replace(records.sensors, responses=Path(records.sensors.responses).name)
    if site := records.site:
        facts["site"] = {"waves": site.waves, "values": site.values, "std": site.std}
    return json.loads(json.dumps(facts, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)


def head_of(facts: Facts) -> Records:
    """The inverse of `facts_of`."""
    own = {name: _as_tuple(value) for name, value in migrations.facts(facts).items()}
    own["kind"] = Kind(own["kind"])
    if sensors := own.get("sensors"):
        arrays = {
            name: np.array(sensors[name], float) for name in ("positions", "corrections") if sensors.get(name)
        }
        own["sensors"] = Sensors(**{name: _as_tuple(value) for name, value in sensors.items()} | arrays)
    if clocks := own.get("clocks"):
        parts: Facts = {name: np.array(value) for name, value in clocks.items()}
        parts |= {"steps": np.array(list(map(tuple, clocks["steps"])), STEP), "is_told": clocks["is_told"]}
        own["clocks"] = Clocks(**parts)
    if site := own.get("site"):
        own["site"] = Site(site["waves"], np.array(site["values"]), np.array(site["std"]))
    return Records(np.zeros((len(own["names"]), 0)), **own)


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def write_records(file: h5py.File, records: Records, with_samples: bool = True) -> None:
    """Into a new file. The index of the recordings is written apart, by `write_index`."""
    file.attrs["input"] = json.dumps(facts_of(records))
    if with_samples:
        for field, dataset in _SAMPLES.items():
            if (samples := getattr(records, field)) is not None:
                file[dataset] = samples


def read_records(file: h5py.File) -> Records:
    """With the samples and the index, as far as the file has them."""
    samples = {field: file[dataset][()] for field, dataset in _SAMPLES.items() if dataset in file}
    return with_index(replace(head_of(json.loads(file.attrs["input"])), **samples), file)


def write_index(file: h5py.File, head: Records) -> None:
    if (index := head.recordings) is not None:
        file["recordings"] = with_columns(storable(index), path=relative_paths(index))


def write_note(path: Path, head: Records) -> None:
    """Beside the file at `path`, which holds the index of this `head`."""
    if head.recordings is not None and head.recordings["size"].all():
        responses = head.sensors and head.sensors.responses
        note = {
            "format": NOTE_FORMAT,
            "recordings": str(archive_folder(head.recordings)),
            "responses": responses,
        }
        with replacing(_note(path)) as temporary:
            temporary.write_text(json.dumps(note) + "\n", encoding="utf-8")


def with_index(head: Records, file: h5py.File) -> Records:
    """The `head` of an open `file`, with any index. Without the note, the job must be told its --recordings."""
    if "recordings" not in file:
        return head
    index, sensors = file["recordings"][()], head.sensors
    with suppress(OSError, ValueError, KeyError):
        note = json.loads(_note(Path(file.filename).resolve()).read_bytes())
        if index["size"].all():
            folder = os.fsencode(note["recordings"])
            paths = [os.path.join(folder, path) for path in index["path"].tolist()]
            index = with_columns(index, path=np.array(paths))
        if sensors and sensors.responses:
            sensors = replace(sensors, responses=note["responses"])
    return replace(head, recordings=index, sensors=sensors)


def _note(path: Path) -> Path:
    return path.with_name(f".{path.name}.where")
