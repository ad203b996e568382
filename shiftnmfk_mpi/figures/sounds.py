"""The main sources' own sounds, as spectrograms and as clips that a page can play."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data.clips import SeparatedClip
from ..output.clips import as_wav
from ..settings.separate import SeparateSettings
from ..waveforms.clips import ClipPlan, clips
from ..waveforms.located import Located
from .style import canvas, literal, styled

MOST_SOURCES = 4
_PLAYED_RATE = 32_000  # Browsers play this.
_BEST_HEARD_HZ = 1500.0
_AUDIBLE_OCTAVES = 3.0  # A sound this near to that keeps its speed.
_LONGEST_SECONDS = 10.0
_SHOWN_DECIBELS = 50


class Sample(NamedTuple):
    """A source's loudest `clip`, the `band` to show of it, and the `seconds` that a frame lasts."""

    clip: SeparatedClip
    band: tuple[float, float]
    seconds: float

    @property
    def waveform(self) -> np.ndarray:
        """Of its loudest channel."""
        channels = np.atleast_2d(self.clip.samples)
        return channels[channels.std(axis=1).argmax()]

    @property
    def speed(self) -> float:
        """How many times as fast it must be played to be heard."""
        octaves = np.log2(_BEST_HEARD_HZ / np.sqrt(np.prod(self.band)))
        return 2.0 ** round(octaves) if abs(octaves) > _AUDIBLE_OCTAVES else 1.0

    def playable(self) -> bytes:
        """As a WAV file, at full loudness."""
        waveform = self.waveform[: round(_LONGEST_SECONDS * self.speed * self.clip.rate)]
        length = max(round(len(waveform) * _PLAYED_RATE / self.speed / self.clip.rate), 2)
        played = np.fft.irfft(np.fft.rfft(waveform), length)
        return as_wav(0.9 * played / (np.abs(played).max() or 1), _PLAYED_RATE, "PCM_16")


def main_samples(located: Located) -> list[Sample]:
    """Of the first sources."""
    plan, found = ClipPlan(located), []
    bouts, every, framing = plan.bouts, plan.wanted(SeparateSettings()), plan.framing
    firsts = [np.flatnonzero(bouts["source"] == k) for k in np.unique(bouts["source"])[:MOST_SOURCES]]
    lengths = bouts["end"] - bouts["first"]
    chosen = np.sort([own[np.lexsort((lengths[own], bouts["level"][own]))[-1]] for own in firsts]).astype(int)
    limits = framing.frequencies(np.array([0, len(framing.bins)]))
    for stretch, wanted in plan.tasks(every[chosen]):
        for clip, band in zip(
            clips(plan.shared, stretch, wanted), stretch["band"][wanted["bout"]], strict=True
        ):
            found += (
                [Sample(clip, tuple(np.clip(band, *limits).tolist()), 1 / framing.spacing)] if clip else []
            )
    return sorted(found, key=lambda sample: sample.clip.source)


@styled
def draw_spectrograms(samples: Sequence[Sample]) -> Any:
    """On one scale of frequency, so that pitches can be compared."""
    figure, highest = canvas(None, 0.4 + 1.35 * len(samples)), max(sample.band[1] for sample in samples)
    for axes, sample in zip(figure.subplots(len(samples), squeeze=False)[:, 0], samples, strict=True):
        clip, size = sample.clip, round(sample.seconds * sample.clip.rate)
        picture = show_spectrogram(axes, sample.waveform, clip.rate, size)
        axes.set_ylim(0, min(highest, clip.rate / 2))
        axes.set_title(f"Source {clip.source}, at {literal(clip.sensor, 'its nearest sensor')}", loc="left")
    axes.set_xlabel("Time in the clip (s)")
    figure.colorbar(picture, ax=figure.axes, label="Power (dB below the peak)", aspect=12 * len(samples))
    return figure


def show_spectrogram(axes: Any, waveform: np.ndarray, rate: float, size: int, start: float = 0.0) -> Any:
    """In frames of `size` samples, and in dB below the peak. Returns the image."""
    frames = sliding_window_view(np.pad(waveform, size // 2 + 1), size)[:: max(size // 4, 1)]
    power = np.abs(np.fft.rfft(frames * np.hanning(size))) ** 2 + 1e-300
    axes.set_ylabel("Frequency (Hz)")
    return axes.imshow(
        10 * np.log10(power / power.max()).T, "magma", aspect="auto", origin="lower", vmin=-_SHOWN_DECIBELS, vmax=0,
        extent=(start, start + len(waveform) / rate, -0.5 * rate / size, (power.shape[1] - 0.5) * rate / size),
    )  # fmt: skip
