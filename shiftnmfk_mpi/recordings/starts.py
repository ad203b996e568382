"""When an audio file began, by its Broadcast Wave stamp or by its name."""

import re
import struct
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T$ ]?(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)(?:\.(\d{1,9}))?(?!\d)"
)
# In the bext chunk: the date and the time as text, and the samples since midnight.
_BEXT_AT, _BEXT = 320, struct.Struct("<10s8sQ")
_DAY_NS = 86400 * 10**9

# Nanoseconds, and how many seconds they may be off.
Start = tuple[int, float]


def named_start(path: Path) -> Start | None:
    """From a date and time in the name, as in A_20240501_053000.wav. It is taken as UTC."""
    if found := _IN_NAME.search(path.stem):
        fraction = found[7] or ""
        with suppress(ValueError):
            return _nanoseconds(*found.groups()[:6]) + int(fraction.ljust(9, "0")), 10.0 ** -len(fraction)
    return None


def without_start(text: str) -> str:
    """A name without its date and time."""
    return _IN_NAME.sub("", text)


def stamped_start(path: Path, rate: float) -> Start | None:
    """From a WAV file's bext chunk. Its count of samples is exact; its time of day serves where that is zero."""
    with path.open("rb") as file, suppress(struct.error):
        if file.read(12)[:4] not in (b"RIFF", b"RF64"):
            return None
        while (chunk := struct.unpack("<4sI", file.read(8)))[0] != b"bext":
            file.seek(chunk[1] + chunk[1] % 2, 1)
        date, time, samples = _BEXT.unpack(file.read(_BEXT_AT + _BEXT.size)[_BEXT_AT:])
        midnight = 0
        with suppress(ValueError):
            midnight = _nanoseconds(date[:4], date[5:7], date[8:], 0, 0, 0)
        if samples:
            return midnight + round(samples * 1e9 / rate), 0.0
        with suppress(ValueError):
            return midnight + _nanoseconds(1970, 1, 1, time[:2], time[3:5], time[6:]) % _DAY_NS, 1.0
        return midnight, 0.0
    return None


def _nanoseconds(*parts: str | bytes | int) -> int:
    year, month, day, hour, minute, second = map(int, parts)
    return int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()) * 10**9
