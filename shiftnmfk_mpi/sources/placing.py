"""A catalogue's events in their fitted site, without the picks of any sensor that was at fault for a time."""

from typing import NamedTuple

import numpy as np

from ..clocks.checking import Checker, Faults
from ..events.locate import Locator
from ..events.network import Network
from ..medium import Array
from ..parallel.workers import Workers
from .doubts import check_sensors, mark_events
from .stage import Sources, find_sources


class Placed(NamedTuple):
    """The `locator` with the fitted site, the located `events`, the same as `sources`, and the sensors' `faults`."""

    locator: Locator
    events: np.ndarray
    sources: Sources
    faults: Faults


def placed(network: Network, array: Array, events: np.ndarray, workers: Workers) -> Placed:
    start = Locator(array, network.prior_for(array), network.head, network.seed)
    recorded = sum(map(len, network.archive.recorded))

    def fitted(events: np.ndarray) -> tuple[Locator, np.ndarray, Sources]:
        locator = start.fitted_to(events, recorded, workers)
        events = locator.locate(events, workers)
        return locator, events, find_sources(locator.array, events)

    locator, events, sources = fitted(events)
    mark_events(sources.events, recorded)
    faults = check_sensors(Checker(network.archive, network.medium, locator.array), sources.events, workers)
    is_picked = np.isfinite(events["picks"])
    is_dropped = is_picked & faults.rows_of(events)
    is_dropped[np.sum(is_picked & ~is_dropped, axis=1) <= array.told.fewest_rows] = False
    if faults.drifts or not is_dropped.any():
        return Placed(locator, events, sources, faults)
    for name, blank in {"picks": np.nan, "pick_std": np.nan, "is_fine": False}.items():
        events[name][is_dropped] = blank
    return Placed(*fitted(events), faults)
