"""One stretch of the prepared records, from the parts of the recordings that it needs. These are `prepare`'s tasks."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..recordings.clip import Clip
from ..recordings.naming import Track
from .envelope import Sums, add_envelopes, filter_bank
from .grid import Grid
from .onsets import LONGEST_WINDOW, band_parts, contrasts, onsets

# Output samples to a stretch: many times the context that each needs, and a few hundred kB for a track.
STRETCH = 2**14
# The last letter of a SEED channel code.
_VERTICAL, _HORIZONTAL = "Z3", "NE12RT"


class Stretch(NamedTuple):
    """From sample `first` on: `values` and `components` as in `Records`, and what reading them noticed."""

    first: int
    values: np.ndarray
    components: np.ndarray | None
    warnings: list[str]


@dataclass(frozen=True)
class Stretches:
    """The `tracks` on a `grid`. A stretch depends on its number alone, whichever rank computes it."""

    tracks: list[Track]
    grid: Grid
    onset: bool

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def firsts(self) -> range:
        """Where each stretch begins."""
        return range(0, self.grid.count, STRETCH)

    @property
    def has_components(self) -> bool:
        return self.tracks[0].clips[0].seismic and len(self.tracks) > self.tracks[-1].sensor + 1

    def powers(self, number: int) -> tuple[list[np.ndarray], list[str]]:
        """Each track's power (bands, m) in a stretch and its context. A clip is decoded once for all its channels."""
        grid, slots = self.grid, self._with_context(number)
        bands = tuple(band_parts(grid.band, grid.rate)) if self.onset else (grid.band,)
        sums = [Sums.zeros(len(bands), len(slots)) for _ in self.tracks]
        channels: dict[Clip, dict[int, Sums]] = {}
        for track, each in zip(self.tracks, sums, strict=True):
            for clip in track.clips:
                channels.setdefault(clip, {})[track.channel] = each
        warnings: list[str] = []
        for clip, targets in channels.items():
            bank, per_frame = filter_bank(bands, clip.rate, grid.rate), grid.rate / clip.rate
            begins = clip.offset(grid.origin_ns) * grid.rate - slots.start
            first = max(math.floor((-1 - begins) / per_frame) - bank.margin, 0) // bank.step * bank.step
            end = min(math.ceil((len(slots) - begins) / per_frame) + bank.margin, clip.frames)
            if first < end:
                add_envelopes(
                    targets, clip.blocks(first, end, warnings), bank, begins + first * per_frame, per_frame
                )
        return [each.mean(whole=len(self) == 1) for each in sums], warnings

    def contrasts(self, number: int) -> np.ndarray:
        """See `onsets.contrasts`. The stretch's powers are kept for `finished`, if that falls to the same rank."""
        self._kept[number] = self.powers(number)
        return contrasts(self._by_sensor(self._kept[number][0]))

    def finished(self, number: int, windows: tuple[int, int] | None) -> Stretch:
        """Onsets under these `windows`, or else envelopes."""
        powers, warnings = self._kept.pop(number) if number in self._kept else self.powers(number)
        first = number * STRETCH - self._with_context(number).start
        own = slice(first, first + min(STRETCH, self.grid.count - number * STRETCH))

        def records_of(components: str | None = None) -> np.ndarray:
            chosen = self._by_sensor(powers, components)
            return np.array([onsets(each, *windows) if windows else np.sqrt(each[0]) for each in chosen])[
                :, own
            ]

        parts = np.array([records_of(_VERTICAL), records_of(_HORIZONTAL)]) if self.has_components else None
        return Stretch(number * STRETCH, records_of(), parts, warnings)

    @cached_property
    def _kept(self) -> dict[int, tuple[list[np.ndarray], list[str]]]:
        return {}

    def _with_context(self, number: int) -> range:
        grid = self.grid
        context = self.onset * (max(grid.onset_windows or (LONGEST_WINDOW,)) + 2)
        end = min((number + 1) * STRETCH, grid.count) + context
        return range(max(number * STRETCH - context, grid.extent.start), min(end, grid.extent.stop))

    def _by_sensor(self, powers: list[np.ndarray], components: str | None = None) -> list[np.ndarray]:
        """The mean power over each sensor's live channels, or over those that are among `components`.

        A gap in one is a gap in all, or the level would jump.
        """
        channels: dict[int, list[np.ndarray]] = {track.sensor: [] for track in self.tracks}
        for track, power in zip(self.tracks, powers, strict=True):
            if components is None or track.clips[0].component.upper() in tuple(components):
                channels[track.sensor].append(power)
        missing = [np.full_like(powers[0], np.nan)]
        return [
            np.mean([each for each in own if np.any(each > 0)] or own or missing, axis=0)
            for own in channels.values()
        ]
