"""Warnings about the records and the run, as against those about the count and the positions."""

import numpy as np

from ..solver import Problem
from ..solver.conditioning import floors, noise_levels
from ..wording import chance_text, sensors_text
from .assess import SweepRow
from .choose import Choice
from .covariance import Measured

# With weights known no better than this, delays leave the range in which the fit's curvature tells their errors.
FAINT = 0.1
# Below this error, what is left cannot hide a source that matters.
CLOSE_FIT = 0.03
# Evidence this little above its threshold, a third of the chance, is a close call.
CLOSE_CALL = 0.5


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


def about_residual(problem: Problem, rows: list[SweepRow], choice: Choice) -> list[str]:
    """A pattern in what the chosen sources leave. Recordings always leave one, so it is no news there."""
    chosen = next((row for row in rows[:-1] if row.sources == choice.count), None)
    if (
        not chosen
        or choice.warnings
        or problem.records.prepared
        or chosen.leaves_noise
        or chosen.error < CLOSE_FIT
    ):
        return []
    return [
        "What the sources leave is not white noise: echoes, coloured noise or sources that were not "
        "separated remain, so the count is less sure."
    ]


def about_chances(evidence: np.ndarray, threshold: float) -> dict[int, str]:
    """A warning for each source, counted from 0, that chance could well have given."""
    return {
        int(k): f"Source {k + 1} has {chance_text(10 ** -evidence[k])} of being false"
        + (": there may be fewer sources." if evidence[k] < threshold else ", so it is a close call.")
        for k in np.flatnonzero(evidence < threshold + CLOSE_CALL)
    }


def about_bound(problem: Problem, measured: Measured) -> list[str]:
    """Sources whose delays need more room than --max-delay gives."""
    bound, tau = problem.settings.max_delay, np.ma.masked_array(measured.factors.tau, ~measured.heard)
    spans = (tau.max(axis=0) - tau.min(axis=0)).filled(0) / problem.records.samples_per_unit
    return [
        f"The delays of source {k + 1} span {spans[k]:.3g}, so they press against --max-delay {bound:g}: raise it."
        for k in np.flatnonzero(spans > (bound or np.inf))
    ]


def about_hearing(problem: Problem, measured: Measured) -> list[str]:
    """Sensors that hear no source, and sources too faint for their error bars."""
    deaf, names = ~measured.heard.any(axis=1), np.array(problem.records.names)[problem.live]
    warnings = [f"No source stands above the noise at {sensors_text(names[deaf])}."] * bool(deaf.any())
    if problem.records.prepared and not deaf.all():
        # Out of doors some sensors are always out of earshot. It is news when one is as loud as the others.
        peaks = problem.data.max(axis=1)
        odd = names[deaf & (peaks >= np.median(peaks[~deaf]))]
        warnings = [
            f"The sounds at {sensors_text(odd)} fit no source. Look for a clock error or wrong coordinates."
        ] * bool(len(odd))
    # The scan's sources get their error bars from how the paths scatter, not from the fit's curvature.
    faint = np.sum(measured.W_doubt <= FAINT, axis=0) < np.maximum(measured.heard.sum(axis=0) / 2, 1)
    faint &= problem.scanner is None
    return warnings + [
        f"Source {k + 1} is faint at most sensors, so its error bars may be too small."
        for k in np.flatnonzero(faint)
    ]
