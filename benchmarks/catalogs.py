"""Catalogues of real recordings, beside their references; and of the same records time-shifted, where all is false."""

import argparse
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from common import data_folder, print_table, spread
from recordings import table
from restaged import stage
from sound import prepared_audio

from shiftnmfk_mpi import Catalog, catalog, prepare
from shiftnmfk_mpi.data.geodesy import from_user
from shiftnmfk_mpi.data.records import Records

ICE = {"speed": 3841, "s_speed": 1970, "false_alarms": 12}


def places(found: Catalog, rows: np.recarray) -> np.ndarray:
    return from_user(found.head.sensors, np.column_stack([rows[axis] for axis in found.axes]))


def matches(
    found: Catalog, times: np.ndarray, known: np.ndarray, seconds: float, metres: float
) -> np.ndarray:
    """(events, known)"""
    apart = np.linalg.norm(places(found, found.events)[:, None, : known.shape[1]] - known, axis=2)
    return (np.abs(found.events.time[:, None] - times) < seconds) & (apart < metres)


def reference(folder: Path, found: Catalog) -> tuple[np.ndarray, np.ndarray, list[dict[str, str]]]:
    rows = table(folder / "reference.csv")
    known = from_user(found.head.sensors, [[float(row[axis]) for axis in found.axes] for row in rows])
    return np.array([datetime.fromisoformat(row["time"]).timestamp() for row in rows]), known, rows


def false_events(records: Records, settings: dict, seed: int) -> int:
    lags = np.random.default_rng(seed).integers(0, records.values.shape[1], len(records.names))

    def shifted(values: np.ndarray) -> np.ndarray:
        return np.array([np.roll(row, lag) for row, lag in zip(values, lags, strict=True)])

    components = (
        None if records.components is None else np.array([shifted(each) for each in records.components])
    )
    return len(
        catalog(
            replace(records, values=shifted(records.values), components=components, recordings=None),
            **settings,
        ).events
    )


def ice_row(folder: Path, records: Records, seed: int) -> list:
    found = catalog(records, seed=seed, **ICE)
    times, known, rows = reference(folder, found)
    hit, strong = (
        matches(found, times, known, 0.2, 400).any(axis=0),
        [float(row["coalescence"]) >= 4 for row in rows],
    )
    sure = found.events[~found.events.doubtful]
    at_bed = f"{np.sum(np.abs(sure.elevation + 2050) < 700)} of {len(sure)}"
    return [
        seed,
        len(found.events),
        f"{hit[strong].sum()} of {sum(strong)}",
        f"{hit.sum()} of {len(hit)}",
        at_bed,
    ]


def icequakes(folder: Path, options: argparse.Namespace) -> None:
    records = prepare(
        sorted(folder.glob("*.mseed")), folder / "sensors.csv", band=(10, 124), rate=100, onset=True
    )
    seeds = range(options.first_seed, options.first_seed + options.copies)
    rows = spread(ice_row, [(folder, records, seed) for seed in (0, *seeds[:3])], options.processes)
    print_table(["Seed", "Events", "Strong found", "All found", "Undoubted within 700 m of the bed"], rows)
    false = sum(spread(false_events, [(records, ICE, seed) for seed in seeds], options.processes))
    accepted = ICE["false_alarms"] * len(seeds) * records.values.shape[1] / records.rate / 3600
    print(f"Time-shifted {len(seeds)} times: {false} false events, where {accepted:.1f} were accepted.\n")


def dike(folder: Path, options: argparse.Namespace) -> None:
    records = prepare(sorted(folder.glob("*.m")), folder / "sensors.csv", band=(2, 16), rate=10, onset=True)
    found = catalog(
        records, layers=1000 * np.loadtxt(next(folder.glob("layers*")), delimiter=",", skiprows=1)
    )
    times, known, _ = reference(folder, found)
    hits = [matches(found, times, known[:, :dims], 1.0, 2000).any(axis=0).sum() for dims in (2, 3)]
    print_table(
        ["Events", "Doubtful", "Epicentres within 1 s and 2 km", "Hypocentres"],
        [[len(found.events), found.events.doubtful.sum(), *hits]],
    )


def meadow(folder: Path, options: argparse.Namespace) -> None:
    records = prepare(
        sorted(folder.glob("*.wav")), folder / "sensors.csv", band=(1500, 5000), rate=200, onset=True
    )
    known = {
        row["source"]: (float(row["easting"]), float(row["northing"]))
        for row in table(folder / "reference.csv")
    }
    found, rows = catalog(records, speed=329), []
    for source, place in zip(found.sources, places(found, found.sources), strict=True):
        miss, name = min((np.linalg.norm(place - point), name) for name, point in known.items())
        rows.append([source.source, source.events, name, f"{miss:.1f}", source.doubts])
    print_table(["Source", "Events", "Nearest", "Miss (m)", "Doubts"], rows)


def staged_row(seed: int, sensors: int) -> list:
    audio, xy, sources, times = stage(seed, 4, sensors, 600)
    shots = np.array([(time, *place) for place, own in zip(sources, times, strict=True) for time in own])
    records = prepared_audio(audio, 12_000, xy, (200, 2000), onset=True)
    found = catalog(records, speed=330)
    hit = matches(found, shots[:, 0], shots[:, 1:], 0.1, 25)
    events, own = np.nonzero(matches(found, shots[:, 0], shots[:, 1:], 0.2, 60))
    held = [
        (found.events[f"{axis}_low"][events] < true) & (true < found.events[f"{axis}_high"][events])
        for axis, true in zip("xy", shots[own, 1:].T, strict=True)
    ]
    return [
        seed, sensors, f"{hit.any(axis=0).sum()} of {len(shots)}", f"{hit.any(axis=1).sum()} of {len(hit)}",
        f"{found.n_sources} ({found.sources.doubtful.sum()})", f"{np.mean(held):.0%}",
        false_events(records, {"speed": 330}, seed),
    ]  # fmt: skip


def shots(folder: Path, options: argparse.Namespace) -> None:
    jobs = [(options.first_seed + i, sensors) for i, sensors in enumerate(options.sensors)]
    header = [
        "Seed",
        "Sensors",
        "Shots found",
        "Events true",
        "Sources (doubtful)",
        "In 95% intervals",
        "False if time-shifted",
    ]
    print_table(header, spread(staged_row, jobs, options.processes))


def main() -> None:
    sets = {"icequakes": icequakes, "dike": dike, "meadow": meadow, "shots": shots}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=sets, default=list(sets))
    parser.add_argument(
        "--sensors", nargs="+", type=int, default=[16, 16, 16, 9], help="of each staged scene"
    )
    parser.add_argument("--copies", type=int, default=20, help="time-shifted, of the icequakes")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    for name in options.sets:
        if folder := data_folder(name):
            print(name, end="\n\n")
            sets[name](folder, options)
        else:
            print(f"Skipped: set SHIFTNMFK_DATA to a folder with {name}/ (see docs/accuracy.md).")


if __name__ == "__main__":
    main()
