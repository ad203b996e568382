"""The commands and examples in the README and the docs, and the scripts in postprocess/."""

import os
import re
import shlex
import shutil
from pathlib import Path

import manual
import numpy as np
import pandas as pd
import pytest
from jobs import positions_in, run_to_end
from manual import CHECKOUT, PAGES, blocks, commands, shell
from planted import misses

# The tests have their environment already, and tests/cluster submits what is for Slurm.
NOT_RUN_HERE = ("source ", "pip ", "slurm/setup.sh", "sbatch ")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A folder that looks like the checkout after `make demo`."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("inputs", "postprocess"):
        (folder / name).symlink_to(CHECKOUT / name)
    planned = run_to_end(["make", "-n", "-o", ".venv/.runs", "VENV=.venv", "demo"], cwd=CHECKOUT).stdout
    lines = [line for line in planned.replace("\\\n", "").splitlines() if line.startswith(".venv/bin/")]
    assert "report.html" in shell("\n".join(lines).replace(".venv/bin/", ""), folder).stdout
    manual.write_users_files(folder)
    return folder


def obey(line, checkout):
    words = shlex.split(line, comments=True)
    if words[0] == "make":
        run_to_end(["make", "-n", *words[1:]], cwd=CHECKOUT)
    elif "benchmarks/" in line or "redo_paper" in line:
        # These take minutes, so only their flags are checked here.
        script = next(word for word in words if word.endswith(".py"))
        flags = [word for word in words if word.startswith("--")]
        assert (CHECKOUT / script).exists()
        if flags:
            usage = shell(f"python {script} --help", CHECKOUT).stdout
            assert all(flag in usage for flag in flags)
    elif not line.startswith(NOT_RUN_HERE):
        shell(line, checkout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_command_is_in_a_block_that_is_run(page):
    outside = re.sub(r"^```(sh|python|text)\n.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    assert not re.findall(
        r"^(?:```| {4,}(?:shiftnmfk|mpirun|sbatch|slurm/|python|make)\b).*", outside, re.MULTILINE
    )


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem != "cluster" and (commands(page) or blocks(page, "python"))],
    ids=lambda page: page.stem,
)
@pytest.mark.slow
def test_the_commands_and_examples_run(page, checkout):
    for line in commands(page):
        obey(line, checkout)
    for code in blocks(page, "python"):
        launcher = "mpirun -n 2 " * ("mpi4py" in code)
        shell(f"{launcher}python -c {shlex.quote(code)}", checkout)
    if page.stem == "walkthrough":
        positions = positions_in(checkout / "runs/knocks")
        assert len(positions) == 2
        assert misses(positions, np.array([[18, 41], [47, 14]])).max() < 0.2
        times = np.loadtxt(checkout / "runs/knocks/events.csv", delimiter=",", skiprows=1, usecols=2)
        assert times == pytest.approx([0.4, 0.8, 1.3, 1.4, 1.9, 2.5, 3.1, 3.4], abs=0.01)
    if page.stem == "earthquakes":
        events = pd.read_csv(checkout / "quakes/events.csv")
        assert events.magnitude_type[~events.doubtful].tolist() == ["ML"] * 4
        assert len(positions_in(checkout / "quake")) == 1
    if folder := {"README": "results", "recordings": "shots", "clocks": "aligned"}.get(page.stem):
        assert misses(positions_in(checkout / folder), manual.PLACES).max() < 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize(
    "name", ["corner", "delays", "fit", "map", "mixing", "sweep", "timeline", "waveforms"]
)
@pytest.mark.slow
def test_each_drawing_script(name, checkout):
    shell(f"python postprocess/{name}.py runs/demo inputs/inside", checkout)
    assert (checkout / f"{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_paper_is_redone(checkout):
    """With the authors' files, if they are at hand, as the first release had them: without the outside case."""
    data = ""
    if "SHIFTNMFK_DATA" in os.environ:
        shutil.copytree(
            Path(os.environ["SHIFTNMFK_DATA"], "paper"), checkout / "sets", ignore=lambda *_: ["outside"]
        )
        data = "--data sets"
    shell(f"python postprocess/redo_paper.py --restarts 3 {data}", checkout)
    assert all((checkout / f"runs/paper/fig{number}.png").exists() for number in range(1, 9))
    rows = [line.split("|") for line in (checkout / "runs/paper/table1.md").read_text().splitlines()[2:]]
    assert len(rows) == 6
    for _, _, true, x, y, *_ in rows:
        found = [float(cell.split()[0]) for cell in (x, y)]
        assert np.allclose(found, [float(each) for each in true.strip(" ()").split(",")], atol=0.05)
