"""Warnings about the records and the run, as against those about the count and the positions."""

import numpy as np

from ..solver import Problem
from ..solver.conditioning import floors, noise_levels
from ..wording import sensors_text
from .assess import SweepRow
from .covariance import Measured

# With weights known no better than this, delays leave the range in which the fit's curvature tells their errors.
FAINT = 0.1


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


def about_hearing(problem: Problem, measured: Measured) -> list[str]:
    """Sensors that hear no source, and sources too faint for their error bars."""
    deaf = np.array(problem.records.names)[problem.live[~measured.heard.any(axis=1)]]
    warnings = [f"No source stands above the noise at {sensors_text(deaf)}."] if len(deaf) else []
    return warnings + [
        f"Source {k + 1} is faint at most sensors, so its error bars may be too small."
        for k in np.flatnonzero(np.median(measured.W_doubt, axis=0) > FAINT)
    ]
