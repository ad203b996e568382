"""Fixtures shared by the tests."""

import pytest

from shiftnmfk_mpi.cli.environment import set_defaults

# One thread, as on the command line, whose results the tests compare with their own bit for bit.
set_defaults()
pytest.register_assert_rewrite("jobs")

# These have make targets of their own, which set up what they need.
collect_ignore = ["cluster", "install"]


@pytest.fixture(scope="session")
def scene_files(tmp_path_factory):
    """A folder with observations.csv and sensors.csv: two sources at six sensors."""
    from jobs import write_small_scene

    return write_small_scene(tmp_path_factory.mktemp("scene"))


@pytest.fixture(scope="session")
def unbroken_run(scene_files, tmp_path_factory):
    """The folder of the standard job, run on one rank with no break."""
    from jobs import shiftnmfk, standard_job

    folder = tmp_path_factory.mktemp("unbroken")
    shiftnmfk(*standard_job(scene_files, folder))
    return folder


@pytest.fixture(scope="session")
def long_record(tmp_path_factory):
    """A prepared file of five windows."""
    from archives import small_archive, write_prepared

    return write_prepared(tmp_path_factory.mktemp("long") / "long.h5", small_archive())


@pytest.fixture(scope="session")
def unbroken_catalog(long_record, tmp_path_factory):
    """Its catalogue, made on one rank with no break."""
    from jobs import catalog_job, shiftnmfk

    folder = tmp_path_factory.mktemp("catalog")
    shiftnmfk(*catalog_job(long_record, folder))
    return folder
