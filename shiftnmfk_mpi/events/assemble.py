"""From the windows' events to the catalogue: each event and each arrival once, grouped into sources."""

from collections.abc import Iterable

import numpy as np

from ..data.catalog import Catalog, Excerpt
from ..data.doubts import Doubt, doubt
from ..data.window import DOUBTS, Window
from ..features.log_odds import log_odds
from ..parallel.workers import Workers
from ..support.columns import with_columns
from ..support.levels import weighted_median
from .associate import group, one_place
from .locate import located
from .network import Network
from .pick import rivals
from .tables import arrivals_table, catalog_events, sources_table

# An event that loses this share of its picks to better ones is the same as they, or made of their parts.
_SAME_PICKS = 0.5
# An event or source is doubtful when this share of those that are as strong may be false.
_CLOSE_CALL = 0.1
# Parts of two real events can pass for a third, which time-shifted copies cannot show. So an event amid others, at a
# place that has no other, is doubtful unless its rate is below this share of the one that is accepted.
_BEYOND_DOUBT = 1e-3
_EXCERPTS, _MOST_PARTS = 4, 2000
# A learnt speed is rough when its error is above this share. Arrivals fit badly when they miss by this many errors.
_ROUGH_SPEED, _BAD_FIT = 0.03, 1.6


def assemble(network: Network, windows: Iterable[Window], workers: Workers) -> Catalog:
    """`windows` come in order."""
    head, rays, length = network.head, network.site.rays, network.archive.length
    parts, present, lost, unmeasured = zip(
        *((w.events, w.present, w.lost, w.unmeasured) for w in windows), strict=True
    )
    # As bytes, since NumPy would match each part's fields anew.
    events = np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)
    events = each_once(
        events[np.argsort(events["origin"], kind="stable")], network.stations, network.survey.width
    )
    availability = np.hstack(present)
    searched = _searched_share(availability, network)
    predicted = rays.times(events["point"], np.full(len(events), rays.slowness))
    source = group(predicted, events["score"], one_place(np.median(events["error"]) if len(events) else 0.0))
    chance = _false_shares(events["rate"] * searched * length)
    lone = (np.bincount(source)[source] == 1) & (events["rate"] > _BEYOND_DOUBT * network.false_alarm_rate)
    events = with_columns(
        events, source=source, chance=chance, weak=(chance > _CLOSE_CALL) | lone & _amid_others(events)
    )

    members = np.split(np.lexsort((-events["score"], source)), np.cumsum(np.bincount(source)))[:-1]
    table, speed, speed_std = catalog_events(head, events), network.medium.speed, network.survey.speed_std
    sources = _sources(network, events, members, predicted, workers)
    doubts = _about_coverage(network, availability, searched, sum(unmeasured)) + _about_events(
        network, events, sum(lost)
    )
    parts_shown = np.array_split(availability, min(availability.shape[1], _MOST_PARTS), axis=1)
    return Catalog(
        events=table,
        sources=sources_table(head, sources, [table["time"][own] for own in members], speed, speed_std),
        arrivals=arrivals_table(head, events),
        speed=speed,
        speed_std=speed_std,
        warnings=(*head.warnings, *map(str, doubts)),
        head=head,
        duration=length / head.samples_per_unit,
        false_alarms=network.settings.detection.false_alarms,
        availability=np.column_stack([part.mean(axis=1) for part in parts_shown]),
        excerpts=tuple(
            _excerpt(network, events, i)
            for i in np.argsort(-events["score"], kind="stable")[:_EXCERPTS].tolist()
        ),
        settings=network.settings.values(),
    )


