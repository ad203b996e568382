"""The part of the observations that --start, --end and --columns pick."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.records import Records
from ..settings.reading import ReadSettings
from ..support.errors import InputError
from ..support.selecting import picked, seconds_into, zone_of
from ..support.wording import brief_list
from .grid import Clock, evened, onto_grid
from .siting import index_for

_ON_SAMPLE = 1e-6


def _ends_of(observed: Records, samples: int, settings: ReadSettings) -> list[float]:
    """In samples. On a spectral axis the ends are its own values, in either order."""
    rate, ends = observed.rate or 1.0, [-0.5, samples - 0.5]
    for i, (flag, moment) in enumerate((("--start", settings.start), ("--end", settings.end))):
        if moment is not None:
            on_axis = observed.axis and not isinstance(moment, str)
            ends[i] = rate * (
                float(moment) - observed.start
                if on_axis
                else seconds_into(flag, moment, observed.start, zone_of(observed.timezone))
            )
    if observed.axis and settings.start is not None and settings.end is not None:
        ends.sort()
    return ends


def window_of(source: str, observed: Records, samples: int, settings: ReadSettings) -> slice:
    """Of `samples`."""
    rate, ends = observed.rate or 1.0, _ends_of(observed, samples, settings)
    first, end = max(math.ceil(ends[0] - _ON_SAMPLE), 0), min(math.floor(ends[1] + _ON_SAMPLE) + 1, samples)
    if first >= end:
        low = observed.start if observed.axis else 0.0
        unit = "" if observed.axis else " s" if observed.rate else " samples"
        raise InputError(
            f"{source}: --start and --end leave nothing of it; choose them from {low:g} to "
            f"{low + (samples - 1) / rate:g}{unit}"
        )
    return slice(first, end)


def picked_window(source: str, observed: Records, settings: ReadSettings) -> Records:
    """The samples from --start to --end. Spectra go onto one axis first, so that the cut gives all the same ends."""
    observed = evened(observed) if observed.axis else observed
    if settings.start is None and settings.end is None:
        return observed
    if observed.channels > 1:
        apart = replace(observed, values=observed.values.reshape(-1, len(observed.times)), channels=1)
        apart = picked_window(source, apart, settings)
        return replace(
            apart, values=apart.values.reshape(len(observed.values), -1), channels=observed.channels
        )
    part = window_of(source, observed, observed.values.shape[1], settings)
    if observed.skew is not None:
        return _uneven_window(source, observed, observed.skew, settings)
    arrays = {name: getattr(observed, name) for name in ("values", "components", "uncertainty")}
    cut = {name: array[..., part] for name, array in arrays.items() if array is not None}
    return starting_at(replace(observed, **cut), part, observed.values.shape[1])


def _uneven_window(source: str, observed: Records, skew: np.ndarray, settings: ReadSettings) -> Records:
    """By each sample's own time, and on a grid that suits those that are left."""
    (low, high), positions = _ends_of(observed, skew.shape[1], settings), np.arange(skew.shape[1]) + skew
    inside = (positions >= low - _ON_SAMPLE) & (positions <= high + _ON_SAMPLE)
    places = [f"{source}, within --start and --end"] * skew.shape[1]
    clocks = [
        Clock(own[kept] / (observed.rate or 1.0), places, epoch=observed.start)
        for own, kept in zip(positions, inside, strict=True)
    ]

    def gridded(rows: np.ndarray) -> tuple[np.ndarray, float | None, float, np.ndarray | None]:
        return onto_grid(source, [(clock, rows[n, inside[n]]) for n, clock in enumerate(clocks)], None)

    values, rate, start, kept_skew = gridded(observed.values)
    dropped = int(np.sum(np.isfinite(skew) & ~inside))
    return replace(
        observed, values=values, rate=rate, start=start, skew=kept_skew,
        uncertainty=None if observed.uncertainty is None else gridded(observed.uncertainty)[0],
        left_out=observed.left_out + ((f"{dropped:,} samples outside --start and --end",) if dropped else ()),
    )  # fmt: skip


def starting_at(observed: Records, part: slice, samples: int) -> Records:
    """For observations that were cut to `part` of their `samples`."""
    dropped = samples - (part.stop - part.start)
    left_out = observed.left_out + ((f"{dropped:,} samples outside --start and --end",) if dropped else ())
    skipped = part.start / observed.samples_per_unit
    return replace(
        observed, start=observed.start + skipped, skipped=observed.skipped + skipped, left_out=left_out
    )


def picked_sensors(observed: Records, wishes: Sequence[str] | None) -> Records:
    """Those that --columns names or numbers, where they are not a table's columns."""
    if not wishes:
        return observed
    names = observed.names or tuple(str(number + 1) for number in range(len(observed.values)))
    rows = picked("--columns", wishes, [(name, str(number)) for number, name in enumerate(names, 1)])
    others, sensors = [name for row, name in enumerate(names) if row not in rows], observed.sensors
    if sensors is not None:
        corrections = None if sensors.corrections is None else sensors.corrections[rows]
        sensors = replace(sensors, positions=sensors.positions[rows], corrections=corrections)
    index = None if observed.recordings is None else index_for(observed.recordings, rows, [None] * len(rows))
    return replace(
        observed, values=observed.values[rows], names=observed.names and tuple(names[row] for row in rows),
        sensors=sensors, components=None if observed.components is None else observed.components[:, rows],
        uncertainty=None if observed.uncertainty is None else observed.uncertainty[rows], recordings=index,
        skew=None if observed.skew is None else observed.skew[rows],
        left_out=(*observed.left_out, *([f"the sensors {brief_list(others)}"] if others else [])),
    )  # fmt: skip
