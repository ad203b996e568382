"""Whether stored restarts are the ones that this job would compute."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.records import Kind, Records
from ..recordings.conditioning import condition
from ..settings.declare import flag
from ..settings.run import MediumSettings
from ..storage.header import Header
from ..storage.solutions import SOLUTIONS, stored_header
from ..support.errors import InputError


def conditioned_as_stored(records: Records, medium: MediumSettings, folder: Path) -> Records:
    """Condition the records, as the restarts that `folder` may hold need them."""
    conditioned = condition(records, medium)
    if conditioned.kind == Kind.AS_GIVEN or not (folder / SOLUTIONS).exists():
        return conditioned
    stored = stored_header(folder).records
    if stored.kind == Kind.AS_GIVEN:  # Format 1 fitted prepared records as they were.
        return replace(records, kind=Kind.AS_GIVEN, seismic=False, components=None)
    # Another processor may round a logarithm differently.
    same = stored.values.shape == conditioned.values.shape and np.allclose(
        stored.values, conditioned.values, 1e-9, 1e-12 * np.nanmax(stored.values), equal_nan=True
    )
    return replace(conditioned, values=stored.values) if same else conditioned


def check_resumable(folder: Path, stored: Header, wanted: Header) -> None:
    """Refuse a folder that another job made, and name the difference."""
    differences = list(_setting_differences(stored, wanted)) or list(_input_differences(stored, wanted))[:1]
    if differences:
        raise InputError(
            f"{folder} was made with {' and '.join(differences)}: repeat that job, or choose another folder"
        )


def version_changes(stored: Header, wanted: Header) -> list[str]:
    """The software that has changed since restarts were last stored."""
    return [
        f"{name} {stored.versions[name]} to {version}"
        for name, version in wanted.versions.items()
        if stored.versions.get(name, version) != version
    ]


def _setting_differences(stored: Header, wanted: Header) -> Iterator[str]:
    binding = ["reverse_time", *vars(wanted.settings.search)]
    if stored.guided and wanted.guided:
        binding += vars(wanted.settings.medium)
    before, now = stored.settings.values(), wanted.settings.values()
    for name in binding:
        if before[name] != now[name]:
            yield f"{flag(name)} {_shown(before[name])} (now {_shown(now[name])})"


def _input_differences(stored: Header, wanted: Header) -> Iterator[str]:
    before, now = stored.records, wanted.records
    if before.values.shape != now.values.shape:
        yield "other observations, {} sensors x {} samples (now {} x {})".format(
            *before.values.shape, *now.values.shape
        )
    elif (changed := (before.values != now.values) & ~(np.isnan(before.values) & np.isnan(now.values))).any():
        sensor, sample = np.unravel_index(changed.argmax(), changed.shape)
        yield f"other observations (they differ first at sample {sample + 1} of sensor {now.names[sensor]})"
    if before.rate != now.rate:
        yield f"--rate {_shown(before.rate)} (now {_shown(now.rate)})"
    if stored.guided and not wanted.guided:
        yield "--sensors guiding the search (now there are none that can)"
    if wanted.guided and not stored.guided:
        yield "no --sensors in the search (`analyze --sensors` locates from its restarts)"
    if wanted.guided and not np.array_equal(_positions(stored), _positions(wanted)):
        yield "other sensor positions (`analyze --sensors` locates from its restarts)"
    if before.prepared != now.prepared or stored.margin != wanted.margin:
        yield f"another boundary, a margin of {stored.margin} samples (now {wanted.margin})"


def _positions(header: Header) -> np.ndarray:
    sensors = header.records.sensors
    if sensors is None:
        return np.empty(0)
    return (
        sensors.positions
        if sensors.corrections is None
        else np.hstack([sensors.positions, sensors.corrections])
    )


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple) and isinstance(value[0], tuple):
        return f"of {len(value)} rows"
    return "unset" if value is None else str(value)
