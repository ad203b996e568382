"""The sounds of some events, parted from each other by the factorisation of a spectrogram. Times are in its frames."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, maximum_filter, maximum_filter1d, uniform_filter1d

from ...features.kernels import box_means
from ...features.spectrograms import Spectrogram
from ...solver.spectrograms import Component, fit_spectrograms
from ...support.columns import table_of
from ...support.lags import aligned_lags, correlations
from ...support.spans import breaks, merged, runs_of

LEAD = 6  # In frames. A sound shows before its arrival, as frames overlap and onsets come late.
LONGEST = 512  # The most frames that a sound lasts.
_BOUT_GAP_FRAMES = 64  # Across shorter gaps, sounds of one place share a component, and so its paths.
_PAUSE_FRAMES = 8  # Across shorter gaps, notes are one sound.
_ENDED_SHARE = 1e-2  # A sound's duration ends at this share of its peak power.
_GONE_SHARE = 1e-3  # It is taken off the records down to this share.
# A smoothed bin passes the noise, or the model, by this about once in a thousand by chance.
_LOUD_FACTOR = 4.0
# A bin is in a sound's patch if the mean of its levels passes the first over the root of their number, which noise
# seldom does, and has risen by the second. Patches reach across so many frames and bins.
_AUDIBLE, _RISEN, _JOINED = 1.4, 0.7, (_PAUSE_FRAMES + 1, 5)
_RISE_FRAMES = 4  # An onset is seen in these, to either side.
_NEW_SOUND_FACTOR = 2.0  # A new sound raises its place's power by this.
# A sound is below the noise if its fitted power never has this share of it.
_BELOW_NOISE = 0.1
# The noise in a fitted sound is this quantile of its frames or bins.
_FLOOR = 0.1
_MOST_STRAYS = 2  # Sounds of no known place that get a component.
# An event's band leaves out this share of its energy at either end.
_BAND_TAILS = 0.025

# Takes a sensor and some frames, and gives a share (J, F) of each bin.
Left = Callable[[int, range], np.ndarray]
# What a fit leaves counts where it stands well above the model and above its own running mean, as short features do.
_ABOVE_MODEL = 3.0
_RUNNING_MEAN_FRAMES = 33
_KNOWN_LAG_FRAMES = 3.0  # This near to a known source's lags, what is left is that source's own.
# A sound is there if the sensors' remains correlate this well on average, once aligned. On real songs that are all
# located they reach 0.04 to 0.1, and with one left out 0.2 to 0.7.
_ALIKE = 0.1
_FEWEST_SENSORS = 4


class SoundSpan(NamedTuple):
    """From an event's arrival, the frames at which its sound `starts`, `ends` and is `gone`; and its band, in bins.

    It is `clean` up to the next onset that rises, which may be its own echo.
    """

    starts: float
    ends: float
    gone: float
    low: float
    high: float
    clean: float = LONGEST


class Patch(NamedTuple):
    """The bins (J, F) that a sound may be in, from the frame `first` after its arrival."""

    first: int
    bins: np.ndarray

    @classmethod
    def box(cls, frames: range, bins: range, width: int) -> "Patch":
        return cls(frames.start, np.tile(np.isin(np.arange(width), bins), (len(frames), 1)))

    @property
    def end(self) -> int:
        return self.first + len(self.bins)


def grown_patch(heard: Spectrogram, arrivals: np.ndarray) -> Patch:
    """The loud bins with these `arrivals` (N,) that join on to the onset, and were not as loud before it.

    So a sound of another pitch stays out, even while it overlaps in time.
    """
    rows, onsets = np.arange(len(arrivals))[:, None], np.rint(arrivals).astype(int)[:, None]
    for length in (LONGEST // 8, LONGEST):
        at = onsets + np.arange(-2 * LEAD, length)
        inside = np.clip(at, 0, heard.frames - 1)
        is_there = (at == inside) & heard.present[rows, inside]
        counts = np.maximum(is_there.sum(axis=0), 1)[:, None]
        level = sum(heard.levels(n, own) * is_there[n, :, None] for n, own in enumerate(inside)) / counts
        is_loud = level[LEAD:] > np.maximum(
            level[:LEAD].mean(axis=0) + _RISEN, _AUDIBLE / np.sqrt(counts[LEAD:])
        )
        regions = label(maximum_filter(is_loud, _JOINED))[0]
        seeds = np.unique(regions[LEAD : 2 * LEAD][is_loud[LEAD : 2 * LEAD]])
        bins = np.isin(regions, seeds)
        if not bins[-1].any():
            break
    bins[: 2 * LEAD] |= not len(seeds)
    return Patch(-LEAD, bins[: max(np.flatnonzero(bins.any(axis=1))[-1] + 1, 2 * LEAD)])


class Sounds:
    """For sounds that reach the sensors at `arrivals` (E, N), strongest first, and lie within these `patches`.

    Those with the same number among `places` (E,) have the same delays. Sounds of other places are sought too, and get
    the last components, if the time of `crossing` the array is given.
    """

    def __init__(
        self,
        heard: Spectrogram,
        arrivals: np.ndarray,
        patches: Sequence[Patch],
        places: np.ndarray,
        rounds: int,
        crossing: float = 0.0,
    ) -> None:
        self.heard, self.arrivals, self._patches = heard, arrivals, patches
        self.component = np.zeros(len(places), int)
        self._onsets = np.zeros(len(places))
        components = list[Component]()
        middles = arrivals.mean(axis=1)
        spans = np.reshape([(each.first, each.end) for each in patches], (-1, 2))
        for bout in _bouts(places, middles[:, None] + spans):
            first = np.floor(np.min(middles[bout] + spans[bout, 0]))
            self.component[bout], self._onsets[bout] = len(components), middles[bout] - first
            ends = np.rint(self._onsets[bout, None]).astype(int) + spans[bout]
            allowed = np.zeros((ends.max(), heard.framing.width), bool)
            for e, (low, high) in zip(bout.tolist(), ends.tolist(), strict=True):
                allowed[low:high] |= patches[e].bins
            components.append(Component(first + arrivals[bout.min()] - middles[bout.min()], allowed))
        self.factors = fit_spectrograms(heard.power, heard.noise, heard.present, components, rounds)
        for _ in range(_MOST_STRAYS if components and crossing else 0):
            # Smoothing has made each bin much like its neighbours.
            ratios = heard.smoothed[..., ::3] / box_means(self._model)[..., ::3] * heard.present[..., None]
            if (delays := stray_delays(ratios, self.factors.tau, int(crossing) + 1)) is None:
                break
            everywhere = np.ones((heard.frames + np.ptp(delays), heard.framing.width), bool)
            components.append(Component((delays - delays.max()).astype(float), everywhere))
            self.factors = fit_spectrograms(heard.power, heard.noise, heard.present, components, rounds)
            del self._model

    def extents(self, is_open: np.ndarray) -> np.ndarray:
        """A row of `SoundSpan` for each sound. One that `is_open` (E,) may start anywhere in its patch.

        Any other ends, at the latest, where the power of its place rises again for another.
        """
        rows = np.zeros((len(self._onsets), len(SoundSpan._fields)))
        for c in np.unique(self.component).tolist():
            best = int(self.factors.W[:, c].sum(axis=0).argmax())
            power = self.factors.sound(c) * self.factors.weights(c)[best]
            noise = self.heard.noise[best]
            power *= power / (power + noise) * self._is_recorded(c, len(power))[:, None]
            own, profile = np.flatnonzero(self.component == c), power.sum(axis=1)
            at = np.rint(self._onsets[own]).astype(int)
            # A sweep has an onset in each part of the band that it enters, and goes on through them.
            is_new = [
                profile[j:][:_RISE_FRAMES].mean()
                > _NEW_SOUND_FACTOR * profile[max(j - _RISE_FRAMES, 0) : max(j - 1, 1)].min()
                for j in at.tolist()
            ]
            # Just after another onset, the power is still rising from that one.
            since = self._onsets[own, None] - self._onsets[own]
            is_apart = ~np.any((since > 0) & (since < _RISE_FRAMES + 1), axis=1)
            for e, onset in zip(own.tolist(), self._onsets[own].tolist(), strict=True):
                is_later = is_new & (self._onsets[own] > onset + 1) & ~is_open[e]
                later, clean = self._onsets[own][is_later & is_apart], self._onsets[own][is_later] - onset - 2
                first = max(int(onset) - 1, 0)
                end = max(int(min([onset + self._patches[e].end, *later - 1])), first + 1)
                bins = len(self.heard.framing.bins)
                part = power[first:end, :bins]
                # The fit says little of when a sound is that stays below the noise, so it fills its patch.
                if is_open[e] and part.sum(axis=1).max() < _BELOW_NOISE * noise[:bins].sum():
                    part = np.tile(self._patches[e].bins[0, :bins], (len(part), 1))
                rows[e] = self._extent(part, first - onset, is_open[e])._replace(
                    clean=clean.min(initial=LONGEST)
                )
        return table_of(**dict(zip(SoundSpan._fields, rows.T, strict=True)))

    def _is_recorded(self, c: int, frames: int) -> np.ndarray:
        """(J,): whether half as many sensors as ever have each frame of a component. With fewer, H is their noise."""
        at = np.rint(self.factors.delays(c)).astype(int)[:, None] + np.arange(frames)
        inside = np.clip(at, 0, self.heard.frames - 1)
        counts = np.sum(np.take_along_axis(self.heard.present, inside, 1) & (at == inside), axis=0)
        return 2 * counts >= counts.max()

    def _extent(self, power: np.ndarray, first: float, is_open: bool) -> SoundSpan:
        profile = power.sum(axis=1, dtype=float) + 1e-300
        if is_open:
            clear = _above_floor(profile, _PAUSE_FRAMES)
            runs = merged(
                runs_of((clear >= _ENDED_SHARE * clear.max()) & (profile >= _ENDED_SHARE * clear.max())),
                3 * _PAUSE_FRAMES,
            )
            loud = max(runs, key=lambda run: clear[run.start : run.stop].sum())
            starts, ends, gone = max(first + loud.start, 0), loud.stop, len(profile)
        else:
            starts, ends, gone = 0.0, _end_of(profile, _ENDED_SHARE), _end_of(profile, _GONE_SHARE)
        spectrum = power[int(starts - first) * is_open : ends].sum(axis=0, dtype=float)
        total = np.cumsum([0, *(_above_floor(spectrum, 3) if is_open else spectrum) + 1e-300])
        edges = np.interp([_BAND_TAILS, 1 - _BAND_TAILS], total / total[-1], np.arange(len(total)) - 0.5)
        return SoundSpan(starts, max(first + ends - 1, starts + 1), first + gone, *edges)

    def around(self, e: int, first: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The frames (N, J) from `first` to `end` after a sound's arrivals, and the share (N, J, F) of each bin that
        no other place takes."""
        at = np.floor(self.arrivals[e] + first).astype(int)[:, None] + np.arange(int(end - first) + 2)
        shares = np.empty((*at.shape, self.heard.framing.width), np.float32)
        for n, own in enumerate(at):
            mine = (
                self.factors.power(n, [self.component[e]], range(own[0], own[-1] + 1)) + self.heard.noise[n]
            )
            inside = np.clip(own, 0, self.heard.frames - 1)
            is_there = (inside == own) & self.heard.present[n, inside]
            shares[n] = mine / np.maximum(self._model[n, inside], mine) * is_there[:, None]
        return at, shares

    def is_coda(self, e: int, extent: np.void) -> bool:
        """Whether all that is heard in a sound's `extent` only fades away from something louder before it."""
        edges = np.append(extent["starts"] - 2 * LEAD, np.linspace(extent["starts"], extent["ends"], 3))
        at = np.clip(np.rint(self.arrivals[e, :, None] + edges).astype(int), 0, self.heard.frames - 1)
        bins = slice(max(int(extent["low"]), 0), int(extent["high"]) + 2)
        before, early, late = np.mean(
            [
                [self.heard.levels(n, slice(first, end + 1))[:, bins].mean() for first, end in pairwise(ends)]
                for n, ends in enumerate(at)
            ],
            axis=0,
        )
        return bool(before > early > late + _RISEN / 2)

    def owners(self, e: int, picks: np.ndarray) -> np.ndarray:
        """(C,): each component's share in what rises at a sound's `picks` (N,), at the median sensor that has one."""
        shares = []
        for n in np.flatnonzero(
            (picks > _RISE_FRAMES) & (picks < self.heard.frames - _RISE_FRAMES - 2)
        ).tolist():
            at = int(picks[n])
            after = self.heard.power[n, at : at + _RISE_FRAMES + 1].mean(axis=0)
            frames = range(at, at + _RISE_FRAMES + 1)
            before = self.heard.power[n, at - _RISE_FRAMES : at - 1].mean(axis=0) + self.heard.noise[n]
            rise = np.log(np.maximum(after / before / 2, 1)) + 1e-9
            parts = self.factors.mean_powers(n, frames)
            shares.append(parts / (parts.sum(axis=0) + self.heard.noise[n]) @ rise / rise.sum())
        return np.median(shares, axis=0) if shares else np.eye(len(self.factors.tau))[self.component[e]]

    def mask(self, n: int, sounds: np.ndarray, frames: range) -> np.ndarray:
        """(J, F): the share of some `sounds` in each bin of sensor n. What passes the whole model belongs to none."""
        part, components = slice(frames.start, frames.stop), np.unique(self.component[sounds]).tolist()
        within = _LOUD_FACTOR * self._smoothed_model[n, part] / (self.heard.smoothed[n, part] + 1e-30)
        return self.factors.power(n, components, frames) / self._model[n, part] * np.clip(within, 0, 1)

    def left(self, ends: np.ndarray) -> Left:
        """The share of each bin that the sounds leave, when each is cut at its frame among `ends` (E,)."""
        kept = [np.zeros(len(self.factors.sound(c)), bool) for c in range(len(self.factors.tau))]
        for c, onset, patch, end in zip(self.component, self._onsets, self._patches, ends, strict=True):
            kept[c][round(onset) + patch.first : round(onset + end) + 1] = True
        factors, heard = self.factors.only(kept), self.heard

        def share(n: int, frames: range) -> np.ndarray:
            known, power = factors.power(n, None, frames), heard.smoothed[n, frames.start : frames.stop]
            return 1 - known / np.maximum(known + heard.noise[n], power / _LOUD_FACTOR**2)

        return share

    @cached_property
    def _model(self) -> np.ndarray:
        model = np.empty_like(self.heard.power)
        for n, noise in enumerate(self.heard.noise):
            np.add(self.factors.power(n), noise, out=model[n])
        return model

    @cached_property
    def _smoothed_model(self) -> np.ndarray:
        return box_means(self._model)


