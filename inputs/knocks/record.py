"""Simulate a WAV file for each microphone in sensors.csv. Usage: python record.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import soundfile

RATE, SECONDS, SPEED = 8000, 4, 343.0
# Each source's position in metres, and when it knocks.
SOURCES = {(18.0, 41.0): (0.4, 1.3, 1.9, 3.1), (47.0, 14.0): (0.8, 1.4, 2.5, 3.4)}


def record(folder: Path) -> None:
    rng, time = np.random.default_rng(0), np.arange(RATE * SECONDS) / RATE
    sensors = np.genfromtxt(Path(__file__).with_name("sensors.csv"), None, delimiter=",", names=True)
    folder.mkdir(parents=True, exist_ok=True)
    for name, x, y in sensors:
        sound = 0.003 * rng.standard_normal(len(time))
        for position, knocks in SOURCES.items():
            distance = np.hypot(x - position[0], y - position[1])
            for knock in knocks:
                since = np.maximum(time - knock - distance / SPEED, 0)
                sound += 4 / distance * np.exp(-since / 0.015) * np.sin(2 * np.pi * 700 * since)
        soundfile.write(folder / f"{name}.wav", sound, RATE)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    record(Path(sys.argv[1]))
