"""Where a stored file's recordings and responses are on this machine.

The file itself may be passed on, so it names them only from the archive's folder. A hidden note beside it has the rest.
"""

import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.index import archive_folder, relative_paths
from ..data.records import Records
from ..support.atomic import replacing
from ..support.columns import storable, with_columns

FORMAT = 1


def write_index(file: Any, head: Records) -> None:
    """Into an open HDF5 `file`, if the records have one."""
    if (index := head.recordings) is not None:
        file["recordings"] = with_columns(storable(index), path=relative_paths(index))


def write_whereabouts(path: Path, head: Records) -> None:
    """Beside the file at `path`, which holds this `head`."""
    if head.recordings is not None and head.recordings["size"].all():
        responses = head.sensors and head.sensors.responses
        note = {"format": FORMAT, "recordings": str(archive_folder(head.recordings)), "responses": responses}
        with replacing(_note(path)) as temporary:
            temporary.write_text(json.dumps(note) + "\n", encoding="utf-8")


def with_index(head: Records, file: Any) -> Records:
    """The `head` of an open HDF5 `file`, with any index. Without the note, the job must be told its --recordings."""
    if "recordings" not in file:
        return head
    index, sensors = file["recordings"][()], head.sensors
    with suppress(OSError, ValueError, KeyError):
        note = json.loads(_note(Path(file.filename).resolve()).read_bytes())
        if index["size"].all():
            folder = os.fsencode(note["recordings"])
            index = with_columns(
                index, path=np.array([os.path.join(folder, own) for own in index["path"].tolist()])
            )
        if sensors and sensors.responses:
            sensors = replace(sensors, responses=note["responses"])
    return replace(head, recordings=index, sensors=sensors)


def _note(path: Path) -> Path:
    return path.with_name(f".{path.name}.where")
