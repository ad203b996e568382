"""From the windows' events to the catalogue: each event and each arrival once, grouped into sources."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.answer import Aligned, Catalog, Excerpt
from ..data.doubts import Doubt, about_marked, doubt
from ..data.window import PARTS, Window, heard_type
from ..location.silence import is_partial
from ..medium.usual import unsuited
from ..parallel.workers import Workers
from ..support.columns import columns_of, with_columns
from ..support.wording import counted, duration_text
from .associate import group, one_place
from .echoes import find_echoes
from .extents import in_equal_parts
from .locate import DOUBTS, Locator, error_scales, located
from .mismatch import about_mismatch
from .network import Network
from .pick import rivals, usual_picks
from .scan import arrival_error
from .separate import ONE_PLACE
from .survey import STRETCH
from .tables import EVENT_DOUBTS, arrivals_table, catalog_events, sources_table

# Takes events as `clocks.checking.Checker.check` does, and the pulses' width. Gives doubts, and which are spoilt.
Check = Callable[[np.ndarray, float], tuple[list[Doubt], np.ndarray]]

# An event that loses this share of its picks to better ones is the same as they, or made of their parts.
_SAME_PICKS = 0.5
# An event or source is doubtful when this share of those that are as strong may be false.
_CLOSE_CALL = 0.1
# Parts of two real events can pass for a third, which time-shifted copies cannot show. So an event amid others, at a
# place that has no other, is doubtful unless its rate is below this share of the one that is accepted.
_BEYOND_DOUBT = 1e-3
# Events are about as strong where their false rates are within this factor. So many true ones are expected there where
# a catalogue shows none.
_AS_STRONG, _UNSEEN = 30.0, 0.1
_EXCERPTS, _MOST_PARTS = 4, 2000
# The filters lose less than this share of the time at the ends of all but the shortest recordings.
_NOTABLY_BLIND = 0.05
# A learnt speed is rough when its error is above this share. Arrivals fit badly when they miss by this many errors.
_ROUGH_SPEED, _BAD_FIT = 0.03, 1.6


class Revision(NamedTuple):
    """The `events` after their waveforms, in order of time, with the columns that `quake_columns` reads.

    Each has its `family`, which is a row of the located `centres`, or else -1. Some families are `aligned`.
    """

    events: np.ndarray
    centres: np.ndarray
    aligned: Sequence[Aligned]
    doubts: list[Doubt]


# Takes the located events, each with its `place`, and the width of their pulses.
Revise = Callable[[np.ndarray, Locator, float], Revision]


def assemble(
    network: Network, windows: Sequence[Window], check: Check, revise: Revise | None, workers: Workers
) -> Catalog:
    """`windows` come in order."""
    head, rays, length = network.head, network.site.rays, network.archive.length
    parts, present, lost, unmeasured, artefacts, widths, listened = zip(
        *((w.events, w.present, w.lost, w.unmeasured, w.artefacts, w.width, w.listened) for w in windows),
        strict=True,
    )
    # As bytes, since NumPy would match each part's fields anew.
    events = np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)
    window = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    zeros = np.array([extent.zero for extent in network.extents])[window]
    events = with_columns(events, origin=events["origin"] + zeros, window=window)
    width = float(np.median(np.array(widths)[window])) if len(events) else 1.0
    locator = Locator(network.site, network.speed_error, network.seed, head)
    events = _placed(locator, each_once(events, network.stations, width), width, workers)
    events = with_columns(events, family=np.full(len(events), -1), by_template=np.zeros(len(events), bool))
    revision = Revision(events, events[:0], (), [])
    if revise and len(events):
        places = _by_place(events, rays.times(events["point"], rays.slowness or 0.0))
        revision = revise(with_columns(events, place=places), locator, width)
    events, centres, aligned, about_waveforms = revision
    shares = np.stack(present, axis=1)
    searched = _searched_samples(shares, network)
    predicted = rays.times(events["point"], np.full(len(events), rays.slowness))
    source = _by_family_or_place(events, predicted)
    source, echo_of, after, suspect = _with_echoes_last(network, events, predicted, source, width)
    chance = _false_shares(events["rate"] * searched)
    lone, weak = np.bincount(source)[source] == 1, chance > _CLOSE_CALL
    weak[lone] |= _local_false_shares(events["rate"][lone] * searched) > _CLOSE_CALL
    weak |= lone & (events["rate"] > _BEYOND_DOUBT * network.false_alarm_rate) & _amid_others(events)
    odd = _about_speed(network)
    partial = (np.bincount(source, ~is_partial(events["silent"], events["point"])) == 0)[source]
    origins = events["origin"][:, None]
    about_clocks, spoilt = check(with_columns(
        events, source=source, arrivals=origins + predicted, picks=origins + events["picks"],
        is_sure=~(weak | partial | suspect[source] | events["by_template"]) & (after == 0),
    ), width)  # fmt: skip
    if not spoilt.all() and (mismatch := about_mismatch(network, events[~events["by_template"]], width)):
        about_clocks, spoilt = about_clocks + mismatch, np.ones(len(events), bool)
    events = with_columns(
        events, source=source, chance=chance, weak=weak, partial=partial, echo=(suspect | (echo_of > 0))[source],
        echo_of=after, clock=spoilt, speed=np.full(len(events), bool(odd)),
    )  # fmt: skip

    members = np.split(np.lexsort((-events["score"], source)), np.cumsum(np.bincount(source)))[:-1]
    table, speed, speed_std = (
        catalog_events(head, rays, events),
        network.medium.speed,
        network.survey.speed_std,
    )
    sources = _sources(locator, events, members, centres, predicted, workers)
    sources["echo_of"] = echo_of
    doubts = _about_coverage(network, shares, searched, sum(unmeasured))
    doubts += [doubt("artefacts", moments=counted(sum(artefacts), "moment"))] * any(artefacts)
    if network.listens and not all(listened):
        doubts.append(doubt("some waveforms", count=listened.count(False), total=len(listened)))
    doubts += odd + about_clocks + about_waveforms + _about_events(network, events, sum(lost), width)
    parts_shown = min(PARTS * max(round(length / STRETCH), 1), _MOST_PARTS)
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
        availability=in_equal_parts(shares, network.extents, length, parts_shown),
        excerpts=tuple(
            _excerpt(network, events, i, width)
            for i in np.lexsort((-events["score"], after > 0))[:_EXCERPTS].tolist()
        ),
        settings=network.settings.values(),
        families=tuple(
            replace(own, source=1 + int(source[events["family"] == own.source][0])) for own in aligned
        ),
    )


def _placed(locator: Locator, events: np.ndarray, width: float, workers: Workers) -> np.ndarray:
    """`events` with the columns of `located_type` and the `scale` of their errors, in order of their origins."""
    rays, slowness = locator.site.rays, locator.site.rays.slowness or 0.0
    one_source = ONE_PLACE * arrival_error(rays, slowness, width)
    places = group(rays.times(events["point"], slowness), events["score"], one_source)
    scales, is_refined = np.zeros((len(events), 2)), events["is_fine"].any(axis=1)
    for alike in (is_refined, ~is_refined):
        scales[alike] = error_scales(locator, events[alike], places[alike], workers)
    names = ("score", "rate", "silent", "window", *(column[0] for column in heard_type(0, 0)))
    kept = {name: events[name] for name in names}
    events = with_columns(located(locator, events, scales, workers, "groups of events"), **kept, scale=scales)
    return events[np.argsort(events["origin"], kind="stable")]


def _by_place(events: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return group(predicted, events["score"], one_place(np.median(events["error"]) if len(events) else 0.0))


def _by_family_or_place(events: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """(E,): each one's source, numbered by falling total score. Events that are of no family go by their places."""
    labels, rest = events["family"].copy(), events["family"] < 0
    labels[rest] = labels.max(initial=-1) + 1 + _by_place(events[rest], predicted[rest])
    labels = np.unique(labels, return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(labels, events["score"]), kind="stable"))[labels]


