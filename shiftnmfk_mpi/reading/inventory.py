"""StationXML and dataless SEED, through ObsPy. The format is always named, so that ObsPy never guesses it."""

import re
import warnings
from pathlib import Path
from typing import Any

from ..support.textfile import read_bytes

# A SEED volume begins with a blockette that gives the length of its records as a power of two.
_VOLUME = re.compile(rb"\d{6}V 0(?:05|08|10).{8}([ \d]\d)")
_VOLUME_BYTES, _LONGEST_POWER = 21, 20
_DATA_RECORD = re.compile(rb"\d{6}[DRQM]")


def is_seed(path: Path) -> bool:
    """Whether it is a SEED volume, with or without samples."""
    return bool(_VOLUME.match(read_bytes(path, _VOLUME_BYTES)))


def is_dataless(path: Path) -> bool:
    """Whether it is a SEED volume with no record of samples."""
    if not (volume := _VOLUME.match(read_bytes(path, _VOLUME_BYTES))):
        return False
    with path.open("rb") as file:
        records = iter(lambda: file.read(2 ** min(int(volume[1]), _LONGEST_POWER)), b"")
        return not any(_DATA_RECORD.match(record) for record in records)


def read_inventory(path: Path) -> Any:
    """ObsPy's `Inventory`. Raises `OSError` if the file cannot be read."""
    import obspy

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            return obspy.read_inventory(file, "SEED" if is_seed(path) else "STATIONXML")
        except Exception as error:  # ObsPy and lxml each have their own.
            raise OSError(f"ObsPy says {str(error)[:60]!r}") from None
