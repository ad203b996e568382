"""Each source's own sound, on overlays of the meadow's songs, with the count and the places unknown.

Stretches of the recording in which one bird sings are added up at equal median loudness, so the paths are real and each
part is known. The measure is the scale-invariant signal-to-distortion ratio (Le Roux et al., 2019), in dB, at the
microphone that gave the clips. A bird that is not found counts as the mixture.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from itertools import combinations, product
from pathlib import Path

import numpy as np
import soundfile
from common import data_folder, print_table, spread
from recordings import table
from scipy.signal import istft, stft

from shiftnmfk_mpi import catalog, identify, prepare, separate
from shiftnmfk_mpi.events.refining import sounds

SPEED, RATE, SECONDS, BAND, FRAME = 329.0, 44_100, 2.1, (1000, 8000), 1024
# Where each bird's song starts, in seconds. The second set was not used in tuning, but for B, which sings once.
SONGS = {
    "first": {"A": 1.1, "B": 4.7, "C": 7.8, "D": 14.4},
    "second": {"A": 12.3, "B": 4.7, "C": 17.4, "H": 10.3},
}
PEERS, PEERS_MICROPHONES = ("auxiva", "ilrma", "fastmnmf2"), 4


def staged(songs: str, names: str, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parts (K, N, frames), the microphones and the birds. A `seed` moves each song by up to 0.3 s."""
    folder = data_folder("meadow")
    rows = [*table(folder / "reference.csv"), *table(folder / "reference-more.csv")]
    birds = {row["source"]: (float(row["easting"]), float(row["northing"])) for row in rows}
    xy = np.array([(float(row["easting"]), float(row["northing"])) for row in table(folder / "sensors.csv")])
    audio = np.array([
        np.concatenate([soundfile.read(path)[0] for path in sorted(folder.glob(f"foo_{n + 1:02}_*.wav"))])
        for n in range(len(xy))
    ])  # fmt: skip
    frequencies = np.fft.rfftfreq(audio.shape[1], 1 / RATE)
    audio = np.fft.irfft(np.fft.rfft(audio) * ((frequencies > BAND[0]) & (frequencies < BAND[1])))
    starts = np.random.default_rng(seed).uniform(-0.3, 0.3, len(names)) * bool(seed)
    starts += [SONGS[songs][name] for name in names]
    parts = np.array([audio[:, round(start * RATE) :][:, : round(SECONDS * RATE)] for start in starts])
    parts /= np.median(parts.std(axis=2), axis=1)[:, None, None]
    return parts / np.abs(parts.sum(axis=0)).max(), xy, np.array([birds[name] for name in names])


def ratio(estimate: np.ndarray, truth: np.ndarray) -> float:
    scaled = estimate @ truth / (truth @ truth) * truth
    return float(10 * np.log10((scaled @ scaled + 1e-300) / np.sum((estimate - scaled) ** 2)))


