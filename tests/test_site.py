"""The joint fit finds the speeds, the wind, the heights and the sensors' places, and says what it leaves open."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from archives import GRID, RATE, SPEED, onsets, write_prepared
from drifting import PLACES, in_turn, misses, named
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import complaint, shiftnmfk
from planted import uniform_array

from shiftnmfk_mpi import catalog, figures, identify
from shiftnmfk_mpi.data.archive import Archive
from shiftnmfk_mpi.data.clocks import Clocks
from shiftnmfk_mpi.data.doubts import doubt, in_words, worst_first
from shiftnmfk_mpi.data.records import Sensors
from shiftnmfk_mpi.data.site import Site
from shiftnmfk_mpi.job.catalog import catalog_of
from shiftnmfk_mpi.job.driver import drive
from shiftnmfk_mpi.location.joint import Joint, late_rows
from shiftnmfk_mpi.location.priors import Prior
from shiftnmfk_mpi.settings import CatalogSettings
from shiftnmfk_mpi.support.columns import table_of

EVENTS, WIDE = in_turn(0, 40), 4


def recorded(events=EVENTS, seconds=40, scale=1, speed=SPEED, wind=(0, 0), heights=0, sensors=GRID, seed=0):
    """Each sensor's record is made by itself, from the place at which still air would give the true time."""
    offsets = np.column_stack([np.zeros((len(PLACES), 2)), np.zeros(len(PLACES)) + heights])
    mach, rows = np.append(wind, 0) / speed, []
    for n, sensor in enumerate(scale * sensors):
        way = np.append(sensor, 0) - np.pad(scale * PLACES, [(0, 0), (0, 1)]) - offsets
        along = way @ mach
        metres = (np.sqrt(along**2 + (1 - mach @ mach) * np.sum(way**2, axis=1)) - along) / (1 - mach @ mach)
        apart = np.outer(metres * SPEED / speed, [1, 0])
        rows.append(onsets(events, seconds, 100 * seed + n, np.zeros((1, 2)), apart).values[0])
    return replace(onsets([], seconds, sensors=scale * sensors), values=np.array(rows))


def standard_misses(found, events=EVENTS, places=PLACES):
    return misses(found, events, places) / np.hypot(found.events.x_std, found.events.y_std)


@pytest.mark.parametrize("job", [catalog, identify])
def test_a_wind_and_a_cold_day_are_found(job):
    found = job(recorded(scale=WIDE, speed=328, wind=(6, -5)), speed=SPEED)
    assert len(found.events) == len(EVENTS) and not found.events.doubtful.any() and not found.warnings
    assert misses(found, EVENTS, WIDE * PLACES).max() < 1
    assert standard_misses(found, places=WIDE * PLACES).max() < 3
    assert found.events.time == pytest.approx([time for time, _ in EVENTS], abs=0.006)
    medium = found.medium
    assert abs(medium["speed"] - 328) < 3 * medium["speed_std"] < 6
    assert medium["wind"] == pytest.approx([6, -5], abs=1)


def test_the_command_reports_the_medium_unless_it_is_exact(tmp_path):
    words = "catalog", write_prepared(tmp_path / "in.h5", recorded(scale=WIDE, wind=(0, 8))), "--speed", SPEED
    said = shiftnmfk(*words, "-o", tmp_path / "fitted", ranks=2).stdout
    assert re.search(r"a wind of [78][.\d]* units/s from 1[78]\d degrees", said)
    medium = json.loads((tmp_path / "fitted/summary.json").read_text())["medium"]
    assert medium == figures.load_catalog(tmp_path / "fitted").medium and medium["speed"] == SPEED
    assert "wind" not in shiftnmfk(*words, "--exact-speed", "-o", tmp_path / "exact").stdout
    assert json.loads((tmp_path / "exact/summary.json").read_text())["medium"] == {
        "speed": SPEED,
        "speed_std": 0,
    }
    assert "give --speed" in complaint(
        shiftnmfk(*words[:2], "--exact-speed", "-o", tmp_path / "no", status=2)
    )


def test_one_source_cannot_tell_the_wind_so_its_error_holds_it():
    events, records = [(3.0, 2)], recorded([(3.0, 2)], 30, WIDE, wind=(4, 0))
    free, exact = (catalog(records, speed=SPEED, exact_speed=own) for own in (False, True))
    assert free.medium["wind"] == [0, 0] and free.events.x_std[0] > 1.2 * exact.events.x_std[0]
    assert standard_misses(free, events, WIDE * PLACES)[0] < 2


@pytest.mark.parametrize("job", [catalog, identify])
def test_a_source_above_a_flat_array_has_a_height(job):
    heights = np.array([25.0, 0, 30, 20, 0])
    found = job(recorded(heights=heights), speed=SPEED)
    assert misses(found, EVENTS).max() < 1.5 and not found.events.doubtful.any()
    true = heights[[k for _, k in EVENTS]]
    assert found.events.height[true > 0] == pytest.approx(true[true > 0], abs=4)
    assert np.median(found.events.height[true == 0]) < 10
    assert not catalog(recorded(heights=heights), speed=SPEED, dims=2).events.height.any()


@pytest.mark.parametrize("job", [catalog, identify])
def test_a_misplaced_sensor_is_named_with_its_place_and_spoils_nothing(job):
    records, listed = recorded(), GRID + np.outer(np.arange(9) == 7, [-22, 15])
    found = job(replace(records, sensors=Sensors(listed, ("x", "y"))), speed=SPEED)
    assert list(named(found)) == ["m8"] and not found.events.doubtful.any()
    place = re.search(r"near \((.*?), (.*?)\)", named(found)["m8"]).groups()
    assert np.array(place, float) == pytest.approx(GRID[7], abs=1.5) and misses(found, EVENTS).max() < 1.5


