"""The commands in the docs, and files such as those that they take for the reader's own."""

import os
import re
import shutil
from datetime import UTC, datetime
from pathlib import Path

import field
import numpy as np
from jobs import BIN, run_to_end

from shiftnmfk_mpi.data.geodesy import to_user

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = [CHECKOUT / "README.md", CHECKOUT / "CHANGELOG.md", *sorted(CHECKOUT.glob("docs/*.md"))]
PLACES = np.array([[14.0, 45.0], [46.0, 12.0], [12.0, 15.0], [48.0, 47.0], [31.0, 24.0]])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.replace("\\\n", "").splitlines() if line]


def shell(line, folder):
    return run_to_end(["bash", "-ec", line], cwd=folder, env={"PATH": f"{BIN}:{os.environ['PATH']}"})


def write_knocks(folder, sensor_file):
    """Twenty seconds in which the `PLACES` knock in turn."""
    rng, times = np.random.default_rng(0), np.arange(80_000) / 4000
    microphones = 30 * np.array(list(np.ndindex(3, 3))) + rng.uniform(-4, 4, (9, 2))
    moments = 0.5 + 1.25 * np.arange(15) + rng.uniform(0, 0.6, 15)
    for n, microphone in enumerate(microphones):
        ranges = np.linalg.norm(np.tile(PLACES, (3, 1)) - microphone, axis=1, keepdims=True)
        since = np.maximum(times - moments[:, None] - ranges / 343, 0)
        sound = np.sum(2 / ranges * np.exp(-since / 0.015) * np.sin(2 * np.pi * 700 * since), axis=0)
        field.save(
            folder / f"m{n + 1}/{field.clock(0)}.wav", sound + 0.003 * rng.standard_normal(len(times)), 4000
        )
    rows = [f"m{n + 1},{x},{y}" for n, (x, y) in enumerate(microphones)]
    sensor_file.write_text("\n".join(["name,x (m),y (m)", *rows]))


def write_earthquakes(folder):
    """Four, of which the first comes two seconds after 05:30 on 1 May 2024."""
    from obspy.core.inventory import Channel, Inventory, Network, Response, Station

    (folder / "day").mkdir()
    for trace in field.seismograms():
        trace.stats.starttime = datetime(2024, 5, 1, 5, 29, 47, tzinfo=UTC)
        trace.write(str(folder / "day" / trace.id), "MSEED")
    response = Response.from_paz(
        [0j, 0j], [-0.1 + 0.1j, -0.1 - 0.1j], 1e9, input_units="M/S", output_units="COUNTS"
    )
    places = {name: to_user(field.FRAME, place) for name, place in field.STATIONS.items()}
    stations = [
        Station(name, *at, [Channel(f"HH{axis}", "00", *at, 0, response=response) for axis in "ZNE"])
        for name, at in places.items()
    ]
    Inventory([Network("VI", stations)]).write(str(folder / "stations.xml"), "STATIONXML")
    (folder / "layers.csv").write_text("depth (km),vp (km/s),vs (km/s)\n0,5.5,3.1\n30,5.5,3.1\n30,8,4.5\n")


def write_users_files(folder):
    write_knocks(folder / "recordings", folder / "sensors.csv")
    (folder / "cards").symlink_to("recordings")
    write_earthquakes(folder)
    # In the authors' files, time runs backwards.
    scene = CHECKOUT / "inputs/inside"
    np.savetxt(
        folder / "Observation.csv",
        np.loadtxt(scene / "observations.csv", delimiter=",")[:, ::-1],
        delimiter=",",
    )
    shutil.copy(scene / "sensors.csv", folder / "MicPosition.csv")
