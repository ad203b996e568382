"""Speeds that change with depth, in steps or gradually. First arrivals come from the eikonal equation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..settings.run import Layers, MediumSettings
from ..support.errors import InputError

# The table is filled from ever smaller grids. So a cell is about a hundredth of the distance, wherever a source lies.
_GRIDS = 4
_GRID_RATIO = 3.3
_CELLS_ACROSS = 150
_CELLS_DOWN = 400
# Only this share of a grid is used, since a ray to its edge may have to pass outside it.
_TRUSTED = 0.8


@dataclass(frozen=True)
class Layered:
    """Rows of a depth below zero elevation and a speed for each wave, in metres and seconds; see `Medium`.

    Speeds are linear between rows and constant beyond them. A depth that is given twice is a step.
    """

    layers: Layers

    @property
    def speed(self) -> float:
        return self.speed_at(0.0)

    def speed_at(self, elevation: float) -> float:
        return float(self._speeds(0, np.array(elevation)))

    def slowed(self, factors: Sequence[float]) -> "Layered":
        return Layered(tuple(map(tuple, (np.array(self.layers) / [1, *factors]).tolist())))

    def lag(self, wave: int, height: float, ranges: np.ndarray, elevations: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        rises, reach = elevations[:, None] - height + 0 * ranges, float(ranges[-1])
        lags = np.zeros(rises.shape)
        for grid in range(_GRIDS):
            slowness, row, (down, across) = self._marched(wave, height, reach / _GRID_RATIO**grid)
            nodes = np.array([row + rises / down, ranges / across + 0 * rises])
            within = (np.abs(rises) <= _TRUSTED * row * down) & (nodes[1] <= _TRUSTED * _CELLS_ACROSS)
            found = map_coordinates(slowness, nodes, order=1, mode="nearest")
            lags = np.where((within & (nodes[0] < len(slowness) - 1)) | (grid == 0), self.speed * found, lags)
        return lags

    def _marched(self, wave: int, height: float, reach: float) -> tuple[np.ndarray, int, tuple[float, float]]:
        """Time over distance on a grid about the sensor, the sensor's row, and the cells' size."""
        try:
            import eikonalfm
        except ImportError:
            raise InputError("--layers needs eikonalfm: run pip install 'shiftnmfk-mpi[seismic]'") from None
        sizes = reach / _CELLS_DOWN, reach / _CELLS_ACROSS
        # Each node has its cell's mean slowness, so a step between two nodes costs the right time.
        rises = (np.arange(-_CELLS_DOWN, _CELLS_DOWN // 3)[:, None] + np.linspace(-0.45, 0.45, 10)) * sizes[0]
        speeds = 1 / np.mean(1 / self._speeds(wave, height + rises), axis=1)
        grid = np.repeat(speeds[:, None], _CELLS_ACROSS + 1, axis=1)
        return eikonalfm.factored_fast_marching(grid, (_CELLS_DOWN, 0), sizes, 2), _CELLS_DOWN, sizes

    def _speeds(self, wave: int, elevations: np.ndarray) -> np.ndarray:
        table = np.array(self.layers)
        # Water carries no S wave, and one that meets it goes on as sound.
        speeds = np.where(table[:, 1 + wave] > 0, table[:, 1 + wave], table[:, 1])
        return np.interp(-elevations, table[:, 0], speeds)


def from_settings(settings: MediumSettings) -> Layered | None:
    """The medium of --layers."""
    return Layered(settings.layers) if settings.layers else None