def test_three_cables_in_each_other_s_sockets_are_sorted_out():
    records = recorded()
    records.values[[0, 1, 4]] = records.values[[1, 4, 0]]
    found = catalog(records, speed=SPEED)
    at = {name: re.search(r"at the place of (m\d)", clause)[1] for name, clause in named(found).items()}
    assert at == {"m1": "m2", "m2": "m5", "m5": "m1"}
    assert (
        len(found.events) == len(EVENTS)
        and misses(found, EVENTS).max() < 1
        and not found.events.doubtful.any()
    )


def test_a_survey_that_is_rough_throughout_is_mended_and_no_sensor_is_blamed():
    listed = GRID + np.random.default_rng(3).normal(0, 0.8, GRID.shape)
    found = catalog(replace(recorded(), sensors=Sensors(listed, ("x", "y"))), speed=SPEED)
    assert not named(found) and standard_misses(found).max() < 3


@pytest.mark.slow
def test_the_weather_changes_with_the_hours():
    weather = {0: (345, (7, 0)), 2: (338, (-6, 3)), 5: (333, (0, -7))}
    spells = {
        hour: recorded(scale=WIDE, speed=speed, wind=wind, seed=hour)
        for hour, (speed, wind) in weather.items()
    }
    parts = {3600 * RATE * hour: own.values[None] for hour, own in spells.items()}
    archive = Archive.of_parts(spells[0].window(0, 0), RATE * (5 * 3600 + 40), parts)
    found = drive(lambda job: catalog_of(job, archive, CatalogSettings.from_values({"speed": SPEED})))
    events = [(3600 * hour + time, k) for hour in weather for time, k in EVENTS]
    assert len(found.events) == len(events) and found.n_sources == len(PLACES) and not named(found)
    assert np.median(misses(found, events, WIDE * PLACES)) < 0.6
    assert standard_misses(found, events, WIDE * PLACES).max() < 3


LINE = np.column_stack([np.linspace(0, 100, 8), np.full(8, 100.0)])


@pytest.mark.parametrize("job", ["catalog", "run"])
def test_a_mirror_image_is_no_doubt_and_side_settles_it(job, tmp_path):
    events = in_turn(0, 30, places=1)
    words = job, write_prepared(tmp_path / "in.h5", recorded(events, 30, sensors=LINE)), "--speed", SPEED
    assert "mirror position fits (give --side" in shiftnmfk(*words, "-o", tmp_path / "either").stdout
    assert "mirror position" not in shiftnmfk(*words, "--side=-5,0", "-o", tmp_path / "south").stdout
    either, south = (pd.read_csv(tmp_path / name / "events.csv") for name in ("either", "south"))
    assert not either.doubtful.any() and either.y.to_numpy() == pytest.approx(130, abs=3)
    assert south.y.to_numpy() == pytest.approx(70, abs=3)


@pytest.mark.parametrize(
    ("sensors", "side", "message"),
    [
        (GRID, (0, 0), "no line or plane"),
        (LINE, (500, 100), "well to one side"),
        (LINE, "north", "coordinates"),
    ],
)
def test_a_side_that_says_nothing_is_refused(sensors, side, message):
    with pytest.raises(ValueError, match=message):
        catalog(onsets([], 5, sensors=sensors), speed=SPEED, side=side)


def test_warnings_come_once_and_worst_first():
    doubts = [
        doubt("metres"),
        doubt("weak", 2),
        doubt("far", 0),
        doubt("thin", 0),
        doubt("weak", 0),
        doubt("reversed"),
    ]
    first, second, third, fourth = worst_first("Of a file.", *in_words(doubts))
    assert "time reversed" in first and second == "Of a file." and "as metres" in fourth
    assert third.endswith("Sources 1, 3: may be noise. Source 1: few sensors.")


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_the_jacobian_agrees_with_finite_differences(seed, dims):
    rng = np.random.default_rng(seed)
    array = uniform_array(rng.uniform(0, 100, (9, dims)), 1.7)
    site = Site.as_told(9, 1)
    # The wind's own slopes by the speed are left out, so it starts from calm.
    site.fitted.moves[:, :dims], site.fitted.slower[:] = rng.normal(0, 2, (9, dims)), 0.1
    clocks = Clocks(np.linspace(0, 90, 4), np.zeros((9, 4))).shifted(0.01 * (np.arange(9) == 0), 20, 50)
    seen = table_of(
        at=np.linspace(5, 85, 8), score=np.ones(8), point=rng.uniform(-1, 1, (8, dims)),
        picks=rng.normal(0, 5, (8, 9)), pick_std=np.ones((8, 9)),
    )  # fmt: skip
    prior = Prior(site, np.ones(len(site.values)), 1.0, height=0.3 * (dims == 2))
    fit = Joint.start(array, prior, seen, np.arange(8) % 3, clocks)
    fit = replace(fit, heights=prior.height * rng.uniform(0.5, 1, 3))

    def predicted(own):
        """Through the rays that every other stage uses, less the wind's part that a source's origin takes up."""
        times = (
            own.array.rays.times(own.points, own.slowness, own.heights)
            - (own.points[:, :2] @ own.array.rays.wind)[:, None]
        )
        return late_rows(own.clocks, own.array, own.at) + (times + own.paths + own._on_curves)[own.source]

    change, (columns, values, *_) = 1e-7 * rng.standard_normal(sum(fit._sizes)), fit._pick_rows()
    change[:8] = 0
    assert np.sum(change[columns] * values, axis=1) == pytest.approx(
        (predicted(fit._moved(change)) - predicted(fit)).ravel(), abs=1e-9
    )
