"""Which wave of an earthquake each pick is, where the scan's one pair of P and S does not hold.

The scan knows only places whose P and S come within a short time. It takes a single wave from afar for P at some
stations and S at others, and a surface wave for S. Times are in samples.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..location.priors import Prior
from ..medium import Array
from .cells import FARTHEST
from .locate import each_alone
from .pick import at_samples, pick, samples_around
from .stack import stack_terms

_FITS = 2.0  # A pick fits within so many errors.
# A plane wave has three unknowns. With fewer stations, the P and S of a place nearby often fit one by chance.
_FEWEST_STATIONS = 6
_MOST_TRIPLES = 400
_FAR_RADII = 20.0  # Where a wave from afar is put, until it is located.
_S_OVER_P = (1.4, 2.2)  # Of the slownesses with which the two cross the network.
_LONGEST_PAIR = 150.0  # In seconds from P to S, which is some 1,300 km.
_ONE_BEARING = np.cos(np.radians(20))
# From P to S over from P to a surface wave, which has 0.6 to 0.95 of S's speed.
_S_SHARES = np.linspace(0.38, 0.88, 51)
_SHALLOW = 0.3  # The greatest depth that sends strong surface waves, as a share of the distance.


class _Front(NamedTuple):
    """A plane wave's `times` (stations,), with NaN where it was not picked; their `std`; its `slowness` (2,); and
    the RMS by which it misses them."""

    times: np.ndarray
    std: np.ndarray
    slowness: np.ndarray
    miss: float


def with_waves_named(array: Array, events: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The scan's `events` in the log odds `clear` (rows, length), with their picks on the rows of the right waves."""
    if array.told.waves == 1:
        return events
    events = events.copy()
    for event in events:
        p, s = np.split(np.isfinite(event["picks"]), 2)
        if 2 * np.sum(p & s) < np.sum(p | s):
            _take_for_one_wave(array, event)
        elif array.told.dims == 3:
            _take_earlier_s(array, event, clear)
    return events


def with_far_waves_paired(array: Array, events: np.ndarray) -> np.ndarray:
    """Where a wave from afar is followed by a slower one from the same bearing, the two are one earthquake."""
    if array.told.waves == 1:
        return events
    has_wave = np.isfinite(events["picks"]).reshape(len(events), 2, array.size).any(axis=2)
    is_lone = (has_wave.sum(axis=1) == 1) & (np.linalg.norm(events["point"], axis=1) > FARTHEST / 2)
    events, merged, waiting = events.copy(), [], dict[int, _Front]()
    for e in np.flatnonzero(is_lone)[np.argsort(events["origin"][is_lone], kind="stable")].tolist():
        if (later := _front(array, events[e])) is None:
            continue
        since = events["origin"][e] - _LONGEST_PAIR * array.told.samples_per_unit
        waiting = {own: front for own, front in waiting.items() if events["origin"][own] > since}
        first = next((own for own, front in reversed(waiting.items()) if _are_p_and_s(front, later)), None)
        if first is None:
            waiting[e] = later
            continue
        event, earlier = events[first], waiting.pop(first)
        _put(array, event, earlier, later)
        event["score"], event["rate"] = event["score"] + events["score"][e], events["rate"][[first, e]].min()
        event["silent"], event["is_fine"] = 1 - np.isfinite(event["picks"]).mean(), False
        merged.append(e)
    return np.delete(events, merged)


def with_halves_joined(array: Array, events: np.ndarray) -> np.ndarray:
    """Two events in a row are one if no row heard both and one place fits all their picks, as with a P and an S."""
    events = events[np.argsort(events["origin"], kind="stable")]
    is_picked, one, other = np.isfinite(events["picks"]), events[:-1], events[1:]
    are_apart = (is_picked[:-1] & is_picked[1:]).any(axis=1)
    firsts = np.flatnonzero(
        ~are_apart & (other["origin"] - one["origin"] < array.slowness * array.rays.longest)
    )
    firsts = firsts[np.diff(firsts, prepend=-2) > 1]
    if not len(firsts):
        return events
    one, other = one[firsts], other[firsts]
    whole = np.where(one["score"] >= other["score"], one, other)
    for name in ("picks", "pick_std", "is_fine"):
        whole[name] = np.where(is_picked[firsts], one[name], other[name])
    fit = each_alone(array, Prior.holding(array), whole).fitted()
    whole["point"], whole["score"] = fit.points, one["score"] + other["score"]
    whole["silent"] = np.maximum(one["silent"] + other["silent"] - 1, 0)
    fits = np.nanmax(np.abs(fit.residuals), axis=1) < _FITS * array.error
    events[firsts[fits]] = whole[fits]
    return np.delete(events, firsts[fits] + 1)


def _take_for_one_wave(array: Array, event: np.void) -> None:
    """If a plane wave has all its stations, or all but one. An event whose picks are of one wave already may be a
    faint one nearby, so there the plane must fit better than its place."""
    is_picked = np.isfinite(event["picks"]).reshape(2, -1)
    stations = is_picked.any(axis=0).sum()
    front = _front(array, event) if stations >= _FEWEST_STATIONS else None
    if not front or np.isfinite(front.times).sum() < max(stations - 1, _FEWEST_STATIONS):
        return
    if is_picked.sum(axis=1).min() > 1 or front.miss < np.nanstd(event["picks"] - event["arrivals"]):
        none = front._replace(times=np.nan * front.times, std=np.nan * front.std)
        is_p = np.linalg.norm(front.slowness) < _slownesses(array).mean()
        _put(array, event, *((front, none) if is_p else (none, front)))


