"""Earthquakes that repeat: families, templates, magnitudes, and the stations' delays."""

import re
import shutil

import field
import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import complaint, shiftnmfk
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from scipy.spatial.transform import Rotation

from shiftnmfk_mpi import catalog, figures, prepare
from shiftnmfk_mpi.data.geodesy import to_user
from shiftnmfk_mpi.medium import Array
from shiftnmfk_mpi.output.exports import ellipsoid
from shiftnmfk_mpi.quakes import matching
from shiftnmfk_mpi.quakes.magnitudes import magnitudes
from shiftnmfk_mpi.quakes.matching import core
from shiftnmfk_mpi.quakes.search import Bank
from shiftnmfk_mpi.quakes.seismograms import Layout
from shiftnmfk_mpi.quakes.templates import patches
from shiftnmfk_mpi.settings import MediumSettings
from shiftnmfk_mpi.simulate.repeaters import ROCK, repeaters
from shiftnmfk_mpi.support.columns import table_of

CENTRES = np.array([[200.0, -100.0, -1500.0], [224.0, -82.0, -1500.0]])
BAND = {"band": (18, 100), "rate": 60}
WORDS = "--speed", ROCK["speed"], "--s-speed", ROCK["s_speed"], "--band", "18:100", "--rate", 60, "--onset"


def planted(scene, events):
    return np.abs(events.time[:, None] - scene.times).argmin(axis=1)


def places(events):
    return np.column_stack([events.x, events.y, events.z])


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repeaters")
    scene = repeaters(folder / "in", 3, CENTRES, 66, sizes=(-0.2, 1.4))
    # The tests allow no false event, which the default threshold gives in one such scene of fifty.
    words = "catalog", folder / "in", "--sensors", folder / "in/sensors.csv", *WORDS, "--false-alarms", 0.2
    shiftnmfk(*words, "-o", folder / "job")
    return folder, scene, words, figures.load_catalog(folder / "job")


def test_patches_thirty_metres_apart_are_two_sources_with_honest_errors_within_them(job):
    _, scene, _, found = job
    events = found.events[found.events.correlation > 0]
    own = planted(scene, events)
    assert (
        np.sum(~found.sources.doubtful) == 2
        and len(set(zip(events.source, scene.patch[own], strict=True))) == 2
    )
    misses = places(events) - scene.places[own]
    errors = np.column_stack([events.relative_std_x, events.relative_std_y, events.relative_std_z])
    for source in (1, 2):
        scores = (misses - np.median(misses[events.source == source], axis=0)) / errors
        assert 0.5 < scores[events.source == source].std() < 1.4
    assert np.median(errors) < 1 and np.all(events.x_std > events.relative_std_x)
    assert np.all(np.abs(misses[:, 0]) < 4 * events.x_std)


def test_templates_find_events_that_the_scan_misses_and_no_others(job):
    folder, scene, _, found = job
    plain = catalog(folder / "in", folder / "in/sensors.csv", **ROCK, **BAND, refine="none", false_alarms=0.2)
    faint = found.events[found.events.found_by == "template"]
    assert len(faint) >= 3 and found.n_events == plain.n_events + len(faint)
    assert faint.time == pytest.approx(scene.times[planted(scene, faint)], abs=0.03)
    assert len(set(planted(scene, found.events))) == found.n_events
    assert np.isnan(plain.events.magnitude).all() and set(plain.events.found_by) == {"scan"}


def test_an_event_that_no_channel_shows_alone_has_its_template_s_arrivals(tmp_path, monkeypatch):
    """Real ones differ from their templates. These do not, so a peak must be far clearer than usual to count."""
    scene = repeaters(tmp_path, 5, CENTRES[:1], 46, sizes=(-0.3, 1.2))
    monkeypatch.setattr(matching, "_CLEAR_PHASE", 0.02)
    found = catalog(tmp_path, tmp_path / "sensors.csv", **ROCK, **BAND)
    faint = found.events[(found.events.found_by == "template") & (found.events.refined == 0)]
    assert len(faint) and set(found.arrivals.event) == set(found.events.event)
    assert np.abs(faint.time - scene.times[planted(scene, faint)]).max() < 0.05 and faint.arrivals.min() > 4


