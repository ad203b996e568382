"""Starting real jobs, and looking at what they leave behind."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

BIN = Path(sys.executable).parent
TROUBLED = Path(__file__).with_name("troubled.py")
COUNTS, RESTARTS = (1, 2, 3), 8
PATIENCE = 300  # Seconds after which a job counts as hung.

ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


def write_small_scene(folder):
    rng = np.random.default_rng(0)
    sensors = np.array([[0, 0], [4, 0], [8, 1], [0, 6], [5, 7], [9, 8]], dtype=float)
    distances = np.linalg.norm(sensors[:, None] - np.array([[2.0, 2.5], [7.0, 5.0]]), axis=2)
    lags = np.arange(96) - (np.array([25, 60]) + distances)[..., None]
    pulses = np.exp(-0.5 * (lags / np.array([2.0, 5.0])[:, None]) ** 2) / np.sqrt(distances)[..., None]
    np.savetxt(folder / "observations.csv", pulses.sum(axis=1) + 0.003 * rng.random((6, 96)), delimiter=",")
    np.savetxt(folder / "sensors.csv", sensors, delimiter=",")
    return folder


def standard_job(scene, folder, *more):
    """The arguments of a job that takes a moment; later flags win."""
    sweep = ["--sources", f"{COUNTS[0]}:{COUNTS[-1]}", "--restarts", RESTARTS]
    return ["run", scene / "observations.csv", "-o", folder, *sweep, *more]


def catalog_job(prepared, folder, *more):
    return ["catalog", prepared, "-o", folder, "--speed", 340, *more]


def command(*arguments, ranks=None, trouble=None, program=None, bin_folder=BIN):
    """The words that start shiftnmfk, or another Python program. For `trouble` see troubled.py."""
    mpirun = bin_folder / "mpirun" if (bin_folder / "mpirun").exists() else "/usr/bin/mpirun.openmpi"
    launcher = [] if ranks is None else [mpirun, "-n", ranks]
    program = program or (["-m", "shiftnmfk_mpi"] if trouble is None else [TROUBLED, json.dumps(trouble)])
    return [str(word) for word in [*launcher, bin_folder / "python", *program, *arguments]]


@contextmanager
def started(words, env=None, cwd=None):
    """A running process, of which nothing outlives the block."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, env=ENVIRONMENT | (env or {}), cwd=cwd, text=True, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                send(family(process.pid), signal.SIGKILL)


def ended(process, status=0):
    """Wait for the end, check the exit status unless it is None, and return the output."""
    stdout, stderr = process.communicate(timeout=PATIENCE)
    assert status in (None, process.returncode), stdout + stderr
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run_to_end(words, status=0, **options):
    with started([str(word) for word in words], **options) as process:
        return ended(process, status)


def shiftnmfk(*arguments, status=0, env=None, **how):
    return run_to_end(command(*arguments, **how), status, env=env)


def family(pid):
    """A process and its descendants."""
    children = []
    with suppress(OSError):
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            children += map(int, listing.read_text().split())
    return [pid, *(each for child in children for each in family(child))]


def rank_processes(pid):
    """The Python processes under a launcher, by rank."""
    ranks = {}
    for each in family(pid):
        with suppress(OSError):
            variables = Path(f"/proc/{each}/environ").read_bytes().split(b"\0")
            for name, _, value in (variable.partition(b"=") for variable in variables):
                if name in (b"PMI_RANK", b"OMPI_COMM_WORLD_RANK"):
                    ranks.setdefault(int(value), each)
    return ranks


def send(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def wait_for(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def datasets(path):
    """Every dataset of an HDF5 file by name; none if there is no file."""
    found = {}
    if path.exists():
        with h5py.File(path, locking=False) as file:
            file.visititems(
                lambda name, item: found.update({name: item[()]} if hasattr(item, "dtype") else {})
            )
    return found


def stored_restarts(folder):
    """The bytes of each finished restart or window, by group and number. A restart of an earlier format has no fold."""
    found = datasets(folder / "solutions.h5") | datasets(folder / "catalog.h5")
    if "events/rows" in found:
        rooms = zip(found["events/first"], found["windows/count"], strict=False)
        found["windows/events"] = [found["events/rows"][first : first + count] for first, count in rooms]
    return {
        (group, int(row)): b"".join(
            found[name][row].tobytes()
            for name in found
            if name.startswith(f"{group}/") and ("/fold_" not in name or found[name][row].any())
        )
        for group in (name.removesuffix("/done") for name in found if name.endswith("/done"))
        for row in np.flatnonzero(found[f"{group}/done"])
    }


def summary_of(folder):
    """summary.json, which must be strict JSON."""

    def refuse(constant):
        raise AssertionError(f"summary.json holds {constant}")

    return json.loads((folder / "summary.json").read_text(), parse_constant=refuse)


def positions_in(folder):
    return np.array([source["position"] for source in summary_of(folder)["sources"]])


def answer(folder):
    """What two runs of one job must agree on."""
    arrays = datasets(folder / "result.h5")
    numbers = {
        name: value.tobytes() for name, value in arrays.items() if np.asarray(value).dtype.kind in "fiub"
    }
    return numbers, {path.name: path.read_text() for path in [folder / "summary.json", *folder.glob("*.csv")]}


def assert_same_bits(folder, reference):
    assert stored_restarts(folder) == stored_restarts(reference)
    assert answer(folder) == answer(reference)


def snapshot(folder):
    """Enough of a folder to tell whether it was touched."""
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()
    }


def complaint(outcome):
    """The one line in which a command said why it ended."""
    lines = [line for line in outcome.stderr.splitlines() if line.startswith("shiftnmfk:")]
    assert len(lines) == 1 and "Traceback" not in outcome.stderr, outcome.stderr
    return lines[0]


@contextmanager
def held_job(scene, folder, *more, hold_from=3, **how):
    """The standard job, live, with its first restarts stored and the others never ending."""
    words = command(*standard_job(scene, folder, *more), trouble={"hold_from": hold_from}, **how)
    with started(words) as process:
        wait_for(lambda: len(stored_restarts(folder)) == hold_from * len(COUNTS), process)
        yield process
