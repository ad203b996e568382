"""Runs real and simulated cases through the command, and prints how well it did beside a plain baseline."""

import argparse
import hashlib
import json
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path

from . import quakes, real, restaged, series, sounds, tables
from .cases import Case
from .files import data_folder
from .running import THIS_CHECKOUT, Trial, run_trial

PAGE = THIS_CHECKOUT / "docs/accuracy.md"
GROUPS = {
    "real-sounds": real.SOUNDS,
    "real-quakes": real.QUAKES,
    "real-tables": real.TABLES,
    "restaged": restaged.CASES,
    "sounds": sounds.TROUBLES,
    "echoes": sounds.ECHOES,
    "noise": sounds.NOISE + restaged.SHIFTED,
    "quakes": quakes.CASES,
    "tables": series.TABLES,
    "spectra": series.SPECTRA,
}
# The fewest seeds that have a scatter.
QUICK_SEEDS = 2


def parse(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scorecard", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="cases or groups (default: all)")
    add("--list", action="store_true", help="name and describe them, and run nothing")
    add("--quick", action="store_true", help="only the five-minute part")
    add("--first-seed", type=int, default=0, metavar="S", help="another gives fresh scenes (default: 0)")
    add("--seeds", type=int, metavar="N", help="for each case (default: its own number)")
    add("--against", type=Path, metavar="OLD.json", help="list only the changes beyond the scatter")
    add("--checkout", type=Path, default=THIS_CHECKOUT, metavar="DIR", help="score the package in this one")
    add("--show", type=Path, metavar="FILE.json", help="take these results, and run nothing")
    add("--write", action="store_true", help="rewrite the tables of docs/accuracy.md")
    add("--keep", type=Path, metavar="DIR", help="leave the inputs and the jobs' results in this new folder")
    add("--runs", type=Path, default=THIS_CHECKOUT / "runs", metavar="DIR", help="where results are saved")
    add("--processes", type=int, default=2, metavar="N", help="jobs at a time (default: 2)")
    options = parser.parse_args(words)
    known = {*GROUPS, *(case.name for cases in GROUPS.values() for case in cases)}
    if unknown := set(options.names) - known:
        parser.error(f"no case or group is named {', '.join(sorted(unknown))}: see --list")
    if options.write and (options.names or options.quick):
        parser.error("--write needs the whole scorecard")
    if not (options.checkout / "shiftnmfk_mpi").is_dir():
        parser.error(f"{options.checkout} holds no shiftnmfk_mpi/")
    if options.against and not options.against.is_file():
        parser.error(f"{options.against} is no file")
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists already")
    return options


def chosen(options: argparse.Namespace) -> dict[str, list[Case]]:
    groups = {}
    for group, cases in GROUPS.items():
        if options.names and group not in options.names:
            cases = [case for case in cases if case.name in options.names]
        if options.quick:
            cases = [replace(case, seeds=QUICK_SEEDS) for case in cases if case.quick]
        if cases:
            groups[group] = [replace(case, seeds=options.seeds or case.seeds) for case in cases]
    return groups


def results_path(options: argparse.Namespace) -> Path:
    """Named after the code that runs and scores, so that a run resumes only what the same code began."""
    digest = hashlib.sha256()
    for folder in (options.checkout / "shiftnmfk_mpi", Path(__file__).parent):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return options.runs / f"scorecard-{digest.hexdigest()[:8]}.json"


def load(path: Path) -> tuple[str, list[Trial]]:
    stored = json.loads(path.read_text())
    return stored["machine"], [Trial.restored(each) for each in stored["trials"]]


def save(path: Path, trials: list[Trial]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps({"machine": machine(), "trials": [trial.stored() for trial in trials]}))
    draft.replace(path)


def machine() -> str:
    processor = platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(": ")[2] if names else processor
    return f"{os.cpu_count()} cores of {processor}, with Python {platform.python_version()}"


def run(cases: list[Case], options: argparse.Namespace, path: Path) -> list[Trial]:
    """The trials of these cases. Each is saved as it ends, and those that were saved before are not run again."""
    for case in cases:
        if case.data and not data_folder(case.data):
            print(f"Skipped {case.name}: set SHIFTNMFK_DATA to a folder with {case.data}/.", file=sys.stderr)
    wanted = {
        (case.name, options.first_seed + number): case
        for case in cases
        if not case.data or data_folder(case.data)
        for number in range(case.seeds)
    }
    trials = load(path)[1] if path.exists() else []
    # Folders to keep are only made by running.
    trials = [trial for trial in trials if not (options.keep and (trial.case, trial.seed) in wanted)]
    done = {(trial.case, trial.seed) for trial in trials}
    checkout, keep = options.checkout.resolve(), options.keep.resolve() if options.keep else None
    pool = ProcessPoolExecutor(options.processes)
    try:
        # The simulated cases come first: they are short, and a job that compiles kernels is run twice.
        futures = [
            pool.submit(
                run_trial, case, seed, seed == options.first_seed or not case.is_fixed, checkout, keep
            )
            for (name, seed), case in sorted(
                wanted.items(), key=lambda item: (item[0][1], bool(item[1].data))
            )
            if (name, seed) not in done
        ]
        for number, future in enumerate(as_completed(futures), 1):
            trials.append(trial := future.result())
            save(path, trials)
            print(
                f"{number}/{len(futures)} {trial.case}, seed {trial.seed}: {trial.seconds:.0f} s",
                file=sys.stderr,
            )
    finally:
        pool.shutdown(cancel_futures=True)
    save(path, trials)
    return [trial for trial in trials if (trial.case, trial.seed) in wanted]


def by_case(cases: list[Case], trials: list[Trial]) -> tables.Trials:
    in_order = sorted(trials, key=lambda trial: trial.seed)
    own = {case.name: [trial for trial in in_order if trial.case == case.name] for case in cases}
    return {name: each for name, each in own.items() if each}


def print_results(groups: dict[str, list[Case]], trials: tables.Trials) -> None:
    for group, cases in groups.items():
        print(f"\n{group}\n\n{tables.group_table(cases, trials, with_words=False)}")
    print(f"\n{tables.totals_table(groups, trials)}\n")
    for name, own in trials.items():
        for how, last_words in dict(failure for trial in own for failure in trial.failures).items():
            print(f"{name} {how}: {last_words}")


def write_page(trials: tables.Trials, measured_on: str) -> None:
    minutes = sum(trial.all_seconds for own in trials.values() for trial in own) / 60
    cost = f"Measured on {measured_on}. All the seeds took {minutes:.0f} CPU minutes."
    written = {group: tables.group_table(cases, trials, with_words=True) for group, cases in GROUPS.items()}
    written["totals"] = f"{tables.totals_table(GROUPS, trials)}\n\n{cost}"
    PAGE.write_text(tables.with_tables(PAGE.read_text(encoding="utf-8"), written), encoding="utf-8")


def main(words: list[str] | None = None) -> None:
    options = parse(words)
    groups = chosen(options)
    cases = [case for own in groups.values() for case in own]
    if options.list:
        for group, own in groups.items():
            print(group, *(f"  {case.name:20} {case.about}" for case in own), sep="\n")
        return
    if options.show:
        measured_on, listed = load(path := options.show)
    else:
        measured_on, listed = machine(), run(cases, options, path := results_path(options))
    trials = by_case(cases, listed)
    if options.against:
        rows = tables.changes(by_case(cases, load(options.against)[1]), trials)
        print(
            tables.markdown(["Case", "Figure", "Was", "Is"], rows)
            if rows
            else "No change beyond the scatter."
        )
    else:
        print_results(groups, trials)
    if options.write:
        write_page(trials, measured_on)
    print(f"The results are in {path}")


if __name__ == "__main__":
    main()
