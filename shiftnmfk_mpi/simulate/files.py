"""A scene as files: the records, the sensors and the truth."""

import json
import math
import os
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..settings.simulate import SimulateSettings
from ..support.errors import InputError
from ..support.ledger import Ledger
from ..support.tables import write_table
from .scenes import Scene, make_scene
from .sound import AUDIO_RATE, POWER_RATE, Sound, make_sound

FORMAT = 1


@dataclass(frozen=True)
class Truth:
    """The planted W and tau (N, K), in samples, and H (K, M); `positions` (K, dims) and `speed` if physical."""

    W: np.ndarray
    H: np.ndarray
    tau: np.ndarray
    positions: np.ndarray | None
    speed: float | None


def write_scene(folder: Path, settings: SimulateSettings) -> str:
    """Simulate into `folder`; returns the lines that tell the user what to run next."""
    scene: Scene | Sound = make_sound(settings) if settings.kind == "sound" else make_scene(settings)
    observations = folder / ("audio.wav" if isinstance(scene, Sound) else "observations.csv")
    sensors, truth = folder / "sensors.csv", folder / "truth.json"
    for path in (observations, sensors):
        if path.exists() and not truth.exists():
            raise InputError(
                f"{path}: exists and was not simulated, so it is left alone: give another -o folder"
            )
    folder.mkdir(parents=True, exist_ok=True)
    planted = {name: getattr(scene, name) for name in ("speed", "positions", "noise_std", "W", "tau", "H")}
    if isinstance(scene, Sound):
        planted |= {"rate": POWER_RATE, "events": scene.events}
    entries = {"format": FORMAT, "settings": vars(settings), "n_sources": len(scene.H), **planted}
    lines = [f'  "{name}": {json.dumps(value, default=np.ndarray.tolist)}' for name, value in entries.items()]
    ledger = Ledger(folder)
    with ledger.replacing(truth) as path:
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    if scene.sensors is None:
        ledger.remove(sensors)
    else:
        with ledger.replacing(sensors) as path:
            write_table(path, "xyz"[: scene.sensors.shape[1]], scene.sensors)
    placed, output = (["--sensors", sensors] if scene.sensors is not None else []), ["-o", folder / "run"]
    if isinstance(scene, Sound):
        import soundfile

        with ledger.replacing(observations) as path:
            soundfile.write(os.fsencode(path), scene.audio.T, AUDIO_RATE, "PCM_24")
        prepared = folder / "records.h5"
        commands = [["prepare", observations, *placed, "-o", prepared], ["run", prepared, *output]]
    else:
        with ledger.replacing(observations) as path:
            write_table(
                path, None, (["nan" if np.isnan(value) else value for value in row] for row in scene.V)
            )
        boundary = ["--boundary", "open"] if settings.cut else []
        commands = [["run", observations, *output, *placed, *boundary]]
    lines = [f"Wrote {len(scene.H)} sources at {len(scene.W)} sensors, and their truth, to {folder}. Next:"]
    return "\n".join(lines + [f"  shiftnmfk {shlex.join(map(str, words))}" for words in commands])


def read_truth(folder: Path, rate: float | None = None) -> Truth:
    """The truth that `write_scene` left in `folder`. That of a sound is brought to the `rate` of its records."""
    path = folder / "truth.json"
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["format"] > FORMAT:
            raise InputError(f"{path}: written by a later release (format {stored['format']}): upgrade")
        W, H, tau = (np.array(stored[name], float) for name in ("W", "H", "tau"))
        positions = np.array(stored["positions"], float) if stored["positions"] else None
        stored_rate = stored.get("rate", 1)
        ratio = rate / stored_rate if rate and "rate" in stored else 1.0
        if len(H):
            samples = np.arange(math.ceil(H.shape[1] * ratio - 1e-6)) / ratio
            H = np.array([np.interp(samples, np.arange(len(row)), row) for row in H])
        return Truth(W, H, ratio * tau, positions, stored["speed"] and stored["speed"] / stored_rate / ratio)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: missing or damaged: give --truth a folder made by `shiftnmfk simulate`"
        ) from None
