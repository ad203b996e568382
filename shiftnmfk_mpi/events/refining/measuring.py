"""What the waveforms of one stretch say of its events: finer picks, extents, and the sounds that they hid.

The factorisation of the spectrogram parts the events' sounds. Each is then timed on its own waveforms, and what they
all leave is scanned for more. Times are in frames.
"""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ...data.events import FoundBy, new_events
from ...data.records import Kind
from ...features.spectrograms import OVERLAP, Spectrogram
from ...support.columns import updated
from ...support.spans import runs_of
from ..associate import ONE_PLACE, group
from ..ranking import HEARD
from .alignment import Alignment, Waveforms
from .faint import FaintScan
from .repeats import likeness, longest_lag
from .sounds import LEAD, LONGEST, Patch, Sounds, grown_patch

if TYPE_CHECKING:
    from .refine import Refiner

# Of the factorisation. Timing needs fewer than a clean sound does.
_FIT_ROUNDS = 4
# Delays within this share of a frame are the same to a spectrogram.
_SAME_FRAME = 0.5
_REACH = 5.0  # An arrival is sought within this many errors of its time.
_EARLY = 3.0  # Its waveform starts this many errors before that,
_RINGING = 2.0  # and this many samples of the band more, for the ringing of its filters.
_NEAR_PICK = 3.0  # A pick that is more errors than this from its predicted time is no better a start.
_TIMED = 128  # Sounds are timed on at most this many frames.
_COMPARED = 24  # They are compared on this many.
# They are timed in their own band, and this share of its width to either side.
_BAND_SPARE = 0.5
# An event is only a part of another's sound if that has this many times its own share of what rises at its picks.
_OWNED = 3.0
# A sound that only correlations found scores as a faint onset at each sensor, and this much more if clear.
_CLEAR = 3.0
# It must be coherent at this share of the sensors. Among many, some few fit a place with any sound that they share.
_HEARING = 1 / 3


