"""Records from the user's files."""

from dataclasses import replace
from pathlib import Path

from ..data.records import Records
from ..settings.reading import ReadSettings
from .cells import counts_up
from .checks import checked_records
from .containers import container_kind
from .matching import match_sensors
from .sensors import read_sensor_list
from .table_shapes import read_observation_table
from .variables import read_observation_arrays


def read_records(observations: Path, sensors: Path | None, settings: ReadSettings) -> Records:
    """Read and check the observations and, if given, the sensor file.

    Parameters
    ----------
    observations
        A text table, a .npy, .npz, .mat or HDF5 file, or a file from `prepare`.
    sensors
        Coordinates. They replace those that a prepared file carries.

    Raises
    ------
    InputError
        For a file that is bad or ambiguous, or that does not fit the other.
    """
    kind = container_kind(observations)
    listed = None if sensors is None else read_sensor_list(sensors, settings.decimal)
    sensor_count = None if listed is None else len(listed.coordinates)
    if kind is None:
        observed = read_observation_table(observations, settings, sensor_count)
    else:
        observed = read_observation_arrays(observations, kind, settings, sensor_count)
    return checked_records(str(observations), observed, listed, settings.reverse_time)


def with_sensors(records: Records, sensors: Path, decimal: str = "auto") -> Records:
    """Records that were read earlier, with the positions from another sensor file."""
    names = records.stations
    match = match_sensors(
        "the run", len(names), None if counts_up(names) else names, read_sensor_list(sensors, decimal)
    )
    warnings = tuple(dict.fromkeys(records.warnings + match.warnings))
    return replace(records, warnings=warnings).with_stations(match.names or names, match.sensors)
