"""Instrument responses in any units, faulty ones, and dataless SEED."""

import field
import numpy as np
import pytest
from jobs import complaint, shiftnmfk
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station

from shiftnmfk_mpi import catalog, figures, prepare
from shiftnmfk_mpi.data.geodesy import to_user

PLACES = dict(zip(field.STATIONS, to_user(field.FRAME, list(field.STATIONS.values())), strict=True))
GAIN, POLES = 2e8, [-0.037 + 0.037j, -0.037 - 0.037j]


def response(units="M/S", gain=GAIN, stated=None):
    """A seismometer, with the units and the value of its sensitivity if those are `stated` otherwise."""
    made = Response.from_paz([0j, 0j], POLES, gain, input_units="M/S", output_units="COUNTS")
    made.response_stages[0].input_units = units
    made.instrument_sensitivity.input_units, made.instrument_sensitivity.value = stated or (units, gain)
    return made


def found_with(folder, channels):
    """`channels` gives the keywords of each epoch of a station's channels."""
    stations = [
        Station(
            name, *at, [Channel(f"HH{axis}", "00", *at, 0, **own) for axis in "ZNE" for own in channels(name)]
        )
        for name, at in PLACES.items()
    ]
    Inventory([Network("VI", stations)]).write(str(folder / "stations.xml"), "STATIONXML")
    return catalog(prepare(field.seismograms(), folder / "stations.xml", **field.GROUND), **field.ROCK)


def about_responses(found):
    return [own for own in found.warnings if "response" in own]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """In SI units, for which test_families.py checks the magnitudes."""
    found = found_with(tmp_path_factory.mktemp("sound"), lambda name: [{"response": response()}])
    assert set(found.events.magnitude_type) == {"ML"} and not about_responses(found)
    return found


@pytest.mark.slow
def test_the_command_gives_the_same_local_magnitudes_from_recordings_or_a_prepared_file(sound, tmp_path):
    found_with(tmp_path, lambda name: [{"response": response()}])
    field.seismograms().write(tmp_path / "day.mseed", "MSEED")
    rock, band = ("--speed", 5500, "--s-speed", 3100), ("--band", "2:16", "--rate", 20, "--onset")
    shiftnmfk(
        "catalog",
        tmp_path / "day.mseed",
        "--sensors",
        tmp_path / "stations.xml",
        *band,
        *rock,
        "-o",
        tmp_path / "a",
    )
    shiftnmfk("catalog", tmp_path / "a/prepared.h5", *rock, "-o", tmp_path / "b")
    for events in (figures.load_catalog(tmp_path / name).events for name in "ab"):
        assert set(events.magnitude_type) == {"ML"} and events.magnitude == pytest.approx(
            sound.events.magnitude
        )


@pytest.mark.parametrize(
    "same",
    [
        ("um/s", GAIN / 1e6),
        ("nm/s", GAIN / 1e9),
        ("um/s", GAIN / 1e6, ("m/s", GAIN)),
        ("M/S", GAIN, ("M/S", -GAIN)),
    ],
)
def test_one_instrument_gives_one_magnitude_in_any_units(same, sound, tmp_path):
    found = found_with(tmp_path, lambda name: [{"response": response(*same)}])
    assert found.events.magnitude == pytest.approx(sound.events.magnitude, abs=1e-3)
    assert not about_responses(found)


def test_channels_with_faulty_responses_are_left_out_and_named(sound, tmp_path):
    weak, change = response(gain=GAIN / 400, stated=("M/S", GAIN)), UTCDateTime(field.DAWN - 86400)
    epochs = {
        "ASK": [{"response": weak}],
        "BOR": [{"response": response(stated=("M/S**2", GAIN))}],
        "DAL": [{"response": response("V")}],
        "ENG": [{}],
        "FEL": [{"response": weak, "end_date": change}, {"response": response(), "start_date": change}],
        "GIL": [{"response": response(stated=("M/S", 1.1 * GAIN))}],
    }
    found = found_with(tmp_path, epochs.get)
    assert set(found.events.magnitude_type) == {"ML"}
    assert found.events.magnitude == pytest.approx(sound.events.magnitude, abs=0.2)
    named = {
        "disagree" in own: [name for name in PLACES if f"VI.{name}.00.HHE" in own]
        for own in "; ".join(about_responses(found)).split("; ")
    }
    assert named == {True: ["ASK", "BOR"], False: ["DAL", "ENG"]}


def test_with_only_faulty_responses_the_magnitudes_are_relative(tmp_path):
    found = found_with(tmp_path, lambda name: [{"response": response(gain=GAIN / 400, stated=("M/S", GAIN))}])
    assert set(found.events.magnitude_type) == {"relative"} and "disagree" in about_responses(found)[0]


def dataless():
    """The field's stations as a SEED 2.4 volume, with a record of 4096 bytes for each."""

    def blockette(kind, text):
        return f"{kind:03}{len(text) + 7:04}{text}"

    def roots(values):
        parts = (part for value in values for part in (value.real, value.imag, 0, 0))
        return f"{len(values):03}" + "".join(f"{part:+.5E}" for part in parts)

    since = "2020,001,00:00:00.0000~"
    index = "".join(f"{name:5}{number:06}" for number, name in enumerate(PLACES, 3))
    records = [
        "V " + blockette(10, f"02.412{since * 3}~~") + blockette(11, f"{len(PLACES):03}{index}"),
        "A " + blockette(33, "001Field~") + blockette(34, "001M/S~~") + blockette(34, "002COUNTS~~"),
    ]
    for name, (latitude, longitude, elevation) in PLACES.items():
        place = f"{latitude:+010.6f}{longitude:+011.6f}{elevation:+07.1f}"
        text = "S " + blockette(50, f"{name:5}{place}0003000Site~001321010{since}~NVI")
        for axis, azimuth, dip in (("Z", 0, -90), ("N", 0, 0), ("E", 90, 0)):
            pointing = f"000.0{azimuth:05.1f}{dip:+05.1f}"
            text += blockette(
                52, f"00HH{axis}0000001~001002{place}{pointing}000112{50:.4E}{0:.4E}0000CG~{since}~N"
            )
            text += blockette(53, f"A01001002{1:+.5E}{1:+.5E}{roots([0j, 0j])}{roots(POLES)}")
            text += "".join(blockette(58, f"{stage:02}{GAIN:+.5E}{1:+.5E}00") for stage in (1, 0))
        records.append(text)
    return "".join(f"{number:06}{text}".ljust(4096) for number, text in enumerate(records, 1)).encode()


def test_dataless_seed_among_the_recordings_gives_the_places_and_the_magnitudes(sound, tmp_path):
    (tmp_path / "VI.seed").write_bytes(dataless() + b"000009".ljust(4096))
    field.seismograms().write(str(tmp_path / "quakes.mseed"), "MSEED")
    found = catalog(prepare(tmp_path, tmp_path / "VI.seed", **field.GROUND), **field.ROCK)
    field.assert_quakes(found)
    np.testing.assert_allclose(found.events.magnitude, sound.events.magnitude, atol=0.01)
    assert not about_responses(found)


def test_dataless_seed_that_obspy_cannot_read_is_named_as_that(tmp_path):
    (tmp_path / "VI.seed").write_bytes(dataless()[:4096] + b"x" * 4096)
    field.seismograms().write(str(tmp_path / "quakes.mseed"), "MSEED")
    words = tmp_path / "quakes.mseed", "--sensors", tmp_path / "VI.seed", "-o", tmp_path / "out.h5"
    assert "VI.seed: is dataless SEED" in complaint(shiftnmfk("prepare", *words, status=2))
