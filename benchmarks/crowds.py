"""Crowded scenes of real gunshots: what `catalog` finds with and without each part, and what `run` says of five."""

import argparse
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from catalogs import matches
from common import data_folder, print_table, spread
from restaged import CLOSE_ENOUGH, RATE, SPEED, stage
from sound import compare, prepared_audio

from shiftnmfk_mpi import catalog, identify
from shiftnmfk_mpi.events import detect, separate
from shiftnmfk_mpi.solver import Factors


def no_fit(data: np.ndarray, recorded: np.ndarray, tau: np.ndarray, moments: np.ndarray) -> tuple:
    """In place of the factorisation: the delays are those of the place, and an event's pulses are only blanked."""
    return Factors(0 * tau, 0.0 * moments, tau, np.zeros(len(tau))), data


NO_FIT = separate, "factorise", no_fit
NO_KNOWN_PLACES = detect, "_at_known_places", lambda scan, found, *rest: found.events[:0]
SWITCHED_OFF = {
    "Nothing": [],
    "The factorisation": [NO_FIT],
    "The search at known places": [NO_KNOWN_PLACES],
    "Both": [NO_FIT, NO_KNOWN_PLACES],
    "Every round but the first": [NO_FIT, NO_KNOWN_PLACES, (detect, "_MOST_ROUNDS", 1)],
}


def crowd(seed: int, sources: int, sensors: int, variants: list[str]) -> list[tuple]:
    """For each variant: the shots that are found, all shots, the true events, all events, and the true ones' misses."""
    audio, xy, places, times = stage(seed, sources, sensors)
    shots = np.array([(time, *place) for place, own in zip(places, times, strict=True) for time in own])
    records, outcomes = prepared_audio(audio, RATE, xy, (200, 2000), onset=True), []
    for variant in variants:
        with ExitStack() as patches:
            for change in SWITCHED_OFF[variant]:
                patches.enter_context(patch.object(*change))
            found = catalog(records, speed=SPEED)
        hit = matches(found, shots[:, 0], shots[:, 1:], 0.1, 25)
        events, own = np.nonzero(hit)
        misses = np.hypot(found.events.x[events] - shots[own, 1], found.events.y[events] - shots[own, 2])
        # Only one event counts for a shot, so that a duplicate is false.
        true = min(hit.any(axis=0).sum(), hit.any(axis=1).sum())
        outcomes.append((hit.any(axis=0).sum(), len(shots), true, len(hit), misses))
    return outcomes


def five_at_eight(seed: int) -> str:
    audio, xy, places, _ = stage(seed, 5, 8)
    result = identify(prepared_audio(audio, RATE, xy, (200, 2000), onset=True), speed=SPEED)
    if compare(result, places)[0].max() <= CLOSE_ENOUGH:
        return "right"
    if result.n_sources == len(places):
        return "counted, but misplaced"
    is_bound = (result.n_sources or 0) < len(places) and any(
        "lower bound" in each for each in result.warnings
    )
    return (
        "called a lower bound" if is_bound else "wrong, with another warning" if result.warnings else "wrong"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=20, help="for each count")
    parser.add_argument("--sensors", type=int, default=16, help="for `catalog`")
    parser.add_argument("--ablate", action="store_true", help="also switch each part off")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options, rows = parser.parse_args(), []
    if not data_folder("shots"):
        return print("Skipped: set SHIFTNMFK_DATA to a folder with shots/ (see docs/accuracy.md).")
    seeds = range(options.first_seed, options.first_seed + options.scenes)
    variants = list(SWITCHED_OFF)[: None if options.ablate else 1]
    jobs = [(seed, sources, options.sensors, variants) for sources in (4, 5, 6) for seed in seeds]
    for variant, own in zip(variants, zip(*spread(crowd, jobs, options.processes), strict=True), strict=True):
        found, shots, true, events = np.sum([each[:4] for each in own], axis=0)
        shares = (
            f"{part} of {whole} ({part / whole:.0%})" for part, whole in ((found, shots), (true, events))
        )
        rows.append([variant, *shares, f"{np.median(np.concatenate([each[4] for each in own])):.1f}"])
    print_table(["Switched off", "Shots found", "Events true", "Median miss (m)"], rows)
    verdicts = spread(five_at_eight, [(seed,) for seed in seeds], options.processes)
    print_table(
        ["Five sources at eight sensors", "Scenes"],
        zip(*np.unique(verdicts, return_counts=True), strict=True),
    )


if __name__ == "__main__":
    main()
