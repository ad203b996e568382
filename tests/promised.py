"""Programs as users wrote them against a release, each of which gives some values.

Run this file with a release's package on the path to store what that release gave: `python promised.py VALUES.json`.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import soundfile

import shiftnmfk_mpi

SCENE = Path(__file__).resolve().with_name("stored") / "format-1"
V, XY = (np.genfromtxt(SCENE / f"{name}.csv", delimiter=",") for name in ("observations", "sensors"))
XY = XY[1:, -2:]
QUICK = {"sources": 2, "restarts": 6, "location_starts": 60, "chain_steps": 400}
FLAGS = [word for name, value in QUICK.items() for word in (f"--{name.replace('_', '-')}", value)]


def shiftnmfk(*words):
    subprocess.run([sys.executable, "-m", "shiftnmfk_mpi", *map(str, words)], check=True, capture_output=True)


def of_result(result, *more):
    return {name: getattr(result, name) for name in ("n_sources", "W", "H", "tau", *more)}


def of_tables(folder, *names):
    """The numbers in each column."""
    tables = {name: pd.read_csv(folder / f"{name}.csv").select_dtypes("number") for name in names}
    return {f"{name}: {column}": own[column].to_numpy() for name, own in tables.items() for column in own}


def prepared(folder, names):
    """The file's rate, start and values."""
    shiftnmfk("prepare", *knocks(folder, names), "-o", folder / "all.h5")
    with h5py.File(folder / "all.h5") as file:
        return {"rate": file.attrs["rate"], "start": file.attrs["start"], "values": file["values"][()]}


def knocks(folder, names):
    """Two knocks in a second and a half, heard by each name at the scene's sensors, ten times as far apart."""
    rng, times = np.random.default_rng(0), np.arange(6000) / 4000
    for name, place in zip(names, 10 * XY, strict=True):
        samples = 0.004 * rng.standard_normal(len(times))
        for time, source in ((0.3, (20, 25)), (0.9, (70, 50))):
            lags = times - time - np.linalg.norm(place - source) / 340
            samples += 0.3 * np.exp(-0.5 * (lags / 0.015) ** 2) * np.sin(2 * np.pi * 600 * lags)
        soundfile.write(folder / name, samples, 4000)
    return [folder / name for name in names]


def an_array(folder):
    return of_result(shiftnmfk_mpi.identify(V, XY, **QUICK), "positions", "speed", "baseline")


def an_array_with_a_rate(folder):
    return of_result(shiftnmfk_mpi.identify(V, XY, rate=50, **QUICK), "positions", "speed")


def one_restart(folder):
    solution = shiftnmfk_mpi.factorize(V, 1)
    return {name: getattr(solution, name) for name in ("W", "H", "tau", "error")}


def a_run(folder):
    shiftnmfk(
        "run", SCENE / "observations.csv", "--sensors", SCENE / "sensors.csv", *FLAGS, "-o", folder / "run"
    )
    return of_tables(folder / "run", "sources", "waveforms", "weights", "delays")


def a_simulation(folder):
    shiftnmfk("simulate", "-o", folder, "--sensors", 9, "--sources", 2, "--samples", 64)
    truth = json.loads((folder / "truth.json").read_text())
    return {name: truth[name] for name in ("W", "H", "tau", "positions", "speed")}


def prepared_by_default(folder):
    found = prepared(folder, [f"m{n}.wav" for n in range(6)])
    return found | {"values": found["values"][:, 30:270:2]}


def two_arrays_of_three_microphones(folder):
    return {"shape": prepared(folder, [f"array{a}_mic{m}.wav" for a in "12" for m in "123"])["values"].shape}


def sensors_headed_y_and_x(folder, convert=lambda frame: frame):
    sensors = convert(pd.DataFrame(XY[:, ::-1], columns=["y", "x"]))
    return of_result(shiftnmfk_mpi.identify(V, sensors, **QUICK), "positions")


def records_with_a_float_index(folder, convert=lambda frame: frame):
    frame = pd.DataFrame(V.T, index=np.arange(V.shape[1]) / 50, columns=list("ABCDEF"))
    return of_result(shiftnmfk_mpi.identify(convert(frame), layout="columns", **QUICK))


def a_column_corr(folder, heading="corr"):
    rows = np.column_stack([XY, [0.9, 0.2, 0.8, 0.1, 0.7, 0.3]])
    np.savetxt(folder / "sensors.csv", rows, delimiter=",", header=f"x,y,{heading}", comments="")
    shiftnmfk(
        "run", SCENE / "observations.csv", "--sensors", folder / "sensors.csv", *FLAGS, "-o", folder / "run"
    )
    return {
        name: own for name, own in of_tables(folder / "run", "sources").items() if name[-3:] in (": x", ": y")
    }


def spectra_on_a_falling_axis(folder, heading="wavenumber"):
    rows = np.column_stack([500 - np.arange(V.shape[1]), V.T])
    np.savetxt(folder / "v.csv", rows, delimiter=",", header=f"{heading},A,B,C,D,E,F", comments="")
    shiftnmfk("run", folder / "v.csv", *FLAGS, "-o", folder / "run")
    return {"waveforms": pd.read_csv(folder / "run/waveforms.csv").to_numpy()[:, 1:]}


def a_file_of_envelopes(folder, as_table=False):
    """The same values for every release, in a file that each made."""
    values = prepared(folder, [f"m{n}.wav" for n in range(6)])["values"]
    values[:] = np.hstack([V, np.zeros((6, values.shape[1] - V.shape[1]))]).clip(0) + 0.1
    with h5py.File(folder / "all.h5", "r+") as file:
        file["values"][...] = values
    np.save(folder / "all.npy", values)
    given = [folder / "all.npy", "--rate", 200, "--boundary", "open"] if as_table else [folder / "all.h5"]
    shiftnmfk("run", *given, *FLAGS, "-o", folder / "run")
    return of_tables(folder / "run", "weights")


PROGRAMS = {
    each.__name__: each
    for each in (
        an_array, an_array_with_a_rate, one_restart, a_run, a_simulation, prepared_by_default,
        two_arrays_of_three_microphones, sensors_headed_y_and_x, records_with_a_float_index, a_column_corr,
        spectra_on_a_falling_axis, a_file_of_envelopes,
    )
}  # fmt: skip

if __name__ == "__main__":
    stored = {}
    for name, program in PROGRAMS.items():
        with tempfile.TemporaryDirectory() as scratch:
            values = {key: np.asarray(own, float) for key, own in program(Path(scratch)).items()}
        stored[name] = {
            key: np.vectorize(lambda x: float(f"{x:.5g}"))(own).tolist() for key, own in values.items()
        }
    Path(sys.argv[1]).write_text(json.dumps(stored, separators=(",", ":")) + "\n")
