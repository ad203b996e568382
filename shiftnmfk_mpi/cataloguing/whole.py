"""A whole catalogue in memory, for the Python interface."""

from ..data.archive import Archive
from ..data.catalog import Catalog
from ..parallel.tasks import led, outcomes
from ..parallel.team import Team
from ..settings import CatalogSettings
from .assembling import Assembler
from .plan import Scene
from .survey import Survey
from .windows import catalog_window


def make_catalog(team: Team | None, archive: Archive, settings: CatalogSettings) -> Catalog:
    """Called on every rank, and each gets the answer."""
    survey = Survey(archive, settings)
    scene = Scene(archive.head, archive.length, settings, led(team, survey.solve, survey.plan))
    windows = []
    led(
        team,
        lambda number: catalog_window(archive, scene, number),
        lambda share: windows.extend(outcomes(share, range(scene.windows), "windows")),
    )
    assembler = Assembler(archive, scene)
    return led(team, assembler.solve, lambda share: assembler.assemble(windows, share))
