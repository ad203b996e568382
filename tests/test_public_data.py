"""The paper's own inputs and real recordings, through the command line. Skipped without SHIFTNMFK_DATA."""

import csv

import h5py
import numpy as np
import pandas as pd
import pytest
import soundfile
from jobs import positions_in, shiftnmfk, summary_of
from planted import misses, public_data

from shiftnmfk_mpi.simulate import match

pytestmark = pytest.mark.slow

SWEEP = ("--sources", "1:6", "--restarts", 20)


@pytest.mark.parametrize(
    "name", ["inside", "outside", "3x18", "4x24", *(f"similar-H{n}" for n in (16, 23, 29, 36))]
)
def test_each_set_of_the_paper_is_counted_and_separated(name, tmp_path):
    folder = public_data("paper") / name
    W, H, T = (np.loadtxt(folder / f"{each}true.csv", delimiter=",") for each in "WHT")
    shiftnmfk("run", folder / "Observation.csv", "-o", tmp_path, *SWEEP, ranks=2)
    assert summary_of(tmp_path)["n_sources"] == len(H)
    with h5py.File(tmp_path / "result.h5") as result:
        assert match(result["H"][()], result["tau"][()], W, H, -T).correct


# The farthest source outside has a standard deviation of 0.01.
@pytest.mark.parametrize(("name", "within"), [("inside", 0.01), ("outside", 0.02)])
def test_the_paper_s_sources_are_located(name, within, tmp_path):
    folder = public_data("paper") / name
    options = "--sensors", folder / "MicPosition.csv", "--reverse-time", "--blind"
    shiftnmfk("run", folder / "Observation.csv", "-o", tmp_path, *options, *SWEEP, ranks=2)
    assert (
        misses(positions_in(tmp_path), np.loadtxt(folder / "SourcePosition.csv", delimiter=",")).max()
        < within
    )
    assert summary_of(tmp_path)["sources"][0]["speed"] == pytest.approx(0.5, abs=0.001)


def test_a_gunshot(tmp_path):
    folder = public_data("gunshots")
    truth = next(csv.DictReader((folder / "truth.csv").read_text().splitlines()))
    folder, records = folder / truth["test"], tmp_path / "shot.h5"
    options = "--sensors", folder / "sensors.csv", "--band", "200:2000", "--rate", 200, "--onset"
    shiftnmfk("prepare", *folder.glob("*.wav"), "-o", records, *options)
    shiftnmfk(
        "run",
        records,
        "-o",
        tmp_path,
        "--sources",
        1,
        "--restarts",
        8,
        "--dims",
        2,
        "--speed",
        truth["speed"],
    )
    assert np.linalg.norm(positions_in(tmp_path) - [float(truth["x"]), float(truth["y"])]) < 15


def test_a_clap_is_not_moved_by_the_echo_from_the_wall_behind_it(tmp_path):
    folder = public_data("room")
    shiftnmfk(
        "run", folder / "clap.wav", "--sensors", folder / "sensors.csv", "--speed", 345.8, "-o", tmp_path
    )
    audio, rate = soundfile.read(folder / "clap.wav")
    direct = (np.abs(audio) > 0.3 * np.abs(audio).max(axis=0)).argmax(axis=0) / rate
    assert pd.read_csv(tmp_path / "delays.csv").source_1.to_numpy() == pytest.approx(
        direct - direct.mean(), abs=3e-5
    )
    # Those arrivals miss the survey by 2 cm, and the microphones are nearly level, so the height is vague.
    source = summary_of(tmp_path)["sources"][0]
    miss = np.subtract(source["position"], [1.991, 4.498, 1.424])
    assert np.linalg.norm(miss) < 0.3 and np.all(np.abs(miss) < source["position_std"])


def test_the_vireo(tmp_path):
    folder, records = public_data("birds"), tmp_path / "birds.h5"
    listed = csv.DictReader(next(folder.glob("*Localized.csv")).read_text().splitlines())
    vireo = np.mean(
        [(float(row["Easting"]), float(row["Northing"])) for row in listed if row["Species"] == "REVI"], 0
    )
    options = "--sensors", folder / "Vignette_Coordinates.csv", "--band", "2000:6500", "--rate", 200
    shiftnmfk("prepare", *folder.glob("*.mp3"), "-o", records, *options)
    shiftnmfk("run", records, "-o", tmp_path, "--sources", 1, "--restarts", 8, "--dims", 2, "--speed", 340.3)
    assert np.linalg.norm(positions_in(tmp_path) - vireo) < 3
