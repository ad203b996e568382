"""One window of a catalogue, from its samples to its picked events. The bits depend on the arguments alone."""

import hashlib
import math

import numpy as np

from ..data.records import Records
from ..data.window import PARTS, Extent, Window, event_type, unheard
from ..features.log_odds import log_odds, pulse_width
from ..location.silence import silent_share
from ..parallel.workers import Workers
from ..support.columns import with_columns
from ..support.spans import merged
from .detect import detect
from .network import Network, rounded_width
from .scan import Scan

# Two windows may time an event on their seam this many errors apart, so both keep it, and it is merged later.
_SEAM = 10


def catalog_window(network: Network, number: int) -> Window:
    """Detect, separate, pick and refine."""
    extent = network.extents[number]
    records, own = network.archive.read(extent.parts), extent.own_samples
    onsets, sensors = network.onsets(records), len(network.head.names)
    # By the window's time and not its number, which files that are added may change.
    rng = np.random.default_rng([network.seed, (network.head.clock + extent.own[0].start) % 2**63])
    recorded, width, artefacts = np.isfinite(onsets), 0.0, 0
    events = np.zeros(0, event_type(len(onsets), network.site.rays.dims, sensors))
    # False events can arise only while enough sensors record, so that is the time by which they are counted.
    searched = recorded.sum(axis=0) >= network.site.rays.fewest_rows
    accepted, is_measured = network.false_alarm_rate * searched.sum(), True
    if searched.any():
        clear, faint = (log_odds(onsets, network.medium.waves, faint) for faint in (False, True))
        scan = network.scan(width := rounded_width(pulse_width(clear)))
        found, _, least, struck = detect(scan, clear, faint, network.stations, accepted, rng)
        is_measured, artefacts = least <= accepted, int(np.sum((struck >= own.start) & (struck < own.stop)))
        picked = found.events[np.isfinite(found.events["picks"]).sum(axis=1) > scan.rays.dims]
        silent = [
            silent_share(np.isfinite(own["picks"]), own["arrivals"], recorded, scan.rays.waves)
            for own in picked
        ]
        picked = with_columns(
            picked, silent=np.array(silent), rate=np.maximum(picked["expected"], least) / searched.sum()
        )
        events = _as_stored(_own_events(network, extent, picked, scan), extent, events.dtype)
    by_station = recorded[:, own].reshape(-1, sensors, own.stop - own.start).any(axis=0)
    present = [each.sum(axis=1) / max(each.shape[1], 1) for each in np.array_split(by_station, PARTS, axis=1)]
    return Window(
        events[: network.capacity], max(len(events) - network.capacity, 0), np.array(present, np.float32).T,
        0 if is_measured else int(searched[own].sum()), artefacts, width, _key(network, extent, records),
        network.listens,
    )  # fmt: skip


def _own_events(network: Network, extent: Extent, events: np.ndarray, scan: Scan) -> np.ndarray:
    """Those that a window answers for, in samples of the archive, as their waveforms leave them."""
    shifts, seam = (
        extent.zero + extent.shifts(events["arrivals"].mean(axis=1))[:, None],
        math.ceil(_SEAM * scan.error),
    )
    events = with_columns(events, arrivals=events["arrivals"] + shifts, picks=events["picks"] + shifts)
    spans = merged(range(own.start - seam, own.stop + seam) for own in extent.own)
    if not network.listens:
        ends = [end for own in spans for end in (own.start, own.stop)]
        is_own = np.searchsorted(ends, events["arrivals"].mean(axis=1), "right") % 2 == 1
        return unheard(events[is_own], len(network.stations), len(network.head.names))
    heard = network.refiner(scan.width).refined(events, spans, Workers())
    # What the correlations found is given as -1, and so gets the zero at the end.
    silent, rate = (np.append(events[name], 0)[heard["given"]] for name in ("silent", "rate"))
    return with_columns(heard, silent=silent, rate=rate + heard["rate"])


def _as_stored(events: np.ndarray, extent: Extent, columns: np.dtype) -> np.ndarray:
    """Surest first."""
    middles, stored = events["arrivals"].mean(axis=1), np.zeros(len(events), columns)
    events = with_columns(events, origin=middles - extent.zero, picks=events["picks"] - middles[:, None])
    for name in columns.names or ():
        stored[name] = events[name]
    return stored[np.argsort(stored["rate"], kind="stable")]


def window_key(network: Network, number: int) -> int:
    """That of `catalog_window`, at a small part of its cost."""
    return _key(network, network.extents[number], network.archive.read(network.extents[number].parts))


def _key(network: Network, extent: Extent, records: Records) -> int:
    sensors, clock = network.site.sensors, network.head.clock
    times = [clock + at for part in (*extent.parts, *extent.own) for at in (part.start, part.stop)]
    digest = hashlib.sha256(repr((times, clock + extent.zero, network.survey, sensors.origin)).encode())
    for array in (records.values, records.components, sensors.positions, sensors.corrections):
        digest.update(b"" if array is None else np.where(np.isnan(array), -np.inf, array).tobytes())
    digest.update(network.head.delays.late.tobytes() if network.head.delays else b"")
    return int.from_bytes(digest.digest()[:8], signed=True)
