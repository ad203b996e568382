"""Which sensor each clip belongs to and when it starts, with all that was assumed or left out."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby, pairwise
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from ..reading.sensor_list import SensorList
from ..settings.reading import PrepareSettings
from ..support.errors import InputError
from ..support.selecting import is_dated, zone_of
from .channels import listed_in_headers, waves_on
from .clip import Clip
from .damage import Damage, accounted, briefly
from .finding import Found
from .naming import Track, Wiring, seismic_series, wire
from .placing import Placed, placed
from .series import Series, grouped
from .stamps import DAY_NS, named_stamps
from .starts import Rule

# Recordings this far apart are two periods. The earlier is from a clock that was reset if it begins where clocks start
# from; and so is either, if few recorders share it and it is this many years away, as after GPS's weeks roll over.
_YEAR_NS, _MOST_YEARS = 366 * DAY_NS, 5


class Deployment(NamedTuple):
    """The `wiring`; the sensors as they are `listed`, by the user or in headers; and how the starts were found.

    `paths` are the files that are used, and `faults` those of the bad ones.
    """

    wiring: Wiring
    listed: SensorList | None
    timing: str
    paths: list[Path]
    faults: list[Damage]


def deployment(found: Found, listed: SensorList | None, settings: PrepareSettings) -> Deployment:
    """Refuses all the bad files at once, unless they are to be skipped."""
    noticed = [each for clip in found.clips for each in clip.noticed]
    faults = [*found.faults, *(each for each in noticed if isinstance(each, Damage))]
    try:
        series, timing, warnings, _ = _usable(found.clips, listed, settings, faults)
        clips = [clip for own in series for clip in own]
        if listed is None:
            listed, remarks = listed_in_headers([clip for clip in clips if clip.rate])
            warnings += remarks
        wiring = wire(series, listed, settings.channels)
    except InputError as error:
        # The bad files may well be the cause.
        skipped = accounted(faults, settings.skip_damaged)
        raise InputError(f"{error}" + (f" (left out: {'; '.join(skipped)})" if skipped else "")) from None
    accounted(faults, settings.skip_damaged)
    tracks, assumed = _oriented(wiring.tracks, listed) if clips[0].seismic else (wiring.tracks, [])
    warnings = briefly([each for each in noticed if isinstance(each, str)]) + warnings
    wiring = wiring._replace(
        tracks=tracks, warnings=(*warnings, *wiring.warnings, *assumed, *_about_zones(clips, listed, settings)),
        left_out=(*found.left_out, *wiring.left_out, *(listed.left_out if listed else ())),
    )  # fmt: skip
    used = {clip.path for clip in clips}
    return Deployment(
        wiring, listed, timing, list(dict.fromkeys(c.path for c in found.clips if c.path in used)), faults
    )


def _usable(
    clips: list[Clip], listed: SensorList | None, settings: PrepareSettings, faults: list[Damage]
) -> Placed:
    """The clips in time, less those that turn out to be bad, whose `faults` it adds."""
    if not clips:
        raise InputError("the recordings: none can be read; check that they are the right files")
    first = _in_time(clips, listed, settings)
    bad = dict.fromkeys(
        _with_other_channels(first.series),
        ("has other channels than its recorder's other files", "prepare it apart"),
    )
    bad |= dict.fromkeys(
        _with_clock_reset(first.series),
        ("is dated years from the rest, as by a clock that was reset", "correct its date"),
    )
    unwanted = {(clip.path, clip.part) for clip in bad}
    rest = [clip for clip in clips if (clip.path, clip.part) not in unwanted]
    paths = {clip.path for clip in rest}
    faults += first.faults + [Damage(clip.path, *said, clip.path in paths) for clip, said in bad.items()]
    return _in_time(rest, listed, settings) if bad else first


def _with_other_channels(series: Series) -> list[Clip]:
    usual = [mode(clip.channels for clip in own) for own in series]
    return [
        clip for own, channels in zip(series, usual, strict=True) for clip in own if clip.channels != channels
    ]


def _about_zones(clips: Sequence[Clip], listed: SensorList | None, settings: PrepareSettings) -> list[str]:
    """Whoever set the recorders to local time probably wrote the sensor file's dates in it too."""
    dates = [date for epoch in (listed.epochs if listed else ()) for date in (epoch.start, epoch.end) if date]
    if settings.timezone or not listed or all(date.tzinfo for date in dates):
        return []
    warning = (
        f"the dates in {listed.source} were taken as UTC, though the recordings state a zone; see --timezone"
    )
    return [warning] if any(stamp.offset for clip in clips for stamp in clip.stamps) else []


def _in_time(clips: list[Clip], listed: SensorList | None, settings: PrepareSettings) -> Placed:
    if clips[0].seismic:
        warning = "--stamps has no effect on seismic files, whose headers give their starts"
        unused = [warning] if settings.stamps else []
        return Placed(seismic_series(clips), "", unused, [])
    clips = [
        replace(clip, stamps=(*clip.stamps, *filter(None, [named.stamp])), unstamped=named.rest)
        for clip, named in zip(clips, named_stamps([clip.path for clip in clips]), strict=True)
    ]
    zone, singles = zone_of(settings.timezone), [[clip] for clip in clips]
    timings = [Rule(preferred, zone).starts(singles) for preferred in (None, "names")]
    return placed(grouped(clips, listed, timings), Rule(settings.stamps, zone))


def _with_clock_reset(series: Series) -> set[Clip]:
    """Those of a period that cannot belong with the main one."""
    starts = sorted(
        ((clip.start_ns, number, clip) for number, own in enumerate(series) for clip in own if clip.rate),
        key=lambda each: each[0],
    )
    periods = [[starts[0]]] if starts else []
    for earlier, later in pairwise(starts):
        if later[0] - earlier[0] > _YEAR_NS:
            periods.append([])
        periods[-1].append(later)
    if len(periods) < 2:
        return set()

    def recorders(period: list[tuple[int, int, Clip]]) -> int:
        return len({number for _, number, _ in period})

    def is_zero(ns: int) -> bool:
        return not is_dated(ns / 1e9) or datetime.fromtimestamp(ns / 1e9, UTC).timetuple().tm_yday == 1

    def is_stray(period: list[tuple[int, int, Clip]]) -> bool:
        years = (period[0][0] - main[0][0]) / _YEAR_NS
        return (years < 0 and is_zero(period[0][0])) or (
            abs(years) > _MOST_YEARS and 2 * recorders(period) < recorders(main)
        )

    main = max(periods, key=lambda period: (not is_zero(period[0][0]), recorders(period), len(period)))
    stray = filter(is_stray, periods)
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
    return found, ([warning] if assumed else [])
