"""The factorisation of the events that are found so far, and what they leave of the records.

Each place is one source, whose waveform sounds at its events. The fit learns how late each path is and parts pulses
that merge. An event is then picked at its source's delays, in what the other sources leave. What follows each of a
source's events alike is that path's echo, and is taken off too.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..solver import Factors, fit_sparse, heard_at, median_start
from ..support.columns import table_of, with_columns
from ..support.levels import row_medians
from .associate import group
from .background import spells, states_of
from .pick import at_samples, on_flanks, outbid, pick_waves, pulse_extents, samples_around
from .scan import Scan
from .stack import arrival_prior, stack_terms

# Places whose delays differ by less than this many errors RMS are one source of the fit.
ONE_PLACE = 2.0
# A delay whose weight is under this share of its source's usual one is loose, and the place's own is kept.
_FAINT = 0.25
# Echoes last up to so many pulse widths. As near to an arrival, other events are likelier too.
_NEAR_WIDTHS = 200
# An echo's log odds, over all its repeats, pass this. Fainter peaks repeat by chance.
_LEAST_ECHO = 1.0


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

    NaN is missing. `stations` (N,) numbers the rows alike where they are one station's.
    """

    def __init__(self, scan: Scan, clear: np.ndarray, faint: np.ndarray | None, stations: np.ndarray) -> None:
        self._scan, self._stations, self._recorded = scan, stations, np.isfinite(clear)
        self._clear, self._faint = np.nan_to_num(clear), np.nan_to_num(clear if faint is None else faint)
        self._spells = spells(self._recorded, 2 * scan.reach)

    def untouched(self, events: np.ndarray | None = None) -> Separation:
        """With no event taken off."""
        by_row = np.zeros((0, len(self._clear)))
        events = table_of(arrivals=by_row) if events is None else events
        events = with_columns(events, source=np.zeros(0, int), picks=by_row, pick_std=by_row)
        return Separation(events, by_row.T, np.expm1(self._faint), states_of(self._recorded, 0, self._spells))

    def separate(self, events: np.ndarray) -> Separation:
        """Fit `events`, pick them and take them off."""
        if not len(events):
            return self.untouched(events)
        scan, data, arrivals = self._scan, self._clear, events["arrivals"]
        source = group(arrivals, events["score"], ONE_PLACE * scan.error)
        geometry, late = delays_of_sources(scan, data, events, source)
        factors, left = factorise(
            data, self._recorded, geometry + late, moments_of(scan, events, source, data.shape[1])
        )
        tau = np.where(factors.W > _FAINT * np.median(factors.W, axis=0), factors.tau, geometry)
        # What a source's other events say of its paths moves where this one is sought.
        predicted = arrivals + ((tau - geometry) * (1 - 1 / np.bincount(source))).T[source]
        at = samples_around(predicted, scan.error, scan.width)
        own = np.clip(at_samples(left, at) + heard_at(factors, source, at), 0, at_samples(data, at))
        picks, std = pick_waves(own, predicted, scan.rays.waves, scan.error, scan.width)
        picks[on_flanks(self._faint, picks, events["score"], scan.width, scan.rays.waves)] = np.nan
        bids = arrival_prior(np.nan_to_num(picks - predicted), scan.error) * events["score"][:, None]
        picks[outbid(picks, bids, self._stations, scan.width)] = np.nan
        std[np.isnan(picks)] = np.nan

        times = np.where(np.isnan(picks), predicted, picks)
        free = self._recorded & ~self._pulses(times)
        remaining = self._faint * free * np.where(data > 0, np.clip(left / np.maximum(data, 1e-300), 0, 1), 1)
        remaining -= np.minimum(echoes(remaining, picks, tau, source, scan.width), remaining)
        # A coda holds echoes and hushes the noise, so it is compared with itself, and not with the time before.
        nearness = self._within(times, -_NEAR_WIDTHS, _NEAR_WIDTHS) * 1 + self._within(times, 0, _NEAR_WIDTHS)
        states = states_of(free, nearness, self._spells)
        return Separation(
            with_columns(events, source=source, picks=picks, pick_std=std), tau, np.expm1(remaining), states
        )

    def _pulses(self, arrivals: np.ndarray) -> np.ndarray:
        """(N, length): the pulses at `arrivals` (E, N). Each wave shows on all of a station's channels."""
        rows, waves = np.nonzero(self._stations[:, None] == self._stations)
        edges = np.zeros((len(self._clear), self._clear.shape[1] + 1), int)
        for ends, change in zip(
            pulse_extents(self._faint[rows], arrivals[:, waves], self._scan.width), (1, -1), strict=True
        ):
            np.add.at(edges, (rows, ends), change)
        return np.cumsum(edges, axis=1)[:, :-1] > 0

    def _within(self, arrivals: np.ndarray, first: float, last: float) -> np.ndarray:
        """(N, length): the samples from `first` to `last` pulse widths after `arrivals` (E, N), at their stations."""
        length = self._clear.shape[1]
        edges = np.zeros((self._stations.max() + 1, length + 1), int)
        for lag, change in ((first, 1), (last, -1)):
            ends = np.clip(arrivals + lag * self._scan.width, 0, length).astype(int)
            np.add.at(edges, (self._stations, ends), change)
        return (np.cumsum(edges, axis=1) > 0)[self._stations, :-1]


