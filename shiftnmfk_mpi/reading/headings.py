"""What a column's heading says: a time, a spectral axis, a sample index, a name or a coordinate, and its unit."""

import re
import unicodedata
from functools import lru_cache

_TIME_WORDS = frozenset(
    {"time", "times", "timestamp", "timestamps", "datetime", "date", "elapsed", "epoch", "utc"}
    | {"zeit", "datum", "temps", "tiempo", "tempo", "tijd"}
)
_SPECTRAL_WORDS = frozenset(
    {"wavenumber", "wavenumbers", "wavelength", "wavelengths", "lambda", "nm", "frequency", "freq", "hz"}
    | {
        "ppm",
        "shift",
        "energy",
        "ev",
        "kev",
        "mass",
        "mz",
        "theta",
        "angle",
        "\u03b8",
        "tth",
        "twotheta",
        "spacing",
    }
)
_INDEX_WORDS = frozenset({"sample", "samples", "index", "idx", "frame", "step", "tick", "row"})
_UNCERTAINTY_WORDS = frozenset(
    {"sigma", "\u03c3", "err", "error", "errors", "esd", "std", "stdev", "uncertainty"}
)
_COUNTING_WORDS = frozenset({"no", "nr", "num", "number", "id", "time"})
# By preference, where a sensor file has several such columns.
_NAME_WORDS = (
    *("name", "names", "station", "sensor", "sensors", "mic", "microphone", "receiver", "channel"),
    *("label", "code", "sta", "site", "node", "id", "no", "nr", "number"),
)
_SECONDS = {
    unit: seconds
    for seconds, units in {
        1e-9: "ns nanosecond",
        1e-6: "us \u03bcs usec microsecond micros",
        1e-3: "ms msec millisecond millis",
        1.0: "s sec second",
        60.0: "min minute",
        3600.0: "h hr hour",
        86400.0: "d day",
    }.items()
    for unit in units.split()
}
_METRES = {
    unit: metres
    for metres, units in {
        1e-3: "mm",
        1e-2: "cm",
        0.3048: "ft feet foot",
        1.0: "m meter meters metre metres masl",
        1e3: "km kilometer kilometers kilometre kilometres",
    }.items()
    for unit in units.split()
}
_COORDINATES = {
    word: axis
    for axis, spellings in {
        "x": "x xcoord xpos posx utmx",
        "y": "y ycoord ypos posy utmy",
        "z": "z zcoord zpos posz",
        "easting": "easting eastings east e utme",
        "northing": "northing northings north n utmn",
        "latitude": "latitude lat stla",
        "longitude": "longitude lon long lng stlo",
        "elevation": "elevation elev ele altitude alt up u stel",
        "height": "height h",
        "depth": "depth",
    }.items()
    for word in spellings.split()
}
_COORDINATE_FILLERS = frozenset(
    {"coord", "coords", "coordinate", "pos", "position", "loc", "location", "utm", "wgs", "gps", "local"}
    | {"deg", "degree", "degrees", "decimal", "dd", "in", "asl", "sensor", "station", "mic", "point"}
)
_COMPASS = dict.fromkeys(("n", "e", "north", "east"), 1) | dict.fromkeys(("s", "w", "south", "west"), -1)
_BRACKETED = re.compile(r"\s*[(\[][^)\]]*[)\]]")


def words(text: str) -> list[str]:
    """The runs of letters and of digits, in lower case: "micA_07" gives mic, a, 07."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold())


def without_unit(heading: str) -> str:
    """The heading without what it has in brackets."""
    return _BRACKETED.sub("", heading).strip() or heading


@lru_cache
def names_time(heading: str) -> bool:
    """Whether the heading says time and nothing else, as "Time (ms)" does."""
    parts = words(without_unit(heading))
    rest = [part for part in parts if part not in _TIME_WORDS and part not in ("in", "stamp")]
    if len(rest) == len(parts):
        return len(parts) == 1 and parts[0].removesuffix("s") in ("second", "millisecond", "microsecond")
    return all(_seconds(part) for part in rest)


@lru_cache
def hints_at_time(heading: str) -> bool:
    """Whether the heading may be that of times, as "t2" and "time_A" may; they may be sensors too."""
    parts = words(heading)
    if len(parts) == 1 and _seconds(parts[0]):
        return True
    return bool(parts) and ("t" in (parts[0], parts[-1]) or not _TIME_WORDS.isdisjoint(parts))


@lru_cache
def names_spectral_axis(heading: str) -> bool:
    """Whether the heading is that of a spectrum's axis, as "Raman shift (cm-1)" and "m/z" are."""
    parts = words(heading)
    if hints_at_time(heading) or not _INDEX_WORDS.isdisjoint(parts):  # As in "time (200 Hz)".
        return False
    return (
        not _SPECTRAL_WORDS.isdisjoint(parts)
        or "".join(parts) in ("mz", "cm1", "1cm")
        or (parts[:1] == ["q"] and not any(map(str.isdigit, parts[1:2])))
    )


