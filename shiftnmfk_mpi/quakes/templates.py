"""Families and their templates, from snippets of the strongest events. Each event meets only a few others.

A family is a factorisation of rank one: each of its events is the same waveform, scaled, and delayed on each row.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..support.columns import joined, table_of
from .matching import Match, core, match, signal_share
from .seismograms import Layout

# An event is compared with these of its place, and a template with as many of the nearest.
_MOST_LEADERS = 12
_GAP_SCATTERS = 6.0  # Two patches are this far apart. The halves of an even spread are apart by 3.5.
_FEW_EVENTS = 3  # Their scatter may be small by chance, so the gap must be twice as wide.
# An event like no other is a template if it is clear on these, beyond those that place it.
_SPARE_CLEAR_ROWS = 2
SHOWN = 24  # The most events in the figure of a family.


def templates_of(layout: Layout, events: np.ndarray) -> np.ndarray:
    """For the `events` of one place, strongest first, each with a `snippet` that was cut at its `marks`, and a `point`.

    A template has a stacked `waveform` (C, ticks) around its `marks` (rows,), `weights` (C,) for its lanes, and a
    `point`. It is of `count` events, whose places have this `scatter` (dims, dims). It `shows` some on one `lane`.
    """
    leaders: list[np.void] = []
    members: list[list[tuple[np.void, Match]]] = []
    for event in events:
        tried = [match(layout, own, event["snippet"], event["marks"]) for own in leaders[:_MOST_LEADERS]]
        if alike := [(own.correlation, k) for k, own in enumerate(tried) if own]:
            members[k := max(alike)[1]].append((event, tried[k]))  # type: ignore[arg-type]
        elif itself := match(
            layout, leader := _as_leader(layout, event), event["snippet"], event["marks"], True
        ):
            leaders.append(leader)
            members.append([(event, itself)])
    found = []
    for leader, own in zip(leaders, members, strict=True):
        offsets, covariances = (
            np.array([getattr(each, name) for _, each in own]) for name in ("offset", "covariance")
        )
        found += [
            _stacked(layout, leader, [own[e] for e in patch]) for patch in patches(offsets, covariances)
        ]
    found = [own for own in found if own["count"][0] > 1 or _is_clear(layout, own[0])]
    return joined(*found) if found else np.zeros(0)


def patches(offsets: np.ndarray, covariances: np.ndarray) -> list[np.ndarray]:
    """The indices of each group of two or more `offsets` (E, dims) that a gap parts from the rest."""
    best, sides = _GAP_SCATTERS, None
    if (count := len(offsets)) < 4:
        return [np.arange(count)]
    # In units of the errors, so that a direction which the stations tell badly hides no gap in another.
    root = np.linalg.cholesky(
        np.linalg.inv(np.median(np.trace(covariances, axis1=1, axis2=2)) * _mean_shape(covariances))
    )
    points = (offsets - offsets.mean(axis=0)) @ root
    for axis in np.linalg.eigh(points.T @ points)[1].T:
        order = np.argsort(along := points @ axis, kind="stable")
        gaps = np.diff(along[order])[1:-1]
        for at in 2 + np.argsort(-gaps, kind="stable")[:_MOST_LEADERS]:
            halves = along[order[:at]], along[order[at:]]
            # Either half may hold further patches, so the gap is measured against the events next to it.
            inner = [
                own[np.abs(own - edge) < gaps[at - 2]]
                for own, edge in zip(halves, (halves[0][-1], halves[1][0]), strict=True)
            ]
            if min(map(len, inner)) < 2:
                continue
            scatter = np.sqrt(sum(own.var() * len(own) for own in inner) / (sum(map(len, inner)) - 2))
            if (
                apart := (inner[1].mean() - inner[0].mean())
                / max(scatter, 1.0)
                / (1 + _FEW_EVENTS / (sum(map(len, inner)) - 2))
            ) > best:
                best, sides = apart, (np.sort(order[:at]), np.sort(order[at:]))
    if sides is None:
        return [np.arange(count)]
    return [side[own] for side in sides for own in patches(offsets[side], covariances[side])]


def _mean_shape(covariances: np.ndarray) -> np.ndarray:
    return np.mean(covariances / np.trace(covariances, axis1=1, axis2=2)[:, None, None], axis=0)


def distinct(layout: Layout, templates: np.ndarray, most: int) -> np.ndarray:
    """The `most` largest, less any that repeats a larger one. One on a place's edge is found from both sides."""
    templates = templates[np.lexsort((-templates["weights"].sum(axis=1), -templates["count"]))]
    kept: list[int] = []
    for k, template in enumerate(templates):
        others = nearest(layout, templates[kept], template["marks"])[:_MOST_LEADERS]
        if not any(_repeats(layout, template, templates[kept[j]]) for j in others):
            kept.append(k)
        if len(kept) == most:
            break
    return templates[kept]


