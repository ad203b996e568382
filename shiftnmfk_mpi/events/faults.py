"""Sensors whose arrivals are not where the others put them: when, by how much, and why. Times are in samples.

A cause predicts a lag for each event: the same for all, one that grows with time, or that of another position. It is
weighed against no lag over the stretch of events that favours it most.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.clocks import Clocks
from ..location.joint import CAUCHY_SCALE, Joint
from ..location.priors import Prior
from ..location.weighing import with_measured_errors
from ..medium import Array, Rays
from ..medium.frame import random_ball
from .kernels.peaks import likeliest_peaks
from .stack import STRAY, STRAY_BLUR

OFFSET, DRIFT, SWAP, POSITION = "offset", "drift", "swap", "position"
# An arrival shows as a peak this often, and at a sensor that is far from most events as often as the second.
_SHOWN, _SELDOM = 0.7, 0.25
# Lags under so many errors are no fault: surveys, wind and the ground give those.
HARMLESS = 3.0
# A cause needs these log odds, beyond the price of choosing it and its time among those of its kind. Of two that have
# them, the less simple one must be ahead by this factor. It lasts to an end of the record unless the events
# there speak against it by as much, beyond the price of choosing when.
_EVIDENCE, _AHEAD = 10.0, 1.3
# One path may be blocked, and leave only an echo. So a fault shows at so many sources, or else it changes with time.
# A source favours a cause by these log odds.
_SOURCES, _FAVOURS = 3, 2.0
# A guessed clock is sure at odds of a hundred to one, against a sensor that hears nothing and against any other lag.
_LOCKED = np.log(100)
# A sensor is looked into once it has missed so many more events than it has met, in a row.
_SUSPECT = 2
# So many drifts are tried, and so many positions within so many radii of the array's centre and of the sensor.
_DRIFTS, _POSITIONS, _ANYWHERE, _NEARBY = 400, 1500, 1.3, 0.15
_LEADS = 10  # The best of those positions, around which more are tried.
# No clock runs fast by more than this share. A steeper line would lead many events to one and the same peak.
_FASTEST = 2e-3
# Slow drifts are sought in so many events or more.
_FEWEST_EVENTS = 8


class Fault(NamedTuple):
    """A `sensor` whose arrivals have the `lags` (E, waves) at the sightings `during` which it lasts.

    The `other` sensor is the one at whose position it seems to be. `evidence` is in log odds. The `move`, in
    the frame, is the one that explains its peaks best, whatever the cause.
    """

    sensor: int
    cause: str
    during: range
    lags: np.ndarray
    other: int
    evidence: float
    move: tuple[float, ...] = ()


def find_faults(rays: Rays, slowness: float, seen: np.ndarray, source: np.ndarray) -> list[Fault]:
    """Among sightings in order of time, each of a `source`. The surest comes first, and is left out of the rest."""
    sensors, faults, is_used = seen["picks"].shape[1] // rays.waves, list[Fault](), np.isfinite(seen["picks"])
    is_open = np.isfinite(seen["density"])
    while len(seen):
        suspects = _Suspects(rays, slowness, seen, source, is_used, is_open)
        found = [fault for n in range(sensors) if (fault := suspects.fault_of(n))]
        if not found:
            break
        faults.append(fault := max(found, key=lambda own: own.evidence))
        for flags in (is_used, is_open):
            flags[fault.during.start : fault.during.stop, fault.sensor :: sensors] = False
    # One sensor may fit another's position by chance. It takes two to swap.
    faulty = {own.sensor for own in faults}
    return [
        own._replace(cause=POSITION) if own.cause == SWAP and own.other not in faulty else own
        for own in faults
    ]


def slow_drifts(array: Array, seen: np.ndarray, source: np.ndarray, faults: Sequence[Fault]) -> list[Fault]:
    """Besides these `faults`. Free clocks all drift, so none stands out from the rest.

    A source's repeats show that all the same, once places and drifts are fitted together.
    """
    rays, error, seen = array.rays, array.error, seen.copy()
    sensors, prior = len(rays.lags) // rays.waves, Prior.holding(array)
    for own in faults:
        seen["picks"][own.during.start : own.during.stop, own.sensor :: sensors] = np.nan
    is_kept, ends = np.isfinite(seen["picks"]).sum(axis=1) >= rays.fewest_rows, seen["at"][[0, -1]]
    if is_kept.sum() < _FEWEST_EVENTS or np.ptp(ends) * _FASTEST < HARMLESS * error:
        return []
    seen["at"] -= ends[0]
    clocks = Clocks(np.array([0, np.ptp(ends) / rays.samples_per_unit]), np.zeros((array.size, 2)))

    def drifts_in(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Against the median clock; and each over its error."""
        fit = with_measured_errors(
            Joint.start(array, prior, seen[own], source[own], clocks, HARMLESS * error)
        )
        every = np.array([each.drifts for each in (fit.clocks, *fit.clock_draws)])[
            :, array.stations[:sensors]
        ]
        drifts, draws = every[0], every[1:]
        drifts = drifts - np.median(drifts)
        return drifts, drifts / np.std(draws - draws.mean(axis=1, keepdims=True), axis=0)

    drifts, scores = drifts_in(is_kept)
    evidence, lags = scores**2 / 2, (drifts[:, None] * seen["at"])[..., None]
    is_named = (evidence > _EVIDENCE + np.log(sensors)) & (np.abs(lags[:, -1, 0]) > HARMLESS * error)
    # A source that moves looks like clocks that drift, so two halves of the sources must each show the same.
    halves = np.argsort(np.argsort(-np.bincount(source, is_kept), kind="stable"))[source] % 2
    for own in (is_kept & (halves == half) for half in (0, 1)):
        is_named &= is_named.any() and own.any() and drifts_in(own)[1] * np.sign(drifts) > HARMLESS
    is_named[[own.sensor for own in faults]] = False
    return [
        Fault(n, DRIFT, range(len(seen)), lags[n], -1, evidence[n]) for n in np.flatnonzero(is_named).tolist()
    ]


