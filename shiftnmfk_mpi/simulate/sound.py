"""Sound with a known answer: waveforms that travel, echo and add, as a microphone hears them."""

from dataclasses import dataclass

import numpy as np

from ..medium import travel_times
from ..medium.uniform import Uniform
from ..settings.run import AMPLITUDE_EXPONENTS
from ..settings.simulate import SimulateSettings
from ..support.errors import InputError
from .scenes import check_settings, draw_geometry

AUDIO_RATE = 8000
# The rate at which the truth gives each source's power: the default of `prepare`.
POWER_RATE = 200
_SPEED_OF_SOUND = 343.0
# Metres to a unit of the other scenes, which puts the microphones about 30 m apart.
_METRES = 15.0
_ECHOES_PER_PATH = 12
_ECHO_DECAY = 0.1  # Their time constant, in seconds.
_RAMP_SECONDS = 0.002  # The rise and the fall of an emission.
_LONGEST_SHOT = 0.05  # In seconds. Shorter emissions decay from the start.


@dataclass(frozen=True)
class Sound:
    """The `audio` (N, frames) and the truth behind it, in metres and seconds.

    `events` are rows of a source's number, from 1, and the time at which an emission starts. W, H and tau are
    those of the direct sound's power at `POWER_RATE`, as in `Scene`.
    """

    audio: np.ndarray
    events: np.ndarray
    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    noise_std: float
    sensors: np.ndarray
    positions: np.ndarray
    speed: float


def make_sound(settings: SimulateSettings) -> Sound:
    """Draw one scene, in which each source emits a few bursts of noise; the same settings give the same scene."""
    check_settings(settings)
    rng, speed = np.random.default_rng(settings.seed), settings.speed or _SPEED_OF_SOUND
    sensors, positions = (_METRES * each for each in draw_geometry(settings, rng)[:2])
    distances = np.linalg.norm(sensors[:, None] - positions, axis=2)
    travel = travel_times(sensors, positions, Uniform(speed))
    frames = round(settings.seconds * POWER_RATE) * (AUDIO_RATE // POWER_RATE)
    latest = settings.seconds - travel.max(initial=0) - 1.5 * settings.emission - 2 * _ECHO_DECAY
    if latest < 0.5:
        raise InputError(f"--seconds {settings.seconds:g} leaves no room for the sounds to arrive: raise it")
    gains = distances ** -AMPLITUDE_EXPONENTS[settings.amplitude_law]
    gains *= rng.uniform(0.6, 1.0, settings.sources) / np.sqrt(np.mean(gains**2, axis=0))
    gains *= 1 + settings.gain_spread * rng.uniform(-1, 1, (len(gains), 1))

    time, frequencies = np.arange(frames) / AUDIO_RATE, np.fft.rfftfreq(2 * frames, 1 / AUDIO_RATE)
    spectra = np.zeros((len(sensors), len(frequencies)), complex)
    events, H = [], np.zeros((settings.sources, frames * POWER_RATE // AUDIO_RATE))
    for k in range(settings.sources):
        slots = np.linspace(0.3, latest, 2 + int(latest / max(3 * settings.emission, 1.5)))
        starts = rng.uniform(slots[:-1], slots[1:] - np.minimum(2 * settings.emission, np.diff(slots) / 2))
        events += [(k + 1, start) for start in starts]
        lengths = settings.emission * rng.uniform(0.5, 1.5, len(starts))
        shapes = [_shape(time - start, length) for start, length in zip(starts, lengths, strict=True)]
        emitted = rng.uniform(0.6, 1.0, len(starts)) @ shapes * rng.standard_normal(frames)
        power = np.interp(time - travel[:, k].mean(), time, emitted**2, left=0)
        H[k] = np.roll(power, AUDIO_RATE // POWER_RATE // 2).reshape(H.shape[1], -1).mean(axis=1)
        paths = np.fft.rfft([_echoes(settings.echoes, rng) for _ in sensors], 2 * frames)
        direct = gains[:, [k]] * np.exp(-2j * np.pi * travel[:, [k]] * frequencies)
        spectra += direct * paths * np.fft.rfft(emitted, 2 * frames)
    audio = np.fft.irfft(spectra)[:, :frames]
    noise_std = (0.02 if settings.noise is None else settings.noise) * (float(audio.std()) or 1.0)
    audio += noise_std * rng.standard_normal(audio.shape)
    audio[rng.permutation(len(audio))[: settings.dead]] = 0.0
    unit, peaks = 0.9 / np.abs(audio).max(), H.max(axis=1)
    return Sound(
        unit * audio, np.array(sorted(events, key=lambda event: event[1])).reshape(-1, 2), (unit * gains) ** 2 * peaks,
        H / peaks[:, None], POWER_RATE * (travel - travel.mean(axis=0)), unit * noise_std, sensors, positions, speed,
    )  # fmt: skip


def _shape(since: np.ndarray, length: float) -> np.ndarray:
    ramps = np.clip(np.minimum(since, length - since) / _RAMP_SECONDS, 0, 1)
    return ramps * np.exp(-2 * np.maximum(since, 0) / length * (length < _LONGEST_SHOT))


def _echoes(share: float, rng: np.random.Generator) -> np.ndarray:
    """A path's impulse response: the direct sound, then echoes with together `share` of its energy."""
    lags = 0.01 + np.minimum(rng.exponential(_ECHO_DECAY, _ECHOES_PER_PATH), 5 * _ECHO_DECAY)
    sizes = rng.standard_normal(_ECHOES_PER_PATH) * np.exp(-lags / _ECHO_DECAY / 2)
    response = np.zeros(round(6 * _ECHO_DECAY * AUDIO_RATE))
    response[np.rint(lags * AUDIO_RATE).astype(int)] = np.sqrt(share) * sizes / np.linalg.norm(sizes)
    response[0] = 1.0
    return response
