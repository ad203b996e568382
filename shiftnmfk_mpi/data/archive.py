"""Records that may be too long to hold."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..support.spans import merged, runs_of
from .records import Records
from .site import Site

# What the attribute `content` of a prepared file says.
PREPARED_CONTENT = "shiftnmfk prepared records"
# A fingerprint covers evenly spread parts of a record, and all of a short one.
_SAMPLED_PARTS = 64
_PART_SAMPLES = 2**12


@dataclass(frozen=True)
class Archive:
    """Records of `length` samples, of which `head` holds all but the samples. It can be sent to another rank.

    Attributes
    ----------
    samples
        Takes the first sample and the end, and gives those values and components, as in `Records`.
    recorded
        The spans in which any sensor has samples.
    digest
        Of all the values, if `prepare` left one.
    """

    head: Records
    length: int
    samples: Callable[[int, int], tuple[np.ndarray, np.ndarray | None]]
    recorded: Sequence[range]
    digest: str = ""

    @classmethod
    def holding(cls, records: Records) -> "Archive":
        """For records that are in memory."""
        return cls(
            records.window(0, 0),
            records.values.shape[1],
            _Held(records),
            runs_of(np.isfinite(records.values).any(axis=0)),
        )

    @classmethod
    def of_parts(cls, head: Records, length: int, parts: Mapping[int, np.ndarray]) -> "Archive":
        """For samples (1 or 3, N, m), the values and then any components, by the first of each part."""
        spans = [
            own for first, part in parts.items() for own in runs_of(np.isfinite(part[0]).any(axis=0), first)
        ]
        return cls(head, length, partial(_from_parts, parts), merged(spans))

    def on_site(self, site: Site | None) -> "Archive":
        return replace(self, head=replace(self.head, site=site))

    def read(self, parts: Sequence[range]) -> Records:
        """These samples one after another, with NaN beyond the records' ends."""
        values, components = list[np.ndarray](), list[np.ndarray]()
        for part in parts:
            first, end = (min(max(at, 0), self.length) for at in (part.start, part.stop))
            spare = (before := min(max(first - part.start, 0), len(part))), len(part) - before - (end - first)
            for found, own in zip((values, components), self.samples(first, end), strict=True):
                if own is not None:
                    found.append(np.pad(own, [(0, 0)] * (own.ndim - 1) + [spare], constant_values=np.nan))
        return replace(
            self.head, values=np.concatenate(values, -1),
            components=np.concatenate(components, -1) if components else None,
            start=self.head.start + parts[0].start / self.head.samples_per_unit,
        )  # fmt: skip

    def fingerprint(self) -> str:
        """What tells these samples from others."""
        found = hashlib.sha256(self.digest.encode())
        for first in range(
            0,
            self.length,
            max(self.length // _SAMPLED_PARTS, _PART_SAMPLES) if self.digest else _PART_SAMPLES,
        ):
            found.update(
                np.nan_to_num(
                    self.samples(first, min(first + _PART_SAMPLES, self.length))[0], nan=-1.0
                ).tobytes()
            )
        return found.hexdigest()


def _from_parts(
    parts: Mapping[int, np.ndarray], first: int, end: int
) -> tuple[np.ndarray, np.ndarray | None]:
    found = np.full((*next(iter(parts.values())).shape[:2], end - first), np.nan)
    for start, part in parts.items():
        low, high = max(start, first), min(start + part.shape[2], end)
        if low < high:
            found[..., low - first : high - first] = part[..., low - start : high - start]
    return found[0], found[1:] if len(found) > 1 else None


@dataclass(frozen=True)
class _Held:
    records: Records

    def __call__(self, first: int, end: int) -> tuple[np.ndarray, np.ndarray | None]:
        part = self.records.window(first, end)
        return part.values, part.components
