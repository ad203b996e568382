"""report.html: one page that needs no other file and no network."""

import base64
import logging
from collections.abc import Callable
from html import escape
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..data.answer import Answer, Catalog
from ..data.records import Records
from ..output.overview import Overview, html_table, model_sentences, of_catalog, of_result
from ..output.text import headline
from ..parallel.progress import showing
from ..storage.answers import holds_catalog, read_summary
from ..support.atomic import staging
from ..support.errors import InputError
from ..support.folders import FIGURES, REPORT
from ..support.ledger import Ledger
from ..waveforms.located import Located
from .captions import Exhibit, catalog_exhibits, run_exhibits
from .events import draw_strongest
from .explorer import Explorer, catalog_explorer, run_explorer
from .facts import chosen_settings, details, origin, settings_of
from .picked import Picked
from .recorded import MOST_EVENTS, MOST_SENSORS, draw_recorded
from .run import Run, load_catalog, load_run
from .sounds import Sample, draw_spectrograms, main_samples
from .style import save

log = logging.getLogger(__name__)

_ERRORS = (
    " An error, or the number after \u00b1, is one standard deviation. "
    "It leaves out any error that all the sensors' positions share."
)
_SWEEP = ("sources", "error", "silhouette", "lowest_silhouette", "evidence", "kept", "restarts")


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
    name = escape(folder.resolve().name)
    style = (resources.files(__package__) / "report.css").read_text("utf-8")
    page = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>ShiftNMFk: {name}</title><style>{style}</style></head><body><h1>ShiftNMFk: {name}</h1>",
        *body,
        "</body></html>",
    ]
    with Ledger(folder).replacing(folder / REPORT) as path:
        path.write_text("\n".join(page), encoding="utf-8", errors="replace")
    return folder / REPORT


def _run_page(folder: Path, run: Run, recordings: Path | None) -> list[str]:
    summary, picked = run.summary, Picked.of(run.result)
    notes = [
        headline(summary["n_sources"], summary["reason"], run.noun),
        *model_sentences(summary["model"] if run.records.axis else None),
    ]
    legend = "A share is of the fitted signal's energy."
    if not run.records.axis:
        legend += f" A peak strength is in {run.value_unit}, at the sensor that hears the source best."
    legend += _ERRORS * any(source["position"] for source in summary["sources"])
    legend += _about_lengths(run.records)
    sweep = html_table(
        [each.replace("_", " ").replace("source", run.noun) for each in _SWEEP],
        ([row[each] for each in _SWEEP] for row in summary["sweep"]),
    )
    settings, explorer = settings_of(run), run_explorer(run, picked)
    return [
        *_opening(of_result(run.result), explorer, run.noun, legend, notes),
        *_from_recordings(folder, run.result, picked, recordings),
        *chosen_settings(run.result, settings),
        *_figures(folder, run, run_exhibits(run)),
        *origin(folder, picked, run.records, run.records.values.shape[1], run.versions),
        *details(run.records, settings, run.versions, {"The counts that were tried": sweep}),
        explorer.scripts,
    ]


def _catalog_page(folder: Path, found: Catalog, recordings: Path | None) -> list[str]:
    versions, picked = read_summary(folder)["versions"], Picked.of(found)
    legend = (
        f"A source is a place that events come from.{_ERRORS} A score adds up how clearly the sensors heard an event. "
        "The chance of being false is that of noise passing for the source. It does not say what made the sound."
    ) + _about_lengths(found.head)
    explorer, exhibits = catalog_explorer(found, picked), catalog_exhibits(found)
    heard = _from_recordings(folder, found, picked, recordings, lambda: draw_strongest(found))
    return [
        *_opening(of_catalog(found), explorer, "source", legend, []),
        *heard,
        *chosen_settings(found, found.settings),
        *_figures(folder, found, exhibits),
        *origin(folder, picked, found.head, found.samples, versions),
        *details(found.head, found.settings, versions, {}),
        explorer.scripts,
    ]


def _about_lengths(records: Records) -> str:
    if not records.sensors or records.sensors.length_unit:
        return ""
    return " Lengths are in the sensor file's units, which it does not name. If they are metres, give --sensor-unit m."


