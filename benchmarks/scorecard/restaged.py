"""Semi-synthetic scenes: real recordings, with their echoes and noise, put together so that the truth is known."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import ShortTimeFFT, istft, stft
from scipy.signal.windows import hann, tukey

from . import checks, real
from .baselines import SrpPhat
from .cases import Case, Job
from .files import START, data_folder, numbers, read_rows, sensor_names, write_array
from .places import Paired, Places, no_events

SHOT_RATE, SHOT_SPEED, SHOT_BAND, CITY_WIDTH = 12_000, 330.0, (200, 2000), 700.0
SHOTS_WITHIN = 20.0
MOST_DRIFT = 50e-6
SONG_SECONDS, SONG_BAND, MASK_FRAME = 2.1, (1000, 8000), 1024
# Where each bird's song starts in the meadow, in seconds. Separation was not tuned on the others, but for B.
SONGS = {"A": 1.1, "B": 4.7, "C": 7.8, "D": 14.4}
OTHER_SONGS = {"A": 12.3, "B": 4.7, "C": 17.4, "H": 10.3}


@cache
def real_paths() -> list[tuple[float, np.ndarray]]:
    """Each path's length and its clips, whose middle is the arrival that the survey predicts."""
    folder = data_folder("shots")
    rows = read_rows(folder / "clips.csv")
    groups = [[row for row in rows if row["path"] == name] for name in sorted({row["path"] for row in rows})]
    lengths = [numbers(group, "metres").mean() for group in groups]
    clips = [np.array([soundfile.read(folder / row["file"])[0] for row in group]) for group in groups]
    return list(zip(lengths, clips, strict=True))


def heard(clips: np.ndarray, arrivals: np.ndarray, seconds: int, rng: np.random.Generator) -> np.ndarray:
    """One source at one sensor: a real path's clips, between which noise like its own goes on."""
    frames, length = seconds * SHOT_RATE, clips.shape[1]
    transform = ShortTimeFFT(hann(512, sym=False), 256, SHOT_RATE, scale_to="psd")
    density = np.median(transform.spectrogram(clips[0, : int(0.4 * length)]), axis=1) / np.log(2)
    colour = np.interp(np.fft.rfftfreq(frames, 1 / SHOT_RATE), transform.f, np.sqrt(density * SHOT_RATE))
    noise = np.fft.irfft(colour * np.fft.rfft(rng.standard_normal(frames)))
    window, shots, noise_share = np.sqrt(tukey(length, 0.28)), np.zeros(frames), np.ones(frames)
    order = rng.permutation(len(clips))
    for number, arrival in enumerate(arrivals):
        clip, first = clips[order[number % len(clips)]], round(arrival * SHOT_RATE) - length // 2
        shots[first : first + length] += window * (clip - clip.mean())
        noise_share[first : first + length] = np.minimum(noise_share[first : first + length], 1 - window**2)
    return shots + np.sqrt(noise_share) * noise


