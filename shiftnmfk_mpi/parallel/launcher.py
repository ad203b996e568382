"""What the environment says of the launcher, before MPI has started and whether or not it works."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

OPEN_MPI = "Open MPI's mpirun"
PMI = "MPICH's mpirun or srun --mpi=pmi2"
SRUN = "srun"

# In order: an mpirun inside a Slurm job inherits Slurm's variables, which then describe something else.
_VARIABLES = (
    (OPEN_MPI, "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    (PMI, "PMI_RANK", "PMI_SIZE"),
    (SRUN, "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_LAUNCHER_PROGRAMS = ("mpirun", "mpiexec", "orterun", "prterun", "hydra_")


class Launch(NamedTuple):
    """This process's place among those that a launcher started."""

    launcher: str | None
    rank: int
    size: int


def launch() -> Launch:
    """How this process was started."""
    for launcher, *names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return Launch(launcher, int(rank), int(size))
    return Launch(None, 0, 1)


def errors_reach_terminal() -> bool:
    """Whether standard error ends on a terminal. An mpirun relays it, so its own is the one that counts."""
    launcher = None
    process = Path("/proc", str(os.getppid()))
    try:
        while (process / "comm").read_text().startswith(_LAUNCHER_PROGRAMS):
            launcher = process
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        if launcher is not None:
            return os.readlink(launcher / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        pass
    return sys.stderr.isatty()
