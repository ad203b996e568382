"""When each event reached each sensor. No arrival serves two events."""

import numpy as np

from ..medium.array import PICK_ERROR, Array
from ..support.levels import weighted_median
from ..support.peaks import parabola_peak
from .kernels.pulses import flanks, gathered
from .stack import arrival_prior, stack_terms

# A pick lies within this many errors of the predicted arrival.
_REACH = 5
# A sensor hears an event where the arrival is at least as likely as not.
_HEARD = 0.5
# A peak that is noise lies about this many errors from the true time.
_NOISE_SCATTER = 2.0
# Two picks at one station are one arrival when they are nearer than this many pulse widths.
_SAME_ARRIVAL = 2.0
# A pulse's flank goes on until its log odds rise again by more than a ripple.
_FLANK_WIDTHS = 30  # The longest flank, in pulse widths.
_RIPPLE_LOG_ODDS = 0.2
# An event that loses this share of its picks to better ones is the same as they, or made of their parts.
_SAME_PICKS = 0.5


def samples_around(predicted: np.ndarray, error: float, width: float) -> np.ndarray:
    """(..., S): the samples in which arrivals that are `predicted` (...) are sought."""
    reach = int(_REACH * error + 2 * width) + 2
    return np.rint(predicted).astype(int)[..., None] + np.arange(-reach, reach + 1)


