"""From matches to families: each is located as a whole, and its events from its centre. Times are in samples."""

from typing import NamedTuple

import numpy as np

from ..data.events import NONE, FoundBy, new_events
from ..events.locate import Locator
from ..events.ranking import HEARD
from ..location.fitting import HEAVY_TAILS
from ..medium import Array
from ..parallel.workers import Workers
from ..support.columns import with_columns
from .listening import Matches
from .matching import MOST_ALIKE

_PRIOR_MISSES = 6.0  # The misses of all the matches weigh as much as this many of an event's own.
# Of the errors that the correlations alone suggest, no less than this share is believed.
_LEAST_FACTOR = 0.5


def families_of(
    heard: Matches, events: np.ndarray, locator: Locator, workers: Workers
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scan's located `events` and then the templates'; and each family's located centre and its template."""
    matches, scanned = with_measured_errors(heard.matches), len(events)
    is_new = matches["event"] == NONE
    numbers = np.where(is_new, scanned + np.cumsum(is_new) - 1, matches["event"])
    events = np.concatenate([events, _as_events(locator.array, matches[is_new])])
    events["match"][numbers] = np.arange(len(matches))
    groups = _groups(matches)
    usual = [_centre(heard, events[numbers[own]], matches[own]) for own in groups]
    centres = locator.placed(
        np.concatenate([events[:0], *(own.event for own in usual)]), workers, "groups of families"
    )
    for k, (own, before, centre) in enumerate(zip(groups, usual, centres, strict=True)):
        events[numbers[own]] = _around(heard, events[numbers[own]], matches[own], before, centre)
        events["family"][numbers[own]] = k
    # What only a template found has no picks but its family's.
    is_kept = np.isfinite(events["picks"]).any(axis=1)
    return events[is_kept], centres, matches["template"][[own[0] for own in groups]]


def with_measured_errors(matches: np.ndarray) -> np.ndarray:
    """Each has errors as large as its own misses show, and all the others'."""
    # A template of one event fits that one exactly, which tells nothing.
    told = matches[(matches["freedom"] > 0) & (matches["correlation"] < MOST_ALIKE)]
    usual = max(float(np.median(told["chi2"] / told["freedom"])), _LEAST_FACTOR**2) if len(told) else 1.0
    factors = (
        HEAVY_TAILS**2 * (matches["chi2"] + _PRIOR_MISSES * usual) / (matches["freedom"] + _PRIOR_MISSES)
    )
    return with_columns(
        matches,
        covariance=matches["covariance"] * factors[:, None, None],
        arrival_std=matches["arrival_std"] * np.sqrt(factors)[:, None],
    )


def _groups(matches: np.ndarray) -> list[np.ndarray]:
    """The rows of each family. It has two events or more, of which the scan found one at least."""
    order = np.argsort(matches["template"], kind="stable")
    order = order[matches["template"][order] != NONE]
    groups = np.split(order, 1 + np.flatnonzero(np.diff(matches["template"][order])))
    return [own for own in groups if len(own) > 1 and np.any(matches["event"][own] != NONE)]


def _as_events(array: Array, matches: np.ndarray) -> np.ndarray:
    """For the templates' own `matches`. They score as faint arrivals do."""
    events = new_events(array.shape, len(matches), found_by=FoundBy.TEMPLATE, origin=0.0)
    # A repeat says nothing of whether its family's place is made of parts of others.
    events["silent"] = 1.0
    events["rate"], events["window"] = matches["rate"], matches["window"]
    events["score"] = HEARD * (1 + np.isfinite(matches["arrival_std"]).sum(axis=1))
    return events


class _Usual(NamedTuple):
    """One `event` that stands for a family, with the usual picks of its events as if all were at one `offset`.

    Its times count from a match's origin. An onset is `late` (rows,) on the template's mark.
    """

    event: np.ndarray
    offset: np.ndarray
    late: np.ndarray


def _centre(heard: Matches, events: np.ndarray, matches: np.ndarray) -> _Usual:
    by_template = events["found_by"] == FoundBy.TEMPLATE
    layout, template = heard.layout, heard.templates[matches["template"][0]]
    offset = np.median(matches["offset"], axis=0)
    slopes = layout.design(template["point"])[:, 1:] / layout.per_sample
    late = np.ma.masked_invalid(events["picks"] - matches["arrivals"])
    # The template's marks are those of one event, so each row's usual delay is taken from them all.
    delays = np.median(
        matches["arrivals"] - matches["origin"][:, None] - (matches["offset"] - offset) @ slopes.T, axis=0
    )
    is_usual = 2 * late.count(axis=0) >= np.sum(~by_template)
    if is_usual.sum() <= layout.rays.fewest_rows:
        is_usual = late.count(axis=0) > 0
    onsets = np.where(is_usual, np.ma.filled(np.ma.median(late, axis=0), np.nan), np.nan)
    # Only the scan's events were located, and have a scale for their errors.
    best = np.where(by_template, -np.inf, events["score"]).argmax()
    # Whatever moves one event's pick at a station moves the others' too, so the error is that of the best.
    event = new_events(layout.array.shape, 1, origin=0.0, error_scale=events["error_scale"][best])
    event["point"], event["picks"] = layout.rays.within(template["point"] + offset), delays + onsets
    event["pick_std"] = np.where(is_usual, np.fmin.reduce(events["pick_std"]), np.nan)
    return _Usual(event, offset, onsets)


def _around(
    heard: Matches, events: np.ndarray, matches: np.ndarray, usual: _Usual, centre: np.void
) -> np.ndarray:
    """The `events` of a family, whose `usual` event was located as its `centre`."""
    array, rays, events = heard.layout.array, heard.layout.rays, events.copy()
    points = rays.within(centre["point"] + matches["offset"] - usual.offset)
    is_fine = np.isfinite(matches["arrival_std"] + usual.late)
    by_template = events["found_by"] == FoundBy.TEMPLATE
    # A template finds an event by the sum over its rows, though none of them may show it alone. Each row of that sum
    # has the template's arrival.
    is_summed = by_template[:, None] & (np.isfinite(matches["scale"]) @ heard.layout.in_row.T > 0)
    is_matched = is_fine | (is_summed & np.isfinite(usual.late))
    picks = np.where(is_matched, matches["arrivals"] + usual.late, events["picks"])
    was_used = np.where(is_matched, np.isfinite(centre["residuals"]), np.isfinite(events["residuals"]))
    for name in ("origin_std", "error", "doubts", "direction"):
        events[name] = centre[name]
    events["origin"], events["point"], events["picks"] = matches["origin"] + centre["origin"], points, picks
    events["arrivals"] = events["origin"][:, None] + array.travel_times(points)
    events["pick_std"] = np.where(is_matched, centre["pick_std"], events["pick_std"])
    events["residuals"] = np.where(was_used, picks - events["arrivals"], np.nan)
    events["is_fine"] |= is_fine
    events["covariance"] = centre["covariance"] + rays.frame.radius**2 * matches["covariance"]
    # The user's coordinates may be degrees.
    here, step = array.positions(centre["point"]), 1e-6
    slopes = (array.positions(centre["point"] + step * np.eye(rays.dims)) - here) / step
    own = np.sqrt(np.einsum("ia,eij,ja->ea", slopes, matches["covariance"], slopes))
    position, std, low, high = centre["coordinates"]
    moved, wider = position + array.positions(points) - here, np.hypot(std, own)
    ends = [moved + (end - position) * wider / np.maximum(std, 1e-300) for end in (low, high)]
    events["coordinates"] = np.stack([moved, wider, *ends], axis=1)
    events["correlation"] = matches["correlation"]
    events["relative_std"] = rays.frame.radius * np.sqrt(np.diagonal(matches["covariance"], axis1=1, axis2=2))
    return events
