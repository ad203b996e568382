"""The two stores, and the layout of solutions.h5."""

import json
from dataclasses import asdict, fields, replace

import h5py
import numpy as np
import pytest

from shiftnmfk_mpi import InputError, Solution
from shiftnmfk_mpi.data.records import Kind, Records, Sensors
from shiftnmfk_mpi.job.resume import check_same_run
from shiftnmfk_mpi.settings import Settings
from shiftnmfk_mpi.storage.prepared import read_prepared, writing_prepared
from shiftnmfk_mpi.storage.rows import Made
from shiftnmfk_mpi.storage.software import versions
from shiftnmfk_mpi.storage.solutions import (
    SUMMARY_FIELDS,
    FileStore,
    Header,
    MemoryStore,
    Task,
    missing_tasks,
    stored_header,
)
from shiftnmfk_mpi.support.atomic import replacing

N, M, MARGIN = 4, 11, 3
RECORDS = Records(
    values=np.where(np.eye(N, M), np.nan, np.arange(M)),
    names=("a", "b, c", "Ørsted", "4"),
    rate=100.0,
    start=0.1,
    prepared=True,
    sensors=Sensors(np.arange(2.0 * N).reshape(N, 2) / 3, ("east", "north"), (48.1, 11.5)),
    warnings=("a warning",),
)
HEADER = Header(
    RECORDS, Settings.from_values({"sources": "2:3", "speed": 2}), True, MARGIN, versions(), (versions(),)
)


def solution(task):
    rng, D = np.random.default_rng(task), task.sources
    arrays = (rng.random(shape) for shape in [(N, D), (D, M), (N, D), (D, MARGIN), N])
    return Solution(*arrays, rng.random(), rng.random(), guided=task.restart % 2 == 0)


def put(store, *tasks):
    tasks = list(map(Task._make, tasks))
    if isinstance(store, MemoryStore):
        return store.update({task: solution(task) for task in tasks})
    with store.writing(tasks)() as write:
        for index, task in enumerate(tasks):
            write(index, Made(solution(task), 0))


@pytest.fixture(params=["memory", "file"])
def store(request, tmp_path):
    return MemoryStore() if request.param == "memory" else FileStore(tmp_path, HEADER)


def test_a_store_gives_back_its_restarts_in_order_after_growing(store):
    for wanted, tasks in (({2: 4}, [(2, 3), (2, 0)]), ({2: 7, 3: 7}, [(2, 6), (2, 4), (3, 1)])):
        if isinstance(store, FileStore):
            store.reserve(wanted)
        put(store, *tasks)

    loaded, expected = store.load(2, 6), [solution(Task(2, restart)) for restart in (0, 3, 4)]
    for name in SUMMARY_FIELDS:
        np.testing.assert_array_equal(getattr(loaded, name), [getattr(each, name) for each in expected])
    waveforms = [np.hstack([each.H, each.H_margin]) for each in expected[1:]]
    np.testing.assert_array_equal(loaded.waveforms(np.array([1, 2])), waveforms)
    assert missing_tasks(store, {2: 3, 3: 3}) == [(3, 0), (2, 1), (3, 2), (2, 2)]


def test_plain_h5py_reads_the_documented_layout(tmp_path):
    store = FileStore(tmp_path, HEADER)
    store.reserve({3: 5})
    put(store, (3, 1))
    with h5py.File(store.path) as file:
        shapes = {name: file["D3"][name].shape for name in ("W", "H", "tau", "error", "done")}
        assert shapes == {"W": (5, N, 3), "H": (5, 3, M), "tau": (5, N, 3), "error": (5,), "done": (5,)}
        assert file["D3/done"][()].tolist() == [False, True, False, False, False]
        np.testing.assert_array_equal(file["D3/H"][1], solution(Task(3, 1)).H)
        assert file.attrs["format"] == 6


def test_a_row_that_fails_half_way_is_not_done(tmp_path):
    store = FileStore(tmp_path, HEADER)
    store.reserve({2: 1})
    with pytest.raises(ValueError), store.writing([Task(2, 0)])() as write:
        write(0, Made(replace(solution(Task(2, 0)), misfit="no number"), 0))
    assert not len(store.finished(2, 1))


def test_the_input_and_the_settings_come_back(tmp_path):
    FileStore(tmp_path, HEADER).reserve({2: 1})
    np.testing.assert_equal(asdict(stored_header(tmp_path)), asdict(HEADER))


def test_settings_of_other_releases_open_but_a_later_format_does_not(tmp_path):
    FileStore(tmp_path, HEADER).reserve({2: 1})
    with h5py.File(tmp_path / "solutions.h5", "r+") as file:
        file.attrs["settings"] = json.dumps({"seed": 4, "added_later": True})
    assert stored_header(tmp_path).settings == Settings.from_values({"seed": 4})
    with h5py.File(tmp_path / "solutions.h5", "r+") as file:
        file.attrs["format"] = 7
    with pytest.raises(InputError, match="format 7"):
        stored_header(tmp_path)


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"settings": Settings.from_values({"speed": 3})}, r"--speed 2.0 \(now 3.0\)"),
        (
            {"records": replace(RECORDS, sensors=Sensors(np.ones((N, 2)), ("x", "y")))},
            "other sensor positions",
        ),
    ],
)
def test_the_geometry_binds_only_a_guided_job(change, difference, tmp_path):
    with pytest.raises(InputError, match=difference):
        check_same_run(tmp_path, HEADER, replace(HEADER, **change))
    blind = replace(HEADER, guided=False)
    check_same_run(tmp_path, blind, replace(blind, **change))


def test_a_failed_replacement_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(path) as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_every_fact_of_the_records_comes_back_from_a_prepared_file(tmp_path):
    sensors = Sensors(
        np.eye(N, 3), ("latitude", "longitude", "elevation"), (48.1, 11.5), np.eye(N, 2), "m", "a.xml"
    )
    records = replace(
        RECORDS, sensors=sensors, kind=Kind.ONSETS, seismic=True, pressure=True, files=("a.wav",), left_out=("b",),
        band=(2.0, 16.0), skipped=1.5, timing="by name", timezone="Europe/Oslo", choice="chosen", falling=True,
    )  # fmt: skip
    with writing_prepared(tmp_path / "p.h5", (1, N, M), [range(M)]) as file:
        file.put(0, records.values[None])
        file.describe(records, {}, {})
    archive = read_prepared(tmp_path / "p.h5")
    np.testing.assert_equal(
        asdict(archive.read([range(M)])), asdict(replace(records, files=("p.h5", "a.wav")))
    )
    assert all(getattr(sensors, field.name) is not None for field in fields(Sensors))
