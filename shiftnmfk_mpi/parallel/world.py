"""Starting MPI for the command line, with a cure for each way in which that goes wrong."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

from ..support.errors import InputError
from .launcher import OPEN_MPI, PMI, SRUN, launch


def _library() -> Any:
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "no MPI library was found: run `pip install mpich` in this environment, "
            "or on a cluster load the site's MPI module"
        ) from error
    return MPI


def library_name() -> str:
    """The MPI library and its version. MPI is not started."""
    first_line = _library().Get_library_version().strip("\0").splitlines()[0]
    return " ".join(first_line.partition(",")[0].replace("Version:", "").split())


def start_world() -> Any:
    """Start MPI and return the communicator of all ranks."""
    MPI = _library()
    if _would_abort():
        raise _mismatch()
    if _is_from_wheel() and launch().launcher == PMI and "SLURM_STEP_NUM_TASKS" in os.environ:
        # The wheel pads its UCX address with stray bytes, which now and then make a line too long for Slurm's PMI.
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.size == 1 < launch().size:
        raise _mismatch()
    MPI.COMM_WORLD.Set_errhandler(MPI.ERRORS_RETURN)
    return MPI.COMM_WORLD


def end_world() -> None:
    """Leave MPI, as every rank must before it exits in a way that skips Python's clean-up."""
    _library().Finalize()


def _is_open_mpi() -> bool:
    return library_name().startswith("Open MPI")


def _is_from_wheel() -> bool:
    return Path(sys.executable).with_name("mpichversion").exists()


def _would_abort() -> bool:
    """Whether the library is known to abort as it starts under this launcher, before it can be checked."""
    launcher, offers_pmix = launch().launcher, "PMIX_RANK" in os.environ
    if _is_open_mpi():
        return launcher == SRUN and not offers_pmix
    return launcher == OPEN_MPI or (launcher == SRUN and offers_pmix and _is_from_wheel())


def _mismatch() -> InputError:
    beside_python = str(Path(sys.executable).with_name("mpirun"))
    candidates = (beside_python, "mpirun.openmpi" if _is_open_mpi() else "mpirun.mpich")
    mpirun = next(filter(None, map(shutil.which, candidates)), "that library's own mpirun")
    srun = f"srun --mpi={'pmix' if _is_open_mpi() else 'pmi2'}"
    return InputError(
        f"the launcher ({launch().launcher}) does not match the MPI library ({library_name()}), "
        f"so the processes cannot find each other: start them with {mpirun}, or in Slurm with {srun}"
    )
