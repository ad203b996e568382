"""Catalogues of planted events."""

import csv
import json
import os
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from archives import GRID, PLACES, RATE, SMALL, SPEED, assert_found, onsets, small_archive
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftnmfk_mpi import InputError, catalog, figures, prepare
from shiftnmfk_mpi.data.geodesy import from_user, geographic_sensors, to_user
from shiftnmfk_mpi.events.associate import group
from shiftnmfk_mpi.location.sampler import by_importance
from shiftnmfk_mpi.output import catalog as parts
from shiftnmfk_mpi.output.exports import exports_of, tables_of
from shiftnmfk_mpi.parallel.workers import Workers
from shiftnmfk_mpi.sources import catalog as sources_catalog


def test_each_event_is_found_once_even_on_a_seam():
    found = catalog(small_archive(), speed=SPEED)
    assert_found(found, SMALL)
    assert found.events.source.tolist() == [place + 1 for _, place in sorted(SMALL)]
    assert found.sources.events.tolist() == [9, 4] and not found.warnings
    assert np.column_stack([found.sources.x, found.sources.y]) == pytest.approx(PLACES, abs=0.7)
    first = found.arrivals[found.arrivals.event == 1]
    assert first.time == pytest.approx(7 + np.linalg.norm(GRID - PLACES[0], axis=1) / SPEED, abs=0.005)
    assert np.abs(first.residual).max() < 0.005


def test_the_speed_is_learnt():
    events = [(3.0 + 4 * i, i % 2) for i in range(4)]
    found = catalog(onsets(events, 18))
    assert abs(found.speed - SPEED) < min(2 * found.speed_std, 5)
    assert_found(found, events)


def test_sensors_come_and_go():
    records = small_archive()
    records.values[:2, : 60 * RATE] = records.values[7:, 100 * RATE :] = np.nan
    records.values[3:, 201 * RATE :] = np.nan
    found = catalog(records, speed=SPEED)
    assert_found(found, SMALL, within=2.5)
    assert found.availability[[0, 4, 8]].mean(axis=1) == pytest.approx([0.71, 0.98, 0.49], abs=0.01)
    assert "too few sensors were recording" in found.warnings[0]


def test_too_few_sensors_or_no_positions_are_refused():
    with pytest.raises(InputError, match="with 3 sensors"):
        catalog(onsets([], 5, sensors=GRID[:3]), speed=SPEED)
    with pytest.raises(InputError, match="give --sensors"):
        catalog(replace(onsets([], 5), sensors=None), speed=SPEED)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_no_two_sources_are_in_one_place_whatever_the_origin_times(seed):
    rng = np.random.default_rng(seed)
    delays, weights = rng.normal(0, 1, (60, 4)), rng.uniform(1, 2, 60)
    labels = group(delays + rng.uniform(0, 1e3, (60, 1)), weights, 0.8)
    centres = np.array(
        [
            np.average(delays[labels == k], axis=0, weights=weights[labels == k])
            for k in range(labels.max() + 1)
        ]
    )
    assert (np.std(centres[:, None] - centres, axis=2) + np.eye(len(centres))).min() > 0.8 - 1e-9
    assert (np.diff(np.bincount(labels, weights)) <= 0).all()


