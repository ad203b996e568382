"""Whether a job can go back to its recordings."""

from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ..data.doubts import Doubt, doubt
from ..data.index import archive_folder, between
from ..data.records import Records
from ..medium.rays import with_heights
from ..recordings.moving import checked, is_readable
from ..settings import CatalogSettings, JobSettings, Settings, WaveformSettings
from ..support.errors import InputError
from ..support.folders import without_folders

AnySettings = TypeVar("AnySettings", Settings, CatalogSettings)


def with_recordings(head: Records, folder: Path | None = None) -> Records:
    """With an index of files that are there and unchanged, in `folder` if one is given. Or raises `InputError`."""
    name = head.files[0] if head.files else "the input"
    if not head.prepared:
        raise InputError(
            f"{name}: is a table, which leads to no recordings; give the job the recordings themselves"
        )
    if head.recordings is not None and not is_readable(head.recordings):
        raise InputError(
            f"{name}: came from an array or a stream, which is not saved; use the result in memory, or files"
        )
    if head.recordings is None or head.band is None:
        raise InputError(
            f"{name}: does not say where its recordings are; prepare them again, from their files"
        )
    return replace(head, recordings=checked(head.recordings, folder))


def as_used(head: Records, length: int, settings: AnySettings) -> tuple[Records, AnySettings]:
    """Records of `length` samples and their settings, as all the stages of a job get them.

    The recordings are where they are now, and end where the records do. No file may depend on where that is, or on how
    a job was cut into runs.
    """
    if folder := settings.job.recordings:
        head = with_recordings(head, folder)
    if head.recordings is not None:
        end = head.start + length / head.samples_per_unit
        head = replace(head, recordings=between(head.recordings, head.start, end))
    return with_heights(head, settings.medium), replace(settings, job=JobSettings())


def may_listen(head: Records, settings: WaveformSettings) -> tuple[bool, list[Doubt]]:
    """Whether the job reads the waveforms; and a doubt if it should and cannot."""
    has_any = head.prepared and (head.recordings is not None or bool(head.files))
    if settings.refine == "none" or not has_any or head.sensors is None:
        return False, []
    try:
        with_recordings(head)
    except InputError as error:
        folders = [] if head.recordings is None else [archive_folder(head.recordings)]
        return False, [doubt("no waveforms", cause=without_folders([str(error)], *folders)[0])]
    return True, []
