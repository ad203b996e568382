"""Spectrograms of the recordings, on one grid of times and frequencies whatever each sensor's own rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ..data.records import Records
from ..recordings.index import Trace, read
from ..solver.kernels import BLOCK
from ..support.fourier import fast_length, transform
from ..support.levels import quantiles
from .kernels import box_means, cut_frames, overlap_add

OVERLAP = 4  # Steps to a frame. The squares of Hann's windows then add up to a constant.
_FRAME_SAMPLES = 16  # Of the records.
_FRAME_PERIODS = 3  # Of the band's lowest frequency.
# The band's top lies between. Fewer would tell no pitches apart, and more would blur a bird's notes.
_TOP_BINS = (16, 128)
# The noise is a low quantile of the means over a few frames and three bins.
_QUIET_QUANTILE = 0.15
_NOISE_FRAMES = 8
_QUIET_SHARE = 0.59  # In pure noise, that quantile over the mean.
# Even in a clean simulation, the noise is taken as this share of the loudest bin, which single precision can span.
_LEAST_NOISE = 1e-9
_FRAMES_AT_ONCE = 32
_QUARTER_TURNS = np.exp(-2j * np.pi * np.arange(OVERLAP) / OVERLAP).astype(np.complex64)


@dataclass(frozen=True)
class Framing:
    """Frames that are `step` seconds apart, of which these `bins` are kept."""

    step: float
    bins: range

    @classmethod
    def of(cls, head: Records, widened: tuple[float, float]) -> "Framing":
        """For prepared records, with the ends of their band times these factors."""
        assert head.recordings is not None and head.band is not None
        (low, high), rate = head.band, float(head.recordings["rate"].min())
        wanted = max(_FRAME_SAMPLES / head.samples_per_unit, _FRAME_PERIODS / max(low, 1e-300))
        size = fast_length(round(rate * np.clip(wanted, *np.divide(_TOP_BINS, high))))
        first, last = np.multiply(head.band, widened) * size / rate
        return cls(size / OVERLAP / rate, range(max(int(first), 1), min(int(np.ceil(last)) + 1, size // 2)))

    @property
    def spacing(self) -> float:
        """Of the bins, in Hz."""
        return 1 / (OVERLAP * self.step)

    @property
    def width(self) -> int:
        """The number of bins, with as many empty ones as the factorisation needs."""
        return -(-len(self.bins) // BLOCK) * BLOCK

    def frequencies(self, bins: np.ndarray) -> np.ndarray:
        """In Hz, of those that are counted from the first that is kept."""
        return (self.bins.start + bins) * self.spacing


class Spectrogram:
    """Consecutive `frames` of a `head`'s recordings, of which the first is centred `start` seconds into the records.

    Attributes
    ----------
    spectra
        For each of the `traces`, (T, F) with the phases of each frame's middle, in the units of `power`.
    power : (N, T, F)
        Of all a sensor's channels, in units of its usual `noise` (N, F). Times `unit` (N,), it adds up over the bins to
        the mean square of the samples.
    present : (N, T)
        Whether a frame was recorded whole, on all the sensor's channels.
    """

    def __init__(self, head: Records, framing: Framing, start: float, frames: int) -> None:
        index, sensors = head.recordings, len(head.stations)
        assert index is not None
        self.framing, self.frames, self._lead = framing, frames, (OVERLAP / 2 + 1) * framing.step
        times = np.arange(frames) * framing.step
        # Each sensor's frames are where its own clock has them, and never go back.
        late = head.clocks.late(start + times) if head.clocks else np.zeros((sensors, 1))
        self._times = np.maximum.accumulate(times + (late - late[:, :1]), axis=1)
        start, length = start + head.start, frames * framing.step + (late - late[:, :1]).max(initial=0)
        self.traces = [
            trace
            for lag in np.unique(late[:, 0]).tolist()
            for trace in read(
                index,
                np.flatnonzero(late[:, 0] == lag).tolist(),
                start + lag - self._lead,
                start + lag + length + self._lead,
            )
        ]
        self.power = np.zeros((sensors, frames, framing.width), np.float32)
        self.noise, self.unit = np.ones((sensors, framing.width), np.float32), np.ones(sensors)
        self.present, self.spectra = np.zeros((sensors, frames), bool), dict[int, np.ndarray]()
        for n in range(sensors):
            own = {i: _centred(trace.samples) for i, trace in enumerate(self.traces) if trace.sensor == n}
            # In units of the loudest sample, single precision holds their power whatever the recordings' own units.
            peak = max((max(each.max(), -each.min()) for each in own.values()), default=0.0) or 1.0
            spectra = {
                i: self._analysed(self.traces[i], (each / peak).astype(np.float32)) for i, each in own.items()
            }
            if live := {i: each for i, each in spectra.items() if each.view(np.float32).any()}:
                self._take(n, live, peak)

    def forget_samples(self) -> None:
        """They take as much memory as the spectra, and only `filtered` needs them."""
        self.traces = [trace._replace(samples=np.zeros(0)) for trace in self.traces]

    def channel(self, n: int, wave: str) -> np.ndarray | None:
        """The spectra of a sensor's first channel on which this `wave` is sought, or else of its first."""
        own = [i for i in self.spectra if self.traces[i].sensor == n]
        return self.spectra[min(own, key=lambda i: wave not in self.traces[i].waves)] if own else None

    def traces_of(self, n: int) -> list[Trace]:
        """A sensor's live channels, or those of them that have the highest rate."""
        own = [self.traces[i] for i in self.spectra if self.traces[i].sensor == n]
        return [trace for trace in own if trace.rate == max(each.rate for each in own)]

    def filtered(self, trace: Trace, mask: np.ndarray, frames: range) -> tuple[int, np.ndarray]:
        """A trace under a `mask` (len(frames), F), from the middle of the first of these `frames` to that of the last.

        Gives the number of the first sample, and the samples.
        """
        firsts, window, _ = self._layout(trace)
        firsts, size, bins = firsts[frames.start : frames.stop], len(window), self.framing.bins
        every, plan = sliding_window_view(_centred(trace.samples), size), transform(_FRAMES_AT_ONCE, size)
        sums, cover = np.zeros((2, firsts[-1] + size - firsts[0]))
        for at in range(0, len(firsts), _FRAMES_AT_ONCE):
            own, gains = firsts[at : at + _FRAMES_AT_ONCE], np.zeros(plan.spectrum.shape)
            np.multiply(every[own], window, out=plan.time[: len(own)])
            gains[: len(own), bins.start : bins.stop] = mask[at : at + len(own), : len(bins)] / size
            plan.forward()
            plan.spectrum *= gains
            plan.inverse()
            for first, frame in zip((own - firsts[0]).tolist(), plan.time * window, strict=False):
                sums[first : first + size] += frame
                cover[first : first + size] += window**2
        inner = slice(size // 2, firsts[-1] - firsts[0] + size // 2)
        return int(firsts[0]) + size // 2, sums[inner] / cover[inner]

    def _layout(self, trace: Trace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each frame's first sample, the window, and by how many samples each frame's middle is late."""
        size = 2 * round(OVERLAP * self.framing.step * trace.rate / 2)
        middles = (self._lead - trace.late + self._times[trace.sensor]) * trace.rate
        whole = np.floor(middles + 0.5 + 1e-6).astype(int)
        firsts = np.clip(whole - size // 2, 0, len(trace.samples) - size)
        return firsts, np.sin(np.pi * np.arange(size) / size) ** 2, whole - middles

    def _analysed(self, trace: Trace, samples: np.ndarray) -> np.ndarray:
        """(T, F) of a trace's centred `samples`, with zeros for a frame that has a gap or is digital silence."""
        (firsts, window, late), bins = self._layout(trace), self.framing.bins
        size, found = len(window), np.zeros((self.frames, self.framing.width), np.complex64)
        plan, taper = transform(_FRAMES_AT_ONCE, size, np.float32), window.astype(np.float32)
        for at in range(0, self.frames, _FRAMES_AT_ONCE):
            own = firsts[at : at + _FRAMES_AT_ONCE]
            cut_frames(plan.time, samples, own, taper)
            plan.forward()
            found[at : at + len(own), : len(bins)] = plan.spectrum[: len(own), bins.start : bins.stop]
        lates, which = np.unique(late.round(3), return_inverse=True)
        turns = (0.5 - lates[:, None] / size) * (bins.start + np.arange(self.framing.width))
        factors = (np.exp(2j * np.pi * turns) * np.sqrt(2 / size / (window @ window))).astype(np.complex64)
        found *= factors[which] if len(factors) > 1 else factors
        gaps = np.flatnonzero(np.isnan(trace.samples))
        found[np.searchsorted(gaps, firsts) != np.searchsorted(gaps, firsts + size)] = 0
        for t in np.flatnonzero(trace.samples[firsts] == trace.samples[firsts + size - 1]).tolist():
            if (trace.samples[firsts[t] : firsts[t] + size] == trace.samples[firsts[t]]).all():
                found[t] = 0
        return found

    def _take(self, n: int, spectra: dict[int, np.ndarray], peak: float) -> None:
        powers, used = [np.square(np.abs(own)) for own in spectra.values()], len(self.framing.bins)
        present = np.all([own.max(axis=1) > 0 for own in powers], axis=0)
        if present.sum() < _NOISE_FRAMES:
            return
        power = sum(powers[1:], powers[0])
        whole = (power if present.all() else power[present])[
            : present.sum() // _NOISE_FRAMES * _NOISE_FRAMES, :used
        ]
        means = uniform_filter1d(whole.reshape(-1, _NOISE_FRAMES, used).mean(axis=1).astype(float), 3)
        noise = np.maximum(
            quantiles(means, (_QUIET_QUANTILE,))[0] / _QUIET_SHARE, _LEAST_NOISE * float(power.max())
        )
        unit = np.exp(np.log(noise).mean())
        self.unit[n], self.present[n], self.noise[n, :used] = unit * peak**2, present, noise / unit
        np.multiply(power, (present / unit).astype(np.float32)[:, None], out=self.power[n])
        for own in spectra.values():
            own.view(np.float32)[:] *= np.float32(unit**-0.5)
        self.spectra |= spectra

    @cached_property
    def smoothed(self) -> np.ndarray:
        """The `power`, in means that scatter little enough to weigh a bin by."""
        return box_means(self.power)

    def levels(self, n: int, frames: np.ndarray | slice) -> np.ndarray:
        """The logarithm of a sensor's `smoothed` power over the noise. A dip below the noise counts for little."""
        return np.log(np.maximum(self.smoothed[n, frames] / self.noise[n], np.float32(0.5)))


def baseband(spectra: np.ndarray, first_bin: int, first_frame: np.ndarray | int, size: int) -> np.ndarray:
    """(..., samples) from `spectra` (..., J, bins): their analytic signal, moved down by the frequency of `first_bin`.

    A frame has `size` samples, a multiple of `OVERLAP`. The first is at the middle of the first of the frames.
    """
    count, bins = spectra.shape[-2:]
    step = size // OVERLAP
    plan = transform(_FRAMES_AT_ONCE, size, np.complex64)
    window = np.sin(np.pi * np.arange(size, dtype=np.float32) / size) ** 2 / np.float32(size)
    sums = np.zeros((*spectra.shape[:-2], (count + OVERLAP - 1) * step), np.complex64)
    for row, first in np.ndenumerate(np.broadcast_to(first_frame, sums.shape[:-1])):
        phases = _QUARTER_TURNS[first_bin * (first + np.arange(count)) % OVERLAP]
        for at in range(0, count, _FRAMES_AT_ONCE):
            own = spectra[row][at : at + _FRAMES_AT_ONCE]
            plan.spectrum[: len(own), :bins], plan.spectrum[:, bins:] = own, 0
            plan.inverse()
            overlap_add(sums[row][at * step :], plan.time, phases[at : at + len(own)], window, step)
    return sums[..., size // 2 : size // 2 + count * step]


def _centred(samples: np.ndarray) -> np.ndarray:
    """Without their offset, and with zeros for gaps."""
    if not np.isnan(mean := samples.mean()):
        return samples - mean
    known = ~np.isnan(samples)
    return np.where(known, samples - samples.sum(where=known) / max(known.sum(), 1), 0)
