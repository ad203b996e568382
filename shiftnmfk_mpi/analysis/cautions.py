"""Warnings about the records and the run, as against those about the count and the positions."""

import numpy as np

from ..solver import Problem
from ..solver.conditioning import floors, noise_levels
from ..wording import sensors_text
from .assess import SweepRow


def about_records(problem: Problem) -> list[str]:
    """Dead and clipped sensors, and signals cut by the ends of a record that is taken as circular."""
    records, warnings = problem.records, []
    dead = np.delete(records.names, problem.live)
    if len(dead):
        warnings.append(
            f"The records of {sensors_text(dead)} are dead (constant or empty) and were left out."
        )
    if clipped := [records.names[n] for n in problem.live if _is_clipped(records.values[n])]:
        warnings.append(
            f"The records of {sensors_text(clipped)} have flat tops, as if clipped, which can pass for more "
            "sources. Mark those samples as missing (NaN)."
        )
    if not problem.margin and _ends_active(problem):
        warnings.append(
            "The records are active at their ends, and the circular model wraps them around. "
            "If the ends cut signals off, run with --boundary open."
        )
    return warnings


def _is_clipped(record: np.ndarray) -> bool:
    """Whether three samples in a row sit at the maximum, in a record too finely graded for chance."""
    top = record == np.nanmax(record)
    return bool(np.any(top[2:] & top[1:-1] & top[:-2])) and len(np.unique(record)) > 50


def _ends_active(problem: Problem) -> bool:
    noise = noise_levels(problem.data)
    signal = problem.data - floors(problem.data, noise)[:, None]
    ends = np.maximum(signal[:, :2].mean(axis=1), signal[:, -2:].mean(axis=1))
    return bool(np.mean(ends > 3 * noise + 0.1 * signal.max(axis=1)) > 0.15)


def about_progress(rows: list[SweepRow], counts: tuple[int, ...], restarts: int) -> list[str]:
    """Restarts that were asked for and are not there."""
    done, wanted = sum(row.restarts for row in rows), len(counts) * restarts
    if done >= wanted:
        return []
    return [
        f"The run is partial: {done} of {wanted} restarts are done. Run the same command again to finish it."
    ]


def about_hearing(problem: Problem, heard: np.ndarray) -> list[str]:
    """Sensors that hear no source; `heard` is (n, K)."""
    deaf = np.array(problem.records.names)[problem.live[~heard.any(axis=1)]]
    return [f"No source stands above the noise at {sensors_text(deaf)}."] if len(deaf) else []
