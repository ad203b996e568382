"""Records on the clock that all share, from those that each sensor's own clock gave."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from ..data.archive import Archive
from ..data.clocks import Clocks
from ..support.spans import merged


def retimed(archive: Archive, clocks: Clocks) -> Archive:
    """It keeps its start and its length. The samples are moved as they are read."""
    rate, spans = archive.head.samples_per_unit, []
    for own in archive.recorded:
        late = rate * clocks.late(np.array([own.start, own.stop]) / rate)
        spans.append(
            range(max(int(own.start - late.max()), 0), min(int(own.stop - late.min()) + 1, archive.length))
        )
    facts = archive.digest.encode() + clocks.smooth.tobytes() + clocks.steps.tobytes()
    return Archive(
        replace(archive.head, clocks=clocks), archive.length, _Retimed(archive, clocks), merged(filter(None, spans)),
        hashlib.sha256(facts).hexdigest() if archive.digest else "",
    )  # fmt: skip


@dataclass(frozen=True)
class _Retimed:
    archive: Archive
    clocks: Clocks

    def __call__(self, first: int, end: int) -> tuple[np.ndarray, np.ndarray | None]:
        rate, samples = self.archive.head.samples_per_unit, np.arange(first, max(end, first + 1))
        at = samples + rate * self.clocks.late(samples / rate)
        span = range(int(np.floor(at.min())) - 1, int(at.max()) + 3)
        own, at = self.archive.read([span]), at[:, : end - first] - span.start
        return _between(own.values, at), None if own.components is None else _between(own.components, at)


def _between(rows: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`rows` (..., N, m) at the samples `at` (N, T), by Catmull and Rom's cubic, which keeps a pulse's height."""
    whole, sensors = np.floor(at).astype(int), np.arange(len(at))[:, None]
    before, here, after, beyond = (rows[..., sensors, whole + step] for step in (-1, 0, 1, 2))
    before, after = (np.where(np.isnan(own), here, own) for own in (before, after))
    beyond, x = np.where(np.isnan(beyond), after, beyond), at - whole
    bend = 2 * before - 5 * here + 4 * after - beyond + x * (3 * (here - after) + beyond - before)
    return np.maximum(here + x / 2 * (after - before + x * bend), np.minimum(np.minimum(here, after), 0))
