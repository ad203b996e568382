"""The events that the factorisation proposes: the emissions in each located source's waveform."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d

from ..analysis.components import Components
from ..data.events import FILTER_ERROR, NONE, FoundBy, new_events
from ..data.location import Place
from ..data.records import Kind
from ..events.associate import one_place
from ..medium.array import PICK_ERROR, Array
from ..model import delay
from ..parallel.workers import Workers
from ..solver import Factors, Problem, residual
from ..support.columns import updated
from ..support.peaks import crossings, find_peaks, parabola_peak, prominence
from .runs import Findings, RunContext
from .stage import Sources, find_sources

# An envelope's delays err about as those of onsets that are this many samples wide.
_ENVELOPE_WIDTH = 2.0
# This many emissions within this many frames of the spectrogram are the ripple of one steady sound.
_RIPPLES = 4
_STEADY_FRAMES = 128
_ABOVE_NOISE = 5.0  # An emission's height, in standard deviations of the waveform's noise.
# Of the highest amplitude. No fit rebuilds a record so well that smaller ripples mean anything.
_LEAST_HEIGHT = 0.1
# Its height over what the fit leaves at that moment, which is more than crosstalk reaches.
_ABOVE_MISFIT = 3.0
_MISFIT_SAMPLES = 5
# Two peaks are two emissions where the amplitude between them falls below this share of the lower one's.
_VALLEY = 0.5
# A sound starts where its power reaches this share of its peak, which the smoothing brings on a sample early.
_RISEN = 0.1


def with_emissions(context: RunContext, found: Findings, workers: Workers) -> Findings:
    """With the events of its located sources. Recordings that can be read then have their say on the sources."""
    places = found.location.places if found.location else ()
    context = context.on_site(found.location.site if found.location else None)
    array = context.array_at([place.speed for place in places if place.speed])
    if array is None:
        return found
    array = replace(array, pulse_width=_ENVELOPE_WIDTH)
    events = _proposed(context.problem, array, found.components, places)
    if not context.reads_waveforms:
        return replace(found, events=events)

    problem, refiner = context.problem, context.refiner(array)
    if problem.records.kind == Kind.POWER:
        events = np.concatenate([events, _steady_parts(events, _STEADY_FRAMES / refiner.per_sample)])
    events = context.refined(refiner, events, workers)
    is_own = events["found_by"] == FoundBy.FACTORISATION
    own, travel = events[is_own], array.travel_times(events["point"][is_own])
    own["origin"] = np.nanmedian(own["picks"] - travel, axis=1) if len(own) else 0
    own["arrivals"] = own["origin"][:, None] + travel
    events = np.concatenate([own, context.locator(array).locate(events[~is_own], workers)])
    return _grouped(context, array, found, events)


def _grouped(context: RunContext, array: Array, found: Findings, events: np.ndarray) -> Findings:
    """The `source` of each of the factorisation's `events` is its component. The others have none yet."""
    component, count = _components_of(array, events), len(found.components)
    # The fit has told its components apart, and more finely than their events could.
    events, echo_of = find_sources(array, updated(events, family=component))
    # A component that has no events is a source by itself.
    owners = len(echo_of) + np.arange(count)
    owners[component[component != NONE]] = events["source"][component != NONE]
    echo_of, wanted = np.append(echo_of, np.full(count, NONE)), owners.tolist()
    if context.may_recount(found.location):
        wanted += context.passing(events)
        echo_of[~np.isin(echo_of, wanted)] = NONE
    else:
        events["doubts"]["echo"], echo_of[:] = False, NONE
    wanted = [source for source in dict.fromkeys(wanted) if echo_of[source] == NONE]
    found = context.with_sources(array, found, owners, Sources(events, echo_of), wanted)
    assert found.events is not None
    is_steady_part = (found.events["steady_span"] > 0) & (found.events["found_by"] == FoundBy.FACTORISATION)
    events = found.events[~is_steady_part]
    # Components that were merged may each have had an emission.
    events = events[np.lexsort((events["origin"], events["source"]))]
    is_same = (np.diff(events["source"]) == 0) & (np.diff(events["origin"]) < 2 * array.pulse_width)
    return replace(found, events=np.delete(events, 1 + np.flatnonzero(is_same)))


def _components_of(array: Array, events: np.ndarray) -> np.ndarray:
    """(E,): the component that proposed each event, or else the one at whose place it is, or else `NONE`."""
    found, proposed = events["source"].copy(), events[events["source"] != NONE]
    components, firsts = np.unique(proposed["source"], return_index=True)
    if len(components):
        others = np.flatnonzero(found == NONE)
        apart = np.std(events["arrivals"][others, None] - proposed["arrivals"][firsts], axis=2)
        is_there = apart.min(axis=1) < one_place(array.error)
        found[others[is_there]] = components[apart.argmin(axis=1)[is_there]]
    return found


