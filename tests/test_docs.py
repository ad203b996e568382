"""The commands and examples in the README and the docs, and the scripts in postprocess/."""

import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from jobs import BIN, positions_in, run_to_end
from planted import misses

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = [CHECKOUT / "README.md", CHECKOUT / "CHANGELOG.md", *sorted(CHECKOUT.glob("docs/*.md"))]
# The tests have their environment already.
SETTING_UP = ("source ", "pip ")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shell(line, folder):
    return run_to_end(["bash", "-ec", line], cwd=folder, env={"PATH": f"{BIN}:{os.environ['PATH']}"})


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A folder that looks like the checkout after `make demo`."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("inputs", "postprocess"):
        (folder / name).symlink_to(CHECKOUT / name)
    planned = run_to_end(["make", "-n", "-o", ".venv/.runs", "VENV=.venv", "demo"], cwd=CHECKOUT).stdout
    commands = [line for line in planned.replace("\\\n", "").splitlines() if line.startswith(".venv/bin/")]
    assert "report.html" in shell("\n".join(commands).replace(".venv/bin/", ""), folder).stdout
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
    elif not line.startswith(SETTING_UP):
        shell(line, checkout)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem != "cluster"], ids=lambda page: page.stem
)
@pytest.mark.slow
def test_the_commands_and_examples_run(page, checkout):
    for block in blocks(page, "sh"):
        for line in filter(None, block.replace("\\\n", "").splitlines()):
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
