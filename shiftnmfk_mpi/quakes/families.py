"""From matches to families: each is located as a whole, and its events from its centre. Times are in samples."""

from typing import NamedTuple

import numpy as np

from ..data.window import unheard
from ..events.locate import Locator, located
from ..events.ranking import HEARD
from ..location.fitting import HEAVY_TAILS
from ..parallel.workers import Workers
from ..support.columns import columns_of, joined, table_of, with_columns
from .listening import Heard
from .matching import MOST_ALIKE
from .templates import patches
from .windows import NONE

# The misses of all the matches count as so many of an event's own.
_TRUSTED = 6.0
# Of the errors that the correlations alone suggest, no less than this share is believed.
_LEAST_FACTOR = 0.5


class Families(NamedTuple):
    """The `events` of the scan, and then those of the templates. Each has the number of its `family` or else `NONE`.

    They also have the row of their `match` or `NONE`, a `correlation`, and a `relative_std` (dims,) in the array's
    frame. The `centres` are located, and each has its `template`.
    """

    events: np.ndarray
    centres: np.ndarray


def families_of(heard: Heard, events: np.ndarray, locator: Locator, workers: Workers) -> Families:
    """For the `events` of the scan, as they were located one by one."""
    matches, dims = with_measured_errors(heard.matches), heard.layout.rays.dims
    is_new = matches["event"] == NONE
    numbers = np.where(is_new, len(events) + np.cumsum(is_new) - 1, matches["event"])
    events = np.concatenate([events, _blank(events, matches[is_new], heard)])
    rows = np.full(len(events), NONE)
    rows[numbers] = np.arange(len(matches))
    events = with_columns(
        events, family=np.full(len(events), NONE), match=rows, correlation=np.full(len(events), np.nan),
        relative_std=np.full((len(events), dims), np.nan),
        by_template=np.arange(len(events)) >= len(events) - is_new.sum(),
    )  # fmt: skip
    groups = _groups(matches)
    if not groups:
        return Families(events[~events["by_template"]], np.zeros(0))
    usual = joined(*(_centre(heard, events[numbers[own]], matches[own]) for own in groups))
    centres = located(locator, usual, usual["scale"], workers, "groups of families")
    for k, (own, before, centre) in enumerate(zip(groups, usual, centres, strict=True)):
        events[numbers[own]] = _around(heard, locator, events[numbers[own]], matches[own], before, centre)
        events["family"][numbers[own]] = k
    # What only a template found has no picks but its family's.
    is_kept = np.isfinite(events["picks"]).any(axis=1)
    return Families(events[is_kept], with_columns(centres, template=usual["template"]))


def with_measured_errors(matches: np.ndarray) -> np.ndarray:
    """Each has errors as large as its own misses show, and its family's, and all the others'."""
    # A template of one event fits that one exactly, which tells nothing.
    told = matches[(matches["freedom"] > 0) & (matches["correlation"] < MOST_ALIKE)]
    usual = max(float(np.median(told["chi2"] / told["freedom"])), _LEAST_FACTOR**2) if len(told) else 1.0
    # In some families the waveforms differ by more than their noise, which moves every event's peaks.
    chi2, freedom = (
        np.bincount(told["template"], told[name], matches["template"].max(initial=0) + 1)[matches["template"]]
        for name in ("chi2", "freedom")
    )
    in_family = (chi2 + _TRUSTED * usual) / (freedom + _TRUSTED)
    factors = HEAVY_TAILS**2 * (matches["chi2"] + _TRUSTED * in_family) / (matches["freedom"] + _TRUSTED)
    return with_columns(
        matches,
        covariance=matches["covariance"] * factors[:, None, None],
        arrival_std=matches["arrival_std"] * np.sqrt(factors)[:, None],
    )


def _groups(matches: np.ndarray) -> list[np.ndarray]:
    """The rows of each family. It has two events or more, of which the scan found one at least."""
    order = np.argsort(matches["template"], kind="stable")
    order = order[matches["template"][order] != NONE]
    found: list[np.ndarray] = []
    for own in np.split(order, 1 + np.flatnonzero(np.diff(matches["template"][order]))):
        parts = [own[patch] for patch in patches(matches["offset"][own], matches["covariance"][own])]
        is_anchored = [bool(np.any(matches["event"][part] != NONE)) for part in parts]
        found += parts if all(is_anchored) else [own] * any(is_anchored)
    return [own for own in found if len(own) > 1]


