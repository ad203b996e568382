"""The part of the observations that --start, --end and --columns pick."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..settings.reading import ReadSettings
from ..support.errors import InputError
from ..support.selecting import picked, seconds_into, zone_of
from ..support.wording import brief_list
from .observed import Observed
from .siting import index_for

_ON_SAMPLE = 1e-6


def window_of(source: str, observed: Observed, samples: int, settings: ReadSettings) -> slice:
    """Of `samples`. On a spectral axis the ends are its own values, in either order."""
    rate, ends = observed.rate or 1.0, [0.0, samples - 1.0]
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
    first, end = max(math.ceil(ends[0] - _ON_SAMPLE), 0), min(math.floor(ends[1] + _ON_SAMPLE) + 1, samples)
    if first >= end:
        low, unit = (
            observed.start * bool(observed.axis),
            "" if observed.axis else " s" if observed.rate else " samples",
        )
        raise InputError(
            f"{source}: --start and --end leave nothing of it; choose them from {low:g} to "
            f"{low + (samples - 1) / rate:g}{unit}"
        )
    return slice(first, end)


def picked_window(source: str, observed: Observed, settings: ReadSettings) -> Observed:
    """The samples from --start to --end."""
    if settings.start is None and settings.end is None:
        return observed
    part = window_of(source, observed, observed.values.shape[1], settings)
    arrays = {name: getattr(observed, name) for name in ("values", "components", "uncertainty")}
    cut = {name: array[..., part] for name, array in arrays.items() if array is not None}
    return starting_at(replace(observed, **cut), part, observed.values.shape[1])


def starting_at(observed: Observed, part: slice, samples: int) -> Observed:
    """For observations that were cut to `part` of so many `samples`."""
    dropped = samples - (part.stop - part.start)
    left_out = (*observed.left_out, *[f"{dropped:,} samples outside --start and --end"] * bool(dropped))
    return replace(observed, start=observed.start + part.start / (observed.rate or 1.0), left_out=left_out)


def picked_sensors(observed: Observed, wishes: Sequence[str] | None) -> Observed:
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
        left_out=(*observed.left_out, *[f"the sensors {brief_list(others)}"] * bool(others)),
    )  # fmt: skip
