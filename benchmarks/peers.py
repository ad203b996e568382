"""The peers' scans of the icequakes, each in CPU seconds on one core. It imports nothing of ours, so that another
environment can run it: `python peers.py quakemigrate|beampower|eqcorrscan FOLDER`."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

START, END = "2009-01-21T04:00:05", "2009-01-21T04:05:05"


def quakemigrate(folder: Path) -> float:
    """The detect stage alone, with its authors' settings for these data, on a grid of 100 m."""
    import pandas
    from pyproj import Proj
    from quakemigrate import QuakeScan
    from quakemigrate.io import Archive
    from quakemigrate.lut import compute_traveltimes
    from quakemigrate.signal.onsets import STALTAOnset

    stations = pandas.read_csv(folder / "sensors.csv").rename(columns=str.capitalize)
    stations["Elevation"] /= -1000  # Its depths are in km.
    local = Proj(
        proj="lcc", lon_0=-83.925, lat_0=-78.145, lat_1=-78.16, lat_2=-78.13, datum="WGS84", units="km"
    )
    grid = {
        "ll_corner": [-84.15, -78.185, 1.0],
        "ur_corner": [-83.7, -78.105, 3.0],
        "node_spacing": [0.1] * 3,
        "grid_proj": local,
        "coord_proj": Proj(proj="longlat", datum="WGS84"),
    }
    table = compute_traveltimes(grid, stations, method="homogeneous", phases=["P", "S"], vp=3.841, vs=1.970)
    onset = STALTAOnset(position="classic", sampling_rate=250)
    onset.phases = ["P", "S"]
    onset.bandpass_filters = {"P": [20, 124, 4], "S": [10, 124, 4]}
    onset.sta_lta_windows = {"P": [0.01, 0.25], "S": [0.05, 0.5]}
    with tempfile.TemporaryDirectory() as scratch:
        day = Path(scratch, "2009", "021")
        day.mkdir(parents=True)
        for path in folder.glob("*.mseed"):
            _, station, _, channel, _ = path.name.split(".")
            (day / f"{station}_{channel[-1]}.m").symlink_to(path.resolve())
        archive = Archive(archive_path=scratch, stations=stations, archive_format="YEAR/JD/STATION")
        scan = QuakeScan(archive, table, onset=onset, run_path=scratch, run_name="run", log=False)
        scan.timestep, scan.threads = 5.0, 1
        started = time.process_time()
        scan.detect(START, END)
        return time.process_time() - started


def beampower(folder: Path) -> float:
    """One stack of the arrays that `catalog_speed.py` saved: our own log odds and travel times."""
    from beampower import beamform

    given = np.load(folder / "stack.npz")
    traces, lags = given["traces"][:, None].astype(np.float32), given["lags"][:, :, None]
    weights = np.ones((len(traces), 1, 1), np.float32), np.ones(lags.shape[:2], np.float32)
    started = time.process_time()
    beamform(traces, lags, *weights, device="cpu", reduce="max", num_threads=1)
    return time.process_time() - started


def eqcorrscan(folder: Path) -> float:
    """Its fastest correlation of the arrays that `families.py` saved: our own templates and one window."""
    from eqcorrscan.utils.correlate import fftw_multi_normxcorr

    given, seconds = np.load(folder / "templates.npz"), []
    names = [str(lane) for lane in range(len(given["lanes"]))]
    for length in (2**10, 2**11, 2**13):
        task = [dict(zip(names, given[name], strict=True)) for name in ("templates", "lanes", "marks")]
        started = time.process_time()
        fftw_multi_normxcorr(*task, names, cores_inner=1, cores_outer=1, fft_len=length)
        seconds.append(time.process_time() - started)
    return min(seconds)


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):
        peers = {peer.__name__: peer for peer in (quakemigrate, beampower, eqcorrscan)}
        seconds = peers[sys.argv[1]](Path(sys.argv[2]))
    print(seconds)