def ideal(parts: np.ndarray, k: int) -> np.ndarray:
    """Part k of `parts` (K, frames) under Wiener's mask from the true powers."""
    spectra = stft(parts, nperseg=FRAME, noverlap=FRAME * 3 // 4)[2]
    masked = spectra.sum(axis=0) * np.abs(spectra[k]) ** 2 / (np.sum(np.abs(spectra) ** 2, axis=0) + 1e-300)
    return istft(masked, nperseg=FRAME, noverlap=FRAME * 3 // 4)[1][: parts.shape[1]]


def by_peers(parts: np.ndarray, k: int, n: int, ranges: np.ndarray) -> list[float]:
    """Each peer gets the nearest microphones aligned on bird k, and is scored by its best output at sensor n."""
    import pyroomacoustics.bss

    near = [n, *[each for each in np.argsort(ranges).tolist() if each != n][: PEERS_MICROPHONES - 1]]
    aligned = [np.roll(parts.sum(axis=0)[m], -round((ranges[m] - ranges[n]) / SPEED * RATE)) for m in near]
    spectra, rng = (
        stft(np.array(aligned), nperseg=2 * FRAME, noverlap=FRAME * 3 // 2)[2].T,
        np.random.default_rng(0),
    )
    spectra = spectra / np.abs(spectra).std() + 1e-3 * rng.standard_normal(
        spectra.shape
    )  # No bin may be empty.
    found = []
    for name in PEERS:
        np.random.seed(0)
        # Each is told the count. ILRMA needs as many microphones as sources.
        given = spectra[..., : len(parts)] if name == "ilrma" else spectra
        outputs = getattr(pyroomacoustics.bss, name)(given, n_src=len(parts), n_iter=30)
        signals = istft(np.nan_to_num(outputs.T), nperseg=2 * FRAME, noverlap=FRAME * 3 // 2)[1]
        found.append(max(ratio(own[: parts.shape[2]], parts[k, n]) for own in signals))
    return found


def joined(clips: list, frames: int) -> np.ndarray:
    whole = np.zeros(frames)
    for clip in clips:
        whole[round(clip.start * RATE) :][: len(clip.samples)] = clip.samples
    return whole


def overlay(songs: str, names: str, seed: int, job: str, with_peers: bool) -> np.ndarray:
    """A row for each bird: whether it was found, and the ratios of the mixture, ours, the ideal mask and peers."""
    parts, xy, birds = staged(songs, names, seed)
    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(path := Path(scratch, "overlay.wav"), parts.sum(axis=0).T, RATE, "FLOAT")
        found = (identify if job == "run" else catalog)(path, xy, speed=SPEED)
        clips = separate(found)
    events, rows = found.events[found.events.echo_of == 0], []
    # By their delays, since a far bird's range is hardly known.
    places = np.column_stack([events.x, events.y]) if len(events) else np.zeros((0, 2))
    ours = np.linalg.norm(places[:, None] - xy, axis=2)
    for k, ranges in enumerate(np.linalg.norm(birds[:, None] - xy, axis=2)):
        near = events.source[np.std(ours - ranges, axis=1) < 1.5]
        own = [clip for clip in clips if len(near) and clip.source == np.bincount(near).argmax()]
        n = int(own[0].sensor) - 1 if own else int(ranges.argmin())
        estimates = [parts[:, n].sum(axis=0)] * 2 + [ideal(parts[:, n], k)]
        estimates[1] = (
            joined([clip for clip in own if clip.sensor == own[0].sensor], parts.shape[2])
            if own
            else estimates[0]
        )
        rows.append([bool(own), *(ratio(each, parts[k, n]) for each in estimates)])
        rows[-1] += by_peers(parts, k, n, ranges) if with_peers else []
    return np.array(rows)


def unlocated(names: str) -> list[float]:
    """With only the first bird left in the answer: the ratios of the mixture and of its clips."""
    parts, xy, birds = staged("first", names)
    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(path := Path(scratch, "overlay.wav"), parts.sum(axis=0).T, RATE, "FLOAT")
        found = identify(path, xy, speed=SPEED)
        k = 1 + int(np.linalg.norm(found.positions - birds[0], axis=1).argmin())
        clips = separate(replace(found, events=found.events[found.events.source == k]))
    n = int(clips[0].sensor) - 1
    return [ratio(each, parts[0, n]) for each in (parts[:, n].sum(axis=0), joined(clips, parts.shape[2]))]


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def timing() -> list[list[str]]:
    """CPU seconds of `separate` for the four songs, from the file to the arrays: the least of five."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from naive_bands import Naive

    parts, xy, birds = staged("first", "ABCD")
    fit, spent, fits = sounds.fit_spectrograms, [], []

    def noting(*arguments):
        factors, seconds = timed(fit, *arguments)
        fits.append((seconds, arguments))
        return factors

    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(path := Path(scratch, "overlay.wav"), parts.sum(axis=0).T, RATE, "FLOAT")
        found = identify(path, xy, speed=SPEED)
        four = 1 + np.linalg.norm(found.positions[:, None] - birds, axis=2).argmin(axis=0)
        found, sounds.fit_spectrograms = (
            replace(found, events=found.events[np.isin(found.events.source, four)]),
            noting,
        )
        spent = [timed(separate, found)[1] for _ in range(5)]
    # Each call fits again for every sound of no located source that it finds.
    calls = [fits[call * len(fits) // 5 :][: len(fits) // 5] for call in range(5)]
    ours = min(sum(seconds for seconds, _ in own) for own in calls)
    plain = min(
        timed(lambda: [Naive(*data).fit(rounds) for _, (*data, rounds) in calls[0]])[1] for _ in range(3)
    )
    whole, rest = min(spent), min(spent) - ours
    return [
        ["The factorisation", f"{ours:.3f}", f"{plain:.3f}", f"{plain / ours:.1f}", f"{SECONDS / ours:.1f}"],
        [
            "All of `separate`",
            f"{whole:.3f}",
            f"{plain + rest:.3f}",
            f"{(plain + rest) / whole:.1f}",
            f"{SECONDS / whole:.1f}",
        ],
    ]


def costs() -> list[list[str]]:
    """Of catalogues from prepared records, once the kernels are loaded."""
    meadow, ice = data_folder("meadow"), data_folder("icequakes")
    records = prepare(meadow, meadow / "sensors.csv", band="auto", rate="auto", onset=True)
    noise = np.random.default_rng(0).standard_normal((len(records.names), 60 * RATE))
    xy, quakes = records.sensors.positions, {"speed": 3841, "s_speed": 1970, "false_alarms": 12}
    jobs = {
        "20 s of the meadow, 14 microphones": (records, {"speed": SPEED}),
        "A minute of noise at those": (
            prepare(noise, xy, sample_rate=RATE, band=records.band, rate=200, onset=True), {"speed": SPEED}
        ),
        "Five minutes of icequakes, 10 stations": (
            prepare(ice, ice / "sensors.csv", band=(10, 124), rate=100, onset=True), quakes
        ),
    }  # fmt: skip
    catalog(records.window(0, 1000), speed=SPEED)
    return [
        [
            name,
            *(
                f"{timed(partial(catalog, own, refine=refine, **flags))[1]:.1f}"
                for refine in ("none", "auto")
            ),
        ]
        for name, (own, flags) in jobs.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=["overlays", "unlocated", "timing", "costs"], default=["overlays"]
    )
    parser.add_argument("--songs", choices=SONGS, default="first")
    parser.add_argument("--counts", type=int, nargs="+", choices=[2, 3, 4], default=[2, 4])
    parser.add_argument(
        "--seeds", type=int, nargs="+", default=[0], help="each but 0 moves the songs in time"
    )
    parser.add_argument("--job", choices=["run", "catalog"], default="run")
    parser.add_argument("--peers", action="store_true", help="add pyroomacoustics, from the benchmark extra")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    if data_folder("meadow") is None:
        return print("Skipped: set SHIFTNMFK_DATA (see docs/accuracy.md).")
    if "overlays" in options.parts:
        scenes = [
            "".join(own) for count in options.counts for own in combinations(SONGS[options.songs], count)
        ]
        scenes = list(product(scenes, options.seeds))
        found = spread(
            overlay, [(options.songs, *own, options.job, options.peers) for own in scenes], options.processes
        )
        groups = {f"{names}, seed {seed}": own for (names, seed), own in zip(scenes, found, strict=True)}
        groups |= {
            f"All of {count}": np.vstack([own for own in found if len(own) == count])
            for count in options.counts
        }
        print_table(
            ["Songs", "Found", "The mixture", "Ours", "An ideal mask", *PEERS * options.peers],
            (
                [
                    name,
                    f"{own[:, 0].sum():.0f} of {len(own)}",
                    *(f"{each:.1f}" for each in own[:, 1:].mean(axis=0)),
                ]
                for name, own in groups.items()
            ),
        )
    if "unlocated" in options.parts:
        pairs = ["AB", "BA", "AC", "BD"]
        found = spread(unlocated, [(own,) for own in pairs], options.processes)
        rows = ([*own, *(f"{each:.1f}" for each in ratios)] for own, ratios in zip(pairs, found, strict=True))
        print_table(["Located", "Not located", "The mixture", "Ours"], rows)
    if "costs" in options.parts:
        print_table(["CPU s of `catalog`", "With `--refine none`", "By default"], costs())
    if "timing" in options.parts:
        print_table(["CPU s", "Ours", "Plain NumPy", "Times as fast", "Times real time"], timing())


if __name__ == "__main__":
    main()
