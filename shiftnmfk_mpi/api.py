"""The Python interface. It gives the same bits as the command line, and writes no files."""

import difflib
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, replace
from functools import lru_cache
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from . import solver
from .analysis.bounds import choose_bound
from .analysis.cluster import Consensus
from .analysis.components import Components
from .analysis.models import unwrapped
from .analysis.rounds import first_round
from .data.clips import SeparatedClip
from .data.records import Records
from .data.solution import Solution
from .features.preparing import open_recordings, plan_preparation, prepared
from .job.catalog import catalog as make_catalog
from .job.driver import Job, drive
from .job.inputs import Input
from .job.run import conditioned, run
from .job.separate import separate as make_clips
from .output.clips import Key
from .parallel.team import private_team
from .parallel.workers import Workers
from .reading.layers import with_layers
from .reading.objects import paths_in
from .recordings import streams
from .recordings.finding import Found, has_recordings
from .results import Catalog, Result
from .settings import CatalogSettings, Settings
from .settings.declare import build
from .settings.reading import PrepareSettings, ReadSettings, for_recordings, refuse_preparing
from .settings.separate import SeparateSettings
from .sources.onsets import scan_record
from .sources.runs import RunContext
from .storage.answers import read_answer
from .support.errors import InputError
from .support.threads import as_the_command
from .waveforms.clips import ClipPlan
from .waveforms.located import Located

_SAME_MINIMUM = 1e-3  # Two restarts whose misfits differ by less than this share have found the best.

Value = TypeVar("Value")

# `factorize` keeps a copy of records up to this size. Beside the restart of larger ones, conditioning is quick.
_KEPT_BYTES = 2**20


@as_the_command()
def factorize(V: Any, count: int, seed: int = 0, *, sensors: Any = None, **settings: Any) -> Solution:
    """Factorise the records into `count` delayed sources, from one random start.

    Parameters
    ----------
    V : (N, M)
        One row for each sensor; NaN marks a missing sample.
    count
        The number of sources, below N.
    seed
        The solution is restart 0 of a run with this seed, `max_delay` and `boundary`.
    sensors : (N, 2) or (N, 3), optional
        Positions, which guide the search for the delays.
    **settings
        Flags of ``shiftnmfk run`` by name, such as ``boundary="open"`` or ``rate=100``.

    Examples
    --------
    >>> solution = factorize(V, 3)
    >>> solution.W.shape, solution.H.shape, solution.tau.shape
    ((16, 3), (3, 180), (16, 3))
    """
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"count cannot be {count!r}: give a whole number from 1 up")
    chosen = _settings(settings | {"seed": seed}, ("reading", "search", "medium"))
    if _is_small_array(V) and (sensors is None or _is_small_array(sensors)):
        unseeded = replace(chosen, search=replace(chosen.search, seed=0))
        problem = _last_problem(pickle.dumps((V, sensors)), unseeded).with_seed(chosen.search.seed)
    else:
        problem = _problem(V, sensors, chosen)
    problem.check_count(int(count))
    if solver.is_of_onsets(problem):
        scanned = scan_record(RunContext(problem.records, problem, chosen), Workers())
        return solver.solve_sparse(scanned.problem, int(count), 0)
    return _by_channel(solver.solve(problem, int(count), 0), problem)


@as_the_command()
def best_fit(V: np.ndarray, count: int, settings: dict[str, Any]) -> Solution:
    """What a run with one count gives of the factors, without the tests of that count."""
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise InputError(f"n_components cannot be {count!r}: give a whole number from 1 up")
    chosen = _settings(settings | {"sources": count}, ("reading", "sweep", "search"))
    records = Input(V, None, chosen.reading).as_given(chosen.medium)
    problem = solver.make_problem(records, chosen.search, chosen.medium)
    problem.check_count(int(count))
    if chosen.search.baseline == "smooth":
        raise InputError("baseline='smooth' is for spectra: use identify, with their axis")
    model = choose_bound(records, problem, chosen, Workers().map)
    problem = solver.make_problem(records, model.applied(chosen.search), chosen.medium)
    restarts = range(first_round(problem, chosen, int(count)))
    best = solver.solve(problem, int(count), 0)
    for restart in restarts[1:]:
        other = solver.solve(problem, int(count), restart)
        is_repeated = abs(other.misfit - best.misfit) < _SAME_MINIMUM * best.misfit
        best = min(best, other, key=lambda each: each.misfit)
        if is_repeated and not chosen.sweep.restarts:
            break
    if problem.bound:
        factors = solver.from_stored(
            problem, best.W, np.hstack([best.H, best.H_margin]), best.tau, best.baseline
        )
        measured = Components.measured(problem, Consensus.of(factors), np.zeros(count), chosen.analysis)
        best = solver.to_solution(problem, measured.factors, guided=False)
    return _by_channel(best, problem)


