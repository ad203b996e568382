"""What a run chose for spectra, where the flags left it open."""

from dataclasses import replace
from typing import Any, NamedTuple

from .run import SearchSettings


class Model(NamedTuple):
    """The `changes` to the settings of the search, and the `reasons` for them in words."""

    changes: dict[str, Any]
    reasons: list[str]

    def applied(self, search: SearchSettings) -> SearchSettings:
        return replace(search, **self.changes)


NO_CHOICE = Model({}, [])
