"""What the windows of a catalogue share and what each found, as it is stored."""

from dataclasses import dataclass

import numpy as np

# A window has room for an event in every so many of its samples; closer ones could not be told apart.
SAMPLES_PER_EVENT = 24
# Each window says of so many equal parts which sensors were recording.
PARTS = 16
# The doubts about an event's place. An event stores the sum of two to the power of each one's index.
DOUBTS = ("unexplained", "unchecked", "ring", "mirror", "rival", "pressed", "far", "vague")


def event_type(rows: int, dims: int) -> np.dtype:
    """One event. Times are in samples from the start of the whole record, and picks from the event's origin.

    `rate` is of false events as good, to a sample. `point` is in the array's frame, and `coordinates` are the
    position, its standard deviation and its interval's ends. `metres` are the errors along the frame's axes.
    """
    numbers = ("origin", "origin_std", "middle", "score", "rate", "error", "doubts")
    return np.dtype([
        *((name, "<f8") for name in numbers), ("point", "<f8", dims), ("coordinates", "<f8", (4, dims)),
        ("metres", "<f8", dims), *((name, "<f4", rows) for name in ("picks", "pick_std", "residuals")),
    ])  # fmt: skip


@dataclass(frozen=True)
class Plan:
    """What the survey found: the pulses' `width` in samples and, where it was learnt, the `speed` with its error."""

    width: float
    speed: float | None = None
    speed_std: float = 0.0


@dataclass(frozen=True)
class Window:
    """Its `events`, how many more were `lost` for lack of room, and the share (sensors, PARTS) that is `present`."""

    events: np.ndarray
    lost: int
    present: np.ndarray
