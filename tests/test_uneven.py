"""Samples at uneven times: each counts at its own time, and nothing is invented between them."""

import json

import numpy as np
import pytest
from jobs import complaint, shiftnmfk, summary_of
from planted import finite_differences, misses, problem_of, quick

from shiftnmfk_mpi import figures, identify
from shiftnmfk_mpi.reading import records_from
from shiftnmfk_mpi.settings.reading import ReadSettings
from shiftnmfk_mpi.solver import Factors
from shiftnmfk_mpi.solver.descent import loss_and_gradient

SENSORS, NOISE = 8, 0.01
PULSES = [(25, 3), (230, 22)], [(50, 3.5), (130, 15)]
SPACINGS = {
    "random": lambda rng: np.sort(rng.uniform(0, 300, 180)),
    "two rates": lambda rng: np.r_[np.arange(75.0), np.arange(75.0, 300, 8)],
    "logarithmic": lambda rng: np.geomspace(8, 300, 120),
    "jittered": lambda rng: np.arange(0, 300, 2.0) + rng.uniform(-0.7, 0.7, 150),
    "bursts": lambda rng: (np.arange(0, 300, 10.0)[:, None] + np.arange(4)).ravel(),
    "each its own": lambda rng: np.sort(rng.uniform(0, 300, (SENSORS, 150))),
}


def waveform(k, times):
    return sum(np.exp(-0.5 * ((times - at) / width) ** 2) for at, width in PULSES[k])


def written(folder, times, values):
    """A table with a time column for each sensor."""
    columns = np.stack(np.broadcast_arrays(times, values), axis=1).reshape(2 * len(values), -1)
    header = ",".join(f"time_S{n},S{n}" for n in range(len(values)))
    np.savetxt(folder / "table.csv", columns.T, delimiter=",", header=header, comments="")
    return folder / "table.csv"


def planted(spacing, reach=6.0, tau=None):
    """The times, the values and the centred delays of two sources."""
    rng = np.random.default_rng(0)
    times, W = SPACINGS[spacing](rng), rng.uniform(0.2, 1, (SENSORS, 2))
    tau = rng.uniform(-reach, reach, W.shape) if tau is None else tau
    tau = tau - tau.mean(axis=0)
    values = sum(W[:, [k]] * waveform(k, times - tau[:, [k]]) for k in range(2))
    return times, values + NOISE * rng.standard_normal(values.shape), tau


def own_times(records):
    return records.times + (0 * records.values if records.skew is None else records.skew) / records.rate


def in_planted_order(result):
    early = result.H[:, np.abs(result.records.times - PULSES[0][0][0]).argmin()]
    return np.argsort(-early)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_every_sample_is_read_with_its_value_and_its_time(spacing, tmp_path):
    times, values, _ = planted(spacing)
    path, times = written(tmp_path, times, values), np.broadcast_to(times, values.shape)
    for settings, wanted in ((ReadSettings(), times > -1), (ReadSettings(end=40), times <= times.min() + 40)):
        records = records_from(path, None, settings)
        taken = np.isfinite(records.values)
        np.testing.assert_array_equal(records.values[taken], values[wanted])
        np.testing.assert_allclose(own_times(records)[taken], times[wanted], atol=1e-9)
    forward, back = (records_from(path, None, ReadSettings(reverse_time=own)) for own in (False, True))
    np.testing.assert_allclose(
        own_times(back)[:, ::-1], sum(forward.times[[0, -1]]) - own_times(forward), atol=1e-9
    )