def test_without_responses_magnitudes_are_relative_and_follow_the_planted_sizes(job):
    _, scene, _, found = job
    events = found.events[~found.events.doubtful]
    assert set(events.magnitude_type) == {"relative"}
    assert np.std(events.magnitude - scene.sizes[planted(scene, events)]) < 0.15


@pytest.mark.slow
def test_the_bits_are_the_same_on_any_ranks_after_stops_and_without_the_recordings(job, tmp_path):
    folder, _, words, _ = job
    words = [
        shutil.copytree(folder / "in", tmp_path / "in") if own == folder / "in" else own for own in words
    ]
    shiftnmfk(*words, "-o", tmp_path / "job", "--max-time", 0.001, status=75)
    shiftnmfk(*words, "-o", tmp_path / "job", ranks=2)
    assert (tmp_path / "job/events.csv").read_bytes() == (folder / "job/events.csv").read_bytes()
    shutil.rmtree(tmp_path / "in")
    shiftnmfk("catalog", tmp_path / "job/prepared.h5", *WORDS[:4], *words[-2:], "-o", tmp_path / "job")
    assert (tmp_path / "job/events.csv").read_bytes() == (folder / "job/events.csv").read_bytes()
    page = figures.draw_run(tmp_path / "job").read_text(encoding="utf-8")
    assert "How large they are" in page and "Events that repeat one waveform" in page


def test_the_report_draws_each_event_by_its_magnitude_and_the_families_aligned(job):
    found = job[3]
    dots = [own.get_offsets()[:, 1] for own in figures.draw_magnitudes(found).axes[0].collections]
    assert sorted(np.concatenate(dots)) == pytest.approx(
        sorted(found.events.magnitude[np.isfinite(found.events.magnitude)])
    )
    assert len(figures.draw_families(found).axes) == 2
    assert all(np.corrcoef(own.waveforms[:4]).min() > 0.8 for own in found.families)


def test_the_correlations_in_blocks_agree_with_plain_sums(job):
    head, rng = (
        prepare([job[0] / "in"], job[0] / "in/sensors.csv", **BAND, onset=True).window(0, 0),
        np.random.default_rng(0),
    )
    layout = Layout(head, Array.of(head, MediumSettings(**ROCK)))
    (channels, rows), ticks = layout.lanes, np.arange(3000)
    # Slow waves, since the search leaves out the bins above the band.
    values = np.sin(
        rng.uniform(0.2, 1, (len(layout.channels), 1)) * ticks + rng.uniform(0, 6, (len(layout.channels), 1))
    )
    values *= np.hanning(len(ticks))
    templates = table_of(
        waveform=rng.standard_normal((3, len(rows), len(layout.cut))), weights=rng.random((3, len(rows))),
        marks=rng.integers(-90, 90, (3, rows.max() + 1)),
    )  # fmt: skip
    bank, at = Bank(layout, templates), np.arange(200, 2800, 37)
    best, which = bank.best(bank.blocks(values), np.ones(3))
    plain = []
    for template in templates:
        own = core(layout, template["waveform"])
        cut = values[
            channels[:, None], at[:, None, None] + template["marks"][rows, None] + core(layout, layout.cut)
        ]
        plain.append(np.einsum("tcl,cl,c->t", cut, own, template["weights"] / np.linalg.norm(own, axis=1)))
    assert (
        best[at] == pytest.approx(np.max(plain, axis=0), abs=0.03)
        and np.mean(which[at] == np.argmax(plain, axis=0)) > 0.95
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(8, 30), st.integers(0, 99))
def test_patches_are_parted_at_gaps_and_an_even_spread_is_not(count, each, seed):
    rng, errors = np.random.default_rng(seed), np.tile(0.1 * np.eye(3), (count * each, 1, 1))
    patch = rng.permutation(count * each) % count
    found = patches(40.0 * patch[:, None] * [0.6, 0.8, 0] + rng.standard_normal((len(patch), 3)), errors)
    assert sorted(len(set(patch[own])) for own in found) == [1] * count
    assert (
        len(patches(np.linspace(0, 99, len(patch))[:, None] + rng.standard_normal((len(patch), 3)), errors))
        == 1
    )


