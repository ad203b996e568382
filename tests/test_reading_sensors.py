"""Sensor files, and how their rows are matched to the records."""

import numpy as np
import pytest

from shiftnmfk_mpi import InputError
from shiftnmfk_mpi.data.geodesy import to_user
from shiftnmfk_mpi.reading import read_records, read_sensor_list, with_sensors
from shiftnmfk_mpi.reading.matching import find_names
from shiftnmfk_mpi.settings import ReadSettings

XYZ = np.array([[1.5, 2, 9], [30, 4.5, 8], [5, 60, 7.5]])


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, names=None):
        rows = [[name] * bool(name) + list("13243541") for name in names or [""] * 3]
        (tmp_path / "v.csv").write_text("\n".join(map(",".join, rows)))
        (tmp_path / "sensors.csv").write_text(text, encoding="utf-8")
        return read_records(tmp_path / "v.csv", tmp_path / "sensors.csv", ReadSettings())

    return write_and_read


@pytest.mark.parametrize(
    ("text", "axes"),
    [
        ("1.5,2\n30,4.5\n5,60", "x y"),
        ("1.5 2 9\n30 4.5 8\n5 60 7.5", "x y z"),
        ("Mic 1\t1.5\t2\nMic 2\t30\t4.5\nMic 3\t5\t60", "x y"),
        ("7,1.5,2,9\n3,30,4.5,8\n5,5,60,7.5", "x y z"),
        ("1,1.5,2\n2,30,4.5\n3,5,60", "x y"),
        (",0,1\n0,1.5,2\n1,30,4.5\n2,5,60", "x y"),
        ("# y x\n2 1.5\n4.5 30\n60 5", "x y"),
        ("SensorFrame 2\n\nZ (m);Y (m);X (m)\n9;2;1,5\n8;4,5;30\n7,5;60;5", "x y z"),
        ("name,x,y,z\n-,m,m,m\nA,1.5,2,\nB,30,4.5,\nC,5,60,", "x y"),
        ("id,pos_x,pos_y,notes\n1,1.5,2,by the gate\n2,30,4.5\n3,5,60", "x y"),
        ("x,y\nA,1.5,2\nB,30,4.5\nC,5,60", "x y"),
        ("name,x,y,z\nA,1.5,2,9\nB,30,4.5,8\nC,5,60,7.5\nSurveyed in May", "x y z"),
        (
            "Site,Zone,Northing,Easting,Elev\nA,12,2,1.5,9\nB,12,4.5,30,8\nC,12,60,5,7.5",
            "easting northing elevation",
        ),
        ("x,y,depth\n1.5,2,-9\n30,4.5,-8\n5,60,-7.5", "x y z"),
    ],
)
def test_cartesian_files(read, text, axes):
    sensors = read(text).sensors
    assert (sensors.axes, sensors.origin) == (tuple(axes.split()), None)
    np.testing.assert_array_equal(sensors.positions, XYZ[:, : len(sensors.axes)])


@pytest.mark.parametrize(
    "text",
    [
        "Lon,Lat\n-70.5,-33.25\n-70.25,-33.25\n-70.5,-33",
        "latitude,longitude\n33°15'S,70°30'00\"W\n33.25 S,70.25 W\nS 33,-70.5°",
    ],
)
def test_geographic_files(read, text):
    sensors = read(text).sensors
    assert sensors.axes == ("latitude", "longitude")
    np.testing.assert_allclose(
        to_user(sensors, sensors.positions), [[-33.25, -70.5], [-33.25, -70.25], [-33, -70.5]]
    )
    assert sensors.positions[1, 0] - sensors.positions[0, 0] == pytest.approx(23_300, rel=0.01)


def test_degrees_without_a_header_are_pointed_out(read):
    assert "latitude" in read("53.51,-113.2\n53.52,-113.21\n53.5,-113.22").warnings[0]


def test_names_decide_the_order(read):
    records = read("name,x,y\nEx-10,5,60\nspare,0,0\nEx-1,1.5,2\nEx-2,30,4.5", ["ex1", "EX-02", "Ex-10"])
    assert records.names == ("Ex-1", "Ex-2", "Ex-10")
    np.testing.assert_array_equal(records.sensors.positions, XYZ[:, :2])
    assert "spare" in records.warnings[0]


def test_other_positions_for_records_read_earlier(read, tmp_path):
    records = read("0,0\n0,1\n1,0", ["A", "B", "C"])
    (tmp_path / "new.csv").write_text("Mic C,5,60\nMic A,1.5,2\nMic B,30,4.5")
    np.testing.assert_array_equal(
        with_sensors(records, read_sensor_list(tmp_path / "new.csv")).sensors.positions, XYZ[:, :2]
    )


def test_a_name_is_found_whole_and_in_the_part_that_varies():
    assert find_names(["Ex-10_0900", "Ex-1_0900", "Ex-100_0900"], ["Ex-1", "Ex-10"]) == [1, 0, None]
    assert find_names(["take1_mic2", "take1_mic1"], ["1", "2"]) == [1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4", "has 3 sensors but .* lists 2"),
        ("A,1,2\nB,3,4\nD,5,6", "'C' matches no single sensor"),
        ("A,1,2\nB,3,4\nB,5,6", "line 3: repeats the name 'B'"),
        ("x,y\n1,2\n3,\n5,6", "line 3: column 2 is empty"),
        ("x,y\n1,5,2\n3,4\n5,6", "line 2: .* ragged"),
        ("name,x,y\nA,one,2\nB,3,4\nC,5,6", "line 2: 'one' in column 2"),
        ("x,why\n1,2\n3,4\n5,6", "no pair of coordinates"),
        ("lat,lon\n-113,53\n-114,53\n-113,54", "line 2: .* swapped"),
        ("1.5,2,3,4,5\n2.5,3,4,5,6\n3.5,4,5,6,7", "5 columns of numbers"),
    ],
)
def test_bad_sensor_files_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, ["A", "B", "C"])


def test_dates_without_names_are_left_out(tmp_path):
    (tmp_path / "s.csv").write_text("x,y,start\n1,2,2024-05-13\n3,4,2024-05-14\n5,7,2024-05-14\n")
    listed = read_sensor_list(tmp_path / "s.csv")
    assert listed.coordinates.tolist() == [[1, 2], [3, 4], [5, 7]] and "start" in listed.left_out[0]
