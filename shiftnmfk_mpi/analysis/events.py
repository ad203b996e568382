"""Events: the emissions in each located source's waveform, timed at the source."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d

from ..data.events import events_table, place_columns, sound_columns, timed_type
from ..data.geodesy import from_user
from ..data.location import Place
from ..data.records import Kind
from ..data.window import unheard
from ..medium import Rays
from ..model import delay
from ..solver import Factors, Problem, residual
from ..support.columns import table_from
from ..support.peaks import crossings, find_peaks, prominence

# An emission rises this many standard deviations of the waveform's noise, and to this share of its highest
# amplitude: no fit rebuilds a record so well that smaller ripples mean anything.
_ABOVE_NOISE, _LEAST_HEIGHT = 5.0, 0.1
# And it rises this many times what the fit leaves at that moment, over so many samples: more than crosstalk does.
_ABOVE_MISFIT, _NOISE_SAMPLES = 3.0, 5
# Two peaks are two emissions where the amplitude between them falls below this share of the lower one's.
_VALLEY = 0.5
# A sound starts where its power reaches this share of its peak, which the smoothing brings on a sample early.
_RISEN = 0.1


def find_emissions(problem: Problem, factors: Factors, places: Sequence[Place]) -> np.ndarray:
    """Those of each `source` that has a position: the `sample` in its waveform, with its `error`, and the `height`."""
    left = residual(problem, factors)
    rows = [
        (k, *emission)
        for k, place in enumerate(places)
        if place.position is not None
        for emission in _emissions(problem, factors, left, k)
    ]
    return np.array(rows, [("source", int), ("sample", float), ("error", float), ("height", float)])


def without_doubles(emissions: np.ndarray, width: float) -> np.ndarray:
    """Of those that one source has within two pulse widths, as sources that were merged do, only the first."""
    emissions = emissions[np.lexsort((emissions["sample"], emissions["source"]))]
    is_same = (np.diff(emissions["source"]) == 0) & (np.diff(emissions["sample"]) < 2 * width)
    return np.delete(emissions, 1 + np.flatnonzero(is_same))


def list_events(
    problem: Problem, rays: Rays, emissions: np.ndarray, places: Sequence[Place], refined: np.ndarray
) -> np.recarray:
    """A row for each of the `emissions`, in order of time. Each source has so many delays that were `refined`."""
    records, rows = problem.records, []
    assert records.sensors is not None
    emissions = unheard(emissions, len(problem.live), len(records.stations))
    emissions = emissions[np.array([places[k].position is not None for k in emissions["source"]], bool)]
    positions = np.reshape([places[k].position for k in emissions["source"]], (-1, rays.dims))
    sensors = records.sensors.positions[: len(records.stations)]
    sources = np.tile(sensors.mean(axis=0), (len(positions), 1))
    sources[:, : rays.dims] = from_user(records.sensors, positions)
    sounds = sound_columns(records, emissions, np.linalg.norm(sources[:, None] - sensors, axis=2))
    for e, (k, sample, error) in enumerate(emissions[["source", "sample", "error"]].tolist()):
        place = places[k]
        rows.append({
            "source": k, "time": records.start + sample / records.samples_per_unit - (place.travel_time or 0.0),
            "time_std": np.hypot(error / records.samples_per_unit, place.travel_time_std or 0.0),
            "doubtful": place.doubtful, "echo_of": 0, **place_columns(place),
            **{name: own[e] for name, own in sounds.items()}, "refined": refined[k],
        })  # fmt: skip
    events, axes = table_from(rows, timed_type(rays.dims)), records.sensors.axes[: rays.dims]
    return events_table(axes, events[np.argsort(events["time"], kind="stable")], records.dated)


def _emissions(problem: Problem, factors: Factors, misfit: np.ndarray, k: int) -> list[tuple[float, ...]]:
    """The sample of each emission in waveform k, a pulse's peak or a sound's rise; its error; and its height."""
    is_power, before = problem.records.kind == Kind.POWER, problem.margin // 2
    exponent, W = 2 if is_power else 1, factors.W[:, k]
    # What the fit leaves at each moment's arrivals would move the waveform by this much.
    aligned = delay(misfit, -factors.tau[:, k])
    # A pulse that is sharper than a sample rings from one sample to the next when it is shifted.
    smoothed = convolve1d(np.vstack([factors.H[k], aligned]), [0.25, 0.5, 0.25], mode="wrap")
    left = uniform_filter1d(np.sqrt(W**2 @ smoothed[1:] ** 2) / (W @ W + 1e-300), _NOISE_SAMPLES, mode="wrap")
    H, left = (np.pad(np.roll(each, before), 1) for each in (smoothed[0], left))
    peaks = find_peaks(H)
    peaks = peaks[H[peaks] >= _LEAST_HEIGHT**exponent * H.max()]
    heights, noise = (
        np.array([prominence(H, peak) for peak in peaks]),
        np.maximum(left[peaks], np.median(left)),
    )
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
    curvature = np.maximum(2 * H[peaks] - H[peaks - 1] - H[peaks + 1], 1e-300)
    samples = (
        np.minimum(rises + 1, peaks) if is_power else peaks + (H[peaks + 1] - H[peaks - 1]) / (2 * curvature)
    )
    errors = (spans(0.5)[0] - rises if is_power else (falls - rises) * noise / H[peaks]) / 2
    # The filters of `prepare` move an arrival by about half a sample, by its shape and loudness.
    errors = np.hypot(errors, 0.5 if problem.records.prepared else 0.0)
    samples = samples - 1 - before
    arrivals = np.rint(peaks[:, None] - 1 - before + factors.tau[:, k]).astype(int) % problem.length
    recorded = (problem.bridged if problem.sampling else problem).mask[np.arange(len(W)), arrivals]
    # What most sensors did not record is the fit's guess.
    return list(
        zip(
            *(each[recorded @ W >= W.sum() / 2] for each in (samples, errors, H[peaks] * W.sum())),
            strict=True,
        )
    )
