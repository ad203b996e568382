"""Simulate WAV files for the microphones in sensors.csv. Usage: python record.py FOLDER [MINUTES]

With MINUTES, each microphone gets a file for each minute, named by its start, and the knocks come at random.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile

RATE, SPEED = 8000, 343.0
# Each source's position in metres, and when it knocks in the short record.
SOURCES = {(18.0, 41.0): (0.4, 1.3, 1.9, 3.1), (47.0, 14.0): (0.8, 1.4, 2.5, 3.4)}
KNOCKS_A_MINUTE = 5


def record(folder: Path, suffix: str, seconds: int, sources: dict, rng: np.random.Generator) -> None:
    time = np.arange(RATE * seconds) / RATE
    sensors = np.genfromtxt(Path(__file__).with_name("sensors.csv"), None, delimiter=",", names=True)
    folder.mkdir(parents=True, exist_ok=True)
    for name, x, y in sensors:
        sound = 0.003 * rng.standard_normal(len(time))
        for position, knocks in sources.items():
            distance = np.hypot(x - position[0], y - position[1])
            for knock in knocks:
                part = slice(int(knock * RATE), int((knock + 1) * RATE))
                since = np.maximum(time[part] - knock - distance / SPEED, 0)
                sound[part] += 4 / distance * np.exp(-since / 0.015) * np.sin(2 * np.pi * 700 * since)
        soundfile.write(folder / f"{name}{suffix}.wav", sound, RATE)


def main(folder: Path, minutes: int) -> None:
    rng = np.random.default_rng(0)
    if not minutes:
        record(folder, "", 4, SOURCES, rng)
    for minute in range(minutes):
        knocks = {position: rng.uniform(1, 59, KNOCKS_A_MINUTE) for position in SOURCES}
        record(folder, f"_20240501_{minute // 60:02}{minute % 60:02}00", 60, knocks, rng)


if __name__ == "__main__":
    if (
        len(sys.argv) not in (2, 3)
        or sys.argv[1].startswith("-")
        or not all(map(str.isdecimal, sys.argv[2:]))
    ):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int((*sys.argv[2:], 0)[0]))