def _by_channel(solution: Solution, problem: solver.Problem) -> Solution:
    if problem.records.channels == 1:
        return solution
    H, H_margin = solver.by_channel(solution.H, problem.records)
    return replace(solution, H=H, H_margin=H_margin)


def _problem(V: Any, sensors: Any, chosen: Settings) -> solver.Problem:
    records = conditioned(Input(V, sensors, chosen.reading).as_given(chosen.medium), chosen)
    problem = solver.make_problem(
        records, unwrapped(records, chosen.search).applied(chosen.search), chosen.medium
    )
    if chosen.search.stretch or chosen.search.baseline == "smooth":
        raise InputError("one restart holds no stretch or background: use identify, with sources=count")
    return problem


def _is_small_array(given: Any) -> bool:
    return type(given) is np.ndarray and given.dtype.kind in "fiu" and given.nbytes <= _KEPT_BYTES


@lru_cache(maxsize=1)
def _last_problem(arrays: bytes, chosen: Settings) -> solver.Problem:
    """So that a loop over seeds or counts conditions its records once, as a run does."""
    V, sensors = pickle.loads(arrays)
    return _problem(V, sensors, chosen)


@as_the_command()
def identify(
    V: Any,
    sensors: Any = None,
    sources: int | Iterable[int] | None = None,
    restarts: int | None = None,
    seed: int = 0,
    comm: Any = None,
    **settings: Any,
) -> Result:
    """Count, separate and, given the sensors' positions, locate the sources.

    Parameters
    ----------
    V
        An (N, M) array with a row for each sensor and NaN where a sample is missing; a DataFrame, laid out as a
        table's file; the paths of any input of ``shiftnmfk run``, recordings included; what `prepare` returns;
        or an ObsPy Stream, whose onsets are then prepared with the default band.
    sensors : optional
        Positions: an (N, 2) or (N, 3) array, a DataFrame, or the path of a sensor file.
    sources
        The count, or the counts to try. By default the sweep goes upward until the count is clear.
    restarts
        Random starts for each count. By default they are added in rounds, while more could change the answer.
    seed
        Of every random choice.
    comm : mpi4py.MPI.Comm, optional
        Ranks to share the restarts among. All of them call, rank 0's arguments count, and all get the
        result or the exception. Without it MPI is not started.
    **settings
        Flags of ``shiftnmfk run`` by name, such as ``speed=343`` or ``blind=True``.

    Examples
    --------
    >>> result = identify(V, sensors=xy, sources=range(1, 7), restarts=20)
    >>> result.n_sources, result.positions.shape
    (3, (3, 2))
    """

    def script(job: Job) -> Result:
        values = settings | {"sources": sources, "restarts": restarts, "seed": seed}
        preparing, values = _for_input(V, values)
        chosen = _settings(
            values, ("reading", "sweep", "search", "medium", "analysis", "clocks", "waveforms"), "recordings"
        )
        return Result(**vars(run(job, Input(V, sensors, chosen.reading, preparing), chosen)))

    return _driven(script, comm)


@as_the_command()
def prepare(
    files: Any,
    sensors: Any = None,
    output: str | PathLike[str] | None = None,
    *,
    sample_rate: float | None = None,
    **settings: Any,
) -> Records:
    """Turn recordings into envelopes or onsets, for `identify` or `catalog`.

    Parameters
    ----------
    files
        Paths of audio, miniSEED or SAC files, or of folders of them; an ObsPy Stream; or an array or DataFrame of
        waveforms, with time along its longer side.
    sensors
        As in `identify`.
    output
        An HDF5 file to write them to as well.
    sample_rate
        Of an array or DataFrame, in Hz.
    **settings
        Flags of ``shiftnmfk prepare`` by name, such as ``band=(200, 2000)`` or ``onset=True``.
    """
    _check_names(settings, [each.name for each in fields(PrepareSettings)])
    chosen = build(PrepareSettings, settings)
    files = list(files) if isinstance(files, Iterator | set) else files
    paths = [] if isinstance(files, list | tuple) and not files else paths_in(files)
    if sample_rate is not None and (paths is not None or streams.is_stream(files)):
        raise InputError("files and streams say their own rate: leave out sample_rate")
    if paths is not None:
        planned = open_recordings(paths, sensors, chosen)
    elif streams.is_stream(files):
        planned = plan_preparation(Found(streams.stream_clips(files)), sensors, chosen)
    else:
        waveforms, names = streams.headed_waveforms(files)
        clips = streams.array_clips(waveforms, sample_rate)
        planned = plan_preparation(Found(clips), sensors, chosen, names=names or ())
    return prepared(planned, Path(output) if output else None)