def likeliest_offsets(
    rays: Rays, slowness: float, seen: np.ndarray, source: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(N,) twice, for clocks that are only a guess: how late each sensor's arrivals are, and whether that is sure.

    Wrong clocks may back each other up at a source that only they hear. So the second pass goes by the sure ones alone.
    """
    is_sure = np.ones(len(rays.lags) // rays.waves, bool)
    for _ in range(2):
        is_used = np.isfinite(seen["picks"]) & np.tile(is_sure, rays.waves)
        suspects = _Suspects(rays, slowness, seen, source, is_used, np.isfinite(seen["density"]))
        lags, odds = np.transpose([suspects.offset_of(n) for n in range(len(is_sure))])
        is_sure = (odds > _LOCKED) & (lags == 0)
        if is_sure.all() or is_sure.sum() * rays.waves <= rays.fewest_rows:
            break
    return lags, odds > _LOCKED


def _left_out_misses(
    rays: Rays, slowness: float, seen: np.ndarray, is_used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(E, rows) twice: when the other rows' picks that are used put each arrival, and the error of a pick from that."""
    lengths, gradients = rays.traced(seen["point"])
    design = np.concatenate([np.ones((*lengths.shape, 1)), slowness * gradients], axis=2)
    times = slowness * lengths + rays.corrections
    times += np.nanmedian(seen["picks"] - times, axis=1, keepdims=True)
    usual = np.nanmedian(seen["pick_std"], axis=1, keepdims=True)
    std = np.hypot(np.where(np.isnan(seen["pick_std"]), usual, seen["pick_std"]), rays.path_error(slowness))
    misses, left = np.where(is_used, seen["picks"] - times, 0.0), np.zeros(times.shape)
    # The place is known to about the array's radius before any pick is.
    prior = np.diag([1e-12, *np.ones(rays.dims)])
    for _ in range(3):
        weights = is_used / (std**2 + (left / CAUCHY_SCALE) ** 2)
        covariance = np.linalg.inv(np.einsum("en,eni,enj->eij", weights, design, design) + prior)
        fitted = np.einsum("eni,eij,emj,em->en", design, covariance, design, weights * misses, optimize=True)
        left = misses - fitted
    variances = np.einsum("eni,eij,enj->en", design, covariance, design)
    free = np.maximum(1 - weights * variances, 1e-6)
    return times + fitted - left * (1 / free - 1), np.sqrt(std**2 + variances / free)


class _Suspects:
    """Each sensor's peaks, as lags on what the others predict. Only the rows that are open are judged."""

    def __init__(
        self,
        rays: Rays,
        slowness: float,
        seen: np.ndarray,
        source: np.ndarray,
        is_used: np.ndarray,
        is_open: np.ndarray,
    ) -> None:
        self._rays, self._slowness, self._seen, self._source = rays, slowness, seen, source
        self._sensors = is_used.shape[1] // rays.waves
        predicted, errors = _left_out_misses(rays, slowness, seen, is_used)
        self._errors = errors * _roughness((seen["picks"] - predicted) / np.where(is_used, errors, np.nan))
        # A pick stands for the peak that it is on. One that is on none may be any ripple near its predicted time.
        is_picked = np.abs(seen["peaks"] - seen["picks"][..., None]) < 2 * seen["pick_std"][..., None] + 2
        self._lags = np.where(is_picked, seen["picks"][..., None], seen["peaks"]) - predicted[..., None]
        self._members = np.split(
            np.argsort(source, kind="stable"), np.cumsum(np.unique(source, return_counts=True)[1])
        )[:-1]
        self._weights = _by_rank(np.isfinite(seen["peaks"]))
        self._is_open = is_open & (is_used.sum(axis=1, keepdims=True) - is_used > rays.dims + 1)

    def fault_of(self, n: int) -> Fault | None:
        rows = slice(n, None, self._sensors)
        lags, is_open = self._lags[:, rows], self._is_open[:, rows]
        is_met = np.any(np.abs(lags) < HARMLESS * self._errors[:, rows, None], axis=2)
        tally = np.sum(is_open * np.where(is_met, -1, np.isfinite(lags).any(axis=2)), axis=1)
        if _best_stretches(tally[None])[0][0] < _SUSPECT:
            return None
        found = None
        rng = np.random.default_rng(n)
        as_predicted = self._odds(rows, np.zeros((1, *is_met.shape)))
        moves = self._moves(n, rng)
        strays = np.where((is_open & ~is_met)[..., None], lags, np.nan)
        for cause, trials in self._trials(n, strays, moves, rng).items():
            is_harmful = np.abs(trials) > HARMLESS * self._errors[:, rows]
            odds = self._odds(rows, trials) * (is_open & is_harmful)
            gains = np.sum(odds - as_predicted * (is_open & is_harmful), axis=2)
            totals, firsts, ends = _best_stretches(gains)
            best = int(totals.argmax())
            first, end, evidence = firsts[best], ends[best], float(totals[best] - np.log(gains.size))
            against = -_EVIDENCE - np.log(len(lags))
            is_before, is_after = (own.sum() > against for own in (gains[best, :first], gains[best, end:]))
            during = range(0 if is_before else first, len(lags) if is_after else end)
            is_sure = evidence > max(_EVIDENCE, _AHEAD * found.evidence if found else 0.0)
            # A sensor that hears nothing fits no lag better than some stray peaks do.
            seldom = self._odds(rows, trials[[best]], _SELDOM)[0] * (is_open & is_harmful[best])
            is_sure &= max(own[first:end].sum() for own in (odds[best], seldom)) > np.log(2 * len(trials))
            if is_sure and self._is_the_sensors(gains[best], during, is_met.any(axis=1)):
                found = Fault(n, cause, during, trials[best], best if cause == SWAP else -1, evidence)
            if found and cause == (SWAP if found.cause == SWAP else POSITION):
                found = found._replace(move=tuple(moves[cause][best]))
        return found

    def offset_of(self, n: int) -> tuple[float, float]:
        """The likeliest lag of all its arrivals, or zero if that is harmless; and its log odds."""
        rows = slice(n, None, self._sensors)
        is_open, error = self._is_open[:, rows], float(np.median(self._errors[:, rows]))
        by_rank = np.moveaxis(np.where(is_open[..., None], self._lags[:, rows], np.nan), 2, 0)
        trials = np.append(0, by_rank[np.isfinite(by_rank)][:_DRIFTS])
        by_event = np.sum(self._odds(rows, trials[:, None, None] * np.ones(is_open.shape)) * is_open, axis=2)
        # A source's repeats share its echoes, so they count as fewer. It is as likely as not to be out of earshot.
        by_source = [
            own.sum(axis=1) / np.sqrt(own.shape[1]) for own in (by_event[:, each] for each in self._members)
        ]
        odds = np.sum(np.logaddexp(0, by_source) - np.log(2), axis=0)
        best, price = odds.argmax(), np.log1p(np.ptp(trials) / (2 * HARMLESS * error))
        rival = odds[np.abs(trials - trials[best]) > HARMLESS * error].max(initial=price)
        return trials[best] * (abs(trials[best]) > HARMLESS * error), float(odds[best] - rival)

    def _odds(self, rows: slice, trials: np.ndarray, shown: float = _SHOWN) -> np.ndarray:
        """(H, E, waves): the log odds of the peaks if the arrivals have these lags, against peaks at random."""
        errors, flat = self._errors[:, rows], np.ascontiguousarray(trials, float).reshape(len(trials), -1)
        lags, weights = (own[:, rows].reshape(errors.size, -1).copy() for own in (self._lags, self._weights))
        near = likeliest_peaks(flat, lags, weights, errors.flatten(), STRAY, STRAY_BLUR).reshape(trials.shape)
        chance = np.nan_to_num(self._seen["density"][:, rows], nan=1.0) * np.sqrt(2 * np.pi) * errors
        return np.log(1 - shown + near * (shown / np.minimum(chance, 1)).astype(np.float32)).astype(float)

    def _trials(
        self, n: int, strays: np.ndarray, moves: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """(H, E, waves) for each cause, the simplest first. The lags of clocks go through some of the `strays`."""
        at, every = self._seen["at"], np.ones(strays.shape[:2])
        times, lags = at[np.nonzero(np.isfinite(strays))[0]], strays[np.isfinite(strays)]
        one, other = rng.integers(len(lags), size=(2, _DRIFTS))
        slopes = (lags[one] - lags[other]) / np.where(
            times[one] == times[other], np.inf, times[one] - times[other]
        )
        slopes[np.abs(slopes) > _FASTEST] = 0
        return {
            OFFSET: rng.permutation(lags)[:_DRIFTS, None, None] * every,
            SWAP: self._lags_of(n, moves[SWAP]),
            DRIFT: (lags[one, None] + slopes[:, None] * (at - times[one, None]))[..., None] * every,
            POSITION: self._lags_of(n, moves[POSITION]),
        }

    def _moves(self, n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """(H, dims) for each cause that puts the sensor elsewhere. Places are drawn anywhere, then around the best."""
        rows, frame = slice(n, None, self._sensors), self._rays.frame
        anywhere = random_ball(rng, _POSITIONS, 2, _ANYWHERE) - frame.sensors[n, :2]
        anywhere = np.pad(
            np.vstack([anywhere, random_ball(rng, _POSITIONS, 2, _NEARBY)]), [(0, 0), (0, frame.dims - 2)]
        )
        odds = np.sum(self._odds(rows, self._lags_of(n, anywhere)) * self._is_open[:, rows], axis=(1, 2))
        around = anywhere[np.argsort(-odds, kind="stable")[:_LEADS]].repeat(_POSITIONS // _LEADS, axis=0)
        around[:, :2] += random_ball(rng, len(around), 2, 2 * _ANYWHERE / np.sqrt(_POSITIONS))
        return {
            SWAP: frame.sensors[: self._sensors] - frame.sensors[n],
            POSITION: np.vstack([anywhere, around]),
        }

    def _lags_of(self, n: int, moves: np.ndarray) -> np.ndarray:
        """(H, E, waves). To move a sensor is to move its sources the other way."""
        own, points = self._rays.to(np.arange(n, len(self._rays.lags), self._sensors)), self._seen["point"]
        return self._slowness * (own.traced(points - moves[:, None])[0] - own.traced(points)[0])

    def _is_the_sensors(self, gains: np.ndarray, during: range, is_met: np.ndarray) -> bool:
        """Whether what gives these `gains` (E,) is at the sensor, and not on the paths of some sources."""
        is_inside = np.isin(np.arange(len(gains)), during)
        inside, outside = (np.bincount(self._source, gains * own) for own in (is_inside, ~is_inside))
        favour = inside > _FAVOURS
        has_changed = favour & (outside <= 0) & (np.bincount(self._source, is_met & ~is_inside) > 1)
        return np.sort(inside)[: 1 - _SOURCES].sum() > _FAVOURS or 2 * has_changed.sum() > favour.sum()


def _by_rank(is_peak: np.ndarray) -> np.ndarray:
    """For peaks from the highest down: how many times as likely each is to be the arrival as one drawn at random.

    How loud an arrival is beside its neighbours is unknown, so each doubling of the rank is as likely as the last.
    """
    shares = is_peak / np.arange(1, is_peak.shape[-1] + 1)
    return (
        shares * is_peak.sum(axis=-1, keepdims=True) / np.maximum(shares.sum(axis=-1, keepdims=True), 1)
    ).astype(np.float32)


def _best_stretches(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(H,) thrice: the highest sum over consecutive `gains` (H, E), its first, and its end."""
    totals = np.pad(np.cumsum(gains, axis=1), [(0, 0), (1, 0)])
    rises, rows = totals - np.minimum.accumulate(totals, axis=1), np.arange(len(gains))
    ends = rises.argmax(axis=1)
    is_start = (rises == 0) & (np.arange(totals.shape[1]) <= ends[:, None])
    return rises[rows, ends], totals.shape[1] - 1 - is_start[:, ::-1].argmax(axis=1), ends


def _roughness(scores: np.ndarray) -> float:
    """By how much the misses (E, rows) pass their errors in the best third of the time, which drift has spared."""
    thirds = [np.abs(own[np.isfinite(own)]) for own in np.array_split(scores, 3)]
    return max(min((float(np.median(own)) / 0.6745 for own in thirds if len(own)), default=1.0), 1.0)
