"""One contract for every medium: closed forms, and gradients against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import finite_differences, seeded

from shiftnmfk_mpi import InputError
from shiftnmfk_mpi.medium import Rays, SensorFrame, travel_times
from shiftnmfk_mpi.medium.kinds import KINDS, medium_for
from shiftnmfk_mpi.reading.layers import read_layers, with_layers
from shiftnmfk_mpi.settings import Settings

SENSORS = np.array([[-9e3, 0, 0], [8e3, 3e3, 600], [0, -7e3, 250]])
S_OVER_P = 1.75


def straight(sources):
    return np.linalg.norm(SENSORS[:, None] - sources, axis=2) / 4000


def circular(sources):
    """Rays are arcs where the speed is 4000 m/s at zero elevation and grows by 0.1 m/s for each metre down."""
    speeds = np.outer(4000 - 0.1 * SENSORS[:, 2], 4000 - 0.1 * sources[:, 2])
    return np.arccosh(1 + (0.1 * 4000 * straight(sources)) ** 2 / (2 * speeds)) / 0.1


def refracted(sources):
    """Above a step from 4000 to 6500 m/s at 3 km, the head wave overtakes the direct one."""
    ranges = np.linalg.norm(SENSORS[:, None, :2] - sources[:, :2], axis=2)
    legs, critical = SENSORS[:, 2:] + sources[:, 2] + 6000, np.arcsin(4000 / 6500)
    head = np.where(ranges > legs * np.tan(critical), ranges / 6500 + legs * np.cos(critical) / 4000, np.inf)
    return np.minimum(head, straight(sources))


def layers(*rows):
    return {"layers": [(depth, speed, speed / S_OVER_P) for depth, speed in rows]}


# Settings, the P wave's closed form, and the deepest source for which it holds. Add a new medium here.
MEDIA = {
    "uniform": ({"speed": 4000, "s_speed": 4000 / S_OVER_P}, straight, 2e4),
    "one layer": (layers((0, 4000)), straight, 2e4),
    "graded": (layers((-2e3, 3800), (2e5, 24000)), circular, 2e4),
    "step": (layers((3000, 4000), (3000, 6500)), refracted, 2900),
}


def medium(name):
    return medium_for(Settings.from_values(MEDIA[name][0]).medium)


def test_every_kind_of_medium_is_under_the_contract():
    assert {type(medium(name)).__module__ for name in MEDIA} == {kind.__module__ for kind in KINDS}


@pytest.mark.parametrize("name", MEDIA)
@pytest.mark.parametrize("wave", [0, 1])
def test_first_arrivals_match_the_closed_form(name, wave):
    _, closed_form, deepest = MEDIA[name]
    sources = np.random.default_rng(0).uniform([-2e4, -2e4, -deepest], [2e4, 2e4, 0], (300, 3))
    errors = travel_times(SENSORS, sources, medium(name), wave) / (closed_form(sources) * S_OVER_P**wave) - 1
    assert np.abs(errors).max() < 0.01 and np.abs(errors).mean() < 0.003


@pytest.mark.parametrize("name", MEDIA)
@seeded
@given(st.integers(0, 999), st.sampled_from([2, 3]))
def test_gradients_match_finite_differences(name, seed, dims):
    rays = Rays.through(medium(name), SensorFrame.from_positions(SENSORS, 3), wave_of=np.array([0, 1, 0]))
    if dims == 2:
        rays = Rays(SensorFrame.from_positions(SENSORS, 2), rays.medium, rays.lags, 1.0, rays.corrections)
    point = np.random.default_rng(seed).uniform(-2, 1, dims)
    expected = finite_differences(lambda x: rays.traced(x)[0], point, 1e-8)
    np.testing.assert_allclose(rays.traced(point)[1], expected, atol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "depth (km),vp (km/s),vs (km/s),rock\n-1,3,1.5,tuff\n2.5,5,3,basalt\n",
        "Vs [m/s];Depth [m];Vp [km/s]\n1500;-1000;3\n3000;2500;5\n",
        "depth_km\tp_speed_m_s\ts_speed_km_s\n-1\t3000\t1.5\n2.5\t5000\t3\n",
    ],
)
def test_layers_are_read_in_the_units_that_they_state(text, tmp_path):
    (tmp_path / "layers.csv").write_text(text)
    assert read_layers(tmp_path / "layers.csv") == ((-1000, 3000, 1500), (2500, 5000, 3000))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Depth,Vp,Vs\n0,3,1.5\n2,5,3\n", "states no unit"),
        ("0,3,1.5\n2,5,3\n", "no header"),
        ("depth (km),vp (km/h)\n0,3\n2,5\n", "states no unit"),
        ("depth (km),vp (km/s),density\n0,3,2\n2,5,3\n", "'density' has no use"),
        ("depth (km),vp (km/s)\n2,3\n0,5\n", "line 3.*depths that grow"),
        ("depth (km),vp (km/s),vs (m/s)\n0,3,1500\n2,5,6000\n", "line 3.*slower than P"),
    ],
)
def test_layers_that_are_unclear_are_refused(text, words, tmp_path):
    (tmp_path / "layers.csv").write_text(text)
    with pytest.raises(InputError, match=f"layers.csv.*{words}"):
        with_layers({"layers": tmp_path / "layers.csv"})
