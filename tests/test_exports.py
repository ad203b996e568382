"""The exports point at the user's own recordings."""

import csv
import json
from urllib.parse import unquote

import numpy as np
import pytest
import soundfile
from field import (
    FOCUS,
    FRAME,
    GROUND,
    MICROPHONES,
    RATE,
    ROCK,
    SOUND,
    SPEED,
    STATIONS,
    clock,
    heard,
    microphone_file,
    plain_xml,
    record,
    save,
    seismograms,
)

from shiftnmfk_mpi import catalog, figures, prepare
from shiftnmfk_mpi.data.geodesy import to_user

STARTS, CLAPS = (0, 6, 100), [(2.0, 0), (8.0, 1), (101.0, 0), (104.0, 1)]


@pytest.mark.parametrize("is_one_recorder", [False, True])
def test_each_raven_selection_cuts_its_sound_from_the_file_that_it_names(is_one_recorder, tmp_path):
    flags = {"channels": "2-7"} if is_one_recorder else {}
    for start in STARTS * is_one_recorder:
        channels = [np.zeros(6 * RATE), *(heard(place, start, 6, CLAPS) for place in MICROPHONES.values())]
        save(tmp_path / f"in/{clock(start)}.wav", np.transpose(channels))
    sensors = microphone_file(tmp_path) if is_one_recorder else record(tmp_path, STARTS, 6, CLAPS)
    catalog(prepare(tmp_path / "in", sensors, start=1, **flags, **SOUND), speed=SPEED).save(
        tmp_path / "first"
    )
    figures.load_catalog(tmp_path / "first").save(tmp_path / "events")
    with (tmp_path / "events/events.selections.txt").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert [row["Channel"] for row in rows] == ["6" if is_one_recorder else "1"] * len(CLAPS)
    for row in rows:
        begin, end, offset = (
            round(RATE * float(row[f"{name} (s)"])) for name in ("Begin Time", "End Time", "File Offset")
        )
        path = tmp_path / "in" / row["Begin Path"]
        files = sorted(path.parent.glob("*.wav"))
        sequence = np.concatenate([soundfile.read(path, always_2d=True)[0] for path in files])
        cut = soundfile.read(path, end - begin, offset, always_2d=True)[0][:, int(row["Channel"]) - 1]
        np.testing.assert_array_equal(cut, sequence[begin:end, int(row["Channel"]) - 1])
        assert np.argmax(np.abs(cut) > 0.03) / RATE == pytest.approx(0.05, abs=0.01)


@pytest.mark.filterwarnings("ignore")
def test_obspy_finds_the_trace_of_each_pick_and_a_gis_the_point(tmp_path):
    obspy, stream = pytest.importorskip("obspy"), seismograms(("DP1", "DP2", "DPZ"), vertical=2)
    from obspy.io.quakeml.core import _validate

    found = catalog(prepare(stream, plain_xml(tmp_path), **GROUND), **ROCK)
    path = found.save(tmp_path / "events") / "events.quakeml.xml"
    assert _validate(str(path), verbose=True)
    quake = obspy.read_events(path)[0]
    assert len(quake.picks) == 12
    for pick in quake.picks:
        (trace,) = stream.select(id=pick.waveform_id.id)
        assert (trace.stats.channel == "DPZ") == (pick.phase_hint == "P")
        assert np.ptp(trace.slice(pick.time, pick.time + 0.2).data) > 3 * np.ptp(
            trace.slice(pick.time - 1, pick.time - 0.2).data
        )
    azimuths = np.sort([np.degrees(np.arctan2(*(place - FOCUS)[:2])) % 360 for place in STATIONS.values()])
    gap = np.diff([*azimuths, azimuths[0] + 360]).max()
    assert quake.preferred_origin().quality.azimuthal_gap == pytest.approx(gap, abs=3)
    feature, event = json.loads(path.with_name("events.geojson").read_text())["features"][0], found.events[0]
    assert feature["geometry"]["coordinates"] == [event.longitude, event.latitude]
    assert feature["properties"]["elevation"] == event.elevation


@pytest.mark.filterwarnings("ignore")
def test_long_names_stay_distinct_in_quakeml_and_can_be_recovered(tmp_path):
    obspy, rows = pytest.importorskip("obspy"), []
    from obspy.io.quakeml.core import _validate

    names = ["AudioMoth01", "AudioMoth02", "AudioM~1", "Pré & <étang> = 5%", "Yew", "Eight_ch"]
    for name, place in zip(names, MICROPHONES.values(), strict=True):
        save(tmp_path / f"in/{name}_{clock(0)}.wav", heard(place, 0, 8, [(1.0, 0), (3.0, 1), (6.0, 0)]))
        rows.append("{},{},{}".format(name, *to_user(FRAME, [*place, 0])))
    sensors = microphone_file(tmp_path, rows, "name,latitude,longitude")
    path = (
        catalog(tmp_path / "in", sensors, speed=SPEED, **SOUND).save(tmp_path / "job") / "events.quakeml.xml"
    )
    assert _validate(str(path), verbose=True)
    streams = [pick.waveform_id for quake in obspy.read_events(path, "QUAKEML") for pick in quake.picks]
    full = {
        own.station_code: unquote(
            str(own.resource_uri or own.station_code).rpartition("/")[2].replace("=", "%")
        )
        for own in streams
    }
    assert sorted(full.values()) == sorted(names) and {"Yew", "Eight_ch"} < set(full)
