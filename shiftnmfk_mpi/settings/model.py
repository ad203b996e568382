"""What a run chose of the model, where the flags left it open."""

from dataclasses import replace
from typing import Any, NamedTuple

from .run import SearchSettings

# Of the settings of the search.
Changes = dict[str, Any]


class Model(NamedTuple):
    """The `changes` to the settings of the search, and the `reasons` for them in words.

    The trials that chose them give the count of sources that is `expected`, and the sweep begins by going so far.
    """

    changes: Changes
    reasons: list[str]
    expected: int = 0

    def applied(self, search: SearchSettings) -> SearchSettings:
        return replace(search, **self.changes)


NO_CHOICE = Model({}, [])
