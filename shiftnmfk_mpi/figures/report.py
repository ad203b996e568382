"""report.html: one page that needs no other file and no network."""

import base64
import logging
from html import escape
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from ..data.catalog import Catalog
from ..data.geodesy import to_user
from ..data.records import Records
from ..output.account import account
from ..output.files import read_summary
from ..output.overview import html_table, model_sentences, of_catalog, of_run, timing_sentences
from ..output.provenance import read_provenance
from ..output.text import headline
from ..parallel.progress import showing
from ..storage.catalog_tables import holds_catalog
from ..support.atomic import replacing
from ..support.errors import InputError
from ..waveforms.located import Located
from .captions import Exhibit, catalog_exhibits, run_exhibits
from .explorer import catalog_explorer, run_explorer
from .run import Run, load_catalog, load_run
from .sounds import draw_spectrograms, main_samples
from .style import save

log = logging.getLogger(__name__)

_SWEEP = ("sources", "error", "silhouette", "lowest_silhouette", "evidence", "kept", "restarts")
_OF_SPECTRA = (
    "axis", "layout", "columns", "start", "end", "sources", "restarts", "seed", "solver", "loss", "boundary",
    "baseline", "weights", "max_delay", "stretch", "widths", "min_evidence", "min_silhouette", "count_rule", "errors",
)  # fmt: skip


def draw_run(
    folder: Path | str, truth: Path | str | None = None, *, recordings: Path | str | None = None
) -> Path:
    """Draw every figure of a run or a catalogue into `folder`/figures, and write the report; returns its path.

    Its sounds come from the job's recordings, which may have moved to the folder `recordings`.
    """
    if not isinstance(folder, str | PathLike):
        raise InputError("draw_run draws a folder: give it `result.save(folder)`")
    folder = Path(folder)
    moved = Path(recordings) if recordings else None
    is_catalog = holds_catalog(folder)
    body = (
        _catalog_page(folder, load_catalog(folder), moved)
        if is_catalog
        else _run_page(folder, load_run(folder, truth), moved)
    )
    name, style = (
        escape(folder.resolve().name),
        (resources.files(__package__) / "report.css").read_text("utf-8"),
    )
    page = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>ShiftNMFk: {name}</title><style>{style}</style></head><body><h1>ShiftNMFk: {name}</h1>",
        *body,
        "</body></html>",
    ]
    with replacing(folder / "report.html") as path:
        path.write_text("\n".join(page), encoding="utf-8", errors="replace")
    return folder / "report.html"


def _run_page(folder: Path, run: Run, recordings: Path | None) -> list[str]:
    summary = run.summary
    why = headline(summary["n_sources"], summary["reason"], run.noun)
    legend = "A share is of the fitted signal's energy."
    if not run.records.axis:
        legend += f" A peak strength is in {run.value_unit}, at the sensor that hears the source best."
    legend += " Errors are one standard deviation." * any(source["position"] for source in summary["sources"])
    if run.records.sensors and not run.records.sensors.length_unit:
        legend += " Lengths are in the sensor file's units, which it does not name."
    sweep = html_table(
        [each.replace("_", " ").replace("source", run.noun) for each in _SWEEP],
        ([row[each] for each in _SWEEP] for row in summary["sweep"]),
    )
    return [
        of_run(summary, run.records, run.result).html(),
        f'<p class="note">{escape(legend)}</p>' * bool(summary["sources"]),
        f"<p>{escape(why)}{' There are no warnings.' * (not summary['warnings'])}</p>",
        *(
            f"<p>{escape(each)}</p>"
            for each in model_sentences(summary.get("model") if run.records.axis else None)
        ),
        *(f"<p>{each}</p>" for each in timing_sentences(run.records, run.result.events)),
        run_explorer(run),
        *_sounds(folder, recordings, run.records.prepared and bool(len(run.result.events))),
        *_origin(folder, run.records, run.records.values.shape[1], run.versions),
        *_figures(folder, run, run_exhibits(run)),
        *_details(run.records, _settings_of(run), run.versions, {"The sweep": sweep}),
    ]


def _settings_of(run: Run) -> dict[str, Any]:
    """Spectra have no use for those of places, clocks and recordings."""
    settings = run.summary["settings"]
    return (
        {name: settings.get(name) for name in _OF_SPECTRA}
        if run.records.axis and not run.records.sensors
        else settings
    )