def _with_echoes_last(
    network: Network, events: np.ndarray, travel: np.ndarray, source: np.ndarray, width: float
) -> tuple[np.ndarray, ...]:
    """Each event's source, renumbered; and as in `Echoes`, but counted from 1, `of`, `after` and `suspect`."""
    rays, slowness = network.site.rays, network.site.rays.slowness or 0.0
    origins = events["origin"][:, None]
    timed = with_columns(
        events, source=source, passed=source >= 0, arrivals=origins + travel, picks=origins + events["picks"]
    )
    of, after, suspect = find_echoes(
        timed, arrival_error(rays, slowness, width), slowness * rays.width, width
    )
    order = np.argsort(of >= 0, kind="stable")
    numbers = np.argsort(order)
    return numbers[source], np.where(of >= 0, numbers[of] + 1, 0)[order], after + 1, suspect[order]


def each_once(events: np.ndarray, stations: np.ndarray, width: float) -> np.ndarray:
    """`events` less the arrivals that one with a higher score has too, and less those that were found twice."""
    pairs, rows = rivals(events["origin"][:, None] + events["picks"], stations, width), len(stations)
    rank, owners = np.argsort(np.argsort(-events["score"], kind="stable")), pairs // rows
    pairs = np.where(rank[owners[:, :1]] < rank[owners[:, 1:]], pairs, pairs[:, ::-1])
    pairs = pairs[np.argsort(rank[pairs[:, 1] // rows], kind="stable")]
    events, kept = events.copy(), np.ones(len(events), bool)
    for own in np.split(pairs, 1 + np.flatnonzero(np.diff(pairs[:, 1] // rows))) if len(pairs) else ():
        (winners, won), (losers, lost) = np.divmod(own[:, 0], rows), np.divmod(own[:, 1], rows)
        event, taken = events[losers[0]], kept[winners] & np.isfinite(events["picks"][winners, won])
        before = np.isfinite(event["picks"]).sum()
        for name in ("picks", "pick_std"):
            event[name][lost[taken]] = np.nan
        if "is_fine" in columns_of(events):
            event["is_fine"][lost[taken]] = False
        is_placed = np.isfinite(event["picks"]).sum() > len(event["point"])
        kept[losers[0]] = is_placed and np.isfinite(event["picks"]).sum() > _SAME_PICKS * before
    return events[kept]


def _searched_samples(shares: np.ndarray, network: Network) -> float:
    """Those in which enough sensors were recording for an event, by their `shares` (sensors, windows, parts)."""
    needed = -(-network.site.rays.fewest_rows // network.medium.waves)
    sizes = [sum(map(len, extent.own)) for extent in network.extents]
    return float(np.sort(shares, axis=0)[-needed].mean(axis=1, dtype=float) @ sizes)


def _sources(
    locator: Locator, events: np.ndarray, members: list[np.ndarray], centres: np.ndarray, predicted: np.ndarray,
    workers: Workers,
) -> np.ndarray:  # fmt: skip
    """A row for each, as for its strongest event, but placed by the usual picks of its `members`, or as its family."""
    sources = events[[own[0] for own in members]]
    sources["chance"] = [events["chance"][own].min() for own in members]
    for name in ("weak", "clock"):
        sources[name] = [events[name][own].all() for own in members]
    several = np.array([k for k, own in enumerate(members) if len(own) > 1 and sources["family"][k] < 0], int)
    usual = sources[several]
    for row, k in zip(usual, several, strict=True):
        own = events[members[k]]
        own = own[~own["clock"] | own["clock"].all()]
        row["picks"], row["pick_std"] = usual_picks(own, predicted[members[k][0]])
        row["scale"] = own["scale"][own["is_fine"].any(axis=1).argmax()]  # Refined picks outweigh the others.
    for name, column in columns_of(
        located(locator, usual, usual["scale"], workers, "groups of sources")
    ).items():
        sources[name][several] = column
        if (is_family := sources["family"] >= 0).any():
            sources[name][is_family] = centres[name][sources["family"][is_family]]
    return sources


def _excerpt(network: Network, events: np.ndarray, i: int, width: float) -> Excerpt:
    head, picks = network.head, events["origin"][i] + events["picks"][i]
    spare = np.ptp(picks[np.isfinite(picks)]) / 4 + 20 * width
    # Log odds are measured against a window's own noise.
    parts = network.extents[events["window"][i]].parts
    clear, samples = network.log_odds(parts), np.concatenate(parts)
    near = np.flatnonzero(
        (samples >= int(np.nanmin(picks) - spare)) & (samples < int(np.nanmax(picks) + spare))
    )
    shown = np.full((len(clear), samples[near[-1]] - samples[near[0]] + 1), np.nan, np.float32)
    shown[:, samples[near] - samples[near[0]]] = clear[:, near]
    return Excerpt(i + 1, head.start + samples[near[0]] / head.samples_per_unit, shown)


def _about_coverage(network: Network, shares: np.ndarray, searched: float, unmeasured: int) -> list[Doubt]:
    """The pauses of a schedule, in which no sensor records, are no fault."""
    head, length, doubts = network.head, sum(map(len, network.archive.recorded)), []
    if len(dead := np.array(head.names)[~shares.any(axis=(1, 2))]):
        doubts.append(doubt("dead", sensors=dead))
    if length - searched > min(_NOTABLY_BLIND * length, STRETCH / PARTS):
        doubts.append(
            doubt(
                "blind time",
                share=1 - searched / length,
                searched=duration_text(searched / head.samples_per_unit),
            )
        )
    if unmeasured:
        doubts.append(doubt("unmeasured time", seconds=unmeasured / head.samples_per_unit))
    return doubts


def _about_speed(network: Network) -> list[Doubt]:
    """One that was learnt, and that no wave in such recordings has."""
    head, speed = network.head, network.survey.speed
    media = speed and unsuited(head, speed, network.survey.speed_std)
    return [doubt("odd speed", speed=speed, unit=head.speed_unit, media=media)] * bool(media)


def _about_events(network: Network, events: np.ndarray, lost: int, width: float) -> list[Doubt]:
    doubts = [doubt("metres")] * bool(network.medium.layers and not network.site.sensors.length_unit)
    if network.speed_error > _ROUGH_SPEED:
        doubts.append(doubt("rough speed", share=network.speed_error))
    if lost:
        doubts.append(doubt("crowded", count=lost))
    if not len(events):
        return [*doubts, doubt("no events")]
    misses = (
        np.nanmedian(np.abs(events["residuals"]))
        / 0.6745
        / arrival_error(network.site.rays, network.site.rays.slowness or 0.0, width)
    )
    if misses > _BAD_FIT:
        doubts.append(doubt("bad fit", times=misses))
    marks = {name: events[name] for name in EVENT_DOUBTS if name != "speed"}
    marks |= {code: events["doubts"].astype(int) >> i & 1 for i, code in enumerate(DOUBTS)}
    return doubts + [own for code, is_marked in marks.items() for own in about_marked(code, is_marked)]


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


def _local_false_shares(expected: np.ndarray) -> np.ndarray:
    """For each event, the share of those about as strong that chance would give: a local false discovery rate.

    Strong events do not vouch for a faint one here, as they do in `_false_shares`.
    """
    logs = np.log(np.maximum(expected, 1e-300))
    ordered, reach = np.sort(logs), np.log(_AS_STRONG)
    others = np.searchsorted(ordered, logs + reach, "right") - np.searchsorted(ordered, logs - reach) - 1
    return expected / (expected + (others + _UNSEEN) / (2 * reach))
