"""What the report says of each event, held against the recordings themselves."""

import csv
import json
import re
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pytest
import soundfile
from field import (
    GROUND,
    MICROPHONES,
    PERCHES,
    RATE,
    ROCK,
    SOUND,
    SPEED,
    clock,
    heard,
    microphone_file,
    plain_xml,
    save,
    seismograms,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import shiftnmfk
from matplotlib.colors import to_hex

from shiftnmfk_mpi import __version__, catalog, figures, identify
from shiftnmfk_mpi.data.events import DOUBTS
from shiftnmfk_mpi.data.geodesy import from_user, geographic_sensors
from shiftnmfk_mpi.data.sentences import DOUBT_LABELS
from shiftnmfk_mpi.figures.maps import scale_bar
from shiftnmfk_mpi.figures.picked import Picked
from shiftnmfk_mpi.figures.recorded import MOST_EVENTS, draw_recorded, strongest_events
from shiftnmfk_mpi.figures.style import COLOURS
from shiftnmfk_mpi.support.columns import table_of

STARTS, CLAPS = (0, 100), [(1.5, 0), (4.0, 1), (101.0, 0), (104.0, 1)]
# Yew hears every clap first, and its clock is far off.
AHEAD = dict.fromkeys(MICROPHONES, 0.0) | {"Yew": 0.4, "Oak": -0.2}


def columns_of(report):
    text = re.search('id="explorer-data">(.*?)</script>', report.read_text(encoding="utf-8"))[1]
    return {column["name"]: column["cells"] for column in json.loads(text)["columns"]}


def onset_near(path, offset):
    """The seconds from `offset` to the first loud sample within a second of it."""
    samples = soundfile.read(path)[0]
    loud = np.flatnonzero(np.abs(samples) > 0.03) / RATE - offset
    return loud[np.abs(loud) < 1][0]


def picks_and_onsets(axes):
    """For each trace of a panel: the time and colour of its pick, and when it first swings far."""
    for line, bars in zip(axes.lines, axes.collections, strict=True):
        (times, heights), (bar,) = line.get_data(), bars.get_segments()
        swings = np.abs(heights - bar[:, 1].mean())
        assert np.nanmax(swings) == pytest.approx(0.45)
        yield bar[0, 0], to_hex(bars.get_color()[0]).upper(), times[np.argmax(swings > 0.25)]


@pytest.fixture(scope="module")
def cards(tmp_path_factory):
    """Recorders that name their files alike, with a sensor file that knows their clocks."""
    folder = tmp_path_factory.mktemp("cards")
    for name, place in MICROPHONES.items():
        for start in STARTS:
            save(folder / f"in/{name}/{clock(start)}.wav", heard(place, start - AHEAD[name], 6, CLAPS))
    rows = [f"{name},{x},{y},{AHEAD[name]},0" for name, (x, y) in MICROPHONES.items()]
    return folder / "in", microphone_file(folder, rows, "name,x,y,correction,drift_ppm")


@pytest.fixture(scope="module")
def job(cards, tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    flags = "--speed", SPEED, "--band", "150:900", "--timezone", "+02:00", "--plot"
    said = shiftnmfk("catalog", cards[0], "--sensors", cards[1], *flags, "-o", folder, ranks=2).stdout
    assert said.count("4 events from 2 sources") == 1 and said.endswith(f"{folder / 'report.html'}\n")
    return folder


def test_each_event_s_file_and_offset_lead_to_its_sound_on_the_recorder_s_own_clock(cards, job):
    columns = columns_of(job / "report.html")
    assert columns["file"] == [f"Yew/{clock(start)}.wav" for start in (0, 0, 100, 100)]
    assert columns["time (+02:00)"][0].startswith(clock(1, "%Y-%m-%d %H:%M:%S"))
    for file, offset in zip(columns["file"], columns["offset (s)"], strict=True):
        assert onset_near(cards[0] / file, float(offset)) == pytest.approx(0, abs=0.01)
    with (job / "events.selections.txt").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            assert 0 < onset_near(cards[0] / row["Begin Path"], float(row["File Offset (s)"])) < 0.07


def test_each_clip_names_the_file_and_the_offset_that_it_was_cut_from(cards, job):
    shiftnmfk("separate", job)
    rows = list(csv.DictReader((job / "separated/clips.csv").read_text().splitlines()))
    assert len(rows) == len(CLAPS) and rows[0]["utc"].startswith(clock(-7200, "%Y-%m-%dT%H:"))
    # Yew's clock is further off than a clip is long.
    assert [row["events"] for row in sorted(rows, key=itemgetter("utc"))] == ["1", "2", "3", "4"]
    for row in rows:
        clip = soundfile.read(job / "separated" / row["file"])[0]
        whole = soundfile.read(cards[0] / row["recording"], len(clip), round(RATE * float(row["offset"])))[0]
        assert (
            np.correlate(clip, whole, "full").argmax() == len(clip) - 1
            and np.corrcoef(clip, whole)[0, 1] > 0.8
        )


def test_a_schedule_is_told_as_such_and_is_no_fault(job):
    found = figures.load_catalog(job)
    assert re.search(r"in 1\d s of recording, spread over 1 min 4\d s", repr(found))
    assert not any(re.match(r"For [5-9]\d", each) for each in found.warnings)


def test_a_scale_bar_is_as_long_as_it_says():
    sensors = geographic_sensors(np.array([[64.0, -21.0], [64.01, -21.03], [63.99, -20.99]]))
    bar = scale_bar(sensors)
    ends = from_user(sensors, np.column_stack([bar.latitudes, bar.longitudes]))
    assert bar.label == "1 km" and np.linalg.norm(ends[1] - ends[0]) == pytest.approx(1000)


@pytest.mark.slow
def test_a_run_s_events_lead_to_their_sounds_too(cards, tmp_path):
    result = identify(*cards, speed=SPEED, end=6, **SOUND)
    columns = columns_of(figures.draw_run(result.save(tmp_path)))
    assert len(columns["file"]) == 2 and (tmp_path / "figures/strongest.pdf").exists()
    for file, offset in zip(columns["file"], columns["offset (s)"], strict=True):
        assert onset_near(cards[0] / file, float(offset)) == pytest.approx(0, abs=0.01)


def test_the_page_has_one_map_states_its_settings_and_folds_its_files(job):
    page = re.sub(
        "<script.*?</script>", "", (job / "report.html").read_text(encoding="utf-8"), flags=re.DOTALL
    )
    order = ['id="map"', 'id="timeline"', 'id="events"', "The strongest events", "150 to 900 Hz", "<details>"]
    assert sorted(order, key=page.index) == order and f"shiftnmfk {__version__}" in page
    assert not re.search('<img alt="(Where|When they)', page) and (job / "figures/map.pdf").exists()
    assert re.search(r"Chosen by the job</dt><dd>--rate [\d.]+ --onset", page)
    assert page.index(f"Box/{clock(100)}.wav") > page.index("<details>") and "<details open" not in page


def test_each_pick_is_drawn_where_its_own_waveform_sets_in(job):
    found = figures.load_catalog(job)
    axes = draw_recorded(Picked.of(found), found.head).axes[0]
    names = [each.get_text() for each in axes.get_yticklabels()]
    place = PERCHES[CLAPS[found.events.score.argmax()][1]]
    assert sorted(names) == sorted(MICROPHONES)
    for name, (pick, _, onset) in zip(names, picks_and_onsets(axes), strict=True):
        assert pick == pytest.approx(onset, abs=0.01)
        assert pick == pytest.approx(np.linalg.norm(place - MICROPHONES[name]) / SPEED, abs=0.01)


@pytest.mark.filterwarnings("ignore")
def test_p_is_drawn_on_the_vertical_and_s_on_the_horizontal_that_shows_it(tmp_path):
    pytest.importorskip("obspy")
    stream, rng = seismograms(), np.random.default_rng(0)
    (tmp_path / "in").mkdir()
    for trace in stream:
        if trace.stats.channel == "HHE":
            trace.data = (30 * rng.standard_normal(len(trace))).astype(np.int32)
        trace.write(tmp_path / f"in/{trace.id}.mseed")
    found = catalog(tmp_path / "in", plain_xml(tmp_path), refine="none", **GROUND, **ROCK)
    axes = draw_recorded(Picked.of(found), found.head).axes[0]
    channels = [each.get_text().split()[1] for each in axes.get_yticklabels()]
    assert channels == ["HHZ", "HHN"] * 6
    for channel, (pick, shade, onset) in zip(channels, picks_and_onsets(axes), strict=True):
        assert pick == pytest.approx(onset, abs=0.12) and shade == COLOURS[channel == "HHZ"]


def test_without_the_recordings_the_events_still_name_their_files(job, tmp_path):
    found = figures.load_catalog(job)
    index = found.head.recordings.copy()
    index["path"] = np.char.replace(index["path"], b"/in/", b"/ex/")
    report = figures.draw_run(replace(found, head=replace(found.head, recordings=index)).save(tmp_path))
    assert columns_of(report)["offset (s)"] == columns_of(job / "report.html")["offset (s)"]
    assert all(each in report.read_text(encoding="utf-8") for each in ("could not be read", "its log odds"))


def test_every_code_of_doubt_has_words():
    assert set(DOUBT_LABELS) == {*DOUBTS, "twin"}


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 99), st.booleans()), min_size=1, max_size=12))
def test_the_strongest_are_of_as_many_sources_as_can_be_and_sure_ones_first(rows):
    source, score, doubtful = map(np.array, zip(*rows, strict=True))
    shown = strongest_events(table_of(source=source, score=score, doubtful=doubtful, echo_of=0 * source))
    sure = shown[~shown["doubtful"]]
    assert len(shown) == min(len(rows), MOST_EVENTS) and len(sure) == min((~doubtful).sum(), MOST_EVENTS)
    assert len(set(sure["source"])) == min(len(set(source[~doubtful])), MOST_EVENTS)
    assert shown["score"][0] == score[doubtful == doubtful.all()].max()
