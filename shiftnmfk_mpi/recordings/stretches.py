"""One stretch of the prepared records, from the parts of the recordings that it needs. These are `prepare`'s tasks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .clip import Clip
from .envelope import Sums, add_envelopes, filter_bank
from .naming import Track
from .onsets import LONGEST_WINDOW, band_parts, contrasts, onsets
from .plan import Plan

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
    """The `tracks` on the grid of a `plan`. A stretch depends on its number alone, whichever rank computes it."""

    tracks: list[Track]
    plan: Plan
    onset: bool

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def firsts(self) -> range:
        """Where each stretch begins."""
        return range(0, self.plan.count, STRETCH)

    @property
    def has_components(self) -> bool:
        return self.tracks[0].clips[0].seismic and len(self.tracks) > self.tracks[-1].sensor + 1

    def powers(self, number: int) -> tuple[list[np.ndarray], list[str]]:
        """Each track's power (bands, m) in a stretch and its context. A clip is decoded once for all its channels."""
        plan, slots = self.plan, self._with_context(number)
        bands = tuple(band_parts(plan.band, plan.rate)) if self.onset else (plan.band,)
        sums = [Sums.zeros(len(bands), len(slots)) for _ in self.tracks]
        channels: dict[Clip, dict[int, Sums]] = {}
        for track, each in zip(self.tracks, sums, strict=True):
            for clip in track.clips:
                channels.setdefault(clip, {})[track.channel] = each
        warnings: list[str] = []
        for clip, targets in channels.items():
            bank, per_frame = filter_bank(bands, clip.rate, plan.rate), plan.rate / clip.rate
            begins = clip.offset(plan.origin_ns) * plan.rate - slots.start
            first = max(math.floor((-1 - begins) / per_frame) - bank.margin, 0) // bank.step * bank.step
            end = min(math.ceil((len(slots) - begins) / per_frame) + bank.margin, clip.frames)
            if first < end:
                add_envelopes(
                    targets, clip.blocks(first, end, warnings), bank, begins + first * per_frame, per_frame
                )
        return [each.mean(whole=len(self) == 1) for each in sums], warnings

    def contrasts(self, powers: list[np.ndarray]) -> np.ndarray:
        """See `onsets.contrasts`."""
        return contrasts(self._by_sensor(powers))

    def finished(
        self, number: int, powers: list[np.ndarray], warnings: list[str], windows: tuple[int, int] | None
    ) -> Stretch:
        """Onsets under these `windows`, or else envelopes."""
        first = number * STRETCH - self._with_context(number).start
        own = slice(first, first + min(STRETCH, self.plan.count - number * STRETCH))

        def records_of(components: str | None = None) -> np.ndarray:
            chosen = self._by_sensor(powers, components)
            return np.array([onsets(each, *windows) if windows else np.sqrt(each[0]) for each in chosen])[
                :, own
            ]

        parts = np.array([records_of(_VERTICAL), records_of(_HORIZONTAL)]) if self.has_components else None
        return Stretch(number * STRETCH, records_of(), parts, warnings)

    def _with_context(self, number: int) -> range:
        plan = self.plan
        context = self.onset * (max(plan.onset_windows or (LONGEST_WINDOW,)) + 2)
        end = min((number + 1) * STRETCH, plan.count) + context
        return range(max(number * STRETCH - context, plan.extent.start), min(end, plan.extent.stop))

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
