"""What the windows of a catalogue share and what each found, as it is stored."""

from dataclasses import dataclass

import numpy as np

from .events import place_type

# A window can store an event in every so many of its samples; closer ones could not be told apart.
SAMPLES_PER_EVENT = 24
# Each window says of so many equal parts which sensors were recording.
PARTS = 16
# The doubts about an event's place. An event stores the sum of two to the power of each one's index.
DOUBTS = ("unexplained", "unchecked", "ring", "mirror", "rival", "pressed", "far", "vague")


def event_type(rows: int, dims: int) -> np.dtype:
    """One event. Times are in samples from the zero of its window, and picks from the event's origin.

    `rate` is of false events as good, to a sample. `point` is in the array's frame, and `error` is how far a pick
    usually lies from the truth.
    """
    numbers = ("origin", "origin_std", "middle", "score", "rate", "error", "doubts")
    return np.dtype([
        *((name, "<f8") for name in numbers), ("point", "<f8", dims), *place_type(dims),
        *((name, "<f4", rows) for name in ("picks", "pick_std", "residuals")),
    ])  # fmt: skip


@dataclass(frozen=True)
class Survey:
    """Where it was learnt, the `speed` with its error."""

    speed: float | None = None
    speed_std: float = 0.0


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
    """

    events: np.ndarray
    lost: int
    present: np.ndarray
    unmeasured: int
    artefacts: int
    width: float
    key: int