@lru_cache
def names_index(heading: str) -> bool:
    """Whether the heading is that of sample numbers."""
    parts = set(words(heading))
    return bool(parts & _INDEX_WORDS) and parts <= _INDEX_WORDS | _COUNTING_WORDS | {"t"}


def names_uncertainty(heading: str) -> bool:
    """Whether the heading is that of the uncertainties of the column before, as "sigma" and "A_err" are."""
    parts = words(without_unit(heading))
    return bool(parts) and (
        not _UNCERTAINTY_WORDS.isdisjoint((parts[0], parts[-1])) or parts in (["dy"], ["di"])
    )


def names_drift(heading: str) -> bool:
    """Whether the heading is that of the clocks' drifts, as "drift_ppm" and "Drift (ppm)" are."""
    return words(heading) in (["drift", "ppm"], ["clock", "drift", "ppm"])


def names_correction(heading: str) -> bool:
    """Whether the heading is that of time corrections, as "correction (ms)" and "S time correction" are."""
    parts = [part for part in words(without_unit(heading)) if not _seconds(part)]
    return [part for part in parts if part not in ("p", "time", "station")] in (["correction"], ["corr"])


def time_unit(heading: str) -> float | None:
    """The seconds in the unit that a time heading ends with, if it names one."""
    bracketed = _BRACKETED.search(heading)
    parts = words(bracketed[0] if bracketed else heading)
    # In time_D and time_H the letter may be a sensor's name.
    if not parts or (not bracketed and heading[-1] in "DH" and not heading.isupper()):
        return None
    return _seconds(parts[0] if bracketed else parts[-1])


def name_rank(heading: str) -> int | None:
    """How surely the heading is that of sensor names, 0 being the surest; None if it is not."""
    parts = words(heading)
    if len(parts) == 1:  # Such as "sensorid".
        parts = [part for part in re.split("(name|id|code)$", parts[0]) if part]
    if not parts or not set(parts) <= set(_NAME_WORDS):
        return None
    return min(map(_NAME_WORDS.index, parts))


def coordinate(heading: str) -> str | None:
    """Our word for the coordinate that the heading names, if any."""
    parts = [part for part in words(without_unit(heading)) if part not in _COORDINATE_FILLERS]
    parts = [part for part in parts if part not in _METRES and part != "84"]
    if len(parts) == 2 and _COORDINATES.get(parts[0]) in ("latitude", "longitude") and parts[1] in _COMPASS:
        del parts[1]
    return _COORDINATES.get("".join(parts))


def is_reversed(heading: str) -> bool:
    """Whether a latitude's or longitude's heading counts towards the south or the west."""
    return any(_COMPASS.get(part, 1) < 0 for part in words(heading))


def compass_sign(cell: str) -> int | None:
    """Of a cell such as "W" or "north"."""
    return _COMPASS.get(cell.casefold())


def unit_name(metres: float) -> str:
    """The symbol of a unit from `length_unit`."""
    return next(name for name, size in _METRES.items() if size == metres)


def length_unit(heading: str) -> float | None:
    """The metres in the unit that a coordinate's heading names, if it does."""
    return next((_METRES[part] for part in words(heading) if part in _METRES), None)


def _seconds(word: str) -> float | None:
    return _SECONDS.get(word) or _SECONDS.get(word.removesuffix("s"))
