"""The factorisation of the events that are found so far, and what they leave of the records.

Each place is one source, whose waveform sounds at its events. The fit learns how late each path is and parts pulses
that merge. An event is then picked at its source's delays, in what the other sources leave. What follows each of a
source's events alike is that path's echo, and is taken off too.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..features.log_odds import coda_damping
from ..medium import Array
from ..solver import Factors, fit_sparse, heard_at, median_start
from ..support.columns import updated
from ..support.levels import row_medians
from .associate import ONE_PLACE, group
from .background import spells, states_of
from .kernels.pulses import marked, share_left, take_echoes
from .pick import at_samples, on_flanks, outbid, pick_waves, pulse_extents, samples_around
from .scan import candidate_type
from .stack import arrival_prior, stack_terms

# A delay whose weight is under this share of its source's usual one is loose, and the place's own is kept.
_FAINT = 0.25
# How long echoes last, in pulse widths. As near to an arrival, other events are likelier too.
_NEAR_WIDTHS = 200
# An echo's log odds, over all its repeats, pass this. Fainter peaks repeat by chance.
_LEAST_ECHO = 1.0
# States to a factor of e in a coda's damping, for each root of a row. Half as many let noise pass at 200 sensors.
_DAMPING_STEPS = 0.7


class Separation(NamedTuple):
    """The `events` with their `source`, `picks` and `pick_std`; and each source's delays `tau` (N, K).

    `odds` (N, length) are what the events leave, and `states` those of `background` for each sample.
    """

    events: np.ndarray
    tau: np.ndarray
    odds: np.ndarray
    states: np.ndarray


class Separator:
    """For the log odds (N, length) of `clear` arrivals, which are fitted, and any of `faint` ones, which are searched.

    NaN is missing.
    """

    def __init__(self, array: Array, clear: np.ndarray, faint: np.ndarray | None) -> None:
        self._array, self._stations, self._recorded = array, array.stations, np.isfinite(clear)
        self._clear, self._faint = (
            np.ascontiguousarray(np.nan_to_num(own), float)
            for own in (clear, clear if faint is None else faint)
        )
        self._spells = spells(self._recorded, 2 * array.reach)

    def untouched(self) -> Separation:
        """With no event taken off."""
        events, tau = np.zeros(0, candidate_type(*self._array.shape[:2])), np.zeros((len(self._clear), 0))
        return Separation(events, tau, _odds(self._faint), states_of(self._recorded, 0, self._spells))

    def separate(self, events: np.ndarray) -> Separation:
        """Fit `events`, pick them and take them off."""
        if not len(events):
            return self.untouched()
        array, data, arrivals = self._array, self._clear, events["arrivals"]
        source = group(arrivals, events["score"], ONE_PLACE * array.error)
        geometry, late = delays_of_sources(array, data, events, source)
        factors, left = factorise(
            data, self._recorded, geometry + late, moments_of(array, events, source, data.shape[1])
        )
        tau = np.where(factors.W > _FAINT * np.median(factors.W, axis=0), factors.tau, geometry)
        # What a source's other events say of its paths moves where this one is sought.
        predicted = arrivals + ((tau - geometry) * (1 - 1 / np.bincount(source))).T[source]
        at = samples_around(predicted, array.error, array.pulse_width)
        own = np.clip(at_samples(left, at) + heard_at(factors, source, at), 0, at_samples(data, at))
        picks, std = pick_waves(own, predicted, array.rays.waves, array.error, array.pulse_width)
        picks[on_flanks(self._faint, picks, events["score"], array.pulse_width, array.rays.waves)] = np.nan
        bids = arrival_prior(np.nan_to_num(picks - predicted), array.error) * events["score"][:, None]
        picks[outbid(picks, bids, self._stations, array.pulse_width)] = np.nan
        std[np.isnan(picks)] = np.nan

        times = np.where(np.isnan(picks), predicted, picks)
        free = self._recorded & ~self._pulses(times)
        remaining = share_left(self._faint, data, left, free)
        _take_echoes(remaining, picks, tau, source, array.pulse_width)
        # A coda holds echoes and hushes the noise, so each part of it is compared with those that are as hushed.
        # Against the whole coda its later noise is a little loud everywhere, which many sensors add up to an event.
        is_near = self._within(times, -_NEAR_WIDTHS, _NEAR_WIDTHS)
        is_coda = self._within(times, 0, _NEAR_WIDTHS)
        free &= ~(is_coda & self._is_deaf(free))
        states = states_of(free, is_near + is_coda * (1 + self._damping), self._spells)
        return Separation(
            updated(events, source=source, picks=picks, pick_std=std), tau, _odds(remaining), states
        )

    @cached_property
    def _damping(self) -> np.ndarray:
        """(N, length), in steps that are finer the more sensors there are to add up a small difference."""
        steps = _DAMPING_STEPS * np.sqrt(len(self._clear))
        return (steps * coda_damping(self._clear, self._array.pulse_width)).astype(np.int32)

    def _is_deaf(self, free: np.ndarray) -> np.ndarray:
        """(N, length): the zeros that follow a pulse, while its sound still fills the onsets' long window."""
        samples = np.where(~free | (self._faint > 0), np.arange(free.shape[1]), 0)
        return ~np.take_along_axis(free, np.maximum.accumulate(samples, axis=1), 1)

    def _pulses(self, arrivals: np.ndarray) -> np.ndarray:
        """(N, length): the pulses at `arrivals` (E, N). Each wave shows on all of a station's channels."""
        rows, waves = np.nonzero(self._stations[:, None] == self._stations)
        rows = np.ascontiguousarray(rows)
        return marked(
            pulse_extents(self._faint, arrivals[:, waves], self._array.pulse_width, rows),
            rows,
            *self._clear.shape,
        )

    def _within(self, arrivals: np.ndarray, first: float, last: float) -> np.ndarray:
        """(N, length): the samples from `first` to `last` pulse widths after `arrivals` (E, N), at their stations."""
        length, lags = self._clear.shape[1], np.array([first, last])[:, None, None] * self._array.pulse_width
        spans = np.clip(arrivals + lags, 0, length).astype(int, order="C")
        return marked(spans, self._stations, self._stations.max() + 1, length)[self._stations]


