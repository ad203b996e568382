"""Recorders that share no clock: real sounds, with clocks that are put off by known amounts."""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from catalogs import ICE, places
from common import data_folder, print_table, spread
from recordings import table
from restaged import CLOSE_ENOUGH, RATE, SPEED, stage
from scipy.stats import chi2

from shiftnmfk_mpi import Catalog, catalog, prepare

SECONDS, DRIFT = 120, 50e-6
MEADOW_SPEED, NEAR = 329.0, 30.0


def staged(seed: int, sources: int, sensors: int, offset: float) -> tuple:
    """The records, the sources and how late each clock is in the middle. A recorder keeps all that it heard."""
    audio, xy, truth, _ = stage(seed, sources, sensors, SECONDS)
    rng, frames = np.random.default_rng([seed, 1]), np.arange(audio.shape[1])
    late, drifts = rng.uniform(-offset, offset, sensors), rng.uniform(-DRIFT, DRIFT, sensors) * bool(offset)
    starts = np.rint((late - late.min()) * RATE).astype(int)
    shifted = np.full((sensors, len(frames) + starts.max()), np.nan, np.float32)
    for row, own, start, drift in zip(shifted, audio, starts, drifts, strict=True):
        row[start:][: len(own)] = own[
            np.rint(frames - drift * (frames - len(own) / 2)).astype(int).clip(0, len(own) - 1)
        ]
    return prepare(shifted, xy, sample_rate=RATE, band=(200, 2000), rate=200, onset=True), truth, late


def scene(seed: int, sources: int, sensors: int, offset: float) -> dict:
    records, truth, late = staged(seed, sources, sensors, offset)
    found = catalog(records, speed=SPEED, clock_error=offset, refine="none")
    own = found.sources[: found.n_sources]
    apart = np.linalg.norm(places(found, own)[:, None] - truth, axis=2)
    nearest = own[apart.argmin(axis=0)] if len(own) else own
    held = [
        miss @ np.linalg.solve([[row.cov_x_x, row.cov_x_y], [row.cov_x_y, row.cov_y_y]], miss)
        < chi2.ppf(0.95, 2)
        for row, miss in zip(nearest, places(found, nearest) - truth[: len(nearest)], strict=True)
    ]
    is_told = found.head.clocks.is_told
    return {
        "right": apart.min(axis=0, initial=np.inf).max() < CLOSE_ENOUGH, "told": is_told, "held": held * is_told,
        "clock": 1e3 * np.std(found.calibration.correction - late),
        "false": np.sum(~own.doubtful & (apart.min(axis=1) > 2 * CLOSE_ENOUGH)),
    }  # fmt: skip


def unflagged(seed: int, sources: int, sensors: int, offset: float) -> tuple[int, int, bool]:
    """Of a job that is not told of its clocks: its misplaced sources, those not doubtful, and if it names the flag."""
    records, truth, _ = staged(seed, sources, sensors, offset)
    found = catalog(records, speed=SPEED, refine="none")
    own = found.sources[: found.n_sources]
    is_off = np.linalg.norm(places(found, own)[:, None] - truth, axis=2).min(axis=1) > 2 * CLOSE_ENOUGH
    return (
        is_off.sum(),
        np.sum(is_off & ~own.doubtful),
        any("--clock-error" in each for each in found.warnings),
    )


def named(found: Catalog) -> list[str]:
    return [each for each in found.warnings if each.startswith("The arrivals at")]


def sound_clocks(seed: int, sources: int, sensors: int) -> bool:
    return bool(named(catalog(staged(seed, sources, sensors, 0)[0], speed=SPEED, refine="none")))


