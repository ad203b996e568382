"""The largest input that is read. Past these, or past the memory, a file is refused before its arrays are made."""

from .errors import InputError
from .memory import node_memory, process_memory

MOST_VALUES = 2**30  # 8 GiB as numbers.
MOST_TEXT = 2**31
# The memory that reading takes.
_BYTES_PER_VALUE = 40  # Of an array.
_BYTES_PER_BYTE = 20  # Of text.
_PYTHON_BYTES = 1_000_000_000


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