def factorise(
    data: np.ndarray, recorded: np.ndarray, tau: np.ndarray, moments: np.ndarray
) -> tuple[Factors, np.ndarray]:
    """The factors nearest to the delays `tau` (N, K), and their residual."""
    return fit_sparse(data, recorded * 1.0, median_start(data, tau, moments), moments)


def moments_of(scan: Scan, events: np.ndarray, source: np.ndarray, length: int) -> np.ndarray:
    """(K, length): the samples at which each source's waveform may sound, for delays that are centred."""
    moments, reach = np.zeros((source.max() + 1, length), bool), round(scan.reach)
    middles = np.rint(events["arrivals"].mean(axis=1)).astype(int)
    moments[source[:, None], (middles[:, None] + np.arange(-reach, reach + 1)) % length] = True
    return moments


def delays_of_sources(
    scan: Scan, data: np.ndarray, events: np.ndarray, source: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(N, K) twice: the centred delays of each source's place, and how much later its events together are likeliest."""
    member, middles = (
        source[:, None] == np.arange(source.max() + 1),
        events["arrivals"].mean(axis=1, keepdims=True),
    )
    shares = member * (events["score"][:, None] + 1e-9)
    geometry = (events["arrivals"] - middles).T @ shares / shares.sum(axis=0)
    at = samples_around(middles + geometry.T[source], scan.error, scan.width)
    lags = np.arange(at.shape[-1]) - at.shape[-1] // 2
    terms = np.einsum("ens,ek->nks", stack_terms(np.expm1(at_samples(data, at)), scan.width), member)
    return geometry, lags[np.argmax(terms + np.log(arrival_prior(lags, scan.error) + 1e-300), axis=-1)]


def echoes(
    left: np.ndarray, picks: np.ndarray, tau: np.ndarray, source: np.ndarray, width: float
) -> np.ndarray:
    """(N, length): what of `left` follows over half of a source's events alike, on each path."""
    found, lags = np.zeros(left.shape), np.arange(round(_NEAR_WIDTHS * width))
    near, picked = maximum_filter1d(left, 2 * round(width) + 1), np.isfinite(picks).any(axis=1)
    for k in np.flatnonzero(np.bincount(source[picked]) > 1):
        own = picks[picked & (source == k)]
        starts = np.where(np.isnan(own), tau[:, k] + row_medians(own - tau[:, k]), own)
        at = np.rint(starts).astype(int)[..., None] + lags
        response = np.sort(at_samples(near, at), axis=0)[(len(own) - 1) // 2]
        response *= response * (len(own) // 2) > _LEAST_ECHO
        rows, after = np.nonzero(response)
        for each in np.clip(at[:, rows, after], 0, left.shape[1] - 1):
            found[rows, each] = np.maximum(found[rows, each], response[rows, after])
    return found
