"""The local frame of sensors given by latitude and longitude."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftnmfk_mpi.data.geodesy import from_user, geographic_sensors, to_user
from shiftnmfk_mpi.data.records import Sensors


def separation(coordinates):
    positions = geographic_sensors(np.array(coordinates, dtype=float)).positions
    return positions[1] - positions[0]


def test_cartesian_points_stay_as_they_are():
    sensors = Sensors(np.eye(3), ("x", "y", "z"))
    np.testing.assert_array_equal(to_user(sensors, [[1, 2]]), [[1, 2]])
    np.testing.assert_array_equal(from_user(sensors, [1, 2, 3]), [1, 2, 3])


def test_lengths_of_a_degree():
    assert separation([[44.5, 7], [45.5, 7]]) == pytest.approx([0, 111_131.8], abs=0.5)
    assert separation([[0, 179], [0, -179]]) == pytest.approx([2 * 111_319.5, 0], abs=1)


def test_a_plane_has_the_first_two_coordinates_of_space():
    coordinates = np.array([[46, 7, 3000], [48, 10, 200], [45, 11, -50.0]])
    sensors = geographic_sensors(coordinates)
    np.testing.assert_allclose(to_user(sensors, sensors.positions), coordinates)
    np.testing.assert_allclose(to_user(sensors, sensors.positions[:, :2]), coordinates[:, :2])


@pytest.mark.parametrize("longitudes", [(179.5, -179.0), (250.0, 251.0)])
def test_longitudes_come_back_in_their_own_range(longitudes):
    sensors = geographic_sensors(np.column_stack([[10, 11], longitudes]))
    assert to_user(sensors, sensors.positions)[:, 1] == pytest.approx(longitudes)


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(st.floats(-90, 90), st.floats(-180, 180), st.integers(2, 3))
def test_the_two_maps_undo_each_other(latitude, longitude, dims):
    sensors = Sensors(np.eye(3), ("latitude", "longitude", "elevation"), (latitude, longitude))
    points = np.random.default_rng(0).uniform(-1e6, 1e6, (4, 5, dims))
    np.testing.assert_allclose(from_user(sensors, to_user(sensors, points)), points, atol=1e-6)
