"""The real command line, with a solver or an analysis that misbehaves as its first argument (JSON) says.

hold_from      restarts or windows from this number up never end
fail_on_rank   that rank's restarts raise, and those of the others never end
hold_rank      that rank's first restart waits until the others have stored all the rest
analysis       "fail" or "hold", once the restarts are stored
"""

import json
import sys
import threading
import time
from functools import wraps
from pathlib import Path

from shiftnmfk_mpi import cli
from shiftnmfk_mpi.cli.environment import set_defaults
from shiftnmfk_mpi.parallel.launcher import launch


def cause(trouble, arguments):
    from jobs import COUNTS, RESTARTS, stored_restarts

    from shiftnmfk_mpi import solver
    from shiftnmfk_mpi.job import run

    solve, run_stages, rank = solver.solve, run.factorised, launch().rank
    folder = Path(arguments[arguments.index("-o") + 1])

    @wraps(solve)  # Tasks name their function, so the other ranks find this one in its place.
    def troubled_solve(problem, count, restart):
        if trouble.get("fail_on_rank") == rank:
            raise ZeroDivisionError("planted in the solver")
        if "fail_on_rank" in trouble or restart >= trouble.get("hold_from", restart + 1):
            threading.Event().wait()
        while trouble.get("hold_rank") == rank and len(stored_restarts(folder)) < len(COUNTS) * RESTARTS - 1:
            time.sleep(0.1)
        return solve(problem, count, restart)

    def troubled_stages(*arguments):
        run_stages(*arguments)
        if trouble["analysis"] == "hold":
            (folder / "in-analysis").touch()
            threading.Event().wait()
        raise ZeroDivisionError("planted in the analysis")

    solver.solve = solver.restart.solve = troubled_solve
    if "analysis" in trouble:
        run.factorised = troubled_stages


def hold_windows(first):
    from shiftnmfk_mpi.events import windows

    compute = windows.catalog_window

    @wraps(compute)
    def held(network, number):
        if number >= first:
            threading.Event().wait()
        return compute(network, number)

    windows.catalog_window = held


if __name__ == "__main__":
    set_defaults()
    if sys.argv[2] == "run":
        cause(json.loads(sys.argv[1]), sys.argv[2:])
    if sys.argv[2] == "catalog":
        hold_windows(json.loads(sys.argv[1])["hold_from"])
    sys.exit(cli.main(sys.argv[2:]))
