"""Figures that only some cases with places have. Each takes the paired answers last, and returns figures by name."""

import re
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any

import numpy as np

from .files import Row, numbers, read_rows, read_summary, sensor_names
from .places import Paired

Figures = dict[str, float]


def from_files(check: Callable[..., Figures]) -> Callable[..., Figures]:
    """Marks a check that reads the job's files, which a baseline lacks."""

    @wraps(check)
    def guarded(*arguments: Any) -> Figures:
        paired = arguments[-1]
        return check(*arguments) if paired.answers.folder else {}

    return guarded


def paired_rows(paired: Paired) -> list[Row]:
    return [paired.answers.rows[answer] for answer in paired.own]


@from_files
def sources(true_count: int, paired: Paired) -> Figures:
    return {f"sources (of {true_count})": read_summary(paired.answers.folder)["n_sources"] or 0}


@from_files
def blamed(count: int, faulty: Collection[str], paired: Paired) -> Figures:
    """Which of `count` sensors the warnings name."""
    words = re.findall(r"\w+", " ".join(read_summary(paired.answers.folder)["warnings"]))
    named = set(words) & set(sensor_names(count))
    figures = {"good sensors named": len(named - set(faulty))}
    if faulty:
        figures[f"faulty sensors named (of {len(faulty)})"] = len(named & set(faulty))
    return figures


@from_files
def ambiguous(paired: Paired) -> Figures:
    codes = [set(row["doubts"].split()) for row in paired_rows(paired)]
    return {"marked as mirrored": sum(bool(own & {"mirror", "ring", "rival"}) for own in codes)}


@from_files
def labelled(label: str, paired: Paired) -> Figures:
    return {"labelled": sum(row.get("label") == label for row in paired_rows(paired))}


@from_files
def flight_speed(true_speed: float, paired: Paired) -> Figures:
    speeds = np.linalg.norm(numbers(paired_rows(paired), "vx", "vy"), axis=1)
    speeds = speeds[speeds > 0]
    return {f"speed of flight (of {true_speed:g} m/s)": np.median(speeds) if len(speeds) else 0}


@from_files
def false_alarms_allowed(hours: float, paired: Paired) -> Figures:
    per_hour = read_summary(paired.answers.folder)["settings"]["false_alarms"]
    return {"false events allowed": per_hour * hours}


@from_files
def depths(true_km: np.ndarray, paired: Paired) -> Figures:
    if not len(paired.own):
        return {}
    deeper = numbers(paired_rows(paired), "depth")[:, 0] / 1000 - true_km[paired.true]
    return {"km deeper": np.median(deeper)}


@from_files
def magnitudes(true: np.ndarray, paired: Paired) -> Figures:
    """Magnitudes may be relative, so only the scatter of their differences counts."""
    differences = numbers(paired_rows(paired), "magnitude")[:, 0] - true[paired.true]
    differences = differences[np.isfinite(differences)]
    return {"scatter of magnitudes": differences.std()} if len(differences) > 1 else {}


@from_files
def corrections(column: str, true: np.ndarray, paired: Paired) -> Figures:
    """How well clocks or stations' delays were learnt. A shift that all share cannot be."""
    table = paired.answers.folder / "calibration.csv"
    if not table.exists():
        return {}
    errors = numbers(read_rows(table), column)[:, 0] - true
    return {f"ms RMS in {column}": 1000 * np.std(errors)}


@from_files
def within_families(paired: Paired) -> Figures:
    """How far events are from their true places once their family's own miss is taken off."""
    rows = paired_rows(paired)
    stds = numbers(rows, "relative_std_x", "relative_std_y", "relative_std_z")
    is_member, family = np.isfinite(stds).all(axis=1), numbers(rows, "source")[:, 0]
    if not is_member.any():
        return {}
    offsets = paired.offsets.copy()
    for number in np.unique(family[is_member]):
        own = is_member & (family == number)
        offsets[own] -= np.median(offsets[own], axis=0)
    return {
        "m off within families": np.median(np.linalg.norm(offsets[is_member], axis=1)),
        "% held within families": 100 * np.mean(np.abs(offsets[is_member]) <= 1.96 * stds[is_member]),
    }


def directions(paired: Paired) -> Figures:
    """The angle between each answer and its truth, as the sensors see them."""
    if not len(paired.own):
        return {}
    found = paired.answers.points[paired.own] - paired.truth.sensors.mean(axis=0)
    true = found + paired.offsets
    cosines = np.sum(found * true, axis=1) / np.linalg.norm(found, axis=1) / np.linalg.norm(true, axis=1)
    return {"degrees off": np.median(np.degrees(np.arccos(cosines.clip(-1, 1))))}


def over_bound(bounds: np.ndarray, paired: Paired) -> Figures:
    """`bounds` (T, dims) are the least standard deviations that any method could have."""
    if not len(paired.own):
        return {}
    return {"times the Cramér-Rao bound": np.sqrt(np.mean((paired.offsets / bounds[paired.true]) ** 2))}
