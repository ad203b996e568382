"""An unbroken stretch of a recording, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

BLOCK_VALUES = 2**19  # Read at a time, over all channels.


@dataclass(frozen=True)
class Clip:
    """What a file's header says, and a way to read the samples.

    Attributes
    ----------
    rate
        Samples per second.
    blocks
        Yields all the samples in order, as (frames, channels) floats.
    start_ns
        Time of the first sample in nanoseconds from 1970, or None where the format has no clock.
    station, instrument, component
        A seismic trace's codes, such as "ANMO", "IU.ANMO.00.BH" and "Z"; empty for audio.
    """

    path: Path
    rate: float
    frames: int
    channels: int
    blocks: Callable[[], Iterator[np.ndarray]]
    start_ns: int | None = None
    station: str = ""
    instrument: str = ""
    component: str = ""

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.frames / self.rate

    def offset(self, origin_ns: int) -> float:
        """Seconds from `origin_ns` to the first sample."""
        return 0.0 if self.start_ns is None else (self.start_ns - origin_ns) / 1e9
