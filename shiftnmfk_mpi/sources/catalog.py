"""From the windows' events to the catalogue: each event once, located, grouped into sources and checked."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..clocks.checking import about_clocks
from ..data.answer import Catalog, Excerpt
from ..data.doubts import Doubt, about_marked, doubt, in_words
from ..data.events import DOUBTS, NONE, STATED, FoundBy, members_of
from ..data.records import Records
from ..data.tables import arrivals_table, events_table, sources_table
from ..data.window import PARTS, Window, unpacked
from ..events.locate import Locator
from ..events.network import Network, in_equal_parts
from ..events.pick import each_once
from ..events.survey import WINDOW
from ..events.waves import with_far_waves_paired, with_halves_joined
from ..location.describe import MANY_ASIDE
from ..medium import Array
from ..medium.usual import unsuited
from ..parallel.workers import Workers
from ..quakes.listening import Keeper
from ..quakes.stage import Families, with_families
from ..support.errors import defect_text
from ..support.wording import counted, duration_text
from .doubts import mark_events, mark_tails, unclaimed_arrivals
from .placing import Placed, placed
from .site import about_site
from .stage import Sources, find_sources, usual_event

# The records of this many of the strongest events are kept for the report.
_EXCERPTS = 4
# The figure of when each sensor recorded has at most this many parts.
_MOST_PARTS = 2000
# The filters lose less than this share of the time at the ends of all but the shortest recordings.
_NOTABLY_BLIND = 0.05

# Whether the sensors agree at all is judged by this share of the events, the strongest, and by three at least.
_STRONGEST = 0.25
_WINDOWS_READ = 8
# With right clocks, under a tenth of the clear arrivals belong to no event, unless sounds crowd. With wrong ones,
# a third or more do.
_MANY_UNCLAIMED = 0.25


def assemble(
    network: Network,
    windows: Sequence[Window],
    workers: Workers,
    keeper_for: Callable[[str], Keeper] | None = None,
) -> Catalog:
    """`windows` come in order. With `keeper_for`, earthquakes' waveforms are read for families and magnitudes."""
    events = unpacked(windows, network.extents, network.array.shape)
    widths = np.array([window.width for window in windows])[events["window"]]
    array = replace(network.array, pulse_width=float(np.median(widths)) if len(events) else 1.0)
    events = with_halves_joined(array, with_far_waves_paired(array, each_once(array, events)))
    found = placed(network, array, events, workers)
    none = Families(found.events, found.events[:0], (), [])
    if keeper_for and len(events):
        try:
            families = with_families(network, found.locator, found.events, keeper_for, workers)
            sources = find_sources(found.locator.array, families.events)
            return _catalog(network, windows, found._replace(sources=sources), families, workers)
        except Exception as error:  # A defect there does not cost the job its events.
            none.doubts.append(
                doubt("stage failed", lost="the families and magnitudes", cause=defect_text(error))
            )
    return _catalog(network, windows, found, none, workers)


def _catalog(
    network: Network, windows: Sequence[Window], located: Placed, families: Families, workers: Workers
) -> Catalog:
    locator, _, found, faults = located
    array, length = locator.array, network.archive.length
    head, (speed, speed_std) = _head_and_speed(network, array)
    shares = np.stack([window.present for window in windows], axis=1)
    searched = _searched_samples(shares, network)

    events = found.events
    mark_events(events, searched)
    mark_tails(events)
    doubts = _about_windows(network, windows, shares, searched) + _check_speed(
        network, events, speed, speed_std
    )
    events["doubts"]["clock"] = faults.spoil(events)
    doubts += about_clocks(head)[0] + faults.doubts
    doubts += about_site(head, array, [array.stations[rows][0] for rows, _, _ in faults.spells])
    doubts += _check_agreement(network, events, array.pulse_width) + families.doubts
    sources = _located_sources(locator, found, families.centres, workers)
    for code in set(DOUBTS) - set(STATED):
        events["doubts"][code] |= sources["doubts"][code][events["source"]]
    doubts += _about_events(network, events, sum(window.lost for window in windows))

    table = events_table(head, events, array.ranges(events["point"]))
    strongest = np.lexsort((-events["score"], events["echo_of"] > 0))[:_EXCERPTS]
    parts_shown = min(PARTS * max(round(length / WINDOW), 1), _MOST_PARTS)
    return Catalog(
        events=table,
        sources=sources_table(
            head, sources, [table["time"][own] for own in members_of(events)], speed, speed_std
        ),
        arrivals=arrivals_table(head, events),
        speed=speed,
        speed_std=speed_std,
        warnings=(*head.warnings, *in_words(doubts)),
        head=head,
        duration=length / head.samples_per_unit,
        false_alarms=network.settings.detection.false_alarms,
        availability=in_equal_parts(shares, network.extents, length, parts_shown),
        excerpts=tuple(_excerpt(network, events[i], i + 1, array.pulse_width) for i in strongest.tolist()),
        settings=network.settings.values(),
        families=tuple(
            replace(own, source=1 + int(events["source"][events["family"] == own.source][0]))
            for own in families.aligned
        ),
    )


def _head_and_speed(network: Network, array: Array) -> tuple[Records, tuple[float | None, float]]:
    """The head with the fitted site; and the speed with its error, as it was given or else as it was fitted."""
    site = array.site
    if not (network.survey.speed and site and (speed := array.rays.medium.speed)):
        return replace(network.head, site=site), (network.medium.speed, 0.0)
    return replace(network.head, site=site.at_its_speed()), (speed, speed * float(site.errors.slower[0]))


