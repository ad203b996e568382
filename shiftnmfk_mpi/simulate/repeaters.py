"""Seismograms of earthquakes that repeat in small patches, for the tests and the benchmarks."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..support.tables import write_table

ROCK = {"speed": 3800.0, "s_speed": 2000.0}
START = 1_700_000_000.0
_RATE, _PITCH, _CODA = 400.0, 45.0, 0.03
_STATIONS = 1000.0 * np.array([
    [-1.2, -1.0, 0], [0.1, -1.3, 0.03], [1.3, -0.9, 0], [-1.3, 0.3, 0.05], [0.2, 0.1, 0], [1.2, 0.5, 0.02],
    [-0.7, 1.3, 0], [0.6, 1.2, 0.04],
])  # fmt: skip


class Repeaters(NamedTuple):
    """Each event's time, its place, its `patch`, and its size as a logarithm."""

    times: np.ndarray
    places: np.ndarray
    patch: np.ndarray
    sizes: np.ndarray


def repeaters(
    folder: Path, seed: int, centres: np.ndarray, seconds: float, sizes: tuple[float, float] = (0.0, 1.5),
    scatter: float = 2.0, delays: np.ndarray | None = None,
) -> Repeaters:  # fmt: skip
    """Write miniSEED and sensors.csv, with an event every two seconds or so near one of the `centres` (K, 3).

    Lengths are in metres. A size of zero is about as loud as the noise. Every patch has the same waveforms, so only
    the arrivals' times tell them apart. `delays` (2, N) make P and S late at each station.
    """
    import obspy

    rng, frames = np.random.default_rng(seed), round(seconds * _RATE)
    times = np.arange(2, seconds - 4, 2.0)
    times += rng.uniform(0, 1, len(times))
    patch, logs = rng.permutation(len(times)) % len(centres), rng.uniform(*sizes, len(times))
    places = centres[patch] + scatter / np.sqrt(3) * rng.standard_normal((len(times), 3))
    frequencies, since = fft.rfftfreq(frames, 1 / _RATE), np.arange(frames) / _RATE
    pulse, traces = (1j * frequencies / _PITCH) ** 2 / (1 + 1j * frequencies / _PITCH) ** 5, []
    for n, station in enumerate(_STATIONS):
        metres = np.linalg.norm(places - station, axis=1)
        for component in "ZNE":
            wave = int(component != "Z")
            arrivals = times + metres / list(ROCK.values())[wave] + (0 if delays is None else delays[wave, n])
            path = pulse * fft.rfft(
                (since == 0) * rng.choice([-1, 1])
                + 0.3 * rng.standard_normal(frames) * np.exp(-since / _CODA)
            )
            path /= np.abs(fft.irfft(path, frames)).max()
            heights = 10**logs * 2000 / metres * 10 ** rng.normal(0, 0.05, len(times))
            counts = fft.irfft(
                path * (heights @ np.exp(-2j * np.pi * arrivals[:, None] * frequencies)), frames
            )
            header = {
                "station": f"R{n + 1}",
                "channel": f"DH{component}",
                "sampling_rate": _RATE,
                "starttime": START,
            }
            traces.append(
                obspy.Trace(np.rint(100 * (counts + rng.standard_normal(frames))).astype(np.int32), header)
            )
    folder.mkdir(parents=True, exist_ok=True)
    obspy.Stream(traces).write(str(folder / "quakes.mseed"), "MSEED")
    write_table(
        folder / "sensors.csv",
        ["name", *"xyz"],
        [(f"R{n}", *own) for n, own in enumerate(_STATIONS.tolist(), 1)],
    )
    return Repeaters(START + times, places, patch, logs)
