"""One window of a catalogue, from its samples to its located events. The bits depend on the arguments alone."""

import numpy as np

from ..data.window import PARTS, Window, event_type
from ..features.log_odds import log_odds
from ..support.columns import table_from
from .detect import detect
from .locate import located
from .network import Network

# Two windows may time an event on their seam this many errors apart, so both keep it, and it is merged later.
_SEAM = 10


def catalog_window(network: Network, number: int) -> Window:
    """Detect, separate and locate."""
    extent, own, scan = network.extent(number), network.own_part(number), network.scan
    onsets, rng = network.onsets(extent.start, extent.stop), np.random.default_rng([network.seed, number])
    recorded, rows = np.isfinite(onsets), []
    # False events can arise only while enough sensors record, so that is the time by which they are counted.
    searched = recorded.sum(axis=0) >= scan.fewest_rows
    accepted, is_measured = network.false_alarm_rate * searched.sum(), True
    if searched.any():
        found, _, least = detect(
            scan, log_odds(onsets), log_odds(onsets, faint=True), network.stations, accepted, rng
        )
        is_measured, middles = least <= accepted, extent.start + found.events["arrivals"].mean(axis=1)
        is_own = (middles >= own.start - _SEAM * scan.error) & (middles < own.stop + _SEAM * scan.error)
        for event, middle in zip(found.events[is_own], middles[is_own], strict=True):
            picks, rate = extent.start + event["picks"], max(event["expected"], least) / searched.sum()
            if row := located(
                network.site, picks, event["pick_std"], event["point"], network.speed_error, rng
            ):
                rows.append(row | {"middle": middle, "score": event["score"], "rate": rate})
    events = table_from(sorted(rows, key=lambda row: row["rate"]), event_type(len(onsets), scan.rays.dims))
    part = slice(own.start - extent.start, own.stop - extent.start)
    by_station = recorded[:, part].reshape(-1, len(network.head.names), len(own)).any(axis=0)
    present = [each.sum(axis=1) / max(each.shape[1], 1) for each in np.array_split(by_station, PARTS, axis=1)]
    return Window(
        events[: network.capacity], max(len(events) - network.capacity, 0), np.array(present, np.float32).T,
        0 if is_measured else int(searched[part].sum()),
    )  # fmt: skip
