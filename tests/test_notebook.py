"""The Python interface as a notebook uses it: chained, on what the caller holds, printed, drawn and saved."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from archives import GRID, PLACES, RATE, SPEED, onsets
from jobs import complaint, shiftnmfk
from planted import misses, quick, scene

from shiftnmfk_mpi import InputError, catalog, figures, prepare
from shiftnmfk_mpi.settings.simulate import SimulateSettings
from shiftnmfk_mpi.simulate.sound import AUDIO_RATE, make_sound

EVENTS = [(3.0, 0), (6.0, 1), (9.0, 0)]


@pytest.fixture(scope="module")
def truth():
    return scene(sources=2, sensors=9)


@pytest.fixture(scope="module")
def frames(truth):
    names = [f"<m{n}>" for n in range(9)]
    table = pd.DataFrame(truth.V.T, pd.Index(np.arange(180) / 100, name="time"), names)
    return table, pd.DataFrame(truth.sensors, names, ["x (km)", "y (km)"])[::-1]


@pytest.fixture(scope="module")
def result(frames):
    return quick(*frames, sources=2, amplitude_law="1/sqrt(r)")


def test_a_frame_its_file_and_an_array_give_one_answer(result, frames, truth, tmp_path):
    frames[0].to_csv(tmp_path / "v.csv")
    frames[1].to_csv(tmp_path / "s.csv", index_label="name")
    assert misses(result.positions, truth.positions).max() < 0.05
    for V, sensors, more in (
        (str(tmp_path / "v.csv"), tmp_path / "s.csv", {}),
        (truth.V, truth.sensors, {"rate": 100}),
    ):
        other = quick(V, sensors, sources=2, amplitude_law="1/sqrt(r)", **more)
        np.testing.assert_allclose(other.positions, result.positions, atol=1e-4)


def test_it_prints_as_a_short_table_in_the_user_s_units(result):
    text, page = repr(result), result._repr_html_()
    assert len(text) < 1000 and text.startswith("2 sources were fitted") and "km/s" in text
    assert all(words in page for words in ("<table>", "x (km)", "strength at unit distance"))
    assert "<m0>" not in replace(result, warnings=("<m0> is dead",))._repr_html_()
    assert len(repr(result.records)) < 100


def test_it_is_drawn_and_saved_directly(result, unbroken_run, tmp_path):
    for name in ("map", "timeline", "sweep", "waveforms", "mixing", "delays", "fit", "corner"):
        assert getattr(figures, f"draw_{name}")(result).axes
    assert figures.draw_sweep(result)._repr_png_().startswith(b"\x89PNG")
    loaded = figures.load_run(result.save(tmp_path / "saved"))
    np.testing.assert_array_equal(loaded.model(), figures.Run.of(result).model())
    assert loaded.records.names == result.records.names and repr(loaded) == repr(result)
    with pytest.raises(InputError, match=r"result\.save"):
        figures.draw_run(result)
    with pytest.raises(InputError, match="holds a job"):
        result.save(unbroken_run)
    assert "holds no solutions.h5" in complaint(shiftnmfk("analyze", tmp_path / "saved", status=2))


def test_a_name_in_a_figure_is_whole_or_a_number(result):
    names = ("\u5730\u9707", "x" * 80, "a microphone under the oak", *"defghi")
    figure = figures.draw_mixing(replace(result, records=replace(result.records, names=names)))
    with warnings.catch_warnings(action="error"):
        figure._repr_png_()
    assert [each.get_text() for each in figure.axes[0].get_xticklabels()][:3] == ["#1", "#2", names[2]]


def test_waveforms_chain_from_an_array_or_a_stream():
    obspy = pytest.importorskip("obspy")
    sound = make_sound(SimulateSettings(kind="sound", sensors=9, sources=1, noise=0.3))
    header = {"sampling_rate": AUDIO_RATE, "channel": "HDF", "starttime": obspy.UTCDateTime(2024, 5, 1)}
    stream = obspy.Stream(
        [obspy.Trace(row, header | {"station": f"S{n}"}) for n, row in enumerate(sound.audio)]
    )
    options = {"band": (300, 3000), "rate": 200, "onset": True}
    records = prepare(sound.audio, sound.sensors, sample_rate=AUDIO_RATE, **options)
    streamed = prepare(stream, sound.sensors, **options)
    np.testing.assert_allclose(streamed.values, records.values)
    assert streamed.names[0] == "S0" and streamed.start == header["starttime"].timestamp
    assert misses(quick(records, speed=343).positions, sound.positions).max() < 2
    assert misses(quick(stream, sound.sensors, speed=343).positions, sound.positions).max() < 2
    best = catalog(stream, sound.sensors, speed=343).sources[0]
    assert np.hypot(*([best.x, best.y] - sound.positions[0])) < 2

    frame = pd.DataFrame(sound.audio.T, columns=streamed.names).iloc[:, ::-1].assign(time=0.0)
    listed = pd.DataFrame(sound.sensors, streamed.names, ["x", "y"])
    headed = prepare(frame, listed, sample_rate=AUDIO_RATE, **options)
    assert headed.names == streamed.names[::-1] and np.array_equal(
        headed.sensors.positions, sound.sensors[::-1]
    )

    stream[0].data = np.ma.masked_array(stream[0].data, np.arange(stream[0].stats.npts) // AUDIO_RATE == 1)
    assert np.isnan(prepare(stream, **options).values[0, 200:400]).all()
    with pytest.raises(InputError, match="give sample_rate"):
        prepare(sound.audio)


def test_a_catalogue_of_a_table_prints_draws_and_saves(tmp_path):
    values = onsets(EVENTS, 12).values
    table = pd.DataFrame(
        values.T, pd.Index(np.arange(values.shape[1]) / RATE, name="time"), list("abcdefghi")
    )
    found = catalog(table, GRID, speed=SPEED, false_alarms=0.1)
    assert found.events.time == pytest.approx([time for time, _ in EVENTS], abs=0.02)
    assert misses(np.column_stack([found.sources.x, found.sources.y]), PLACES).max() < 2
    assert repr(found).startswith("3 events from 2 sources") and "<table>" in found._repr_html_()
    assert (
        figures.draw_map(found).axes
        and figures.draw_timeline(found).axes
        and figures.draw_corner(found) is None
    )
    assert repr(figures.load_catalog(found.save(tmp_path))) == repr(found)
    with pytest.raises(InputError, match="needs times"):
        catalog(values, GRID, speed=SPEED)