def test_importance_sampling_recovers_a_density_from_a_poor_guess():
    def log_density(points):
        return -0.5 * np.sum(((points - [1, -1]) / [3, 0.5]) ** 2, axis=1)

    samples = by_importance(log_density, np.zeros(2), np.eye(2), np.random.default_rng(0))
    assert samples.mean(axis=0) == pytest.approx([1, -1], abs=0.3)
    assert samples.std(axis=0) == pytest.approx([3, 0.5], rel=0.12)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A dated catalogue at a geographic array with awkward names, and its folder."""
    records = onsets([(3.0, 0), (8.0, 1)], 12)
    sensors = geographic_sensors(to_user(geographic_sensors(np.array([[60.0, 10.0]])), GRID))
    names = ('=<a&"b>', "\u5730\u9707", *records.names[2:])
    records, folder = (
        replace(records, sensors=sensors, names=names, start=1.7e9, band=(200.0, 2000.0), skipped=60.0),
        tmp_path_factory.mktemp("exported"),
    )
    found = catalog(records, speed=SPEED)
    found.save(folder)
    return found, folder


def test_quakeml_follows_its_schema_and_reads_back(exported):
    obspy, (found, folder) = pytest.importorskip("obspy"), exported
    from obspy.io.quakeml.core import _validate

    assert _validate(str(folder / "events.quakeml.xml"), verbose=True)
    quakes = obspy.read_events(folder / "events.quakeml.xml", "QUAKEML")
    assert [quake.preferred_origin().time.timestamp for quake in quakes] == pytest.approx(
        found.events.time, abs=1e-5
    )
    assert [quake.preferred_origin().latitude for quake in quakes] == found.events.latitude.tolist()
    assert [pick.waveform_id.station_code for pick in quakes[0].picks] == list(found.head.names)


def test_geojson_raven_and_csv_hold_the_same_events(exported):
    found, folder = exported
    features = json.loads((folder / "events.geojson").read_text())["features"]
    assert [each["geometry"]["coordinates"] for each in features] == [
        [e.longitude, e.latitude] for e in found.events
    ]
    assert features[0]["properties"]["utc"].startswith("2023-11-14T22:13:2")
    with (folder / "events.selections.txt").open() as file:
        first = next(csv.DictReader(file, delimiter="\t"))
    assert 63 < float(first["Begin Time (s)"]) < float(first["End Time (s)"]) < 63.5
    assert int(first["Channel"]) == 1 + np.linalg.norm(GRID - PLACES[0], axis=1).argmin()
    assert (folder / "arrivals.csv").read_text(encoding="utf-8").splitlines()[1].startswith("1,\"'=<a&")


def test_parts_of_the_text_may_come_back_in_any_order(exported, tmp_path, monkeypatch):
    class Backwards(Workers):
        def each(self, function, context, tasks, take, noun=""):
            assert len(tasks) == 2
            for index in (1, 0):
                take(index, function(context, *tasks[index]))

    found, folder = exported
    monkeypatch.setattr(parts, "PART_EVENTS", 1)
    parts.write_exports(tmp_path, found, tables_of(found) + exports_of(found), Backwards())
    assert [path.read_bytes() == (folder / path.name).read_bytes() for path in tmp_path.iterdir()] == [
        True
    ] * 5


def test_a_catalogue_with_no_events_is_written_and_drawn(tmp_path):
    records = onsets([], 12)
    found = catalog(records, speed=SPEED)
    assert not found.n_sources and "No event stands out" in found.warnings[0]
    found.save(tmp_path)
    assert len((tmp_path / "events.csv").read_text().splitlines()) == 1
    assert "0 events from 0 sources" in figures.draw_run(tmp_path).read_text(encoding="utf-8")


@pytest.mark.skipif("SHIFTNMFK_DATA" not in os.environ, reason="SHIFTNMFK_DATA is not set")
def test_real_icequakes_from_their_folder():
    pytest.importorskip("obspy")
    folder = Path(os.environ["SHIFTNMFK_DATA"], "icequakes")
    records = prepare(
        folder, folder / "sensors.csv", band=(10, 124), rate=100, onset=True, end="2009-01-21T04:01:10"
    )
    events = catalog(records, speed=3841, s_speed=1970, false_alarms=12).events
    places = from_user(
        records.sensors, np.column_stack([events.latitude, events.longitude, events.elevation])
    )
    with (folder / "reference.csv").open() as file:
        strong = [
            row
            for row in csv.DictReader(file)
            if float(row["coalescence"]) > 5 and row["time"] < "2009-01-21T04:01:07"
        ]
    assert len(strong) == 4
    for row in strong:
        near = np.abs(events.time - datetime.fromisoformat(row["time"]).timestamp()) < 0.2
        known = from_user(
            records.sensors, [float(row[axis]) for axis in ("latitude", "longitude", "elevation")]
        )
        assert np.linalg.norm(places[near] - known, axis=1).min() < 400


def test_an_event_timed_outside_its_window_is_shown_by_the_nearest_samples(monkeypatch):
    excerpt = sources_catalog._excerpt

    def of_a_late_event(network, event, *rest):
        late = event.copy()
        late["picks"] += 60 * RATE
        return excerpt(network, late, *rest)

    monkeypatch.setattr(sources_catalog, "_excerpt", of_a_late_event)
    (shown,) = catalog(onsets([(3.0, 0)], 10), speed=SPEED).excerpts
    assert shown.start == pytest.approx(10, abs=0.3)
