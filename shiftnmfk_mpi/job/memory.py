"""Refusing a job that its nodes cannot hold, before the kernel kills it."""

import socket
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..data.archive import Archive
from ..data.records import Records
from ..data.window import Survey
from ..events.network import Network
from ..medium import Array
from ..medium.rays import with_heights
from ..medium.usual import usual_speed
from ..settings import CatalogSettings
from ..support.errors import InputError
from ..support.memory import node_memory, process_memory
from ..support.wording import size_text

_TASK_BYTES = 200
_INTERPRETER_BYTES = 450_000_000
# What the scan of a window holds for each sample of each row.
_WINDOW_BYTES = 200


class Node(NamedTuple):
    """The machine of one rank, the bytes that the job may use there, and those that the rank may."""

    name: str
    memory: float
    own_memory: float = float("inf")


def this_node() -> Node:
    """This rank's node."""
    return Node(socket.gethostname(), node_memory(), process_memory())


def check_memory(
    nodes: Sequence[Node],
    shape: tuple[int, int],
    wanted: Mapping[int, int],
    holds_waveforms: bool = False,
) -> None:
    """Refuse a sweep that some node cannot hold. `nodes` has one entry for each rank.

    `shape` is that of the records, with the margin if it is known.
    """
    (sensors, samples), most = shape, max(wanted)
    # Generous, with the interpreter and rank 0's analysis.
    each_rank = _INTERPRETER_BYTES + 8 * (
        samples * (sensors + most) * (40 + 14 * most) + 8 * (sensors * most) ** 2
    )
    # The leader lists the tasks, and loads W, tau and the baseline of every restart.
    each_source = 2 * sensors + (samples if holds_waveforms else 0)
    leader_extra = sum(
        restarts * (_TASK_BYTES + 8 * (sensors + count * each_source)) for count, restarts in wanted.items()
    )
    cure = "use fewer ranks on a node, shorter records, or fewer --sources or --restarts"
    _refuse_too_much(nodes, each_rank, leader_extra, cure)


def check_catalog_memory(
    nodes: Sequence[Node], head: Records, length: int, settings: CatalogSettings
) -> None:
    """As `check_memory`, for the windows of `length` samples of records. Their `head` alone tells what those need."""
    head, medium = with_heights(head, settings.medium), settings.medium
    Array.for_scan(head, medium)
    if not (medium.speed or medium.layers):
        medium = replace(medium, speed=usual_speed(head, medium))
    archive = Archive(head, length, lambda first, end: (head.values, None), ())
    network = Network(archive, replace(settings, medium=medium), Survey())
    window = _WINDOW_BYTES * len(network.array.rows) * min(network.window_size + 2 * network.longest, length)
    reads_waveforms = (
        settings.waveforms.refine != "none" and head.recordings is not None and head.band is not None
    )
    each_rank = (
        _INTERPRETER_BYTES + window + (network.refiner(network.array).memory if reads_waveforms else 0)
    )
    _refuse_too_much(nodes, each_rank, 0, "use fewer ranks on a node, a narrower --band, or --refine none")


def _refuse_too_much(nodes: Sequence[Node], each_rank: float, leader_extra: float, cure: str) -> None:
    ranks_on = Counter(node.name for node in nodes)
    for node in nodes:
        ranks = ranks_on[node.name]
        needed = ranks * each_rank + (leader_extra if node.name == nodes[0].name else 0)
        needed, held = (needed, node.memory) if needed > node.memory else (each_rank, node.own_memory)
        if needed > held:
            raise InputError(
                f"the job needs {size_text(needed)} of memory on {node.name} "
                f"({size_text(each_rank)} a rank) and has {size_text(held)}: {cure}"
            )
