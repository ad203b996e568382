"""Two sources of long, overlapping bursts of noise, from simulated sound through `prepare`, with the speed unknown."""

import argparse

import numpy as np
from common import print_table, spread
from sound import answer, compare, prepared_audio, print_warnings

from shiftnmfk_mpi.settings.simulate import SimulateSettings
from shiftnmfk_mpi.simulate.sound import AUDIO_RATE, make_sound

CLOSE_ENOUGH = 3.0


def trial(seed: int, echoes: float, onset: bool) -> tuple[int, float, list[bool], tuple[str, ...]]:
    scene = make_sound(
        SimulateSettings(
            kind="sound", sources=2, sensors=9, seed=seed, seconds=5, emission=0.5, echoes=echoes, noise=0.1,
            amplitude_law="1/r", gain_spread=0.3,
        )
    )  # fmt: skip
    result = answer(prepared_audio(scene.audio, AUDIO_RATE, scene.sensors, (300, 3000), onset))
    misses, held = compare(result, scene.positions)
    return result.n_sources or 0, misses.max(), held, result.warnings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=20)
    parser.add_argument(
        "--echoes", type=float, nargs="+", default=[0.0, 0.2], help="their share of the energy"
    )
    parser.add_argument("--onset", action="store_true", help="onsets in place of envelopes")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    seeds, rows = range(options.first_seed, options.first_seed + options.scenes), []
    for echoes in options.echoes:
        found = spread(trial, [(seed, echoes, options.onset) for seed in seeds], options.processes)
        counts, held = np.array([each[0] for each in found]), np.concatenate([each[2] for each in found])
        right = [each[3] for each in found if each[1] <= CLOSE_ENOUGH]
        rows.append(
            [
                echoes,
                sum(counts == 2),
                sum(counts > 2),
                len(right),
                f"{held.sum():.0f} of {len(held)}",
                sum(map(bool, right)),
            ]
        )
        print_warnings(right)
    header = [
        "Echoes",
        "Two sources",
        "More",
        f"Both within {CLOSE_ENOUGH:g} m",
        "In the 95% region",
        "Right, with a warning",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