def _front(array: Array, event: np.void) -> _Front | None:
    """The plane wave that has the most stations, each by either of its picks. It goes through three of the picks."""
    rows, picks = np.flatnonzero(np.isfinite(event["picks"])), event["picks"] - array.rays.corrections
    design = np.column_stack([array.rays.frame.sensors[:, :2], np.ones(len(picks))])
    triples = np.array(list(combinations(rows, 3)), int).reshape(-1, 3)
    triples = triples[:: len(triples) // _MOST_TRIPLES + 1]
    planes = (np.linalg.pinv(design[triples]) @ picks[triples, None])[..., 0]
    planes = planes[np.linalg.norm(planes[:, :2], axis=1) < _S_OVER_P[0] * _slownesses(array)[1]]
    if not len(planes):
        return None
    # A front from the edge of the scan's reach is still bent, by this much to either side of a plane.
    bend = np.linalg.norm(planes[:, :2], axis=1, keepdims=True) / (4 * FARTHEST)
    misses = np.abs(picks - planes @ design.T) / (array.error + bend / _FITS)
    misses = np.nan_to_num(misses, nan=np.inf).reshape(len(planes), 2, -1)
    best = misses[np.minimum(misses.min(axis=1), _FITS).sum(axis=1).argmin()]
    own, fits = np.arange(array.size) + array.size * best.argmin(axis=0), best.min(axis=0) < _FITS
    plane = np.linalg.lstsq(design[own[fits]], picks[own[fits]])[0]
    times, std = (np.where(fits, event[name][own], np.nan) for name in ("picks", "pick_std"))
    return _Front(times, std, plane[:2], float(np.std((picks - design @ plane)[own[fits]])))


def _slownesses(array: Array) -> np.ndarray:
    """(2,): of P and of S, on a level path from afar."""
    far = array.rays.within(_FAR_RADII * np.eye(array.told.dims)[0])
    return array.slowness * np.abs(array.rays.traced(far)[1][:, 0]).reshape(2, -1).mean(axis=1)


def _are_p_and_s(earlier: _Front, later: _Front) -> bool:
    p, s = np.linalg.norm(earlier.slowness), np.linalg.norm(later.slowness)
    return bool(
        _S_OVER_P[0] * p < s < _S_OVER_P[1] * p and earlier.slowness @ later.slowness > _ONE_BEARING * p * s
    )


def _put(array: Array, event: np.void, p: _Front, s: _Front) -> None:
    """Give the `event` these waves, and a point from which they might come."""
    event["picks"], event["pick_std"] = np.append(p.times, s.times), np.append(p.std, s.std)
    level, has = _slownesses(array), [np.isfinite(own.times).any() for own in (p, s)]
    radii = (np.nanmean(s.times) - np.nanmean(p.times)) / np.ptp(level) if all(has) else _FAR_RADII
    # A wave that crosses faster than it travels comes from below.
    sideways = -p.slowness / level[0] if has[0] else -s.slowness / level[1]
    towards = np.append(sideways, -np.sqrt(max(1 - sideways @ sideways, 0.0)))[: array.told.dims]
    event["point"] = array.rays.within(radii * towards / np.linalg.norm(towards))
    # A window keeps an event by the mean of its arrivals, which must stay among those that it was found by.
    event["origin"] = np.nanmean(event["picks"])
    event["arrivals"] = np.where(
        np.isnan(event["picks"]), np.roll(event["picks"], array.size), event["picks"]
    )
    event["arrivals"] = np.nan_to_num(event["arrivals"], nan=event["origin"])


def _take_earlier_s(array: Array, event: np.void, clear: np.ndarray) -> None:
    """If every station has a wave between its P and its S, and with that as S the event is shallow.

    Each wave falls behind P in proportion to the distance, so the true S is the same share of the way at all stations.
    """
    (p, s), timing = np.split(event["picks"], 2), (array.error, array.pulse_width)
    both = np.flatnonzero(np.isfinite(p + s))
    if len(both) < array.told.dims or _is_shallow(array, event["point"]):
        return
    trials, rows = p[both] + np.outer(_S_SHARES, (s - p)[both]), array.size + both
    trials = trials[np.minimum(trials - p[both], s[both] - trials).min(axis=1) > array.reach]
    if not len(trials):
        return
    near = at_samples(np.nan_to_num(clear[rows]), samples_around(trials, *timing))
    best = [stack_terms(np.expm1(near), array.error)[..., near.shape[-1] // 2].sum(axis=1).argmax()]
    times, std = pick(near[best], trials[best], *timing)
    if np.isnan(times).any():
        return
    other = np.array([event])
    other["picks"][0, array.size :], other["pick_std"][0, array.size :] = np.nan, np.nan
    other["picks"][0, rows], other["pick_std"][0, rows] = times, std
    other["point"] *= np.mean((times - p[both]) / (s - p)[both])
    deepest = -_SHALLOW / 2 * np.median(array.rays.frame.distances(other["point"][0]))
    shallow = replace(array, told=replace(array.told, bounds=(deepest, array.told.bounds[1])))
    other["point"] = shallow.told.within(other["point"])
    fit = each_alone(shallow, Prior.holding(array), other).fitted(12)
    if np.nanmax(np.abs(fit.residuals)) < _FITS * array.error:
        event["picks"], event["pick_std"], event["point"] = (
            other["picks"][0],
            other["pick_std"][0],
            fit.points[0],
        )
        event["arrivals"] = fit.times[0] + np.nanmedian(event["picks"] - fit.times[0])


def _is_shallow(array: Array, point: np.ndarray) -> bool:
    return bool(-point[2] < _SHALLOW * np.median(array.rays.frame.distances(point)))
