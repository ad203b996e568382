"""How much memory this process and its node may still use, and the largest input that is read."""

import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .errors import InputError

# Where each version of control groups is mounted, and the file that holds a group's limit.
_CONTROL_GROUPS = {
    "": ("/sys/fs/cgroup", "memory.max"),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
}
# Past these, or past the memory, a file is refused before its arrays are made.
MOST_VALUES = 2**30  # 8 GiB as numbers.
MOST_TEXT = 2**31
# The memory that reading takes.
_BYTES_PER_VALUE = 40  # Of an array.
_BYTES_PER_BYTE = 20  # Of text.
_PYTHON_BYTES = 1_000_000_000


def node_memory() -> float:
    """Bytes for all the ranks here together. Slurm and containers limit them through control groups."""
    return min(_node_limits(), default=float("inf"))


def process_memory() -> float:
    """Bytes that `ulimit -v` allows this process, if it is set."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float("inf") if limit == resource.RLIM_INFINITY else limit


def _node_limits() -> Iterator[int]:
    with suppress(OSError, ValueError):  # All that a Mac tells, having no /proc.
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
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


def most_text() -> int:
    """How many bytes of text can be read here."""
    return int(min(MOST_TEXT, _spare_memory() / _BYTES_PER_BYTE))


def check_size(source: str, sensors: int, samples: int, cure: str) -> None:
    """Refuse records that are too large to hold."""
    most = int(min(MOST_VALUES, _spare_memory() / _BYTES_PER_VALUE))
    if sensors * samples > most:
        reason = "is the limit" if most == MOST_VALUES else "fit in the memory here"
        raise InputError(f"{source}: has {sensors:,} x {samples:,} values, and {most:,} {reason}; {cure}")


def _spare_memory() -> float:
    memory = min(node_memory(), process_memory())
    return max(memory - _PYTHON_BYTES, memory / 10)
