"""Whole jobs beside an earlier release, in CPU seconds: `python against_release.py CHECKOUT`. Use an idle machine."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from common import data_folder, print_table
from recordings import table
from restaged import RATE, SPEED, stage
from scaling import timed

# The release makes 100 restarts of each count, which takes half an hour on meadow. So it is timed with two smaller
# numbers, and the line through them is followed to 100.
FEW, MORE, USUAL = 2, 6, 100


def meadow(folder: Path) -> tuple[list, float, np.ndarray]:
    """The arguments of `prepare`, the speed, and the known places. The release cannot join files."""
    data = data_folder("meadow")
    for row in table(data / "sensors.csv"):
        parts = [soundfile.read(part) for part in sorted(data.glob(f"foo_{row['name'][1:]}_*.wav"))]
        soundfile.write(
            folder / f"{row['name']}.wav", np.concatenate([samples for samples, _ in parts]), parts[0][1]
        )
    known = [(float(row["easting"]), float(row["northing"])) for row in table(data / "reference.csv")]
    return (
        [*sorted(folder.glob("m*.wav")), "--sensors", data / "sensors.csv", "--band", "1500:5000"],
        329,
        np.array(known),
    )


def staged(folder: Path) -> tuple[list, float, np.ndarray]:
    audio, xy, places, _ = stage(3000, 3, 16)
    soundfile.write(folder / "all.wav", audio.T / np.abs(audio).max(), RATE, "PCM_24")
    np.savetxt(folder / "xy.csv", xy, delimiter=",")
    return [folder / "all.wav", "--sensors", folder / "xy.csv", "--band", "200:2000"], SPEED, places


def answer(folder: Path, known: np.ndarray) -> str:
    summary = json.loads((folder / "summary.json").read_text())
    found = np.array([each["position"] for each in summary["sources"] if each["position"]]).reshape(-1, 2)
    near = np.linalg.norm(found[:, None] - known, axis=2).min(axis=0, initial=np.inf) < 20
    return f"K = {summary['n_sources']}, {near.sum()} of {len(known)} within 20 m"


def real_job(name: str, make, folder: Path, release: dict[str, str]) -> list:
    files, speed, known = make(folder)

    def run(label: str, *more: object, **environment: str) -> float:
        timed("prepare", *files, "--rate", 200, "--onset", "-o", folder / "in.h5", **environment)
        job = ["run", folder / "in.h5", "--speed", speed, "--dims", 2, *more]
        return timed(*job, "-o", folder / f"{name}-{label}", **environment).cpu

    now, few, more = run("now"), *(run(str(n), "--restarts", n, **release) for n in (FEW, MORE))
    usual = more + (more - few) * (USUAL - MORE) / (MORE - FEW)
    answers = [answer(folder / f"{name}-{label}", known) for label in ("now", MORE)]
    return [name, f"{now:.1f}", f"{few:.0f}, {more:.0f}", f"{usual:.0f}", f"{usual / now:.0f}", *answers]


def protocol(folder: Path, release: dict[str, str]) -> None:
    paper = data_folder("paper/inside")
    job = [
        "run",
        paper / "Observation.csv",
        "--sensors",
        paper / "MicPosition.csv",
        "--reverse-time",
        "--blind",
    ]
    rows = []
    for name, environment in (("Now", {}), ("The release", release)):
        timed(*job, "--sources", 3, "--restarts", 4, "-o", folder / f"warm {name}", **environment)
        cost = timed(
            *job, "--sources", "1:6", "--restarts", 1000, "-o", folder / name, ranks=2, **environment
        )
        rows.append([name, f"{cost.wall:.1f}"])
    print_table(["The paper's protocol on two ranks", "Seconds"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, metavar="CHECKOUT")
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=["protocol", "staged", "meadow"],
        default=["protocol", "staged", "meadow"],
    )
    options = parser.parse_args()
    release = {"PYTHONPATH": str(options.release.resolve())}
    with tempfile.TemporaryDirectory() as folder:
        if "protocol" in options.parts:
            protocol(Path(folder), release)
        jobs = {"staged": staged, "meadow": meadow}
        rows = [
            real_job(name, make, Path(folder), release)
            for name, make in jobs.items()
            if name in options.parts
        ]
    header = ["Job", "Now", f"The release, {FEW} and {MORE} restarts", "Projected to 100", "Ratio"]
    print_table([*header, "Answer now", f"The release's, with {MORE}"], rows)


if __name__ == "__main__":
    main()
