"""Where each sensor stood and which way its channels point, by the recordings' ids and dates."""

import numpy as np
import pytest
from field import (
    DAWN,
    FRAME,
    GROUND,
    MICROPHONES,
    ROCK,
    SOUND,
    SPEED,
    STATIONS,
    assert_claps,
    assert_quakes,
    channel_xml,
    clock,
    heard,
    microphone_file,
    plain_xml,
    record,
    save,
    seismograms,
    station_xml,
)
from planted import warns

from shiftnmfk_mpi import InputError, catalog, prepare
from shiftnmfk_mpi.data.geodesy import from_user, to_user
from shiftnmfk_mpi.data.records import Records
from shiftnmfk_mpi.reading import records_from
from shiftnmfk_mpi.recordings import index
from shiftnmfk_mpi.settings.reading import ReadSettings

obspy = pytest.importorskip("obspy")
pytestmark = pytest.mark.filterwarnings("ignore")
CODES, ELSEWHERE = ("HHZ", "HHN", "HHE"), (-1500, 1800, 0)


def places_of(records):
    return from_user(FRAME, to_user(records.sensors, records.sensors.positions))


def after_a_move(name, time):
    return ELSEWHERE if name == "ASK" and time > 60 else STATIONS[name]


@pytest.mark.parametrize(
    ("codes", "dips", "assumed"),
    [
        (("DP1", "DP2", "DP3"), (-90, 0, 0), None),
        (("DP1", "DP2", "DP3"), (90, 0, 0), None),
        (("HHZ", "HH1", "HH2"), (0, 0, 0), None),
        (("U", "N", "E"), (None,) * 3, "U was taken as vertical"),
        (("DP1", "DP2", "DP3"), (None,) * 3, "DP1 may point any way"),
    ],
)
def test_the_vertical_is_found_by_its_dip_or_the_assumption_is_stated(codes, dips, assumed, tmp_path):
    def channels(name):
        return "".join(channel_xml(code, STATIONS[name], dip) for code, dip in zip(codes, dips, strict=True))

    records = prepare(seismograms(codes), station_xml(tmp_path / "a.xml", channels), **GROUND)
    assert warns(records, assumed) if assumed else not records.warnings
    assert_quakes(catalog(records, **ROCK))


def moved_xml(path, back=None):
    def channels(name):
        epochs = [((-9e7, -8e7), (900, 900, 0)), ((-8e7, 60 if name == "ASK" else None), STATIONS[name])]
        epochs += [((60, back), ELSEWHERE)] * (name == "ASK")
        return "".join(channel_xml(code, place, period=period) for period, place in epochs for code in CODES)

    return station_xml(path, channels)


def test_a_station_that_was_moved_is_a_sensor_for_each_place(tmp_path):
    seismograms(at=after_a_move).write(tmp_path / "all.mseed", "MSEED")
    sensors = moved_xml(tmp_path / "a.xml")
    records = prepare(tmp_path / "all.mseed", sensors, tmp_path / "placed.h5", **GROUND)
    assert records.names[:3] == ("ASK", "ASK (place 2)", "BOR") and len(records.warnings) == 1
    np.testing.assert_allclose(
        places_of(records)[:3], [STATIONS["ASK"], ELSEWHERE, STATIONS["BOR"]], atol=0.1
    )
    assert [len(index.read(records.recordings, row, DAWN + 70, DAWN + 71)) for row in range(3)] == [0, 3, 3]
    found = catalog(records, **ROCK)
    assert_quakes(found)
    assert found.events.arrivals.tolist() == [12] * 4

    prepare(tmp_path / "all.mseed", None, tmp_path / "bare.h5", **GROUND)
    for name in ("bare", "placed"):
        assert catalog(tmp_path / f"{name}.h5", sensors, **ROCK).events.time == pytest.approx(
            found.events.time, abs=1e-3, rel=0
        )
    assert prepare(tmp_path / "all.mseed", sensors, start=61, **GROUND).names[:2] == ("ASK", "BOR")
    assert warns(prepare(tmp_path / "all.mseed", moved_xml(sensors, back=90), **GROUND), "no place for 30 s")