def each_once(events: np.ndarray, stations: np.ndarray, width: float) -> np.ndarray:
    """`events` less the arrivals that another window gave to a higher score, and less those that two windows found."""
    pairs, rows = rivals(events["origin"][:, None] + events["picks"], stations, width), len(stations)
    rank, owners = np.argsort(np.argsort(-events["score"], kind="stable")), pairs // rows
    pairs = np.where(rank[owners[:, :1]] < rank[owners[:, 1:]], pairs, pairs[:, ::-1])
    pairs = pairs[np.argsort(rank[pairs[:, 1] // rows], kind="stable")]
    events, kept = events.copy(), np.ones(len(events), bool)
    for own in np.split(pairs, 1 + np.flatnonzero(np.diff(pairs[:, 1] // rows))) if len(pairs) else ():
        (winners, won), (losers, lost) = np.divmod(own[:, 0], rows), np.divmod(own[:, 1], rows)
        event, taken = events[losers[0]], kept[winners] & np.isfinite(events["picks"][winners, won])
        before = np.isfinite(event["picks"]).sum()
        for name in ("picks", "pick_std", "residuals"):
            event[name][lost[taken]] = np.nan
        is_placed = np.isfinite(event["residuals"]).sum() > len(event["point"])
        kept[losers[0]] = is_placed and np.isfinite(event["picks"]).sum() > _SAME_PICKS * before
    return events[kept]


def _searched_share(availability: np.ndarray, network: Network) -> float:
    """Of the time, in which enough sensors were recording for an event."""
    needed = -(-network.scan.fewest_rows // network.medium.waves)
    return float(np.sort(availability, axis=0)[-needed].mean(dtype=float))


def _sources(
    network: Network, events: np.ndarray, members: list[np.ndarray], predicted: np.ndarray, workers: Workers
) -> np.ndarray:  # fmt: skip
    """A row for each, as for its strongest event, but placed by the usual picks of all its `members`."""
    sources = events[[own[0] for own in members]]
    sources["chance"] = [events["chance"][own].min() for own in members]
    sources["weak"] = [events["weak"][own].all() for own in members]
    tasks = [
        (k, *_usual_picks(events[own], predicted[own[0]]), sources["point"][k])
        for k, own in enumerate(members) if len(own) > 1
    ]  # fmt: skip
    for (k, *_), row in zip(tasks, workers.map(locate_source, network, tasks, "sources"), strict=True):
        for name in ("doubts", "point", "coordinates", "metres") if row else ():
            sources[name][k] = row[name]
    return sources


def locate_source(
    network: Network, number: int, picks: np.ndarray, std: np.ndarray, near: np.ndarray
) -> dict | None:
    return located(
        network.site, picks, std, near, network.speed_error, np.random.default_rng([network.seed, number])
    )


def _usual_picks(events: np.ndarray, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of one source's events and their errors, each aligned on the arrivals (N,) that are `predicted` for one."""
    weights = np.nan_to_num(events["score"][:, None] / events["pick_std"].astype(float) ** 2)
    picks = events["picks"].astype(float)
    # Medians, since a pick may lie on an echo or on the next note.
    for _ in range(2):
        late = np.nan_to_num(picks - predicted - np.nanmedian(picks - predicted, axis=1, keepdims=True))
        middle = [weighted_median(*pair) for pair in zip(late.T, weights.T, strict=True)]
        predicted = predicted + np.where(weights.any(axis=0), middle, np.nan)
    # Whatever moves one event's pick at a sensor moves the others' too, so the error is that of the best.
    return predicted, np.fmin.reduce(events["pick_std"]).astype(float)


def _excerpt(network: Network, events: np.ndarray, i: int) -> Excerpt:
    head, picks = network.head, events["origin"][i] + events["picks"][i]
    spare = np.ptp(picks[np.isfinite(picks)]) / 4 + 20 * network.survey.width
    # Log odds are measured against a window's own noise.
    window = max(int(events["middle"][i]), 0) * network.windows // network.archive.length
    extent = network.extent(min(window, network.windows - 1))
    clear = log_odds(network.onsets(extent.start, extent.stop))
    first, end = max(int(np.nanmin(picks) - spare), extent.start), int(np.nanmax(picks) + spare)
    shown = clear[:, first - extent.start : end - extent.start]
    return Excerpt(i + 1, head.start + first / head.samples_per_unit, shown.astype(np.float32))


def _about_coverage(
    network: Network, availability: np.ndarray, searched: float, unmeasured: int
) -> list[Doubt]:
    head, doubts = network.head, []
    if len(dead := np.array(head.names)[~availability.any(axis=1)]):
        doubts.append(doubt("dead", sensors=dead))
    if not np.all(np.sum(availability > 0, axis=0) * network.medium.waves >= network.scan.fewest_rows):
        doubts.append(doubt("blind time", share=1 - searched))
    if unmeasured:
        doubts.append(doubt("unmeasured time", seconds=unmeasured / head.samples_per_unit))
    return doubts


def _about_events(network: Network, events: np.ndarray, lost: int) -> list[Doubt]:
    doubts = [doubt("metres")] * bool(network.medium.layers and not network.site.sensors.length_unit)
    if network.speed_error > _ROUGH_SPEED:
        doubts.append(doubt("rough speed", share=network.speed_error))
    if lost:
        doubts.append(doubt("crowded", count=lost))
    if not len(events):
        return [*doubts, doubt("no events")]
    misses = np.nanmedian(np.abs(events["residuals"])) / 0.6745 / network.scan.error
    if misses > _BAD_FIT:
        doubts.append(doubt("bad fit", times=misses))
    counts = {code: np.sum(events["doubts"].astype(int) >> i & 1) for i, code in enumerate(DOUBTS)}
    counts = {"weak": events["weak"].sum()} | counts
    return doubts + [doubt(f"events {code}", count=n, total=len(events)) for code, n in counts.items() if n]


def _amid_others(events: np.ndarray) -> np.ndarray:
    """(E,): whether another event's arrivals fall between each one's first and last."""
    first, last = (events["origin"] + reduce.reduce(events["picks"], axis=1) for reduce in (np.fmin, np.fmax))
    return np.searchsorted(np.sort(first), last, "right") - np.searchsorted(np.sort(last), first) > 1


def _false_shares(expected: np.ndarray) -> np.ndarray:
    """For each event, the share of those as strong that chance would give (Benjamini and Hochberg, 1995)."""
    order = np.argsort(-expected, kind="stable")
    shares = np.empty(len(order))
    shares[order] = np.minimum.accumulate(np.minimum(expected[order] / np.arange(len(order), 0, -1), 1.0))
    return shares