def _bouts(places: np.ndarray, spans: np.ndarray) -> list[np.ndarray]:
    """The sounds of each component, whose `spans` (E, 2) are on one clock."""
    found = []
    for place in np.unique(places):
        own = np.flatnonzero(places == place)
        own = own[np.argsort(spans[own, 0], kind="stable")]
        found += np.split(own, breaks(spans[own, 0], spans[own, 1], _BOUT_GAP_FRAMES))
    return found


def _above_floor(values: np.ndarray, smoothing: int) -> np.ndarray:
    """Their running means, less the noise that a patch with no outline takes in; unless nothing stands out of that."""
    means = uniform_filter1d(values, smoothing).clip(0)
    floor = _LOUD_FACTOR * np.quantile(means[values > 0], _FLOOR) if values.any() else 0.0
    return np.maximum(means - floor, 0) if means.max() > 2 * floor else means


def _end_of(profile: np.ndarray, share: float) -> int:
    """The first frame from which a `profile` stays for a pause under this `share` of its peak so far."""
    ahead = maximum_filter1d(profile, _PAUSE_FRAMES, origin=-(_PAUSE_FRAMES // 2), mode="constant")
    is_over = ahead <= share * np.maximum.accumulate(profile)
    is_over[0] = False
    return int(is_over.argmax()) if is_over.any() else len(profile)


def stray_delays(ratios: np.ndarray, known: np.ndarray, reach: int) -> np.ndarray | None:
    """(N,), from the `ratios` (N, T, F) of the power to the model; or None if the sensors have nothing in common.

    They are those of a sound that belongs to no located source. Without a component of its own, it is taken in by the
    others wherever a third of the sensors have it at once.

    No two differ by more than `reach`, and they are unlike those that are `known` (C, N).
    """
    count, lags = len(ratios), np.arange(-reach, reach + 1)
    if count < _FEWEST_SENSORS or reach <= _KNOWN_LAG_FRAMES:
        return None
    left = np.log(np.maximum(ratios / np.float32(_ABOVE_MODEL), 1))
    table = correlations(left - uniform_filter1d(left, _RUNNING_MEAN_FRAMES, axis=1), reach)
    for tau in (np.zeros(count), *known):
        table[np.abs(lags[:, None, None] - (tau[:, None] - tau)) < _KNOWN_LAG_FRAMES] = 0
    likeness, delays = aligned_lags(table)
    is_new = np.std(known - delays, axis=1).min(initial=np.inf) > _KNOWN_LAG_FRAMES
    return delays if likeness >= _ALIKE and is_new else None
