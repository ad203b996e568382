"""Recordings given straight to `run` and `catalog`: what is chosen for them, their echoes, and their bearings."""

import csv

import field
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import complaint, shiftnmfk, summary_of
from planted import uniform_array, warns

from shiftnmfk_mpi import catalog, figures, identify, prepare
from shiftnmfk_mpi.data.events import new_events
from shiftnmfk_mpi.data.records import Kind, Records, Sensors
from shiftnmfk_mpi.events.pick import silent_share
from shiftnmfk_mpi.figures.space import region_of
from shiftnmfk_mpi.medium import rays_for
from shiftnmfk_mpi.medium.usual import unsuited
from shiftnmfk_mpi.settings.run import MediumSettings
from shiftnmfk_mpi.sources.doubts import is_partial
from shiftnmfk_mpi.sources.echoes import find_echoes

SPEED = 343.0
LAYOUT = np.array(
    [[0, 0], [0.5, 0.05], [1, 0], [0.05, 0.5], [0.55, 0.45], [1, 0.55], [0, 1], [0.45, 0.95], [0.95, 1]]
)
CLAPS = [(1.2, 0), (3.1, 1), (5.0, 0), (7.7, 1)]


def in_band(rng, frames, low, high):
    """Noise between two shares of the sampling rate."""
    frequencies = np.fft.rfftfreq(frames)
    return np.fft.irfft(
        np.fft.rfft(rng.standard_normal(frames)) * (frequencies > low) * (frequencies < high), frames
    )


def clicks(frames, starts, seed=0):
    since = np.arange(frames) - np.array(starts)[:, None]
    return np.sum((since > 0) * np.exp(-np.abs(since) / 30), axis=0) * in_band(
        np.random.default_rng(seed), frames, 0.1, 0.3
    )


def heard(emitted, rate, sensors, images, noise=3e-3):
    """(frames, N), from `images` that are pairs of a place and a loudness."""
    turns = -2j * np.pi * np.fft.rfftfreq(len(emitted), 1 / rate)[:, None]
    paths = sum(
        size * np.exp(turns * np.linalg.norm(sensors - place, axis=1) / SPEED) for place, size in images
    )
    audio = np.fft.irfft(np.fft.rfft(emitted)[:, None] * paths, len(emitted), axis=0)
    return 0.2 * (audio + noise * np.random.default_rng(1).standard_normal(audio.shape))


def refusal(*arguments):
    return complaint(shiftnmfk(*arguments, status=2))


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("width", "rate"), [(0.3, 192_000), (1500, 400)])
def test_ultrasound_and_slow_booms_are_placed_with_only_the_speed(width, rate, tmp_path):
    source, sensors = width * np.array([0.3, 0.7]), width * LAYOUT
    audio = heard(clicks(24_000, [3000, 11_000, 17_500]), rate, sensors, [(source, 1)])
    result = identify(field.save(tmp_path / "a.wav", audio, rate), sensors, speed=SPEED, location_starts=50)
    low, high = result.records.band
    assert 0.01 < low / rate < 0.12 and 0.25 < high / rate <= 0.46
    assert 20 < result.records.rate * width / SPEED < 500
    assert result.n_sources == 1 and len(result.events) == 3
    assert np.linalg.norm(result.positions[0] - source) < 0.02 * width
    assert np.linalg.norm(result.location.places[0].position_std) < 0.02 * width


@pytest.fixture(scope="module")
def walled(tmp_path_factory):
    """A source at (6, 14) beside a wall at x = 35, which mirrors it."""
    audio = heard(clicks(60_000, [5000, 23_000, 44_000]), 8000, 20 * LAYOUT, [((6, 14), 1), ((64, 14), 0.3)])
    return field.save(tmp_path_factory.mktemp("walled") / "a.wav", audio, 8000)


def test_a_wall_s_image_is_listed_as_an_echo_and_not_counted_by_a_run(walled, tmp_path):
    result = identify(walled, 20 * LAYOUT, speed=SPEED, location_starts=50)
    assert result.n_sources == 1 and "also lists 1 echo" in result.reason
    source, echo = rows_of(result.save(tmp_path / "run") / "sources.csv")
    assert (source["echo_of"], source["doubtful"], echo["echo_of"], echo["doubtful"]) == (
        "",
        "False",
        "1",
        "True",
    )
    assert float(echo["bearing"]) == pytest.approx(86, abs=2)
    assert float(source["cov_x_x"]) == pytest.approx(float(source["x_std"]) ** 2, rel=0.01)


