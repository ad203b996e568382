"""Real recordings from their folders to the answer, with only the speed or the layers given."""

import argparse
from datetime import datetime
from pathlib import Path

import numpy as np
from catalogs import ICE, matches, places, reference
from common import data_folder, print_table, spread
from recordings import table

from shiftnmfk_mpi import Catalog, Result, catalog, identify
from shiftnmfk_mpi.data.geodesy import from_user


def tally(found: Catalog) -> str:
    events = found.events[found.events.echo_of == 0]
    return f"{found.n_events} events, {events.doubtful.sum()} doubtful, {np.count_nonzero(events.refined)} refined"


def fish(folder: Path) -> tuple[str, str]:
    found, known = (
        catalog(folder, folder / "sensors.csv", speed=1484),
        np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1),
    )
    late = np.abs(found.events.time[:, None] - found.head.start - known[:, 0])
    hit = late.min(axis=0) < 0.02
    knocks = found.events[late.argmin(axis=0)[hit]]
    median = np.median(np.linalg.norm(places(found, knocks) - known[hit, 1:], axis=1))
    far = sum("far" in each for each in knocks.doubts)
    return (
        found.head.choice,
        f"{hit.sum()} of 12 knocks, median {median:.2f} m, {far} far, {knocks.doubtful.sum()} doubtful; {tally(found)}",
    )


def bogoslof(folder: Path, **flags: object) -> tuple[str, str]:
    result = identify(folder, folder / "sensors.csv", speed=340, **flags)
    direction = result.location.places[0].direction
    return (
        result.records.choice,
        f"K = {result.n_sources}, bearing {direction.bearing:.1f} +- {direction.bearing_std:.1f}",
    )


def bogoslof_part(folder: Path) -> tuple[str, str]:
    return bogoslof(folder, band=(0.5, 5), rate=10, start=350, end=750)


def room(folder: Path) -> tuple[str, str]:
    result = identify(folder, folder / "sensors.csv", speed=345.8)
    miss = np.linalg.norm(result.positions[0] - [1.991, 4.498, 1.424])
    return (
        result.records.choice,
        f"K = {result.n_sources}, {miss:.2f} m off, {len(result.location.echoes)} echoes",
    )


def room_with_no_speed(folder: Path) -> tuple[str, str]:
    result = identify(folder, folder / "sensors.csv")
    return result.records.choice, f"{result.speed:.0f} m/s, doubtful: {result.location.places[0].doubtful}"


def regional(folder: Path, sensors: str, seconds: float, metres: float) -> tuple[Catalog, np.ndarray, str]:
    found, rows = (
        catalog(folder, folder / sensors, layers=folder / "layers.csv"),
        table(folder / "reference.csv"),
    )
    known = from_user(found.head.sensors, [[float(row["latitude"]), float(row["longitude"])] for row in rows])
    times = np.array([datetime.fromisoformat(row["time"]).timestamp() for row in rows])
    hit, any_time = (
        matches(found, times, known, each, metres).any(axis=0).sum() for each in (seconds, 2 * seconds)
    )
    text = f"{hit} of {len(rows)} ({any_time} within twice the time); {tally(found)}"
    if "depth_km" in rows[0]:
        events, listed = np.nonzero(matches(found, times, known, seconds, metres))
        deeper = found.events.depth[events] / 1e3 - [float(rows[n]["depth_km"]) for n in listed]
        text += f"; a median of {np.median(deeper):+.1f} km deeper"
    return found, known, text


def alpine(folder: Path) -> tuple[str, str]:
    found, _, text = regional(folder, "sensors.csv", 2, 5e3)
    return found.head.choice, text


def mesetas(folder: Path) -> tuple[str, str]:
    found, known, text = regional(folder, "stations.xml", 5, 30e3)
    sure, stations = places(found, found.events[~found.events.doubtful]), found.head.sensors.positions
    far = np.linalg.norm(sure[:, :2] - np.median(known, axis=0), axis=1) > 60e3
    ground = stations[np.linalg.norm(sure[:, None, :2] - stations[:, :2], axis=2).argmin(axis=1), 2]
    return (
        found.head.choice,
        f"{text}; undoubted: {far.sum()} over 60 km away, {np.sum(sure[:, 2] > ground)} above the nearest station",
    )


