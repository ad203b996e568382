"""Going back to the waveforms of a stretch's events: their finer picks and their extents, and the sounds that they hid.

The factorisation of the spectrogram parts the events' sounds. Each is then timed on its own waveforms, and what they
all leave is scanned for more. Tables count samples of the records, and the work between them counts frames.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...data.records import Records
from ...data.window import unheard
from ...features.spectrograms import OVERLAP, Framing, Spectrogram
from ...medium import Rays
from ...parallel.workers import Workers
from ...support.columns import columns_of, joined, table_of, with_columns
from ...support.spans import cut, runs_of
from ..associate import group
from ..echoes import longest_lag
from ..ranking import HEARD
from ..scan import arrival_error
from ..separate import ONE_PLACE
from .alignment import Alignment, Waveforms
from .faint import FaintScan
from .repeats import likeness
from .sounds import LEAD, LONGEST, Patch, Sounds, grown_patch

# A band that was chosen suits the loudest sounds' onsets. Their edges and fainter sounds reach this much farther.
_WIDENED = (1 / 1.4, 1.5)
# A stretch has about so many values in its spectrogram, within these numbers of frames.
_VALUES, _FRAMES = 2**22, (1024, 4096)
# Sounds from so many frames before a stretch may still go on in it.
_BEFORE = 256
# Of the factorisation, and of the scan for faint sounds.
_FIT_ROUNDS, _SCAN_ROUNDS = 4, 2
# Delays within this share of a frame are the same to a spectrogram.
_SAME_FRAME = 0.5
# An arrival is sought within so many errors of its time, and its waveform starts so many before, and so many
# samples of the band for the ringing of its filters.
_REACH, _EARLY, _RINGING = 5.0, 3.0, 2.0
# A pick that is more errors than this from its predicted time is no better a start.
_NEAR_PICK = 3.0
# Sounds are timed on at most so many frames, and compared on so many.
_TIMED, _COMPARED = 128, 24
# They are timed in their own band, and this share of its width to either side.
_BAND_SPARE = 0.5
# An event is only a part of another's sound if that has so many times its own share of what rises at its picks.
_OWNED = 3.0
# The scan for faint sounds may add this share to the false events that are accepted.
_FAINT_SHARE = 0.25
# The reverberation of a sound that has no event fits places by parts, which no copy shows. So a chance counts so often.
_UNPLACED = 10.0
# What is `given` of a sound that the scan found, and of an event of another stretch.
_FAINT, _OTHERS = -1, -2


@dataclass(frozen=True)
class Refiner:
    """For `length` samples of records with this `head`, whose pulses are `width` samples wide.

    The `rays` lead to these `rows` of the records, at a `slowness`. So many false events are `accepted` in a sample.
    """

    head: Records
    length: int
    rays: Rays
    slowness: float
    rows: np.ndarray
    width: float
    accepted: float
    seed: int

    @cached_property
    def framing(self) -> Framing:
        return Framing.of(self.head, _WIDENED if "--band" in self.head.choice else (1, 1))

    @property
    def per_sample(self) -> float:
        """Frames."""
        return 1 / (self.head.samples_per_unit * self.framing.step)

    @property
    def clock(self) -> int:
        """As in `Archive`."""
        return round(self.head.start * self.head.samples_per_unit)

    @property
    def sensors(self) -> int:
        return len(self.head.stations)

    @property
    def sample_error(self) -> float:
        """Of an arrival, in samples."""
        return arrival_error(self.rays, self.slowness, self.width)

    @cached_property
    def scan(self) -> FaintScan | None:
        """None where waveforms cannot tell a place by themselves: in the ground, or on a small array."""
        if self.rays.waves > 1 or self.head.in_ground or not self.accepted:
            return None
        scan = FaintScan(self.rays, self.slowness * self.per_sample, self.rows, self.framing, self.per_sample)
        return scan if scan.suits else None

    def refined(
        self, events: np.ndarray, spans: Sequence[range], workers: Workers, noun: str = ""
    ) -> np.ndarray:
        """Those of the `events` whose arrivals' mean is in these `spans` of samples, and the sounds found there.

        All have `arrivals`, `picks`, `pick_std`, a `point` and a `score`. A steady sound, which has no onset, says
        how long it `lasts`. They come back with finer picks and the columns
        of `heard_type`. Each says which it was of those `given`, or else has -1 and the `rate` of false ones as good.
        """
        frames = np.clip(_VALUES / (self.sensors * self.framing.width), *_FRAMES)
        stretches = [
            own for span in spans for own in cut(span, round(frames / self.per_sample) + 1, self.clock)
        ]
        known = {
            name: events[name].astype(float) for name in ("arrivals", "picks", "pick_std", "point", "score")
        }
        lasts = columns_of(events).get("lasts", np.zeros(len(events))).astype(float)
        events = table_of(**known, lasts=lasts, given=np.arange(len(events)), rate=np.zeros(len(events)))
        found = workers.map(_refine, (self, events), [(own,) for own in stretches], noun)
        return joined(unheard(events[:0], len(self.rows), self.sensors), *(own for own in found if len(own)))

    def of_stretch(self, events: np.ndarray, own: range) -> np.ndarray:
        """As `refined`, for one that is short enough to hold."""
        middles, samples = events["arrivals"].mean(axis=1), 1 / self.per_sample
        is_own = (middles >= own.start) & (middles < own.stop)
        scanned = range(max(own.start, 0), min(own.stop, self.length)) if self.scan else range(0)
        if not len(times := np.append(middles[is_own], [scanned.start, scanned.stop] if scanned else [])):
            return events[:0]
        spare = np.abs(events["arrivals"] - middles[:, None])[is_own].max(
            initial=self.slowness * self.rays.width
        )
        first, last = times.min() - spare - _BEFORE * samples, times.max() + spare + LONGEST * samples
        heard = Spectrogram(
            self.head, self.framing, first / self.head.samples_per_unit, int((last - first) / samples)
        )
        near = with_columns(events, given=np.where(is_own, events["given"], _OTHERS))[
            (middles >= first) & (middles < last)
        ]
        stretch = _Stretch(
            self,
            heard,
            _rescaled(near[np.argsort(-near["score"], kind="stable")], -first / samples, 1 / samples),
        )
        frames = range(round((scanned.start - first) / samples), round((scanned.stop - first) / samples))
        rng = np.random.default_rng([self.seed, (self.clock + own.start) % 2**63])
        for _ in range(_SCAN_ROUNDS if frames else 0):
            if not stretch.add_faint(frames, _FAINT_SHARE / _UNPLACED * self.accepted * len(scanned), rng):
                break
        found = _rescaled(stretch.measured(), first, samples)
        return with_columns(found, rate=found["rate"] / max(len(scanned), 1) * _UNPLACED / _FAINT_SHARE)


def _refine(shared: tuple[Refiner, np.ndarray], own: range) -> np.ndarray:
    return shared[0].of_stretch(shared[1], own)


def _rescaled(events: np.ndarray, offset: float, factor: float) -> np.ndarray:
    """From samples to frames, or back."""
    columns = columns_of(events)
    spans = {
        name: columns[name] * factor for name in ("pick_std", "lasts", "duration", "lag") if name in columns
    }
    return with_columns(
        events, **spans, **{name: offset + events[name] * factor for name in ("arrivals", "picks")}
    )


class _Stretch:
    """The `events` in a spectrogram, strongest first. Each has a sound for each wave."""

    def __init__(self, refiner: Refiner, heard: Spectrogram, events: np.ndarray) -> None:
        self._refiner, self._heard, self._waves, self._error = (
            refiner,
            heard,
            refiner.rays.waves,
            refiner.sample_error * refiner.per_sample,
        )
        is_near = np.abs(events["picks"] - events["arrivals"]) < _NEAR_PICK * self._error
        events = with_columns(events, starts=np.where(is_near, events["picks"], events["arrivals"]))
        bins, width = range(len(heard.framing.bins)), heard.framing.width
        self._patches = [
            Patch.box(range(-LEAD, int(lasts) + 1), bins, width) if lasts else grown_patch(heard, own)
            for own, lasts in zip(
                self._by_sound(events["starts"]), events["lasts"].repeat(self._waves), strict=True
            )
        ]
        self._fit(events)

    def _by_sound(self, times: np.ndarray, missing: float | None = None) -> np.ndarray:
        """(E * waves, sensors) from (E, rows). A row that is dead gets the mean, or what is given as `missing`."""
        every = np.empty((len(times), self._waves * self._refiner.sensors))
        every[:] = times.mean(axis=1, keepdims=True) if missing is None else missing
        every[:, self._refiner.rows] = times
        return every.reshape(-1, self._refiner.sensors)

    def _fit(self, events: np.ndarray) -> None:
        self._events, waves = events, self._waves
        places = group(events["arrivals"], events["score"], max(_SAME_FRAME, ONE_PLACE * self._error))
        self._sounds = Sounds(
            self._heard, self._by_sound(events["starts"]), self._patches,
            (places[:, None] * waves + np.arange(waves)).ravel(), _FIT_ROUNDS,
        )  # fmt: skip
        self._extents = self._sounds.extents((events["lasts"] > 0).repeat(waves))

    def add_faint(self, own: range, accepted: float, rng: np.random.Generator) -> bool:
        """Scan what the events leave. Says whether any were added."""
        scan, events = self._refiner.scan, self._events
        assert scan is not None
        left = self._sounds.left(self._extents["gone"]) if len(events) else 1.0
        runs = _runs(scan, scan.search(self._heard, left, own, accepted, rng))
        if new := list(filter(None, map(self._as_event, runs))):
            self._patches += [patch for _, patch in new]
            self._fit(joined(events, *(row for row, _ in new)))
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
        free = max(runs_of(is_free, frames[0]), key=len, default=range(0))
        if len(free) < scan.step:
            return None
        arrivals, unknown = (free.start + delays)[None], np.full((1, len(delays)), np.nan)
        return table_of(
            arrivals=arrivals, picks=unknown, pick_std=unknown, point=best["point"][None], score=np.array([HEARD]),
            given=np.array([_FAINT]), rate=best["expected"][None], starts=arrivals, lasts=np.array([len(free)], float),
        ), Patch.box(range(len(free)), range(*scan.bands[best["band"]]), self._heard.framing.width)  # fmt: skip

    def measured(self) -> np.ndarray:
        """The events of the stretch itself, with their finer picks and the columns of `heard_type`."""
        events, refiner, shape = self._events, self._refiner, (len(self._events), self._waves)
        if not len(events):
            return unheard(events, len(refiner.rows), refiner.sensors)
        aligned, energy = zip(*map(self._align, range(len(events) * self._waves)), strict=True)
        late, std = (
            np.reshape([getattr(each, name) for each in aligned], (len(events), -1))[:, refiner.rows]
            for name in ("late", "std")
        )
        is_faint, extents = events["given"] == _FAINT, self._extents.reshape(shape)
        starts = events["starts"] + extents["starts"][:, :1]
        fine = _anchored(
            starts + late,
            np.where(is_faint[:, None], starts, events["picks"]),
            refiner.rows // refiner.sensors,
        )
        counts = np.isfinite(fine).sum(axis=1)
        is_coherent = counts >= refiner.rays.fewest_rows
        is_fine = is_coherent[:, None] & np.isfinite(fine) & ~(std >= events["pick_std"])
        onsets = self._by_sound(starts).mean(axis=1).reshape(shape)
        duration = np.max(onsets + extents["ends"] - extents["starts"], axis=1) - onsets[:, 0]
        bins = np.column_stack([extents["low"].min(axis=1), extents["high"].max(axis=1)])
        events = with_columns(
            events, arrivals=events["arrivals"] + extents["starts"][:, :1], is_fine=is_fine, duration=duration,
            picks=np.where(is_fine, fine, events["picks"]), pick_std=np.where(is_fine, std, events["pick_std"]),
            score=np.where(is_faint, HEARD * counts, events["score"]), band=self._heard.framing.frequencies(bins),
            power=np.reshape(energy, (*shape, -1)).sum(axis=1) / duration[:, None],
        )  # fmt: skip
        for e in np.flatnonzero(is_faint & is_coherent).tolist():
            is_coherent[e] = not self._sounds.is_coda(e, self._extents[e])
        kept = np.flatnonzero(~is_faint | is_coherent)
        firsts = [aligned[e * self._waves] for e in kept]
        events = with_columns(events[kept], **self._repeats(events[kept], kept, firsts, is_coherent[kept]))
        return events[events["given"] != _OTHERS]

    def _align(self, sound: int) -> tuple[Alignment, np.ndarray]:
        extent, event = self._extents[sound], self._events[sound // self._waves]
        spare = _BAND_SPARE * (extent["high"] - extent["low"]) + 2
        bins = range(max(int(extent["low"] - spare), 0), int(extent["high"] + spare) + 1)
        early = _EARLY * self._error + _RINGING * OVERLAP / len(self._heard.framing.bins)
        span = extent["starts"], early, max(extent["ends"] - extent["starts"], OVERLAP / 2)
        waveforms = Waveforms(self._sounds, sound, "PS"[sound % self._waves], *span, bins)
        return waveforms.aligned(
            _REACH * self._error, LONGEST if event["lasts"] else _TIMED
        ), waveforms.energy

    def _repeats(
        self, events: np.ndarray, numbers: np.ndarray, aligned: list[Alignment], is_coherent: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The columns `likeness`, `is_part` and `lag`, of the `events` that have these `numbers` in the fit."""
        refiner, middles = self._refiner, events["arrivals"].mean(axis=1)
        lags, components = middles[:, None] - middles, self._sounds.component[numbers * self._waves]
        places = group(events["arrivals"], events["score"], ONE_PLACE * self._error)
        longest = longest_lag(refiner.slowness * refiner.rays.width, refiner.width) * refiner.per_sample
        may_repeat = (lags > -_REACH * self._error) & (lags < longest) & (places[:, None] != places)
        may_repeat &= (is_coherent & (events["given"] != _OTHERS))[:, None]
        purities = np.array([each.purity for each in aligned])
        # What the scan finds is free of the others' reverberation, so only a likeness that shows makes it an echo.
        purities = np.where(events["given"][:, None] == _FAINT, 1, np.outer(purities, purities))
        # A mirror's image emits with its source, and a scatterer when the sound has reached it.
        origins = middles - refiner.per_sample * refiner.rays.times(events["point"], refiner.slowness).mean(
            axis=1
        )
        apart = (
            np.linalg.norm(events["point"][:, None] - events["point"], axis=2)
            * refiner.slowness
            * refiner.per_sample
        )
        is_in_time = origins[:, None] - origins < apart + _REACH * self._error
        shares, originals = likeness(
            [each.beam for each in aligned],
            purities,
            may_repeat,
            is_in_time,
            _COMPARED * refiner.framing.width // 2,
        )
        is_part = np.zeros(len(events), bool)
        # In the ground every wave has a long coda, in which another event's may well rise.
        for e in np.flatnonzero(
            (events["given"] >= 0) & (not refiner.head.in_ground) & (self._waves == 1)
        ).tolist():
            owners = self._sounds.owners(numbers[e], self._by_sound(events["picks"][[e]], np.nan)[0])
            others = np.flatnonzero(components == owners.argmax())
            if len(others) and owners.max() > max(_OWNED * owners[components[e]], 0.5):
                is_part[e], originals[e] = True, others[np.abs(lags[e, others]).argmin()]
        lag = np.where(originals >= 0, middles - middles[originals], np.nan)
        return {"likeness": shares, "is_part": is_part, "lag": lag}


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
