"""One window of a catalogue, from its samples to its picked events. The bits depend on the arguments alone."""

import hashlib

import numpy as np

from ..data.records import Records
from ..data.window import PARTS, Window, event_type
from ..features.log_odds import log_odds, pulse_width
from ..support.columns import table_from
from .detect import detect
from .extents import Extent
from .network import Network, rounded_width

# Two windows may time an event on their seam this many errors apart, so both keep it, and it is merged later.
_SEAM = 10


def catalog_window(network: Network, number: int) -> Window:
    """Detect, separate and pick."""
    extent = network.extents[number]
    records, own = network.archive.read(extent.parts), extent.own_samples
    onsets = network.onsets(records)
    # By the window's time and not its number, which files that are added may change.
    rng = np.random.default_rng([network.seed, (network.archive.clock + extent.own[0].start) % 2**63])
    recorded, rows, width, artefacts = np.isfinite(onsets), [], 0.0, 0
    # False events can arise only while enough sensors record, so that is the time by which they are counted.
    searched = recorded.sum(axis=0) >= network.site.rays.fewest_rows
    accepted, is_measured = network.false_alarm_rate * searched.sum(), True
    if searched.any():
        clear = log_odds(onsets)
        scan = network.scan(width := rounded_width(pulse_width(clear)))
        found, _, least, struck = detect(
            scan, clear, log_odds(onsets, faint=True), network.stations, accepted, rng
        )
        is_measured, middles = least <= accepted, found.events["arrivals"].mean(axis=1)
        artefacts = int(np.sum((struck >= own.start) & (struck < own.stop)))
        is_own = (middles >= own.start - _SEAM * scan.error) & (middles < own.stop + _SEAM * scan.error)
        is_own &= np.isfinite(found.events["picks"]).sum(axis=1) > scan.rays.dims
        for event, middle, shift in zip(
            found.events[is_own], middles[is_own], extent.shifts(middles[is_own]), strict=True
        ):
            rows.append({
                "origin": middle + shift, "picks": event["picks"] - middle,
                "silent": _silent_share(event, recorded, scan.rays.waves),
                "rate": max(event["expected"], least) / searched.sum(),
                **{name: event[name] for name in ("score", "point", "pick_std")},
            })  # fmt: skip
    events = table_from(
        sorted(rows, key=lambda row: row["rate"]), event_type(len(onsets), network.site.rays.dims)
    )
    by_station = recorded[:, own].reshape(-1, len(network.head.names), own.stop - own.start).any(axis=0)
    present = [each.sum(axis=1) / max(each.shape[1], 1) for each in np.array_split(by_station, PARTS, axis=1)]
    return Window(
        events[: network.capacity], max(len(events) - network.capacity, 0), np.array(present, np.float32).T,
        0 if is_measured else int(searched[own].sum()), artefacts, width, _key(network, extent, records),
    )  # fmt: skip


def _silent_share(event: np.void, recorded: np.ndarray, waves: int) -> float:
    heard, at = np.isfinite(event["picks"]), np.clip(event["arrivals"], 0, recorded.shape[1] - 1).astype(int)
    first = np.tile(event["arrivals"][: len(heard) // waves], waves)
    return float(
        1 - heard.sum() / np.sum(heard | (recorded[np.arange(len(at)), at] & (first <= first[heard].max())))
    )


def window_key(network: Network, number: int) -> int:
    """That of `catalog_window`, at a small part of its cost."""
    return _key(network, network.extents[number], network.archive.read(network.extents[number].parts))


def _key(network: Network, extent: Extent, records: Records) -> int:
    sensors, clock = network.site.sensors, network.archive.clock
    times = [clock + at for part in (*extent.parts, *extent.own) for at in (part.start, part.stop)]
    digest = hashlib.sha256(repr((times, clock + extent.zero, network.survey, sensors.origin)).encode())
    for array in (records.values, records.components, sensors.positions, sensors.corrections):
        digest.update(b"" if array is None else np.where(np.isnan(array), -np.inf, array).tobytes())
    return int.from_bytes(digest.digest()[:8], signed=True)
