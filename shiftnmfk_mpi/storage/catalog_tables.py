"""events.h5: a finished catalogue, with all that its figures need."""

import json
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from ..data.catalog import Aligned, Catalog, Excerpt
from ..support.atomic import replacing
from ..support.columns import columns_of, table_of
from ..support.errors import InputError
from .catalog import CATALOG
from .header import as_described, check_format, described
from .whereabouts import with_index, write_index, write_whereabouts

TABLES = "events.h5"
FORMAT = 2
_TABLES = ("events", "sources", "arrivals")
_FACTS = ("speed", "speed_std", "warnings", "duration", "false_alarms", "settings")
_OF_FAMILY = {"source": int, "channel": str, "rate": float, "start": float}


def write_tables(path: Path, catalog: Catalog) -> None:
    """Write the file whole or not at all."""
    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        facts = json.dumps({name: getattr(catalog, name) for name in _FACTS})
        file.attrs.update(format=FORMAT, input=described(catalog.head), facts=facts)
        for name in _TABLES:
            file[name] = _recoded(getattr(catalog, name), "U", np.char.encode).view(np.ndarray)
        file["availability"] = catalog.availability
        write_index(file, catalog.head)
        for rank, excerpt in enumerate(catalog.excerpts):
            file[f"excerpts/{rank}"] = excerpt.surprise
            file[f"excerpts/{rank}"].attrs.update(event=excerpt.event, start=excerpt.start)
        for rank, family in enumerate(catalog.families):
            file[f"families/{rank}"] = family.waveforms
            file[f"families/{rank}"].attrs.update({name: getattr(family, name) for name in _OF_FAMILY})
    write_whereabouts(path, catalog.head)


def holds_catalog(folder: Path) -> bool:
    """Whether its job is a catalogue, finished or not."""
    return (folder / CATALOG).exists() or (folder / TABLES).exists()


def read_tables(path: Path) -> Catalog:
    """The inverse of `write_tables`."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            check_format(file, FORMAT)
            facts = json.loads(file.attrs["facts"])
            excerpts = tuple(
                Excerpt(int(each.attrs["event"]), float(each.attrs["start"]), each[()])
                for each in file.get("excerpts", {}).values()
            )
            facts["families"] = tuple(
                Aligned(
                    **{name: kind(each.attrs[name]) for name, kind in _OF_FAMILY.items()}, waveforms=each[()]
                )
                for each in file.get("families", {}).values()
            )
            facts |= {name: _recoded(file[name][()], "S", np.char.decode) for name in _TABLES}
            head = with_index(as_described(file.attrs["input"]), file)
            return Catalog(
                **facts | {"warnings": tuple(facts["warnings"])}, head=head,
                availability=file["availability"][()], excerpts=excerpts,
            )  # fmt: skip
    except (OSError, KeyError):
        raise InputError(
            f"{path}: missing or damaged: run the same `shiftnmfk catalog` command to its end"
        ) from None


def _recoded(table: np.ndarray, kind: str, recode: Callable[..., np.ndarray]) -> np.recarray:
    """HDF5 keeps text as UTF-8 bytes."""

    def recoded(text: np.ndarray) -> np.ndarray:
        try:  # A cast handles only ASCII, and is many times quicker.
            return text.astype("S" if kind == "U" else "U")
        except UnicodeError:
            return recode(text, "utf-8")

    columns = {
        name: recoded(own) if own.dtype.kind == kind else own for name, own in columns_of(table).items()
    }
    return table_of(**columns).view(np.recarray)
