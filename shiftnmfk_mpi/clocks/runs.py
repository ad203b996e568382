"""The check of the sensors, for the answer of a run."""

from dataclasses import replace

import numpy as np

from ..data.archive import Archive
from ..data.doubts import Doubt, doubt
from ..data.events import without_echoes
from ..data.result import Result
from ..events.network import every_path
from ..parallel.workers import Workers
from ..settings import MediumSettings
from ..solver import Starts
from ..support.columns import table_of
from .checking import Checker


def checked_run(result: Result, medium: MediumSettings, starts: Starts | None, workers: Workers) -> Result:
    """With the doubts about its sensors and clocks, and the events and sources that those spoil marked.

    Only a run that has `starts` from the scan has events that are sharp enough to check the sensors by.
    """
    clocks, events = result.fitted.clocks, result.events.copy()
    if clocks and not clocks.is_told:
        doubts, is_spoilt = [doubt("clocks untold")], np.ones(len(events), bool)
    elif starts and len(without_echoes(events)):
        doubts, is_spoilt = _checked(result, medium, starts, workers)
    else:
        return result
    result = replace(result, warnings=(*result.warnings, *map(str, doubts)))
    if not (is_spoilt.any() and result.location):
        return result
    events["doubtful"] |= is_spoilt
    places = tuple(
        replace(place, doubtful=place.doubtful or bool(is_spoilt[events["source"] == number].all()))
        for number, place in enumerate(result.location.places, 1)
    )
    spoilt = doubt("events clock", count=is_spoilt.sum(), total=len(events))
    return replace(
        result,
        events=events,
        location=replace(result.location, places=places),
        warnings=(*result.warnings, str(spoilt)),
    )


def _checked(
    result: Result, medium: MediumSettings, starts: Starts, workers: Workers
) -> tuple[list[Doubt], np.ndarray]:
    records, events = result.fitted, result.events
    site = every_path(records, medium)
    rays = replace(site.rays, roughness=starts.roughness)
    slowness = rays.slowness or float(rays.speeds(np.nanmedian(np.array(result.speed, float))))
    points = site.points(np.column_stack([events[axis] for axis in site.sensors.axes[: rays.dims]]))
    origins = (events["time"] - records.start) * records.samples_per_unit
    placed = table_of(
        source=events["source"], point=points, arrivals=origins[:, None] + rays.times(points, slowness),
        is_sure=events["echo_of"] == 0,
    )  # fmt: skip
    checker = Checker(Archive.holding(records), medium, rays, slowness, starts.width)
    return checker.check(checker.with_picks(placed), workers)