def at_samples(rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """`rows` (N, length) at consecutive `samples` (E, N, S), with zero beyond their ends."""
    return gathered(
        np.ascontiguousarray(rows, float), np.ascontiguousarray(samples[..., 0]), samples.shape[-1]
    )


def pick(
    log_odds: np.ndarray, predicted: np.ndarray, error: float, width: float, allowed: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest peak near each arrival that is `predicted` (E, N), from the `log_odds` at `samples_around` it.

    Gives their times and standard errors in samples, with NaN where a sensor did not hear the event.
    """
    at, odds = samples_around(predicted, error, width), np.expm1(log_odds)
    terms = stack_terms(odds * allowed, error)[..., at.shape[-1] // 2].astype(float)
    is_peak = (odds[..., 1:-1] > odds[..., :-2]) & (odds[..., 1:-1] >= odds[..., 2:])
    likely = (
        is_peak
        * (allowed * odds * arrival_prior(at - predicted[..., None], np.hypot(error, width)))[..., 1:-1]
    )
    best = 1 + likely.argmax(axis=-1, keepdims=True)
    # The root of the odds is the onset itself, whose peak is nearest to a parabola.
    before, here, after = (np.sqrt(np.take_along_axis(odds, best + step, -1)[..., 0]) for step in (-1, 0, 1))
    times = at[..., 0] + best[..., 0] + parabola_peak(before, here, after)
    sure = -np.expm1(-terms) * likely.max(axis=-1) / np.maximum(likely.sum(axis=-1), 1e-300)
    std = np.sqrt((PICK_ERROR * width) ** 2 + (1 - sure) * (_NOISE_SCATTER * error) ** 2)
    return np.where(sure > _HEARD, times, np.nan), np.where(sure > _HEARD, std, np.nan)


def pick_waves(
    log_odds: np.ndarray, predicted: np.ndarray, waves: int, error: float, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """As `pick`. P shows on the horizontal channels too, so S is sought only from some way after P's pick."""
    times, std = pick(log_odds, predicted, error, width)
    if waves == 1:
        return times, std
    (p, _), (p_predicted, s_predicted) = np.split(times, 2, axis=1), np.split(predicted, 2, axis=1)
    lag = s_predicted - p_predicted
    first = np.where(np.isfinite(p) & (lag > 2 * _SAME_ARRIVAL * width), p + lag / 2, -np.inf)
    at = samples_around(s_predicted, error, width)
    s_times, s_std = pick(np.split(log_odds, 2, axis=1)[1], s_predicted, error, width, at >= first[..., None])
    times[:, p.shape[1] :], std[:, p.shape[1] :] = s_times, s_std
    # One arrival is not both waves. Taken for both, it would draw the event up to that station.
    is_same = np.pad(np.abs(s_times - p) < _SAME_ARRIVAL * width, [(0, 0), (0, p.shape[1])])
    return np.where(is_same, np.nan, times), np.where(is_same, np.nan, std)


def pulse_extents(
    log_odds: np.ndarray, arrivals: np.ndarray, width: float, rows: np.ndarray | None = None
) -> np.ndarray:
    """(2, E, N): the first sample and the end of the pulse of `log_odds` (N, length) at each of `arrivals` (E, N).

    The arrivals may be on other `rows`.
    """
    rows = np.arange(len(log_odds)) if rows is None else rows
    at, least = np.rint(arrivals).astype(int, order="C"), round(_SAME_ARRIVAL * width)
    return flanks(
        np.ascontiguousarray(log_odds), rows, at, least, round(_FLANK_WIDTHS * width), _RIPPLE_LOG_ODDS
    )


def on_flanks(
    log_odds: np.ndarray, picks: np.ndarray, scores: np.ndarray, width: float, waves: int = 1
) -> np.ndarray:
    """(E,): the events most of whose `picks` (E, N) lie on the pulses of one with a higher score, so are that one.

    Each of the `waves` shows on all of a station's channels, so a pulse on any of its rows counts.
    """
    heard = np.isfinite(picks)
    extents = pulse_extents(log_odds, np.nan_to_num(picks), width) * heard
    first, end = extents.reshape(2, len(picks), waves, 1, -1)
    own = picks.reshape(len(picks), 1, 1, waves, -1)
    within = ((own >= first) & (own < end)).any(axis=2).sum(axis=(2, 3))
    return np.any((2 * within > heard.sum(axis=1)[:, None]) & (scores[:, None] < scores), axis=1)


def rivals(picks: np.ndarray, stations: np.ndarray, width: float) -> np.ndarray:
    """(P, 2): the pairs of `picks` (E, N) of two events that are one arrival, as indices into the flat array.

    `stations` (N,) numbers the rows alike where they are one station's, since each wave shows on all its channels.
    """
    flat = np.flatnonzero(np.isfinite(picks))
    flat = flat[np.lexsort((picks.flat[flat], stations[flat % len(stations)]))]
    times, station, pairs = picks.flat[flat], stations[flat % len(stations)], [np.zeros((0, 2), int)]
    for step in range(1, len(flat)):
        near = (times[step:] - times[:-step] < _SAME_ARRIVAL * width) & (station[step:] == station[:-step])
        if not near.any():
            break
        pairs.append(np.column_stack([flat[:-step][near], flat[step:][near]]))
    found = np.vstack(pairs)
    return found[found[:, 0] // len(stations) != found[:, 1] // len(stations)]


def outbid(picks: np.ndarray, bids: np.ndarray, stations: np.ndarray, width: float) -> np.ndarray:
    """(E, N): the `picks` whose arrival goes to another event, which has the higher of the `bids` (E, N) for it."""
    pairs, lost = rivals(picks, stations, width), np.zeros(picks.shape, bool)
    lost.flat[np.where(bids.flat[pairs[:, 0]] < bids.flat[pairs[:, 1]], *pairs.T)] = True
    return lost


def each_once(array: Array, events: np.ndarray) -> np.ndarray:
    """`events` less the arrivals that one with a higher score has too, and less those that were found twice."""
    pairs, rows = rivals(events["picks"], array.stations, array.pulse_width), len(array.rows)
    rank, owners = np.argsort(np.argsort(-events["score"], kind="stable")), pairs // rows
    pairs = np.where(rank[owners[:, :1]] < rank[owners[:, 1:]], pairs, pairs[:, ::-1])
    pairs = pairs[np.argsort(rank[pairs[:, 1] // rows], kind="stable")]
    events, kept = events.copy(), np.ones(len(events), bool)
    for own in np.split(pairs, 1 + np.flatnonzero(np.diff(pairs[:, 1] // rows))) if len(pairs) else ():
        (winners, won), (losers, lost) = np.divmod(own[:, 0], rows), np.divmod(own[:, 1], rows)
        event, taken = events[losers[0]], lost[kept[winners] & np.isfinite(events["picks"][winners, won])]
        before = np.isfinite(event["picks"]).sum()
        for name in ("picks", "pick_std", "residuals"):
            event[name][taken] = np.nan
        event["is_fine"][taken] = False
        kept[losers[0]] = np.isfinite(event["picks"]).sum() > max(array.rays.dims, _SAME_PICKS * before)
    return events[kept]


def silent_share(heard: np.ndarray, arrivals: np.ndarray, recorded: np.ndarray, waves: int) -> float:
    """Of the rows that were `recorded` (rows, M) at their `arrivals`, and are no farther off than one that `heard`."""
    first, at = np.tile(arrivals[: len(heard) // waves], waves), np.clip(arrivals, 0, recorded.shape[1] - 1)
    should = recorded[np.arange(len(at)), at.astype(int)] & (first <= first[heard].max())
    return float(1 - heard.sum() / np.sum(heard | should))


def usual_picks(events: np.ndarray, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of one source's events and their errors, each aligned on the arrivals (N,) that are `predicted` for one."""
    weights = np.nan_to_num(events["score"][:, None] / events["pick_std"] ** 2)
    picks = events["picks"]
    # Medians, since a pick may lie on an echo or on the next note.
    for _ in range(2):
        late = np.nan_to_num(picks - predicted - np.nanmedian(picks - predicted, axis=1, keepdims=True))
        middle = [weighted_median(*pair) for pair in zip(late.T, weights.T, strict=True)]
        predicted = predicted + np.where(weights.any(axis=0), middle, np.nan)
    # Whatever moves one event's pick at a sensor moves the others' too, so the error is that of the best.
    return predicted, np.fmin.reduce(events["pick_std"])
