"""One window of a catalogue, from its samples to its picked events. The bits depend on the arguments alone."""

import hashlib
import math

import numpy as np

from ..data.events import new_events
from ..data.records import Records
from ..data.window import PARTS, Extent, Window, packed
from ..features.log_odds import log_odds, pulse_width
from ..parallel.workers import Workers
from ..support.columns import updated
from ..support.spans import merged
from .detect import as_events, detect
from .network import Network, rounded_width
from .refining.refine import Refiner
from .waves import with_waves_named

# Two windows may time an event on their seam this many errors apart, so both keep it, and it is merged later.
_SEAM = 10


def catalog_window(network: Network, number: int) -> Window:
    """Detect, separate, pick and refine."""
    extent, array = network.extents[number], network.array
    records, own = network.archive.read(extent.parts), extent.own_samples
    onsets = network.onsets(records)
    # By the window's time and not its number, which files that are added may change.
    rng = np.random.default_rng([network.seed, (network.head.clock + extent.own[0].start) % 2**63])
    recorded, events, width, artefacts, unmeasured = np.isfinite(onsets), new_events(array.shape), 0.0, 0, 0
    # False events can arise only while enough sensors record, so that is the time by which they are counted.
    searched = recorded.sum(axis=0) >= array.rays.fewest_rows
    if searched.any():
        clear, faint = (log_odds(onsets, network.medium.waves, faint) for faint in (False, True))
        scan, refiner = network.stages(width := rounded_width(pulse_width(clear)))
        accepted = network.false_alarm_rate * searched.sum()
        found = detect(scan, clear, faint, accepted, rng)
        artefacts = int(np.sum((found.artefacts >= own.start) & (found.artefacts < own.stop)))
        unmeasured = int(searched[own].sum()) if found.least_expected > accepted else 0
        picked = found.passed[np.isfinite(found.passed["picks"]).sum(axis=1) > array.rays.dims]
        events = as_events(array, picked, recorded, found.least_expected, searched.sum())
        events = with_waves_named(scan.array, events, clear)
        events = _own_events(extent, events, refiner, network.reads_waveforms)
    by_station = recorded[:, own].reshape(-1, array.size, own.stop - own.start).any(axis=0)
    present = [each.sum(axis=1) / max(each.shape[1], 1) for each in np.array_split(by_station, PARTS, axis=1)]
    return Window(
        events=packed(events, extent.zero, array.shape)[: network.capacity],
        lost=max(len(events) - network.capacity, 0),
        present=np.array(present, np.float32).T,
        unmeasured=unmeasured,
        artefacts=artefacts,
        width=width,
        key=_key(network, extent, records),
        listened=network.reads_waveforms,
    )


def _own_events(extent: Extent, events: np.ndarray, refiner: Refiner, reads_waveforms: bool) -> np.ndarray:
    """Those that a window answers for, in samples of the archive, as their waveforms leave them."""
    shifts = extent.zero + extent.shifts(events["arrivals"].mean(axis=1))[:, None]
    events = updated(events, arrivals=events["arrivals"] + shifts, picks=events["picks"] + shifts)
    seam = math.ceil(_SEAM * refiner.array.error)
    spans = merged(range(own.start - seam, own.stop + seam) for own in extent.own)
    if reads_waveforms:
        return refiner.refined(events, spans, Workers())
    ends = [end for own in spans for end in (own.start, own.stop)]
    return events[np.searchsorted(ends, events["arrivals"].mean(axis=1), "right") % 2 == 1]


def window_key(network: Network, number: int) -> int:
    """That of `catalog_window`, at a small part of its cost."""
    return _key(network, network.extents[number], network.archive.read(network.extents[number].parts))


def _key(network: Network, extent: Extent, records: Records) -> int:
    sensors, clock = network.array.sensors, network.head.clock
    times = [clock + at for part in (*extent.parts, *extent.own) for at in (part.start, part.stop)]
    digest = hashlib.sha256(repr((times, clock + extent.zero, network.survey, sensors.origin)).encode())
    for array in (records.values, records.components, sensors.positions, sensors.corrections):
        digest.update(b"" if array is None else np.where(np.isnan(array), -np.inf, array).tobytes())
    digest.update(network.head.site.values.tobytes() if network.head.site else b"")
    return int.from_bytes(digest.digest()[:8], signed=True)
