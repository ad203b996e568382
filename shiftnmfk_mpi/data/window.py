"""What the windows of a catalogue share and what each found, as it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.columns import columns_of, table_of

# A window can store an event in every so many of its samples; closer ones could not be told apart.
SAMPLES_PER_EVENT = 24
# Each window says of so many equal parts which sensors were recording.
PARTS = 16


def event_type(rows: int, dims: int, sensors: int) -> np.dtype:
    """One event, picked and not yet located. Its `origin` counts samples from its window's zero, its picks from that.

    `rate` is of false events as good, to a sample, and `point` is the scan's, in the array's frame. It has no pick
    at the share `silent` of the rows that were recording and are no farther than one with a pick.
    """
    return np.dtype([
        *((name, "<f8") for name in ("origin", "score", "rate", "silent")), ("point", "<f8", dims),
        *((name, "<f4", rows) for name in ("picks", "pick_std")), *heard_type(rows, sensors),
    ])  # fmt: skip


def heard_type(rows: int, sensors: int) -> list[tuple]:
    """The columns that an event's waveforms add to it. Times are in samples, and what is not known is NaN.

    Attributes
    ----------
    is_fine
        Which of its picks come from correlations.
    duration, band, power
        The band is in Hz. The power is the mean square at each sensor, in the recordings' units.
    likeness, lag
        The highest share of its power that it has in common with an earlier sound from elsewhere, and how much earlier.
    is_part
        Whether what rises at its picks is the sound of that other event.
    """
    return [
        ("is_fine", "?", rows), ("duration", "<f4", ()), ("band", "<f4", 2), ("power", "<f4", sensors),
        ("likeness", "<f4", ()), ("lag", "<f8", ()), ("is_part", "?", ()),
    ]  # fmt: skip


def unheard(events: np.ndarray, rows: int, sensors: int) -> np.ndarray:
    """The `events`, with any of the columns of `heard_type` that they lack as for waveforms that were not read."""
    blank = np.zeros(len(events), heard_type(rows, sensors))
    blanks = {name: own if own.dtype == bool else own + np.nan for name, own in columns_of(blank).items()}
    return table_of(**blanks | columns_of(events))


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
    """Where it was learnt, the `speed` with its error; and how many times the usual error the paths have."""

    speed: float | None = None
    speed_std: float = 0.0
    roughness: float = 1.0


@dataclass(frozen=True)
class Window:
    """Its `events`, how many more were `lost` beyond its capacity, and the share (sensors, PARTS) that is `present`.

    Attributes
    ----------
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
