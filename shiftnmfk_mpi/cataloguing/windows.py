"""One window of a catalogue, from its samples to its located events. The bits depend on the arguments alone."""

import numpy as np

from ..data.archive import Archive
from ..data.window import DOUBTS, PARTS, SAMPLES_PER_EVENT, Window, event_type
from ..recordings.surprise import surprise
from .claims import Detection
from .detecting import detect
from .picking import Located, Picks, pick, place
from .plan import Scene, onsets_in
from .separating import separated
from .wakes import rated_in_wakes

# Two windows may time an event on their seam this many errors apart, so both keep it, and it is merged later.
_SEAM = 10
# An event is a part of other sounds where they leave under this share of its score, and too little to pass.
_OWN = 0.75
HOUR = 3600.0


def room(scene: Scene) -> int:
    """How many events a window can store."""
    return -(-scene.length // scene.windows) // SAMPLES_PER_EVENT + 1


def catalog_window(archive: Archive, scene: Scene, number: int) -> Window:
    """Detect, separate and locate."""
    extent, own, finder, rays = scene.extent(number), scene.own_part(number), scene.finder, scene.site.rays
    rng = np.random.default_rng([scene.settings.detection.seed, number])
    onsets = onsets_in(archive, scene.medium, extent.start, extent.stop)
    clear = surprise(onsets)
    accepted = scene.settings.detection.false_alarms / HOUR / rays.samples_per_unit
    found = detect(
        finder, np.expm1(np.nan_to_num(surprise(onsets, faint=True))), scene.stations, accepted, rng
    )
    speed_error, rows = scene.plan.speed_std / (scene.plan.speed or 1), []
    for event, due, left in separated(clear, found, finder.error, finder.width):
        middle = extent.start + event.arrivals.mean()
        if not own.start - _SEAM * finder.error <= middle < own.stop + _SEAM * finder.error:
            continue
        picks, score = pick(left, due, finder.error, finder.width)
        own_share = (
            1.0 if left is clear else score / max(pick(clear, due, finder.error, finder.width)[1], 1e-9)
        )
        event = rated_in_wakes(event, picks.times, found, finder.width)
        if event.rate > accepted or (own_share < _OWN and own_share * event.score < event.least):
            continue
        if located := place(scene.site, picks, event.point, speed_error, rng):
            rows.append(_row(event, picks, located, extent.start, scene))
    events = np.array(rows, event_type(len(onsets), rays.dims))
    events = events[np.argsort(events["rate"], kind="stable")]
    recorded = np.isfinite(onsets[:, own.start - extent.start : own.stop - extent.start])
    recorded = recorded.reshape(-1, len(scene.head.names), len(own)).any(axis=0)
    present = [part.sum(axis=1) / max(part.shape[1], 1) for part in np.array_split(recorded, PARTS, axis=1)]
    return Window(events[: room(scene)], max(len(events) - room(scene), 0), np.array(present, np.float32).T)


def _row(event: Detection, picks: Picks, located: Located, first: int, scene: Scene) -> tuple:
    # The filters of `prepare` move an arrival by about half a sample, by its shape and loudness.
    std = np.hypot((located.place.travel_time_std or 0.0) * scene.head.samples_per_unit, 0.5)
    return (
        first + located.origin, std, first + event.arrivals.mean(), event.score, event.rate, located.error,
        *placed_columns(located), picks.times - located.origin, picks.std, located.residuals,
    )  # fmt: skip


def placed_columns(located: Located) -> tuple:
    """The `doubts`, `point`, `coordinates` and `metres` of `event_type`."""
    found = located.place
    assert found.position_interval is not None
    metres = found.position_std if found.error_metres is None else found.error_metres
    doubts = sum(2 ** DOUBTS.index(code) for code in located.doubts)
    return doubts, located.point, [found.position, found.position_std, *found.position_interval.T], metres