def _odds(log_odds: np.ndarray) -> np.ndarray:
    """In single precision, in which NumPy's exponential is vectorised."""
    return np.exp(log_odds, dtype=np.float32) - 1


def factorise(
    data: np.ndarray, recorded: np.ndarray, tau: np.ndarray, moments: np.ndarray
) -> tuple[Factors, np.ndarray]:
    """The factors nearest to the delays `tau` (N, K), and their residual."""
    return fit_sparse(data, recorded * 1.0, median_start(data, tau, moments), moments)


def moments_of(array: Array, events: np.ndarray, source: np.ndarray, length: int) -> np.ndarray:
    """(K, length): the samples at which each source's waveform may sound, for delays that are centred."""
    moments, reach = np.zeros((source.max() + 1, length), bool), round(array.reach)
    middles = np.rint(events["arrivals"].mean(axis=1)).astype(int)
    moments[source[:, None], (middles[:, None] + np.arange(-reach, reach + 1)) % length] = True
    return moments


def delays_of_sources(
    array: Array, data: np.ndarray, events: np.ndarray, source: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(N, K) twice: the centred delays of each source's place, and how much later its events together are likeliest."""
    member = source[:, None] == np.arange(source.max() + 1)
    middles = events["arrivals"].mean(axis=1, keepdims=True)
    shares = member * (events["score"][:, None] + 1e-9)
    geometry = (events["arrivals"] - middles).T @ shares / shares.sum(axis=0)
    at = samples_around(middles + geometry.T[source], array.error, array.pulse_width)
    lags = np.arange(at.shape[-1]) - at.shape[-1] // 2
    terms = np.einsum("ens,ek->nks", stack_terms(np.expm1(at_samples(data, at)), array.pulse_width), member)
    return geometry, lags[np.argmax(terms + np.log(arrival_prior(lags, array.error) + 1e-300), axis=-1)]


def _take_echoes(
    left: np.ndarray, picks: np.ndarray, tau: np.ndarray, source: np.ndarray, width: float
) -> None:
    """Take off `left` (N, length) what follows over half of a source's events alike, on each path."""
    order = np.argsort(source, kind="stable")
    order = order[np.isfinite(picks[order]).any(axis=1)]
    order = order[np.bincount(source[order])[source[order]] > 1]
    picks, delays = picks[order], tau.T[source[order]]
    starts = np.rint(np.where(np.isnan(picks), delays + row_medians(picks - delays), picks)).astype(
        int, order="C"
    )
    ends = np.cumsum(np.unique(source[order], return_counts=True)[1])
    take_echoes(left, starts, ends, round(_NEAR_WIDTHS * width), round(width), _LEAST_ECHO)
