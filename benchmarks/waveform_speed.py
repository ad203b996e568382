"""What the waveforms cost: `separate`, the finer delays of a catalogue, and the templates of earthquakes."""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from common import print_table  # isort: skip

import numpy as np
import soundfile
from catalog_speed import ICE, peer
from naive_bands import Naive
from scorecard.files import data_folder
from scorecard.real import MEADOW_SPEED
from scorecard.restaged import SONG_SECONDS, SONGS, overlay

from shiftnmfk_mpi import catalog, identify, prepare, separate
from shiftnmfk_mpi.events.refining import sounds
from shiftnmfk_mpi.quakes import search, stage
from shiftnmfk_mpi.quakes.matching import core
from shiftnmfk_mpi.quakes.seismograms import Seismograms

PARTS = ("separate", "refine", "templates")
ICEQUAKES = ICE | {"false_alarms": 12}
MEADOW_RATE = 44_100


def cpu_seconds(work: Callable[[], Any]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def separating() -> None:
    """Four songs, from the file to the arrays. Ours is the least of five timings, and NumPy's of three."""
    parts, rate, birds = overlay(SONGS, np.zeros(len(SONGS)))
    with tempfile.TemporaryDirectory() as scratch:
        soundfile.write(path := Path(scratch, "overlay.wav"), parts.sum(axis=0).T, rate, "FLOAT")
        found = identify(path, birds.sensors, speed=MEADOW_SPEED)
        four = 1 + np.linalg.norm(found.positions[:, None] - birds.points, axis=2).argmin(axis=0)
        found = replace(found, events=found.events[np.isin(found.events.source, four)])
        with patch.object(sounds, "fit_spectrograms", wraps=sounds.fit_spectrograms) as watched:
            separate(found)
        whole = min(cpu_seconds(partial(separate, found)) for _ in range(5))
    # It fits again for every sound of no located source that it finds.
    fits = [call.args for call in watched.call_args_list]
    ours = min(cpu_seconds(lambda: [sounds.fit_spectrograms(*each) for each in fits]) for _ in range(5))
    plain = min(cpu_seconds(lambda: [Naive(*data).fit(rounds) for *data, rounds in fits]) for _ in range(3))
    timings = {"The factorisation": (ours, plain), "All of `separate`": (whole, whole - ours + plain)}
    rows = [
        [name, f"{own:.3f}", f"{other:.3f}", f"{other / own:.1f}", f"{SONG_SECONDS / own:.1f}"]
        for name, (own, other) in timings.items()
    ]
    print_table(["CPU s", "Ours", "Plain NumPy", "Times as fast", "Times real time"], rows)


def refining() -> None:
    """Catalogues from prepared records, once the kernels are loaded."""
    meadow, ice, air = data_folder("meadow"), data_folder("icequakes"), {"speed": MEADOW_SPEED}
    birds = prepare(meadow, meadow / "sensors.csv", band="auto", rate="auto", onset=True)
    noise = np.random.default_rng(0).standard_normal((len(birds.names), 60 * MEADOW_RATE))
    quiet = prepare(
        noise, birds.sensors.positions, sample_rate=MEADOW_RATE, band=birds.band, rate=200, onset=True
    )
    quakes = prepare(ice, ice / "sensors.csv", band=(10, 124), rate=100, onset=True)
    jobs = {
        "20 s of the meadow, 14 microphones": partial(catalog, birds, **air),
        "A minute of noise at those": partial(catalog, quiet, **air),
        "Five minutes of icequakes, 10 stations": partial(catalog, quakes, **ICEQUAKES),
    }
    catalog(birds.window(0, 1000), **air)
    rows = [
        [name, *(f"{cpu_seconds(partial(job, refine=refine)):.1f}" for refine in ("none", "auto"))]
        for name, job in jobs.items()
    ]
    print_table(["CPU s of `catalog`", "With `--refine none`", "By default"], rows)


def templates(peers: Path | None) -> None:
    folder = data_folder("icequakes")
    job = partial(catalog, folder, folder / "sensors.csv", **ICEQUAKES)
    job(end=20)  # Loads the kernels.
    with (
        patch.object(stage, "listen", wraps=stage.listen) as listening,
        patch.object(stage, "families_of", wraps=stage.families_of) as grouping,
    ):
        rows = [["From the files to the catalogue", cpu_seconds(job)]]
    (network, _, known, *_), heard = listening.call_args.args, grouping.call_args.args[0]
    layout, bank = heard.layout, search.Bank(heard.layout, heard.templates)
    values = search.levelled(Seismograms(layout, network.extents[0].parts), known["marks"][:0])

    def correlate() -> None:
        blocks = bank.blocks(values)
        bank.best(blocks, bank.deviations(blocks, np.count_nonzero(values, axis=1)))

    rows.append([f"To correlate {len(heard.templates)} templates with a window", cpu_seconds(correlate)])
    if peers:
        cores, marks = [core(layout, own) for own in heard.templates["waveform"]], heard.templates["marks"]
        with tempfile.TemporaryDirectory() as scratch:
            np.savez(
                Path(scratch, "templates.npz"),
                templates=np.stack(cores, axis=1),
                lanes=values[layout.lanes[0]],
                marks=(marks - marks.min(axis=1, keepdims=True)).T[layout.lanes[1]],
            )
            rows.append(["The same by EQcorrscan", peer(peers, "eqcorrscan", Path(scratch))])
    print_table(["The icequakes", "CPU s"], [[name, f"{seconds:.2f}"] for name, seconds in rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--peers", type=Path, help="a Python that has EQcorrscan")
    options = parser.parse_args()
    if not (data_folder("meadow") and data_folder("icequakes")):
        return print("Skipped: set SHIFTNMFK_DATA (see docs/accuracy.md).")
    if "separate" in options.parts:
        separating()
    if "refine" in options.parts:
        refining()
    if "templates" in options.parts:
        templates(options.peers)


if __name__ == "__main__":
    main()
