"""What each command does with its arguments. Each returns the text to print."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from ..job.stop import Stop
from ..parallel.team import Team
from ..parallel.world import end_world, start_world
from ..settings import Settings
from ..settings.config import read_config
from ..settings.declare import build
from ..settings.reading import PrepareSettings
from ..settings.simulate import SimulateSettings
from ..support.errors import InputError
from .exits import report, status_of
from .parser import ANALYZE_GROUPS, RUN_GROUPS

# Under a launcher, the other commands are left to the first process.
EVERY_RANK = ("run", "info")


def _run(arguments: Namespace) -> str:
    stop = Stop()
    values = _given_values(arguments)
    settings = Settings.from_values(values)
    if "output" not in values:
        raise InputError("the job needs a folder: add -o DIR")
    team = Team(start_world())
    try:
        run_job = team.on_each(_load_run_job)
        table = run_job(team, arguments.observations, values.get("sensors"), values["output"], settings, stop)
    except BaseException as error:
        status = report(error) if team.leads else status_of(error)
        sys.stdout.flush()
        team.meet()
        end_world()
        os._exit(status)  # Python's own exit would wait for the restart in flight.
    return table if team.leads else ""


def _load_run_job() -> Callable[..., str]:
    from ..job.run import run_job

    return run_job


def _analyze(arguments: Namespace) -> str:
    from ..job.analyze import analyze_job

    values = _given_values(arguments)
    # The run's own config file may be given; its search settings cannot change what is stored.
    changeable = {each.name for group in ANALYZE_GROUPS.values() for each in fields(group)}
    changes = {name: value for name, value in values.items() if name in changeable}
    return analyze_job(arguments.folder, values.get("sensors"), changes)


def _status(arguments: Namespace) -> str:
    from ..job.status import describe_status

    return describe_status(arguments.folder)


def _plot(arguments: Namespace) -> str:
    from ..figures import draw_run

    return f"The report is {draw_run(arguments.folder, arguments.truth)}"


def _prepare(arguments: Namespace) -> str:
    settings = build(PrepareSettings, vars(arguments))
    from ..recordings import prepare

    records = prepare(arguments.files, arguments.output, arguments.sensors, settings)
    sensors, samples = records.values.shape
    lines = [f"Wrote {arguments.output}: {sensors} sensors x {samples} samples at {records.rate:g} Hz"]
    return "\n".join(lines + [f"Warning: {warning}" for warning in records.warnings])


def _simulate(arguments: Namespace) -> str:
    settings = build(SimulateSettings, vars(arguments))
    from ..simulate import write_scene

    return write_scene(arguments.output, settings)


def _info(arguments: Namespace) -> str:
    from .info import describe_installation

    return describe_installation()


def _given_values(arguments: Namespace) -> dict[str, Any]:
    """What the config file and the flags set; the flags win."""
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    if arguments.config is None:
        return flags
    return read_config(arguments.config, list(RUN_GROUPS.values()), ("sensors", "output")) | flags


COMMANDS = {
    "run": _run,
    "analyze": _analyze,
    "status": _status,
    "plot": _plot,
    "prepare": _prepare,
    "simulate": _simulate,
    "info": _info,
}