def _blank(events: np.ndarray, matches: np.ndarray, heard: Heard) -> np.ndarray:
    """Rows like those of `events`, for the templates' own `matches`. They score as faint arrivals do."""
    blank = np.zeros(len(matches), events.dtype)
    unknown = unheard(
        table_of(origin=blank["origin"]), len(heard.layout.rays.lags), len(heard.layout.head.names)
    )
    for name, column in columns_of(unknown).items():
        blank[name] = column
    blank["picks"] = blank["pick_std"] = blank["residuals"] = np.nan
    # A repeat says nothing of whether its family's place is made of parts of others.
    blank["silent"] = 1.0
    blank["rate"], blank["window"] = matches["rate"], matches["window"]
    blank["score"] = HEARD * (1 + np.isfinite(matches["arrival_std"]).sum(axis=1))
    return blank


def _centre(heard: Heard, events: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """One event that stands for a family, with the usual picks of its `events` as if all were at its `offset`.

    Its origin is that of a match. An onset is `late` (rows,) on the template's mark.
    """
    layout, template = heard.layout, heard.templates[matches["template"][0]]
    offset, slopes = (
        np.median(matches["offset"], axis=0),
        layout.design(template["point"])[:, 1:] / layout.per_sample,
    )
    late = np.ma.masked_invalid(events["origin"][:, None] + events["picks"] - matches["arrivals"])
    # The template's marks are those of one event, so each row's usual delay is taken from them all.
    delays = np.median(
        matches["arrivals"] - matches["origin"][:, None] - (matches["offset"] - offset) @ slopes.T, axis=0
    )
    is_usual = 2 * late.count(axis=0) >= np.sum(~events["by_template"])
    if is_usual.sum() <= layout.rays.fewest_rows:
        is_usual = late.count(axis=0) > 0
    onsets = np.where(is_usual, np.ma.filled(np.ma.median(late, axis=0), np.nan), np.nan)
    # Only the scan's events were located, and have a scale for their errors.
    best = np.where(events["by_template"], -np.inf, events["score"]).argmax()
    # Whatever moves one event's pick at a station moves the others' too, so the error is that of the best.
    return table_of(
        origin=np.zeros(1), picks=(delays + onsets)[None],
        pick_std=np.where(is_usual, np.fmin.reduce(events["pick_std"]), np.nan)[None],
        point=layout.rays.within(template["point"] + offset)[None], scale=events["scale"][[best]], offset=offset[None],
        late=onsets[None], template=matches["template"][:1],
    )  # fmt: skip


def _around(
    heard: Heard, locator: Locator, events: np.ndarray, matches: np.ndarray, usual: np.void, centre: np.void
) -> np.ndarray:
    """The `events` of a family, whose `usual` event was located as its `centre`."""
    site, rays, events = locator.site, heard.layout.rays, events.copy()
    points = rays.within(centre["point"] + matches["offset"] - usual["offset"])
    origins, is_fine = (
        matches["origin"] + centre["origin"],
        np.isfinite(matches["arrival_std"] + usual["late"]),
    )
    # A template finds an event by the sum over its rows, though none of them may show it alone. Each row of that sum
    # has the template's arrival.
    is_summed = events["by_template"][:, None] & (np.isfinite(matches["scale"]) @ heard.layout.in_row.T > 0)
    is_matched = is_fine | (is_summed & np.isfinite(usual["late"]))
    picks = np.where(
        is_matched, matches["arrivals"] + usual["late"], events["origin"][:, None] + events["picks"]
    )
    picks -= origins[:, None]
    was_used = np.where(is_matched, np.isfinite(centre["residuals"]), np.isfinite(events["residuals"]))
    for name in ("origin_std", "error", "doubts", "direction"):
        events[name] = centre[name]
    events["origin"], events["point"], events["picks"] = origins, points, picks
    events["pick_std"] = np.where(is_matched, usual["pick_std"], events["pick_std"])
    events["residuals"] = np.where(was_used, picks - rays.times(points, rays.slowness or 0.0), np.nan)
    events["is_fine"] |= is_fine
    events["covariance"] = centre["covariance"] + rays.frame.radius**2 * matches["covariance"]
    # The user's coordinates may be degrees.
    here, step = site.positions(centre["point"]), 1e-6
    slopes = (site.positions(centre["point"] + step * np.eye(rays.dims)) - here) / step
    own = np.sqrt(np.einsum("ia,eij,ja->ea", slopes, matches["covariance"], slopes))
    position, std, low, high = centre["coordinates"]
    moved, wider = position + site.positions(points) - here, np.hypot(std, own)
    ends = [moved + (end - position) * wider / np.maximum(std, 1e-300) for end in (low, high)]
    events["coordinates"] = np.stack([moved, wider, *ends], axis=1)
    events["correlation"], events["relative_std"] = (
        matches["correlation"],
        np.sqrt(np.diagonal(matches["covariance"], axis1=1, axis2=2)),
    )
    return events
