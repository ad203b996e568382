"""Events whose arrivals mingle or follow on each other, separated by the factorisation.

Each place in such a tangle is one source, and its waveform may sound from its first event to its last, as a song
does. An event is then picked at its source's delays, in what the other places leave.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..data.records import Kind, Records
from ..settings.run import MediumSettings, SearchSettings
from ..solver import make_problem, separate
from ..support.levels import live_sensors
from .claims import Detection
from .grouping import group, one_place

# Two events mingle where their arrivals come within this many errors and pulse widths at this share of the sensors.
_NEAR_ERRORS, _NEAR_WIDTHS, _MINGLED = 3.0, 10.0, 0.2
# Events at one place are one song where they follow within this many pulse widths.
_PAUSE_WIDTHS = 80
# A waveform reaches this many pulse widths beyond its events.
_TAIL_WIDTHS = 5
# A delay whose weight is under this share of its source's usual one is loose, and the place's own is kept.
_FAINT = 0.25


def separated(
    surprise: np.ndarray, events: list[Detection], error: float, width: float
) -> Iterator[tuple[Detection, np.ndarray, np.ndarray]]:
    """Each event, the samples (N,) at which it is due, and the `surprise` (N, length) less the other places' part."""
    if not events:
        return
    arrivals, scores = np.array([each.arrivals for each in events]), np.array([each.score for each in events])
    near, middles = _NEAR_ERRORS * error + _NEAR_WIDTHS * width, arrivals.mean(axis=1)
    places = group(arrivals, scores, one_place(error))
    mingled = np.array([np.mean(np.abs(arrivals - own) < near, axis=1) >= _MINGLED for own in arrivals])
    sung = (places[:, None] == places) & (np.abs(middles[:, None] - middles) < _PAUSE_WIDTHS * width)
    count, tangles = connected_components(mingled | sung, directed=False)
    for members in (np.flatnonzero(tangles == tangle) for tangle in range(count)):
        part = slice(max(int(arrivals[members].min() - near), 0), int(arrivals[members].max() + near))
        if len(members) == 1 or len(live_sensors(surprise[:, part])) < 2:
            yield from ((events[i], arrivals[i], surprise) for i in members)
            continue
        own = [members[places[members] == place] for place in np.unique(places[members])]
        tau = np.column_stack(
            [np.average((arrivals.T - middles)[:, i], axis=1, weights=scores[i]) for i in own]
        )
        tail = _TAIL_WIDTHS * width + error
        spans = [(middles[i].min() - tail - part.start, middles[i].max() + tail - part.start) for i in own]
        models, tau = fitted(surprise[:, part], tau, spans)
        for k, indices in enumerate(own):
            left = surprise.copy()
            left[:, part] = np.maximum(left[:, part] - (models.sum(axis=0) - models[k]), 0.0)
            for i in indices:
                yield events[i], tau[:, k] + np.median(arrivals[i] - tau[:, k]), left


def fitted(
    surprise: np.ndarray, tau: np.ndarray, spans: list[tuple[float, float]]
) -> tuple[np.ndarray, np.ndarray]:
    """What each place adds to the records (K, N, m) and its delays (N, K), from those that it predicts."""
    records = Records(surprise, tuple(map(str, range(len(surprise)))), kind=Kind.SURPRISE)
    search = SearchSettings(boundary="open", baseline="none", max_delay=np.abs(tau).max() + 1)
    problem = replace(
        make_problem(records, search, MediumSettings()), bound=np.inf
    )  # It only sizes the margin.
    moments = np.zeros((len(spans), problem.length), bool)
    for own, (first, last) in zip(moments, spans, strict=True):
        own[np.arange(int(first), int(last) + 1) % problem.length] = True
    factors, models, tau = (
        separate(problem, tau[problem.live], moments),
        np.zeros((len(spans), *surprise.shape)),
        tau.copy(),
    )
    for k in range(len(spans)):
        model = factors.of_sources(np.array([k])).model()[:, : surprise.shape[1]]
        models[k, problem.live] = np.maximum(model, 0.0) * problem.scale[:, None]
    tau[problem.live] = np.where(
        factors.W > _FAINT * np.median(factors.W, axis=0), factors.tau, tau[problem.live]
    )
    return models, tau
