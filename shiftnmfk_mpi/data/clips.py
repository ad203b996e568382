"""One source's own sound."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# A small part of any recording's sample, and as fine as a date can be held.
TIME_DECIMALS = 7


@dataclass(frozen=True, repr=False)
class SeparatedClip:
    """A stretch in which a source sounds: that source alone, as one sensor heard it.

    Attributes
    ----------
    source, sensor
        The source's number, and the sensor's name.
    start
        The time of the first sample, in seconds as for the events. Where clocks differ, it is on the sensor's own.
    samples, rate
        (frames,) in the recording's units and at its rate; or (channels, frames) for a sensor with several.
    codes
        The full id of each seismic channel.
    doubtful
        Whether the source is doubtful, or another sounds meanwhile from too near it to be separated from it.
    """

    source: int
    sensor: str
    start: float
    samples: np.ndarray
    rate: float
    codes: tuple[str, ...]
    doubtful: bool

    @property
    def end(self) -> float:
        return round(self.start + self.samples.shape[-1] / self.rate, TIME_DECIMALS)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.samples, dtype, copy=bool(copy)) if copy else np.asarray(self.samples, dtype)

    def __repr__(self) -> str:
        return (
            f"<Source {self.source} at {self.sensor}: {self.start:.3f} to {self.end:.3f} s, {self.rate:g} Hz>"
        )
