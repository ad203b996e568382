"""`info`: what this installation runs on."""

import os
import shutil
import sys

import h5py
import pyfftw

from ..job.memory import this_node
from ..parallel.launcher import launch
from ..parallel.team import Team
from ..parallel.world import library_name, start_world
from ..solver.warmup import FOR_RESTARTS
from ..storage.rows import h5py_is_parallel
from ..storage.software import versions
from ..support.compiled import lacking
from ..support.errors import InputError
from ..support.wording import counted
from .environment import THREAD_VARIABLES


def describe_installation() -> str:
    """One line for each part. Under a launcher MPI is started, which shows whether the two match."""
    started = launch()
    launcher = f"none in use; mpirun is {shutil.which('mpirun') or 'not on PATH'}"
    if started.launcher is not None:
        team = Team(start_world())
        nodes = {node.name for node in team.gather(this_node())}
        if not team.leads:
            return ""
        launcher = f"{started.launcher}, {counted(team.size, 'rank')} on {counted(len(nodes), 'node')}"
    try:
        library = library_name()
    except InputError as error:
        library = str(error)
    writing = "parallel: all ranks write through MPI-IO" if h5py_is_parallel() else "serial: rank 0 writes"
    rows = {
        "Versions": ", ".join(f"{name} {version}" for name, version in versions().items()),
        "Python": sys.executable,
        "MPI library": library,
        "Launcher": launcher,
        "HDF5": f"{h5py.version.hdf5_version}, {writing}",
        "FFTW": f"{getattr(pyfftw, 'fftw_version', '') or 'version unknown'}, through pyFFTW",
        "Threads": " ".join(f"{name}={os.environ[name]}" for name in THREAD_VARIABLES),
        "Kernels": "not compiled yet; the first run does that" if lacking(FOR_RESTARTS) else "compiled",
    }
    return "\n".join(f"{title:<12} {text}" for title, text in rows.items())
