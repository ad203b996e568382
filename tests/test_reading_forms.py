"""Every row, column, unit and heading of a file is used or accounted for: the same record, or a refusal."""

import json
import subprocess
from datetime import UTC, datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from jobs import command, complaint, run_to_end, shiftnmfk, summary_of
from planted import quick, scene, seeded, warns

from shiftnmfk_mpi import InputError
from shiftnmfk_mpi.data.geodesy import geographic_sensors, to_user
from shiftnmfk_mpi.output import account
from shiftnmfk_mpi.reading import read_sensor_list, records_from
from shiftnmfk_mpi.settings import ReadSettings
from shiftnmfk_mpi.settings.declare import build

NAMES = ("oak", "elm", "ash", "yew")
STEPS = np.arange(30)
V = np.round(
    [7 * np.exp(-((STEPS - 9 - 3 * n) ** 2) / 8) + 0.1 + 0.03 * np.sin(STEPS * (n + 2)) for n in range(4)], 4
)
NOON = datetime(2023, 3, 25, 11, 59, 45, tzinfo=UTC)
DAYS = [datetime(2023, 3, 25, tzinfo=UTC) + timedelta(int(step)) for step in STEPS]
PLACES = np.array([[-33.25, -70.5, 510], [-33.26, -70.51, 520], [-33.24, -70.52, 540], [-33.23, -70.49, 505]])


def text_of(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def timed(times, heading="time", names=NAMES, values=V):
    return text_of([[heading, *names], *zip(times, *values, strict=True)])


def read_file(path, sensors=None, **options):
    return records_from(path, sensors, build(ReadSettings, options))


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="v.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_file(tmp_path / name, **options)

    return write_and_read


@pytest.fixture
def listed(tmp_path):
    def write_and_read(text, name="s.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_sensor_list(tmp_path / name, **options)

    return write_and_read


CLOCKS = {
    "time": lambda t: f"{t:g}",
    "time (ms)": lambda t: f"{1000 * t:g}",
    "t [min]": lambda t: f"{t / 60:.8f}",
    "timestamp": lambda t: (NOON + timedelta(seconds=t)).isoformat(),
    "Datum": lambda t: (NOON + timedelta(seconds=t)).strftime("%d.%m.%Y %H:%M:%S"),
    "date": lambda t: (NOON + timedelta(seconds=t)).strftime("%m/%d/%Y %I:%M:%S %p"),
}


@settings(seeded, max_examples=250)
@given(
    clock=st.sampled_from(list(CLOCKS)),
    shape=st.sampled_from(["columns", "rows", "long", "pairs"]),
    names=st.sampled_from(
        [NAMES, ("step", "frame", "x", "sample"), ("North", "East", "m", "\u5730\u9707"), "1234"]
    ),
    delimiter=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    quoted=st.booleans(),
    extras=st.sets(st.sampled_from(["title", "comment", "footer", "blank", "trailing", "crlf"]), max_size=3),
    saving=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "xlsx"]),
)
def test_one_record_in_any_form_comes_back_or_is_refused(
    tmp_path_factory, clock, shape, names, delimiter, comma, quoted, extras, saving
):
    comma &= saving != "xlsx" and (delimiter != "," or quoted)
    times = [CLOCKS[clock](float(t)) for t in STEPS]
    times = [t.replace(".", ",") if comma and ":" not in t else t for t in times]
    cells = [[str(value).replace(".", "," if comma else ".") for value in row] for row in V]
    rows = {
        "columns": [[clock, *names], *zip(times, *cells, strict=True)],
        "rows": [[clock, *times], *([name, *own] for name, own in zip(names, cells, strict=True))],
        "long": [
            [clock, "sensor", "value"],
            *([times[m], names[n], cells[n][m]] for m in STEPS for n in range(4)),
        ],
        "pairs": [
            [each for name in names for each in (clock, name)],
            *([each for n in range(4) for each in (times[m], cells[n][m])] for m in STEPS),
        ],
    }[shape]
    rows = [[*row, *[""] * ("trailing" in extras)] for row in rows]
    rows = [["Logged in the orchard"]] * ("title" in extras) + [[]] * ("blank" in extras) + rows
    rows += [["End of the export"]] * ("footer" in extras)
    path = tmp_path_factory.mktemp("forms") / ("v.xlsx" if saving == "xlsx" else "v.csv")
    if saving == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        text = "# made by a logger\n" * ("comment" in extras)
        text += text_of([[f'"{cell}"' if quoted else cell for cell in row] for row in rows], delimiter)
        path.write_bytes(text.replace("\n", "\r\n" if "crlf" in extras else "\n").encode(saving))
    try:
        records = read_file(path)
    except InputError as error:
        event("refused")
        assert path.name in str(error) and (shape, names) != ("columns", NAMES)
        return
    np.testing.assert_allclose(records.values, V, atol=1e-4)
    assert records.names == tuple(names) and records.rate == pytest.approx(1)
    assert records.start == pytest.approx(NOON.timestamp() * (":" in times[0]), abs=1e-6)