def _opening(overview: Overview, explorer: Explorer, noun: str, legend: str, notes: list[str]) -> list[str]:
    """The answer, the map and the timeline, the warnings, and the tables."""
    parts, warnings = [overview.sentence_html()], overview.warnings_html()
    if warnings and explorer.plots:
        count = f"{len(overview.warnings)} warnings" if len(overview.warnings) > 1 else "warning"
        parts.append(f'<p class="alert">Read the {count} below before you use this map.</p>')
    parts += [explorer.plots, f"<h2>Warnings</h2>{warnings}" if warnings else "<p>There are no warnings.</p>"]
    if overview.rows:
        parts += [f"<h2>{noun.title()}s</h2>", overview.table_html(), f'<p class="note">{escape(legend)}</p>']
    return [*parts, *(f"<p>{escape(each)}</p>" for each in notes), explorer.table]


def _figures(folder: Path, subject: Run | Catalog, exhibits: dict[str, Exhibit]) -> list[str]:
    sections = []
    with showing(len(exhibits), "figures", every_step=True) as show:
        for done, (name, (draw, title, caption)) in enumerate(exhibits.items(), 1):
            sections.append(_figure(folder, name, draw(subject), title, caption))
            show(done)
    return sections


def _figure(folder: Path, name: str, figure: Any, title: str, caption: str) -> str:
    """Save it, or remove an earlier one if there is none; returns its section, which is empty without a title."""
    ledger, figures = Ledger(folder), folder / FIGURES
    if figure is None:
        for stale in figures.glob(f"{name}.p??"):
            ledger.remove(stale)
        return ""
    figures.mkdir(exist_ok=True)
    with staging(folder) as stage:
        saved = figures / save(figure, stage / name).name
        for path in sorted(stage.iterdir()):
            ledger.move(path, figures / path.name)
    if not title:
        return ""
    encoded = base64.b64encode(saved.read_bytes()).decode()
    return (
        f'<h2>{title}</h2><figure><img alt="{title}" src="data:image/png;base64,{encoded}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _from_recordings(
    folder: Path,
    found: Answer,
    picked: Picked,
    recordings: Path | None,
    draw_stored: Callable[[], Any] = lambda: None,
) -> list[str]:
    """The strongest events' waveforms and the sources' sounds; or, without the recordings, what the job stored."""
    title, parts = "The strongest events", []
    picks = "A bar marks each pick: the time at which the event was taken to reach that sensor."
    if np.any(picked.arrivals["wave"] == "S"):
        picks += " P is orange and S is blue."
    if picked.head.prepared and len(picked.events):
        try:
            located = Located.of(found, recordings)
            figure, samples = draw_recorded(picked, located.head), main_samples(located)
        except InputError as error:
            if recordings:
                raise
            log.info("The report has no waveforms or sounds. %s", error)
            parts.append('<p class="note">The recordings could not be read when this was drawn.</p>')
        else:
            caption = (
                f"Up to {MOST_EVENTS} events, from different sources where possible, "
                f"at up to {MOST_SENSORS} sensors. "
                f"Each waveform is filtered to the job's band and scaled to its own peak. {picks} "
                "The spectrogram is of the top trace."
            )
            return [
                _figure(folder, "strongest", figure, title, caption),
                *_sounds(folder, samples, len(set(located.events["source"]))),
            ]
    caption = f"Each trace shows how likely it is that a sound arrives at that moment (its log odds). {picks}"
    return [_figure(folder, "strongest", draw_stored(), title, caption), *parts]


def _sounds(folder: Path, samples: list[Sample], sources: int) -> list[str]:
    """The main sources' spectrograms, and a player for each."""
    if not samples:
        return []
    which = f"the first {len(samples)} of {sources} sources" if len(samples) < sources else "each source"
    caption = (
        f"The loudest clip of {which}, without the others' sounds. "
        "'shiftnmfk separate' writes every clip of every source."
    )
    parts = [_figure(folder, "sounds", draw_spectrograms(samples), "What the sources sound like", caption)]
    for sample in samples:
        speed = f", at {sample.speed:g} times its speed" if sample.speed != 1 else ""
        if sample.clip.doubtful:
            speed += " (doubtful)"
        parts.append(
            f'<p><label>Source {sample.clip.source}{speed}<br><audio controls src="data:audio/wav;base64,'
            f'{base64.b64encode(sample.playable()).decode()}"></audio></label></p>'
        )
    return parts
