"""Scenes with a known answer."""

from dataclasses import dataclass

import numpy as np

from ..medium import travel_times
from ..medium.uniform import Uniform
from ..model import mix
from ..settings.declare import flag
from ..settings.run import AMPLITUDE_EXPONENTS
from ..settings.simulate import SimulateSettings
from ..support.errors import InputError

PAPER_SOURCES = {"inside": [(3, 7), (3.5, 3), (6.8, 5)], "outside": [(-3, 6), (10, 3), (10.8, 9.6)]}
PAPER_SPEED = 0.5
SPACING = 2.0
_ONLY_FOR_SOUND = ("seconds", "emission", "echoes")
_NOT_FOR_SOUND = ("samples", "similarity", "cut", "gaps", "floor")


@dataclass(frozen=True)
class Scene:
    """Records V (N, M) and the truth behind them, with delays in samples, centred as a run centres them.

    `sensors` (N, dims), `positions` (K, dims) and `speed` are None where there is no geometry.
    `noise_std` is the standard deviation of the noise that was added.
    """

    V: np.ndarray
    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    noise_std: float
    sensors: np.ndarray | None
    positions: np.ndarray | None
    speed: float | None


def make_scene(settings: SimulateSettings) -> Scene:
    """Draw one scene; the same settings give the same scene."""
    check_settings(settings)
    rng = np.random.default_rng(settings.seed)
    sensors = positions = speed = None
    if settings.kind == "random":
        W = rng.uniform(0.05, 1.0, (settings.sensors, settings.sources))
        tau = rng.uniform(-1, 1, W.shape) * settings.samples / 18
    else:
        sensors, positions, speed = draw_geometry(settings, rng)
        distances = np.linalg.norm(sensors[:, None] - positions, axis=2)
        W = distances ** -AMPLITUDE_EXPONENTS[settings.amplitude_law]
        if settings.kind == "physical":
            # A far source is made louder, or there would be nothing to find.
            W *= rng.uniform(0.6, 1.0, settings.sources) / np.sqrt(np.mean(W**2, axis=0))
        tau = travel_times(sensors, positions, Uniform(speed))
    W *= 1 + settings.gain_spread * rng.uniform(-1, 1, (len(W), 1))
    tau -= tau.mean(axis=0)

    reach = int(np.abs(tau).max(initial=0)) + 1
    margin = reach + 20 if settings.cut else 0
    H = _waveforms(settings, margin, reach, rng)
    window = slice(margin, margin + settings.samples)
    V = mix(W, H, tau)[:, window] if settings.sources else np.zeros((len(W), settings.samples))
    level = float(np.sqrt(np.mean(V**2))) or 1.0
    noise_std = level * (
        0.02 * (settings.kind not in PAPER_SOURCES) if settings.noise is None else settings.noise
    )
    V = V + noise_std * rng.standard_normal(V.shape)
    _spoil(V, settings, level, rng)
    return Scene(V, W, H[:, window], tau, noise_std, sensors, positions, speed)


def check_settings(settings: SimulateSettings) -> None:
    """Refuse settings that contradict each other, or that this kind of scene would ignore."""
    ignored = _NOT_FOR_SOUND if settings.kind == "sound" else _ONLY_FOR_SOUND
    for name in (name for name in ignored if getattr(settings, name) != getattr(SimulateSettings, name)):
        raise InputError(f"{flag(name)} has no effect with --kind {settings.kind}: leave it out")
    if settings.kind in PAPER_SOURCES and (settings.sources, settings.sensors, settings.dims) != (3, 16, 2):
        raise InputError(f"--kind {settings.kind} has 3 sources and 16 sensors in 2-D: use --kind physical")
    if settings.sources >= settings.sensors - settings.dead:
        raise InputError("the model needs more live sensors than sources: raise --sensors or lower --sources")
    if settings.outside > settings.sources:
        raise InputError("--outside is above --sources: lower it")
    if settings.similarity is not None and settings.sources < 2:
        raise InputError("--similarity needs two sources: raise --sources")
    if not settings.sources and settings.noise == 0:
        raise InputError("with no source and no noise there is nothing to record: raise --noise")


def draw_geometry(
    settings: SimulateSettings, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """The sensors (N, dims), the sources (K, dims) and the speed."""
    side = int(np.ceil(settings.sensors ** (1 / settings.dims) - 1e-9))
    nodes = SPACING * (1 + np.indices((side,) * settings.dims).reshape(settings.dims, -1).T)
    if settings.kind in PAPER_SOURCES:
        return nodes, np.array(PAPER_SOURCES[settings.kind], float), settings.speed or PAPER_SPEED
    sensors = nodes[np.sort(rng.permutation(len(nodes))[: settings.sensors])]
    sensors = sensors + 0.25 * SPACING * rng.uniform(-1, 1, sensors.shape)
    width = SPACING * (side - 1)
    positions = np.empty((0, settings.dims))
    for index in range(settings.sources):
        offsets = rng.uniform(-1, 1, (200, settings.dims))
        if index < settings.outside:
            offsets *= rng.uniform(1.15, 1.8, (200, 1)) / np.abs(offsets).max(axis=1, keepdims=True)
        trials = nodes.mean(axis=0) + offsets * width / 2
        from_sensors = np.linalg.norm(trials[:, None] - sensors, axis=2).min(axis=1) / (0.35 * SPACING)
        from_sources = np.linalg.norm(trials[:, None] - positions, axis=2).min(axis=1, initial=np.inf)
        room = np.minimum(np.minimum(from_sensors, from_sources / (0.2 * width)), 1.0)
        positions = np.vstack([positions, trials[room.argmax()]])
    return sensors, positions, settings.speed or width / (settings.samples / 10)


def _waveforms(settings: SimulateSettings, margin: int, reach: int, rng: np.random.Generator) -> np.ndarray:
    """Trains of Gaussian pulses, over the record and a margin on each side of it."""
    samples = settings.samples
    time = np.arange(-margin, samples + margin)
    edge = 0 if settings.cut else min(reach + 10, samples // 3)
    H = np.zeros((settings.sources, len(time)))
    for waveform in H:
        centres = rng.uniform(edge, samples - edge, rng.integers(2, 5) * max(1, samples // 200))
        if settings.cut:
            centres = np.append(centres, rng.choice([0, samples]) + rng.uniform(-3, 3))
        for centre in centres:
            width = np.exp(rng.uniform(np.log(1.3), np.log(5)))
            waveform += rng.uniform(0.4, 1) * np.exp(-0.5 * ((time - centre) / width) ** 2)
    if settings.similarity is not None:
        first, second = H[:2] / np.linalg.norm(H[:2], axis=1, keepdims=True)
        blends = second + np.linspace(0, 10, 2001)[:, None] * first
        H[1] = blends[np.abs(blends @ first / np.linalg.norm(blends, axis=1) - settings.similarity).argmin()]
    return H / H.max(axis=1, keepdims=True)


def _spoil(V: np.ndarray, settings: SimulateSettings, level: float, rng: np.random.Generator) -> None:
    """Add the faults of real records: baselines, dead sensors and gaps."""
    V += settings.floor * level * rng.random((len(V), 1))
    V[rng.permutation(len(V))[: settings.dead]] = 0.0
    for record in V:
        while np.isnan(record).mean() < settings.gaps:
            start = rng.integers(len(record))
            record[start : start + rng.integers(1, 2 + len(record) // 20)] = np.nan
