"""Records of onsets from recorders whose clocks are off."""

import re
from dataclasses import replace

import numpy as np
from archives import GRID, RATE, SPEED, onsets

from shiftnmfk_mpi.data.archive import Archive

PLACES = np.array([[25.0, 70.0], [80.0, 30.0], [20.0, 20.0], [75.0, 85.0], [50.0, 45.0]])
OFFSETS = np.random.default_rng(1).uniform(-0.4, 0.4, len(GRID))


def in_turn(start, end, every=1.7, places=5):
    rng = np.random.default_rng(round(start))
    return [
        (time + rng.uniform(0, 0.7), k % places)
        for k, time in enumerate(np.arange(start + 1, end - 2, every))
    ]


def off_clock(records, late):
    """`late` takes times (T,) and gives how late each clock is then, as (N, T) or (N, 1)."""
    times = records.times
    rows = zip(np.broadcast_to(late(times), records.values.shape), records.values, strict=True)
    return replace(records, values=np.array([np.interp(times - own, times, row) for own, row in rows]))


def recorded(events, seconds, late, sensors=GRID, places=PLACES):
    return off_clock(onsets(events, seconds, sensors=sensors, places=places), late)


def on_schedule(starts, seconds, late):
    """An archive of spells, and its events. Each spell is made by itself, so the days between cost nothing."""
    parts, events = {}, []
    for start in starts:
        own = in_turn(start, start + seconds)
        spell = onsets([(time - start, k) for time, k in own], seconds, round(start), places=PLACES)
        parts[round(start * RATE)] = off_clock(spell, lambda times, start=start: late(start + times)).values[
            None
        ]
        events += own
    return Archive.of_parts(spell.window(0, 0), round((starts[-1] + seconds) * RATE), parts), events


def misses(found, events, places=PLACES):
    """Of each of the `events` that was found, from its place. An origin time may be on another clock."""
    times, own = np.array([time for time, _ in events]), found.events
    nearest = np.abs(own.time[:, None] - times).argmin(axis=1)
    return np.linalg.norm(np.column_stack([own.x, own.y]) - places[[events[e][1] for e in nearest]], axis=1)


def named(found):
    """What the warnings say of each sensor."""
    clauses = [clause for warning in found.warnings for clause in warning.split("; ")]
    return {match[1]: clause for clause in clauses if (match := re.search(r"sensor (m\d+)", clause))}


FLAGS = {"speed": SPEED, "clock_error": 0.5}
