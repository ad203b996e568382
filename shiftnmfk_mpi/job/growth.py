"""Whether an archive is the one that a catalogue was begun on, has grown from it, or is another."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.archive import Archive
from ..data.geodesy import to_user
from ..data.records import Records
from ..events import windows
from ..events.network import Network
from ..settings import CatalogSettings
from ..storage.catalog import CatalogHeader, WindowStore
from .driver import Job
from .resume import placement, refuse_other_job, setting_changes

log = logging.getLogger(__name__)


def is_same(stored: CatalogHeader, archive: Archive, fingerprint: str) -> bool:
    """Whether the `archive`, which has this `fingerprint`, is the stored job's."""
    same_clock = (stored.head.rate, stored.head.start) == (archive.head.rate, archive.head.start)
    return same_clock and (stored.length, stored.fingerprint) == (archive.length, fingerprint)


def check_resumable(
    folder: Path, stored: CatalogHeader, archive: Archive, fingerprint: str, settings: CatalogSettings
) -> None:
    """Refuse a folder that another job made, and name the difference."""
    differences = list(setting_changes(settings.values(), stored.settings, settings))
    if is_same(stored, archive, fingerprint):
        is_moved = not np.array_equal(placement(stored.head.sensors), placement(archive.head.sensors))
        differences += ["other sensor positions"] * is_moved
    elif not _holds_all_of(archive, stored):
        differences.append("other records")
    elif not _keeps_places(stored.head, archive.head):
        differences.append("other sensor positions")
    refuse_other_job(folder, differences)


def unchanged_windows(job: Job, network: Network, store: WindowStore, before: CatalogHeader) -> np.ndarray:
    """(W, 2): the old and the new numbers of the stored windows that the archive's growth has not touched."""
    stored, tasks = store.numbers_by_key(), [(number,) for number in range(len(network.extents))]
    keys = job.workers.map(windows.window_key, network, tasks, "windows to compare")
    moves = np.array(
        [(stored[key], number) for number, key in enumerate(keys) if key in stored], int
    ).reshape(-1, 2)
    is_larger = network.archive.length > before.length or len(network.head.files) > len(before.head.files)
    refuse_other_job(store.path.parent, [] if is_larger or len(moves) else ["other records"])
    log.info("The archive has grown" + ", and tells another speed" * (network.survey != before.survey))
    return moves


def _holds_all_of(archive: Archive, stored: CatalogHeader) -> bool:
    """Whether it has the stored job's recordings and its time, prepared in the same way."""
    before, now = stored.head, archive.head
    earlier = (before.start - now.start) * now.samples_per_unit
    # The first is the prepared file.
    recordings, all_now = (Counter(Path(name).name for name in head.files[1:]) for head in (before, now))
    return (
        (before.rate, before.band, before.kind) == (now.rate, now.band, now.kind)
        and bool(recordings) and recordings <= all_now
        and -1 < earlier < archive.length - stored.length + 1
    )  # fmt: skip


def _keeps_places(before: Records, now: Records) -> bool:
    """Whether the earlier sensors are where they were. Any new ones move the origin of a geographic frame."""
    if not (before.sensors and now.sensors and set(before.names) <= set(now.names)):
        return False
    rows = [now.names.index(name) for name in before.names]
    then, at = (
        placement(replace(own, positions=to_user(own, own.positions)))
        for own in (before.sensors, now.sensors)
    )
    return then.shape == at[rows].shape and np.allclose(then, at[rows], rtol=1e-9, atol=1e-9)
