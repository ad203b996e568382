"""Going back to the waveforms of events, in stretches that are short enough to hold. Times are in samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.records import Records
from ...data.window import unheard
from ...features.spectrograms import Framing, Spectrogram
from ...medium import Rays
from ...parallel.workers import Workers
from ...support.columns import columns_of, joined, table_of, with_columns
from ...support.spans import cut
from ..scan import arrival_error
from .faint import FaintScan
from .measuring import OTHERS, EventSounds
from .sounds import LONGEST

# A band that was chosen suits the loudest sounds' onsets. Their edges and fainter sounds reach this much farther.
_WIDENED = (1 / 1.4, 1.5)
# A stretch has about so many values in its spectrogram, within these numbers of frames.
_VALUES, _FRAMES = 2**22, (1024, 4096)
# On a wide array it lasts so many crossings, or most of what it reads would be its neighbours' too.
_CROSSINGS = 5
# Sounds from so many frames before a stretch may still go on in it.
_BEFORE = 256
# The scan for faint sounds may add this share to the false events that are accepted.
_FAINT_SHARE = 0.25
# The reverberation of a sound that has no event fits places by parts, which no copy shows. So a chance counts so often.
_UNPLACED = 10.0
# A second scan finds what the first one's sounds hid.
_SCAN_ROUNDS = 2
# What a stretch holds at its peak for a bin of its spectrogram, as measured, and for a sample of the recordings.
_BIN_BYTES = 28
_SAMPLE_BYTES = 8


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
    def crossing(self) -> float:
        """The frames that a wave takes to cross the array."""
        return self.slowness * self.rays.width * self.per_sample

    @property
    def sensors(self) -> int:
        return len(self.head.stations)

    @property
    def sample_error(self) -> float:
        """Of an arrival, in samples."""
        return arrival_error(self.rays, self.slowness, self.width)

    @property
    def _frames(self) -> float:
        """Of a stretch."""
        wanted = max(_VALUES / (self.sensors * self.framing.width), _CROSSINGS * self.crossing)
        return float(np.clip(wanted, *_FRAMES))

    @property
    def memory(self) -> float:
        """The most bytes that a stretch takes. A cut may leave it half as long again, and it is read with margins."""
        assert self.head.recordings is not None
        frames = (
            min(1.5 * self._frames, self.length * self.per_sample) + 2 * self.crossing + _BEFORE + LONGEST
        )
        rates = np.unique(self.head.recordings[["sensor", "track", "rate"]])["rate"]
        return frames * np.sum(_BIN_BYTES * self.framing.width + _SAMPLE_BYTES * self.framing.step * rates)

    @cached_property
    def scan(self) -> FaintScan | None:
        """None where waveforms cannot tell a place by themselves: in the ground, or on a small array."""
        if self.rays.waves > 1 or self.head.in_ground:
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
        stretches = [
            own
            for span in spans
            for own in cut(span, round(self._frames / self.per_sample) + 1, self.head.clock)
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
        heard.forget_samples()
        near = with_columns(events, given=np.where(is_own, events["given"], OTHERS))[
            (middles >= first) & (middles < last)
        ]
        stretch = EventSounds(
            self,
            heard,
            _rescaled(near[np.argsort(-near["score"], kind="stable")], -first / samples, 1 / samples),
        )
        frames = range(round((scanned.start - first) / samples), round((scanned.stop - first) / samples))
        rng = np.random.default_rng([self.seed, (self.head.clock + own.start) % 2**63])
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