def _located_sources(locator: Locator, found: Sources, centres: np.ndarray, workers: Workers) -> np.ndarray:
    """A row for each: placed as its only event, by the usual picks of its several, or as its family's centre."""
    sources = np.array(
        [usual_event(found.events[own]) for own in members_of(found.events)], found.events.dtype
    )
    sources["echo_of"] = found.echo_of + 1
    is_family = sources["family"] != NONE
    has_several = ~is_family & (np.bincount(found.events["source"]) > 1)
    sources[has_several] = locator.placed(sources[has_several], workers, "groups of sources")
    own = centres[sources["family"][is_family]]
    for name in ("coordinates", "covariance", "direction"):
        sources[name][is_family] = own[name]
    return sources


def _searched_samples(shares: np.ndarray, network: Network) -> float:
    """Those in which enough sensors were recording for an event, by their `shares` (sensors, windows, parts)."""
    needed = -(-network.array.rays.fewest_rows // network.medium.waves)
    sizes = [sum(map(len, extent.own)) for extent in network.extents]
    return float(np.sort(shares, axis=0)[-needed].mean(axis=1, dtype=float) @ sizes)


def _excerpt(network: Network, event: np.void, number: int, width: float) -> Excerpt:
    head, first, last = network.head, np.nanmin(event["picks"]), np.nanmax(event["picks"])
    spare = (last - first) / 4 + 20 * width
    # Log odds are measured against a window's own noise.
    parts = network.extents[event["window"]].parts
    clear, samples = network.log_odds(parts), np.concatenate(parts)
    # A steady sound may be timed just outside what its window read, and then gets the nearest samples.
    begin = np.clip(np.searchsorted(samples, int(first - spare)), 0, len(samples) - 1)
    near = np.arange(begin, max(np.searchsorted(samples, int(last + spare)), begin + 1))
    shown = np.full((len(clear), samples[near[-1]] - samples[near[0]] + 1), np.nan, np.float32)
    shown[:, samples[near] - samples[near[0]]] = clear[:, near]
    return Excerpt(number, head.start + samples[near[0]] / head.samples_per_unit, shown)


def _about_windows(
    network: Network, windows: Sequence[Window], shares: np.ndarray, searched: float
) -> list[Doubt]:
    """What could not be searched. The pauses of a schedule, in which no sensor records, are no fault."""
    head, length, doubts = network.head, sum(map(len, network.archive.recorded)), []
    if len(dead := np.array(head.names)[~shares.any(axis=(1, 2))]):
        doubts.append(doubt("dead", sensors=dead))
    if length - searched > min(_NOTABLY_BLIND * length, WINDOW / PARTS):
        seconds = searched / head.samples_per_unit
        doubts.append(doubt("blind time", share=1 - searched / length, searched=duration_text(seconds)))
    if unmeasured := sum(window.unmeasured for window in windows):
        doubts.append(doubt("unmeasured time", seconds=unmeasured / head.samples_per_unit))
    if artefacts := sum(window.artefacts for window in windows):
        doubts.append(doubt("artefacts", moments=counted(artefacts, "moment")))
    if network.reads_waveforms and (unread := sum(not window.listened for window in windows)):
        doubts.append(doubt("some waveforms", count=unread, total=len(windows)))
    return doubts


def _check_speed(network: Network, events: np.ndarray, speed: float | None, std: float) -> list[Doubt]:
    """Every event is doubtful at a learnt speed that no wave in such recordings has."""
    head = network.head
    if not (network.survey.speed and speed and (media := unsuited(head, speed, std))):
        return []
    events["doubts"]["speed"] = True
    return [doubt("odd speed", speed=speed, unit=head.speed_unit, media=media)]


def _check_agreement(network: Network, events: np.ndarray, width: float) -> list[Doubt]:
    """Every event is doubtful if even the strongest lack many sensors, while many clear arrivals belong to none.

    Where every clock is off, no sensor stands out from the rest, and a few at a time fit some place by chance. Either
    sign alone is common: the first among faint sounds, and the second where each sensor has its own noise.
    """
    own = np.flatnonzero(events["found_by"] != FoundBy.TEMPLATE)
    strongest = own[np.argsort(-events["score"][own], kind="stable")[: max(int(_STRONGEST * len(own)), 3)]]
    if not len(own) or events["doubts"]["clock"].all():
        return []
    # A rough scan takes in every arrival, and then no place explains them.
    if len(strongest) > 2 and events["doubts"]["unexplained"][strongest].all():
        events["doubts"]["clock"] = True
        return [doubt("mismatch", share=events["doubts"]["unexplained"][own].mean())]
    if np.median(events["silent"][strongest]) < MANY_ASIDE:
        return []
    left, total = 0, 0
    for window in list(dict.fromkeys(events["window"][strongest].tolist()))[:_WINDOWS_READ]:
        parts = network.extents[window].parts
        by_row, clear = unclaimed_arrivals(
            network.log_odds(parts), np.concatenate(parts), events["picks"][own], width
        )
        left, total = left + by_row.sum(), total + clear
    if left <= max(_MANY_UNCLAIMED * total, len(network.array.rows)):
        return []
    events["doubts"]["clock"] = True
    return [doubt("mismatch", share=left / total)]


def _about_events(network: Network, events: np.ndarray, lost: int) -> list[Doubt]:
    doubts = []
    if network.medium.layers and not network.array.sensors.length_unit:
        doubts.append(doubt("metres"))
    if lost:
        doubts.append(doubt("crowded", count=lost))
    if not len(events):
        doubts.append(doubt("no events"))
    # An echo is listed as one and not counted, so it is no news.
    is_counted = events["echo_of"] == 0
    return doubts + [
        own for code in DOUBTS for own in about_marked(code, events["doubts"][code] & is_counted)
    ]
