"""The software that computed a stored restart or window. Another release or processor may give other bits."""

import json
import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata

from ..data.doubts import Doubt, doubt
from ..support.compiled import numerics_digest, processor
from ..support.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "pyfftw", "nlopt", "h5py", "mpi4py")

# The version of each part that results depend on, by its name.
Software = dict[str, str]


@cache
def versions() -> Software:
    """Those of this process. "numerics" tells apart checkouts that have one version number."""
    found = {"shiftnmfk": __version__, "numerics": numerics_digest(), "python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found | {"processor": processor()}


def with_software(earlier: Sequence[Software], more: Sequence[Software]) -> tuple[Software, ...]:
    """The `earlier`, and then those of `more` that are new."""
    return tuple({json.dumps(each): each for each in (*earlier, *more)}.values())


def about_mixing(software: Sequence[Software], noun: str) -> list[Doubt]:
    """A doubt if the stored restarts or windows, as `noun` says, were computed by unlike software."""
    changes = []
    for name in dict.fromkeys(name for each in software for name in each):
        values = dict.fromkeys(each.get(name, "an earlier one") for each in software)
        if len(values) > 1:
            changes.append(f"{name}: {', then '.join(values)}")
    return [doubt("mixed", noun=noun, changes="; ".join(changes))] if changes else []
