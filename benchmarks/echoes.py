"""Simulated sound with echoes, on arrays from 0.2 m to 2 km, from a WAV file to the answer with only the speed given.

Each scene has its own width, sampling rate, band and reflectors. A wall mirrors every source, and each path also has a
tail of scattered sound. The sensors are surveyed with errors, and the air's speed differs a little from path to path.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from common import print_table, spread
from sound import compare

from shiftnmfk_mpi import catalog, identify

SPEED = 343.0
# An array's width in metres, the rate at which it records, and the highest frequency of its sounds.
ARRAYS = {
    0.2: (192_000, 70_000),
    2: (48_000, 12_000),
    20: (24_000, 6_000),
    200: (8_000, 2_000),
    2000: (2_000, 500),
}


def staged(seed: int, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The audio, the sensors as they were surveyed, and the sources."""
    rng, (rate, top) = np.random.default_rng([seed, round(10 * width)]), ARRAYS[width]
    count, crossing = int(rng.integers(1, 4)), width / SPEED
    nodes = np.column_stack(np.divmod(np.arange(12), 4)) / [2, 3]
    sensors, sources = (
        width
        * (nodes + rng.uniform(-0.1, 0.1, nodes.shape))[rng.permutation(12)[: 7 + count + rng.integers(3)]],
        [],
    )
    while len(sources) < count:
        place = width * rng.uniform(0.05, 0.95, 2)
        sources += [place] * all(np.linalg.norm(place - other) > 0.3 * width for other in sources)
    walls = [
        (np.array([np.cos(turn), np.sin(turn)]), width * rng.uniform(0.9, 2.0), rng.uniform(0.3, 0.8))
        for turn in rng.uniform(0, 2 * np.pi, rng.integers(1, 4))
    ]
    frames = int(rate * max(30 * crossing, 6000 / top))
    time, frequencies = np.arange(frames) / rate, np.fft.rfftfreq(frames, 1 / rate)
    spectra, rough = np.zeros((len(sensors), len(frequencies)), complex), 10 ** rng.uniform(-3.3, -2.3)
    for source in sources:
        high = top * rng.uniform(0.5, 1.0)
        emitted, decay = np.zeros(frames), 10 ** rng.uniform(0.3, 1.5) / top
        for start in rng.uniform(0.05, 0.75, rng.integers(1, 5)) * frames / rate:
            emitted += (
                rng.uniform(0.5, 1)
                * (time > start)
                * np.exp(-np.abs(time - start) / decay)
                * rng.standard_normal(frames)
            )
        spectrum = (
            np.fft.rfft(emitted)
            / (1 + (frequencies / high) ** 6)
            / (1 + (high / 6 / (frequencies + 1e-9)) ** 4)
        )
        spectrum /= np.abs(np.fft.irfft(spectrum)).max()
        images = [
            (source - 2 * ((source - width / 2) @ normal - away) * normal, size)
            for normal, away, size in walls
        ]
        for n, sensor in enumerate(sensors):
            since = time[: frames // 5] / max(crossing / 2, 30 / top)
            tail = (
                np.exp(-since)
                * rng.standard_normal(len(since))
                * (rng.random(len(since)) < 40 / np.sum(since < 3))
            )
            scattered = 1 + 0.5 * np.fft.rfft(tail * (since > 0.03), frames) / (np.linalg.norm(tail) or 1)
            for image, size in [(source, 1.0), *images]:
                metres = np.linalg.norm(image - sensor)
                late = metres / SPEED * (1 + rough * rng.standard_normal())
                spectra[n] += (
                    size
                    / (metres / width + 0.1)
                    * spectrum
                    * scattered
                    * np.exp(-2j * np.pi * frequencies * late)
                )
    audio = np.fft.irfft(spectra, frames)
    audio += 10 ** rng.uniform(-2.3, -1.3) * rng.standard_normal(audio.shape)
    return audio, sensors + rough * width * rng.standard_normal(sensors.shape), np.array(sources)


def trial(seed: int, width: float, job: str) -> tuple[int, int, list[bool]]:
    """By how many the count is off, how many undoubted sources are false, and which 95% regions hold the truth."""
    audio, sensors, sources = staged(seed, width)
    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(
            path := Path(scratch, "audio.wav"), audio.T / np.abs(audio).max(), ARRAYS[width][0], "PCM_24"
        )
        found = (identify if job == "run" else catalog)(path, sensors, speed=SPEED)
    if job == "run":
        places = [place for place in (found.location.places if found.location else ()) if not place.doubtful]
        sure, held = [place.position for place in places], compare(found, sources)[1]
    else:
        rows = found.sources[found.sources.echo_of == 0]
        sure, held = np.column_stack([rows.x, rows.y])[~rows.doubtful], []
        for source in sources if len(rows) == len(sources) else ():
            row = rows[np.hypot(rows.x - source[0], rows.y - source[1]).argmin()]
            covariance, offset = (
                [[row.cov_x_x, row.cov_x_y], [row.cov_x_y, row.cov_y_y]],
                source - [row.x, row.y],
            )
            held.append(bool(offset @ np.linalg.solve(covariance, offset) < -2 * np.log(0.05)))
    false = sum(np.linalg.norm(sources - position, axis=1).min() > 0.1 * width for position in sure)
    return (found.n_sources or 0) - len(sources), int(false), held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=20, help="for each width")
    parser.add_argument("--widths", type=float, nargs="+", choices=ARRAYS, default=list(ARRAYS))
    parser.add_argument("--job", choices=["run", "catalog"], default="run")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    seeds, rows = range(options.first_seed, options.first_seed + options.scenes), []
    for width in options.widths:
        off, false, held = zip(
            *spread(trial, [(seed, width, options.job) for seed in seeds], options.processes), strict=True
        )
        counts, regions = np.array(off), np.concatenate(held)
        rows.append(
            [
                f"{width:g}",
                len(seeds),
                sum(counts == 0),
                sum(counts < 0),
                sum(counts > 0),
                sum(false),
                f"{regions.sum():.0f} of {len(regions)}",
            ]
        )
    print_table(
        [
            "Width (m)",
            "Scenes",
            "Right count",
            "Too few",
            "Too many",
            "False and undoubted",
            "95% regions that hold the truth",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