@pytest.mark.parametrize("spacing", SPACINGS)
def test_the_count_the_waveforms_and_the_delays_are_the_planted_ones(spacing, tmp_path):
    times, values, tau = planted(spacing)
    result = identify(written(tmp_path, times, values), restarts=3, sources=(2, 3))
    assert result.n_sources == 2
    order = in_planted_order(result)
    errors = result.tau[:, order] - tau
    assert np.abs(errors).max() < 0.4 and np.abs(errors.mean(axis=0)).max() < 1e-6
    # The errors allow for waveforms that take in some of each other, which these do not.
    assert 0.25 < np.sqrt(np.mean((errors / result.tau_std[:, order]) ** 2)) < 1.7
    for k, H in enumerate(result.H[order]):
        assert np.abs(H - waveform(k, result.records.times)).max() < 0.12
    # Less than the noise would be overfitting, and more a misfit.
    assert 0.8 < result.error * np.sqrt(np.mean(values**2)) / NOISE < 1.05


@pytest.mark.parametrize("spacing", ["random", "two rates"])
def test_noise_holds_no_source(spacing, tmp_path):
    times, values, _ = planted(spacing)
    noise = 5 + np.random.default_rng(1).standard_normal(values.shape)
    assert identify(written(tmp_path, times, noise), restarts=3, sources=(1, 2)).n_sources is None


def test_sources_with_no_delays_are_counted(tmp_path):
    times, values, _ = planted("two rates", reach=0.0)
    result = identify(written(tmp_path, times, values), restarts=3, sources=(1, 2, 3), max_delay=0)
    assert result.n_sources == 2 and not result.tau.any()
    for k, H in enumerate(result.H[in_planted_order(result)]):
        assert np.abs(H - waveform(k, result.records.times)).max() < 0.12


def test_sources_are_located(tmp_path):
    turns, places = np.arange(SENSORS) * 2 * np.pi / SENSORS, np.array([[2.0, 3.0], [-4.0, -1.0]])
    sensors = np.column_stack([np.cos(turns), np.sin(turns)]) * np.resize([10, 7], SENSORS)[:, None]
    times, values, _ = planted("random", tau=np.linalg.norm(sensors[:, None] - places, axis=2))
    result = quick(written(tmp_path, times, values), sensors, speed=1.0, restarts=3, sources=(2, 3))
    assert misses(result.positions, places).max() < 0.2 and len(result.events) == 4


@pytest.mark.parametrize("loss", ["frobenius", "kl"])
def test_the_gradient_is_that_of_the_loss_at_the_samples(loss, tmp_path):
    times, values, tau = planted("each its own")
    problem = problem_of(written(tmp_path, times, np.abs(values)), loss=loss)
    H = 0.1 + np.array([waveform(k, np.arange(problem.length) / problem.records.rate) for k in range(2)])

    def at(tau):
        return loss_and_gradient(problem, Factors(np.full(tau.shape, 30.0), H, tau, np.zeros(SENSORS)))

    np.testing.assert_allclose(
        at(tau)[1].tau.ravel(), finite_differences(lambda own: at(own)[0], tau), 1e-4, 1e-3
    )


@pytest.mark.slow
def test_a_job_keeps_the_times_to_resume_analyze_and_draw(tmp_path):
    times, values, _ = planted("jittered")
    job = [
        "run",
        written(tmp_path, times, values),
        "-o",
        tmp_path / "job",
        "--sources",
        "2",
        "--restarts",
        "2",
    ]
    shiftnmfk(*job)
    first, run = summary_of(tmp_path / "job"), figures.load_run(tmp_path / "job")
    assert "1,200 uneven samples" in first["input"] and "missing" not in first["input"]
    assert np.nanstd(run.model() - run.records.values) < 1.05 * NOISE
    assert figures.draw_fit(run)
    shiftnmfk("analyze", tmp_path / "job")
    assert json.dumps(summary_of(tmp_path / "job")["sweep"]) == json.dumps(first["sweep"])
    shiftnmfk(*job)
    times[5] += 1e-4
    written(tmp_path, times, values)
    assert "other times" in complaint(shiftnmfk(*job, status=2))


def test_a_saved_result_keeps_the_times(tmp_path):
    result = identify(written(tmp_path, *planted("jittered")[:2]), restarts=1, sources=1)
    result.save(tmp_path / "saved")
    np.testing.assert_array_equal(figures.load_run(tmp_path / "saved").records.skew, result.records.skew)
