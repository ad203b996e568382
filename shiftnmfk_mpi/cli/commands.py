"""What each command does with its arguments. Each returns the text to print."""

import os
import shlex
import signal
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any

from ..parallel.launcher import launch
from ..parallel.stop import Stop
from ..parallel.team import Team
from ..parallel.world import end_world, start_world
from ..settings import CatalogSettings, Settings
from ..settings.config import read_config
from ..settings.declare import build
from ..settings.reading import PrepareSettings, ReadSettings, for_recordings, refuse_preparing
from ..settings.run import ReportSettings
from ..settings.separate import SeparateSettings
from ..settings.simulate import SimulateSettings
from ..support.errors import InputError
from .exits import report, status_of
from .parser import ANALYZE_GROUPS, CATALOG_GROUPS, RUN_GROUPS

# Under a launcher, the other commands are left to the first process.
EVERY_RANK = ("run", "catalog", "prepare", "separate", "info")


def _run(arguments: Namespace) -> str:
    return _in_folder(arguments, Settings, RUN_GROUPS)


def _catalog(arguments: Namespace) -> str:
    return _in_folder(arguments, CatalogSettings, CATALOG_GROUPS)


def _in_folder(arguments: Namespace, kind: type[Settings | CatalogSettings], groups: dict) -> str:
    stop, values, preparing = Stop(), _given_values(arguments, groups), None
    from ..recordings.finding import has_recordings  # Once signals are caught, as importing takes a while.

    provenance = _provenance(arguments, values)
    if has_recordings(arguments.observations):
        preparing, values = for_recordings(values)
    else:
        refuse_preparing(values, kind.from_values({}).values())
    settings = kind.from_values(_with_layers(values))
    if "output" not in values:
        raise InputError("the job needs a folder: add -o DIR")

    def script(job: Any, module: Any) -> str:
        reading = settings.reading if isinstance(settings, Settings) else ReadSettings()
        given = module.Input(arguments.observations, values.get("sensors"), reading, preparing)
        return module.command(job, given, settings, provenance)

    if not (
        answer := _on_all_ranks(arguments.command, script, stop, values["output"], settings.job.max_time)
    ):
        return ""
    if not values.get("plot"):
        return f"{answer}\nFor the figures and the report, run: shiftnmfk plot {shlex.quote(str(values['output']))}"
    print(answer, flush=True)
    with stop.at_once():
        return _drawn(values["output"], None, settings.job.recordings)


def _with_layers(values: dict[str, Any]) -> dict[str, Any]:
    from ..reading.layers import with_layers

    return with_layers(values)


def _provenance(arguments: Namespace, values: dict[str, Any]) -> Any:
    from ..output.provenance import Provenance

    others = (values.get(name) for name in ("sensors", "layers", "config"))
    files = [each for each in (*values.get("observations", ()), *others) if isinstance(each, str | Path)]
    return Provenance(
        arguments.command, (shlex.join(["shiftnmfk", *arguments.words]),), tuple(map(str, files))
    )


def _on_all_ranks(
    command: str,
    script: Callable[[Any, Any], str],
    stop: Stop,
    folder: Path | None = None,
    max_time: float | None = None,
) -> str:
    """Start MPI, and drive a `script` that takes the job and the command's module. If it fails, every rank exits."""
    team = Team(start_world())
    try:
        driver, module = team.on_each(
            lambda: [import_module(f"..job.{name}", __package__) for name in ("driver", command)]
        )
        text = driver.drive(lambda job: script(job, module), team, stop, folder, max_time)
    except BaseException as error:
        status = report(error) if team.leads else status_of(error)
        sys.stdout.flush()
        team.meet()
        end_world()
        os._exit(status)  # Python's own exit would wait for the task in flight.
    return text if team.leads else ""


def _analyze(arguments: Namespace) -> str:
    from ..job.analyze import analyze_job

    values = _given_values(arguments)
    # The run's own config file may be given; its search settings cannot change what is stored.
    changeable = {each.name for group in ANALYZE_GROUPS.values() for each in fields(group)}
    changes = {
        name: value for name, value in _with_layers(values).items() if name in (*changeable, "recordings")
    }
    return analyze_job(arguments.folder, values.get("sensors"), changes, _provenance(arguments, values))


def _separate(arguments: Namespace) -> str:
    settings = build(SeparateSettings, vars(arguments))
    return _on_all_ranks(
        "separate", lambda job, module: module.command(job, settings), Stop(), arguments.folder
    )


def _status(arguments: Namespace) -> str:
    from ..job.status import describe_status

    return describe_status(arguments.folder)


def _plot(arguments: Namespace) -> str:
    return _drawn(arguments.folder, arguments.truth, arguments.recordings)


def _drawn(folder: Path, truth: Path | None, recordings: Path | None) -> str:
    from ..figures import draw_run

    return f"Open the report in a browser: {draw_run(folder, truth, recordings=recordings)}"


def _prepare(arguments: Namespace) -> str:
    settings = build(PrepareSettings, vars(arguments))
    given = arguments.files, arguments.output, arguments.sensors, settings
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that a half-written file is removed.
    if launch().size > 1:
        return _on_all_ranks("prepare", lambda job, module: module.command(job, *given), Stop(()))
    from ..job.driver import drive
    from ..job.prepare import command

    return drive(lambda job: command(job, *given), stop=Stop(()))


def _simulate(arguments: Namespace) -> str:
    settings = build(SimulateSettings, vars(arguments))
    from ..simulate import write_scene

    return write_scene(arguments.output, settings)


def _info(arguments: Namespace) -> str:
    from .info import describe_installation

    return describe_installation()


def _given_values(arguments: Namespace, groups: dict[str, Any] = RUN_GROUPS) -> dict[str, Any]:
    """What the config file and the flags set; the flags win."""
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    if arguments.config is None:
        return flags
    declared = [*groups.values(), PrepareSettings, ReportSettings]
    return read_config(arguments.config, declared, ("sensors", "output")) | flags


COMMANDS = {
    "run": _run,
    "catalog": _catalog,
    "analyze": _analyze,
    "separate": _separate,
    "status": _status,
    "plot": _plot,
    "prepare": _prepare,
    "simulate": _simulate,
    "info": _info,
}
