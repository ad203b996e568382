"""Records that may be too long to hold."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .records import Records

# A fingerprint covers so many parts of so many samples, and all of a record that is no longer than they are.
_SAMPLED_PARTS, _PART = 64, 2**12


@dataclass(frozen=True)
class Archive:
    """Records of `length` samples, of which `head` holds all but the samples. It can be sent to another rank.

    Attributes
    ----------
    samples
        Takes the first sample and the end, and gives those values and components, as in `Records`.
    digest
        Of all the values, if `prepare` left one.
    """

    head: Records
    length: int
    samples: Callable[[int, int], tuple[np.ndarray, np.ndarray | None]]
    digest: str = ""

    @classmethod
    def holding(cls, records: Records) -> "Archive":
        """For records that are in memory."""
        return cls(records.window(0, 0), records.values.shape[1], _Held(records))

    def window(self, first: int, end: int) -> Records:
        """The samples from `first` up to `end`."""
        values, components = self.samples(first, min(end, self.length))
        start = self.head.start + first / self.head.samples_per_unit
        return replace(self.head, values=values, components=components, start=start)

    def fingerprint(self) -> str:
        """What tells these samples from others."""
        found = hashlib.sha256(self.digest.encode())
        for first in range(
            0, self.length, max(self.length // _SAMPLED_PARTS, _PART) if self.digest else _PART
        ):
            found.update(np.nan_to_num(self.window(first, first + _PART).values, nan=-1.0).tobytes())
        return found.hexdigest()


@dataclass(frozen=True)
class _Held:
    records: Records

    def __call__(self, first: int, end: int) -> tuple[np.ndarray, np.ndarray | None]:
        part = self.records.window(first, end)
        return part.values, part.components