def with_responses(folder, stages):
    """Files of the field's earthquakes, whose counts are taken to come from a sensor of velocity."""
    poles = [-0.037 + 0.037j, -0.037 - 0.037j]
    response = Response.from_paz([0j, 0j], poles, 2e8, input_units="M/S", output_units="COUNTS")
    response.response_stages *= stages
    stations = [
        Station(name, *place, [Channel(f"HH{axis}", "00", *place, 0, response=response) for axis in "ZNE"])
        for name, place in zip(
            field.STATIONS, to_user(field.FRAME, list(field.STATIONS.values())), strict=True
        )
    ]
    Inventory([Network("VI", stations)]).write(str(folder / "stations.xml"), "STATIONXML")
    stream = field.seismograms()
    stream.write(str(folder / "quakes.mseed"), "MSEED")
    return stream


@pytest.mark.parametrize("stages", [True, False])
def test_local_magnitudes_agree_with_obspys_own_steps_and_reach_quakeml(stages, tmp_path):
    stream, known = with_responses(tmp_path, stages), []
    found = catalog(tmp_path / "quakes.mseed", tmp_path / "stations.xml", **field.ROCK, **field.GROUND)
    pendulum = {
        "poles": [-5.49779 + 5.60886j, -5.49779 - 5.60886j],
        "zeros": [0j],
        "gain": 1,
        "sensitivity": 1e9 / 2e8,
    }
    for trace in stream.select(channel="HH[NE]").detrend().simulate(paz_simulate=pendulum):
        km = np.linalg.norm(field.FOCUS - field.STATIONS[trace.stats.station]) / 1e3
        known.append(
            np.log10(np.abs(trace.data[1900:2400]).max()) + 1.11 * np.log10(km) + 0.00189 * km - 2.09
        )
    assert found.events.magnitude == pytest.approx(np.median(known), abs=0.08) and set(
        found.events.magnitude_type
    ) == {"ML"}
    found.save(tmp_path / "job")
    path = str(tmp_path / "job/events.quakeml.xml")
    quake = obspy.read_events(path)[0]
    assert obspy.io.quakeml.core._validate(path)
    assert quake.preferred_magnitude().mag == pytest.approx(found.events.magnitude[0], abs=0.006)
    shape = quake.preferred_origin().origin_uncertainty.confidence_ellipsoid
    assert (
        shape.semi_major_axis_length
        > 2.7 * found.events.elevation_std[0]
        > 0.5 * shape.semi_minor_axis_length
    )


def test_a_file_of_responses_that_has_gone_is_named(tmp_path):
    with_responses(tmp_path, True)
    records = prepare([tmp_path / "quakes.mseed"], tmp_path / "stations.xml", **field.GROUND)
    (tmp_path / "stations.xml").unlink()
    found = catalog(records, **field.ROCK)
    assert set(found.events.magnitude_type) == {"relative"} and any(
        "stations.xml cannot be read" in own for own in found.warnings
    )


def test_records_that_are_clipped_everywhere_are_said_to_give_too_little(tmp_path):
    stream = field.seismograms()
    for trace in stream:
        trace.data = np.clip(
            trace.data + 30 * (trace.data - 500) * (np.abs(trace.data - 500) > 150), -4000, 5000
        ).astype(np.int32)
    stream.write(str(tmp_path / "quakes.mseed"), "MSEED")
    found = catalog(tmp_path / "quakes.mseed", field.plain_xml(tmp_path), **field.ROCK, **field.GROUND)
    assert any("clipped on every channel" in own for own in found.warnings)


