"""Figures of a run or a catalogue. Public: the scripts in postprocess/ are written against these names.

Each ``draw_*`` takes a `Result`, a `Catalog` or a loaded `Run`, and returns a Matplotlib figure, or None when there is
nothing to show in it. Given a figure or subfigure as well, it draws there.
"""

from .clocks import draw_clocks
from .events import draw_availability, draw_sections, draw_strongest
from .factors import draw_delays, draw_fit, draw_mixing, draw_sweep, draw_waveforms
from .quakes import draw_families, draw_magnitudes
from .report import draw_run
from .run import Run, load_catalog, load_run
from .series import draw_widths
from .space import draw_corner, draw_map
from .style import save
from .timeline import draw_timeline

__all__ = [
    "Run",
    "draw_availability",
    "draw_clocks",
    "draw_corner",
    "draw_delays",
    "draw_families",
    "draw_fit",
    "draw_magnitudes",
    "draw_map",
    "draw_mixing",
    "draw_run",
    "draw_sections",
    "draw_strongest",
    "draw_sweep",
    "draw_timeline",
    "draw_waveforms",
    "draw_widths",
    "load_catalog",
    "load_run",
    "save",
]
