"""Whether stored restarts are the ones that this job would compute."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import workflow
from ..data.doubts import Doubt, doubt
from ..data.records import Kind, Records, Sensors
from ..features.conditioning import onsets_by_wave
from ..features.log_odds import log_odds
from ..settings import Groups, Settings
from ..settings.declare import flag
from ..storage.header import Header, Software
from ..storage.solutions import SOLUTIONS, stored_header
from ..support.errors import InputError
from ..support.wording import counted

log = logging.getLogger(__name__)


def conditioned_as_stored(records: Records, settings: Settings, folder: Path) -> Records:
    """Condition the records, as the restarts that `folder` may hold need them."""
    if not (folder / SOLUTIONS).exists():
        return workflow.conditioned(records, settings)
    header = stored_header(folder)
    records, stored = _corrected_as_stored(records, header), header.records
    conditioned = workflow.conditioned(records, settings)
    if stored.kind == Kind.AS_GIVEN:  # Format 1 fitted prepared records as they were, and spikes too.
        as_given = replace(records, kind=Kind.AS_GIVEN, seismic=False, components=None)
        if np.array_equal(stored.values, records.values, equal_nan=True) and not np.array_equal(
            stored.values, conditioned.values, equal_nan=True
        ):
            return as_given
        return as_given if records.prepared else conditioned
    same = _are_close(stored.values, conditioned.values) or (
        # The second release made the rows for S without a look at those for P.
        settings.medium.waves > 1
        and _are_close(stored.values, log_odds(onsets_by_wave(records, settings.medium)))
    )
    return replace(conditioned, values=stored.values) if same else conditioned


def _are_close(stored: np.ndarray, now: np.ndarray) -> bool:
    """Another processor may round a logarithm differently."""
    return stored.shape == now.shape and np.allclose(
        stored, now, 1e-9, 1e-12 * np.nanmax(stored), equal_nan=True
    )


def _corrected_as_stored(records: Records, stored: Header) -> Records:
    """The first release, whose versions have no "numerics", knew no time corrections. Its runs go on without them."""
    if "numerics" in stored.software[0] or not records.sensors or records.sensors.corrections is None:
        return records
    warnings = [each for each in records.warnings if "time correction" not in each]
    warnings.append(
        "the sensor file's corrections were not applied, as this run began without; use a new folder for them"
    )
    return replace(records, sensors=replace(records.sensors, corrections=None), warnings=tuple(warnings))


def check_resumable(folder: Path, stored: Header, wanted: Header) -> None:
    """Refuse a folder that another job made, and name the difference."""
    differences = list(_setting_differences(stored, wanted)) or list(_input_differences(stored, wanted))[:1]
    refuse_other_job(folder, differences)


def refuse_other_job(folder: Path, differences: list[str]) -> None:
    if differences:
        raise InputError(
            f"{folder} was made with {' and '.join(differences)}: repeat that job, or choose another folder"
        )


def mixed(software: list[Software], noun: str) -> list[Doubt]:
    """A doubt if the stored restarts or windows, as `noun` says, were computed by unlike software."""
    names = dict.fromkeys(name for each in software for name in each)
    values = {
        name: list(dict.fromkeys(each.get(name, "an earlier one") for each in software)) for name in names
    }
    changes = [f"{name}: {', then '.join(own)}" for name, own in values.items() if len(own) > 1]
    return [doubt("mixed", noun=noun, changes="; ".join(changes))] * bool(changes)


def report_torn(count: int, noun: str, file: str) -> None:
    """Tell of restarts or windows, as `noun` says, that fail their checksums."""
    if count:
        log.warning(
            "%s in %s did not reach the disk whole, and will be computed again", counted(count, noun), file
        )


def setting_changes(names: Iterable[str], before: Groups, now: Groups) -> Iterator[str]:
    """Those of the settings with these `names` that differ."""
    for name in names:
        if before.values()[name] != now.values()[name]:
            yield f"{flag(name)} {_shown(before.values()[name])} (now {_shown(now.values()[name])})"


def _setting_differences(stored: Header, wanted: Header) -> Iterator[str]:
    binding = ["reverse_time", "clock_error", *vars(wanted.settings.search)]
    if stored.guided and wanted.guided:
        binding += vars(wanted.settings.medium)
    return setting_changes(binding, stored.settings, wanted.settings)


def _input_differences(stored: Header, wanted: Header) -> Iterator[str]:
    before, now = stored.records, wanted.records
    if before.values.shape != now.values.shape:
        yield "other observations, {} sensors x {} samples (now {} x {})".format(
            *before.values.shape, *now.values.shape
        )
    elif (changed := (before.values != now.values) & ~(np.isnan(before.values) & np.isnan(now.values))).any():
        sensor, sample = np.unravel_index(changed.argmax(), changed.shape)
        yield f"other observations (they differ first at sample {sample + 1} of sensor {now.names[sensor]})"
    if before.uncertainty is not None and not np.array_equal(
        before.uncertainty, np.asarray(now.uncertainty, float), equal_nan=True
    ):
        yield "other uncertainties"
    if now.skew is not None and not np.array_equal(np.asarray(before.skew, float), now.skew, equal_nan=True):
        yield "other times of the samples"
    if stored.settings.search.stretch and (before.start, before.axis) != (now.start, now.axis):
        yield "another axis"
    if before.rate != now.rate:
        yield f"--rate {_shown(before.rate)} (now {_shown(now.rate)})"
    if stored.guided and not wanted.guided:
        yield "--sensors guiding the search (now there are none that can)"
    if wanted.guided and not stored.guided:
        yield "no --sensors in the search (`analyze --sensors` locates from its restarts)"
    if wanted.guided and not np.array_equal(placement(before.sensors), placement(now.sensors)):
        yield "other sensor positions (`analyze --sensors` locates from its restarts)"
    if before.prepared != now.prepared or stored.margin != wanted.margin:
        yield f"another boundary, a margin of {stored.margin} samples (now {wanted.margin})"


def placement(sensors: Sensors | None) -> np.ndarray:
    """All of the sensors that travel times depend on."""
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
