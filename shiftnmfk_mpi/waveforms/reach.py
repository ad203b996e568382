"""Whether a job can go back to its recordings."""

from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ..data.doubts import Doubt, doubt
from ..data.records import Records
from ..recordings.moving import checked, is_readable
from ..settings import CatalogSettings, JobSettings, Settings, WaveformSettings
from ..support.errors import InputError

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


def relocated(head: Records, settings: AnySettings) -> tuple[Records, AnySettings]:
    """With the recordings where they are now. No file may depend on that flag, or on how a job was cut into runs."""
    folder = settings.job.recordings
    return with_recordings(head, folder) if folder else head, replace(settings, job=JobSettings())


def may_listen(head: Records, settings: WaveformSettings) -> tuple[bool, list[Doubt]]:
    """Whether the job reads the waveforms; and a doubt if it should and cannot."""
    has_any = head.prepared and (head.recordings is not None or bool(head.files))
    if settings.refine == "none" or not has_any or head.sensors is None:
        return False, []
    try:
        with_recordings(head)
    except InputError as error:
        return False, [doubt("no waveforms", cause=str(error))]
    return True, []
