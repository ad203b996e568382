"""Seismic channels: which hold waveforms, which way each points, and where their own headers place them."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from ..data.geodesy import GEOGRAPHIC_AXES
from ..reading.epochs import Epoch
from ..reading.sensor_list import SensorList
from ..support.errors import InputError
from ..support.wording import brief_list
from .clip import Clip
from .series import Series

# The middle letter of a SEED code: calibration or clock, electronics, humidity, temperature, mass position, wind.
_HOUSEKEEPING = "CEIKMW"
# A logger's own readings are slow, and far slower than its waveforms.
_FASTEST_READINGS = 1.0  # In Hz.
_SLOWER_FACTOR = 10
# A channel within this many degrees of the vertical or the horizontal counts as that.
_TILT = 30
_HORIZONTAL = tuple("NERTXY")


def without_housekeeping(series: Series) -> tuple[Series, tuple[str, ...]]:
    """The channels that hold waveforms, and a note of the logs and state-of-health channels among them."""
    series_rates = [max(clip.rate for clip in own) for own in series]

    def is_named_so(clip: Clip) -> bool:
        code = clip.code.rpartition(".")[2]
        return len(code) == 3 and code[1] in _HOUSEKEEPING

    fastest = max(
        (rate for own, rate in zip(series, series_rates, strict=True) if not is_named_so(own[0])), default=0
    )
    kept, others = [], []
    for own, rate in zip(series, series_rates, strict=True):
        is_slow = rate <= min(_FASTEST_READINGS, fastest / _SLOWER_FACTOR)
        if is_slow or (is_named_so(own[0]) and rate < fastest):
            others.append(own[0].code)
        else:
            kept.append([clip for clip in own if clip.rate])
    if not kept:
        raise InputError(
            f"{series[0][0].path}: holds only logs; give the files or --channels of the waveforms"
        )
    kinds = list(dict.fromkeys(code.rpartition(".")[2] for code in others))
    left_out = f"{len(others)} logs and slow or state-of-health channels ({brief_list(kinds, 12)})"
    return kept, (left_out,) if others else ()


def listed_in_headers(clips: Sequence[Clip]) -> tuple[SensorList | None, list[str]]:
    """The sensors' places by their SAC headers, if all have one; and any warning."""
    placed = [clip for clip in clips if any(clip.place[:2])]
    if not placed:
        return None, []
    dims = min(len(clip.place) for clip in placed)
    known = {clip.station for clip in placed} - {""}
    if {clip.station for clip in clips} != known or len({clip.place[:dims] for clip in placed}) == 1:
        return None, [
            "the SAC headers do not give each station a place of its own, so none was used; give --sensors"
        ]
    names, epochs = tuple(dict.fromkeys(clip.station for clip in clips)), dict[str, list[Epoch]]()
    # A place holds from the first file that states it until one states another.
    for clip in sorted(placed, key=lambda clip: clip.start_ns):
        own, place = epochs.setdefault(clip.code, []), clip.place[:dims]
        if not own or own[-1].place != place:
            since = (
                datetime.fromtimestamp(0, UTC) + timedelta(microseconds=clip.start_ns // 1000)
                if own
                else None
            )
            own[-1:] = [
                *(last._replace(end=since) for last in own[-1:]),
                Epoch(names.index(clip.station), place, since, None, clip.code),
            ]
    every = tuple(epoch for own in epochs.values() for epoch in own)
    firsts = [next(epoch.place for epoch in every if epoch.row == row) for row in range(len(names))]
    is_mixed = any(len(own.place) > dims for own in placed)
    flat = ["some SAC headers have no elevation, so none was used; give --sensors"] if is_mixed else []
    return SensorList(
        "the SAC headers", np.array(firsts), GEOGRAPHIC_AXES[:dims], (names,), epochs=every
    ), flat


def waves_on(channels: Sequence[Sequence[Clip]], epochs: Sequence[Epoch]) -> tuple[list[str], list[str]]:
    """For the clips of each of one instrument's `channels`: "P", "S" or "PS"; and what was assumed of any of them."""
    letters, dips = [own[0].component.upper() for own in channels], [_dips(own, epochs) for own in channels]
    # A writer that does not know the dips leaves the same one on every channel.
    if len(set(map(frozenset, dips))) == 1 and (len(dips) > 2 or "Z" in letters):
        dips = [set() for _ in dips]
    waves = [
        "".join(sorted({wave for dip in own for wave in _by_dip(dip)}))
        or ("P" if letter == "Z" else "") + ("S" if letter in _HORIZONTAL else "")
        for letter, own in zip(letters, dips, strict=True)
    ]
    rest, said = "PS", "may point any way, and serves both P and S"
    if len(waves) <= 3 and "P" in waves:
        rest, said = "S", "was taken as horizontal"
    elif len(waves) == 3 and waves.count("S") == 2:
        rest, said = "P", "was taken as vertical"
    # 1 and 2 beside a vertical are horizontal by SEED's rules.
    assumed = [
        f"{own[0].code.rpartition('.')[2]} {said}"
        for own, wave, letter in zip(channels, waves, letters, strict=True)
        if not wave and len(waves) > 1 and not (rest == "S" and letter in ("1", "2"))
    ]
    return [wave or rest for wave in waves], assumed


def _dips(clips: Sequence[Clip], epochs: Sequence[Epoch]) -> set[float]:
    """Those that the sensor file, or else the headers, give a channel while it recorded."""
    first, last = clips[0].start_ns / 1e9, clips[-1].start_ns / 1e9 + clips[-1].duration
    own = [epoch for epoch in epochs if epoch.code == clips[0].code and epoch.dip is not None]
    own = [epoch for epoch in own if epoch.seconds()[0] < last and first < epoch.seconds()[1]] or own
    return {each.dip for each in own or clips if each.dip is not None}


def _by_dip(dip: float) -> str:
    steepness = 90 - abs(90 - abs(dip))
    return ("P" if steepness > _TILT else "") + ("S" if steepness < 90 - _TILT else "")
