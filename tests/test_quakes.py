"""Earthquakes: P and S as one source, layers, bounds on the depth and time corrections."""

import csv

import numpy as np
import pytest
from jobs import complaint, shiftnmfk, summary_of
from planted import quick, warns

from shiftnmfk_mpi import InputError, figures
from shiftnmfk_mpi.data.geodesy import GEOGRAPHIC_AXES, from_user, to_user
from shiftnmfk_mpi.data.records import Sensors
from shiftnmfk_mpi.medium import travel_times
from shiftnmfk_mpi.medium.layered import Layered
from shiftnmfk_mpi.medium.uniform import Uniform

STATIONS = np.random.default_rng(3).uniform([-9e3, -9e3, 0], [9e3, 9e3, 500], (8, 3))
FLAT = STATIONS * [1, 1, 0]
FOCUS, ORIGIN = np.array([2000.0, -1500, -5000]), 2.0
ROCK, SPEEDS = Uniform(5000, 2900), {"speed": 5000, "s_speed": 2900, "rate": 25}
CRUST = ((-1000, 3000, 1700), (8000, 6500, 3700))


def arrivals(stations, medium):
    return [ORIGIN + travel_times(stations, FOCUS[None], medium, wave) for wave in (0, 1)]


def table(stations=FLAT, waves=2):
    """A pulse for each wave, at 25 Hz."""
    time = np.arange(300) / 25
    pulses = [np.exp(-0.5 * ((time - times) / 0.07) ** 2) for times in arrivals(stations, ROCK)[:waves]]
    return sum(pulses) + 0.02 * np.random.default_rng(0).standard_normal((len(stations), 300))


def test_p_and_s_are_one_source_below_the_ground():
    result = quick(table(), FLAT, restarts=2, **SPEEDS)
    assert result.n_sources == 1 and not result.location.places[0].doubtful
    assert np.linalg.norm(result.positions - FOCUS) < 150
    assert result.events.time == pytest.approx([ORIGIN], abs=0.03)


@pytest.mark.slow
def test_two_sources_that_look_like_p_and_s_name_the_flag():
    result = quick(table(), FLAT, rate=25, sources=2, blind=True, speed_per_source=True, boundary="open")
    assert warns(result, "--s-speed") and all(place.doubtful for place in result.location.places)


@pytest.mark.parametrize("errors", ["noise", "restarts"])
@pytest.mark.parametrize(("bounds", "pressed"), [(":0", False), ("-3000:0", True), ("-9000:-7000", True)])
def test_a_bound_holds_the_fit_and_the_samples(bounds, pressed, errors):
    result = quick(
        table(waves=1), FLAT, speed=5000, rate=25, sources=1, restarts=2, elevation=bounds, errors=errors
    )
    low, high = (float(end or "-inf") for end in bounds.split(":"))
    heights = np.append(result.location.posterior.samples[..., 2], result.positions[0, 2])
    assert low - 1e-3 <= heights.min() < heights.max() <= high + 1e-3
    assert warns(result, "at an elevation limit") == pressed
    assert result.positions[0, 2] == pytest.approx(np.clip(FOCUS[2], low, high), abs=200)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"s_speed": 3000}, "larger --speed"),
        ({"layers": CRUST, "speed": 3}, "leave out --speed"),
        ({"elevation": "5:-5"}, "two rising elevations"),
        ({"elevation": ":0", "dims": 2}, "sources in space"),
        (SPEEDS | {"blind": True}, "leave out --blind"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        quick(table(), FLAT, **settings)


@pytest.mark.slow
def test_from_seismic_files_through_layers_to_a_depth(tmp_path):
    """One station lacks its vertical channel, one its horizontal ones, and one has a clock that is late."""
    obspy = pytest.importorskip("obspy")
    rng, time, start = np.random.default_rng(0), np.arange(1400) / 100, obspy.UTCDateTime(2024, 5, 6)
    site, late, stream = (
        Sensors(STATIONS, GEOGRAPHIC_AXES, (64.0, -17.0)),
        0.4 * (np.arange(8) == 5),
        obspy.Stream(),
    )
    for n, times in enumerate(np.hstack(arrivals(STATIONS, Layered(CRUST))) + late[:, None]):
        p, s = (15 * (time > at) * np.exp(-np.abs(time - at) / 0.2) for at in times)
        for channel, size in [("HHZ", p + s / 4), ("HHN", s + p / 6), ("HHE", s + p / 6)][
            n == 0 : 3 - 2 * (n == 1)
        ]:
            header = {"station": f"S{n}", "channel": channel, "sampling_rate": 100, "starttime": start}
            stream += obspy.Trace(np.hypot(1, size) * rng.standard_normal(len(time)), header)
    stream.write(tmp_path / "all.mseed", "MSEED")
    sensors, layers, run = tmp_path / "sensors.csv", tmp_path / "layers.csv", tmp_path / "run"
    with sensors.open("w") as file:
        rows = [[f"S{n}", *place, 1000 * late[n]] for n, place in enumerate(to_user(site, STATIONS))]
        csv.writer(file).writerows([["name", *GEOGRAPHIC_AXES, "correction (ms)"], *rows])
    np.savetxt(
        layers, np.divide(CRUST, 1000), "%g", ",", header="depth (km),vp (km/s),vs (km/s)", comments=""
    )
    (tmp_path / "run.toml").write_text(
        "layers = 'layers.csv'\nrestarts = 2\nlocation-starts = 100\nsources = '1:2'"
    )
    options = "--sensors", sensors, "--band", "5:45", "--rate", 25, "--onset"
    shiftnmfk("prepare", tmp_path / "all.mseed", *options, "-o", tmp_path / "a.h5")
    shiftnmfk("run", tmp_path / "a.h5", "--config", tmp_path / "run.toml", "-o", run)
    layers.unlink()
    shiftnmfk("analyze", run, "--sensors", sensors)

    (source,), (event,) = (
        summary_of(run)["sources"],
        csv.DictReader((run / "events.csv").read_text().splitlines()),
    )
    assert np.linalg.norm(from_user(site, source["position"]) - FOCUS) < 250
    assert not source["doubtful"] and not source["disagreeing_sensors"]
    assert float(event["depth"]) == source["depth"] == -source["position"][2]
    assert float(event["north_std_m"]) == pytest.approx(111_500 * float(event["latitude_std"]), rel=0.02)
    assert obspy.UTCDateTime(event["utc"]) - start == pytest.approx(ORIGIN, abs=0.08)
    assert figures.load_run(run).records.names[::8] == ("S0 P", "S0 S")
    assert "new folder" in complaint(shiftnmfk("analyze", run, "--speed", 5000, status=2))