def test_a_first_row_that_is_an_axis_is_no_spectrum(read):
    axis = np.round(310 + 1.85 * STEPS - 0.001 * STEPS**2)
    assert read(text_of([axis.astype(int), *V])).values.shape[0] == 4
    assert (
        read(text_of([["", *axis], *([60 * n, *row] for n, row in enumerate(V))], "\t")).values.shape[0] == 4
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (timed([f"{day:%Y%m%d}" for day in DAYS], "date"), {}),
        (timed([f"{day:%Y,%m,%d}" for day in DAYS], "year,month,day"), {}),
        (timed([f"{day:%d/%m/%Y}" for day in DAYS], "date"), {}),
        (timed(45010 + STEPS), {"time_unit": "excel"}),
    ],
)
def test_days_are_days(read, text, options):
    records = read(text, **options)
    np.testing.assert_array_equal(records.values, V)
    assert (records.start, 1 / records.rate) == pytest.approx((DAYS[0].timestamp(), 86400))


def test_dates_that_could_be_either_are_refused_with_the_flag(read):
    with pytest.raises(InputError, match="--time-unit"):
        read(timed(45010.5 + STEPS))
    text = timed([f"03/04/2023 10:00:{step:02}" for step in STEPS], "date")
    with pytest.raises(InputError, match="--date-order"):
        read(text)
    assert datetime.fromtimestamp(read(text, date_order="dmy").start, UTC).month == 4


@pytest.mark.parametrize("code", [9.9e37, -9.91e37, 9.969209968386869e36])
def test_an_overload_is_missing_and_its_line_is_named(read, code):
    values = V.copy()
    values[2, 11] = code
    records = read(timed(STEPS / 10, values=values))
    assert np.argwhere(np.isnan(records.values)).tolist() == [[2, 11]] and warns(records, "line 13")


@pytest.mark.parametrize(("row", "time"), [(29, 290.0), (12, 1e6), (0, -500.0)])
def test_a_time_far_from_the_others_is_named_by_its_line(read, row, time):
    with pytest.raises(InputError, match=f"line {row + 2}:"):
        read(timed(np.where(STEPS == row, time, STEPS / 10)))


def test_a_long_table_ignores_case_and_may_hold_spectra(read):
    rows = [
        [400 + 2 * m, NAMES[n].upper() if m % 7 == 6 else NAMES[n], V[n, m]] for m in STEPS for n in range(4)
    ]
    records = read(text_of([["wavenumber", "name", "value"], *rows]))
    assert (records.names, records.axis) == (NAMES, "wavenumber")
    np.testing.assert_array_equal(records.values, V)


def test_a_name_that_may_be_misspelt_is_pointed_out(read, tmp_path):
    rows = [[m, "**oak**" if (m, n) == (3, 0) else NAMES[n], V[n, m]] for m in STEPS for n in range(4)]
    assert warns(
        read(text_of([["time", "sensor", "value"], *rows])), "line 14: the sensor '**oak**' has one line"
    )
    (tmp_path / "v.csv").write_text(timed(STEPS, names=["\u0434\u0443\u0431", *NAMES[1:]]), encoding="cp1251")
    assert warns(read_file(tmp_path / "v.csv"), "save it as UTF-8")


def test_a_clock_in_the_headings_is_used(read):
    records = read(text_of([[*NAMES, "t0 = -2e-3", " tInc = 4e-05"], *([*row, "", ""] for row in V.T)]))
    assert records.names == NAMES and (records.start, records.rate) == pytest.approx((-2e-3, 25_000))


def test_a_column_of_uncertainties_is_no_sensor(read):
    with pytest.raises(InputError, match="one spectrum"):
        read(text_of(zip(10 + STEPS / 20, V[0], np.sqrt(V[0]), strict=True), " "), "a.xye")


def test_flags_read_any_regular_table_and_the_rest_is_accounted_for(read):
    rows = [["gain", 3, 4, 5, 6, 7, 8], ["n", "clock", *NAMES, "battery"]]
    rows += [[500 + m, 20 * m, *V[:, m], 12 + m % 3] for m in STEPS]
    records = read(text_of(rows), header_line=2, columns="2-6", time_unit="ms", start=0.1, end=0.4)
    np.testing.assert_array_equal(records.values, V[:, 5:21])
    said = account(records)
    assert "4 sensors x 16 samples at 50 Hz" in said and "battery" in said and "14 samples outside" in said


