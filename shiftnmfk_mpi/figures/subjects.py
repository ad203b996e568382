"""What a figure can be drawn from: a `Run`, a `Result` or a `Catalog`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from ..data.answer import Catalog, Result
from ..support.errors import InputError
from .run import Run
from .style import styled

Draw = Callable[..., Any]


def drawing(of_catalog: Draw | None = None) -> Callable[[Draw], Draw]:
    """Style a function that draws a `Run`, and let it take the others. `of_catalog` draws a catalogue, if any does."""

    def decorate(draw: Draw) -> Draw:
        @wraps(draw)
        def of_any(run: Run | Result | Catalog, figure: Any = None) -> Any:
            if isinstance(run, Catalog):
                return of_catalog(run, figure) if of_catalog else None
            if not isinstance(run, Run | Result):
                raise InputError(
                    f"{draw.__name__} cannot draw a {type(run).__name__}: give a result, or use load_run"
                )
            return draw(Run.of(run) if isinstance(run, Result) else run, figure)

        return styled(of_any)

    return decorate