def _catalog_page(folder: Path, found: Catalog, recordings: Path | None) -> list[str]:
    versions = read_summary(folder)["versions"]
    legend = "Errors are one standard deviation. A score adds up the sensors' log odds of an arrival."
    return [
        of_catalog(found).html(),
        f'<p class="note">{legend}</p>' * bool(found.n_sources),
        *(f"<p>{each}</p>" for each in timing_sentences(found.head, found.events)),
        catalog_explorer(found),
        *_sounds(folder, recordings, found.head.prepared and bool(found.n_events)),
        *_origin(folder, found.head, found.samples, versions),
        *_figures(folder, found, catalog_exhibits(found)),
        *_details(found.head, found.settings, versions, {}),
    ]


def _origin(folder: Path, records: Records, samples: int, versions: dict[str, str]) -> list[str]:
    provenance = read_provenance(folder)
    names = {Path(each).name for each in provenance.files}
    unknown = "none: it was made in Python" if provenance.job == "python" else "not recorded"
    facts = {
        "Input files": ", ".join([*provenance.files, *(each for each in records.files if each not in names)])
        or unknown,
        "What was read": account(records, samples),
        "Rate": f"{records.rate:.10g} Hz" if records.rate and not records.axis else "",
        "Command": "\n".join(provenance.commands) or unknown,
        "Date": provenance.date or unknown,
        "Version": f"shiftnmfk {versions['shiftnmfk']}",
    }
    items = "".join(f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in facts.items() if text)
    return ["<h2>Where it comes from</h2>", f"<dl>{items}</dl>"]


def _figures(folder: Path, subject: Run | Catalog, exhibits: dict[str, Exhibit]) -> list[str]:
    sections = []
    with showing(len(exhibits), "figures", every_step=True) as show:
        for done, (name, (draw, title, caption)) in enumerate(exhibits.items(), 1):
            if (figure := draw(subject)) is None:
                for stale in (folder / "figures").glob(f"{name}.p??"):
                    stale.unlink()
            else:
                sections.append(_section(save(figure, folder / "figures" / name), title, caption))
            show(done)
    return sections


def _section(picture: Path, title: str, caption: str) -> str:
    encoded = base64.b64encode(picture.read_bytes()).decode()
    return (
        f'<h2>{title}</h2><figure><img alt="{title}" src="data:image/png;base64,{encoded}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _sounds(folder: Path, recordings: Path | None, has_any: bool) -> list[str]:
    """The main sources' spectrograms, and a player for each."""
    title = "What the sources sound like"
    try:
        samples = main_samples(Located.in_folder(folder, recordings)) if has_any else []
    except InputError as error:
        if recordings:
            raise
        log.info("The report has no sounds. %s", error)
        return [
            f'<h2>{title}</h2><p class="note">The recordings could not be read. {escape(str(error))}.</p>'
        ]
    if not samples:
        return []
    caption = "The loudest clip of each main source, parted from the others. `shiftnmfk separate` writes all the clips."
    parts = [_section(save(draw_spectrograms(samples), folder / "figures" / "sounds"), title, caption)]
    for sample in samples:
        speed = (
            f", at {sample.speed:g} times its speed" * (sample.speed != 1)
            + " (doubtful)" * sample.clip.doubtful
        )
        parts.append(
            f'<p><label>Source {sample.clip.source}{speed}<br><audio controls src="data:audio/wav;base64,'
            f'{base64.b64encode(sample.playable()).decode()}"></audio></label></p>'
        )
    return parts


def _details(
    records: Records, settings: dict[str, Any], versions: dict[str, str], more: dict[str, str]
) -> list[str]:
    sensors, names = records.sensors, records.stations
    axes = [f"{axis} ({records.unit_of(axis)})" for axis in sensors.axes] if sensors else []
    points = to_user(sensors, sensors.positions).tolist() if sensors else [[]] * len(names)
    listed = ([n + 1, name, *(f"{value:.9g}" for value in points[n])] for n, name in enumerate(names))
    tables = more | {
        "Spectra" if records.axis else "Sensors": html_table(["number", "name", *axes], listed),
        "Settings": html_table(
            ("setting", "value"), (pair for pair in settings.items() if pair[1] is not None)
        ),
        "Versions": html_table(("package", "version"), versions.items()),
    }
    return [
        "<h2>Details</h2>",
        *(f"<details><summary>{name}</summary>{table}</details>" for name, table in tables.items()),
    ]
