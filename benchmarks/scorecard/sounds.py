"""Simulated sound: the troubles of real deployments, echoes at every scale, and noise alone."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import groupby, product
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import resample_poly

from . import checks
from .baselines import SrpPhat
from .cases import Case, Job
from .files import START, recording_path, sensor_names, write_array, write_audio, write_sensors
from .places import Places, no_events
from .sites import (
    AIR,
    KNOCK,
    SONG_BAND,
    WATER,
    Burst,
    Call,
    Knock,
    Site,
    Voice,
    band_noise,
    catalogue,
    compass,
    delayed,
    in_turn,
    moved,
    on_ground,
    wood,
)

# AudioMoth judges its threshold on buffers of so many samples, and counts a silence in blocks of so many.
MOTH_BUFFER, MOTH_BLOCK = 16_384, 256
# An array's width in metres, the rate at which it records, and the highest frequency of its sounds.
WALLED_ARRAYS = {
    0.2: (192_000, 70_000),
    2: (48_000, 12_000),
    20: (24_000, 6_000),
    200: (8_000, 2_000),
    2000: (2_000, 500),
}
NOISE_RATE, NOISE_SECONDS = 1000, 300


def clean(folder: Path, rng: Generator) -> list[Job]:
    site = wood(rng)
    return catalogue(folder, site, site.record(rng))


def wind(folder: Path, rng: Generator) -> list[Job]:
    site = replace(wood(rng, width=240), wind=8 * compass(rng))
    return catalogue(folder, site, site.record(rng))


def cold(folder: Path, rng: Generator) -> list[Job]:
    site, moves = replace(wood(rng), speed=325), np.zeros((4, 3))
    for bird in (0, 1):
        place = site.calls[bird].place
        moves[bird] = 50 * place / np.linalg.norm(place) - place
    site = moved(site, moves)
    return catalogue(folder, site, site.record(rng))


def moving(folder: Path, rng: Generator) -> list[Job]:
    site, velocity = wood(rng), 10 * compass(rng)
    voice, offsets = site.calls[1].voice, np.linspace(-2.5, 2.5, 11) + rng.uniform(0, 0.05, 11)
    flight = [Call(16.5 + offset, offset * velocity, voice, velocity) for offset in offsets]
    site = replace(site, calls=site.calls[::4] + flight)
    return catalogue(
        folder, site, site.record(rng), site.truth(0.3, partial(checks.flight_speed, 10), sources=2)
    )


def canopy(folder: Path, rng: Generator) -> list[Job]:
    site = moved(wood(rng), np.outer(rng.uniform(15, 25, 4), [0, 0, 1]))
    return catalogue(folder, site, site.record(rng))


def stereo(folder: Path, rng: Generator) -> list[Job]:
    site = wood(rng)
    audio, recorders = site.record(rng), sensor_names(4)
    for recorder, pair in zip(recorders, np.split(audio, 4), strict=True):
        write_audio(folder, recorder, pair, site.rate)
    names = [f"{recorder}_{side}" for recorder in recorders for side in "LR"]
    return catalogue(folder, site, audio, sensors=write_sensors(folder, names, site.survey))


def stereo_one_row(folder: Path, rng: Generator) -> list[Job]:
    site = wood(rng)
    unsurveyed = site.microphones + [10 * compass(rng) for _ in site.microphones]
    left, right = site.record(rng), replace(site, microphones=unsurveyed).record(rng)
    for name, *pair in zip(sensor_names(8), left, right, strict=True):
        write_audio(folder, name, np.array(pair), site.rate)
    return catalogue(folder, site, left)


def skipped(folder: Path, rng: Generator) -> list[Job]:
    site, dead = wood(rng), 3
    audio = site.record(rng)
    audio[dead] = site.noise / 20 * rng.standard_normal(audio.shape[1])
    write_audio(folder, "desk", audio, site.rate)
    site = replace(site, microphones=np.delete(site.microphones, dead, axis=0))
    return catalogue(folder, site, np.delete(audio, dead, axis=0), channels="1-3,5-8")


def scrambled(folder: Path, rng: Generator) -> list[Job]:
    site = wood(rng)
    audio = site.record(rng)
    audio[:3] = np.roll(audio[:3], 1, axis=0)
    write_audio(folder, "desk", audio, site.rate)
    return catalogue(folder, site, audio, site.truth(0.5, partial(checks.blamed, 8, sensor_names(3))))


def line(folder: Path, rng: Generator) -> list[Job]:
    along = np.linspace(-35, 35, 8) + rng.uniform(-2, 2, 8)
    site = replace(wood(rng), microphones=np.outer(along, [1, 0, 0]))
    return catalogue(
        folder, site, site.record(rng), replace(site.truth(1, checks.ambiguous), has_mirror=True)
    )


def crickets(folder: Path, rng: Generator) -> list[Job]:
    site, chirps = wood(rng), []
    insects = site.microphones + [rng.uniform(1, 3) * compass(rng) for _ in site.microphones]
    for place in insects:
        pitch, period = rng.uniform(3200, 3600), rng.uniform(0.35, 0.6)
        starts = np.arange(rng.uniform(0, period), site.seconds - 1, period)
        chirps += [Call(start, place, Voice(pitch, pitch, 0.06, 0.15)) for start in starts]
    truth = replace(site.truth(0.5, partial(checks.blamed, 8, [])), others=insects[:, :2])
    return catalogue(folder, site, replace(site, calls=site.calls + chirps).record(rng), truth)


def generator(folder: Path, rng: Generator) -> list[Job]:
    site, engine = wood(rng), 5 * compass(rng)
    audio, metres = site.record(rng), np.linalg.norm(site.microphones - engine, axis=1)
    strokes = 1 + 0.5 * np.cos(2 * np.pi * 25 * np.arange(audio.shape[1]) / site.rate)
    roar = 0.3 * strokes * band_noise(rng, audio.shape[1], (60, 3500), site.rate)
    audio += delayed(roar, metres / AIR * site.rate) / metres[:, None]
    return catalogue(folder, site, audio, replace(site.truth(sources=5), others=engine[None, :2]))


def crosstalk(folder: Path, rng: Generator) -> list[Job]:
    site = wood(rng)
    audio = site.record(rng)
    shared = site.noise * band_noise(rng, audio.shape[1], (60, 3500), site.rate)
    tick = 0.02 * np.exp(-np.arange(200) / 30) * band_noise(rng, 200, (500, 3500), site.rate)
    for first in rng.integers(len(shared) - len(tick), size=20):
        shared[first : first + len(tick)] += tick
    write_audio(folder, "desk", audio + shared, site.rate)
    return catalogue(folder, site, audio + shared)


def compressed(samples: np.ndarray, rate: int) -> np.ndarray:
    """Under an automatic gain that falls within 5 ms of a peak, and holds for 0.3 s."""
    held, attack = round(0.3 * rate), round(0.005 * rate)
    peaks = maximum_filter1d(np.abs(samples), held, origin=(held - 1) // 2)
    return (0.2 * samples / uniform_filter1d(peaks, attack, origin=(attack - 1) // 2)).clip(-1, 1)


def gains(folder: Path, rng: Generator) -> list[Job]:
    site = wood(rng)
    audio, order = site.record(rng), rng.permutation(8)
    audio[order[:2]] = (100 * audio[order[:2]]).clip(-1, 1)
    audio[order[2:5]] = [compressed(samples, site.rate) for samples in audio[order[2:5]]]
    audio[order[5:]] /= 10
    audio[rng.permutation(8)[:3]] *= -1
    for number, name in enumerate(sensor_names(8)):
        faster = 1 + number % 2
        write_audio(folder, name, resample_poly(audio[number], faster, 1), faster * site.rate)
    return catalogue(folder, site, audio)


def detections(folder: Path, rng: Generator) -> list[Job]:
    site, label = wood(rng), "wren"
    audio, site = site.record(rng), replace(site, calls=site.calls[::4])
    rows = [
        [
            "Selection",
            "View",
            "Channel",
            "Begin Time (s)",
            "End Time (s)",
            "Low Freq (Hz)",
            "High Freq (Hz)",
            "Species",
        ]
    ]
    for number, call in enumerate(site.calls, 1):
        heard = call.time + site.travel(site.microphones[0] - call.place)
        rows.append(
            [number, "Spectrogram 1", 1, f"{heard - 0.05:.3f}", f"{heard + 0.2:.3f}", *SONG_BAND, label]
        )
    truth = site.truth(0.5, partial(checks.labelled, label))
    (job,) = catalogue(folder, site, audio, truth)
    table = recording_path(folder, sensor_names(1)[0], ending=".Table.1.selections.txt")
    table.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return [replace(job, facts=job.facts | {"detections": table})]


def tank(folder: Path, rng: Generator) -> list[Job]:
    """Each wall of a cube mirrors the clicks and turns them over, up to three times in a row."""
    side, reflection = 2.5, -0.6
    hydrophones = side / 2 + 0.7 * np.vstack([np.eye(3), -np.eye(3)]) + rng.uniform(-0.25, 0.25, (6, 3))
    places = side / 2 + np.outer([1, -1], [0.3, 0.2, -0.25]) + rng.uniform(-0.12, 0.12, (2, 3))
    click = Knock(10_000, 0.001, 0.2)
    site = Site(
        hydrophones, in_turn(places, [click] * 2, 8, 0.22, rng), 2, 96_000, WATER, noise=0.001, dims=3
    )
    images = []
    for cell in map(np.array, product(range(-3, 4), repeat=3)):
        if (bounces := np.abs(cell).sum()) <= 3:
            voice = replace(click, loudness=click.loudness * reflection**bounces)
            images += [
                Call(call.time, side * (cell + 0.5) + (-1.0) ** cell * (call.place - side / 2), voice)
                for call in site.calls
            ]
    audio = replace(site, calls=images, reverberation=0).record(rng)
    write_audio(folder, "tank", audio, site.rate)
    return catalogue(folder, site, audio, site.truth(0.1), (3000, 30_000), speed=WATER)


def yard(rng: Generator, side: int, voices: list, count: int, rate: int) -> Site:
    """A square grid of microphones over 60 m, and three sources in the open."""
    nodes = np.array(list(product(np.linspace(-30, 30, side), repeat=2)))
    places = np.array([(-14, -11), (15, -8), (0, 16)]) + rng.uniform(-5, 5, (3, 2))
    calls = in_turn(on_ground(places), voices, count, 1.5, rng)
    return Site(
        on_ground(nodes + rng.uniform(-2, 2, nodes.shape)), calls, 15, rate, noise=0.003, reverberation=0
    )


def many(folder: Path, rng: Generator) -> list[Job]:
    site = yard(rng, 8, [KNOCK] * 3, 8, 8000)
    return catalogue(folder, site, site.record(rng), band=(300, 1500))


def bands(folder: Path, rng: Generator) -> list[Job]:
    voices = [Voice(360, 440, 0.3, 2), Voice(2600, 3400, 0.12, 0.6), Voice(10_300, 9700, 0.08, 0.12)]
    site = yard(rng, 3, voices, 9, 32_000)
    return catalogue(folder, site, site.record(rng), band=(300, 11_000))


def thresholded(samples: np.ndarray, threshold: int) -> np.ndarray:
    """As an AudioMoth writes a T.WAV file: a block stands for each run of quiet buffers.

    Its first 32 samples are the bits of the run's length in blocks, lowest first, as 1 and -1. The rest are zero.
    """
    first, *buffers = np.split(samples, range(MOTH_BUFFER, len(samples), MOTH_BUFFER))
    written = [first]
    for is_loud, run in groupby(buffers, lambda buffer: np.abs(buffer).max() >= threshold):
        joined = np.concatenate(list(run))
        if is_loud:
            written.append(joined)
        else:
            block = np.zeros(MOTH_BLOCK, np.int16)
            block[:32] = 2 * (len(joined) // MOTH_BLOCK >> np.arange(32) & 1) - 1
            written.append(block)
    return np.concatenate(written)


def triggered(folder: Path, rng: Generator) -> list[Job]:
    site, threshold = yard(rng, 3, [replace(KNOCK, loudness=3)] * 3, 8, 32_000), 1024
    audio = site.record(rng).clip(-1, 1)
    for number, name in enumerate(sensor_names(len(audio))):
        path = recording_path(folder, name, ending="T.WAV")
        with soundfile.SoundFile(path, "w", site.rate, 1, "PCM_16", format="WAV") as file:
            file.comment = (
                f"Recorded at {datetime.fromtimestamp(START, UTC):%H:%M:%S %d/%m/%Y} (UTC) by AudioMoth "
                f"{number:016X}. Amplitude threshold was {threshold} with 0s minimum trigger duration."
            )
            file.write(thresholded(np.rint(32_767 * audio[number]).astype(np.int16), threshold))
    return catalogue(folder, site, audio, band=(300, 1500))


def clicks(rng: Generator, frames: int, rate: int, top: float) -> np.ndarray:
    """The spectrum of one to four bursts of noise that die away, below the frequency `top`."""
    time, frequencies = np.arange(frames) / rate, np.fft.rfftfreq(frames, 1 / rate)
    high, decay, emitted = top * rng.uniform(0.5, 1.0), 10 ** rng.uniform(0.3, 1.5) / top, np.zeros(frames)
    for start in rng.uniform(0.05, 0.75, rng.integers(1, 5)) * frames / rate:
        shape = np.where(time > start, np.exp(-np.abs(time - start) / decay), 0)
        emitted += rng.uniform(0.5, 1) * shape * rng.standard_normal(frames)
    passed = 1 / (1 + (frequencies / high) ** 6) / (1 + (high / 6 / (frequencies + 1e-9)) ** 4)
    spectrum = np.fft.rfft(emitted) * passed
    return spectrum / np.abs(np.fft.irfft(spectrum)).max()


def scattering(rng: Generator, frames: int, decay_frames: float) -> np.ndarray:
    """The spectrum of a path on which about forty weak echoes follow the direct sound."""
    since = np.arange(frames // 5) / decay_frames
    is_echo = (rng.random(len(since)) < 40 / np.sum(since < 3)) & (since > 0.03)
    tail = np.where(is_echo, np.exp(-since) * rng.standard_normal(len(since)), 0)
    return 1 + 0.5 * np.fft.rfft(tail, frames) / (np.linalg.norm(tail) or 1)


def walled(width: float, folder: Path, rng: Generator) -> list[Job]:
    """Two sources and one to three walls. The survey and each path's speed are a little off."""
    rate, top = WALLED_ARRAYS[width]
    nodes = np.column_stack(np.divmod(np.arange(12), 4)) / [2, 3] - 0.5
    sensors = width * rng.permutation(nodes + rng.uniform(-0.1, 0.1, nodes.shape))[: rng.integers(9, 12)]
    sources = np.zeros((2, 2))
    while np.linalg.norm(sources[0] - sources[1]) < 0.3 * width:
        sources = width * rng.uniform(-0.45, 0.45, (2, 2))
    walls = [
        (compass(rng)[:2], width * rng.uniform(0.9, 2), rng.uniform(0.3, 0.8))
        for _ in range(rng.integers(1, 4))
    ]

    crossing, roughness = width / AIR, 10 ** rng.uniform(-3.3, -2.3)
    frames = int(rate * max(30 * crossing, 6000 / top))
    frequencies = np.fft.rfftfreq(frames, 1 / rate)
    spectra = np.zeros((len(sensors), len(frequencies)), complex)
    for source in sources:
        emitted = clicks(rng, frames, rate, top)
        images = [(source - 2 * (source @ normal - away) * normal, size) for normal, away, size in walls]
        for spectrum, sensor in zip(spectra, sensors, strict=True):
            scattered = emitted * scattering(rng, frames, rate * max(crossing / 2, 30 / top))
            for image, size in [(source, 1.0), *images]:
                metres = np.linalg.norm(image - sensor)
                late = metres / AIR * (1 + roughness * rng.standard_normal())
                spectrum += (
                    size / (metres / width + 0.1) * scattered * np.exp(-2j * np.pi * frequencies * late)
                )
    audio = np.fft.irfft(spectra, frames)
    audio += 10 ** rng.uniform(-2.3, -1.3) * rng.standard_normal(audio.shape)

    surveyed = sensors + roughness * width * rng.standard_normal(sensors.shape)
    facts = {"sensors": write_array(folder, audio, rate, surveyed), "speed": AIR}
    baseline = partial(SrpPhat(audio, rate, surveyed, AIR, (top / 10, top)).sources, sources)
    return [Job("run", [folder / "recordings"], facts, Places(sources, 0.05 * width), baseline)]


