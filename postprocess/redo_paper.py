"""Redo Figs 1 to 8 and Table 1 of Iliev et al. (2018), on our simulator or on the authors' files."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from shiftnmfk_mpi import factorize, figures
from shiftnmfk_mpi.simulate import match, read_truth

RANDOM = "--kind random --samples 140 --noise 0.005"
SIMILAR = {"similar-H16": 0.21, "similar-H23": 0.44, "similar-H29": 0.65, "similar-H36": 0.83}
CASES = {
    "3x18": f"{RANDOM} --sensors 18",
    "4x24": f"{RANDOM} --sensors 24 --sources 4",
    "inside": "--kind inside --noise 0.005",
    "outside": "--kind outside --noise 0.005",
    **{name: f"{RANDOM} --sensors 9 --similarity {cosine}" for name, cosine in SIMILAR.items()},
}


def shiftnmfk(*arguments: object) -> None:
    """Run a command, which says itself what went wrong."""
    command = [sys.executable, "-m", "shiftnmfk_mpi", *map(str, arguments)]
    if status := subprocess.run(command, stdout=subprocess.DEVNULL).returncode:
        sys.exit(status)


def convert(source: Path, scene: Path) -> None:
    """Write one of the authors' sets as `simulate` would, with its time running forwards."""

    def load(name: str) -> np.ndarray:
        return np.loadtxt(source / f"{name}.csv", delimiter=",")

    scene.mkdir(parents=True, exist_ok=True)
    V, W, H, T = load("Observation")[:, ::-1], load("Wtrue"), load("Htrue")[:, ::-1], load("Ttrue")
    # Two of the sets have a gain for each sensor that their Wtrue leaves out.
    W = W * (V.sum(axis=1) / (W @ H.sum(axis=1)))[:, None]
    truth = {
        "format": 1,
        "W": W.tolist(),
        "H": H.tolist(),
        "tau": T.tolist(),
        "positions": None,
        "speed": None,
    }
    np.savetxt(scene / "observations.csv", V, delimiter=",")
    if (source / "MicPosition.csv").exists():
        np.savetxt(scene / "sensors.csv", load("MicPosition"), delimiter=",")
        truth |= {"positions": load("SourcePosition").tolist(), "speed": 0.5}
    (scene / "truth.json").write_text(json.dumps(truth))


def figure_1(scenes: Path, restarts: int) -> Figure:
    """The share of single restarts that recover every waveform, against the similarity of two of them."""
    figure = Figure(figsize=(4.6, 3.2), layout="constrained")
    axes = figure.add_subplot(
        xlabel="Cosine between two of the sources", ylabel="Restarts that recover all (%)"
    )
    for solver, style, colour in (("fast", "o-", "#0072B2"), ("paper", "s--", "#D55E00")):
        shares = []
        for name in SIMILAR:
            V, truth = (
                np.loadtxt(scenes / name / "observations.csv", delimiter=","),
                read_truth(scenes / name),
            )
            found = [factorize(V, 3, seed, solver=solver, iterations=3000) for seed in range(restarts)]
            cosines = [match(each.H, each.tau, truth.W, truth.H, truth.tau).cosines.min() for each in found]
            shares.append(100 * np.mean(np.array(cosines) >= 0.95))
        axes.plot(list(SIMILAR.values()), shares, style, color=colour, label=f"--solver {solver}")
    axes.set_ylim(0, 105)
    axes.legend(frameon=False)
    return figure


def four_panels(run: figures.Run) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    draws = figures.draw_sweep, figures.draw_mixing, figures.draw_waveforms, figures.draw_delays
    for letter, panel, draw in zip(
        "ABCD", figure.subfigures(2, 2, height_ratios=[2, 3]).flat, draws, strict=True
    ):
        draw(run, panel).suptitle(letter, x=0.01, weight="bold")
    return figure


def table_1(runs: dict[str, figures.Run]) -> str:
    lines = ["| Case | True | x ± 2 std | y ± 2 std | Speed ± 2 std |", "|---|---|---|---|---|"]
    for name, run in runs.items():
        for true in run.truth.positions:
            source = min(run.summary["sources"], key=lambda each: np.linalg.norm(each["position"] - true))
            pairs = zip(
                [*source["position"], source["speed"]],
                [*source["position_std"], source["speed_std"]],
                strict=True,
            )
            cells = " | ".join(f"{value:.4f} ± {2 * std:.4f}" for value, std in pairs)
            lines.append(f"| {name} | ({true[0]:g}, {true[1]:g}) | {cells} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("runs/paper"))
    parser.add_argument("--data", type=Path, help="the authors' sets, laid out as docs/paper.md says")
    parser.add_argument(
        "--restarts", type=int, default=20, help="for each count and for Fig 1 (the paper: 1000)"
    )
    options = parser.parse_args()
    output, scenes = options.output, options.output / "scenes"
    published = [name for name in CASES if options.data and (options.data / name).is_dir()]
    if options.data and (absent := [name for name in CASES if name not in (*published, "outside")]):
        parser.error(f"{options.data} has no folder {absent[0]}: lay it out as docs/paper.md says")

    if options.data and "outside" not in published:
        print(f"{options.data} has no folder outside, so that case is simulated.")

    runs = {}
    for name, flags in CASES.items():
        scene = scenes / name
        if name in published:
            convert(options.data / name, scene)
        else:
            shiftnmfk("simulate", "-o", scene, *flags.split())
        if name not in SIMILAR:
            sensors = ["--sensors", scene / "sensors.csv", "--blind"] * (scene / "sensors.csv").exists()
            sweep = ["--sources", "1:6", "--restarts", options.restarts]
            shiftnmfk("run", scene / "observations.csv", "-o", scene / "run", *sensors, *sweep)
            runs[name] = figures.load_run(scene / "run", scene)

    located = {name: runs[name] for name in ("inside", "outside")}
    maps = Figure(figsize=(12, 6), layout="constrained")
    for panel, run in zip(maps.subfigures(1, 2), located.values(), strict=True):
        figures.draw_map(run, panel)
    drawn = [figure_1(scenes, options.restarts), *map(four_panels, runs.values()), maps]
    for number, figure in enumerate([*drawn, *map(figures.draw_corner, located.values())], 1):
        print(figures.save(figure, output / f"fig{number}"))
    (output / "table1.md").write_text(table_1(located), encoding="utf-8")
    print(output / "table1.md")


if __name__ == "__main__":
    main()