def test_a_borehole_is_placed_by_the_id_of_its_channels(tmp_path):
    def deep(name, time=0):
        return np.add(STATIONS[name], (0, 0, -900))

    def channels(name):
        # ASK repeats the ground's elevation for its sensor, as many files do.
        own = [
            channel_xml(code, STATIONS[name] if name == "ASK" else deep(name), depth=900) for code in CODES
        ]
        return channel_xml("HNZ", STATIONS[name], location="10") + "".join(own)

    stream, sensors = seismograms(at=deep), station_xml(tmp_path / "a.xml", channels)
    records = prepare(stream, sensors, **GROUND)
    np.testing.assert_allclose(places_of(records), list(map(deep, STATIONS)), atol=0.1)
    assert_quakes(catalog(records, **ROCK))
    surface = stream[0].copy()
    surface.stats.update({"location": "10", "channel": "HNZ"})
    both = prepare(stream + surface, sensors, **GROUND)
    assert (both.names[0], both.names[-1], *both.sensors.positions[[0, -1], 2]) == (
        "VI.ASK.00.HH",
        "VI.ASK.10.HN",
        -900,
        0,
    )
    surface.stats.location = "20"
    unlisted = station_xml(tmp_path / "b.xml", lambda name: channel_xml("HHZ", STATIONS[name]))
    assert warns(prepare(stream[3:] + surface, unlisted, **GROUND), "does not list VI.ASK.20.HNZ")
    with pytest.raises(InputError, match="ASK in two places at once"):
        records_from(Records(np.ones((2, 9)), ("ASK", "BOR")), sensors, ReadSettings())


def test_sac_headers_place_and_orient_their_stations(tmp_path):
    for trace in seismograms(("EH1", "EH2", "EH3"), at=after_a_move):
        for part, start in enumerate((0, 60)):
            own = trace.slice(trace.stats.starttime + start, trace.stats.starttime + start + 59.99)
            latitude, longitude, _ = to_user(FRAME, after_a_move(trace.stats.station, start + 1))
            own.stats.sac = {
                "stla": latitude,
                "stlo": longitude,
                "stel": 30,
                "stdp": 30,
                "cmpinc": 90 * (trace.id[-1] != "1"),
            }
            own.write(str(tmp_path / f"{trace.id}.{part}.sac"), "SAC")
    records = prepare(tmp_path, **GROUND)
    np.testing.assert_allclose(
        places_of(records), [STATIONS["ASK"], ELSEWHERE, *list(STATIONS.values())[1:]], atol=2
    )
    assert_quakes(catalog(records, **ROCK))
    assert prepare(tmp_path, plain_xml(tmp_path), **GROUND).names == tuple(STATIONS)


CLAPS = [(1.0, 0), (3.0, 1), (61.0, 0), (63.0, 1)]
STAYING = [f"{name},{x},{y}," for name, (x, y) in MICROPHONES.items() if name != "Ash"]


def test_a_plain_sensor_file_moves_a_microphone_by_dates(tmp_path):
    record(tmp_path, [0, 60], 5, CLAPS)
    save(tmp_path / f"in/Ash/Ash_{clock(60)}.wav", heard((-20, 30), 60, 5, CLAPS))
    sensors = microphone_file(
        tmp_path, ["Ash,-20,30,2023-06-10 03:30:30", "ASH,0,0,", *STAYING], "name,x,y,start"
    )
    found = catalog(prepare(tmp_path / "in", sensors, **SOUND), speed=SPEED)
    assert_claps(found, CLAPS)
    assert found.events.arrivals.tolist() == [6] * 4 and warns(found, "Ash was moved")
    save(tmp_path / "in/Elm/Elm_20230610T053010+0200.wav", heard((41, 3), 10, 2, []))
    assert warns(prepare(tmp_path / "in", sensors), "were taken as UTC, though")
    shifted = prepare(tmp_path / "in", sensors, timezone="+02:00", **SOUND)
    assert np.isfinite(shifted.values[:2, [500, 12_500]]).tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["Ash,0,0,2023-06-01,2023-07-01", "Ash,5,5,2023-06-09,"], "two places at once"),
        (["Ash,0,0,01/02/2023,", "Ash,5,5,03/04/2023,"], "line 2: .* day or its month first"),
        (["Ash,0,0,,", "Ash,5,5,,"], "a start date in each row"),
    ],
)
def test_dates_that_do_not_place_a_sensor_are_refused(rows, message, tmp_path):
    record(tmp_path, [0], 2, [])
    sensors = microphone_file(tmp_path, rows + [f"{row}," for row in STAYING], "name,x,y,from,to")
    with pytest.raises(InputError, match=message):
        prepare(tmp_path / "in", sensors)
