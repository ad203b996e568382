"""What the files of earlier releases lack. It is supplied here as they are opened, so nothing else knows their formats.

| Release | solutions.h5, result.h5 | catalog.h5 | events.h5 | Prepared files | summary.json |
| 8284c54 | 1                       |            |           | 1              | 1            |
| 96f6bf5 | 3                       | 1          | 1         | 2              | 2            |
| 452bff3 | 4                       | 4          | 1         | 3              | 2            |
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import h5py
import numpy as np

from ..data.location import Place
from ..data.records import Kind, Records
from ..data.site import Site
from ..data.tables import axes_of, no_events
from ..data.window import PARTS, Extent, Window
from ..settings import Settings
from ..settings.model import NO_CHOICE
from ..support.columns import blank_rows, columns_of, table_of, with_columns
from ..support.errors import InputError
from .rows import Made, software_of, torn_rows


def refuse_later(file: h5py.File, newest: int) -> None:
    if file.attrs["format"] > newest:
        raise InputError(
            f"{file.filename} has format {file.attrs['format']} and this release reads up to format {newest}: "
            "upgrade shiftnmfk-mpi"
        )


def facts(stored: dict[str, Any]) -> dict[str, Any]:
    """Of records. Any other field that they lack takes its default. The first release fitted all records as given."""
    own: dict[str, Any] = {
        "kind": Kind.AS_GIVEN,
        "is_band_chosen": "--band" in stored.get("choice", ""),
    } | stored
    if delays := own.pop("delays", None):  # All that 452bff3 learnt of a site.
        site = Site.as_told(len(own["names"]), len(delays["late"]) // len(own["names"]))
        site.fitted.late.ravel()[:] = delays["late"]
        site.errors.late.ravel()[:] = np.sqrt(np.diag(delays["covariance"]))
        own["site"] = vars(site)
    return own


def run_attributes(file: h5py.File) -> dict[str, Any]:
    """Of solutions.h5. There were no folds before format 6, no model before 4, and one software in 1."""
    earlier = {
        "samples": 0,
        "starts": json.dumps(""),
        "fold_size": json.dumps([]),
        "model": json.dumps(NO_CHOICE._asdict()),
        "makers": f"[{file.attrs['versions']}]",
    }
    return earlier | dict(file.attrs)


def prepared_attributes(file: h5py.File) -> dict[str, Any]:
    """In format 1, only seismic files had a clock."""
    return {"seismic": bool(file.attrs["start"]), "digest": ""} | dict(file.attrs)


def recorded_spans(file: h5py.File) -> list[range]:
    """Of a prepared file. Before format 3, gaps were stored as any other samples."""
    if "recorded" not in file:
        return [range(file["values"].shape[1])]
    return [range(*span) for span in file["recorded"][()].tolist()]


def run_summary(stored: dict[str, Any]) -> dict[str, Any]:
    """summary.json of a run, with null or the default for each key that was added since."""
    sources = [asdict(Place()) | {"chance": None} | source for source in stored["sources"]]
    settings = Settings.from_values({}).values() | stored["settings"]
    completed = {"sources": sources, "settings": settings}
    completed["sweep"] = [{"held_out_error": None} | row for row in stored["sweep"]]
    return {"model": None, "medium": None, "echoes": [], "versions": {}} | stored | completed


def run_events(file: h5py.File, records: Records) -> np.ndarray:
    """Of result.h5, with all of today's columns. Format 1 has no events, and format 3 nothing of their waveforms."""
    if "events" not in file:
        return no_events()
    stored = file["events"][()]
    blank = blank_rows(len(stored), no_events(axes_of(stored, records)).dtype)
    return table_of(**columns_of(blank) | columns_of(stored))


def catalog_tables(tables: dict[str, np.ndarray], head: Records) -> dict[str, np.ndarray]:
    """Of events.h5, with empty columns for the bearings, covariances, echoes and waveforms that 96f6bf5 lacks."""
    if "refined" in columns_of(tables["arrivals"]):
        return tables
    today = no_events(axes_of(tables["events"], head)).dtype
    names = list(today.names or ())
    added = {
        "events": today[names[names.index("bearing") :]],
        "sources": today[names[names.index("bearing") : names.index("echo_of") + 1]],
        "arrivals": np.dtype([("refined", bool)]),
    }
    return {
        name: with_columns(own, **columns_of(blank_rows(len(own), added[name])))
        for name, own in tables.items()
    }


def catalog_attributes(file: h5py.File) -> dict[str, Any]:
    """Of catalog.h5. Format 1 has a pulse width in its plan, and its capacity only as the shape of its events.

    Before format 5 the plan had the speed's error, which the joint fit now gives.
    """
    stored, plan = dict(file.attrs), json.loads(file.attrs["plan"])
    stored["plan"] = json.dumps({name: plan[name] for name in plan.keys() - {"width", "speed_std"}})
    if stored["format"] < 4:
        stored["capacity"] = file["windows/events"].shape[1]
    return stored


def has_even_windows(file: h5py.File) -> bool:
    """Format 1 cut the records into windows of equal length. 452bff3 kept those where it resumed such a file."""
    return bool(file.attrs["format"] == 1 or file.attrs.get("even"))


def windows_cut_anew(
    file: h5py.File, extents: Sequence[Extent], event_type: np.dtype, capacity: int
) -> dict[int, Made]:
    """By their numbers, those of today's windows that lie within the finished even ones of a `file`."""
    group, length = file["windows"], int(file.attrs["length"])
    is_done, present, lost = (group[name][()] for name in ("done", "present", "lost"))
    is_done[torn_rows(file, "windows")] = False
    width = json.loads(file.attrs["plan"]).get("width") or group["width"][()].max()
    events = _even_windows_events(file, np.flatnonzero(is_done), event_type)
    starts = [extent.own[0].start for extent in extents][1:]
    owners = np.searchsorted(starts, events["origin"], "right")
    edges = np.arange(len(is_done) + 1) * length // len(is_done)
    all_lost = np.bincount(np.searchsorted(starts, edges[:-1], "right"), lost * is_done, len(extents))
    found = {}
    for number, extent in enumerate(extents):
        samples = np.clip(np.concatenate(extent.own), 0, length - 1)
        old = np.searchsorted(edges, samples, "right") - 1
        if not is_done[old].all():
            continue
        own = events[owners == number]
        own["origin"] -= extent.zero
        shares = present[old, :, (samples - edges[old]) * PARTS // np.diff(edges)[old]]
        window = Window(
            events=own[np.argsort(own["rate"], kind="stable")[:capacity]],
            lost=int(all_lost[number]) + max(len(own) - capacity, 0),
            present=np.array([part.mean(axis=0) for part in np.array_split(shares, PARTS)]).T,
            unmeasured=0,
            artefacts=0,
            width=width,
            key=0,
        )
        found[number] = Made(window, min(software_of(file, "windows", np.unique(old))))
    return found


def _even_windows_events(file: h5py.File, windows: np.ndarray, event_type: np.dtype) -> np.ndarray:
    """Their origins count from the start of the records."""
    counts = file["windows/count"][()]
    if "events" in file:
        stored, firsts = file["events/rows"][()], file["events/first"][()]
    else:
        stored = file["windows/events"][()]
        stored, firsts = stored.ravel(), stored.shape[1] * np.arange(len(stored))
    stored = stored[[row for n in windows for row in range(firsts[n], firsts[n] + counts[n])]]
    events = blank_rows(len(stored), event_type)
    events["silent"] = 0.0
    for name in set(event_type.names or ()) & set(stored.dtype.names):
        events[name] = stored[name]
    return events
