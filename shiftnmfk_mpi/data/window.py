"""What the windows of a catalogue share and what each found, as it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.columns import columns_of
from .events import Shape, new_events

SAMPLES_PER_EVENT = 24  # This bounds the events that a window stores. Closer ones could not be told apart.
PARTS = 16  # For each of these equal parts, a window says which sensors were recording.
# In samples. Origins are rounded to it, or their last bits would change when earlier files are added to the archive.
_ORIGIN_STEP = 2.0**-10


def stored_type(shape: Shape) -> np.dtype:
    """The columns of the table of events that a window fills in, as catalog.h5 holds them.

    The `origin` counts samples from the window's zero, and the `picks` from that.
    """
    rows, dims, sensors = shape
    return np.dtype([
        *((name, "<f8") for name in ("origin", "score", "rate", "silent")), ("point", "<f8", dims),
        ("picks", "<f4", rows), ("pick_std", "<f4", rows), ("is_fine", "?", rows), ("duration", "<f4"),
        ("band", "<f4", 2), ("power", "<f4", sensors), ("likeness", "<f4"), ("lag", "<f8"), ("is_part", "?"),
    ])  # fmt: skip


def packed(events: np.ndarray, zero: int, shape: Shape) -> np.ndarray:
    """`events` that are not yet located, as a window with this `zero` stores them: the surest first."""
    middles = np.round(events["arrivals"].mean(axis=1) / _ORIGIN_STEP) * _ORIGIN_STEP
    stored = np.zeros(len(events), stored_type(shape))
    for name in stored.dtype.names or ():
        stored[name] = events[name]
    stored["origin"], stored["picks"] = middles - zero, events["picks"] - middles[:, None]
    return stored[np.argsort(stored["rate"], kind="stable")]


def unpacked(windows: Sequence["Window"], extents: Sequence["Extent"], shape: Shape) -> np.ndarray:
    """The table of all their events."""
    # As bytes, since NumPy would match each part's fields anew.
    stored = np.frombuffer(b"".join(window.events.tobytes() for window in windows), stored_type(shape))
    events = new_events(shape, len(stored), **columns_of(stored))
    events["window"] = np.repeat(np.arange(len(windows)), [len(window.events) for window in windows])
    events["origin"] += np.array([extent.zero for extent in extents])[events["window"]]
    events["picks"] += events["origin"][:, None]
    return events


class Extent(NamedTuple):
    """A window reads these `parts` one after another. It answers for the `own` ones, which may leave out its margins.

    The times of its events are stored from the sample `zero` on.
    """

    parts: Sequence[range]
    own: Sequence[range]
    zero: int

    @property
    def own_samples(self) -> slice:
        """Among those that it reads."""
        first = self.own[0].start - self.parts[0].start
        return slice(first, first + sum(map(len, self.own)))

    def shifts(self, read: np.ndarray) -> np.ndarray:
        """What makes times from `zero` of these times among the samples that it reads."""
        firsts = np.cumsum([0, *map(len, self.parts[:-1])])
        part = np.maximum(np.searchsorted(firsts, read, "right") - 1, 0)
        return (np.array([own.start - self.zero for own in self.parts]) - firsts)[part]


@dataclass(frozen=True)
class Survey:
    """Where it was learnt, the `speed`; and how many times the usual error the paths have."""

    speed: float | None = None
    roughness: float = 1.0


@dataclass(frozen=True)
class Window:
    """Its `events` as `packed`, and how many more were `lost` beyond its capacity.

    Attributes
    ----------
    present : (sensors, PARTS)
        The share of each part that was recorded.
    unmeasured
        The number of its recorded samples, if they were too few to tell any event from chance.
    artefacts
        How many moments struck all the sensors at once.
    width
        Of its pulses, in samples.
    key
        A digest of its samples and of all else that can change when the archive grows.
    listened
        Whether its waveforms were read.
    """

    events: np.ndarray
    lost: int
    present: np.ndarray
    unmeasured: int
    artefacts: int
    width: float
    key: int
    listened: bool = False
