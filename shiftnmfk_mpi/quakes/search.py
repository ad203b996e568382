"""The search of a window with every template, judged by time-shifted copies of it. Times are in ticks.

Each channel is first divided by its own running amplitude. The channels' correlations can then be added up as spectra,
which leaves one inverse transform for a template where each lane would need its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..events.chance import Chance
from ..support.columns import table_of
from ..support.fourier import fast_length, irfft, rfft
from ..support.spans import runs_of
from .matching import core
from .seismograms import Layout, Seismograms

_BLOCK_SPANS = 3  # A transform's length, in lengths of a template with its moveout.
# Bins beyond this multiple of the band's top hold nothing.
_ABOVE_BAND = 1.25
# Templates in one product, which then stays in the cache.
_TOGETHER = 16
_LEAST_PEAK_DEVIATIONS = 3.0  # Lower peaks are not looked at.
# Fewer time-shifted copies set a threshold so roughly that it lets more false events pass than it should.
_COPIES = 6
_TAIL_PEAKS = 48  # The copies' highest, which tell how quickly their number falls with the height.
# A match may owe this share of its weight to the arrivals of a better one.
_SHARED = 0.3


@dataclass(frozen=True, eq=False)
class Bank:
    """The `templates`, ready to correlate."""

    layout: Layout
    templates: np.ndarray

    @cached_property
    def _margin(self) -> int:
        return int(np.abs(self.templates["marks"]).max()) + self.layout.length

    @cached_property
    def _size(self) -> int:
        return fast_length(2 * _BLOCK_SPANS * self._margin)

    @cached_property
    def _bins(self) -> int:
        return min(int(_ABOVE_BAND * self.layout.band[1] / self.layout.rate * self._size), self._size // 2)

    @cached_property
    def _spectra(self) -> np.ndarray:
        """(bins, K, channels), conjugated. Each lane has its weight as its power."""
        layout, (channels, rows) = self.layout, self.layout.lanes
        found = np.zeros((self._bins, len(self.templates), len(layout.channels)), np.complex64)
        for k, template in enumerate(self.templates):
            own, placed = core(layout, template["waveform"]), np.zeros((len(layout.channels), self._size))
            own = own * (template["weights"] / (np.linalg.norm(own, axis=1) + 1e-30))[:, None]
            np.add.at(
                placed, (channels[:, None], template["marks"][rows, None] + core(layout, layout.cut)), own
            )
            found[:, k] = rfft(placed)[:, : self._bins].T.conj()
        return found

    @cached_property
    def _powers(self) -> np.ndarray:
        return np.abs(self._spectra) ** 2

    def blocks(self, levelled: np.ndarray) -> np.ndarray:
        """(bins, channels, blocks): the spectra of overlapping blocks of `levelled` (channels, ticks)."""
        hop = self._size - 2 * self._margin
        padded = np.pad(levelled, [(0, 0), (self._margin, self._margin + -levelled.shape[1] % hop)])
        cut = sliding_window_view(padded, self._size, axis=1)[:, ::hop]
        return np.stack(
            [rfft(own)[:, : self._bins].astype(np.complex64).T for own in cut.transpose(1, 0, 2)], axis=2
        )

    def deviations(self, blocks: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        """(K,): of each template's sums in noise, given the ticks that each channel `recorded`."""
        power = (
            np.sum(np.abs(blocks) ** 2, axis=2)
            * (1 - 2 * self._margin / self._size)
            / np.maximum(recorded, 1)
        )
        return (
            np.sqrt(2 * np.einsum("fkc,fc->k", self._powers, power.astype(np.float32)) / self._size) + 1e-30
        )

    def best(self, blocks: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each tick: the highest of the templates' sums, in `deviations`, and which template that is."""
        inner = slice(self._margin, self._size - self._margin)
        best = np.full((blocks.shape[2], inner.stop - inner.start), -np.inf)
        which = np.zeros(best.shape, int)
        for first in range(0, len(self.templates), _TOGETHER):
            for k, spectra in enumerate(
                (self._spectra[:, first : first + _TOGETHER] @ blocks).transpose(1, 2, 0), first
            ):
                sums = irfft(spectra / deviations[k], self._size)[:, inner]
                is_higher = sums > best
                best[is_higher], which[is_higher] = sums[is_higher], k
        return best.ravel(), which.ravel()


def levelled(seismograms: Seismograms, known: np.ndarray) -> np.ndarray:
    """(channels, ticks) over their running amplitude, without the arrivals of `known` events, at ticks (E, rows)."""
    layout, values = seismograms.layout, seismograms.filtered / seismograms.noise[:, None].astype(np.float32)
    values /= np.sqrt(np.maximum(uniform_filter1d(values**2, layout.length), 1))
    is_taken = np.zeros((len(layout.head.names), values.shape[1]), bool)
    at = np.rint(known).astype(int)[..., None] + np.arange(-layout.lead, layout.reach)
    is_taken[np.arange(known.shape[1])[:, None] % len(is_taken), np.clip(at, 0, values.shape[1] - 1)] = True
    return values * ~is_taken[layout.sensors]


def shifted(seismograms: Seismograms, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A copy in which each station is rolled within each of its spells, so that as many record together as did."""
    found, sensors = values.copy(), seismograms.layout.sensors
    for n in np.unique(sensors).tolist():
        for spell in runs_of(seismograms.present[sensors == n].any(axis=0)):
            own = sensors == n, slice(spell.start, spell.stop)
            found[own] = np.roll(values[own], rng.integers(len(spell)), axis=1)
    return found


def search(
    bank: Bank, seismograms: Seismograms, values: np.ndarray, accepted: float, rng: np.random.Generator
) -> np.ndarray:
    """The matches in `levelled` values of which chance gives no more than `accepted`, best first.

    Each has a `template`, the ticks of its `marks`, and how many false ones are `expected` to be as good.
    """
    blocks = bank.blocks(values)
    deviations = bank.deviations(blocks, np.count_nonzero(values, axis=1))

    def peaks(own: np.ndarray) -> np.ndarray:
        sums, which = bank.best(own, deviations)
        at = np.flatnonzero(
            (sums == maximum_filter1d(sums, bank.layout.length + 1)) & (sums > _LEAST_PEAK_DEVIATIONS)
        )
        at = at[np.argsort(-sums[at], kind="stable")]
        return table_of(
            template=which[at],
            marks=at[:, None] + bank.templates["marks"][which[at]],
            height=sums[at],
        )

    found = peaks(blocks)
    copies = [
        peaks(bank.blocks(shifted(seismograms, values, rng)))["height"]
        for _ in range(_COPIES if len(found) else 0)
    ]
    # Peaks at the least height stand for all that are lower, so quiet copies tell a chance too.
    highest = np.sort(np.concatenate([np.full(_TAIL_PEAKS, _LEAST_PEAK_DEVIATIONS), *copies]))[-_TAIL_PEAKS:]
    # Loud arrivals give the sums a longer tail than noise would, so its scale is measured.
    scale = max(float(np.mean(highest - highest[0])), 1 / highest[-1])
    expected = Chance(highest / scale, _COPIES).expected(found["height"] / scale)
    return table_of(template=found["template"], marks=found["marks"], expected=expected)[expected <= accepted]


def unclaimed(bank: Bank, found: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Those `found` that owe little to the arrivals of `known` events (E, rows) or better matches."""
    layout, kept, claims = bank.layout, [], list(known)
    for k, own in enumerate(found):
        weights = layout.in_row @ bank.templates["weights"][own["template"]] ** 2
        is_near = np.abs(np.reshape(claims, (-1, len(weights))) - own["marks"]) < layout.length
        # Any one event with most of the same arrivals is this one. Those of the known ones are already left out.
        limits = np.where(np.arange(len(claims)) < len(known), 1 - _SHARED, _SHARED)
        if np.all(is_near @ weights <= limits * weights.sum()):
            kept.append(k)
            claims.append(own["marks"])
    return found[kept]