def gunshots(folder: Path) -> tuple[str, str]:
    cells = []
    for row in table(folder / "truth.csv"):
        result = identify(
            folder / row["test"], folder / row["test"] / "sensors.csv", speed=float(row["speed"]), dims=2
        )
        miss = (
            np.linalg.norm(result.positions[0] - [float(row["x"]), float(row["y"])])
            if result.n_sources == 1
            else np.inf
        )
        cells.append(f"{miss:.1f}" + "?" * (result.n_sources == 1 and result.location.places[0].doubtful))
    return "For each test", "Misses in m, with ? for doubtful: " + " ".join(cells)


def meadow(folder: Path) -> tuple[str, str]:
    result = identify(folder, folder / "sensors.csv", speed=329)
    known = {
        row["source"]: (float(row["easting"]), float(row["northing"]))
        for path in folder.glob("reference*.csv")
        for row in table(path)
    }
    return result.records.choice, nearest(result, known)


def birds(folder: Path, **flags: object) -> tuple[str, str]:
    result = identify(folder, folder / "Vignette_Coordinates.csv", speed=340.3, **flags)
    rows = table(next(folder.glob("*Localized.csv")))
    known = {
        name: np.mean(
            [(float(row["Easting"]), float(row["Northing"])) for row in rows if row["Species"] == code],
            axis=0,
        )
        for name, code in (("vireo", "REVI"), ("sparrow", "CCSP"))
    }
    return result.records.choice, nearest(result, known)


def birds_in_a_plane(folder: Path) -> tuple[str, str]:
    return birds(folder, dims=2)


def nearest(result: Result, known: dict) -> str:
    cells = []
    for place in result.location.places:
        miss, name = min((np.linalg.norm(place.position[:2] - point), name) for name, point in known.items())
        cells.append(f"{name} {miss:.1f}" + "?" * place.doubtful)
    return "The nearest animal, and the miss in m: " + ", ".join(cells)


def icequakes(folder: Path) -> tuple[str, str]:
    found = catalog(folder, folder / "sensors.csv", **ICE)
    times, known, rows = reference(folder, found)
    hit, strong = (
        matches(found, times, known, 0.2, 400).any(axis=0),
        [float(row["coalescence"]) >= 4 for row in rows],
    )
    return (
        found.head.choice,
        f"{hit[strong].sum()} of {sum(strong)} strong, {hit.sum()} of {len(hit)}; {tally(found)}",
    )


def dike(folder: Path) -> tuple[str, str]:
    layers = 1000 * np.loadtxt(next(folder.glob("layers*")), delimiter=",", skiprows=1)
    found = catalog(folder, folder / "sensors.csv", layers=layers)
    times, known, _ = reference(folder, found)
    return (
        found.head.choice,
        f"{matches(found, times, known[:, :2], 1.0, 2000).any(axis=0).sum()} of {len(times)}; {tally(found)}",
    )


SETS = {
    each.__name__: each
    for each in (
        alpine,
        fish,
        meadow,
        icequakes,
        mesetas,
        dike,
        gunshots,
        bogoslof,
        bogoslof_part,
        birds,
        birds_in_a_plane,
        room,
        room_with_no_speed,
    )
}


def row_of(name: str) -> list[str]:
    if (folder := data_folder(name.partition("_")[0])) is None:
        return [name, "", "Skipped: set SHIFTNMFK_DATA (see docs/accuracy.md)."]
    choice, text = SETS[name](folder)
    return [name, choice.rpartition(": ")[2], text]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    print_table(
        ["Recordings", "Chosen", "Result"],
        spread(row_of, [(name,) for name in options.sets], options.processes),
    )


if __name__ == "__main__":
    main()