def test_a_catalogue_says_which_event_each_echo_repeats(walled, tmp_path):
    found = catalog(walled, 20 * LAYOUT, speed=SPEED)
    assert (found.n_sources, found.n_events) == (1, 3)
    echoes = found.events[found.events.source == 2]
    assert found.sources.echo_of.tolist() == [0, 1] and echoes.doubtful.all()
    assert echoes.echo_of.tolist() == found.events.event[found.events.source == 1].tolist()
    folder = found.save(tmp_path / "events")
    assert [row["echo_of"] for row in rows_of(folder / "events.csv")] == [
        str(n or "") for n in found.events.echo_of
    ]
    assert len((folder / "events.selections.txt").read_text().splitlines()) == 4


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    lag=st.floats(30, 900), scores=st.tuples(st.floats(45, 50), st.floats(45, 50)), count=st.integers(1, 6)
)
def test_a_loud_answer_from_within_the_array_is_no_echo_at_any_steady_lag(lag, scores, count):
    source, points = np.tile([0, 1], count), np.array([[-0.4, 0.0], [0.5, 0.3]])
    origins = 5000.0 * np.repeat(np.arange(count), 2) + lag * source
    arrivals = origins[:, None] + 30 * np.linalg.norm(points[source][:, None] - (2 * LAYOUT - 1), axis=2)
    array = uniform_array(2 * LAYOUT - 1, assumed_slowness=40.0, pulse_width=2.0)
    events = new_events(
        array.shape, 2 * count, source=source, score=np.array(scores)[source], point=points[source]
    )
    events["origin"], events["arrivals"], events["picks"] = origins, arrivals, arrivals
    assert find_echoes(array, events).of.tolist() == [-1, -1]


def test_sensors_count_as_silent_only_if_they_recorded_and_are_nearer_than_one_that_heard():
    arrivals, recorded = np.arange(10.0, 90, 10), np.ones((8, 100), bool)
    recorded[1, 15:25] = False
    assert silent_share(np.array([1, 0, 0, 1, 0, 1, 0, 0], bool), arrivals, recorded, 1) == 1 - 3 / 5
    assert is_partial(np.array([0.4, 0.4]), np.array([[0.2, 0.1], [2.0, 0.0]])).tolist() == [False, True]


@pytest.mark.slow
def test_a_distant_rumble_is_one_source_with_a_bearing_and_a_wedge(tmp_path):
    rng, sensors, turn = np.random.default_rng(2), 300 * LAYOUT[:7], np.radians(240)
    rumble = in_band(rng, 8000, 0.04, 0.22) * np.exp(-(((np.arange(8000) - 4000) / 2500) ** 4))
    audio = heard(rumble, 20, sensors, [(17_000 * np.array([np.sin(turn), np.cos(turn)]), 1)], 0.15)
    result = identify(
        field.save(tmp_path / "a.wav", audio * [1, 1, -1, 1, 1, 1, 1], 20), sensors, speed=SPEED
    )
    assert result.records.kind == Kind.POWER and result.n_sources == 1 and len(result.sweep) <= 5
    (row,) = rows_of(result.save(tmp_path / "run") / "sources.csv")
    assert float(row["bearing"]) == pytest.approx(240, abs=3) and float(row["bearing_std"]) < 3
    outline = region_of(figures.load_run(tmp_path / "run"), 0, [0, 1]).T - sensors.mean(axis=0)
    assert np.degrees(np.arctan2(*outline[1:-1].T)) % 360 == pytest.approx(240, abs=8)
    assert "wedge" in figures.draw_run(tmp_path / "run").read_text(encoding="utf-8")


def test_a_far_source_above_an_array_in_space_has_an_elevation_angle(tmp_path):
    sensors = np.column_stack([2 * LAYOUT, [0, 1, 0, 1, 2, 0, 1, 0, 2]])
    place = sensors.mean(axis=0) + 343 * np.array([0, -np.cos(0.5), np.sin(0.5)])
    audio = heard(clicks(48_000, [9000, 30_000]), 48_000, sensors, [(place, 1)])
    found = catalog(field.save(tmp_path / "a.wav", audio, 48_000), sensors, speed=SPEED, refine="none")
    source = found.sources[0]
    assert "far" in source.doubts and "bearing" in repr(found)
    assert (source.bearing, source.elevation_angle) == pytest.approx((180, np.degrees(0.5)), abs=2)
    assert len(figures.draw_map(found).axes[0].patches) == 1


