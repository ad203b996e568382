"""Textbook methods to stand beside ours. Each is told things that the command has to find out."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.spatial.distance import cdist

from .matrices import Factors
from .places import Answers, turn

if TYPE_CHECKING:
    from obspy import Stream

# The pairs grow as the square of the sensors, so a large array is thinned to this many.
MOST_MICROPHONES = 14
# An array is wide if it spans more than this many of the band's shortest wavelengths.
WIDE_WAVELENGTHS = 10
# A narrow array's correlations are interpolated to this many points for each period of the band's top.
POINTS_PER_PERIOD = 64
# The nodes of a search's first grid, and of those that are then laid around the best node.
FIRST_NODES, NODES = 40_000, 2000
ZOOMS = 3
# Two sources are at least this far apart: a share of the searched box, or degrees.
PLACES_APART, BEARINGS_APART = 0.1, 20
# An STA/LTA trigger goes on and off at these ratios, and an earthquake needs this many stations.
TRIGGER_ON, TRIGGER_OFF, LEAST_STATIONS = 4.0, 1.5, 4


def grid(low: np.ndarray, high: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of a box, and the sides of a cell."""
    side = round(nodes ** (1 / len(low)))
    axes = np.meshgrid(*np.linspace(low, high, side).T)
    return np.column_stack([axis.ravel() for axis in axes]), (high - low) / (side - 1)