def meadow(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The places of the animals near a microphone, and the clocks' errors. Seed 0 keeps the shared clock."""
    folder = data_folder("meadow")
    sensors, rows = (
        table(folder / "sensors.csv"),
        table(folder / "reference.csv") + table(folder / "reference-more.csv"),
    )
    xy, birds = (
        np.array([(float(row["easting"]), float(row["northing"])) for row in own]) for own in (sensors, rows)
    )
    late = np.random.default_rng(seed).uniform(-0.5, 0.5, len(xy)) * bool(seed)
    with tempfile.TemporaryDirectory() as scratch:
        for n, own in enumerate(late):
            parts = [soundfile.read(path) for path in sorted(folder.glob(f"foo_{n + 1:02}_*.wav"))]
            audio, rate = np.concatenate([part[0] for part in parts]), parts[0][1]
            soundfile.write(Path(scratch, f"m{n + 1:02}.wav"), np.roll(audio, round(own * rate)), rate)
        found = catalog(scratch, folder / "sensors.csv", speed=MEADOW_SPEED, clock_error=0.5 * bool(seed))
    birds, own = (
        birds[np.linalg.norm(birds[:, None] - xy, axis=2).min(axis=1) < NEAR],
        places(found, found.sources),
    )
    errors = found.calibration.correction - late if seed else late
    assert not seed or found.head.clocks.is_told
    return own[np.linalg.norm(own[:, None] - birds, axis=2).argmin(axis=0)], errors


def icequakes(station: int, clock_error: float) -> list:
    import obspy

    folder = data_folder("icequakes")
    name = table(folder / "sensors.csv")[station]["name"]
    with tempfile.TemporaryDirectory() as scratch:
        for path in shutil.copytree(folder, Path(scratch, "ice")).rglob(f"*{name}*"):
            for trace in (stream := obspy.read(path)):
                trace.stats.starttime += 0.3
            stream.write(str(path), "MSEED")
        found = catalog(
            Path(scratch, "ice"), folder / "sensors.csv", **ICE, clock_error=clock_error, refine="none"
        )
    if not clock_error:
        return [name, "No flag", " ".join(named(found))]
    late = found.calibration[found.calibration.name == name][0]
    return [
        name,
        f"--clock-error {clock_error}",
        f"{late.correction:.4f} +- {late.correction_std:.4f} s"
        + ", untold" * (not found.head.clocks.is_told),
    ]


def main() -> None:
    parts = ["staged", "meadow", "icequakes", "sound", "unflagged"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--scenes", type=int, default=20)
    parser.add_argument("--sources", type=int, nargs="+", default=[6])
    parser.add_argument("--sensors", type=int, nargs="+", default=[16])
    parser.add_argument("--offsets", type=float, nargs="+", default=[2.0], help="in seconds, either way")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    if not all(map(data_folder, ("shots", "meadow", "icequakes"))):
        return print("Skipped: set SHIFTNMFK_DATA (see docs/accuracy.md).")
    seeds = range(options.first_seed, options.first_seed + options.scenes)
    sizes, rows = [(k, n) for k in options.sources for n in options.sensors], []
    for kind in [(*size, offset) for size in sizes for offset in options.offsets] * (
        "staged" in options.parts
    ):
        found = spread(scene, [(seed, *kind) for seed in seeds], options.processes)
        right, told, held, clock, false = (np.hstack([own[name] for own in found]) for name in found[0])
        rows.append([
            *kind, f"{right.sum()} of {len(found)}", told.sum(), f"{np.sum(clock < 30)} ({np.median(clock):.0f} ms)",
            f"{held.sum():.0f} of {len(held)}", false.sum(),
        ])  # fmt: skip
    if rows:
        header = [
            "Sources",
            "Sensors",
            "Offsets (s)",
            "All within 20 m",
            "Told",
            "Clocks within 30 ms (median)",
        ]
        print_table([*header, "95% regions that hold, if told", "Undoubted and over 40 m off"], rows)
    if "meadow" in options.parts:
        (shared, _), *found = spread(meadow, [(0,), *((seed,) for seed in seeds[:3])], options.processes)
        rows = [
            [np.linalg.norm(own - shared, axis=1).round(2), f"{1e3 * errors.std():.1f}"]
            for own, errors in found
        ]
        print_table(["From the shared clock's places (m)", "The clocks' error (ms)"], rows)
    if "icequakes" in options.parts:
        jobs = [(1 + seed % 9, clock_error) for seed in seeds[:2] for clock_error in (0, 0.5)]
        print_table(["Late by 0.3 s", "Job", "Result"], spread(icequakes, jobs, options.processes))
    if "unflagged" in options.parts:
        kinds = [(*size, offset) for size in sizes for offset in options.offsets]
        counts = [
            np.sum(spread(unflagged, [(seed, *own) for seed in seeds], options.processes), 0) for own in kinds
        ]
        header = [
            "Sources",
            "Sensors",
            "Offsets (s)",
            "Over 40 m off",
            "And not doubtful",
            "Jobs that name the flag",
        ]
        print_table(header, ([*kind, *own] for kind, own in zip(kinds, counts, strict=True)))
    if "sound" in options.parts:
        found = spread(sound_clocks, [(seed, *size) for size in sizes for seed in seeds], options.processes)
        print(f"On correct clocks, {sum(found)} of {len(found)} jobs name a sensor.")


if __name__ == "__main__":
    main()
