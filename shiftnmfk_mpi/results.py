"""What the Python interface returns: the answers of `data`, which here can also show and save themselves."""

from os import PathLike
from pathlib import Path

from .data import answer
from .job.folder import save_catalog, save_result
from .output.overview import of_catalog, of_result


class Result(answer.Result):
    __doc__ = answer.Result.__doc__

    def __repr__(self) -> str:
        return of_result(self).text() if self.records else super().__repr__()

    def _repr_html_(self) -> str | None:
        return of_result(self).html() if self.records else None

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the files that ``shiftnmfk run`` would, but for the restarts. `plot` can draw the folder."""
        return save_result(self, Path(folder))


class Catalog(answer.Catalog):
    __doc__ = answer.Catalog.__doc__

    def __repr__(self) -> str:
        return of_catalog(self).text()

    def _repr_html_(self) -> str:
        return of_catalog(self).html()

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the files that ``shiftnmfk catalog`` would, but for catalog.h5. `plot` can draw the folder."""
        return save_catalog(self, Path(folder))
