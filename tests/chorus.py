"""Birds among microphones that are tens of metres apart, with each one's own sound known at every microphone."""

import numpy as np
import soundfile

RATE, SPEED, SECONDS = 12_000, 340.0, 4.0
MICROPHONES = np.array([(x, y) for x in (0, 30, 60) for y in (0, 30, 60)]) + np.random.default_rng(2).uniform(
    -4, 4, (9, 2)
)
PERCHES = np.array([[14.0, 44.0], [47.0, 17.0], [42.0, 49.0]])
TIMES = np.arange(round(SECONDS * RATE)) / RATE
FLAGS = {"speed": SPEED, "band": (500, 5000), "rate": 200, "onset": True}
WORDS = "--speed", SPEED, "--band", "500:5000", "--rate", 200, "--onset"


def hiss(start, seconds, band, seed=0, rise=0.002):
    """Noise in a band, with a mean square of one while it lasts."""
    frequencies = np.fft.rfftfreq(len(TIMES), 1 / RATE)
    white = np.random.default_rng([seed, round(1e3 * start)]).standard_normal(len(TIMES))
    sound = np.fft.irfft(np.fft.rfft(white) * ((frequencies > band[0]) & (frequencies < band[1])))
    return sound / sound.std() * np.clip(np.minimum(TIMES - start, start + seconds - TIMES) / rise, 0, 1)


def sweep(start, seconds, first, last):
    since = TIMES - start
    phase = 2 * np.pi * since * (first + (last - first) * since / seconds / 2)
    return np.sqrt(2) * np.sin(phase) * np.clip(np.minimum(since, seconds - since) / 0.002, 0, 1)


def heard(sound, place, microphones=MICROPHONES):
    """(N, frames), for a `sound` as it is at one metre."""
    ranges = np.linalg.norm(microphones - place, axis=1)[:, None]
    turns = np.fft.rfftfreq(len(sound), 1 / RATE) * ranges / SPEED
    return np.fft.irfft(np.fft.rfft(sound) * np.exp(-2j * np.pi * turns)) / ranges


def noise(level=1e-3, seed=0):
    return level * np.random.default_rng(seed).standard_normal((len(MICROPHONES), len(TIMES)))


def duet():
    """(2, N, frames): two songs that cross in time and pitch."""
    songs = (
        sweep(0.8, 0.4, 1000, 3500) + sweep(1.3, 0.4, 1200, 3000),
        0.5 * (sweep(0.9, 0.5, 4000, 1500) + sweep(2.9, 0.3, 3800, 2600)),
    )
    return np.array([heard(song, place) for song, place in zip(songs, PERCHES, strict=False)])


def record(folder, audio):
    """Gives the folder of the recordings, and the sensor file."""
    (folder / "in").mkdir(parents=True)
    for n, row in enumerate(audio):
        soundfile.write(folder / f"in/m{n + 1}.wav", row, RATE, "FLOAT")
    rows = [f"m{n + 1},{x},{y}" for n, (x, y) in enumerate(MICROPHONES)]
    (folder / "sensors.csv").write_text("\n".join(["name,x (m),y (m)", *rows]))
    return folder / "in", folder / "sensors.csv"


def misses(table, places):
    """Of the rows of a table from their nearest places, and which those are."""
    apart = np.linalg.norm(np.column_stack([table["x"], table["y"]])[:, None] - places, axis=2)
    return apart.min(axis=1), apart.argmin(axis=1)


def decibels(clips, truth):
    """How far a source's `truth` (frames,) is above the error of its clips."""
    whole = np.zeros(len(truth))
    for clip in clips:
        whole[round(clip.start * RATE) :][: len(clip.samples)] += clip.samples
    return 10 * np.log10(np.sum(truth**2) / np.sum((whole - truth) ** 2))
