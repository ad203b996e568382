"""False events where nothing happened: in noise on schedules and with outages, and in time-shifted real records."""

import argparse
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from pathlib import Path

import numpy as np
from common import data_folder, print_table, spread
from scipy.stats import poisson

from shiftnmfk_mpi import catalog, prepare
from shiftnmfk_mpi.data.geodesy import geographic_sensors, to_user
from shiftnmfk_mpi.data.records import Records

SAMPLE_RATE, RECORDED = 1000, 300
COVERAGES = ("continuous", "schedule", "staggered schedules", "outages", "stations come and go")


def coverage(kind: str, sensors: int, rng: np.random.Generator) -> np.ndarray:
    """(sensors, seconds): who records when. About `RECORDED` seconds have half of the sensors or more."""
    on = int(rng.choice([5, 10, 20, 30, 60]))
    period = on + int(rng.integers(on // 2, 60))
    seconds = np.arange(RECORDED // on * period if "schedule" in kind else RECORDED)
    if "schedule" in kind:
        late = rng.integers(0, 1 + on // 2, (sensors, 1)) * (kind != "schedule")
        return (seconds - late) % period < on
    present = np.ones((sensors, len(seconds)), bool)
    if kind == "outages":
        for _ in range(30):
            first = rng.integers(RECORDED)
            present[
                rng.random(sensors) < rng.choice([0.1, 0.3, 1.0]), first : first + rng.integers(1, 10)
            ] = False
    elif kind != "continuous":
        for first in range(0, RECORDED, on):
            present[rng.random(sensors) < rng.uniform(0, 0.5), first : first + on] = False
    return present


def searched_hours(records: Records, waves: int, needed: int) -> float:
    """In which enough sensors were recording for an event."""
    return np.sum(waves * np.isfinite(records.values).sum(axis=0) >= needed) / records.rate / 3600


def noise(kind: str, accepted: float, seed: int) -> tuple[float, int]:
    """The hours of one record, and its events. The noise is white, or crackles."""
    rng = np.random.default_rng([seed, COVERAGES.index(kind), round(accepted)])
    sensors = int(rng.choice([6, 8, 12]))
    present = np.repeat(coverage(kind, sensors, rng), SAMPLE_RATE, axis=1)
    audio = rng.standard_normal(present.shape) if seed % 2 else rng.standard_t(5, present.shape)
    xy = rng.uniform(0, rng.choice([60, 200]), (sensors, 2))
    records = prepare(
        np.where(present, audio, np.nan), xy, sample_rate=SAMPLE_RATE, band=(50, 450), onset=True
    )
    return searched_hours(records, 1, 4), len(
        catalog(records, speed=343, false_alarms=accepted, seed=seed).events
    )


def alpine_cuts(folder: Path) -> list[Records]:
    """Each cut at all the stations, of which it has some."""
    paths = sorted(folder.glob("2013-*"))
    times = [datetime.strptime(path.name[:18], "%Y-%m-%d-%H%M-%S").timestamp() for path in paths]
    cut = dict(zip(paths, np.cumsum(np.diff(times, prepend=0) > 90), strict=True))
    return [
        prepare(list(own), folder / "sensors.csv", band=(8, 40), rate=20, onset=True)
        for _, own in groupby(paths, cut.get)
    ]


def in_turn(cuts: list[Records], rng: np.random.Generator | None) -> Records:
    """One after another with gaps between. With `rng`, each station is shifted in time within what it recorded."""
    places = {name: (cut, row) for cut in cuts for row, name in enumerate(cut.names)}
    names, parts = sorted(places), []
    for cut in cuts:
        part = np.full((3, len(names), cut.values.shape[1] + 600), np.nan)
        for row, name in enumerate(cut.names):
            recorded = np.flatnonzero(np.isfinite(cut.values[row]))
            moved = np.roll(recorded, rng.integers(max(len(recorded), 1)) if rng else 0)
            part[:, names.index(name), moved] = [cut.values[row, recorded], *cut.components[:, row, recorded]]
        parts.append(part)
    degrees = np.array(
        [to_user(cut.sensors, cut.sensors.positions[row]) for cut, row in map(places.get, names)]
    )
    whole = np.concatenate(parts, axis=2)
    return replace(
        cuts[0],
        values=whole[0],
        components=whole[1:],
        names=tuple(names),
        sensors=geographic_sensors(degrees),
        recordings=None,
    )


def alpine(cuts: list[Records], layers: Path, accepted: float, seed: int) -> tuple[float, int]:
    records = in_turn(cuts, np.random.default_rng([seed, round(accepted)]))
    return searched_hours(records, 2, 5), len(
        catalog(records, layers=layers, false_alarms=accepted, seed=seed).events
    )


def row(name: str, accepted: float, found: list[tuple[float, int]]) -> list:
    hours, events = np.sum(found, axis=0)
    low, high = poisson.interval(0.95, accepted * hours)
    return [name, accepted, f"{hours:.1f}", f"{accepted * hours:.1f} ({low:.0f} to {high:.0f})", int(events)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=14, help="of five minutes, for each kind of coverage")
    parser.add_argument("--copies", type=int, default=6, help="of the alpine cuts")
    parser.add_argument("--rates", type=float, nargs="+", default=[1, 20])
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options, rows = parser.parse_args(), []
    folder = data_folder("alpine")
    cuts = alpine_cuts(folder) if folder and options.copies else []
    for accepted in options.rates:
        jobs = [
            (kind, accepted, options.first_seed + i) for kind in COVERAGES for i in range(options.records)
        ]
        if found := spread(noise, jobs, options.processes):
            rows += [
                row(kind, accepted, found[i * options.records :][: options.records])
                for i, kind in enumerate(COVERAGES)
            ]
            rows.append(row("All noise", accepted, found))
        if cuts:
            jobs = [
                (cuts, folder / "layers.csv", accepted, options.first_seed + i) for i in range(options.copies)
            ]
            rows.append(row("alpine, time-shifted", accepted, spread(alpine, jobs, options.processes)))
    print_table(["Records", "Accepted an hour", "Hours", "Accepted (95% range)", "Found"], rows)


if __name__ == "__main__":
    main()
