"""From the user's files or arrays to checked `Records`."""

from .arrays import records_from_arrays
from .files import read_records, with_sensor_file

__all__ = ["read_records", "records_from_arrays", "with_sensor_file"]
