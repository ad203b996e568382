"""What the waveforms make of a run's sources: finer delays, echoes told by their sound, and hidden sources."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..analysis.covariance import Measured
from ..analysis.sources import Sources, renumbered
from ..data.location import Place
from ..data.records import Kind
from ..events.associate import group, one_place
from ..events.echoes import find_echoes, own_odds
from ..events.pick import usual_picks
from ..events.refining.refine import Refiner
from ..events.stack import PICK_ERROR, stack_terms
from ..location.describe import Site
from ..model import delay
from ..parallel.workers import Workers
from ..solver import Factors, Problem, residual
from ..support.columns import joined, table_of, with_columns

# A source takes its delays from the waveforms if events with this share of its score are coherent.
_COHERENT_SHARE = 0.2
# So many emissions within so many frames are the ripple of one steady sound.
_RIPPLES, _STEADY_FRAMES = 4, 128
# The weights of a source that no envelope shows are taken as at least this share of the noise, and as unknown.
_LEAST_WEIGHT, _UNKNOWN_WEIGHT = 1e-6, 1e3


def listen(
    refiner: Refiner, problem: Problem, sources: Sources, places: Sequence[Place], emissions: np.ndarray,
    workers: Workers,
) -> np.ndarray:  # fmt: skip
    """The `emissions`, the echoes' events and the sounds that they hid, as `Refiner.refined` gives them.

    Each has a `source`. After the run's own come the echoes, and then the places that are new.
    """
    own = _as_events(refiner, problem, sources, places, emissions)
    numbers = len(sources) + np.unique(sources.echo_events["source"], return_inverse=True)[1]
    given = joined(own, with_columns(sources.echo_events, source=numbers))
    if problem.records.kind == Kind.LOG_ODDS and len(given):  # On one scale, whichever stage found them.
        terms = stack_terms(
            np.expm1(np.nan_to_num(problem.records.values[problem.live])), refiner.sample_error
        )
        at = np.clip(np.rint(given["arrivals"]).astype(int), 0, terms.shape[1] - 1)
        given["score"] = terms[np.arange(len(terms)), at].sum(axis=1) + 1e-9
    given = with_columns(given, lasts=np.zeros(len(given)))
    if problem.records.kind == Kind.POWER:
        given = joined(given, _steady_parts(given, _STEADY_FRAMES / refiner.per_sample))
    span = range(-problem.margin, refiner.length + problem.margin)
    heard = refiner.refined(given, [span], workers, "stretches of the waveforms")
    source, rate, error = (np.append(given[name], 0)[heard["given"]] for name in ("source", "rate", "error"))
    is_new, first_new = heard["given"] < 0, max(numbers.max(initial=-1) + 1, len(sources))
    radius, known = one_place(refiner.sample_error), np.flatnonzero(~is_new)
    for e in np.flatnonzero(is_new).tolist():
        apart = np.nanstd(heard["picks"][e] - heard["arrivals"][known], axis=1)
        source[e] = source[known[apart.argmin()]] if apart.min(initial=np.inf) < radius else -1
    elsewhere = is_new & (source < 0)
    source[elsewhere] = first_new + group(heard["arrivals"][elsewhere], heard["score"][elsewhere], radius)
    return with_columns(heard, source=source, rate=rate + heard["rate"], error=error)


def _steady_parts(events: np.ndarray, length: float) -> np.ndarray:
    """Where emissions are only the ripple of one sound, parts of it of up to this `length`, to be timed as wholes."""
    parts, middles = [events[:0]], events["arrivals"].mean(axis=1)
    for k in np.unique(events["source"]):
        own = np.flatnonzero(events["source"] == k)
        for each in np.split(own, 1 + np.flatnonzero(np.diff(middles[own] // length))):
            if len(each) >= _RIPPLES:
                first = with_columns(events[each[:1]], score=events["score"][each].sum(keepdims=True))
                parts.append(with_columns(first, lasts=np.ptp(middles[each], keepdims=True)))
    return joined(*parts)


def _as_events(
    refiner: Refiner, problem: Problem, sources: Sources, places: Sequence[Place], emissions: np.ndarray
) -> np.ndarray:
    rays, delays, k = refiner.rays, sources.delays, emissions["source"]
    assert problem.records.sensors is not None
    positions = np.reshape([places[own].position for own in k], (len(k), rays.dims))
    points = Site(rays, problem.records.sensors, ()).points(positions)
    picks = np.where(delays.heard, delays.tau, np.nan).T[k] + emissions["sample"][:, None]
    # The curvature of a fit to envelopes knows nothing of how their shapes differ.
    std = np.maximum(delays.std.T[k], PICK_ERROR * refiner.width)
    predicted = rays.times(points, refiner.slowness)
    predicted += np.nanmedian(picks - predicted, axis=1, keepdims=True) if len(k) else 0
    return table_of(
        arrivals=np.where(np.isnan(picks), predicted, picks), picks=picks, pick_std=std + 0 * picks,
        point=points, score=emissions["height"], rate=np.zeros(len(k)), source=k, error=emissions["error"],
    )  # fmt: skip


def revised(
    refiner: Refiner, problem: Problem, sources: Sources, heard: np.ndarray, least_evidence: float | None
) -> tuple[Sources, np.ndarray]:
    """The sources after what was `heard`, and their emissions. With no `least_evidence`, their count stays."""
    count, every = len(sources), max(heard["source"].max(initial=-1) + 1, len(sources))
    of, suspect = np.full(every, -1), np.append(sources.is_suspect, np.zeros(every - count, bool))
    was = np.unique(sources.echo_events["source"], return_index=True)[1]
    of[count : count + len(was)] = sources.echo_events["of"][was]
    is_wanted = np.arange(every) < count
    evidence = np.append(
        sources.evidence, [_evidence(refiner, heard[heard["source"] == k]) for k in range(count, every)]
    )
    if least_evidence is not None and len(heard):
        of, suspect = _judged(refiner, problem, heard, of, suspect, count + len(was))
        is_wanted |= (of < 0) & (evidence >= least_evidence)
    for k in np.flatnonzero(is_wanted).tolist():
        own = heard[heard["source"] == k]
        sources = (
            _with_finer_delays(sources, k, own)
            if k < count
            else _with_source(sources, problem, refiner.width, own, evidence[k])
        )
    numbers = np.where(is_wanted, np.cumsum(is_wanted) - 1, -1)
    of = np.where((of >= 0) & is_wanted[of] & (of[of] < 0), numbers[of], -1)
    events = with_columns(heard, of=of[heard["source"]], number=numbers[heard["source"]])
    sources = replace(
        sources,
        is_suspect=suspect[is_wanted],
        echo_events=joined(sources.echo_events[:0], events[events["of"] >= 0]),
    )
    leaders = np.where(of < 0, numbers, of)[is_wanted]
    own = events[
        (events["of"] < 0) & (events["number"] >= 0) & ((events["lasts"] == 0) | (events["given"] < 0))
    ]
    samples = (
        np.nanmedian(own["picks"] - sources.delays.tau.T[own["number"]], axis=1) if len(own) else np.zeros(0)
    )
    # A sound that no onset shows is timed by the frames of the spectrogram.
    errors = np.where(own["error"] > 0, own["error"], 1 / refiner.per_sample)
    emissions = with_columns(own, source=renumbered(leaders)[own["number"]], sample=samples, error=errors)
    is_echo = leaders != np.arange(len(leaders))
    return (sources.merged(leaders, is_echo) if is_echo.any() else sources), emissions


def _evidence(refiner: Refiner, events: np.ndarray) -> float:
    expected = events["rate"].min(initial=np.inf) * refiner.length
    return float(-np.log10(max(-np.expm1(-expected), 1e-300)))


def _judged(
    refiner: Refiner, problem: Problem, heard: np.ndarray, of: np.ndarray, suspect: np.ndarray, known: int
) -> tuple[np.ndarray, np.ndarray]:
    """What each source is the echo `of`, and whether it is `suspect`. The `known` first change only by their sound."""
    rays, (numbers, source) = refiner.rays, np.unique(heard["source"], return_inverse=True)
    origins = np.mean(heard["arrivals"] - rays.times(heard["point"], refiner.slowness), axis=1)
    events = with_columns(heard, source=source, origin=origins, passed=source >= 0)
    found = find_echoes(events, refiner.sample_error, refiner.slowness * rays.width, refiner.width)
    logs = np.log(own_odds(heard))
    is_alike, is_unlike = (np.bincount(source, heard["score"] * each) > 0 for each in (logs < 0, logs > 0))
    is_echo, is_new = found.of >= 0, numbers >= known
    changes = is_new | np.where(is_echo, is_alike, is_unlike | (is_alike & found.suspect))
    of, suspect = of.copy(), suspect.copy()
    of[numbers[changes]] = np.where(is_echo, numbers[found.of], -1)[changes]
    suspect[numbers[changes]] = found.suspect[changes]
    while (is_second := (of >= 0) & (of[of] >= 0)).any():
        of[is_second] = np.where(of[of[is_second]] == np.flatnonzero(is_second), -1, of[of[is_second]])
    return of, suspect


def _with_finer_delays(sources: Sources, k: int, events: np.ndarray) -> Sources:
    coherent, delays = events[events["is_fine"].any(axis=1)], sources.delays
    if coherent["score"].sum() <= _COHERENT_SHARE * events["score"].sum():
        return sources
    fine = {name: np.where(coherent["is_fine"], coherent[name], np.nan) for name in ("picks", "pick_std")}
    picks, std = usual_picks(with_columns(coherent, **fine), delays.tau[:, k])
    is_fine = np.zeros(delays.tau.shape, bool)
    is_fine[:, k] = np.isfinite(picks)
    tau = np.where(is_fine, picks[:, None], delays.tau)
    tau[:, k] += np.mean(delays.tau[:, k] - tau[:, k])
    covariance = delays.covariance * np.outer(~is_fine, ~is_fine) + np.diag(
        np.where(is_fine, std[:, None] ** 2, 0).ravel()
    )
    delays = replace(
        delays,
        tau=tau,
        covariance=covariance,
        heard=delays.heard | is_fine,
        contested=delays.contested & ~is_fine,
    )
    measured = replace(
        sources.measured, factors=replace(sources.measured.factors, tau=tau), heard=delays.heard
    )
    return replace(sources, measured=measured, delays=delays, refined=sources.refined + is_fine.sum(axis=0))


def _with_source(
    sources: Sources, problem: Problem, width: float, events: np.ndarray, evidence: float
) -> Sources:
    """With one more, whose waveform marks its `events` and whose weights are what the records show there."""
    best, factors, delays = events[events["score"].argmax()], sources.measured.factors, sources.delays
    picks, std = usual_picks(events, best["arrivals"])
    tau = np.where(np.isnan(picks), best["arrivals"], picks)
    tau -= tau.mean()
    since = np.arange(problem.length)[:, None] - np.nanmedian(events["picks"] - tau, axis=1)
    lasting = events["duration"] * (problem.records.kind == Kind.POWER)
    H = np.exp(-((since - np.clip(since, 0, lasting)) ** 2) / (2 * width**2)).max(axis=1)
    W = np.maximum(delay(residual(problem, factors), -tau) @ H / (H @ H + 1e-300), _LEAST_WEIGHT)

    def beside(columns: np.ndarray, more: np.ndarray | float) -> np.ndarray:
        return np.column_stack([columns, np.broadcast_to(more, len(columns))])

    is_new, heard = (
        beside(np.zeros(delays.tau.shape, bool), True).ravel(),
        beside(delays.heard, np.isfinite(picks)),
    )
    covariance, std = np.zeros((is_new.size, is_new.size)), np.nan_to_num(std, nan=problem.length)
    covariance[np.ix_(~is_new, ~is_new)], covariance[is_new, is_new] = delays.covariance, std**2
    delays = replace(
        delays, tau=beside(delays.tau, tau), covariance=covariance, heard=heard, spread=beside(delays.spread, std),
        contested=beside(delays.contested, False),
    )  # fmt: skip
    factors = Factors(beside(factors.W, W), np.vstack([factors.H, H]), delays.tau, factors.offset)
    return replace(
        sources, measured=Measured(factors, covariance, beside(sources.measured.W_error, _UNKNOWN_WEIGHT), heard),
        delays=delays, evidence=np.append(sources.evidence, evidence),
        H_spread=np.pad(sources.H_spread, [(0, 1), (0, 0)]),
        refined=np.append(sources.refined, events["is_fine"].any(axis=0).sum()),
    )  # fmt: skip
