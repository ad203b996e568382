"""The largest input that is read. Past these, a file is refused before its arrays are made."""

from ..support.errors import InputError

MOST_VALUES = 2**29  # 4 GiB as numbers.


def check_size(source: str, sensors: int, samples: int, cure: str) -> None:
    """Refuse records that are too large to hold."""
    if sensors * samples > MOST_VALUES:
        raise InputError(
            f"{source}: has {sensors:,} x {samples:,} values, over the limit of {MOST_VALUES:,}; {cure}"
        )
