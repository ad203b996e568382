"""Refusing a job that its nodes cannot hold, before the kernel kills it."""

import re
import socket
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..solver import Problem
from ..support.errors import InputError
from ..support.wording import size_text

_TASK_BYTES = 200
# Where each version of control groups is mounted, and the file that holds a group's limit.
_CONTROL_GROUPS = {
    "": ("/sys/fs/cgroup", "memory.max"),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
}


class Node(NamedTuple):
    """The machine of one rank, and the bytes that the job may use there."""

    name: str
    memory: float


def this_node() -> Node:
    """This rank's node. Slurm and containers limit memory through control groups."""
    return Node(socket.gethostname(), min(_memory_limits(), default=float("inf")))


def check_memory(
    nodes: Sequence[Node],
    problem: Problem,
    wanted: Mapping[int, int],
    holds_waveforms: bool = False,
) -> None:
    """Refuse a sweep that some node cannot hold. `nodes` has one entry for each rank."""
    each_rank = problem.memory_needed(max(wanted))
    # The leader lists the tasks, and loads W, tau and the baseline of every restart.
    sensors, samples = problem.records.values.shape
    each_source = 2 * sensors + (samples + problem.margin if holds_waveforms else 0)
    leader_extra = sum(
        restarts * (_TASK_BYTES + 8 * (sensors + count * each_source)) for count, restarts in wanted.items()
    )
    ranks_on = Counter(node.name for node in nodes)
    for node in nodes:
        ranks = ranks_on[node.name]
        needed = ranks * each_rank + (leader_extra if node.name == nodes[0].name else 0)
        if needed > node.memory:
            raise InputError(
                f"the job needs {size_text(needed)} of memory on {node.name} "
                f"({size_text(each_rank)} a rank, plus the restarts) and has {size_text(node.memory)}: "
                "use fewer ranks on a node, shorter records, or fewer --sources or --restarts"
            )


def _memory_limits() -> Iterator[int]:
    with suppress(OSError):
        if available := re.search(r"MemAvailable: *(\d+) kB", Path("/proc/meminfo").read_text()):
            yield 1024 * int(available[1])
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller in _CONTROL_GROUPS:
                mount, name = _CONTROL_GROUPS[controller]
                for level in (Path(group), *Path(group).parents):
                    with suppress(OSError, ValueError):  # No such file, or "max".
                        yield int(Path(f"{mount}{level}", name).read_text())
