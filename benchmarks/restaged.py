"""Counting and locating in scenes that are put together from real gunshots, with their echoes and timing errors.

Only the places and the firing times are made up. Each path from a source to a sensor plays the clips of a real path
of about its length, between which that path's own background goes on.
"""

import argparse
import csv
from dataclasses import replace
from functools import cache

import numpy as np
import soundfile
from common import data_folder, print_table, spread
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann, tukey
from sound import answer, compare, confident, prepared_audio, print_warnings

RATE, SPEED, WIDTH, SECONDS = 12_000, 330.0, 700.0, 10
CLOSE_ENOUGH = 20.0


@cache
def real_paths() -> list[tuple[float, np.ndarray]]:
    """Each path's length and its clips, whose middle is the arrival that the survey predicts."""
    folder = data_folder("shots")
    with (folder / "clips.csv").open() as file:
        rows = list(csv.DictReader(file))
    groups = [[row for row in rows if row["path"] == name] for name in sorted({row["path"] for row in rows})]
    lengths = [np.mean([float(row["metres"]) for row in group]) for group in groups]
    clips = [np.array([soundfile.read(folder / row["file"])[0] for row in group]) for group in groups]
    return list(zip(lengths, clips, strict=True))


def heard(clips: np.ndarray, arrivals: np.ndarray, seconds: int, rng: np.random.Generator) -> np.ndarray:
    """One source at one sensor."""
    frames, length = seconds * RATE, clips.shape[1]
    transform = ShortTimeFFT(hann(512, sym=False), 256, RATE, scale_to="psd")
    density = np.median(transform.spectrogram(clips[0, : int(0.4 * length)]), axis=1) / np.log(2)
    colour = np.interp(np.fft.rfftfreq(frames, 1 / RATE), transform.f, np.sqrt(density * RATE))
    noise = np.fft.irfft(colour * np.fft.rfft(rng.standard_normal(frames)))
    window, shots, noise_share = np.sqrt(tukey(length, 0.28)), np.zeros(frames), np.ones(frames)
    order = rng.permutation(len(clips))
    for number, arrival in enumerate(arrivals):
        clip, first = clips[order[number % len(clips)]], round(arrival * RATE) - length // 2
        shots[first : first + length] += window * (clip - clip.mean())
        noise_share[first : first + length] = np.minimum(noise_share[first : first + length], 1 - window**2)
    return shots + np.sqrt(noise_share) * noise


def stage(
    seed: int, sources: int, sensors: int, seconds: int = SECONDS
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]:
    """The audio, the sensors, the sources, and when each fires: one to three times in each half minute or less."""
    rng, side = np.random.default_rng([seed, sources, sensors]), int(np.ceil(np.sqrt(sensors)))
    nodes = np.column_stack(np.divmod(np.arange(sensors), side))
    xy = WIDTH / (side - 1) * (nodes + rng.uniform(-0.3, 0.3, nodes.shape))
    places = np.empty((0, 2))
    while len(places) < sources:
        place = WIDTH * rng.uniform(0.1, 0.9, 2)
        if np.linalg.norm(places - place, axis=1).min(initial=np.inf) > 100:
            places = np.vstack([places, place])
    times = [
        1 + np.sort(rng.permutation(2 * (seconds - 6))[:shots]) / 2 + rng.uniform(0, 0.2, shots)
        for shots in rng.integers(1, 4, sources) * -(-seconds // 30)
    ]
    paths, audio = real_paths(), np.zeros((sensors, seconds * RATE))
    for place, fired in zip(places, times, strict=True):
        unused: list[int] = []
        for n in rng.permutation(sensors):
            metres = np.linalg.norm(xy[n] - place)
            unused = sorted(unused or range(len(paths)), key=lambda path: abs(paths[path][0] - metres))
            clips = paths[unused.pop(rng.integers(min(4, len(unused))))][1]
            audio[n] += heard(clips, fired + metres / SPEED, seconds, rng)
    return audio, xy, places, times


def trial(seed: int, sources: int, sensors: int, speed: float | None, shift: bool) -> dict:
    audio, xy, places, times = stage(seed, sources, sensors)
    records = prepared_audio(audio, RATE, xy, (200, 2000), onset=True)
    result = answer(records, speed=speed)
    misses, held = compare(result, places)
    outcome = {
        "right": misses.max() <= CLOSE_ENOUGH,
        "count": (result.n_sources or 0) - sources,
        "held": held,
    }
    outcome["warnings"] = result.warnings
    if outcome["right"]:
        own = [np.linalg.norm(result.positions - place, axis=1).argmin() + 1 for place in places]
        late = [
            result.events.time[result.events.source == k, None] - fired
            for k, fired in zip(own, times, strict=True)
        ]
        outcome["shots"] = np.concatenate([np.abs(each).min(axis=0, initial=np.inf) < 0.1 for each in late])
        outcome["events"] = np.concatenate([np.abs(each).min(axis=1) < 0.1 for each in late])
    if shift:
        lags = np.random.default_rng(seed).integers(records.values.shape[1], size=sensors)
        shifted = np.array([np.roll(record, lag) for record, lag in zip(records.values, lags, strict=True)])
        outcome["shifted"] = (
            confident(answer(replace(records, values=shifted, recordings=None), speed=speed)) > 0
        )
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=10, help="for each count and number of sensors")
    parser.add_argument("--sources", type=int, nargs="+", default=[1, 2, 3, 4])
    parser.add_argument(
        "--sensors", type=int, nargs="+", help="default: 16, and 9 or from three sources up 12"
    )
    parser.add_argument("--unknown-speed", action="store_true")
    parser.add_argument(
        "--shift", action="store_true", help="also run each scene with its sensors time-shifted"
    )
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    if not data_folder("shots"):
        return print("Skipped: set SHIFTNMFK_DATA to a folder with shots/ (see docs/accuracy.md).")
    seeds, speed = (
        range(options.first_seed, options.first_seed + options.scenes),
        None if options.unknown_speed else SPEED,
    )
    kinds = [(K, N) for K in options.sources for N in options.sensors or (9 if K < 3 else 12, 16)]
    found = spread(
        trial, [(seed, *kind, speed, options.shift) for kind in kinds for seed in seeds], options.processes
    )

    def row(name: tuple, part: list[dict]) -> list:
        counts = np.array([each["count"] for each in part])
        return [*name, len(part), sum(each["right"] for each in part), sum(counts < 0), sum(counts > 0)]

    rows = [row(kind, found[n * len(seeds) : (n + 1) * len(seeds)]) for n, kind in enumerate(kinds)]
    print_table(
        ["Sources", "Sensors", "Scenes", "Right", "Too few", "Too many"], [*rows, row(("All", ""), found)]
    )
    right, wrong = ([each for each in found if each["right"] == wanted] for wanted in (True, False))
    held = np.concatenate([each["held"] for each in found])
    print(f"With the right count, {held.sum():.0f} of {len(held)} 95% regions hold the truth")
    if right:
        shots, events = (np.concatenate([each[name] for each in right]) for name in ("shots", "events"))
        print(f"In right answers, {shots.sum()} of {len(shots)} shots have an event within 0.1 s,")
        print(f"and {events.sum()} of {len(events)} events have a shot")
    for name, part in (("right", right), ("wrong", wrong)):
        print(f"Warnings in {sum(bool(each['warnings']) for each in part)} of {len(part)} {name} answers")
        print_warnings([each["warnings"] for each in part])
    if options.shift:
        print(
            f"Time-shifted, {sum(each['shifted'] for each in found)} of {len(found)} have a confident source"
        )


if __name__ == "__main__":
    main()
