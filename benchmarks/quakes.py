"""Earthquakes with P and S waves: real ones beside a catalogue, and the error bars of simulated ones."""

import argparse
import csv
from pathlib import Path

import numpy as np
import obspy
from common import data_folder, print_table, spread
from sound import answer, print_warnings

from shiftnmfk_mpi import prepare
from shiftnmfk_mpi.data.geodesy import from_user
from shiftnmfk_mpi.medium import travel_times
from shiftnmfk_mpi.medium.layered import Layered

CRUST = (
    (-1000.0, 3200.0, 1800.0),
    (2000.0, 5000.0, 2850.0),
    (2000.0, 5600.0, 3200.0),
    (15000.0, 6600.0, 3800.0),
)


def window(
    files: list[Path], sensors: Path, start: obspy.UTCDateTime, seconds: float, band: tuple, rate: float
):
    return prepare(files, sensors, band=band, rate=rate, onset=True, start=start, end=start + seconds)


def dike_quake(folder: Path, path: Path, listed: dict[str, str]) -> tuple:
    """The count, and how the event nearest in time differs from the listed one."""
    origin = obspy.UTCDateTime(listed["time"])
    # The files are 32 s long and hold other earthquakes too. The last S wave arrives after about 11 s.
    records = window([path], folder / "sensors.csv", origin - 1, 13, (2, 16), 10)
    layers = 1000 * np.loadtxt(next(folder.glob("layers*")), delimiter=",", skiprows=1)
    result = answer(records, layers=layers)
    if not len(result.events):
        return 0, np.inf, np.inf, np.inf, False, result.warnings
    late = result.events.time - origin.timestamp
    event = result.events[np.abs(late).argmin()]
    points = [[event.latitude, event.longitude], [float(listed["latitude"]), float(listed["longitude"])]]
    apart = np.linalg.norm(np.subtract(*from_user(records.sensors, points)))
    below = event.elevation < records.sensors.positions[:, 2].min()
    return (
        result.n_sources,
        apart,
        event.elevation - float(listed["elevation"]),
        np.abs(late).min(),
        below,
        result.warnings,
    )


def dike(folder: Path, options: argparse.Namespace) -> None:
    with (folder / "reference.csv").open() as file:
        jobs = [
            (folder, *pair) for pair in zip(sorted(folder.glob("*.m")), csv.DictReader(file), strict=True)
        ]
    found = spread(dike_quake, jobs, options.processes)
    counts, apart, higher, late, below = np.array([each[:5] for each in found], float).T
    medians = np.median(np.abs([apart, higher, late]), axis=1).round(2)
    print_table(
        [
            "Earthquakes",
            "One source, below ground",
            "Within 2 km",
            "Median distance (m)",
            "Depth (m)",
            "Time (s)",
        ],
        [[len(found), np.sum((counts == 1) & (below == 1)), np.sum(apart < 2000), *medians]],
    )
    print("Counts:", *counts.astype(int))
    print_warnings([each[5] for each in found])


def icequakes(folder: Path, options: argparse.Namespace) -> None:
    start = obspy.UTCDateTime("2009-01-21T04:00:06")
    records = window(sorted(folder.glob("*.mseed")), folder / "sensors.csv", start, 4, (10, 124), 100)
    result = answer(records, speed=3841, s_speed=1970)
    known = from_user(records.sensors, [-78.13605, -84.02913, -2005])
    misses = np.linalg.norm(from_user(records.sensors, result.positions) - known, axis=1)
    print_table(
        ["Source", "Origin", "Miss (m)"],
        [[e.source, e.utc, round(misses[e.source - 1])] for e in result.events],
    )
    print_warnings([result.warnings])


def simulated_quake(seed: int) -> np.ndarray | None:
    """Whether x, y, z and the origin time lie in their 95% intervals. Each path is off by 20 ms."""
    rng, rate, origin = np.random.default_rng(seed), 100, 3.0
    stations = rng.uniform([-12e3, -12e3, 0], [12e3, 12e3, 900], (9, 3))
    place, time = rng.uniform([-8e3, -8e3, -10e3], [8e3, 8e3, -3e3], (1, 3)), np.arange(16 * rate) / rate
    arrivals = [origin + travel_times(stations, place, Layered(CRUST), wave)[:, 0] for wave in (0, 1)]
    stream = obspy.Stream()
    for n, times in enumerate(np.transpose(arrivals) + rng.normal(0, 0.02, (9, 2))):
        p, s = (rng.uniform(8, 30) * (time > at) * np.exp(-np.abs(time - at) / 0.2) for at in times)
        for channel, size in (("HHZ", p + s / 4), ("HHN", s + p / 6), ("HHE", s + p / 6)):
            samples = np.hypot(1, size) * rng.standard_normal(len(time))
            stream += obspy.Trace(samples, {"station": f"S{n}", "channel": channel, "sampling_rate": rate})
    records = prepare(stream, stations, band=(5, 45), rate=50, onset=True)
    events = answer(records, layers=CRUST, sources=1, location_starts=100).events
    event = events[np.abs(events.time - origin).argmin()]
    held = [
        event[f"{axis}_low"] < true < event[f"{axis}_high"]
        for axis, true in zip("xyz", place[0], strict=True)
    ]
    return np.array([*held, abs(event.time - origin) < 1.96 * event.time_std])


def simulated(options: argparse.Namespace) -> None:
    seeds = range(options.first_seed, options.first_seed + options.scenes)
    held = np.array(spread(simulated_quake, [(seed,) for seed in seeds], options.processes))
    print_table(
        ["Scenes", "x", "y", "z", "Origin time", "All"],
        [[len(held), *held.sum(axis=0), f"{held.mean():.1%}"]],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    real = {"dike": dike, "icequakes": icequakes}
    parser.add_argument("--sets", nargs="+", choices=[*real, "simulated"], default=[*real, "simulated"])
    parser.add_argument("--scenes", type=int, default=60, help="simulated ones")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    for name in options.sets:
        if name == "simulated":
            simulated(options)
        elif folder := data_folder(name):
            real[name](folder, options)
        else:
            print(f"Skipped: set SHIFTNMFK_DATA to a folder with {name}/ (see docs/accuracy.md).")


if __name__ == "__main__":
    main()
