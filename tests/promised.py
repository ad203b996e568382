"""Programs as users wrote them against a release, each of which gives some values.

Run this file with a release's package on the path to store what that release gave and offered:
`python promised.py FOLDER` writes values.json and surface.json there.
"""

import inspect
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import field
import h5py
import numpy as np
import pandas as pd
import soundfile

import shiftnmfk_mpi
from shiftnmfk_mpi import figures
from shiftnmfk_mpi.settings import CatalogSettings, Settings
from shiftnmfk_mpi.settings.reading import PrepareSettings
from shiftnmfk_mpi.settings.simulate import SimulateSettings

STORED = Path(__file__).resolve().with_name("stored")
SCENE = STORED / "format-1"
V, XY = (np.genfromtxt(SCENE / f"{name}.csv", delimiter=",") for name in ("observations", "sensors"))
XY = XY[1:, -2:]
QUICK = {"sources": 2, "restarts": 6, "location_starts": 60, "chain_steps": 400}
FLAGS = [word for name, value in QUICK.items() for word in (f"--{name.replace('_', '-')}", value)]


def shiftnmfk(*words):
    command = [sys.executable, "-m", "shiftnmfk_mpi", *map(str, words)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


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


def of_events(events, start, *names):
    return {"time": events["time"] - start} | {name: np.asarray(events[name]) for name in ("source", *names)}


def claps(folder):
    sensors = field.record(folder, [0], 5, [(0.6, 0), (1.7, 1), (2.9, 0), (3.8, 0)])
    return folder / "in", sensors


def a_catalogue_of_a_folder(folder):
    recordings, sensors = claps(folder)
    shiftnmfk("catalog", recordings, "--sensors", sensors, "--speed", 340, "-o", folder / "job")
    return of_events(pd.read_csv(folder / "job/events.csv"), field.DAWN, "x", "y", "level")


def a_source_s_own_sound(folder):
    found = shiftnmfk_mpi.catalog(*claps(folder), speed=340)
    clip = shiftnmfk_mpi.separate(found, sources=[2])[0]
    peak = np.abs(clip.samples).argmax()
    return {
        "rate": clip.rate,
        "peak": abs(clip.samples[peak]),
        "at": clip.start - field.DAWN + peak / clip.rate,
    }


def learnt_clocks(folder):
    found = shiftnmfk_mpi.catalog(STORED / "452bff3/clocks/prepared.h5", speed=340, clock_error=0.5)
    return {"correction": found.calibration.correction, "x": found.events.x, "y": found.events.y}


def earthquakes_from_a_stream(folder):
    found = shiftnmfk_mpi.catalog(field.seismograms(), field.plain_xml(folder), **field.ROCK)
    return of_events(found.events[~found.events.doubtful], field.DAWN, "latitude", "longitude")


PROGRAMS = {
    each.__name__: each
    for each in (
        an_array, an_array_with_a_rate, one_restart, a_run, a_simulation, prepared_by_default,
        two_arrays_of_three_microphones, sensors_headed_y_and_x, records_with_a_float_index, a_column_corr,
        spectra_on_a_falling_axis, a_file_of_envelopes, a_catalogue_of_a_folder, a_source_s_own_sound,
        learnt_clocks, earthquakes_from_a_stream,
    )
}  # fmt: skip


def defaults():
    return {
        "run": Settings.from_values({}).values(), "catalog": CatalogSettings.from_values({}).values(),
        "prepare": vars(PrepareSettings()), "simulate": vars(SimulateSettings()),
    }  # fmt: skip


def public_objects(folder):
    """One of each kind that the Python interface returns, by the name that surface.json gives it."""
    settings = json.loads((SCENE / "blind/summary.json").read_text())["settings"]
    del settings["max_time"]
    result, run = shiftnmfk_mpi.identify(V, XY, **settings), figures.load_run(SCENE / "blind")
    found = shiftnmfk_mpi.catalog(STORED / "96f6bf5/quakes.h5", speed=5200, s_speed=2900)
    records = shiftnmfk_mpi.prepare(np.random.default_rng(0).random((6, 4000)), XY, sample_rate=4000)
    sounds, families = shiftnmfk_mpi.catalog(*claps(folder), speed=340), STORED / "452bff3/quakes/catalog"
    return {
        "result": result, "solution": shiftnmfk_mpi.factorize(V, 2), "result.sweep[0]": result.sweep[0],
        "result.location": result.location, "result.location.places[0]": result.location.places[0],
        "result.location.posterior": result.location.posterior, "run": run, "run.result": run.result,
        "run.records": run.records, "catalog": found, "catalog.excerpts[0]": found.excerpts[0], "records": records,
        "records.sensors": records.sensors, "sounds": sounds, "clip": shiftnmfk_mpi.separate(sounds)[0],
        "families": figures.load_catalog(families), "families.families[0]": figures.load_catalog(families).families[0],
    }  # fmt: skip


def flags_of(command):
    """Each with its choices, as --help shows them."""
    entries = re.findall(r"^  (-\S.*?)(?:  |$)", shiftnmfk(command, "--help"), re.MULTILINE)
    spellings = [each.partition(" ") for entry in entries for each in entry.split(", ")]
    return {
        flag: value.split("|") if "|" in value and value == value.lower() else []
        for flag, _, value in spellings
        if flag not in ("-h", "--help")
    }


def surface(folder):
    objects = public_objects(folder)
    functions = {name: getattr(shiftnmfk_mpi, name) for name in shiftnmfk_mpi.__all__ if name != "InputError"}
    functions |= {f"figures.{name}": getattr(figures, name) for name in figures.__all__}
    functions |= {f"{name}.save": functions[name].save for name in ("Result", "Catalog")}
    commands = re.findall(r"^    (\w+)  ", shiftnmfk("--help"), re.MULTILINE)
    return {
        "flags": {command: flags_of(command) for command in commands},
        "defaults": defaults(),
        "parameters": {name: list(inspect.signature(own).parameters) for name, own in functions.items()},
        "attributes": {name: [each for each in dir(own) if each[0] != "_"] for name, own in objects.items()},
        "columns": {
            f"{name}.{table}": getattr(own, table).dtype.names
            for name, own in objects.items()
            for table in ("events", "sources", "arrivals", "calibration")
            if isinstance(getattr(own, table, None), np.recarray)
        },
    }


def rounded_values(program, folder):
    values = {key: np.asarray(own, float) for key, own in program(folder).items()}
    return {key: np.vectorize(lambda x: float(f"{x:.5g}"))(own).tolist() for key, own in values.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        stored = {
            "values": {
                name: rounded_values(own, Path(tempfile.mkdtemp(dir=scratch)))
                for name, own in PROGRAMS.items()
            },
            "surface": surface(Path(scratch)),
        }
    for name, content in stored.items():
        Path(sys.argv[1], f"{name}.json").write_text(json.dumps(content, separators=(",", ":")) + "\n")