def nearest(layout: Layout, templates: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The indices of the `templates` whose marks are mostly within reach of these, nearest first."""
    apart = templates["marks"] - marks
    apart = (
        np.median(np.abs(apart - np.median(apart, axis=1, keepdims=True)), axis=1)
        if len(apart)
        else np.zeros(0)
    )
    return np.argsort(apart, kind="stable")[: np.sum(apart < layout.reach / 2)]


def _repeats(layout: Layout, template: np.void, larger: np.void) -> bool:
    found = match(layout, larger, template["waveform"], template["marks"])
    if found is None:
        return False
    scatter = found.covariance + (template["scatter"] + larger["scatter"]) / 2
    return bool(
        template["count"] == 1 or found.offset @ np.linalg.solve(scatter, found.offset) < _GAP_SCATTERS**2
    )


def _as_leader(layout: Layout, event: np.void) -> np.void:
    marks, snippet = event["marks"] - round(event["marks"].mean()), event["snippet"]
    return table_of(
        waveform=snippet[None],
        weights=signal_share(layout, snippet)[None],
        marks=marks[None],
        point=event["point"][None],
    )[0]


def _is_clear(layout: Layout, template: np.void) -> bool:
    rows = layout.in_row @ (template["weights"] > 0.5)
    return bool(np.count_nonzero(rows) >= layout.rays.fewest_rows + _SPARE_CLEAR_ROWS)


def _stacked(layout: Layout, leader: np.void, members: Sequence[tuple[np.void, Match]]) -> np.ndarray:
    """One template, in units of its own noise."""
    offsets, rows = np.array([own.offset for _, own in members]), layout.lanes[1]
    centre = np.median(offsets, axis=0)
    exact = leader["marks"] + layout.design(leader["point"])[:, 1:] @ centre
    marks, snippets = np.rint(exact).astype(int), np.array([event["snippet"] for event, _ in members])
    late = np.array([leader["marks"] + own.delays - event["marks"] for event, own in members]) - (
        exact - marks
    )
    size = snippets.shape[-1]
    turns = np.exp(2j * np.pi * late[:, rows, None] * fft.rfftfreq(size))
    aligned = fft.irfft(fft.rfft(snippets) * turns, size)
    # A loud event counts no more than a clear one, since its waveform is not quite the others'.
    powers = np.mean(core(layout, aligned) ** 2, axis=2)
    gains = (
        1
        / np.sqrt(
            powers.sum(axis=1, keepdims=True) / np.maximum(np.count_nonzero(powers, axis=1), 1)[:, None]
        )
        * (powers > 0)
    )
    stack = np.einsum("ec,ect->ct", gains, aligned) / (np.linalg.norm(gains, axis=0)[:, None] + 1e-30)
    weights, shows = signal_share(layout, stack), np.zeros((SHOWN, size), np.float32)
    lane = int(np.argmax(np.median(powers, axis=0)))
    shows[: len(members)] = aligned[:SHOWN, lane]
    return table_of(
        waveform=stack[None].astype(np.float32), weights=weights[None], marks=(marks - round(marks.mean()))[None],
        point=(leader["point"] + centre)[None], count=np.array([len(members)]),
        scatter=((offsets - centre).T @ (offsets - centre) / len(members))[None], shows=shows[None],
        lane=np.array([lane]),
    )  # fmt: skip