def test_relative_magnitudes_allow_for_distance_and_station_and_leave_out_what_is_clipped():
    rng = np.random.default_rng(1)
    sizes, kilometres = rng.uniform(0, 3, 60), rng.uniform(2, 60, (60, 10))
    true = 10 ** (sizes[:, None] + rng.normal(0, 0.5, 10) + rng.normal(0, 0.05, (60, 10))) / kilometres**2.1
    rail = np.quantile(true, 0.9)
    measured = table_of(amplitude=np.minimum(true, rail), wood_anderson=true * np.nan, clipped=true > rail)
    assert np.std(magnitudes(measured, kilometres)["magnitude"] - sizes) < 0.04


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(1, 359), st.floats(1, 89), st.floats(1, 179))
def test_the_ellipsoid_gives_back_the_angles_that_made_its_covariance(azimuth, plunge, rotation):
    """In QuakeML, X is the major axis and Y the minor one."""
    axes = Rotation.from_euler("ZYX", [azimuth, -plunge, rotation], degrees=True).as_matrix()[[1, 0, 2]] * [
        [1],
        [1],
        [-1],
    ]
    found = list(ellipsoid(axes @ np.diag([900.0, 4.0, 100.0]) @ axes.T).values())
    assert found == pytest.approx([*2.7955 * np.array([30, 2, 10]), plunge, azimuth, rotation], rel=1e-3)


@pytest.mark.parametrize(("east", "up", "rotation"), [(1, 4, 0), (4, 1, 90)])
def test_an_ellipsoid_whose_minor_axis_is_level_has_no_rotation(east, up, rotation):
    assert ellipsoid(np.diag([east, 9.0, up]))["majorAxisRotation"] == pytest.approx(rotation)


@pytest.mark.slow
def test_planted_delays_are_learnt_within_their_errors_and_serve_as_a_sensor_file(tmp_path):
    rng = np.random.default_rng(5)
    delays, centres = (
        rng.uniform(-0.08, 0.08, (2, 8)),
        rng.uniform([-1000, -1000, -2000], [1000, 1000, -600], (10, 3)),
    )
    scene = repeaters(tmp_path / "in", 1, centres, 66, sizes=(1.0, 1.5), delays=delays)
    words = (
        "catalog",
        tmp_path / "in",
        "--sensors",
        tmp_path / "in/sensors.csv",
        *WORDS,
        "-o",
        tmp_path / "job",
    )
    shiftnmfk(*words, "--calibrate", "--max-time", 0.001, status=75)
    assert "delays were learnt" in shiftnmfk(*words, "--calibrate", ranks=2).stdout
    found = figures.load_catalog(tmp_path / "job")
    learnt, std = (
        np.array([found.calibration[f"{wave} correction{part}"] for wave in "PS"]) for part in ("", "_std")
    )
    assert np.all(np.abs(learnt - delays + delays.mean()) < 3.5 * std) and std.max() < 0.02
    events = found.events[~found.events.doubtful]
    misses = places(events) - scene.places[planted(scene, events)]
    assert len(events) == len(scene.times) and np.all(np.abs(misses[:, 2]) < 3.5 * events.z_std)
    alone = catalog(tmp_path / "in", tmp_path / "in/sensors.csv", **ROCK, **BAND, onset=True, calibrate=True)
    assert np.array_equal(alone.calibration, found.calibration) and np.array_equal(
        alone.events.x, found.events.x
    )
    assert not re.search("Computing [1-9]", shiftnmfk(*words, "--calibrate").stderr)
    assert "--calibrate" in complaint(shiftnmfk(*words, status=2))
    again = catalog(tmp_path / "in", tmp_path / "job/calibration.csv", **ROCK, **BAND)
    assert np.abs(places(again.events[~again.events.doubtful]) - places(events)).max() < 15


@pytest.mark.slow
def test_one_cluster_keeps_the_error_of_its_whole_offset(tmp_path):
    delays = np.random.default_rng(2).uniform(-0.04, 0.04, (2, 8))
    scene = repeaters(tmp_path, 1, CENTRES[:1], 46, sizes=(1.0, 1.5), delays=delays)
    events = catalog(tmp_path, tmp_path / "sensors.csv", **ROCK, **BAND, calibrate=True).events
    events = events[~events.doubtful]
    assert len(events) == len(scene.times)
    errors = np.column_stack([events.x_std, events.y_std, events.z_std])
    assert (
        np.all(np.abs(places(events) - scene.places[planted(scene, events)]) < 3 * errors)
        and errors.min() > 15
    )
