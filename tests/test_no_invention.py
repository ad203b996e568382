"""A job lists what happened once, with its arrivals, and nothing else."""

import chorus
import field
import numpy as np
import pytest
from jobs import command, complaint, run_to_end, shiftnmfk
from scipy.signal import fftconvolve

from shiftnmfk_mpi import catalog, figures, identify, prepare


@pytest.mark.parametrize(("side", "tail"), [(8, 0), pytest.param(13, 0.5, marks=pytest.mark.slow)])
def test_many_sensors_add_no_events(side, tail):
    rng, times = np.random.default_rng(side), np.arange(40_000) / 4000
    sensors = 60 * (
        np.array(list(np.ndindex(side, side))) / (side - 1) + rng.uniform(-0.04, 0.04, (side**2, 2))
    )
    places, moments, sound = rng.uniform(10, 50, (2, 2)), [0.6, 2.9, 4.7, 7.4], 0
    for k, moment in enumerate(moments):
        ranges = np.linalg.norm(sensors - places[k % 2], axis=1, keepdims=True)
        since = np.maximum(times - moment - ranges / 343, 0)
        sound += 3 / np.maximum(ranges, 4) * np.exp(-since / 0.015) * np.sin(2 * np.pi * 700 * since)
    room = rng.standard_normal((side**2, 3000)) * np.exp(-np.arange(3000) / 600) / np.sqrt(300)
    sound += tail * fftconvolve(sound, room, axes=1)[:, : len(times)] + 0.003 * rng.standard_normal(
        sound.shape
    )
    records = prepare(sound, sensors, sample_rate=4000, band=(250, 1000), rate=280, onset=True)
    found = catalog(records, speed=343, refine="none")
    assert found.events.time == pytest.approx(moments, abs=0.01) and len(found.sources) == 2


@pytest.mark.parametrize("cut_by", ["prepare", "identify"])
def test_no_source_comes_from_beyond_the_end(cut_by, tmp_path):
    early = chorus.heard(chorus.hiss(0.5, 0.1, (800, 4000)), chorus.PERCHES[0])
    late = chorus.heard(chorus.hiss(2.02, 0.5, (800, 4000)), chorus.PERCHES[1])
    files = chorus.record(tmp_path, early + late + chorus.noise())
    flags = {name: own for name, own in chorus.FLAGS.items() if name != "speed"}
    prepare(*files, tmp_path / "a.h5", **flags, end=2 if cut_by == "prepare" else None)
    result = identify(tmp_path / "a.h5", speed=chorus.SPEED, end=2 if cut_by == "identify" else None)
    assert result.n_sources == 1 and result.events.time == pytest.approx([0.5], abs=0.02)


DEFECT = """
import sys
from shiftnmfk_mpi.cli import main
from shiftnmfk_mpi.clocks.checking import Checker
from shiftnmfk_mpi.output import exports
from shiftnmfk_mpi.quakes.windows import Matcher

def broken(*arguments):
    raise ValueError("planted")

Matcher._likest = Checker.check = exports._azimuthal_gap = broken
sys.exit(main())
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_a_defect_in_a_later_stage_costs_no_events(ranks, tmp_path):
    field.seismograms().write(tmp_path / "a.mseed", "MSEED")
    words = (
        "catalog",
        tmp_path / "a.mseed",
        "--sensors",
        field.plain_xml(tmp_path),
        "--speed",
        5500,
        "--s-speed",
        3100,
    )
    said = run_to_end(command(*words, "-o", tmp_path / "job", ranks=ranks, program=["-c", DEFECT]))
    field.assert_quakes(found := figures.load_catalog(tmp_path / "job"))
    assert said.stdout.count("ValueError: planted") == sum("planted" in each for each in found.warnings) == 3
    assert (tmp_path / "job/events.csv").exists() and not (tmp_path / "job/events.quakeml.xml").exists()
    assert "planted" not in shiftnmfk(*words, "-o", tmp_path / "job").stdout
    assert np.isfinite(figures.load_catalog(tmp_path / "job").events.magnitude).any()


def test_a_catalogue_that_cannot_fit_the_memory_is_refused_before_any_work(tmp_path):
    rows = [f"{name},{300 * x},{300 * y}" for name, (x, y) in field.MICROPHONES.items()]
    for name in field.MICROPHONES:
        field.save(tmp_path / f"in/{name}.wav", np.zeros(48_000), 48_000)
    words = "catalog", tmp_path / "in", "--sensors", field.microphone_file(tmp_path, rows), "--speed", 340
    words = command(*words, "--band", "600:22000", "--rate", 200, "--onset", "-o", tmp_path / "job")
    said = run_to_end(["prlimit", "--as=1900000000", *words], status=2)
    assert (
        "of memory" in complaint(said)
        and "--refine none" in complaint(said)
        and not (tmp_path / "job").exists()
    )
