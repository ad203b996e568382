"""What all figures share. No pyplot, so no display is needed."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..data.records import Records
from ..support.atomic import replacing

# Six colours of Okabe and Ito's and two of Tol's, distinct under colour blindness. Black is the truth's.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999933", "#882255")
WIDTH = 7.2
_LONGEST_LABEL = 36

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


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows only pyplot's figures by itself."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=120)
        return picture.getvalue()


def canvas(figure: Any, height: float, width: float = WIDTH) -> Any:
    """`figure`, or a new one of this size in inches."""
    return figure or _Figure(figsize=(width, height), layout="constrained")


def literal(text: str, otherwise: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text, which Matplotlib must not read as mathematics. It is never cut: where it is too long for an
    axis, or the font lacks a letter, `otherwise` stands for it."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    fits = len(text) <= longest and all(font.get_char_index(ord(letter)) for letter in text)
    return text.replace("$", r"\$") if fits else otherwise


def sensor_label(names: Sequence[str], n: int) -> str:
    """Its name, or its number as the report lists it."""
    return literal(names[n], f"#{n + 1}")


def label_sensors(axes: Any, names: Sequence[str], points: Any) -> None:
    """Write each sensor's name under its mark on a map."""
    for n, point in enumerate(points[: len(names)]):
        axes.annotate(
            sensor_label(names, n),
            point,
            (0, -9),
            textcoords="offset points",
            ha="center",
            size=6,
            color="0.35",
        )


def mark_picks(axes: Any, times: np.ndarray, places: Any, waves: np.ndarray) -> None:
    """A bar across the trace at each of these `places`, one apart: blue for S, and orange for P or the only wave."""
    shades = np.where(waves == "S", COLOURS[0], COLOURS[1])
    axes.vlines(times, places - 0.45, places + 0.45, colors=shades, linewidth=1.1, zorder=3)


def axis_label(records: Records, name: str) -> str:
    return f"{name} ({records.unit_of(name)})"


def name_sensors(
    axis: Axis,
    names: Sequence[str],
    most: int = 24,
    order: Sequence[int] | None = None,
    title: str = "Sensor",
) -> None:
    """Label an axis that runs over the sensors, perhaps in another `order`, with as many names as stay readable."""
    shown = range(0, len(names), -(-len(names) // most))
    labels = [sensor_label(names, order[n] if order else n) for n in shown]
    long = axis.axis_name == "x" and max(map(len, labels)) > 3  # type: ignore[attr-defined]
    axis.set_ticks(shown, labels, rotation=90 if long else 0)
    axis.set_label_text(title)


def room_for(names: Sequence[str]) -> float:
    """The inches that these names take when they stand on end."""
    return 0.065 * max(len(sensor_label(names, n)) for n in range(len(names)))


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
