"""One stretch of the prepared records, from the parts of the recordings that it needs. These are `prepare`'s tasks."""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..reading.siting import Siting
from ..recordings.clip import Clip, Noticed
from ..recordings.naming import Track
from ..support.compiled import numerics_digest
from ..support.spans import merged, stretches
from ..support.version import __version__
from .envelope import FilterBank, Sums, add_envelopes, filter_bank
from .grid import Grid
from .onsets import LONGEST_WINDOW, band_parts, contrasts, onsets

# Output samples to a stretch: many times the context that each needs, and a few hundred kB for a track.
STRETCH = 2**14
_ON_SAMPLE = 1e-4

Powers = tuple[list[np.ndarray], Noticed]


class Stretch(NamedTuple):
    """Its `samples` (1 or 3, N, m), the values of `Records` and then any components; and what was `noticed`."""

    samples: np.ndarray
    noticed: Noticed


class _Read(NamedTuple):
    """The frames from `first` up to `end` of a clip, of which the first falls on this `slot` of a stretch."""

    clip: Clip
    bank: FilterBank
    first: int
    end: int
    slot: float


@dataclass(frozen=True)
class Stretches:
    """The `tracks` on a `grid`, at their `siting`. A stretch is the same whichever rank computes it."""

    tracks: list[Track]
    grid: Grid
    onset: bool
    siting: Siting | None = None

    def __len__(self) -> int:
        return len(self.spans)

    @cached_property
    def spans(self) -> list[range]:
        """The samples of each stretch. There are none where nothing was recorded."""
        grid, clips = self.grid, {clip for track in self.tracks for clip in track.clips}
        ends = [(clip.offset(grid.origin_ns) + np.array([0, clip.duration])) * grid.rate for clip in clips]
        recorded = [
            range(max(math.ceil(first - _ON_SAMPLE), 0), min(math.ceil(last - _ON_SAMPLE), grid.count))
            for first, last in ends
        ]
        zero = round(Fraction(grid.origin_ns, 10**9) * Fraction(grid.rate))
        return stretches(merged(recorded, LONGEST_WINDOW), STRETCH, zero)

    @property
    def has_components(self) -> bool:
        return self.tracks[0].clips[0].seismic and len(self.tracks) > self.tracks[-1].sensor + 1

    def key(self, number: int, windows: tuple[int, int] | None) -> bytes:
        """A digest of all that a stretch is computed from under these `windows`. Its place in the records is not."""
        span, slots, siting = self.spans[number], self._with_context(number), self.siting
        facts: list = [
            __version__,
            numerics_digest(),
            *map(float, self.grid.band),
            float(self.grid.rate),
            self.onset,
            windows,
            len(self) == 1,
        ]
        facts += [span.start - slots.start, len(span), len(slots), self.has_components]
        facts += [siting.rows, [own is None or own.tolist() for own in siting.periods]] if siting else []
        for track in self.tracks:
            facts += [track.sensor, track.channel, track.waves]
            for clip, _, first, end, slot in self._reads(track, slots):
                facts += [clip.rate, slot, end - first]
                facts += [
                    (piece.path.name, piece.digest, piece.version, piece.part, piece.start_ns, first - begins)
                    for piece, begins, _ in clip.pieces_in(first, end)
                ]
        return hashlib.sha256(repr(facts).encode()).digest()

    def powers(self, number: int) -> Powers:
        """Each track's power (bands, m) in a stretch and its context. A clip is decoded once for all its channels."""
        slots, noticed = self._with_context(number), Noticed()
        sums = [Sums.zeros(len(self._bands), len(slots)) for _ in self.tracks]
        channels: dict[_Read, dict[int, Sums]] = {}
        for track, each in zip(self.tracks, sums, strict=True):
            for read in self._reads(track, slots):
                channels.setdefault(read, {})[track.channel] = each
        for (clip, bank, first, end, slot), targets in channels.items():
            add_envelopes(targets, clip.blocks(first, end, noticed), bank, slot, self.grid.rate / clip.rate)
        return [each.mean(whole=len(self) == 1) for each in sums], noticed

    def contrasts(self, number: int) -> tuple[np.ndarray, Powers]:
        """See `onsets.contrasts`. Also gives the stretch's powers, so that no rank need read it again."""
        powers = self.powers(number)
        return contrasts(self._by_sensor(powers[0], "")), powers

    def finished(self, number: int, windows: tuple[int, int] | None, known: Powers | None) -> Stretch:
        """Onsets under these `windows`, or else envelopes."""
        powers, noticed = known or self.powers(number)
        span, grid = self.spans[number], self.grid
        samples = np.array([
            [onsets(each, *windows) if windows else np.sqrt(each[0]) for each in self._by_sensor(powers, wave)]
            for wave in (("", "P", "S") if self.has_components else ("",))
        ])[..., span.start - self._with_context(number).start :][..., : len(span)]  # fmt: skip
        start = grid.origin_ns / 1e9 + span.start / grid.rate
        return Stretch(self.siting.samples(samples, start, grid.rate) if self.siting else samples, noticed)

    @property
    def _bands(self) -> tuple[tuple[float, float], ...]:
        return tuple(band_parts(self.grid.band, self.grid.rate)) if self.onset else (self.grid.band,)

    def _with_context(self, number: int) -> range:
        context = self.onset * (max(self.grid.onset_windows or (LONGEST_WINDOW,)) + 2)
        span = self.spans[number]
        return range(span.start - context, span.stop + context)

    def _reads(self, track: Track, slots: range) -> Iterator[_Read]:
        """What these `slots` need of a track. Fractions keep that the same wherever the records begin."""
        grid, clips = self.grid, track.clips
        since = grid.origin_ns + 1e9 * (slots.start - 2) / grid.rate
        earliest = max(bisect_left(clips, since, key=lambda clip: clip.start_ns) - 1, 0)
        for clip in map(clips.__getitem__, range(earliest, len(clips))):
            bank = filter_bank(self._bands, clip.rate, grid.rate)
            per_frame = Fraction(grid.rate) / Fraction(clip.rate)
            begins = Fraction(clip.start_ns - grid.origin_ns, 10**9) * Fraction(grid.rate) - slots.start
            if begins > len(slots):
                return
            first = max(math.floor((-1 - begins) / per_frame) - bank.margin - bank.step, 0)
            first += -(first + round(Fraction(clip.start_ns, 10**9) * Fraction(clip.rate))) % bank.step
            end = min(math.ceil((len(slots) - begins) / per_frame) + bank.margin, clip.frames)
            if first < end:
                yield _Read(clip, bank, first, end, float(begins + first * per_frame))

    def _by_sensor(self, powers: list[np.ndarray], wave: str) -> list[np.ndarray]:
        """The mean power over each sensor's live channels, or over those on which a `wave` is sought.

        A gap in one is a gap in all, or the level would jump.
        """
        channels: dict[int, list[np.ndarray]] = {track.sensor: [] for track in self.tracks}
        for track, power in zip(self.tracks, powers, strict=True):
            if wave in track.waves:
                channels[track.sensor].append(power)
        missing = [np.full_like(powers[0], np.nan)]
        return [
            np.mean([each for each in own if np.any(each > 0)] or own or missing, axis=0)
            for own in channels.values()
        ]
