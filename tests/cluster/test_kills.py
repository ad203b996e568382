"""A short round of the random kills, under each build of HDF5."""

import os
import sys
from pathlib import Path

import pytest
from jobs import BIN, run_to_end, shiftnmfk

KILLS = Path(__file__).resolve().parents[2] / "benchmarks/kills.py"


@pytest.mark.parametrize(
    ("venv", "build"), [(BIN.parent, "parallel"), (Path(os.environ["SHIFTNMFK_SERIAL_VENV"]), "serial")]
)
def test_random_kills_change_no_bit(venv, build):
    assert f", {build}: " in shiftnmfk("info", bin_folder=venv / "bin").stdout
    for job in ("run", "catalog"):
        assert " 4 kills in " in run_to_end([sys.executable, KILLS, venv, "--kills", 4, "--jobs", job]).stdout
