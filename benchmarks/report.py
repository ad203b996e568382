"""How long the report of many events takes to draw, to open and to answer. It needs Chromium and its driver."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from browsing import chromium, many_events

from shiftnmfk_mpi import figures

# Each is timed until the frame after it has been drawn.
ACTIONS = {
    "Sort": "[...document.querySelectorAll('#events button')].find(each => each.textContent == 'score').click()",
    "Next page": "document.getElementById('later').click()",
    "Ring an event": "document.querySelectorAll('#events tbody tr')[turn].click()",
    "Filter, with the plots": "const box = document.getElementById('doubt'); box.value = turn % 2 ? '' : 'false';"
    "box.form.oninput(); await new Promise(go => document.getElementById('timeline').once('plotly_react', go))",
    "Zoom the map": "await Plotly.relayout('map', {'xaxis.range': [turn, 100]})",
}
TIMED = """const [turn, done] = arguments, start = performance.now();
(async () => {{ {} }})().then(() => requestAnimationFrame(() => setTimeout(() => done(performance.now() - start))))"""


def row(count: int, folder: Path) -> list:
    many_events(count).save(folder)
    start = time.perf_counter()
    report = figures.draw_run(folder)
    drawing = time.perf_counter() - start
    with chromium(1280, 900) as browser:
        start = time.perf_counter()
        browser.get(report.as_uri())
        browser.execute_async_script(TIMED.format(""), 0)
        opening = time.perf_counter() - start
        answers = [
            np.median([browser.execute_async_script(TIMED.format(code), turn) for turn in range(5)]) / 1e3
            for code in ACTIONS.values()
        ]
    return [
        count,
        f"{report.stat().st_size / 1e6:.1f}",
        *(f"{each:.2f}" for each in (drawing, opening, *answers)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[100, 10_000])
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row(count, Path(scratch, str(count))) for count in parser.parse_args().events]
    print_table(["Events", "MB", "`plot` (s)", "Open", *ACTIONS], rows)


if __name__ == "__main__":
    main()
