"""Going back to the waveforms of events, in stretches that are short enough to hold. Times are in samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.events import FoundBy
from ...data.records import Records
from ...features.spectrograms import Framing, Spectrogram
from ...medium import Array
from ...parallel.workers import Workers
from ...support.columns import updated
from ...support.spans import stretches
from .faint import FaintScan
from .measuring import EventSounds
from .sounds import LONGEST

# A band that was chosen suits the loudest sounds' onsets. Their edges and fainter sounds reach this much farther.
_WIDENED = (1 / 1.4, 1.5)
_STRETCH_VALUES = 2**22  # In its spectrogram, which bounds the memory.
_STRETCH_FRAMES = (1024, 4096)  # The fewest and the most.
_FEWEST_CROSSINGS = 5  # Of a wide array, or most of what a stretch reads would be its neighbours' too.
_FRAMES_BEFORE = 256  # Sounds from this long before a stretch may still go on in it.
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
    """For `length` samples of records with this `head`. This many false events are `accepted` in a sample."""

    head: Records
    length: int
    array: Array
    accepted: float
    seed: int

    @cached_property
    def framing(self) -> Framing:
        return Framing.of(self.head, _WIDENED if self.head.is_band_chosen else (1, 1))

    @property
    def per_sample(self) -> float:
        """Frames."""
        return 1 / (self.head.samples_per_unit * self.framing.step)

    @property
    def crossing(self) -> float:
        """The frames that a wave takes to cross the array."""
        return self.array.crossing * self.per_sample

    @property
    def _frames(self) -> float:
        """Of a stretch."""
        wanted = max(
            _STRETCH_VALUES / (self.array.size * self.framing.width), _FEWEST_CROSSINGS * self.crossing
        )
        return float(np.clip(wanted, *_STRETCH_FRAMES))

    @property
    def memory(self) -> float:
        """The most bytes that a stretch takes. A cut may leave it half as long again, and it is read with margins."""
        assert self.head.recordings is not None
        frames = (
            min(1.5 * self._frames, self.length * self.per_sample)
            + 2 * self.crossing
            + _FRAMES_BEFORE
            + LONGEST
        )
        rates = np.unique(self.head.recordings[["sensor", "track", "rate"]])["rate"]
        return frames * np.sum(_BIN_BYTES * self.framing.width + _SAMPLE_BYTES * self.framing.step * rates)

    @cached_property
    def scan(self) -> FaintScan | None:
        """None where waveforms cannot tell a place by themselves: in the ground, or on a small array."""
        if self.array.rays.waves > 1 or self.head.in_ground:
            return None
        scan = FaintScan(self.array, self.framing, self.per_sample)
        return scan if scan.suits else None

    def refined(
        self, events: np.ndarray, spans: Sequence[range], workers: Workers, noun: str = ""
    ) -> np.ndarray:
        """Those of the `events` whose arrivals' mean is in these `spans` of samples, and the sounds found there.

        They come back with finer picks, and with the columns that the waveforms fill in.
        """
        own = stretches(spans, round(self._frames / self.per_sample) + 1, self.head.clock)
        return np.concatenate(
            [events[:0], *workers.map(_refine, (self, events), [(each,) for each in own], noun)]
        )

    def of_stretch(self, events: np.ndarray, own: range) -> np.ndarray:
        """As `refined`, for one that is short enough to hold."""
        middles, samples = events["arrivals"].mean(axis=1), 1 / self.per_sample
        is_own = (middles >= own.start) & (middles < own.stop)
        scanned = range(max(own.start, 0), min(own.stop, self.length)) if self.scan else range(0)
        if not len(times := np.append(middles[is_own], [scanned.start, scanned.stop] if scanned else [])):
            return events[:0]
        spare = np.abs(events["arrivals"] - middles[:, None])[is_own].max(initial=self.array.crossing)
        first, last = times.min() - spare - _FRAMES_BEFORE * samples, times.max() + spare + LONGEST * samples
        heard = Spectrogram(
            self.head, self.framing, first / self.head.samples_per_unit, int((last - first) / samples)
        )
        heard.forget_samples()
        near = np.flatnonzero((middles >= first) & (middles < last))
        near = near[np.argsort(-events["score"][near], kind="stable")]
        stretch = EventSounds(
            self, heard, _rescaled(events[near], -first / samples, 1 / samples), is_own[near]
        )
        frames = range(round((scanned.start - first) / samples), round((scanned.stop - first) / samples))
        rng = np.random.default_rng([self.seed, (self.head.clock + own.start) % 2**63])
        for _ in range(_SCAN_ROUNDS if frames else 0):
            if not stretch.add_faint(frames, _FAINT_SHARE / _UNPLACED * self.accepted * len(scanned), rng):
                break
        found = _rescaled(stretch.measured(), first, samples)
        is_faint = found["found_by"] == FoundBy.CORRELATION
        found["rate"][is_faint] = found["rate"][is_faint] / max(len(scanned), 1) * _UNPLACED / _FAINT_SHARE
        found["origin"][is_faint] = found["arrivals"][is_faint].mean(axis=1)
        found["timing_std"][is_faint] = (
            samples  # A sound that no onset shows is timed by the spectrogram's frames.
        )
        return found


def _refine(shared: tuple[Refiner, np.ndarray], own: range) -> np.ndarray:
    return shared[0].of_stretch(shared[1], own)


def _rescaled(events: np.ndarray, offset: float, factor: float) -> np.ndarray:
    """From samples to frames, or back."""
    spans = {name: events[name] * factor for name in ("pick_std", "steady_span", "duration", "lag")}
    return updated(
        events, **spans, **{name: offset + events[name] * factor for name in ("arrivals", "picks")}
    )
