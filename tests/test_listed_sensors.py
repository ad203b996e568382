"""Recordings and sensor files that do not match row for row."""

import re

import field
import numpy as np
import obspy
import pytest
from jobs import complaint, shiftnmfk

from shiftnmfk_mpi import InputError, catalog, prepare
from shiftnmfk_mpi.data.geodesy import from_user, to_user

CLAPS = [(0.6, 0), (1.7, 1), (2.9, 0), (6.8, 1)]
ROWS = [f"{name},{x},{y}" for name, (x, y) in field.MICROPHONES.items()]
SOUND = {"speed": field.SPEED, **field.SOUND}


def station_table(folder, axes=("latitude", "longitude", "elevation"), names=field.STATIONS):
    places = {name: to_user(field.FRAME, field.STATIONS[name])[: len(axes)] for name in names}
    rows = [",".join([name, *map(str, place)]) for name, place in places.items()]
    return field.microphone_file(folder, rows, ",".join(["name", *axes]))


@pytest.mark.parametrize("endings", [("_L", "_R"), (" left", " right"), ("-1", "-2")])
def test_each_channel_of_a_stereo_recorder_is_a_sensor_if_it_has_a_row(endings, tmp_path):
    places, rows = list(field.MICROPHONES.values()), []
    for number, pair in enumerate(zip(places[::2], places[1::2], strict=True), 1):
        for start in (0, 4):
            channels = np.column_stack([field.heard(place, start, 4, CLAPS) for place in pair])
            field.save(tmp_path / f"in/Box{number}_{field.clock(start)}.wav", channels)
        rows += [f"Box{number}{ending},{x},{y}" for ending, (x, y) in zip(endings, pair, strict=True)]
    found = catalog(tmp_path / "in", field.microphone_file(tmp_path, rows[::-1]), **SOUND)
    field.assert_claps(found, CLAPS)
    assert len(found.head.names) == 6 and not found.warnings


def test_recorders_that_the_table_lacks_are_left_out_and_named_at_once(tmp_path):
    sensors = field.record(tmp_path, [0, 4], 4, CLAPS)
    for name in ("Gum", "Pine"):
        field.save(tmp_path / f"in/{name}/{name}_{field.clock(-60)}.wav", field.heard((9, 9), -60, 4, []))
    said = shiftnmfk(
        "prepare", tmp_path / "in", "--sensors", sensors, "--onset", "-o", tmp_path / "a.h5"
    ).stdout
    assert re.search("no row for Gum.*, Pine", said) and "6 sensors x 1600 samples" in said
    fewer = catalog(tmp_path / "a.h5", field.microphone_file(tmp_path, ROWS[1:]), speed=field.SPEED)
    field.assert_claps(fewer, CLAPS)
    assert any("no row for Ash" in each for each in fewer.warnings)


def test_stations_that_the_table_lacks_are_left_out(tmp_path):
    records = prepare(
        field.seismograms(), station_table(tmp_path, names=list(field.STATIONS)[2:]), **field.GROUND
    )
    assert records.names == tuple(field.STATIONS)[2:] and "no row for ASK, BOR" in records.warnings[0]


@pytest.mark.parametrize("write", [station_table, field.plain_xml])
def test_a_station_is_one_whatever_its_network_codes_and_uses_its_seismometer(write, tmp_path):
    whole, middle = field.seismograms(), obspy.UTCDateTime(field.DAWN + 60)
    stream = whole.slice(endtime=middle - 0.01) + (later := whole.slice(starttime=middle))
    for trace in later.select(station="ASK"):
        trace.stats.network = ""
    for trace in whole.select(station="BOR").copy():
        trace.stats.channel = "HN" + trace.stats.channel[-1]
        trace.data = np.random.default_rng(0).permutation(trace.data)
        stream.insert(0, trace)
    records = prepare(stream, write(tmp_path), **field.GROUND)
    assert sorted(records.names) == sorted(field.STATIONS)
    assert [each for each in records.warnings if "VI.BOR.00.HH served and VI.BOR.00.HN did not" in each]
    plain = prepare(whole, write(tmp_path), **field.GROUND)
    np.testing.assert_allclose(
        records.values[[records.names.index(name) for name in plain.names]], plain.values, atol=1e-9
    )


def test_a_sensor_with_one_dated_row_is_left_out_beyond_its_dates(tmp_path):
    field.record(tmp_path, [0], 8, CLAPS)
    dates = {"Ash": f"{field.clock(4, '%Y-%m-%dT%H:%M:%S')},", "Elm": "2023-01-01,2023-06-09"}
    rows = [f"{row},{dates.get(row[:3], '2023-06-10,2023-06-11')}" for row in ROWS]
    records = prepare(
        tmp_path / "in", field.microphone_file(tmp_path, rows, "name,x,y,start,end"), **field.SOUND
    )
    assert "Elm" not in records.names and records.names[0] == "Ash"
    assert np.isnan(records.values[0, :800]).all() and np.isfinite(records.values[:, 820:1580]).all()
    assert all(
        any(f"{name} no place for {time}" in each for each in records.warnings)
        for name, time in (("Ash", "4 s"), ("Elm", "8 s"))
    )
    # A bare date may be that of the survey.
    surveyed = field.microphone_file(tmp_path, [f"{row},2023-07-01" for row in ROWS], "name,x,y,date")
    assert len(prepare(tmp_path / "in", surveyed, **field.SOUND).names) == 6
    with pytest.raises(InputError, match="correct its dates"):
        prepare(
            tmp_path / "in",
            field.microphone_file(tmp_path, [f"{row},2023-07-01" for row in ROWS], "name,x,y,start"),
        )


def test_stations_with_no_heights_give_depths(tmp_path):
    field.seismograms().write(tmp_path / "a.mseed", "MSEED")
    layers = [(0, field.ROCK["speed"], field.ROCK["s_speed"])]
    sensors = station_table(tmp_path, ("latitude", "longitude"))
    field.assert_quakes(catalog(tmp_path / "a.mseed", sensors, layers=layers, refine="none", **field.GROUND))
    assert (
        "depth"
        not in catalog(tmp_path / "a.mseed", sensors, layers=layers, dims=2, refine="none").events.dtype.names
    )


def test_stations_under_water_with_a_row_of_units_in_the_layers(tmp_path):
    (tmp_path / "layers.csv").write_text(
        "depth,vp,vs\nkm,km/s,km/s\n-2,1.5,0\n-0.1,1.5,0\n-0.1,5.5,3.1\n30,5.5,3.1\n"
    )
    found = catalog(
        field.seismograms(), station_table(tmp_path), layers=tmp_path / "layers.csv", refine="none"
    )
    events = found.events[~found.events.doubtful]
    places = from_user(field.FRAME, np.column_stack([events.latitude, events.longitude, events.elevation]))
    assert len(events) == 4 and np.linalg.norm(places - field.FOCUS, axis=1).max() < 400


def test_four_microphones_in_space_are_not_advised_to_locate_in_a_plane(tmp_path):
    field.record(tmp_path, [0], 4, CLAPS, names=list(field.MICROPHONES)[:4])
    sensors = field.microphone_file(tmp_path, [f"{row},{n}" for n, row in enumerate(ROWS[:4])], "name,x,y,z")
    said = shiftnmfk(
        "catalog", tmp_path / "in", "--sensors", sensors, "--speed", 340, "-o", tmp_path / "job", status=2
    )
    assert "5 or more" in complaint(said) and "--dims" not in complaint(said)
