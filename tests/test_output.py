"""The result files, the figures and the report."""

import csv
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from jobs import complaint, datasets, shiftnmfk, summary_of
from planted import scene

from shiftnmfk_mpi import __version__, figures
from shiftnmfk_mpi.model import mix

QUICK = ("--restarts", 4, "--location-starts", 100, "--chain-steps", 300)
ALL = {"map", "timeline", "sweep", "waveforms", "mixing", "delays", "fit", "corner"}
NAMES = ["=1+1", "<script>x</script>", r"$\nosuch$", *"defghi"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data * (self.lasttag not in ("script", "style"))


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def drawn(folder):
    """The figures that exist as both a PNG and a PDF."""
    starts = {path.name: path.read_bytes()[:4] for path in (folder / "figures").iterdir()}
    return {
        name
        for name in ALL
        if (starts.get(f"{name}.png"), starts.get(f"{name}.pdf")) == (b"\x89PNG", b"%PDF")
    }


@pytest.fixture(scope="module")
def geographic(tmp_path_factory):
    """A run in seconds and degrees, with awkward sensor names and a dead sensor; and its truth."""
    folder, truth = tmp_path_factory.mktemp("geographic"), scene(sources=2, sensors=9)
    truth.V[1] = 0
    degrees = [45, 7] + truth.sensors[:, ::-1] * [1e-4, 1e-4 / np.cos(np.radians(45))]
    with (folder / "v.csv").open("w") as file:
        csv.writer(file).writerows([["time", *NAMES], *zip(np.arange(180) / 100, *truth.V, strict=True)])
    with (folder / "s.csv").open("w") as file:
        csv.writer(file).writerows([["name", "latitude", "longitude"], *zip(NAMES, *degrees.T, strict=True)])
    output = folder / "<b>run"
    shiftnmfk("run", folder / "v.csv", "--sensors", folder / "s.csv", "--sources", 2, *QUICK, "-o", output)
    return output, truth


def test_the_stored_factors_rebuild_the_input(geographic):
    folder, truth = geographic
    result = datasets(folder / "result.h5")
    rebuilt = mix(result["W"], result["H"], 100 * result["tau"]) + result["baseline"][:, None]
    assert np.linalg.norm(rebuilt - truth.V) / np.linalg.norm(truth.V) < 0.025


def test_every_file_has_the_sources_in_one_order(geographic):
    folder, _ = geographic
    result, sources = datasets(folder / "result.h5"), summary_of(folder)["sources"]
    for table, array in (("weights", result["W"]), ("delays", result["tau"]), ("waveforms", result["H"].T)):
        rows = rows_of(folder / f"{table}.csv")
        assert np.allclose([[float(row[f"source_{k}"]) for k in (1, 2)] for row in rows], array)
    for row, source in zip(rows_of(folder / "sources.csv"), sources, strict=True):
        assert [float(row["latitude"]), float(row["longitude"])] == source["position"]
        assert [float(row["latitude_low"]), float(row["latitude_high"])] == source["position_interval"][0]
    assert np.allclose(
        result["posterior/samples"][..., :2].mean(axis=(0, 1)), sources[0]["position"], 0, 1e-5
    )


@pytest.mark.slow
def test_a_user_s_text_stays_text(geographic):
    folder, _ = geographic
    assert rows_of(folder / "weights.csv")[0]["sensor"] == "'=1+1"
    progress = shiftnmfk("plot", folder).stderr
    page = Page(folder / "report.html")
    assert drawn(folder) == ALL
    assert (
        page.tags.count("script") == 3 and "b" not in page.tags
    )  # The map's data, its library and its code.
    assert NAMES[1] in page.text and "<b>run" in page.text
    facts = [
        "2 sources were fitted",
        "m/s",
        "peak strength",
        "v.csv",
        "s.csv",
        "100 Hz",
        "shiftnmfk run",
        " UTC",
    ]
    assert all(
        each in page.text for each in [*facts, f"shiftnmfk {__version__}", "Only the count 2 was tried"]
    )
    assert "per second" not in page.text and "8/8 figures" in progress


@pytest.mark.slow
def test_the_report_stands_alone_and_starts_with_the_answer(tmp_path):
    shiftnmfk("simulate", "-o", tmp_path, "--dims", 3, "--sensors", 12, "--sources", 2)
    files = tmp_path / "observations.csv", "--sensors", tmp_path / "sensors.csv"
    shiftnmfk("run", *files, "--sources", "1:2", *QUICK, "-o", tmp_path / "run")
    assert (
        "report.html" in shiftnmfk("plot", tmp_path / "run", "--truth", tmp_path, env={"DISPLAY": ""}).stdout
    )
    page = Page(tmp_path / "run/report.html")
    assert drawn(tmp_path / "run") == ALL and page.tags.count("img") == len(ALL - {"map", "timeline"})
    assert all(link.startswith("data:") for link in page.links)
    parts = [
        "2 sources were found",
        "largest count that was tried",
        "An event is one",
        "Settings",
    ]
    assert sorted(parts, key=page.text.index) == parts

    run = figures.load_run(tmp_path / "run", tmp_path)
    assert np.abs(run.truth.H - run.result.H).max() < 0.05
    assert np.abs(run.truth.tau - run.result.tau).max() < 0.2


def test_the_fit_of_a_long_record_shows_a_pulse_of_one_sample(unbroken_run):
    run, values = figures.load_run(unbroken_run), np.zeros((6, 20_000))
    values[2, 12_345] = 1
    run = replace(
        run, records=replace(run.records, values=values), result=replace(run.result, H=np.zeros((0, 0)))
    )
    shown = figures.draw_fit(run).axes[0].images[0].get_array()
    assert shown.shape[1] <= 1000 and shown[2].max() == 1


@pytest.mark.slow
def test_without_sensors_there_is_no_map(unbroken_run, tmp_path):
    folder = shutil.copytree(unbroken_run, tmp_path / "run")
    shiftnmfk("plot", folder)
    assert drawn(folder) == ALL - {"map", "timeline", "corner"}
    assert summary_of(folder)["sources"][0]["position"] is None


@pytest.mark.slow
def test_when_no_count_was_chosen(tmp_path):
    shiftnmfk("simulate", "-o", tmp_path, "--sources", 0, "--noise", 1, "--floor", 20, "--sensors", 6)
    files = tmp_path / "observations.csv", "--sensors", tmp_path / "sensors.csv"
    shiftnmfk("run", *files, "--sources", "1:2", *QUICK, "-o", tmp_path / "run")
    shiftnmfk("plot", tmp_path / "run", "--truth", tmp_path)
    assert summary_of(tmp_path / "run")["n_sources"] is None
    assert drawn(tmp_path / "run") == {"map", "sweep", "fit"}
    assert "No count of sources is supported" in Page(tmp_path / "run/report.html").text


@pytest.mark.slow
def test_plot_refuses_a_folder_with_no_run_or_another_scene_s_truth(unbroken_run, tmp_path):
    assert str(tmp_path) in complaint(shiftnmfk("plot", tmp_path, status=2))
    shiftnmfk("simulate", "-o", tmp_path)
    assert "not this run's" in complaint(shiftnmfk("plot", unbroken_run, "--truth", tmp_path, status=2))