def bursts(folder: Path, rng: Generator) -> list[Job]:
    site, band, calls = replace(yard(rng, 3, [KNOCK] * 3, 2, 8000), seconds=5), (300, 3000), []
    # Each of the yard's two knocks gives way to four bursts from its place.
    for call in site.calls:
        for time in 0.3 + np.arange(4) + rng.uniform(0, 0.5, 4):
            # It is drawn at eight times the rate, so that straight lines between its samples do.
            noise = 0.3 * band_noise(rng, 4 * site.rate, band, 8 * site.rate)
            calls.append(Call(time, call.place, Burst(noise, 0.5)))
    audio = replace(site, calls=calls, reverberation=0.45).record(rng)
    truth = Places(np.array([call.place[:2] for call in site.calls]), within=3)
    facts = {"sensors": write_array(folder, audio, site.rate, site.survey), "speed": AIR}
    baseline = partial(SrpPhat(audio, site.rate, site.survey, AIR, band).sources, truth.points)
    return [Job("run", [folder / "recordings"], facts, truth, baseline)]


def continuous(sensors: int, rng: Generator) -> np.ndarray:
    return np.ones((sensors, NOISE_SECONDS), bool)


def scheduled(sensors: int, rng: Generator) -> np.ndarray:
    """Recorders that wake for a while in every period. In half of the scenes each wakes at its own time."""
    awake = rng.choice([10, 20, 30, 60])
    period = awake + rng.integers(awake // 2, 60)
    late = rng.integers(0, 1 + awake // 2, (sensors, 1)) if rng.random() < 0.5 else np.zeros((sensors, 1))
    return (np.arange(NOISE_SECONDS // awake * period) - late) % period < awake


def with_outages(sensors: int, rng: Generator) -> np.ndarray:
    """Short ones that strike some recorders or all, and long ones of single recorders."""
    is_on = continuous(sensors, rng)
    for first in rng.integers(NOISE_SECONDS, size=20):
        is_on[rng.random(sensors) < rng.choice([0.1, 0.3, 1.0]), first : first + rng.integers(1, 10)] = False
    for first in rng.integers(NOISE_SECONDS, size=sensors):
        is_on[rng.integers(sensors), first : first + 60] = False
    return is_on


def noise_alone(coverage: Callable[[int, Generator], np.ndarray], folder: Path, rng: Generator) -> list[Job]:
    """`coverage` says which sensor records in which second. The noise is white, or crackles."""
    names = sensor_names(rng.choice([6, 8, 12]))
    is_on = coverage(len(names), rng)
    draw = rng.standard_normal if rng.random() < 0.5 else partial(rng.standard_t, 5)
    for name, own in zip(names, is_on, strict=True):
        for first, last in np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2):
            write_audio(folder, name, 0.01 * draw((last - first) * NOISE_RATE), NOISE_RATE, int(first))
    xy = rng.uniform(0, rng.choice([60, 200]), (len(names), 2))
    # An event needs four sensors.
    allowed = partial(checks.false_alarms_allowed, np.sum(is_on.sum(axis=0) >= 4) / 3600)
    truth = no_events([allowed])
    return [
        Job(
            "catalog",
            [folder / "recordings"],
            {"sensors": write_sensors(folder, names, xy), "speed": AIR},
            truth,
        )
    ]


TROUBLES = [
    Case("clean", "four birds call three times each, at eight microphones over 60 m", clean, quick=True),
    Case("wind", "8 m/s of it, across an array of 240 m", wind, quick=True),
    Case("cold", "sound is 5% slower than the job is told, and two birds are outside", cold),
    Case("moving", "a bird calls as it flies by at 10 m/s, and one sits; 0.3 m", moving, quick=True),
    Case("canopy", "the birds are 15 to 25 m above a survey without heights", canopy),
    Case("stereo", "each channel of four recorders has its own row", stereo),
    Case("stereo-one-row", "each right channel is 10 m from the surveyed left one", stereo_one_row),
    Case("skipped", "`--channels` leaves a dead channel out", skipped),
    Case("scrambled", "three cables are in each other's sockets", scrambled, quick=True),
    Case("line", "the microphones stand in a row; 1 m from the place or its mirror image", line),
    Case("crickets", "one chirps beside every microphone", crickets),
    Case("generator", "an engine runs among the microphones", generator),
    Case("crosstalk", "every channel carries the same hiss and ticks", crosstalk),
    Case("gains", "recorders differ in rate and polarity, clip, or set their own gain", gains),
    Case("detections", "`--detections` gives a Raven table of one bird's calls", detections),
    Case("tank", "clicks from two places in a cube of water of 2.5 m; 0.1 m", tank),
    Case("many", "eight knocks at 64 microphones", many, seeds=2),
    Case("bands", "three animals at 0.4, 3 and 10 kHz, from loud to faint", bands, quick=True),
    Case("triggered", "AudioMoths leave the silences out of their files", triggered),
    Case("bursts", "two sources of swelling noise overlap, by `run`; 3 m", bursts),
]
ECHOES = [
    Case(f"walls-{width:g}m", f"an array of {width:g} m", partial(walled, width), quick=width in (2, 200))
    for width in WALLED_ARRAYS
]
NOISE = [
    Case("noise", "five minutes without a break", partial(noise_alone, continuous)),
    Case("noise-scheduled", "recorders that sleep and wake", partial(noise_alone, scheduled), quick=True),
    Case("noise-outages", "recorders that drop out", partial(noise_alone, with_outages)),
]
