"""The check of every job: which sensors have left the time or the place that they should have, and what that spoils."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.archive import Archive
from ..data.doubts import Doubt, doubt
from ..data.records import Kind, Records
from ..events.faults import DRIFT, Fault, find_faults, slow_drifts
from ..events.sightings import moved, sightings
from ..events.survey import WINDOW
from ..features.conditioning import onsets_by_wave
from ..features.log_odds import log_odds
from ..location.describe import MANY_ASIDE
from ..medium import Array
from ..parallel.workers import Workers
from ..settings import MediumSettings
from ..support.columns import joined, updated
from ..support.selecting import utc_text
from ..support.wording import brief_list

# So many events are looked at: the best of each of as many equal groups in a row.
_LOOKED_AT = 300
# A displaced arrival is sought within so many seconds, or the time to cross the array if that is more.
_REACH = 1.0


class Faults(NamedTuple):
    """The `doubts` about some sensors, and their `spells`: each a sensor's rows, and its first and last sample.

    Where a clock `drifts`, the recorders run free, so the others cannot be trusted either.
    """

    doubts: list[Doubt]
    spells: Sequence[tuple[np.ndarray, float, float]] = ()
    drifts: bool = False

    def rows_of(self, events: np.ndarray) -> np.ndarray:
        """(E, rows): those that were at fault during each of the `events`."""
        at, is_faulty = events["arrivals"].mean(axis=1), np.zeros(events["picks"].shape, bool)
        for rows, first, last in self.spells:
            is_faulty |= np.outer((at > first) & (at < last), rows)
        return is_faulty

    def spoil(self, events: np.ndarray) -> np.ndarray:
        """(E,): those that rest on a faulty sensor, or that have too few others to be checked by."""
        is_faulty, is_picked = self.rows_of(events), np.isfinite(events["picks"])
        is_thin = is_picked.sum(axis=1) <= events["point"].shape[1] + 2
        return (is_faulty & (is_picked | is_thin[:, None])).any(axis=1) | (
            is_faulty.mean(axis=1) >= MANY_ASIDE
        )


@dataclass(frozen=True)
class Checker:
    """For an `archive` that was recorded at this `array`."""

    archive: Archive
    medium: MediumSettings
    array: Array

    def check(self, events: np.ndarray, is_sure: np.ndarray, workers: Workers) -> Faults:
        """What the site does not allow for: a clock or a place that changes. Only the sure `events` are evidence."""
        array, rays = self.array, self.array.rays
        at, is_picked = events["arrivals"].mean(axis=1), np.isfinite(events["picks"])
        sure = np.flatnonzero(is_sure & (is_picked.sum(axis=1) >= rays.fewest_rows))
        if not len(sure):
            return Faults([])
        groups = np.array_split(sure[np.argsort(at[sure], kind="stable")], min(len(sure), _LOOKED_AT))
        chosen = np.array([own[events["score"][own].argmax()] for own in groups])
        tasks = [
            (events[own],) for own in np.split(chosen, 1 + np.flatnonzero(np.diff(at[chosen] // WINDOW)))
        ]
        seen = joined(*workers.map(Checker._sighted, self, tasks))
        # The weather of an event's hour and its height are no fault of a sensor.
        known = events["arrivals"][chosen] - array.travel_times(events["point"][chosen])
        seen = moved(seen, known.mean(axis=1, keepdims=True) - known)
        evidence = rays, array.slowness, seen, events["source"][chosen]
        faults = find_faults(*evidence)
        faults += slow_drifts(array, seen, events["source"][chosen], faults)
        faults.sort(key=lambda own: own.sensor)
        edges = np.concatenate([[-np.inf], seen["at"], [np.inf]])
        # A fault may have begun just after the last event that it spared.
        spells = [
            (
                array.stations == array.stations[own.sensor],
                edges[own.during.start] + 0.5,
                edges[own.during.stop + 1] - 0.5,
            )
            for own in faults
        ]
        return Faults(
            [self._doubt(own, seen["at"]) for own in faults],
            spells,
            any(own.cause == DRIFT for own in faults),
        )

    def _clear(self, part: range) -> np.ndarray:
        records = self.archive.read([part])
        return (
            records.values
            if records.kind == Kind.LOG_ODDS
            else log_odds(onsets_by_wave(records, self.medium), self.medium.waves)
        )

    def _sighted(self, events: np.ndarray) -> np.ndarray:
        crossing, rate = self.array.crossing, self.archive.head.rate or 0.0
        reach = max(crossing, min(_REACH * rate, WINDOW / 4))
        spare = reach + WINDOW / 8  # In which the noise is measured.
        part = range(int(events["arrivals"].min() - spare), int(events["arrivals"].max() + spare))
        own = updated(events, arrivals=events["arrivals"] - part.start, picks=events["picks"] - part.start)
        return sightings(own, self._clear(part)[self.array.rows], part.start, self.array.pulse_width, reach)

    def _doubt(self, fault: Fault, at: np.ndarray) -> Doubt:
        head, (first, last) = self.archive.head, (fault.during[0], fault.during[-1])
        lags, rate = fault.lags[[first, last], 0] / head.samples_per_unit, head.samples_per_unit
        when = f"from {_moment_text(head, at[first] / rate)} to {_moment_text(head, at[last] / rate)}"
        names = [head.stations[n] for n in self.array.stations]
        cure = "raise --clock-error" if head.clocks and head.clocks.is_learnt else "give --clock-error"
        return doubt(
            f"sensor {fault.cause}", sensors=[names[fault.sensor]], when=when, first=lag_text(head, lags[0]),
            last=lag_text(head, lags[1]), other=names[fault.other], cure=cure,
        )  # fmt: skip


def about_clocks(head: Records) -> tuple[list[Doubt], bool]:
    """The doubts that come with learnt clocks, and whether those spoil every position."""
    if not (clocks := head.clocks):
        return [], False
    if not clocks.is_told:
        return [doubt("clocks untold")], True
    steps = [
        f"{head.stations[n]} ({lag_text(head, jump)} from about {_moment_text(head, time)})"
        for (n, time, _), jump in zip(clocks.steps.tolist(), clocks.jumps, strict=True)
    ]
    unsure = [head.stations[n] for n in np.flatnonzero(clocks.unsure)]
    doubts = [doubt("clocks step", steps=brief_list(steps))] if steps else []
    return doubts + ([doubt("clocks unsure", sensors=unsure)] if unsure else []), False


def _moment_text(head: Records, since: float) -> str:
    """A time that is counted from the records' start, as events.csv would give it."""
    time = head.start + since
    return utc_text(time)[:19] + "Z" if head.dated else f"{time:.1f} s" if head.rate else f"sample {time:.0f}"


def lag_text(head: Records, lag: float) -> str:
    """Such as "0.05 s early"."""
    return (
        f"{abs(lag):.2g} {'s' if head.rate else 'samples'} {'late' if lag > 0 else 'early'}"
        if lag
        else "on time"
    )
