"""Settings from TOML."""

import subprocess
import sys

import pytest

from shiftnmfk_mpi import InputError
from shiftnmfk_mpi.settings import ReadSettings, SweepSettings
from shiftnmfk_mpi.settings.config import read_config
from shiftnmfk_mpi.settings.reading import PrepareSettings


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", groups=(ReadSettings, SweepSettings)):
        (tmp_path / "run.toml").write_bytes(text.encode(encoding))
        return read_config(tmp_path / "run.toml", groups, ["sensors"])

    return write_and_read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_values_are_checked_and_paths_resolved(read, tmp_path, encoding):
    text = (
        'Reverse-Time = true\r\nsensors = "süd.csv"\r\n[sweep]\r\nSOURCES = \u201c2:4\u201d\r\nrestarts = 1e3'
    )
    expected = {"reverse_time": True, "sensors": tmp_path / "süd.csv", "sources": (2, 3, 4), "restarts": 1000}
    assert read(text, encoding) == expected


@pytest.mark.parametrize("band", ["'200:2000'", "[200, 2000]"])
def test_a_band(read, band):
    assert read(f"band = {band}", groups=[PrepareSettings]) == {"band": (200, 2000)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("restrats = 3", "unknown key 'restrats'; did you mean restarts"),
        ("wrench = 3", "unknown key 'wrench'; the keys are "),
        ("restarts = -1", "restarts cannot be -1; give a whole number"),
        ("rate = [1]", "rate cannot be"),
        ("sensors = 3", "sensors cannot be 3; give a path"),
        ("rate = 1\n[reading]\nRate = 2", "Rate is set twice"),
        ("\nsources = 1:6", "is not valid TOML.*line 2"),
    ],
)
def test_mistakes_name_the_file_and_the_key(read, text, message):
    with pytest.raises(InputError, match=r"run\.toml: " + message):
        read(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_config(tmp_path / "absent.toml", [ReadSettings])


def test_numpy_is_not_loaded():
    program = "import sys, shiftnmfk_mpi.settings.config; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)
