"""report.html: one page that needs no other file."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ..output.catalog import catalog_lines
from ..output.text import headline, measurement
from ..storage.catalog import CATALOG
from ..storage.catalog_tables import TABLES, read_tables
from ..support.atomic import replacing
from ..support.wording import share_text
from .events import draw_availability, draw_event_map, draw_event_timeline, draw_sections, draw_strongest
from .factors import draw_delays, draw_fit, draw_mixing, draw_sweep, draw_waveforms
from .run import Run, load_run
from .space import draw_corner, draw_map
from .style import save
from .timeline import draw_timeline

RUN_FIGURES = {
    "map": (
        draw_map,
        "Where the sources are",
        "The close-ups show the posterior's samples and their 95% region.",
    ),
    "timeline": (
        draw_timeline,
        "When each source emitted",
        "Origin times with their 95% intervals, as in events.csv. A hollow mark is a doubtful source's.",
    ),
    "sweep": (
        draw_sweep,
        "How many sources",
        "At K the restarts agree (silhouette near 1) and the error stops falling.",
    ),
    "waveforms": (
        draw_waveforms,
        "What each source emitted",
        "A wide band means that the restarts disagree.",
    ),
    "mixing": (draw_mixing, "How strongly each sensor hears each source", "The mixing matrix W."),
    "delays": (draw_delays, "When each sensor hears each source", "Centred on zero; positive is later."),
    "fit": (
        draw_fit,
        "Data, fit and residual",
        "A pattern in the residual is something that the model lacks.",
    ),
    "corner": (
        draw_corner,
        "The posterior",
        "Each unknown alone, and each pair with its 68% and 95% regions.",
    ),
}

CATALOG_FIGURES = {
    "map": (
        draw_event_map,
        "Where the events are",
        "The largest sources have colours of their own. Hollow marks are doubtful events, triangles are sensors, "
        "and any grey crosses are 95% intervals.",
    ),
    "sections": (draw_sections, "How deep they are", "The same marks, seen from the side."),
    "timeline": (
        draw_event_timeline,
        "When they happened",
        "Origin times by source, and the count of events.",
    ),
    "availability": (draw_availability, "When each sensor was recording", "White is missing."),
    "strongest": (draw_strongest, "The strongest events", "Each sensor's surprise, in the order of arrival."),
}

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 56rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; font-size: 1.2rem } .answer { font-size: 1.15rem } img { max-width: 100% }
.warnings { background: #fff4e0; border-left: 4px solid #e69f00; padding: .6rem 1rem .6rem 2rem }
.scroll { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem .2rem 0; text-align: left; border-bottom: 1px solid #ddd; white-space: nowrap }
figure { margin: 0 } figcaption { color: #555 }
"""


def draw_run(folder: Path | str, truth: Path | str | None = None) -> Path:
    """Draw every figure into `folder`/figures, and write the report; returns its path."""
    folder = Path(folder)
    if (folder / CATALOG).exists() or (folder / TABLES).exists():
        found = read_tables(folder / TABLES)
        return _write_page(
            folder,
            [f"<p>{escape(line)}</p>" for line in catalog_lines(found)]
            + _sections(folder, found, CATALOG_FIGURES),
        )
    run = load_run(folder, truth)
    sections = _sections(folder, run, RUN_FIGURES)
    summary = run.summary
    sweep = ("sources", "error", "silhouette", "lowest_silhouette", "evidence", "kept", "restarts")
    page = [
        *_answer(run),
        *sections,
        "<h2>The sweep</h2>",
        _table(
            [each.replace("_", " ") for each in sweep],
            ([row[each] for each in sweep] for row in summary["sweep"]),
        ),
        "<h2>Settings</h2>",
        _table(("setting", "value"), summary["settings"].items()),
        "<h2>Versions</h2>",
        _table(("package", "version"), run.versions.items()),
    ]
    return _write_page(folder, page)


def _sections(folder: Path, subject: Any, figures: dict[str, Any]) -> list[str]:
    sections = []
    for name, (draw, title, caption) in figures.items():
        figure = draw(subject)
        if figure is None:
            for stale in (folder / "figures").glob(f"{name}.p??"):
                stale.unlink()
            continue
        picture = base64.b64encode(save(figure, folder / "figures" / name).read_bytes()).decode()
        sections.append(
            f'<h2>{title}</h2><figure><img alt="{title}" src="data:image/png;base64,{picture}">'
            f"<figcaption>{caption}</figcaption></figure>"
        )
    return sections


def _write_page(folder: Path, body: list[str]) -> Path:
    name = escape(folder.resolve().name)
    page = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>ShiftNMFk: {name}</title><style>{STYLE}</style></head><body><h1>ShiftNMFk: {name}</h1>",
        *body,
        "</body></html>",
    ]
    with replacing(folder / "report.html") as path:
        path.write_text("\n".join(page), encoding="utf-8")
    return folder / "report.html"


def _answer(run: Run) -> list[str]:
    summary, (sensors, samples) = run.summary, run.records.values.shape
    parts = [
        f'<p class="answer"><strong>{escape(headline(summary["n_sources"], summary["reason"]))}</strong></p>'
    ]
    fitted = (
        f" The sources rebuild them with an error of {summary['error']:.1%}." if summary["n_sources"] else ""
    )
    parts.append(f"<p>The records are {samples} samples from each of {sensors} sensors.{fitted}</p>")
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in summary["warnings"])
    parts.append(f'<ul class="warnings">{warnings}</ul>' if warnings else "<p>There are no warnings.</p>")
    if not any(source["position"] for source in summary["sources"]):
        return parts
    rows = []
    for number, source in enumerate(summary["sources"], 1):
        cells = ["-"] * (len(summary["axes"]) + 1)
        if source["position"]:
            values, stds = (
                [*source["position"], source["speed"]],
                [*source["position_std"], source["speed_std"]],
            )
            cells = [measurement(*pair).replace("+-", "\u00b1") for pair in zip(values, stds, strict=True)]
        chance = share_text(source["chance"]) if "chance" in source else None
        rows.append([number, *cells, chance, "doubtful" if source["doubtful"] else ""])
    table = _table(
        ["source", *summary["axes"], f"speed per {summary['time_unit']}", "chance of being false", ""], rows
    )
    return [*parts, table, "<p>Errors are one standard deviation.</p>"]


def _table(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    def cells(tag: str, values: Iterable[Any]) -> str:
        texts = (
            "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
            for value in values
        )
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = "".join(cells("td", row) for row in rows)
    return f'<div class="scroll"><table>{cells("th", header)}{body}</table></div>'
