"""The check of the sensors, for the answer of a run."""

from dataclasses import replace

import numpy as np

from ..data.answer import Result
from ..data.archive import Archive
from ..data.doubts import about_marked
from ..data.events import without_echoes
from ..events.network import every_path
from ..events.pick import at_samples, pick_waves, samples_around
from ..events.scan import arrival_error
from ..parallel.workers import Workers
from ..settings import MediumSettings
from ..solver import Starts
from ..support.columns import table_of
from .checking import Checker, about_clocks


def checked_run(result: Result, medium: MediumSettings, starts: Starts | None, workers: Workers) -> Result:
    """With its residuals, the doubts about its sensors and clocks, and the events and sources that those spoil marked.

    Only a run that has `starts` from the scan has events that are sharp enough to check the sensors by.
    """
    events = result.events.copy()
    if starts and len(without_echoes(events)):
        checker, picked = _picked(result, medium, starts)
        doubts, is_spoilt = checker.check(picked, workers)
        result = replace(result, residuals=_residuals(picked) / result.fitted.samples_per_unit)
    else:
        doubts, is_untold = about_clocks(result.fitted)
        is_spoilt = np.full(len(events), is_untold)
    result = replace(result, warnings=(*result.warnings, *map(str, doubts)))
    if not (is_spoilt.any() and result.location):
        return result
    events["doubtful"] |= is_spoilt
    places = tuple(
        replace(place, doubtful=place.doubtful or bool(is_spoilt[events["source"] == number].all()))
        for number, place in enumerate(result.location.places, 1)
    )
    return replace(
        result,
        events=events,
        location=replace(result.location, places=places),
        warnings=(*result.warnings, *map(str, about_marked("clock", is_spoilt))),
    )


def _picked(result: Result, medium: MediumSettings, starts: Starts) -> tuple[Checker, np.ndarray]:
    """The events as `Checker.check` takes them. A run's records are held as log odds."""
    records, events = result.fitted, result.events
    site = every_path(records, medium)
    rays = replace(site.rays, roughness=starts.roughness)
    slowness = rays.slowness or float(rays.speeds(np.nanmedian(np.array(result.speed, float))))
    points = site.points(np.column_stack([events[axis] for axis in site.sensors.axes[: rays.dims]]))
    origins = (events["time"] - records.start) * records.samples_per_unit
    arrivals, error = (
        origins[:, None] + rays.times(points, slowness),
        arrival_error(rays, slowness, starts.width),
    )
    near = at_samples(np.nan_to_num(records.values), samples_around(arrivals, error, starts.width))
    picks, std = pick_waves(near, arrivals, rays.waves, error, starts.width)
    return Checker(Archive.holding(records), medium, rays, slowness, starts.width), table_of(
        source=events["source"], point=points, arrivals=arrivals, picks=picks, pick_std=std,
        score=near.max(axis=2).sum(axis=1), is_sure=events["echo_of"] == 0,
    )  # fmt: skip


def _residuals(picked: np.ndarray) -> np.ndarray:
    """(E, rows), about each event's median, since an origin may be timed by another part of the sound."""
    misses = np.ma.masked_invalid(picked["picks"] - picked["arrivals"])
    return np.ma.filled(misses - np.ma.median(misses, axis=1, keepdims=True), np.nan)
