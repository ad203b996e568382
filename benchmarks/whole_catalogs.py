"""From the recordings to the catalogue on one core, beside QuakeMigrate and the last release. Use an idle machine."""

import argparse
import csv
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from catalog_speed import ICE, peer
from common import print_table
from peers import START
from scaling import timed
from scipy.signal import resample_poly
from scorecard.files import data_folder
from scorecard.restaged import SHOT_RATE, stage

COPIES, COPIED_SECONDS = 3, 300
SOUND_RATE, SOUND_SECONDS, MICROPHONES = 48_000, 180, 16


class Job(NamedTuple):
    """For `files` of so many `seconds`. Both get the `flags`, ours its `own_flags`, the release its `preparing`."""

    files: list
    seconds: float
    flags: list
    own_flags: list
    preparing: list


def icequakes(folder: Path) -> Job:
    """The five minutes that QuakeMigrate scans, several times over."""
    import obspy

    data = data_folder("icequakes")
    for path in data.glob("*.mseed"):
        (trace,) = obspy.read(path)
        rate = trace.stats.sampling_rate
        first = round((obspy.UTCDateTime(START) - trace.stats.starttime) * rate)
        before, middle, after = np.split(trace.data, [first, first + round(COPIED_SECONDS * rate)])
        trace.data = np.concatenate([before, *[middle] * COPIES, after])
        trace.write(str(folder / path.name), "MSEED")
    files = [*sorted(folder.iterdir()), "--sensors", data / "sensors.csv"]
    flags = ["--speed", ICE["speed"], "--s-speed", ICE["s_speed"], "--false-alarms", 12]
    preparing = ["--band", "10:124", "--rate", 100, "--onset"]
    return Job(files, COPIES * COPIED_SECONDS, flags, [*preparing, "--refine", "none"], preparing)


def sound(folder: Path) -> Job:
    """Staged shots, resampled, over a little noise that fills the band. Our job gets no flags."""
    audio, xy, _, _ = stage(np.random.default_rng([3000, 4, MICROPHONES]), 4, MICROPHONES, SOUND_SECONDS)
    rng = np.random.default_rng(0)
    for n, own in enumerate(0.9 * audio / np.abs(audio).max()):
        samples = resample_poly(own, SOUND_RATE // SHOT_RATE, 1)
        soundfile.write(folder / f"m{n:02}.wav", samples + rng.normal(0, 1e-4, len(samples)), SOUND_RATE)
    sensors = folder.with_suffix(".csv")
    sensors.write_text("name,x,y\n" + "".join(f"m{n:02},{x},{y}\n" for n, (x, y) in enumerate(xy)))
    # The release chooses nothing itself, so it is told what ours chose.
    chosen = ["--band", "270:6000", "--rate", 170, "--onset"]
    return Job([*sorted(folder.iterdir()), "--sensors", sensors], SOUND_SECONDS, [], [], chosen)


def cost(job: Job, folder: Path, release: Path | None = None) -> tuple[float, int, str]:
    """The CPU seconds of the quicker of two runs, the number of events, and the peak memory."""
    costs = []
    for attempt in ("first", "second"):
        output = folder / f"{attempt} {bool(release)}"
        if release:
            prepared, environment = f"{output}.h5", {"PYTHONPATH": str(release.resolve())}
            seconds = timed("prepare", *job.files, *job.preparing, "-o", prepared, **environment).cpu
            last = timed("catalog", prepared, *job.flags, "-o", output, **environment)
        else:
            seconds, last = 0.0, timed("catalog", *job.files, *job.flags, *job.own_flags, "-o", output)
        costs.append(seconds + last.cpu)
    with (output / "events.csv").open() as file:
        return min(costs), len(list(csv.DictReader(file))), f"{last.megabytes:.0f}"


def main() -> None:
    parts = {each.__name__: each for each in (icequakes, sound)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--peers", type=Path, metavar="PYTHON", help="an interpreter with quakemigrate")
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help="of commit 96f6bf5")
    options, rows = parser.parse_args(), []
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            (files := Path(folder, "in")).mkdir()
            job = parts[name](files)
            found: dict[str, tuple] = {"Ours": cost(job, Path(folder))}
            if options.release:
                found["The release"] = cost(job, Path(folder), options.release)
        if name == "icequakes" and options.peers:
            # It does the same work for every second, so one copy is timed.
            found["QuakeMigrate's detect"] = (
                COPIES * peer(options.peers, "quakemigrate", data_folder(name)),
                "",
                "",
            )
        rows += [
            [name, who, f"{cpu:.1f}", f"{job.seconds / cpu:.1f}", *rest]
            for who, (cpu, *rest) in found.items()
        ]
    print_table(["Recordings", "Program", "CPU seconds", "Times real time", "Events", "MB"], rows)


if __name__ == "__main__":
    main()
