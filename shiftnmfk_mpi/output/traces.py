"""Where in the user's own recordings each arrival lies."""

import numpy as np

from ..data.index import file_starts, relative_paths
from ..data.records import Records
from ..support.columns import with_columns


def has_files(head: Records) -> bool:
    """Whether the recordings are files, and not a stream or an array."""
    return head.recordings is not None and bool(head.recordings["size"][0])


def recorded_times(head: Records, arrivals: np.ndarray) -> np.ndarray:
    """Of `arrivals` on the shared clock: when each is on its own recorder's, which is the one that its files keep."""
    times = arrivals["time"].copy()
    for sensor, name in enumerate(head.stations):
        if head.clocks and (own := arrivals["sensor"] == name).any():
            times[own] += head.clocks.late(times[own] - head.start)[sensor]
    return times


def rows_holding(head: Records, arrivals: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """For each arrival, the row of the recordings' index that holds it, on a channel on which its wave was sought.

    `recorded` are their times on the recorders' own clocks.
    """
    rows, best = np.zeros(len(arrivals), int), np.full(len(arrivals), np.inf)
    if (index := head.recordings) is None:
        return rows
    for sensor, name in enumerate(head.stations):
        own, pieces = np.flatnonzero(arrivals["sensor"] == name), np.flatnonzero(index["sensor"] == sensor)
        times, is_s = recorded[own], arrivals["wave"][own] == "S"
        for track in np.unique(index["track"][pieces]):
            among = pieces[index["track"][pieces] == track]
            starts = index["start_ns"][among] / 1e9
            at = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
            is_within = (times >= starts[at]) & (
                times < (starts + index["frames"][among] / index["rate"][among])[at]
            )
            waves = index["waves"][among[0]]
            # A channel that was recording comes first, then one that is for this wave alone.
            rank = 3 * ~is_within + (1 if waves == b"PS" else 2 * (is_s != (waves == b"S")))
            better = rank < best[own]
            rows[own[better]], best[own[better]] = among[at[better]], rank[better]
    return rows


def in_files(head: Records, arrivals: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """The `arrivals` with the `row` of `rows_holding`, their `offset` in seconds into that file, and whether each
    `is_recorded`: a correlation can put one just outside the recordings."""
    index = head.recordings
    assert index is not None
    rows = rows_holding(head, arrivals, recorded)
    since = recorded - index["start_ns"][rows] / 1e9
    # A miniSEED file with gaps holds several clips, and begins with the first.
    paths, file_of = np.unique(index["path"], return_inverse=True)
    np.minimum.at(starts := np.full(len(paths), np.inf), file_of, file_starts(index))
    return with_columns(
        arrivals, row=rows, offset=recorded - starts[file_of[rows]],
        is_recorded=(since >= 0) & (since < (index["frames"] / index["rate"])[rows]),
    )  # fmt: skip


def file_names(head: Records) -> list[str]:
    """Of each row of the index, from the archive's folder."""
    assert head.recordings is not None
    return [path.decode(errors="replace") for path in relative_paths(head.recordings).tolist()]