def _proposed(problem: Problem, array: Array, components: Components, places: Sequence[Place]) -> np.ndarray:
    """A row for each emission of each source that has a position. Its picks are its source's delays."""
    left, delays, parts = residual(problem, components.factors), components.delays, [new_events(array.shape)]
    for k, place in enumerate(places):
        if place.position is None:
            continue
        samples, errors, heights = _emissions(problem, components.factors, left, k)
        if problem.records.channels > 1:  # The channel with the highest peak tells the times.
            channels, samples = np.divmod(samples, problem.length // problem.records.channels)
            is_told = channels == channels[heights.argmax()] if len(heights) else np.zeros(0, bool)
            samples, errors, heights = samples[is_told], errors[is_told], heights[is_told]
        events = new_events(
            array.shape, len(samples), found_by=FoundBy.FACTORISATION, source=k, score=heights
        )
        point, heard, tau = array.points(place.position), delays.heard[:, k], delays.tau[:, k]
        travel = array.travel_times(point)
        events["point"], events["timing_std"] = point, errors
        events["picks"] = samples[:, None] + np.where(heard, tau, np.nan)
        events["arrivals"] = samples[:, None] + np.where(
            heard, tau, travel + np.median((tau - travel)[heard])
        )
        # The curvature of a fit to envelopes knows nothing of how their shapes differ.
        events["pick_std"] = np.where(
            heard, np.maximum(delays.std[:, k], PICK_ERROR * array.pulse_width), np.nan
        )
        parts.append(events)
    return np.concatenate(parts)


def _steady_parts(events: np.ndarray, length: float) -> np.ndarray:
    """Where emissions are only the ripple of one sound, parts of it of up to this `length`, to be timed as wholes."""
    parts, middles = [events[:0]], events["arrivals"].mean(axis=1)
    for k in np.unique(events["source"]):
        own = np.flatnonzero(events["source"] == k)
        for each in np.split(own, 1 + np.flatnonzero(np.diff(middles[own] // length))):
            if len(each) >= _RIPPLES:
                parts.append(
                    updated(
                        events[each[:1]], score=events["score"][each].sum(), steady_span=np.ptp(middles[each])
                    )
                )
    return np.concatenate(parts)


def _analytic(signal: np.ndarray) -> np.ndarray:
    """The analytic signal, whose size is the envelope."""
    return np.fft.ifft(np.fft.fft(signal) * (1 + np.sign(np.fft.fftfreq(len(signal)))))


def _emissions(problem: Problem, factors: Factors, misfit: np.ndarray, k: int) -> tuple[np.ndarray, ...]:
    """The sample of each emission in waveform k, a pulse's peak or a sound's rise; its error; and its height."""
    is_power, before = problem.records.kind == Kind.POWER, problem.margin // 2
    exponent, W = 2 if is_power else 1, factors.W[:, k]
    # What the fit leaves at each moment's arrivals would move the waveform by this much.
    aligned = delay(misfit, -factors.tau[:, k])
    # A pulse that is sharper than a sample rings from one sample to the next when it is shifted.
    waveform = np.abs(_analytic(factors.H[k])) if problem.is_signed else factors.H[k]
    smoothed = convolve1d(np.vstack([waveform, aligned]), [0.25, 0.5, 0.25], mode="wrap")
    left = uniform_filter1d(
        np.sqrt(W**2 @ smoothed[1:] ** 2) / (W @ W + 1e-300), _MISFIT_SAMPLES, mode="wrap"
    )
    H, left = (np.pad(np.roll(each, before), 1) for each in (smoothed[0], left))
    peaks = find_peaks(H)
    peaks = peaks[H[peaks] >= _LEAST_HEIGHT**exponent * H.max()]
    heights = np.array([prominence(H, peak) for peak in peaks])
    noise = np.maximum(left[peaks], np.median(left))
    least = np.maximum(
        (1 - _VALLEY**exponent) * H[peaks], np.maximum(_ABOVE_NOISE * np.median(left), _ABOVE_MISFIT * noise)
    )
    wanted = (heights >= least) | (H[peaks] == H.max())
    peaks, noise, heights = peaks[wanted], noise[wanted], heights[wanted]

    def spans(depth: float) -> np.ndarray:
        found = [
            crossings(H, peak, H[peak] - depth * height) for peak, height in zip(peaks, heights, strict=True)
        ]
        return np.reshape(found, (-1, 2)).T

    rises, falls = spans(1 - _RISEN if is_power else 0.5)
    tops = peaks + parabola_peak(H[peaks - 1], H[peaks], H[peaks + 1])
    samples = np.minimum(rises + 1, peaks) if is_power else tops
    errors = (spans(0.5)[0] - rises if is_power else (falls - rises) * noise / H[peaks]) / 2
    errors = np.hypot(errors, FILTER_ERROR if problem.records.prepared else 0.0)
    samples = samples - 1 - before
    arrivals = np.rint(peaks[:, None] - 1 - before + factors.tau[:, k]).astype(int) % problem.length
    recorded = (problem.bridged if problem.sampling else problem).mask[np.arange(len(W)), arrivals]
    # What most sensors did not record is the fit's guess.
    is_recorded = recorded @ W >= W.sum() / 2
    return samples[is_recorded], errors[is_recorded], H[peaks[is_recorded]] * W.sum()
