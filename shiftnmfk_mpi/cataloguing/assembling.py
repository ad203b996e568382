"""From the windows' events to the catalogue: each event once, grouped into sources."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..data.archive import Archive
from ..data.catalog import Catalog, Excerpt
from ..data.doubts import Doubt, doubt
from ..data.window import DOUBTS, Window
from ..parallel.tasks import Share, outcomes
from ..recordings.surprise import surprise
from ..support.levels import weighted_median
from .grouping import group, one_place
from .picking import Picks, place
from .plan import Scene, onsets_in
from .tables import arrivals_table, events_table, sources_table
from .windows import HOUR, placed_columns

# Two windows found the same event if it has this share of its picks within their errors of the other's.
_SAME_PICKS = 0.5
# An event or source is doubtful when this share of those that are as strong may be false.
_CLOSE_CALL = 0.1
# Parts of two real events can pass for a third, which slides cannot show. So an event amid others, at a place that
# has no other, is doubtful unless its rate is below this share of the one that is accepted.
_BEYOND_DOUBT = 1e-3
_EXCERPTS, _MOST_PARTS = 4, 2000
# A learnt speed is rough when its error is above this share. Arrivals fit badly when they miss by this many errors.
_ROUGH_SPEED, _BAD_FIT = 0.03, 1.6
_PLACED = ["doubts", "point", "coordinates", "metres"]


@dataclass(frozen=True)
class Assembler:
    """Made on every rank. `solve` computes its tasks, and one rank calls `assemble`."""

    archive: Archive
    scene: Scene

    def solve(self, task: tuple[int, Picks, np.ndarray]) -> tuple:
        """Locate a source from its number, its events' usual picks and a point near it; empty if that fails."""
        number, picks, near = task
        scene, rng = self.scene, np.random.default_rng([self.scene.settings.detection.seed, number])
        located = place(scene.site, picks, near, scene.plan.speed_std / (scene.plan.speed or 1), rng)
        return placed_columns(located) if located else ()

    def assemble(self, windows: Iterable[Window], share: Share) -> Catalog:
        """`windows` come in order."""
        scene, head, rays = self.scene, self.scene.head, self.scene.site.rays
        parts, present, lost = [], [], 0
        for window in windows:
            parts.append(window.events)
            present.append(window.present)
            lost += window.lost
        events = _once(parts, 2 * scene.finder.error + scene.plan.width)
        events = events[np.argsort(events["origin"], kind="stable")]
        due = rays.times(events["point"], np.full(len(events), rays.slowness))
        labels = group(due, events["score"], one_place(np.median(events["error"]) if len(events) else 0.0))
        members = np.split(np.lexsort((-events["score"], labels)), np.cumsum(np.bincount(labels)))[:-1]
        sources = events[[own[0] for own in members]]
        several = [k for k, own in enumerate(members) if len(own) > 1]
        tasks = [
            (k, _usual_picks(events[members[k]], due[members[k][0]]), sources["point"][k]) for k in several
        ]
        for k, placed in zip(several, outcomes(share, tasks, "sources"), strict=True):
            if placed:
                sources[_PLACED][k] = placed

        chance = _false_shares(events["rate"] * scene.length)
        accepted = scene.settings.detection.false_alarms / HOUR / head.samples_per_unit
        unsure = (chance > _CLOSE_CALL) | (
            (np.bincount(labels)[labels] == 1)
            & (events["rate"] > _BEYOND_DOUBT * accepted)
            & _amid_others(events)
        )
        source_chance = np.array([chance[own].min() for own in members])
        source_unsure = np.array([unsure[own].all() for own in members], bool)
        table = events_table(head, events, labels, chance, unsure)
        availability = np.hstack(present)
        doubts = self._doubts(events, availability, lost, int(unsure.sum()))
        speed, speed_std = scene.medium.speed, scene.plan.speed_std
        parts_shown = np.array_split(availability, min(availability.shape[1], _MOST_PARTS), axis=1)
        strongest = np.argsort(-events["score"], kind="stable")[:_EXCERPTS].tolist()
        return Catalog(
            events=table,
            sources=sources_table(
                head, sources, table, members, source_chance, source_unsure, speed, speed_std
            ),
            arrivals=arrivals_table(head, events),
            speed=speed,
            speed_std=speed_std,
            warnings=(*head.warnings, *map(str, doubts)),
            head=head,
            duration=scene.length / head.samples_per_unit,
            false_alarms=scene.settings.detection.false_alarms,
            availability=np.column_stack([part.mean(axis=1) for part in parts_shown]),
            excerpts=tuple(self._excerpt(events, i) for i in strongest),
            settings=scene.settings.values(),
        )

    def _excerpt(self, events: np.ndarray, i: int) -> Excerpt:
        scene, head = self.scene, self.scene.head
        picks = events["origin"][i] + events["picks"][i]
        spare = np.ptp(picks[np.isfinite(picks)]) / 4 + 20 * scene.plan.width
        # Surprise is measured against a window's own noise.
        extent = scene.extent(
            min(max(int(events["middle"][i]), 0) * scene.windows // scene.length, scene.windows - 1)
        )
        clear = surprise(onsets_in(self.archive, scene.medium, extent.start, extent.stop))
        first, end = max(int(np.nanmin(picks) - spare), extent.start), int(np.nanmax(picks) + spare)
        shown = clear[:, first - extent.start : end - extent.start]
        return Excerpt(i + 1, head.start + first / head.samples_per_unit, shown.astype(np.float32))

    def _doubts(self, events: np.ndarray, availability: np.ndarray, lost: int, close: int) -> list[Doubt]:
        scene, head, doubts = self.scene, self.scene.head, []
        if len(dead := np.array(head.names)[~availability.any(axis=1)]):
            doubts.append(doubt("dead", sensors=dead))
        rows = np.sum(availability > 0, axis=0) * scene.medium.waves
        if blind := np.mean(rows < scene.site.rays.dims + 2):
            doubts.append(doubt("blind time", share=blind))
        if scene.medium.layers and not scene.site.sensors.length_unit:
            doubts.append(doubt("metres"))
        if scene.plan.speed and scene.plan.speed_std > _ROUGH_SPEED * scene.plan.speed:
            doubts.append(doubt("rough speed", share=scene.plan.speed_std / scene.plan.speed))
        if lost:
            doubts.append(doubt("crowded", count=lost))
        if not len(events):
            return [*doubts, doubt("no events")]
        misses = np.nanmedian(np.abs(events["residuals"])) / 0.6745 / scene.finder.error
        if misses > _BAD_FIT:
            doubts.append(doubt("bad fit", times=misses))
        if close:
            doubts.append(doubt("events weak", count=close, total=len(events)))
        counts = {code: np.sum(events["doubts"].astype(int) >> i & 1) for i, code in enumerate(DOUBTS)}
        return doubts + [
            doubt(f"events {code}", count=n, total=len(events)) for code, n in counts.items() if n
        ]


def _once(parts: list[np.ndarray], near: float) -> np.ndarray:
    """Every window's events. Of one that two neighbours found, the better stays."""
    kept = [np.ones(len(part), bool) for part in parts]
    for w, (early, late) in enumerate(pairwise(parts)):
        if not (len(early) and len(late)):
            continue
        reach = np.fmax.reduce(early["picks"], axis=None)
        for i in np.flatnonzero(early["middle"] > late["middle"].min() - reach).tolist():
            apart = (late["origin"] - early["origin"][i])[:, None] + late["picks"] - early["picks"][i]
            shared = np.sum(np.abs(apart) < near, axis=1) > _SAME_PICKS * np.maximum(
                np.isfinite(apart).sum(axis=1), 2
            )
            for j in np.flatnonzero(shared).tolist():
                loser = (w, i) if early["score"][i] < late["score"][j] else (w + 1, j)
                kept[loser[0]][loser[1]] = False
    # As bytes, since NumPy would match each part's fields anew.
    joined = np.frombuffer(b"".join(part.tobytes() for part in parts), parts[0].dtype)
    return joined[np.concatenate(kept)]


def _amid_others(events: np.ndarray) -> np.ndarray:
    """(E,): whether another event's arrivals fall between each one's first and last."""
    first, last = (events["origin"] + reduce.reduce(events["picks"], axis=1) for reduce in (np.fmin, np.fmax))
    return np.searchsorted(np.sort(first), last, "right") - np.searchsorted(np.sort(last), first) > 1


def _usual_picks(events: np.ndarray, due: np.ndarray) -> Picks:
    """Of one source's events, each aligned on the times that are `due` (N,) for one of them."""
    weights = np.nan_to_num(events["score"][:, None] / events["pick_std"].astype(float) ** 2)
    picks = events["picks"].astype(float)
    # Medians, since a pick may lie on an echo or on the next note.
    for _ in range(2):
        late = np.nan_to_num(picks - due - np.nanmedian(picks - due, axis=1, keepdims=True))
        middle = [weighted_median(*pair) for pair in zip(late.T, weights.T, strict=True)]
        due = due + np.where(weights.any(axis=0), middle, np.nan)
    # Whatever moves one event's pick at a sensor moves the others' too, so the error is that of the best.
    return Picks(due, np.fmin.reduce(events["pick_std"]).astype(float))


def _false_shares(expected: np.ndarray) -> np.ndarray:
    """For each event, the share of those as strong that chance would give (Benjamini and Hochberg, 1995)."""
    order = np.argsort(-expected, kind="stable")
    shares = np.empty(len(order))
    shares[order] = np.minimum.accumulate(np.minimum(expected[order] / np.arange(len(order), 0, -1), 1.0))
    return shares
