"""From the user's files or arrays to checked `Records`."""

from .arrays import records_from_arrays
from .files import read_records, with_sensors

__all__ = ["read_records", "records_from_arrays", "with_sensors"]