@pytest.mark.slow
def test_the_choice_is_the_same_on_two_ranks_and_is_kept_when_the_archive_grows(tmp_path):
    sensors = field.record(tmp_path, [0], 10, CLAPS)
    job = "catalog", tmp_path / "in", "--sensors", sensors, "--speed", field.SPEED, "-o"
    said = [shiftnmfk(*job, tmp_path / name, ranks=ranks).stderr for name, ranks in (("a", None), ("b", 2))]
    (choice,) = {line for each in said for line in each.splitlines() if line.startswith("Chosen")}
    assert (tmp_path / "a/events.csv").read_bytes() == (tmp_path / "b/events.csv").read_bytes()
    field.assert_claps(figures.load_catalog(tmp_path / "a"), CLAPS)

    before = (tmp_path / "a/prepared.h5").read_bytes()
    assert "(now --band 100:300)" in refusal(*job, tmp_path / "a", "--band", "100:300")
    assert (tmp_path / "a/prepared.h5").read_bytes() == before
    for (
        name,
        place,
    ) in field.MICROPHONES.items():  # Louder sounds in another band, which a fresh start would choose.
        louder = 0.5 * clicks(20_000, np.arange(1500, 19_000, 1500)) + field.heard(place, 60, 10, [])
        field.save(tmp_path / "in" / name / f"{name}_{field.clock(60)}.wav", louder)
    assert choice in shiftnmfk(*job, tmp_path / "a").stderr
    assert summary_of(tmp_path / "a")["duration"] == pytest.approx(70, abs=0.1)
    for path in (tmp_path / "in").glob(f"*/*{field.clock(0)}.wav"):
        path.unlink()
    assert "other recordings" in refusal(*job, tmp_path / "a")


def test_flags_override_the_choice_and_are_refused_where_they_do_nothing(tmp_path):
    sensors = field.record(tmp_path, [0], 10, CLAPS)
    flags = "--sensors", sensors, "--speed", field.SPEED, "--sources", 2, "--restarts", 2
    said = shiftnmfk(
        "run", tmp_path / "in", *flags, "--band", "150:900", "--rate", 100, "-o", tmp_path / "run"
    ).stderr
    assert "at 100 Hz" in said and "the array: --onset." in said
    assert "--band is for recordings" in refusal(
        "run", tmp_path / "run/prepared.h5", "--band", "1:2", "-o", tmp_path / "b"
    )
    assert "--layout is for tables" in refusal(
        "run", tmp_path / "in", "--layout", "rows", "-o", tmp_path / "b"
    )
    assert not (tmp_path / "b").exists()


def test_prepare_chooses_a_rate_where_its_usual_one_does_not_suit_the_array():
    audio = heard(clicks(24_000, [3000, 11_000]), 48_000, 2 * LAYOUT, [((0.6, 1.4), 1)])
    assert prepare(audio, 100 * LAYOUT, sample_rate=48_000).rate == 200
    usual = prepare(audio, 2 * LAYOUT, sample_rate=48_000)
    assert usual.rate > 3000 and usual.kind == Kind.ENVELOPE and not usual.warnings
    chosen = prepare(audio, 2 * LAYOUT, sample_rate=48_000, band="auto", rate="auto", onset=True)
    assert chosen.rate > 3000 and not chosen.warnings


def test_noise_alone_gets_a_band_that_is_called_a_guess():
    noise = np.random.default_rng(0).standard_normal((6, 40_000))
    assert warns(
        prepare(noise, 40 * LAYOUT[:6], sample_rate=8000, band="auto", onset=True), "the band is a guess"
    )


@pytest.mark.parametrize(
    ("speed", "unit", "seismic", "named"),
    [(117, "m", False, "air"), (345, "m", False, ""), (1490, "m", False, ""), (1125, None, False, ""),
     (1125, "m", False, "water"), (40, "m", True, "the ground"), (3.2, "km", True, "")],
)  # fmt: skip
def test_a_fitted_speed_is_held_against_those_of_its_medium(speed, unit, seismic, named):
    sensors = Sensors(LAYOUT, ("x", "y"), unit=unit)
    media = unsuited(
        Records(np.zeros((9, 0)), (), prepared=True, sensors=sensors, seismic=seismic), speed, 0.01 * speed
    )
    assert named in media and bool(named) == bool(media)


def test_wrong_units_show_in_the_fitted_speed(tmp_path):
    rows = [f"{name},{x / 3},{y / 3}" for name, (x, y) in field.MICROPHONES.items()]
    field.record(tmp_path, [0], 10, CLAPS)
    found = catalog(tmp_path / "in", field.microphone_file(tmp_path, rows, "name,x (m),y (m)"))
    assert found.speed == pytest.approx(113, rel=0.05) and warns(found, "is far from that of air")
    assert found.events.doubtful.all()


def test_the_ground_is_that_of_the_stations_nearby():
    stations = np.array(
        [[0, 0, 300], [2e3, 0, -900], [150e3, 0, 3000], [0, 90e3, 700], [60e3, -70e3, 100]], float
    )
    head = Records(
        np.zeros((5, 0)), tuple("abcde"), 1.0, sensors=Sensors(stations, tuple("xyz")), seismic=True
    )
    rays = rays_for(head, np.arange(5), MediumSettings(speed=6000))
    above = (
        np.array([[2e3, 0, 5e3], [145e3, 0, 5e3], [0, 80e3, 5e3]]) - rays.frame.centre
    ) / rays.frame.radius
    assert (rays.frame.centre + rays.frame.radius * rays.within(above))[:, 2] == pytest.approx(
        [300, 3000, 700]
    )
