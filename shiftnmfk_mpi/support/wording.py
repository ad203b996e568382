"""Sizes, durations, ratios, lists and counts in words."""

import math
from collections.abc import Iterable, Sequence


def size_text(size: float) -> str:
    """A number of bytes, such as ``1.5 GB``."""
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 1000:
            return f"{size:.1f} {unit}"
    return f"{size / 1000:,.1f} PB"


def duration_text(seconds: float) -> str:
    """A duration, such as ``42 s``, ``3 min 05 s`` or ``2 h 10 min``."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"


def ratio_text(ratio: float) -> str:
    """Three digits or the whole number, such as ``1.52`` or ``1030``."""
    return f"{ratio + 0:.3g}" if abs(ratio) < 100 or abs(ratio) >= 1e7 else f"{ratio:.0f}"


def share_text(chance: float) -> str:
    """Such as ``2.1%``. Far out in its tail, a fitted law says only that a chance is small."""
    return "under 0.1%" if chance < 1e-3 else f"{100 * chance:.{1 if chance < 0.1 else 0}f}%"


def measurement(value: float, std: float) -> str:
    """`value` with its standard deviation, to two digits of the latter."""
    if not 0 < std < math.inf:
        return f"{value:.6g}"
    digits = max(1 - math.floor(math.log10(std)), 0)
    return f"{value:.{digits}f} +- {std:.{digits}f}"


def sensors_text(names: Iterable[str]) -> str:
    """Such as ``sensor A`` or ``sensors A, B``."""
    listed = list(names)
    return f"sensor{'s' if len(listed) > 1 else ''} {', '.join(listed)}"


def brief_list(names: Sequence[str], most: int = 5) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as ``1 rank`` or ``2 ranks``."""
    return f"{count} {noun if count == 1 else plural or noun + 's'}"
