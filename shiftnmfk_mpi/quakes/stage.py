"""The stage of a catalogue of earthquakes that goes back to the waveforms, once the scan's events are located."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..data.answer import Aligned
from ..data.doubts import Doubt, doubt
from ..data.events import NONE, FoundBy
from ..data.records import METRES
from ..events.associate import by_place
from ..events.locate import Locator
from ..events.network import Network
from ..events.pick import each_once
from ..parallel.workers import Workers
from ..support.columns import table_of
from .families import families_of
from .listening import Keeper, Matches, listen
from .magnitudes import LOCAL, magnitudes
from .responses import Responses, read_responses
from .seismograms import Layout

# The waveforms of this many of the largest families are kept for the report.
_DRAWN = 6


class Families(NamedTuple):
    """The `events` in order of time, the located `centres` of their families, and some `aligned` to be drawn."""

    events: np.ndarray
    centres: np.ndarray
    aligned: Sequence[Aligned]
    doubts: list[Doubt]


def with_families(
    network: Network,
    locator: Locator,
    events: np.ndarray,
    keeper_for: Callable[[str], Keeper],
    workers: Workers,
) -> Families:
    """For the scan's located `events`. `keeper_for` takes a digest of all that the work depends on."""
    layout = Layout(network.head, locator.array)
    responses, doubts = _responses(layout)
    known = table_of(
        marks=np.where(np.isfinite(events["residuals"]), events["picks"], events["arrivals"]),
        place=by_place(events),
        **{name: events[name] for name in ("point", "score", "window")},
    )
    gains = [gain.tobytes() for own in (responses.epochs.values() if responses else ()) for *_, gain in own]
    key = hashlib.sha256(
        repr((network.archive.fingerprint(), network.settings, gains)).encode() + known.tobytes()
    )
    heard = listen(network, layout, known, responses, keeper_for(key.hexdigest()), workers)
    events, centres, templates = families_of(heard, events, locator, workers)
    # Two events of the scan may have been parts of one, which their matches have now put at one place and time.
    events = each_once(locator.array, events)
    sizes = _sizes(heard, events)
    for name in ("magnitude", "magnitude_std", "magnitude_type"):
        events[name] = sizes[name]
    if responses and not (sizes["magnitude_type"] == LOCAL).any():
        doubts.append(doubt("no responses"))
    if sizes["is_clipped"].any():
        doubts.append(doubt("clipped events", count=sizes["is_clipped"].sum(), total=len(events)))
    events = events[np.argsort(events["origin"], kind="stable")]
    return Families(events, centres, _aligned(heard, events, templates), doubts)


def _responses(layout: Layout) -> tuple[Responses | None, list[Doubt]]:
    sensors = layout.head.sensors
    if not (sensors and sensors.responses):
        return None, []
    try:
        responses = read_responses(Path(sensors.responses), layout)
    except OSError as error:
        return None, [
            doubt("responses unread", path=Path(sensors.responses).name, cause=error.strerror or error)
        ]
    channels: dict[str, list[str]] = {}
    for channel, code in responses.left_out.items():
        channels.setdefault(code, []).append(channel)
    return responses, [doubt(code, channels=", ".join(own)) for code, own in channels.items()]


def _sizes(heard: Matches, events: np.ndarray) -> np.ndarray:
    """The columns of `magnitudes`. What only a template found is too faint to measure, so it is scaled."""
    layout, by_template = heard.layout, events["found_by"] == FoundBy.TEMPLATE
    assert layout.head.sensors is not None
    measured = np.append(heard.matches, np.zeros(1, heard.matches.dtype))[events["match"]]
    for name in ("amplitude", "wood_anderson"):
        measured[name][by_template | (events["match"] == NONE)] = np.nan
    kilometres = METRES[layout.head.sensors.length_unit or "m"] / 1e3 * layout.array.ranges(events["point"])
    found = magnitudes(measured, kilometres[:, layout.sensors])
    for k in np.unique(events["family"][by_template]).tolist():
        own = np.flatnonzero(events["family"] == k)
        scales, known = np.ma.masked_invalid(measured["scale"][own]), np.isfinite(found["magnitude"][own])
        if not known.any():
            continue
        # By the lanes that the template shows clearly, against the family's usual event there.
        weights = heard.templates["weights"][measured["template"][own[0]]] ** 2
        logs = np.ma.log10(
            np.ma.average(scales / np.ma.abs(np.ma.median(scales[known], axis=0)), axis=1, weights=weights)
        )
        logs, rest = np.ma.filled(logs, np.nan), own[~known]
        usual = own[known][np.argsort(found["magnitude"][own][known])[known.sum() // 2]]
        found[rest] = found[usual]
        found["magnitude"][rest] = logs[~known] + np.ma.median(
            np.ma.masked_invalid((found["magnitude"][own] - logs)[known])
        )
        found["is_clipped"][rest] = False
    found["magnitude_type"][np.isnan(found["magnitude"])] = ""
    return found


def _aligned(heard: Matches, events: np.ndarray, templates: np.ndarray) -> list[Aligned]:
    """For families with these `templates`. Each has its family's number as its `source`."""
    layout, found = heard.layout, dict[int, Aligned]()
    counts = np.bincount(events["family"][events["family"] != NONE], minlength=len(templates))
    for k in np.argsort(-counts, kind="stable").tolist():
        template = heard.templates[number := templates[k]]
        if counts[k] and len(found) < _DRAWN and number not in found and template["count"] > 1:
            channel = layout.lanes[0][template["lane"]]
            name = list(layout.channels.values())[channel][0] or layout.head.names[layout.sensors[channel]]
            found[number] = Aligned(
                k, name, layout.rate, layout.cut[0] / layout.rate, template["shows"][: template["count"]]
            )
    return list(found.values())