class EventSounds:
    """The `events` in a spectrogram, strongest first. Each has a sound for each wave.

    Those that are not `is_own` (E,) belong to another stretch, and are fitted but not measured.
    """

    def __init__(
        self, refiner: "Refiner", heard: Spectrogram, events: np.ndarray, is_own: np.ndarray
    ) -> None:
        self._refiner, self._array, self._heard = refiner, refiner.array, heard
        self._waves, self._is_own = refiner.array.rays.waves, is_own
        self._error = refiner.array.error * refiner.per_sample
        is_near = np.abs(events["picks"] - events["arrivals"]) < _NEAR_PICK * self._error
        self._starts = np.where(is_near, events["picks"], events["arrivals"])
        bins, width = range(len(heard.framing.bins)), heard.framing.width
        self._patches = [
            Patch.box(range(-LEAD, int(lasts) + 1), bins, width) if lasts else grown_patch(heard, own)
            for own, lasts in zip(
                self._by_sound(self._starts), events["steady_span"].repeat(self._waves), strict=True
            )
        ]
        self._fit(events)

    def _by_sound(self, times: np.ndarray, missing: float | None = None) -> np.ndarray:
        """(E * waves, sensors) from (E, rows). A row that is dead gets the mean, or what is given as `missing`."""
        every = np.empty((len(times), self._waves * self._array.size))
        every[:] = times.mean(axis=1, keepdims=True) if missing is None else missing
        every[:, self._array.rows] = times
        return every.reshape(-1, self._array.size)

    def _fit(self, events: np.ndarray) -> None:
        self._events, waves = events, self._waves
        places = group(events["arrivals"], events["score"], max(_SAME_FRAME, ONE_PLACE * self._error))
        self._sounds = Sounds(
            self._heard, self._by_sound(self._starts), self._patches,
            (places[:, None] * waves + np.arange(waves)).ravel(), _FIT_ROUNDS,
        )  # fmt: skip
        self._sources = group(events["arrivals"], events["score"], ONE_PLACE * self._error)
        self._extents = self._sounds.extents((events["steady_span"] > 0).repeat(waves))

    def add_faint(self, own: range, accepted: float, rng: np.random.Generator) -> bool:
        """Scan what the events leave. Says whether any were added."""
        scan, events = self._refiner.scan, self._events
        assert scan is not None
        left = self._sounds.left(self._extents["gone"])
        runs = _runs(scan, scan.search(self._heard, left, own, accepted, rng))
        if new := list(filter(None, map(self._as_event, runs))):
            self._patches += [patch for _, patch in new]
            added = np.concatenate([row for row, _ in new])
            self._starts = np.vstack([self._starts, added["arrivals"]])
            self._is_own = np.append(self._is_own, np.ones(len(added), bool))
            self._fit(np.concatenate([events, added]))
        return bool(new)

    def _as_event(self, windows: np.ndarray) -> tuple[np.ndarray, Patch] | None:
        """For the longest time in these `windows` in which no other event at their place sounds."""
        scan, events, best = self._refiner.scan, self._events, windows[0]
        assert scan is not None
        delays, middles = scan.delays(best["point"]), events["arrivals"].mean(axis=1)
        frames = np.arange(int(windows["first"].min()), int(windows["end"].max()))
        is_here = np.std(events["arrivals"] - delays, axis=1) < max(_SAME_FRAME, 2 * ONE_PLACE * self._error)
        since = frames[:, None] - middles[is_here]
        is_free = ~np.any((since > -LEAD) & (since < self._extents["gone"][is_here]), axis=1)
        is_free &= np.isin(frames, np.flatnonzero(self._heard.present.any(axis=0)))
        free = max(runs_of(is_free, frames[0]), key=len, default=range(0))
        if len(free) < scan.step:
            return None
        bins = scan.bands[windows["band"]]
        event = new_events(
            self._array.shape, 1, found_by=FoundBy.CORRELATION, score=HEARD, steady_span=len(free)
        )
        event["point"] = best["point"]
        event["arrivals"] = free.start + delays
        event["rate"] = best["expected"]
        return event, Patch.box(range(len(free)), range(bins.min(), bins.max()), self._heard.framing.width)

    def measured(self) -> np.ndarray:
        """The events of the stretch itself, with their finer picks and the columns that the waveforms fill in."""
        events, array, shape = self._events, self._array, (len(self._events), self._waves)
        if not len(events):
            return events
        aligned, energy = zip(*map(self._align, range(len(events) * self._waves)), strict=True)
        late, std = (
            np.reshape([getattr(each, name) for each in aligned], (len(events), -1))[:, array.rows]
            for name in ("late", "std")
        )
        is_faint, extents = _is_faint(events), self._extents.reshape(shape)
        starts = self._starts + extents["starts"][:, :1]
        fine = _anchored(
            starts + late,
            np.where(is_faint[:, None], starts, events["picks"]),
            array.rows // array.size,
        )
        counts = np.isfinite(fine).sum(axis=1)
        coherence = np.array([each.coherence for each in aligned[:: self._waves]])
        is_coherent = counts >= np.maximum(array.rays.fewest_rows, is_faint * _HEARING * len(array.rows))
        is_fine = is_coherent[:, None] & np.isfinite(fine) & ~(std >= events["pick_std"])
        onsets = self._by_sound(starts).mean(axis=1).reshape(shape)
        duration = np.max(onsets + extents["ends"] - extents["starts"], axis=1) - onsets[:, 0]
        bins = np.column_stack([extents["low"].min(axis=1), extents["high"].max(axis=1)])
        events = updated(
            events, arrivals=events["arrivals"] + extents["starts"][:, :1], is_fine=is_fine, duration=duration,
            picks=np.where(is_fine, fine, events["picks"]), pick_std=np.where(is_fine, std, events["pick_std"]),
            score=np.where(is_faint, HEARD * counts + _CLEAR * coherence, events["score"]),
            band=self._heard.framing.frequencies(bins),
            power=np.reshape(energy, (*shape, -1)).sum(axis=1) / duration[:, None],
        )  # fmt: skip
        for e in np.flatnonzero(is_faint & is_coherent).tolist():
            is_coherent[e] = not (self._sounds.is_coda(e, self._extents[e]) or self._prolongs(events, e))
        kept = np.flatnonzero((~is_faint | is_coherent) & ~self._is_within_another(events, is_coherent))
        firsts = [aligned[e * self._waves] for e in kept]
        events = updated(events[kept], **self._repeats(events[kept], kept, firsts, is_coherent[kept]))
        return events[self._is_own[kept]]

    def _prolongs(self, events: np.ndarray, e: int) -> bool:
        """Whether a sound that the scan found is the rest of an event of its place, whose duration then takes it in."""
        since = events["arrivals"][e].mean() - events["arrivals"].mean(axis=1)
        is_before = (self._sounds.component == self._sounds.component[e]) & (since > 0)
        is_before &= self._is_own & ~_is_faint(events)
        earlier = np.flatnonzero(is_before & (since < self._extents["gone"] + 2 * LEAD))
        for own in earlier[np.argsort(since[earlier])[:1]]:
            events["duration"][own] = max(events["duration"][own], since[own] + events["duration"][e])
        return bool(len(earlier))

    @property
    def _has_rises(self) -> bool:
        """An envelope's emissions need not rise, and in the ground one event may well rise in another's long coda."""
        head = self._refiner.head
        return head.kind != Kind.POWER and not head.in_ground and self._waves == 1

    def _is_within_another(self, events: np.ndarray, is_coherent: np.ndarray) -> np.ndarray:
        """(E,): the onsets that come while another event of their place goes on, and so are no sounds of their own.

        A note that sweeps has one in each part of the band that it enters. A sound that rises anew ends the one before.
        """
        middles, is_onset = events["arrivals"].mean(axis=1), ~_is_faint(events) & self._has_rises
        since = middles[:, None] - middles
        is_within = (self._sources[:, None] == self._sources) & (since > 0) & (since < events["duration"])
        is_within &= is_onset & is_coherent
        return is_onset & is_within.any(axis=1)

    def _align(self, sound: int) -> tuple[Alignment, np.ndarray]:
        extent, event = self._extents[sound], self._events[sound // self._waves]
        spare = _BAND_SPARE * (extent["high"] - extent["low"]) + 2
        bins = range(max(int(extent["low"] - spare), 0), int(extent["high"] + spare) + 1)
        early = _EARLY * self._error + _RINGING * OVERLAP / len(self._heard.framing.bins)
        span = extent["starts"], early, max(extent["ends"] - extent["starts"], OVERLAP / 2)
        waveforms = Waveforms(self._sounds, sound, "PS"[sound % self._waves], *span, bins)
        return waveforms.aligned(
            _REACH * self._error,
            LONGEST if event["steady_span"] else np.clip(extent["clean"], OVERLAP / 2, _TIMED),
        ), waveforms.energy

    def _repeats(
        self, events: np.ndarray, numbers: np.ndarray, aligned: list[Alignment], is_coherent: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The columns `likeness`, `is_part` and `lag`, of the `events` that have these `numbers` in the fit."""
        refiner, middles = self._refiner, events["arrivals"].mean(axis=1)
        lags, components = middles[:, None] - middles, self._sounds.component[numbers * self._waves]
        places = group(events["arrivals"], events["score"], ONE_PLACE * self._error)
        longest = longest_lag(self._array) * refiner.per_sample
        may_repeat = (lags > -_REACH * self._error) & (lags < longest) & (places[:, None] != places)
        may_repeat &= (is_coherent & self._is_own[numbers])[:, None]
        purities = np.array([each.purity for each in aligned])
        # An echo may ring on, but what the scan finds is free of reverberation, and so no longer than what it repeats.
        covered = np.minimum(events["duration"] / events["duration"][:, None], 1)
        covered[~_is_faint(events)] = 1
        # A mirror's image emits with its source, and a scatterer when the sound has reached it.
        origins = middles - refiner.per_sample * self._array.travel_times(events["point"]).mean(axis=1)
        distances = np.linalg.norm(events["point"][:, None] - events["point"], axis=2)
        apart = distances * self._array.slowness * refiner.per_sample
        is_in_time = origins[:, None] - origins < apart + _REACH * self._error
        shares, originals = likeness(
            [each.beam for each in aligned],
            np.outer(purities, purities),
            covered,
            may_repeat,
            is_in_time,
            _COMPARED * refiner.framing.width // 2,
        )
        is_part = np.zeros(len(events), bool)
        for e in np.flatnonzero(self._is_own[numbers] & ~_is_faint(events) & self._has_rises).tolist():
            owners = self._sounds.owners(numbers[e], self._by_sound(events["picks"][[e]], np.nan)[0])
            others = np.flatnonzero(components == owners.argmax())
            if len(others) and owners.max() > max(_OWNED * owners[components[e]], 0.5):
                is_part[e], originals[e] = True, others[np.abs(lags[e, others]).argmin()]
        lag = np.where(originals >= 0, middles - middles[originals], np.nan)
        return {"likeness": shares, "is_part": is_part, "lag": lag}


def _is_faint(events: np.ndarray) -> np.ndarray:
    return events["found_by"] == FoundBy.CORRELATION


def _anchored(fine: np.ndarray, picks: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """`fine` (E, rows), which is known up to a constant for each of the rows' `waves`, moved onto the `picks`."""
    found = np.full(fine.shape, np.nan)
    for e, wave in product(range(len(fine)), np.unique(waves)):
        own = waves == wave
        if len(both := np.flatnonzero(own & np.isfinite(fine[e] + picks[e]))) >= 3:
            found[e, own] = fine[e, own] + np.median(picks[e, both] - fine[e, both])
    return found


def _runs(scan: FaintScan, windows: np.ndarray) -> list[np.ndarray]:
    """The `windows` that follow each other at one place. One amid a better one of another place waits a round."""
    runs: list[list[int]] = []
    delays = scan.delays(windows["point"])
    for w, window in enumerate(windows):
        is_next = (windows["first"] < window["end"] - 1) & (windows["end"] > window["first"] + 1)
        is_here = np.std(delays - delays[w], axis=1) < 2 * ONE_PLACE * scan.tolerance
        is_amid = is_next & ~is_here & (np.abs(windows["band"] - window["band"]) < 2)
        if own := [run for run in runs if is_here[run[0]] and is_next[run].any()]:
            own[0] += [w, *(each for run in own[1:] for each in run)]
            runs = [run for run in runs if not any(run is other for other in own[1:])]
        elif not any(is_amid[run].any() for run in runs):
            runs.append([w])
    return [windows[run] for run in runs]
