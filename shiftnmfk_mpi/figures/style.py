"""What all figures share. No pyplot, so no display is needed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..data.records import Records
from ..support.atomic import replacing

# Six colours of Okabe and Ito's and two of Tol's, distinct under colour blindness. Black is the truth's.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999933", "#882255")
WIDTH = 7.2

styled = matplotlib.rc_context(
    {
        "font.size": 8.5,
        "axes.titlesize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-5, 8),
        "legend.frameon": False,
        "lines.linewidth": 1.2,
    }
)


def colour(source: int) -> str:
    return COLOURS[source % len(COLOURS)]


def canvas(figure: Any, height: float, width: float = WIDTH) -> Any:
    """`figure`, or a new one of this size in inches."""
    return figure or Figure(figsize=(width, height), layout="constrained")


def literal(text: str, most: int = 18) -> str:
    """A user's text, which Matplotlib must not read as mathematics, cut to fit an axis."""
    return (text if len(text) <= most else "..." + text[3 - most :]).replace("$", r"\$")


def unit_of(records: Records, name: str) -> str:
    """Of a coordinate or the speed. Cartesian coordinates are in the sensor file's own unit."""
    if name == "speed":
        return records.speed_unit
    return (
        "deg"
        if name in ("latitude", "longitude")
        else (records.sensors and records.sensors.length_unit) or "units"
    )


def axis_label(records: Records, name: str) -> str:
    return f"{literal(name, 30)} ({unit_of(records, name)})"


def name_sensors(axis: Axis, names: Sequence[str], most: int = 24) -> None:
    """Label an axis that runs over the sensors, with as many names as stay readable."""
    shown = range(0, len(names), -(-len(names) // most))
    long = axis.axis_name == "x" and max(map(len, names)) > 3  # type: ignore[attr-defined]
    axis.set_ticks(shown, [literal(names[n]) for n in shown], rotation=90 if long else 0)
    axis.set_label_text("Sensor")


def save(figure: Figure, stem: Path | str) -> Path:
    """Write `stem`.png and `stem`.pdf; returns the first."""
    paths = [Path(f"{stem}.{suffix}") for suffix in ("png", "pdf")]
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    # Journals ask for TrueType, not Type 3, fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for path in paths:
            with replacing(path) as temporary:
                figure.savefig(temporary, dpi=200)
            # The layout is settled now, and takes most of the time.
            figure.set_layout_engine("none")
    return paths[0]
