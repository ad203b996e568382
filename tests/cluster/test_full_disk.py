"""A disk that really fills up. Mounting one needs the private namespace of `make test-cluster`."""

import errno

import pytest
from jobs import assert_same_bits, complaint, run_to_end, shiftnmfk, standard_job, stored_restarts


@pytest.fixture
def small_disk(tmp_path):
    run_to_end(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path])
    yield tmp_path
    run_to_end(["umount", tmp_path])


def test_restarts_are_stored_on_a_full_disk_and_no_half_answer_is(scene_files, unbroken_run, small_disk):
    folder, filler = small_disk / "out", small_disk / "filler"
    # The first job chooses the model, so that the second makes room for all the restarts before it stops.
    shiftnmfk(*standard_job(scene_files, folder, "--restarts", 1))
    shiftnmfk(*standard_job(scene_files, folder, "--max-time", 0.001), status=75)
    with pytest.raises(OSError) as raised:
        filler.write_bytes(bytes(3_000_000))
    assert raised.value.errno == errno.ENOSPC

    assert "No space left" in complaint(shiftnmfk(*standard_job(scene_files, folder), ranks=2, status=1))
    assert stored_restarts(folder) == stored_restarts(unbroken_run)
    assert {path.name for path in folder.iterdir()} == {"solutions.h5", ".lock", ".written"}
    assert "free" in complaint(shiftnmfk(*standard_job(scene_files, folder, "--restarts", 20), status=2))

    filler.unlink()
    shiftnmfk(*standard_job(scene_files, folder))
    assert_same_bits(folder, unbroken_run)
