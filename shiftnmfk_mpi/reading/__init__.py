"""From the user's files or objects to checked `Records`."""

from .files import read_records, with_sensors
from .objects import paths_in, records_from, sensors_from
from .sensors import read_sensor_list

__all__ = ["paths_in", "read_records", "read_sensor_list", "records_from", "sensors_from", "with_sensors"]
