"""Observation tables, as people and programs save them."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftnmfk_mpi import InputError
from shiftnmfk_mpi.reading import read_records
from shiftnmfk_mpi.settings import ReadSettings

NAMES = ("Nord", "Süd", "Mic 3", "T")
STEPS = np.arange(24)
V = np.round([1500 * np.exp(-((STEPS - 8 - 2 * row) ** 2) / 9) + 0.1234 * (3 - row) for row in range(4)], 4)


def text_of(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def timed(times, heading="time", values=V, delimiter=","):
    return text_of([[heading, *NAMES], *zip(times, *values, strict=True)], delimiter)


def named(header):
    return text_of([header, *([name, *row] for name, row in zip(NAMES, V, strict=True))])


BARE = text_of(V)
TIMED = timed(STEPS / 100)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, sensors=None, **options):
        path = tmp_path / "observations.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if sensors is not None:
            np.savetxt(tmp_path / "sensors.txt", np.arange(2.0 * sensors).reshape(-1, 2) ** 2)
        return read_records(path, sensors and tmp_path / "sensors.txt", ReadSettings(**options))

    return write_and_read


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("heading", ["wavenumber", "Raman shift (cm-1)", "m/z", "ppm"])
def test_spectra_keep_their_axis_whichever_way_it_runs(read, heading, step):
    axis = (400 + 2.5 * STEPS)[::step]
    across = text_of(
        [[heading, *axis], *([name, *row] for name, row in zip(NAMES, V[:, ::step], strict=True))]
    )
    for records in (read(timed(axis, heading, V[:, ::step])), read(across)):
        np.testing.assert_array_equal(records.values, V)
        np.testing.assert_allclose(records.times, 400 + 2.5 * STEPS)
        assert (records.names, records.time_unit, records.warnings) == (NAMES, heading, ())


def test_a_hole_in_a_row_of_times_is_refused(read):
    with pytest.raises(InputError, match="has no time"):
        read(named(["ppm", *STEPS[:5] / 2, "", *STEPS[6:] / 2]))


def test_an_unnamed_falling_axis_is_never_silently_a_sensor(read):
    falling = 400 - 2.5 * STEPS
    for text in (timed(falling, "pos", V[:, ::-1]), text_of([falling, *V[:, ::-1]])):
        np.testing.assert_array_equal(read(text).values, V)
        assert "taken as the time" in read(text).warnings[0]
    assert "like an axis" in read(text_of([*V, falling])).warnings[0]


SAVINGS = {
    "plain": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "padded": lambda text: text.replace(",", " , "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "spaces": lambda text: text.replace("Mic 3", '"Mic 3"').replace(",", "   "),
    "quoted": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    "trailing delimiters": lambda text: text.replace("\n", ",\n"),
    "titles": lambda text: "Trial 7, north field\nRate,100\n2024-05-01\n\n" + text,
    "comments": lambda text: "# one, two\n" + text.replace("\n", "\n\n% note\n", 2) + "Exported on 3 May\n",
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_way_of_saving_gives_the_same_records(read, saving):
    bare, columns = read(SAVINGS[saving](BARE)), read(SAVINGS[saving](TIMED))
    np.testing.assert_array_equal(bare.values, V)
    np.testing.assert_array_equal(columns.values, V)
    assert (bare.names, bare.rate, bare.warnings) == (("1", "2", "3", "4"), None, ())
    assert (columns.names, columns.rate, columns.warnings) == (NAMES, 100, ())


@pytest.mark.parametrize(
    ("text", "rate", "start"),
    [
        (timed(5 + STEPS * 2, "Time (ms)"), 500, 0.005),
        (timed(STEPS * 2).replace("\n", "\nmin,V,V,V,V\n", 1), 1 / 120, 0),
        ("# " + timed(STEPS / 4, "t"), 4, 0),
        (timed(STEPS + 1, "Sample"), None, 1),
        (timed(np.round(STEPS / 300, 4)), 300, 0),
        (timed(1.7e9 + STEPS / 1000, "timestamp"), 1000, 1.7e9),
        (timed(STEPS[::-1] / 10, values=V[:, ::-1]), 10, 0),
        (timed([f"1970-01-02T01:00:00.{step:02}+01:00" for step in STEPS], "when"), 100, 86400),
        (timed([f"1970-01-02 00:00:{step:02}" for step in STEPS]), 1, 86400),
        (timed([f"02.01.1970,00:00:{step:02}" for step in STEPS], "Date,Time"), 1, 86400),
        (timed([f"{(22 + step) % 24:02}:00:00" for step in STEPS]), 1 / 3600, 22 * 3600),
        (timed([f"{step},{step / 10}" for step in STEPS], ",time"), 10, 0),
        (named(["time", *STEPS / 50]), 50, 0),
        (named(["sensor", *STEPS]), None, 0),
        (named([f"V{step + 1}" for step in STEPS]), None, 0),
        (text_of([NAMES, *V.T]), None, 0),
        (
            "time,sensor,value\n"
            + text_of([step / 8, name, V[row, step]] for step in STEPS for row, name in enumerate(NAMES)),
            8,
            0,
        ),
    ],
)
def test_labelled_layouts(read, text, rate, start):
    records = read(text)
    np.testing.assert_array_equal(records.values, V)
    assert records.names == NAMES
    assert records.rate == (rate and pytest.approx(rate, rel=1e-12))
    assert records.start == pytest.approx(start, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        text_of([STEPS, *V]),
        text_of([["", *STEPS], *([row, *values] for row, values in enumerate(V))]),
        text_of([[f"t{step}" for step in STEPS], *V]),
        text_of([row + 1, *values] for row, values in enumerate(V)),
    ],
)
def test_numbering_of_rows_and_columns_is_not_data(read, text):
    np.testing.assert_array_equal(read(text).values, V)


def test_spellings_of_numbers_and_gaps(read):
    records = read('.001,197e-32,1.5D+01,"1,234.5",,NA,#N/A,+2,-9999\n' * 2)
    np.testing.assert_array_equal(records.values[1], [0.001, 197e-32, 15, 1234.5, *[np.nan] * 3, 2, np.nan])
    assert "-9999" in records.warnings[0]


def test_a_doubtful_decimal_mark_takes_a_setting(read):
    text = "1,234\t5\t6\t7\t8\t9\t10\t11\n" * 2
    with pytest.raises(InputError, match=r"line 1: 1,234 may be 1234 or 1\.234; give --decimal"):
        read(text)
    assert read(text, decimal="comma").values[0, 0] == 1.234
    assert read(text, decimal="point").values[0, 0] == 1234


def test_a_transposed_table_is_never_read_silently(read):
    text = text_of(V.T)
    with pytest.raises(InputError, match=r"transposed.*--layout columns"):
        read(text)
    np.testing.assert_array_equal(read(text, layout="columns").values, V)
    by_count = read(text, sensors=4)
    np.testing.assert_array_equal(by_count.values, V)
    assert "one column for each" in by_count.warnings[0]
    assert "may be transposed" in read(text_of(np.tile(V, (6, 1))), sensors=24).warnings[0]


@pytest.mark.parametrize("table", [np.vstack([STEPS / 20, V]), np.vstack([STEPS / 20, V]).T])
def test_a_rising_first_row_or_column_is_the_time(read, table):
    records = read(text_of(table))
    np.testing.assert_array_equal(records.values, V)
    assert records.rate == 20
    assert "taken as the time" in records.warnings[0]


def test_a_row_of_empty_cells_is_a_sensor_when_the_count_says_so(read):
    records = read(text_of([*V[:2], [""] * 24, *V[2:]]), sensors=5)
    np.testing.assert_array_equal(records.values, np.insert(V, 2, np.nan, axis=0))


def test_blanks_that_may_be_samples_are_pointed_out(read):
    assert "line 2: a row of empty cells" in read(BARE.replace("\n", "\n,,,\n", 1)).warnings[0]
    assert "empty columns" in read(text_of(["", *row] for row in V)).warnings[0]


def test_rate_and_reverse_time(read):
    records = read(timed(STEPS + 10, "index"), rate=5.0, reverse_time=True)
    np.testing.assert_array_equal(records.values, V[:, ::-1])
    assert (records.rate, records.start) == (5, 2)
    with pytest.raises(InputError, match="100 Hz, not 50"):
        read(TIMED, rate=50.0)


def wave(times):
    return 2 + np.sin(times)


def test_each_sensor_may_have_its_own_uneven_times(read):
    first, second = np.arange(100) / 10 + np.random.default_rng(0).uniform(0, 0.06, (2, 100))
    rows = zip(first, wave(first), second, wave(second + 1), strict=True)
    records = read(text_of([["time_A", "A", "time_B", "B"], *rows]))
    taken = np.isfinite(records.values)
    assert records.names == ("A", "B")
    np.testing.assert_allclose((records.times + records.skew / records.rate)[taken], [*first, *second])
    np.testing.assert_array_equal(records.values[taken], [*wave(first), *wave(second + 1)])


def test_even_times_with_gaps_stay_even_and_nothing_is_filled_in(read):
    kept = np.delete(np.arange(100), [20, *range(50, 60)])
    rows = [[step / 10, wave(step / 10), "" if step == 70 else 1] for step in kept]
    records = read(text_of([["t", "A", "B"], *rows]))
    np.testing.assert_array_equal(records.values[0, kept], [row[1] for row in rows])
    assert records.skew is None and records.rate == 10
    assert np.flatnonzero(np.isnan(records.values[1])).tolist() == [20, *range(50, 60), 70]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,A,B\n", "no table"),
        (BARE[:-40], "line 4: .* ragged or cut short"),
        ("1,2,3\n" + BARE, "line 1: .* ragged"),
        (TIMED + "0.24", "line 26: has 1 cell"),
        (named(["name", *STEPS]) + "Wes", "line 6: has 1 cell"),
        (BARE.encode("utf-16")[:-1], "cut short"),
        (BARE.replace(str(V[1, 0]), "inf"), "line 2: column 1 is infinite"),
        (BARE.replace(str(V[0, 0]), "#DIV/0!", 1), "line 1: '#DIV/0!' in column 1 is not a number"),
        (TIMED.replace("0.0,", "zero,", 1), "line 2: 'zero'"),
        (text_of(0 * V), "every sample is zero"),
        (text_of(np.nan * V), "every sample is missing"),
        (text_of(V[:1]), "has 1 sensor"),
        (text_of(V[:, 8:13]), "has 5 samples"),
        (TIMED.replace("0.02,", "0.01,"), "line 4: repeats an earlier time"),
        (TIMED.replace("0.23,", "9000,"), "stray time"),
        (TIMED.replace("Süd", "Nord"), "repeats the name 'Nord'"),
        (timed([f"01/02/2024 10:00:{step:02}" for step in STEPS]), "line 2: .* --date-order"),
        (timed(45356 + STEPS / 86400), "hardly in seconds"),
        ("name,x,y\nA,1,2\nB,3,4\n", "--sensors"),
        (b"RIFF\x00\x00\x00\x00WAVE", "shiftnmfk prepare"),
        (bytes(range(256)), "plain text"),
    ],
    ids=lambda value: value if len(value) < 30 else "file",
)
def test_bad_tables_are_refused_in_one_line(read, content, message):
    with pytest.raises(InputError, match=r"observations\.csv.*" + message) as refusal:
        read(content)
    assert "\n" not in str(refusal.value)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(0, 2**32), st.sampled_from(",;\t |"), st.booleans(), st.integers(-30, 30))
def test_any_bare_table_comes_back_exactly(tmp_path_factory, seed, delimiter, commas, power):
    random = np.random.default_rng(seed)
    values = random.random((random.integers(2, 8), random.integers(8, 30))) * 10.0**power
    text = text_of(values, delimiter)
    path = tmp_path_factory.getbasetemp() / "exact.txt"
    path.write_text(text.replace(".", ",") if commas and delimiter != "," else text)
    np.testing.assert_array_equal(read_records(path, None, ReadSettings()).values, values)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(
    st.sampled_from([BARE, TIMED]),
    st.integers(0, 900),
    st.integers(0, 900),
    st.text(',;\n\t "#:-.e1t', max_size=4),
)
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, text, place, length, insert):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text[:place] + insert + text[place + length :], encoding="utf-8")
    try:
        assert read_records(path, None, ReadSettings()).values.ndim == 2
    except InputError as refusal:
        assert "damaged.csv" in str(refusal)


def test_plain_tables_load_no_heavy_library(tmp_path):
    (tmp_path / "v.csv").write_text(TIMED, encoding="utf-8")
    program = (
        "import sys, pathlib; from shiftnmfk_mpi import reading, settings;"
        "reading.read_records(pathlib.Path(sys.argv[1]), None, settings.ReadSettings());"
        "assert not {'scipy', 'h5py', 'soundfile', 'obspy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "v.csv"], check=True)