@as_the_command()
def catalog(records: Any, sensors: Any = None, comm: Any = None, **settings: Any) -> Catalog:
    """Find and locate every event of a long record, and group the events into sources.

    Parameters
    ----------
    records
        The paths of recordings or of their folders; what `prepare` returns; or the path of a prepared file, which
        is then read one window at a time. Or anything else that `identify` takes: a table's peaks are taken as the
        arrivals.
    sensors
        As in `identify`, where the records carry none.
    comm : mpi4py.MPI.Comm, optional
        Ranks to share the windows among, as in `identify`.
    **settings
        Flags of ``shiftnmfk catalog`` by name, such as ``speed=343`` or ``false_alarms=0.1``.
    """

    def script(job: Job) -> Catalog:
        preparing, values = _for_input(records, settings)
        chosen = CatalogSettings.from_values(with_layers(values))
        _check_names(
            values,
            [
                *vars(chosen.medium),
                *vars(chosen.detection),
                *vars(ReadSettings()),
                "clock_error",
                "refine",
                "recordings",
            ],
        )
        given = Input(records, sensors, build(ReadSettings, values), preparing)
        return Catalog(**vars(make_catalog(job, given, chosen)))

    return _driven(script, comm)


@as_the_command()
def separate(
    found: Result | Catalog | str | PathLike[str], sources: Any = None, comm: Any = None, **settings: Any
) -> list[SeparatedClip]:
    """Each source's own sound, as the sensor nearest to it heard it.

    Parameters
    ----------
    found
        What `identify` or `catalog` made of recordings, or the folder of such a job.
    sources
        Their numbers, counted from 1. By default, all that were located.
    comm : mpi4py.MPI.Comm, optional
        Ranks to share the stretches among, as in `identify`.
    **settings
        Flags of ``shiftnmfk separate`` by name: ``start``, ``end`` and ``recordings``.

    Returns
    -------
    list
        A clip for each stretch in which a source sounds, by source and time. Each has the `samples` and their `rate`,
        the `source`, the `sensor`, a `start` and an `end`, and says whether it is `doubtful`.

    Examples
    --------
    >>> clip = separate(found, sources=[1])[0]
    >>> soundfile.write("bird.wav", clip.samples, int(clip.rate))
    """

    def script(job: Job) -> list[SeparatedClip]:
        _check_names(settings, [each.name for each in fields(SeparateSettings)])
        chosen = build(SeparateSettings, settings | {"sources": sources})
        answer = read_answer(Path(found)) if isinstance(found, str | PathLike) else found
        plan, clips = ClipPlan(Located.of(answer, chosen.recordings)), dict[Key, SeparatedClip | None]()
        make_clips(job, plan, plan.wanted(chosen), clips.__setitem__)
        return sorted(filter(None, clips.values()), key=lambda clip: (clip.source, clip.start))

    return _driven(script, comm)


def _for_input(given: Any, values: dict[str, Any]) -> tuple[PrepareSettings | None, dict[str, Any]]:
    """How to prepare it, if it is the paths of recordings; and the other settings."""
    if has_recordings(paths_in(given) or []):
        return for_recordings(values)
    refuse_preparing(values, vars(ReadSettings()))
    return None, values


def _driven(script: Callable[[Job], Value], comm: Any) -> Value:
    if comm is None:
        return drive(script)
    with private_team(comm) as team:
        return drive(script, team)


def _settings(values: dict[str, Any], groups: Sequence[str], *more: str) -> Settings:
    settings = Settings.from_values(with_layers(values))
    _check_names(values, [*(name for group in groups for name in vars(getattr(settings, group))), *more])
    return settings


def _check_names(values: dict[str, Any], known: list[str]) -> None:
    for name in values:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            cure = f"did you mean {close[0]}?" if close else "the settings here are " + ", ".join(known)
            raise InputError(f"unknown setting {name!r}: {cure}")
