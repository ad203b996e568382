"""A simulator of sound: voices, the site at which they call, and the job of its recordings."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, fftconvolve, sosfilt
from scipy.signal.windows import tukey

from . import checks
from .baselines import SrpPhat
from .cases import Job
from .files import START, sensor_names, write_audio, write_sensors
from .places import Check, Places

AIR, WATER = 343.0, 1480.0
SONG_BAND = (1200, 3000)
# The echoes of undergrowth: their share of a call's amplitude, and the seconds in which they fall to 1/e.
REVERBERATION, REVERBERATION_SECONDS = 0.25, 0.05


@dataclass(frozen=True)
class Voice:
    """A sweep between two frequencies in Hz. `loudness` is its amplitude at one metre."""

    first: float
    last: float
    seconds: float = 0.12
    loudness: float = 1.0

    def at(self, since: np.ndarray) -> np.ndarray:
        """It rises within a few milliseconds, and fades to its end."""
        since = since.clip(0, self.seconds)
        shape = np.tanh(since / 0.004) * (1 - (since / self.seconds) ** 2)
        cycles = since * (self.first + (self.last - self.first) * since / self.seconds / 2)
        return self.loudness * shape * np.sin(2 * np.pi * cycles)


@dataclass(frozen=True)
class Knock:
    """A tone that dies away."""

    pitch: float
    seconds: float
    loudness: float

    def at(self, since: np.ndarray) -> np.ndarray:
        since = since.clip(0)
        return self.loudness * np.exp(-8 * since / self.seconds) * np.sin(2 * np.pi * self.pitch * since)


KNOCK = Knock(pitch=700, seconds=0.12, loudness=1)


@dataclass(frozen=True)
class Burst:
    """Noise that swells and fades, and so has no onset."""

    samples: np.ndarray
    seconds: float

    def at(self, since: np.ndarray) -> np.ndarray:
        times = np.linspace(0, self.seconds, len(self.samples))
        return np.interp(since, times, self.samples * tukey(len(self.samples), 1), left=0, right=0)


@dataclass(frozen=True)
class Call:
    time: float
    place: np.ndarray
    voice: Voice | Knock | Burst
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(3))


@dataclass(frozen=True)
class Site:
    """Microphones (N, 3) and the calls among them. `speed` is the true one, and `dims` are those of the survey."""

    microphones: np.ndarray
    calls: list[Call]
    seconds: float = 20
    rate: int = 8000
    speed: float = AIR
    wind: np.ndarray = field(default_factory=lambda: np.zeros(3))
    noise: float = 0.002
    reverberation: float = REVERBERATION
    dims: int = 2

    def travel(self, paths: np.ndarray) -> np.ndarray:
        """The seconds in which a wavefront, which drifts with the wind, covers each of `paths` (..., 3)."""
        seconds = np.zeros(paths.shape[:-1])
        # Each round cuts the error by the wind's share of the speed of sound.
        for _ in range(5):
            seconds = np.linalg.norm(paths - seconds[..., None] * self.wind, axis=-1) / self.speed
        return seconds

    def direct(self, microphone: np.ndarray) -> np.ndarray:
        samples = np.zeros(round(self.seconds * self.rate))
        for call in self.calls:
            path = microphone - call.place
            first = int((call.time + self.travel(path)) * self.rate)
            frames = np.arange(first, min(len(samples), first + round(1.1 * call.voice.seconds * self.rate)))
            # A caller that moves has gone on by the time that it makes each part of its call.
            since = np.zeros(len(frames))
            for _ in range(4):
                since = frames / self.rate - call.time - self.travel(path - since[:, None] * call.velocity)
            samples[frames] += call.voice.at(since) / max(np.linalg.norm(path), 1)
        return samples

    def record(self, rng: Generator) -> np.ndarray:
        audio = np.array([self.direct(microphone) for microphone in self.microphones])
        if self.reverberation:
            since = np.arange(5 * REVERBERATION_SECONDS * self.rate) / self.rate
            tails = np.exp(-since / REVERBERATION_SECONDS) * rng.standard_normal((len(audio), len(since)))
            tails *= self.reverberation / np.linalg.norm(tails, axis=1, keepdims=True)
            audio += fftconvolve(audio, tails, axes=1)[:, : audio.shape[1]]
        return audio + self.noise * rng.standard_normal(audio.shape)

    @property
    def survey(self) -> np.ndarray:
        return self.microphones[:, : self.dims]

    def truth(self, within: float = 0.5, *more_checks: Check, sources: int | None = None) -> Places:
        points = np.array([call.place[: self.dims] for call in self.calls])
        times = START + np.array([call.time for call in self.calls])
        counted = partial(checks.sources, sources or len(np.unique(points, axis=0)))
        seconds = 0.03 + max(call.voice.seconds for call in self.calls)
        own = [counted, *more_checks]
        return Places(points, within, times, seconds, sensors=self.survey, speed=self.speed, checks=own)


def on_ground(xy: np.ndarray) -> np.ndarray:
    return np.column_stack([xy, np.zeros(len(xy))])


def compass(rng: Generator) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi)
    return np.array([np.sin(angle), np.cos(angle), 0])


def in_turn(places: np.ndarray, voices: list, count: int, every: float, rng: Generator) -> list[Call]:
    times = every * (0.5 + np.arange(count) + rng.uniform(0, 0.4, count))
    return [Call(time, places[n % len(places)], voices[n % len(places)]) for n, time in enumerate(times)]


def wood(rng: Generator, width: float = 60) -> Site:
    """Eight microphones in a rough ring. Four birds, one in each quarter of it, call three times each."""
    angles, quarters = np.arange(8) * np.pi / 4, np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
    ring = 0.55 * np.column_stack([np.cos(angles), np.sin(angles)]) + rng.uniform(-0.06, 0.06, (8, 2))
    birds = on_ground(width * quarters * rng.uniform(0.12, 0.3, (4, 2)))
    voices = [Voice(rng.uniform(1300, 1700), rng.uniform(2200, 2800), loudness=width / 60) for _ in birds]
    return Site(on_ground(width * ring), in_turn(birds, voices, 12, 1.5, rng))


def moved(site: Site, moves: np.ndarray) -> Site:
    """With each bird moved by its own row."""
    calls = [replace(call, place=call.place + moves[n % len(moves)]) for n, call in enumerate(site.calls)]
    return replace(site, calls=calls)


def catalogue(
    folder: Path,
    site: Site,
    audio: np.ndarray,
    truth: Places | None = None,
    band: tuple[float, float] = SONG_BAND,
    **facts: Any,
) -> list[Job]:
    """A file for each microphone and a sensor file, unless the trouble has written its own."""
    truth, names, facts = truth or site.truth(), sensor_names(len(audio)), {"speed": AIR} | facts
    if not (folder / "recordings").exists():
        for name, samples in zip(names, audio, strict=True):
            write_audio(folder, name, samples, site.rate)
    if "sensors" not in facts:
        facts["sensors"] = write_sensors(folder, names, site.survey)
    srp = SrpPhat(audio, site.rate, site.survey, facts["speed"], band)
    lasting = max(call.voice.seconds for call in site.calls)
    baseline = partial(srp.events, truth.times, lasting, truth.points, START)
    return [Job("catalog", [folder / "recordings"], facts, truth, baseline)]


def band_noise(rng: Generator, frames: int, band: tuple[float, float], rate: float) -> np.ndarray:
    noise = sosfilt(butter(3, band, "bandpass", fs=rate, output="sos"), rng.standard_normal(frames))
    return noise / noise.std()


def delayed(samples: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """A row for each delay, which need not be whole. The samples wrap around."""
    turns = np.outer(frames, np.fft.rfftfreq(len(samples)))
    return np.fft.irfft(np.fft.rfft(samples) * np.exp(-2j * np.pi * turns), len(samples))