def zoomed(
    merit: Callable[[np.ndarray, float], np.ndarray], best: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    """The best place around a grid's node. `merit` takes nodes, and how far apart they are."""
    for _ in range(ZOOMS):
        nodes, cell = grid(best - 2 * cell, best + 2 * cell, NODES)
        best = nodes[merit(nodes, cell.max()).argmax()]
    return best


def around(sensors: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A box that holds the sensors and the true places, with a fifth of its length to spare."""
    both = np.vstack([sensors, points])
    margin = 0.2 * np.ptp(both, axis=0).max()
    return both.min(axis=0) - margin, both.max(axis=0) + margin


@dataclass(frozen=True)
class SrpPhat:
    """Steered response power with the phase transform: each pair's GCC-PHAT, summed at a place's delays.

    It is told the band, and a box that holds the sources. `audio` is (sensors, frames).
    """

    audio: np.ndarray
    rate: float
    sensors: np.ndarray
    speed: float
    band: tuple[float, float]

    def events(self, times: np.ndarray, lasting: float, points: np.ndarray, start: float = 0) -> Answers:
        """It is also told when each event left its source, so it misses none and invents none."""
        box, found = around(self.sensors, points), []
        for time, point in zip(times - start, points, strict=True):
            travel = np.linalg.norm(self.sensors - point, axis=1).max() / self.speed
            found += self.places((time, time + travel + lasting), box, 1)
        return Answers(np.array(found), times)

    def sources(self, points: np.ndarray, spans: Sequence[tuple[float, float]] | None = None) -> Answers:
        """It is also told the count, or for each source the seconds in which it sounds."""
        box = around(self.sensors, points)
        if spans is None:
            return Answers(np.array(self.places(self.whole, box, len(points))))
        return Answers(np.array([self.places(span, box, 1)[0] for span in spans]))

    def bearings(self, count: int, frame: float) -> Answers:
        """Of plane waves at a level array: the commonest among the best of each `frame` seconds.

        It is also told the count.
        """
        bearings, tilts = np.arange(360.0), np.radians(np.arange(0, 90, 5))
        towards = np.column_stack([np.sin(np.radians(bearings)), np.cos(np.radians(bearings))])
        travel = -np.cos(tilts)[:, None, None] * (towards @ self.sensors[:, :2].T) / self.speed
        votes, found = np.zeros(len(bearings)), []
        for first in np.arange(*self.whole, frame):
            pairs, correlations, rate = self.gcc_phat((first, first + frame))
            votes[steered(correlations, pairs, travel * rate).max(axis=0).argmax()] += 1
        votes = gaussian_filter1d(votes, BEARINGS_APART / 10, mode="wrap")
        for _ in range(count):
            found.append(bearings[votes.argmax()])
            votes[np.abs(turn(bearings - found[-1])) < BEARINGS_APART] = -np.inf
        return Answers(np.array(found)[:, None])

    @property
    def whole(self) -> tuple[float, float]:
        return 0, self.audio.shape[1] / self.rate

    def places(self, span: tuple[float, float], box: tuple[np.ndarray, np.ndarray], count: int) -> list:
        pairs, correlations, rate = self.gcc_phat(span)

        def power(nodes: np.ndarray, apart: float) -> np.ndarray:
            # A peak is narrower than a coarse cell, and would fall between the nodes.
            widened = maximum_filter1d(correlations, 1 + round(apart / self.speed * rate), mode="wrap")
            return steered(widened, pairs, cdist(nodes, self.sensors) / self.speed * rate)

        (nodes, cell), found = grid(*box, FIRST_NODES), []
        powers, apart = power(nodes, cell.max()), PLACES_APART * np.max(box[1] - box[0])
        for _ in range(count):
            found.append(zoomed(power, nodes[powers.argmax()], cell))
            powers[np.linalg.norm(nodes - found[-1], axis=1) < apart] = -np.inf
        return found

    def gcc_phat(self, span: tuple[float, float]) -> tuple[list[tuple[int, int]], np.ndarray, float]:
        """The pairs, their correlations with the negative lags at the end, and the rate of those.

        A wide array gets the correlations' envelopes, since it is not surveyed to a fraction of a wavelength.
        """
        first, last = (max(0, round(seconds * self.rate)) for seconds in span)
        crossing = np.linalg.norm(np.ptp(self.sensors, axis=0)) / self.speed
        length = fft.next_fast_len(last - first + int(crossing * self.rate) + 1)
        spectra = fft.rfft(self.audio[:, first:last].astype(np.float32), length)
        frequencies = fft.rfftfreq(length, 1 / self.rate)
        phases = spectra / np.maximum(np.abs(spectra), 1e-30)
        phases[:, frequencies < self.band[0]] = 0
        phases = phases[:, frequencies <= self.band[1]]

        is_wide = crossing * self.band[1] > WIDE_WAVELENGTHS
        points = fft.next_fast_len(phases.shape[1] * (2 if is_wide else POINTS_PER_PERIOD))
        rate = self.rate * points / length
        lags = fft.ifftshift(np.arange(-int(crossing * rate) - 2, int(crossing * rate) + 3))
        used = np.unique(np.linspace(0, len(self.sensors) - 1, MOST_MICROPHONES).round().astype(int))
        pairs = list(combinations(used, 2))
        analytic = np.array([fft.ifft(phases[a] * phases[b].conj(), points)[lags] for a, b in pairs])
        return pairs, np.abs(analytic) if is_wide else analytic.real, rate


def steered(correlations: np.ndarray, pairs: list[tuple[int, int]], travel: np.ndarray) -> np.ndarray:
    """The sum of the pairs' correlations at each candidate's `travel` (..., sensors), in their samples."""
    power = np.zeros(travel.shape[:-1])
    for (a, b), correlation in zip(pairs, correlations, strict=True):
        power += correlation[np.rint(travel[..., a] - travel[..., b]).astype(int)]
    return power


def sta_lta(
    stream: "Stream",
    stations: dict[str, np.ndarray],
    speed: float,
    band: tuple[float, float],
    points: np.ndarray,
) -> Answers:
    """Coincident STA/LTA triggers on vertical channels, located on a grid as P waves of one speed.

    It is told the band, and a box that holds the true `points` (T, 3).
    """
    positions = np.array(list(stations.values()))
    low, high = around(positions, points)
    high[2] = positions[:, 2].max()
    crossing = np.linalg.norm(np.ptp(positions, axis=0)) / speed
    picks, places, times = triggers(stream.select(component="Z"), band), [], []
    picks = [(time, name) for time, name in picks if name in stations]
    while picks:
        firsts: dict[str, float] = {}
        for time, name in picks:
            if time > picks[0][0] + crossing:
                break
            firsts.setdefault(name, time)
        if len(firsts) < LEAST_STATIONS:
            picks = picks[1:]
            continue
        heard_at = np.array([stations[name] for name in firsts])
        place, time = located(heard_at, np.array(list(firsts.values())), speed, (low, high))
        places.append(place)
        times.append(time)
        # What triggers next is this earthquake's S wave.
        picks = [pick for pick in picks if pick[0] > max(firsts.values()) + crossing / 2]
    return Answers(np.reshape(places, (-1, 3)), np.array(times))


def triggers(stream: "Stream", band: tuple[float, float]) -> list[tuple[float, str]]:
    """Times and stations, in order. The short window is a period of the band's foot, and the long one twenty."""
    from obspy.signal.trigger import recursive_sta_lta, trigger_onset

    found = []
    # Cuts that overlap are joined, so that nothing triggers twice.
    for trace in stream.copy().merge(-1):
        trace.detrend("demean").filter("bandpass", freqmin=band[0], freqmax=band[1])
        short = round(trace.stats.sampling_rate / band[0])
        for on, _ in trigger_onset(recursive_sta_lta(trace.data, short, 20 * short), TRIGGER_ON, TRIGGER_OFF):
            found.append((trace.stats.starttime.timestamp + on * trace.stats.delta, trace.stats.station))
    return sorted(found)


def located(
    stations: np.ndarray, arrivals: np.ndarray, speed: float, box: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, float]:
    """The place and origin time with the least absolute residuals."""

    def origins(nodes: np.ndarray) -> np.ndarray:
        return arrivals - cdist(nodes, stations) / speed

    def merit(nodes: np.ndarray, apart: float) -> np.ndarray:
        own = origins(nodes)
        return -np.abs(own - np.median(own, axis=1, keepdims=True)).sum(axis=1)

    nodes, cell = grid(*box, FIRST_NODES)
    place = zoomed(merit, nodes[merit(nodes, 0).argmax()], cell)
    return place, float(np.median(origins(place[None])))


def nmf(V: np.ndarray, count: int) -> Factors:
    """scikit-learn's NMF, which has no delays. It is told the count."""
    from sklearn.decomposition import NMF

    model = NMF(count, init="nndsvda", max_iter=2000, tol=1e-6, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        W = model.fit_transform(V.clip(0))
    return Factors(W, model.components_, np.zeros_like(W))


def woody(V: np.ndarray, most_delay: int, rounds: int = 20) -> Factors:
    """Woody's alignment: each row is moved to fit the mean of the moved rows. It is told the largest delay."""
    lags, delays = np.arange(-most_delay, most_delay + 1), np.zeros(len(V), int)
    centred = V - V.mean(axis=1, keepdims=True)
    for _ in range(rounds):
        template = np.mean([np.roll(row, -delay) for row, delay in zip(centred, delays, strict=True)], axis=0)
        delays = lags[np.argmax([centred @ np.roll(template, lag) for lag in lags], axis=0)]
    return Factors(np.ones((len(V), 1)), template[None], delays[:, None].astype(float))