def test_a_workbook_keeps_its_dates_and_names_its_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["when", *NAMES],
        *([day.replace(tzinfo=None), *own] for day, own in zip(DAYS, V.T, strict=True)),
    ]:
        book.active.append(row)
    book.create_sheet("notes").append(["windy"])
    book.save(tmp_path / "v.xlsx")
    records = read_file(tmp_path / "v.xlsx")
    np.testing.assert_array_equal(records.values, V)
    assert records.start == DAYS[0].timestamp() and "notes" in account(records)


def test_matlab_s_text_names_the_sensors(tmp_path):
    with h5py.File(tmp_path / "v.mat", "w", userblock_size=512) as file:
        file["V"], file["names"] = V.T, np.array([list(map(ord, name)) for name in NAMES], np.uint16).T
        file["V"].attrs["MATLAB_class"], file["names"].attrs["MATLAB_class"] = (
            np.bytes_("double"),
            np.bytes_("char"),
        )
    with (tmp_path / "v.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    (tmp_path / "s.csv").write_text("yew,4,1\nash,3,5\nelm,2,2\noak,1,7")
    assert read_file(tmp_path / "v.mat", tmp_path / "s.csv").sensors.positions[:, 0].tolist() == [1, 2, 3, 4]


def test_a_known_format_that_is_not_read_says_so(read):
    with pytest.raises(InputError, match=r"save it as \.xlsx or CSV"):
        read("PK\x03\x04\0", "v.ods")


def each_place(form):
    return "".join(
        form.format(name, *place, *np.abs(place)) for name, place in zip(NAMES, PLACES, strict=True)
    )


FEATURES = [
    {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Point", "coordinates": [x, y, z]}}
    for name, (y, x, z) in zip(NAMES, PLACES.tolist(), strict=True)
]
SENSOR_FILES = {
    "west.csv": "name,Latitude (\u00b0S),Longitude (\u00b0W),elevation\n" + each_place("{0},{4},{5},{3}\n"),
    "letters.csv": "name,lat,N/S,lon,E/W,elev\n" + each_place("{0},{4},S,{5},W,{3}\n"),
    "both.csv": "X,Y,name,lat,lon,elevation\n" + each_place("{2},{1},{0},{1},{2},{3}\n"),
    "buried.csv": "name,lat,lon,elevation,depth\n"
    + text_of(
        [name, y, x, z + 7 * n, 7 * n] for n, (name, (y, x, z)) in enumerate(zip(NAMES, PLACES, strict=True))
    ),
    "feet.csv": "name,lat,lon,elevation\n,deg,deg,ft\n"
    + text_of([name, y, x, z / 0.3048] for name, (y, x, z) in zip(NAMES, PLACES, strict=True)),
    "a.gpx": '<gpx xmlns="http://www.topografix.com/GPX/1/1">'
    + each_place('<wpt lat="{1}" lon="{2}"><ele>{3}</ele><name>{0}</name></wpt>')
    + "</gpx>",
    "a.kml": "<kml><Folder>"
    + each_place(
        "<Placemark><name>{0}</name><Point><coordinates>{2},{1},{3}</coordinates></Point></Placemark>"
    )
    + "</Folder></kml>",
    "a.geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "a.xml": '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="XX">'
    + each_place(
        '<Station code="{0}"><Latitude>{1}</Latitude><Longitude>{2}</Longitude><Elevation>{3}</Elevation></Station>'
    )
    + "</Network></FDSNStationXML>",
}


@pytest.mark.parametrize("name", SENSOR_FILES)
def test_the_same_places_from_any_sensor_file(listed, name):
    found = listed(SENSOR_FILES[name], name)
    np.testing.assert_allclose(found.coordinates, PLACES)
    assert found.namings[0] == NAMES and found.axes[0] == "latitude"


def test_units_of_length_are_converted_or_given(listed):
    mixed = listed("name,x,y,z\n,km,km,m\na,1,2,300\nb,4,1,100\nc,2,5,200")
    assert mixed.unit == "km" and mixed.coordinates[0].tolist() == [1, 2, 0.3]
    assert listed("name,lat,lon,elevation\na,60,9,1.2\nb,61,8,0.4", unit="km").coordinates[0, 2] == 1200


def test_places_that_cannot_be_meant_are_pointed_out(listed):
    assert warns(listed("X,Y\n" + each_place("{2},{1}\n")), "latitude")
    lost = "name,lat,lon\n" + each_place("{0},{1},{2}\n") + "fir,-33.22,-70.5\nlost,0,0\n"
    try:
        said = " ".join(listed(lost).warnings)
    except InputError as error:
        said = str(error)
    assert "line 7" in said


def test_swapped_degrees_are_suggested(tmp_path):
    truth = scene(sources=2, sensors=9)
    degrees = to_user(geographic_sensors(np.array([[62.0, 8.0]])), 10 * truth.sensors)
    (tmp_path / "s.csv").write_text(text_of([["lon", "lat"], *degrees]))
    assert warns(quick(truth.V, tmp_path / "s.csv", sources=2), "swapped")


def test_a_run_says_what_it_read_and_carries_the_unit(scene_files, tmp_path):
    files = scene_files / "observations.csv", "--sensors", scene_files / "sensors.csv", "--sensor-unit", "km"
    outcome = shiftnmfk("run", *files, "--rate", 50, "--sources", 2, "--restarts", 2, "-o", tmp_path)
    said = "6 sensors x 96 samples at 50 Hz, for 1.92 s from 0 s; x, y in km"
    assert said in outcome.stderr.splitlines()[0] and said in summary_of(tmp_path)["input"]
    assert " km, y = " in outcome.stdout and "km/s" in outcome.stdout


@pytest.mark.parametrize("case", ["text", "sensors", "starts", "steps"])
@pytest.mark.slow
def test_what_is_too_large_is_refused_before_the_memory_runs_out(case, scene_files, tmp_path):
    path = {"text": tmp_path / "v.csv.gz", "sensors": tmp_path / "v.npy"}.get(
        case, scene_files / "observations.csv"
    )
    if case == "text":
        subprocess.run(f"yes 1,2,3,4,5,6,7,8 | head -c 200000000 | gzip -1 > {path}", shell=True, check=True)
    if case == "sensors":
        np.save(path, np.random.default_rng(0).random((5000, 64)))
    flags = {"starts": ["--location-starts", 10**9], "steps": ["--chain-steps", 10**9]}.get(
        case, ["--layout", "rows"]
    )
    words = [
        "sh",
        "-c",
        'ulimit -v 4000000 && exec "$@"',
        "sh",
        *command("run", path, *flags, "-o", tmp_path / "out"),
    ]
    said = complaint(run_to_end(words, status=2))
    assert {"text": "MB of text", "sensors": "of memory"}.get(case, "cannot be") in said and not (
        tmp_path / "out"
    ).exists()


LARGE = """
import numpy as np
from shiftnmfk_mpi.parallel.team import Team
from shiftnmfk_mpi.parallel.world import start_world

def make():
    values = np.zeros(2**28 + 9)
    values[-1] = 7
    return {"values": values}

assert Team(start_world()).from_leader(make)["values"][-1] == 7
"""


@pytest.mark.slow
def test_an_input_of_over_2_gib_reaches_every_rank():
    assert run_to_end(command(program=["-c", LARGE], ranks=2)).returncode == 0


@pytest.mark.parametrize("heading", ["Day", "date", "when"])
def test_days_that_are_written_as_numbers_are_dates(read, heading):
    records = read(timed([f"{day:%Y%m%d}" for day in DAYS], heading))
    assert (records.start, round(1 / records.rate), records.values.shape) == (
        DAYS[0].timestamp(),
        86400,
        V.shape,
    )


@pytest.mark.parametrize(
    "form",
    ["%d %B %Y %H:%M:%S", "%d-%b-%y %H:%M:%S", '"%b %d, %Y %I:%M:%S %p"', '"%a, %d %b %Y %H:%M:%S GMT"'],
)
def test_dates_that_name_their_month(read, form):
    records = read(timed([f"{NOON + timedelta(seconds=int(step)):{form}}" for step in STEPS]))
    assert (records.start, records.rate, records.values.shape) == (NOON.timestamp(), 1, V.shape)


@pytest.mark.parametrize("order", [1, -1])
def test_a_workbooks_dates_and_times_of_day_keep_a_missing_day(order, tmp_path):
    import openpyxl

    book, hours = openpyxl.Workbook(), [*range(6, 48), *range(72, 100)]
    book.active.append([*["Date", "Time"][::order], "A", "B"])
    for hour in hours:
        moment = datetime(2023, 3, 25) + timedelta(hours=hour)
        book.active.append(
            [*[moment.replace(hour=0), moment.time()][::order], hour % 7 + 0.5, hour % 5 + 0.5]
        )
    book.save(tmp_path / "v.xlsx")
    records = read_file(tmp_path / "v.xlsx")
    assert records.start == DAYS[0].timestamp() + 6 * 3600
    assert (6 + np.flatnonzero(np.isfinite(records.values[0]))).tolist() == hours


def test_heights_above_the_ground_and_a_bare_corr_are_pointed_out(listed):
    kml = SENSOR_FILES["a.kml"].replace("<Point>", "<Point><altitudeMode>relativeToGround</altitudeMode>")
    assert (
        warns(listed(kml, "a.kml"), "above the ground")
        and not listed(SENSOR_FILES["a.kml"], "a.kml").warnings
    )
    assert warns(listed("x,y,corr\n0,0,1\n4,1,0\n2,5,0"), "applied as a time correction")
