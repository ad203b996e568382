"""Records from the user's files."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..data.archive import Archive
from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.folders import without_folders
from .cells import counts_up
from .checks import checked_records
from .containers import container_kind
from .picking import picked_window
from .sensor_list import SensorList
from .sensors import read_sensor_list
from .series import read_series
from .siting import Siting, sited_by_name
from .table_shapes import read_observation_table
from .variables import read_observation_arrays


def read_records(
    observations: Path | Sequence[Path], sensors: Path | SensorList | None, settings: ReadSettings
) -> Records:
    """Read and check the observations and, if given, the sensor file.

    Parameters
    ----------
    observations
        A text table, a workbook, a .npy, .npz, .mat or HDF5 file, or a file from `prepare`. Or a folder or several
        files, with one spectrum in each.
    sensors
        Coordinates. They replace those that a prepared file carries.

    Raises
    ------
    InputError
        For a file that is bad or ambiguous, or that does not fit the other.
    """
    paths = [observations] if isinstance(observations, Path) else list(observations)
    kinds = [None if path.is_dir() else container_kind(path) for path in paths]
    listed = (
        read_sensor_list(sensors, settings.decimal, settings.sensor_unit)
        if isinstance(sensors, Path)
        else sensors
    )
    sensor_count = None if listed is None else len(listed.coordinates)
    observed: Records
    if len(paths) > 1 or paths[0].is_dir():
        observed = read_series(paths, settings)
    elif kinds[0] is None:
        observed = read_observation_table(paths[0], settings, sensor_count)
    else:
        observed = read_observation_arrays(paths[0], kinds[0], settings, sensor_count)
    observed = replace(
        observed, axis=settings.axis or observed.axis, files=observed.files or (paths[0].name,)
    )
    if not observed.prepared:  # A prepared file was cut as it was read.
        observed = picked_window(str(paths[0]), observed, settings)
    records = checked_records(str(paths[0]), observed, listed, settings.reverse_time)
    folders = {path.parent for path in paths}
    return replace(
        records,
        warnings=without_folders(records.warnings, *folders),
        left_out=without_folders(records.left_out, *folders),
    )


def with_sensors(records: Records, listed: SensorList) -> Records:
    """Records that were read earlier, with the positions from another sensor file."""
    siting = siting_of(records, listed, records.values.shape[1])
    if records.waves == 1:
        return siting.applied(records)
    warnings = tuple(dict.fromkeys(records.warnings + siting.warnings))
    return replace(records, warnings=warnings).with_stations(siting.names, siting.sensors)


def archive_with_sensors(archive: Archive, listed: SensorList) -> Archive:
    """As `with_sensors`."""
    siting = siting_of(archive.head, listed, archive.length)
    return replace(
        archive, head=siting.applied(archive.head), samples=partial(_sited_samples, archive, siting)
    )


def _sited_samples(
    archive: Archive, siting: Siting, first: int, end: int
) -> tuple[np.ndarray, np.ndarray | None]:
    start, rate = archive.head.start + first / archive.head.samples_per_unit, archive.head.rate
    values, components = (siting.samples(own, start, rate) for own in archive.samples(first, end))
    return values, components


def siting_of(records: Records, listed: SensorList, samples: int) -> Siting:
    """For `records` of a known length."""
    stations = replace(records, names=records.stations, waves=1)
    return sited_by_name(
        "the run", stations, None if counts_up(stations.names) else stations.names, listed, samples
    )
