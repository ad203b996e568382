"""The band and the time grid that all the recordings share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..reading.checks import FEWEST_SAMPLES
from ..recordings.clip import Clip
from ..settings.reading import AUTO, PrepareSettings
from ..support.errors import InputError
from ..support.selecting import is_dated, seconds_into, utc_text, zone_of
from .envelope import filter_reach

# Unless the array needs another, the rate of `prepare` is this, in Hz,
_USUAL_RATE = 200.0
_LEAST_DECIMATION = 5  # or the recordings' own over this, if that is less.
_BELOW_HEARING = 20.0
_ROUGH_SAMPLES = 1000


@dataclass(frozen=True)
class Grid:
    """The `band` and the `rate` in Hz, and `count` samples from `origin_ns` on; the onsets' windows in samples.

    `skipped` is the seconds of the recordings before --start.
    """

    band: tuple[float, float]
    rate: float
    origin_ns: int
    count: int
    skipped: float
    onset_windows: tuple[int, int] | None
    warnings: tuple[str, ...]


def make_grid(clips: Sequence[Clip], settings: PrepareSettings) -> Grid:
    """Fill in the defaults, and check the settings against the recordings."""
    assert settings.rate != AUTO and settings.band != AUTO
    slowest = min(clips, key=lambda clip: clip.rate)
    sampled = f"{slowest.path}: is sampled at {slowest.rate:g} Hz"
    rate = settings.rate or usual_rate(clips)
    if rate > slowest.rate * (1 + 1e-6):
        raise InputError(f"{sampled}, below --rate {rate:g}; lower the rate")

    nyquist = slowest.rate / 2
    low, high = settings.band or (0, nyquist)
    if low >= nyquist:
        raise InputError(f"{sampled}, so it holds nothing above {nyquist:g} Hz; lower --band")
    warnings = (f"{sampled}, so the band ends at {nyquist:g} Hz",) if high > nyquist else ()
    high = min(high, nyquist)
    band = (low or min(_BELOW_HEARING, high / 50), high)

    earliest = min(clip.start_ns for clip in clips)
    last = max(clips, key=lambda clip: clip.offset(earliest) + clip.duration)
    total = last.offset(earliest) + last.duration
    begin, end = (
        default
        if moment is None
        else min(max(seconds_into(flag, moment, earliest / 1e9, zone_of(settings.timezone)), 0.0), total)
        for flag, moment, default in (("--start", settings.start, 0.0), ("--end", settings.end, total))
    )
    span = end - begin
    heard = sum(
        max(min(c.offset(earliest) + c.duration, end) - max(c.offset(earliest), begin), 0) for c in clips
    )
    if span < total and min(span, heard) * rate < FEWEST_SAMPLES:
        since = f" from {utc_text(earliest / 1e9)}" if is_dated(earliest / 1e9) else ""
        raise InputError(
            f"--start and --end leave under {FEWEST_SAMPLES} samples of the recordings, which last {total:g} s{since}: "
            "widen or move the window"
        )
    longest = max(clips, key=lambda clip: clip.duration)
    lasts = f"{longest.path}: lasts {longest.duration:g} s"
    if longest.duration * rate < FEWEST_SAMPLES:
        raise InputError(f"{lasts}, under {FEWEST_SAMPLES} samples at {rate:g} Hz; raise --rate")
    if longest.duration < 3 * filter_reach(band):
        raise InputError(f"{lasts}, too short for {band[0]:g} to {band[1]:g} Hz; raise or widen --band")
    count = math.ceil(span * rate - 1e-6)
    return Grid(
        band,
        rate,
        earliest + round(1e9 * begin),
        count,
        begin,
        _onset_windows(settings, rate, count),
        warnings,
    )


def usual_rate(clips: Sequence[Clip]) -> float:
    return min(_USUAL_RATE, min(clip.rate for clip in clips) / _LEAST_DECIMATION)


def roughly(clips: Sequence[Clip], settings: PrepareSettings) -> PrepareSettings:
    """Settings that suit any clips, for a grid that only says where they are."""
    slowest, longest = min(clip.rate for clip in clips), max(clip.duration for clip in clips)
    rate = min(max(_USUAL_RATE, _ROUGH_SAMPLES / longest), slowest)
    return replace(settings, band=(slowest / 8, slowest / 4), rate=rate, onset=False, onset_windows=None)


def _onset_windows(settings: PrepareSettings, rate: float, count: int) -> tuple[int, int] | None:
    if settings.onset_windows is None:
        return None
    if not settings.onset:
        raise InputError("--onset-windows has no effect on envelopes: add --onset, or leave it out")
    short, long = (round(seconds * rate) for seconds in settings.onset_windows)
    if short < 1 or long > count:
        raise InputError(
            f"--onset-windows must lie between one sample ({1 / rate:g} s) and the recordings' length "
            f"({count / rate:g} s): change them, or --rate"
        )
    return short, long
