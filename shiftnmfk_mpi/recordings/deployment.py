"""Which sensor each clip belongs to and when it starts, with all that was assumed or left out."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby, pairwise
from typing import NamedTuple

from ..reading.sensor_list import SensorList
from ..settings.reading import PrepareSettings
from ..support.errors import InputError
from ..support.selecting import is_dated, zone_of
from ..support.wording import brief_list
from .channels import listed_in_headers, waves_on
from .clip import Clip
from .damage import Fault, accounted
from .finding import Found
from .naming import Track, Wiring, seismic_series, wire
from .placing import Placed, placed
from .series import Series, grouped
from .stamps import DAY_NS, named_stamps
from .starts import Rule

# Files further than this from all the rest are suspected of a clock that was reset.
_YEAR_NS = 366 * DAY_NS
_MOST_ALIKE = 3  # Warnings that are shown of those that differ only in their file.


class Deployment(NamedTuple):
    """The `wiring`; the sensors as they are `listed`, by the user or in headers; and how the starts were found."""

    wiring: Wiring
    listed: SensorList | None
    timing: str
    faults: list[Fault]


def deployment(found: Found, listed: SensorList | None, settings: PrepareSettings) -> Deployment:
    """Refuses all the bad files at once, unless they are to be skipped."""
    faults = [
        *found.faults,
        *(each for clip in found.clips for each in clip.noticed if isinstance(each, Fault)),
    ]
    try:
        if not found.clips:
            raise InputError(
                f"{faults[0].path}: {faults[0].problem}, and no other file can be read; {faults[0].cure}"
            )
        series, timing, warnings, unplaced = _in_time(found.clips, listed, settings)
    except InputError:
        accounted(faults, settings.skip_damaged)  # They may well be the cause.
        raise
    reset = _with_clock_reset(series)
    problem, cure = "is dated over a year from the rest, as by a clock that was reset", "correct its date"
    faults += unplaced + [Fault(clip.path, problem, cure) for clip in reset]
    accounted(faults, settings.skip_damaged)
    series = [kept for own in series if (kept := [clip for clip in own if clip not in reset])]
    if listed is None:
        listed, remarks = listed_in_headers([clip for own in series for clip in own if clip.rate])
        warnings += remarks
    wiring = wire(series, listed, settings.channels)
    tracks, assumed = _oriented(wiring.tracks, listed) if found.clips[0].seismic else (wiring.tracks, [])
    noticed = briefly([each for clip in found.clips for each in clip.noticed if isinstance(each, str)])
    wiring = wiring._replace(
        tracks=tracks, warnings=(*noticed, *warnings, *wiring.warnings, *assumed),
        left_out=(*found.left_out, *wiring.left_out, *(listed.left_out if listed else ())),
    )  # fmt: skip
    return Deployment(wiring, listed, timing, faults)


def briefly(warnings: Sequence[str]) -> list[str]:
    """Warnings of the form "file: text", with the files of each text named together."""
    files: dict[str, list[str]] = {}
    for file, _, text in (warning.rpartition(": ") for warning in dict.fromkeys(warnings)):
        files.setdefault(text, []).append(file)
    return [f"{brief_list(own, _MOST_ALIKE)}: {text}" for text, own in files.items()]


def _in_time(clips: list[Clip], listed: SensorList | None, settings: PrepareSettings) -> Placed:
    if clips[0].seismic:
        unused = ["--stamps has no effect on seismic files, whose headers give their starts"] * bool(
            settings.stamps
        )
        return Placed(seismic_series(clips), "", unused, [])
    clips = [
        replace(clip, stamps=(*clip.stamps, *filter(None, [named.stamp])), unstamped=named.rest)
        for clip, named in zip(clips, named_stamps([clip.path for clip in clips]), strict=True)
    ]
    zone, singles = zone_of(settings.timezone), [[clip] for clip in clips]
    timings = [Rule(preferred, zone).starts(singles) for preferred in (None, "names")]
    return placed(grouped(clips, listed, timings), Rule(settings.stamps, zone))


def _with_clock_reset(series: Series) -> set[Clip]:
    """Those of a period far from the main one that few recorders share, or that begins where clocks start from."""
    starts = sorted(
        ((clip.start_ns, number, clip) for number, own in enumerate(series) for clip in own if clip.rate),
        key=lambda each: each[0],
    )
    periods = [[starts[0]]] if starts else []
    for earlier, later in pairwise(starts):
        periods += [[]] * (later[0] - earlier[0] > _YEAR_NS)
        periods[-1].append(later)
    if len(periods) < 2:
        return set()

    def recorders(period: list[tuple[int, int, Clip]]) -> int:
        return len({number for _, number, _ in period})

    def is_zero(ns: int) -> bool:
        return not is_dated(ns / 1e9) or datetime.fromtimestamp(ns / 1e9, UTC).timetuple().tm_yday == 1

    main = max(periods, key=lambda period: (not is_zero(period[0][0]), recorders(period), len(period)))
    stray = [
        own
        for own in periods
        if own is not main and (is_zero(own[0][0]) or 2 * recorders(own) < recorders(main))
    ]
    return {clip for period in stray for _, _, clip in period}


def _oriented(tracks: list[Track], listed: SensorList | None) -> tuple[list[Track], list[str]]:
    """With the waves that are sought on each, and a warning of what was assumed."""
    found, assumed = [], dict[str, None]()
    for _, each in groupby(tracks, lambda track: track.sensor):
        own = list(each)
        waves, said = waves_on([track.clips for track in own], listed.epochs if listed else ())
        found += [replace(track, waves=wave) for track, wave in zip(own, waves, strict=True)]
        assumed |= dict.fromkeys(said)
    warning = (
        f"some channels have no dip, so {'; '.join(assumed)}. Give StationXML with their dips as --sensors"
    )
    return found, [warning] * bool(assumed)
