"""The commands and their flags, which come from the declarations of the settings."""

import argparse
import difflib
import io
import sys
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, redirect_stdout
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, NoReturn

from ..settings import (
    AnalysisSettings,
    CatalogSettings,
    MediumSettings,
    Settings,
    SweepSettings,
    WaveformSettings,
)
from ..settings.declare import flag, switch
from ..settings.reading import PrepareSettings
from ..settings.run import ReportSettings
from ..settings.separate import SeparateSettings
from ..settings.simulate import SimulateSettings
from ..support.errors import InputError
from ..support.version import __version__

RUN_GROUPS: dict[str, Any] = {group.name: group.type for group in fields(Settings)}
CATALOG_GROUPS: dict[str, Any] = {group.name: group.type for group in fields(CatalogSettings)}
ANALYZE_GROUPS: dict[str, Any] = {
    "sweep": SweepSettings,
    "medium": MediumSettings,
    "analysis": AnalysisSettings,
    "waveforms": WaveformSettings,
}

_TITLES = {
    "reading": "reading tables", "sweep": "how many sources to try", "search": "the factorisation",
    "medium": "speeds, and where sources may be", "analysis": "counting and locating", "detection": "detection",
    "waveforms": "waveforms", "clocks": "clocks", "job": "running the job",
}  # fmt: skip
_SENSORS_HELP = "table with each sensor's name and position: x,y[,z] or latitude,longitude[,elevation]"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(argv: Sequence[str] | None, speaks: bool) -> argparse.Namespace:
    """Parse the arguments; a flag that was not given is None. Only a rank that `speaks` prints help."""
    parser = _Parser(
        prog="shiftnmfk",
        description="Count, separate and locate the sources of delayed signals.",
        epilog="Start with: shiftnmfk catalog FOLDER --sensors FILE --speed 343 -o DIR --plot. "
        "Exit status: 0 done, 2 bad input or usage, 75 stopped early and resumable, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"shiftnmfk {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (add_arguments, text) in _COMMANDS.items():
        add_arguments(commands.add_parser(name, help=text, description=text, allow_abbrev=False))
    words = list(sys.argv[1:] if argv is None else argv)
    with nullcontext() if speaks else redirect_stdout(io.StringIO()):
        arguments, unknown = parser.parse_known_args(_with_offsets_attached(words))
    if unknown:
        word = unknown[0].partition("=")[0]
        close = difflib.get_close_matches(word, [flag(name) for name in vars(arguments)], 1, 0.75)
        hint = f" (did you mean {close[0]}?)" if close and word.startswith("--") and close[0] != word else ""
        commands.choices[arguments.command].error(f"unknown argument {unknown[0]}{hint}")
    arguments.words = words
    return arguments


def _with_offsets_attached(words: list[str]) -> list[str]:
    """argparse would take the value of `--timezone -05:00` for a flag."""
    attached: list[str] = []
    for word in words:
        if attached[-1:] == ["--timezone"] and word[1:2].isdigit():
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def _run(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s OBSERVATIONS... -o DIR [--sensors FILE] [--sources K|LOW:HIGH] [options]"
    parser.add_argument(
        "observations",
        type=_path,
        nargs="+",
        metavar="OBSERVATIONS",
        help="recordings or their folders, a file from prepare, a table, or a folder or files of one spectrum each",
    )
    parser.add_argument("-o", "--output", type=_path, metavar="DIR", help="the job's folder")
    _add_sensors_and_config(parser)
    _add_job_settings(parser, RUN_GROUPS)


def _catalog(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RECORDINGS... --sensors FILE -o DIR [--speed V] [--plot] [options]"
    parser.add_argument(
        "observations",
        type=_path,
        nargs="+",
        metavar="RECORDINGS",
        help="recordings of any length or their folders, or a file from prepare",
    )
    parser.add_argument("-o", "--output", type=_path, metavar="DIR", help="the job's folder")
    _add_sensors_and_config(parser)
    _add_job_settings(parser, CATALOG_GROUPS)


def _add_job_settings(parser: argparse.ArgumentParser, groups: dict[str, Any]) -> None:
    _add_settings(parser, fields(ReportSettings))
    own = {each.name for group in groups.values() for each in fields(group)}
    recordings = parser.add_argument_group(
        "recordings",
        "The band, the rate, and onsets or envelopes (--no-onset) are chosen unless they are given.",
    )
    _add_settings(recordings, [each for each in fields(PrepareSettings) if each.name not in own])
    for title, group in groups.items():
        _add_settings(parser.add_argument_group(_TITLES[title]), fields(group))


def _analyze(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DIR [options]"
    parser.epilog = "A setting that is not given keeps the value that the run had."
    _add_folder(parser)
    _add_sensors_and_config(parser)
    for title, group in ANALYZE_GROUPS.items():
        _add_settings(parser.add_argument_group(_TITLES[title]), fields(group), show_defaults=False)
    _add_recordings(parser)


def _separate(parser: argparse.ArgumentParser) -> None:
    _add_folder(parser)
    _add_settings(parser, fields(SeparateSettings))


def _plot(parser: argparse.ArgumentParser) -> None:
    _add_folder(parser)
    parser.add_argument("--truth", type=_path, metavar="DIR", help="a folder from simulate, to compare with")
    _add_recordings(parser)


def _prepare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=_path, metavar="FILE", help="audio or seismic recordings, or folders of them"
    )
    parser.add_argument(
        "-o", "--output", type=_path, required=True, metavar="FILE.h5", help="the file to write"
    )
    parser.add_argument("--sensors", type=_path, metavar="FILE", help=_SENSORS_HELP)
    _add_settings(parser, fields(PrepareSettings))


def _simulate(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s -o DIR [options]"
    parser.add_argument(
        "-o", "--output", type=_path, required=True, metavar="DIR", help="the folder to write"
    )
    _add_settings(parser, fields(SimulateSettings))


def _add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=_path, metavar="DIR", help="the folder of a run or a catalogue")


def _add_recordings(parser: argparse.ArgumentParser) -> None:
    _add_settings(parser, [each for each in fields(SeparateSettings) if each.name == "recordings"])


def _add_sensors_and_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sensors", type=_path, metavar="FILE", help=_SENSORS_HELP)
    parser.add_argument(
        "--config", type=_path, metavar="FILE.toml", help="settings by name; flags win over it"
    )


def _add_settings(parser: Any, declared: Iterable[Field[Any]], show_defaults: bool = True) -> None:
    for each in declared:
        text = each.metadata["help"].replace("%", "%%")
        if each.metadata["parse"] is switch:
            parser.add_argument(flag(each.name), action=argparse.BooleanOptionalAction, help=text)
            continue
        if show_defaults and each.default is not None:
            text += f" (default: {each.default})"
        parser.add_argument(flag(each.name), metavar=each.metadata["metavar"], help=text)


def _path(text: str) -> Path:
    if not text:  # Path("") is the current folder, which an unset shell variable never meant.
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


_COMMANDS = {
    "run": (
        _run,
        "count, separate and locate the sources in a short record, a table or spectra; repeat to resume",
    ),
    "catalog": (_catalog, "find and locate every event in minutes to weeks of recordings; repeat to resume"),
    "analyze": (_analyze, "count and locate again from a run's stored fits, with other settings"),
    "separate": (_separate, "write sound clips of each source without the others; repeat to resume"),
    "status": (_add_folder, "show the progress of a running or stopped job"),
    "plot": (_plot, "draw the map, the other figures and report.html of a finished job"),
    "prepare": (_prepare, "turn recordings into onsets or envelopes that several jobs can share (optional)"),
    "simulate": (_simulate, "make test data whose answer is known"),
    "info": (lambda parser: None, "show the MPI library, the launcher, HDF5, FFTW and threads"),
}
