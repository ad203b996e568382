"""Refusing a job that its nodes cannot hold, before the kernel kills it."""

import socket
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..support.errors import InputError
from ..support.memory import node_memory, process_memory
from ..support.wording import size_text

_TASK_BYTES = 200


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
    each_rank = 400_000_000 + 8 * (
        samples * (sensors + most) * (40 + 14 * most) + 8 * (2 * sensors * most) ** 2
    )
    # The leader lists the tasks, and loads W, tau and the baseline of every restart.
    each_source = 2 * sensors + (samples if holds_waveforms else 0)
    leader_extra = sum(
        restarts * (_TASK_BYTES + 8 * (sensors + count * each_source)) for count, restarts in wanted.items()
    )
    ranks_on = Counter(node.name for node in nodes)
    for node in nodes:
        ranks = ranks_on[node.name]
        needed = ranks * each_rank + (leader_extra if node.name == nodes[0].name else 0)
        needed, held = (needed, node.memory) if needed > node.memory else (each_rank, node.own_memory)
        if needed > held:
            raise InputError(
                f"the job needs {size_text(needed)} of memory on {node.name} "
                f"({size_text(each_rank)} a rank, plus the restarts) and has {size_text(held)}: "
                "use fewer ranks on a node, shorter records, or fewer --sources or --restarts"
            )