def stage(
    rng: np.random.Generator, sources: int, sensors: int, seconds: int, rounds: int | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[np.ndarray]]:
    """The audio, the sensors, the sources, and when each fires. Each path borrows a real one of about its length.

    A source fires so many `rounds`, or else one to three times in each half minute.
    """
    side = int(np.ceil(np.sqrt(sensors)))
    nodes = np.column_stack(np.divmod(np.arange(sensors), side))
    xy = CITY_WIDTH / (side - 1) * (nodes + rng.uniform(-0.3, 0.3, nodes.shape))
    places = np.empty((0, 2))
    while len(places) < sources:
        place = CITY_WIDTH * rng.uniform(0.1, 0.9, 2)
        if np.linalg.norm(places - place, axis=1).min(initial=np.inf) > 100:
            places = np.vstack([places, place])
    counts = [rounds] * sources if rounds else rng.integers(1, 4, sources) * -(-seconds // 30)
    times = [
        1 + np.sort(rng.permutation(2 * (seconds - 6))[:shots]) / 2 + rng.uniform(0, 0.2, shots)
        for shots in counts
    ]
    paths, audio = real_paths(), np.zeros((sensors, seconds * SHOT_RATE))
    for place, fired in zip(places, times, strict=True):
        unused: list[int] = []
        for n in rng.permutation(sensors):
            metres = np.linalg.norm(xy[n] - place)
            unused = sorted(unused or range(len(paths)), key=lambda path: abs(paths[path][0] - metres))
            clips = paths[unused.pop(rng.integers(min(4, len(unused))))][1]
            audio[n] += heard(clips, fired + metres / SHOT_SPEED, seconds, rng)
    return audio, xy, places, times


def shots_job(command: str, folder: Path, audio: np.ndarray, xy: np.ndarray, truth: Places) -> Job:
    facts = {"sensors": write_array(folder, audio, SHOT_RATE, xy), "speed": SHOT_SPEED}
    return Job(command, [folder / "recordings"], facts, truth)


def shooters(sources: int, sensors: int, folder: Path, rng: np.random.Generator) -> list[Job]:
    audio, xy, places, _ = stage(rng, sources, sensors, 10, rounds=2)
    return [shots_job("run", folder, audio, xy, Places(places, SHOTS_WITHIN))]


def shots(sources: int, seconds: int, rounds: int, folder: Path, rng: np.random.Generator) -> list[Job]:
    audio, xy, places, fired = stage(rng, sources, 16, seconds, rounds)
    points, times = np.repeat(places, rounds, axis=0), START + np.concatenate(fired)
    counted = [partial(checks.sources, sources), partial(checks.blamed, len(xy), [])]
    truth = Places(points, SHOTS_WITHIN, times, sensors=xy, speed=SHOT_SPEED, checks=counted)
    baseline = partial(SrpPhat(audio, SHOT_RATE, xy, SHOT_SPEED, SHOT_BAND).events, times, 0.2, points, START)
    return [replace(shots_job("catalog", folder, audio, xy, truth), baseline=baseline)]


def crowd(folder: Path, rng: np.random.Generator) -> list[Job]:
    """It has no baseline. Shots that overlap may play the very same clip at two sensors, which misleads GCC-PHAT."""
    return [replace(job, baseline=None) for job in shots(6, 10, 2, folder, rng)]


def unsynchronised(audio: np.ndarray, rate: int, late: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """As clocks show it that are `late` seconds ahead in the middle. What leaves at one end comes in at the other."""
    frames = np.arange(audio.shape[1])
    taken = frames - late[:, None] * rate - drifts[:, None] * (frames - len(frames) / 2)
    return np.take_along_axis(audio, np.rint(taken).astype(int) % len(frames), axis=1)


def clocks(most: float, seconds: int, is_told: bool, folder: Path, rng: np.random.Generator) -> list[Job]:
    audio, xy, places, _ = stage(rng, 6, 16, seconds, rounds=seconds // 15)
    late, drifts = rng.uniform(-most, most, len(xy)), rng.uniform(-MOST_DRIFT, MOST_DRIFT, len(xy))
    audio = unsynchronised(audio, SHOT_RATE, late, drifts)
    truth = Places(places, SHOTS_WITHIN, checks=[partial(checks.corrections, "correction", late)])
    job = shots_job("catalog", folder, audio, xy, truth)
    return [replace(job, facts=job.facts | {"clock_error": most}) if is_told else job]


def overlay(songs: dict[str, float], moves: np.ndarray) -> tuple[np.ndarray, int, Places]:
    """The meadow's songs (birds, microphones, frames) at equal median loudness, their rate, and the birds."""
    folder = data_folder("meadow")
    audio, rate = real.meadow_audio(folder)
    frequencies = np.fft.rfftfreq(audio.shape[1], 1 / rate)
    audio = np.fft.irfft(np.fft.rfft(audio) * ((frequencies > SONG_BAND[0]) & (frequencies < SONG_BAND[1])))
    firsts = np.rint((np.array(list(songs.values())) + moves) * rate).astype(int)
    parts = np.array([audio[:, first : first + round(SONG_SECONDS * rate)] for first in firsts])
    parts /= np.median(parts.std(axis=2), axis=1)[:, None, None]
    animals = {row["source"]: row for row in real.meadow_animals(folder)}
    return (
        parts / np.abs(parts.sum(axis=0)).max(),
        rate,
        real.meadow_truth(folder, [animals[name] for name in songs]),
    )


def distortion_ratio(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The scale-invariant signal-to-distortion ratio in dB (Le Roux et al., 2019)."""
    scaled = estimate @ truth / (truth @ truth) * truth
    return float(10 * np.log10((scaled @ scaled + 1e-300) / np.sum((estimate - scaled) ** 2)))


def ideally_masked(parts: np.ndarray, bird: int) -> np.ndarray:
    """One of `parts` (birds, frames), from their sum under Wiener's mask of the true powers."""
    frames = {"nperseg": MASK_FRAME, "noverlap": MASK_FRAME * 3 // 4}
    spectra = stft(parts, **frames)[2]
    mask = np.abs(spectra[bird]) ** 2 / (np.sum(np.abs(spectra) ** 2, axis=0) + 1e-300)
    return istft(mask * spectra.sum(axis=0), **frames)[1][: parts.shape[1]]


@checks.from_files
def separated(parts: np.ndarray, rate: int, paired: Paired) -> checks.Figures:
    """Each bird's clips, at the microphone that gave them. A bird that is not found counts as the mixture."""
    folder, truth, ratios = paired.answers.folder / "separated", paired.truth, []
    clips = read_rows(folder / "clips.csv") if (folder / "clips.csv").exists() else []
    sources = dict(zip(paired.true, (row["source"] for row in checks.paired_rows(paired)), strict=True))
    for bird, point in enumerate(truth.points):
        own = [clip for clip in clips if clip["source"] == sources.get(bird)]
        microphone = np.linalg.norm(truth.sensors - point, axis=1).argmin()
        if own:
            microphone = sensor_names(len(truth.sensors)).index(own[0]["sensor"])
        mixture = parts[:, microphone].sum(axis=0)
        ours = np.zeros_like(mixture) if own else mixture
        for clip in own:
            if clip["sensor"] == own[0]["sensor"]:
                # The column `offset` is rounded too coarsely to place a clip to the sample.
                first = round((float(clip["start"]) - START) * rate)
                samples = soundfile.read(folder / clip["file"])[0]
                ours[first : first + len(samples)] = samples[: len(ours) - first]
        estimates = ours, mixture, ideally_masked(parts[:, microphone], bird)
        ratios.append([distortion_ratio(each, parts[bird, microphone]) for each in estimates])
    return dict(
        zip(("dB in the clips", "dB mixed", "dB by an ideal mask"), np.mean(ratios, axis=0), strict=True)
    )


def songs(starts: dict[str, float], count: int, folder: Path, rng: np.random.Generator) -> list[Job]:
    chosen = {str(name): starts[name] for name in sorted(rng.choice(list(starts), count, replace=False))}
    parts, rate, truth = overlay(chosen, rng.uniform(-0.3, 0.3, count))
    audio, truth = parts.sum(axis=0), replace(truth, checks=[partial(separated, parts, rate)])
    facts = {"sensors": write_array(folder, audio, rate, truth.sensors), "speed": real.MEADOW_SPEED}
    baseline = partial(
        SrpPhat(audio, rate, truth.sensors, real.MEADOW_SPEED, real.MEADOW_BAND).sources, truth.points
    )
    return [Job("run", [folder / "recordings"], facts, truth, baseline, then_separate=True)]


def shifted(
    name: str, jobs: Callable[[Path, Path], list[Job]], folder: Path, rng: np.random.Generator
) -> list[Job]:
    """A real set in which each station is rolled in time by its own lag, so that every event is false."""
    (job,) = jobs(data_folder(name), folder)
    stream, shares, seconds = real.read_seismograms(job.inputs), {}, set()
    for number, trace in enumerate(stream):
        # A station's channels stay together, so that its P and S waves still look real.
        start = round(trace.stats.starttime.timestamp)
        share = shares.setdefault((trace.stats.station, start), rng.random())
        trace.data = np.roll(trace.data, round(share * len(trace)))
        seconds.update(range(start, round(trace.stats.endtime.timestamp)))
        trace.write(str(folder / f"{number}.mseed"), "MSEED")
    allowed = partial(checks.false_alarms_allowed, len(seconds) / 3600)
    truth = no_events([allowed], job.truth.map)
    return [Job("catalog", sorted(folder.glob("*.mseed")), job.facts, truth)]


of_shots, of_songs = partial(Case, data="shots"), partial(Case, data="meadow", seeds=2)
CASES = [
    of_shots(
        "shooters-2", "two sources at nine sensors, by `run`", partial(shooters, 2, 9), seeds=4, quick=True
    ),
    of_shots("shooters-4", "four at 16 sensors", partial(shooters, 4, 16)),
    of_shots("crowd", "twelve shots from six places in 4 s, by `catalog`", crowd),
    of_shots("shots", "24 shots from four places in a minute", partial(shots, 4, 60, 6), seeds=2),
    of_shots(
        "clocks",
        "six sources in two minutes, with `--clock-error 2`",
        partial(clocks, 2.0, 120, True),
        seeds=2,
    ),
    of_shots(
        "clocks-untold", "clocks up to 0.5 s off, and no flag", partial(clocks, 0.5, 30, False), seeds=2
    ),
    of_songs("songs-2", "two songs of the meadow at once, separated", partial(songs, SONGS, 2), quick=True),
    of_songs("songs-4", "four at once", partial(songs, SONGS, 4)),
    of_songs("songs-other", "four from other stretches, one faint", partial(songs, OTHER_SONGS, 4)),
]
SHIFTED = [
    Case(
        f"{name}-shifted",
        f"`{name}`, with each station moved in time",
        partial(shifted, name, jobs),
        seeds=2,
        data=name,
    )
    for name, jobs in (("icequakes", real.icequakes), ("alpine", real.alpine))
]
