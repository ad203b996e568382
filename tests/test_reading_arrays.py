"""Binary files, the arrays of a Python caller, and negative values."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from shiftnmfk_mpi import InputError
from shiftnmfk_mpi.reading import read_records, records_from
from shiftnmfk_mpi.settings import ReadSettings

V = np.random.default_rng(0).random((4, 30))
XY = np.array([[0.0, 0], [5, 0], [0, 5], [5, 7]])


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.create_group("trial").update(arrays)


SAVERS = {"npz": lambda path, arrays: np.savez(path, **arrays), "mat": savemat, "h5": save_hdf5}


def read(path, sensors=None, **options):
    return read_records(path, sensors, ReadSettings(**options))


def test_npy(tmp_path):
    np.save(tmp_path / "v.npy", V)
    np.save(tmp_path / "xy.npy", XY)
    records = read(tmp_path / "v.npy", tmp_path / "xy.npy")
    np.testing.assert_array_equal(records.values, V)
    np.testing.assert_array_equal(records.sensors.positions, XY)
    np.save(tmp_path / "v.npy", V.T)
    with pytest.raises(InputError, match="transposed"):
        read(tmp_path / "v.npy")


@pytest.mark.parametrize("suffix", SAVERS)
def test_named_arrays(tmp_path, suffix):
    path = tmp_path / f"v.{suffix}"
    SAVERS[suffix](path, {"pressure": V, "sensors": XY, "fs": 250})
    records = read(path, path)
    np.testing.assert_array_equal(records.values, V)
    np.testing.assert_array_equal(records.sensors.positions, XY)
    assert records.rate == 250

    SAVERS[suffix](path, {"before": V.T, "after": 2 * V.T, "time": 3 + np.arange(30) / 10})
    with pytest.raises(InputError, match=r"several arrays.*--variable"):
        read(path)
    with pytest.raises(InputError, match="no array 'during'"):
        read(path, variable="during")
    records = read(path, variable="after")
    np.testing.assert_array_equal(records.values, 2 * V)
    assert (records.rate, records.start) == (10, 3)

    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_matlab_hdf5_is_turned_back(tmp_path):
    path = tmp_path / "v.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["V"] = V.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    np.testing.assert_array_equal(read(path).values, V)


def test_objects_are_not_unpickled(tmp_path):
    np.save(tmp_path / "v.npy", V.astype(object))
    with pytest.raises(InputError, match="Python objects"):
        read(tmp_path / "v.npy")
    np.savez(tmp_path / "v.npz", V=V, notes={"site": 1}, names=["a", "b", "c", "d"])
    assert read(tmp_path / "v.npz").names == ("a", "b", "c", "d")


def test_the_callers_arrays_are_copied_and_masks_are_gaps():
    masked = np.ma.masked_greater(V, 0.9)
    records = records_from(masked, XY, ReadSettings())
    np.testing.assert_array_equal(records.values, np.where(V > 0.9, np.nan, V))
    assert not np.isnan(masked.data).any()
    assert not np.shares_memory(records.sensors.positions, XY)
    assert not np.shares_memory(records_from(V, None, ReadSettings()).values, V)


def test_more_sensors_than_samples_is_the_callers_word():
    assert records_from(V.reshape(12, 10).tolist(), None, ReadSettings()).values.shape == (12, 10)


@pytest.mark.parametrize(
    ("values", "sensors", "message"),
    [
        (V[0], None, "shape"),
        ([[1, 2], [3]], None, "ragged"),
        (V * 1j, None, "real numbers"),
        (V * np.inf, None, "infinite"),
        (V, XY[:3], "has 4 sensors but sensors lists 3"),
        (V, XY.T, "shape"),
        (V, XY * np.nan, "row 1 is missing"),
        (V, XY * 0, "one point"),
    ],
)
def test_bad_arrays_are_refused(values, sensors, message):
    with pytest.raises(InputError, match=message):
        records_from(values, sensors, ReadSettings())
