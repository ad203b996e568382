"""Elimination, clustering and the choice of K."""

import numpy as np
import pytest
from planted import matched, misses, problem_of, quick, scene, warns
from scipy.ndimage import gaussian_filter1d

from shiftnmfk_mpi.analysis.choose import choose
from shiftnmfk_mpi.analysis.cluster import cluster
from shiftnmfk_mpi.analysis.eliminate import eliminate
from shiftnmfk_mpi.analysis.rounds import FIRST_COUNTS
from shiftnmfk_mpi.data.solution import Restarts, SweepRow
from shiftnmfk_mpi.model import best_lags, delay
from shiftnmfk_mpi.settings.run import AnalysisSettings


def restarts_with(misfit, tau=None, guided=None):
    count = len(misfit)
    tau = np.tile(np.linspace(-2, 2, 16)[:, None], (count, 1, 1)) if tau is None else tau
    guided = np.zeros(count, bool) if guided is None else np.array(guided)
    return Restarts(
        np.ones_like(tau), tau, np.zeros((count, 16)), np.sqrt(misfit), np.array(misfit), guided, None
    )


def test_each_rule_drops_its_own_and_is_counted():
    restarts = restarts_with([0.01] * 7 + [0.1, 0.1, 0.5])
    restarts.tau[0] *= 10
    kept = eliminate(restarts, problem_of(scene().V), AnalysisSettings(), t_max=5.0)
    assert list(kept.rows) == [1, 2, 3, 4, 5, 6]
    assert kept.dropped == {"worst": 1, "spread": 1, "off_geometry": 0, "far_from_best": 2}


def test_the_rule_on_variation_is_off_unless_asked_for():
    restarts, problem = restarts_with([0.01] * 4), problem_of(scene().V)
    restarts.tau[0, 0] = 50
    assert eliminate(restarts, problem, AnalysisSettings(), None).dropped["spread"] == 0
    assert list(eliminate(restarts, problem, AnalysisSettings(max_variation=0.8), None).rows) == [1, 2, 3]


@pytest.mark.parametrize(("blind_misfit", "best"), [(0.29, 0), (0.1, 3)])
def test_a_blind_restart_wins_only_by_a_wide_margin(blind_misfit, best):
    restarts = restarts_with([0.3, 0.3, 0.3, blind_misfit], guided=[True, True, True, False])
    assert eliminate(restarts, problem_of(scene().V), AnalysisSettings(), None).rows[0] == best


def test_clusters_undo_shuffles_and_shifts_and_match_the_all_pairs_silhouette():
    rng, H = np.random.default_rng(0), scene().H
    orders = np.array([rng.permutation(3) for _ in range(12)])
    waveforms = delay(H[orders], rng.uniform(-20, 20, orders.shape)) + 0.04 * rng.standard_normal(
        (12, *H.shape)
    )
    clusters = cluster(lambda rows: waveforms[rows], np.arange(12))
    assert (np.take_along_axis(orders, clusters.members, axis=1) == orders[0]).all()

    units = np.take_along_axis(waveforms, clusters.members[:, :, None], axis=1).transpose(1, 0, 2)
    units /= np.linalg.norm(units, axis=2, keepdims=True)
    distances = 1 - best_lags(units[:, :, None, None], units)[1]
    for k in range(3):
        inside, outside = (
            distances[k, :, k].sum(axis=1) / 11,
            np.delete(distances[k].mean(axis=2), k, 1).min(axis=1),
        )
        assert clusters.silhouettes[k] == pytest.approx(np.mean(1 - inside / outside), abs=0.02)


def choice_from(*scores, kept=3):
    """Rows of the lowest silhouette and the evidence, for the counts from 1."""
    rows = [SweepRow(D, 8, kept, {}, 0.2, 0.9, *each) for D, each in enumerate(scores, 1)]
    return choose(rows, AnalysisSettings(), fixed=False, most=15)


def test_the_count_is_the_largest_that_is_stable_and_beats_chance():
    choice = choice_from((1.0, 9.0), (0.2, 9.0), (1.0, 1.0), (0.9, 2.0), (1.0, 0.5))
    assert (choice.count, choice.doubts) == (4, ())
    assert "a chance of 1.0% of being false" in str(choice.reasons[0])


def test_a_source_that_nearly_counts_is_told_of():
    assert warns(choice_from((1.0, 9.0), (1.0, 1.4)), "one more nearly counts")


def test_evidence_for_unstable_counts_is_not_passed_over():
    choice = choice_from((1.0, 4.0), (0.2, 4.0), (0.1, 3.0), (0.9, 1.0))
    assert choice.count == 1 and warns(choice, "up to 3 stand out")


@pytest.mark.parametrize(("evidence", "count"), [(9.0, 1), (0.1, None)])
def test_a_dropped_count_that_fits_far_better_is_named(evidence, count):
    rows = [SweepRow(1, 8, 8, {}, 0.3, 1.0, 1.0, evidence), SweepRow(2, 8, 0, {"spread": 8}, 0.05)]
    choice = choose(rows, AnalysisSettings(), fixed=False, most=15)
    assert choice.count == count and "dropped" in str(choice.reasons[-1]) and warns(choice, "--max-delay")


def test_delays_at_their_bound_are_counted_and_named():
    truth = scene(kind="random", sources=2, samples=90)
    result = quick(truth.V, max_delay=np.ptp(truth.tau, axis=0).max() - 2, sources=range(1, 4))
    assert result.n_sources == 2 and warns(result, "Raise --max-delay")


def test_a_source_that_few_sensors_hear_counts():
    truth = scene(sources=1, sensors=25, noise=0.0)
    near = np.linalg.norm(truth.sensors - truth.positions, axis=1).argsort().argsort() < 5
    V = truth.V * near[:, None] + 0.01 * np.random.default_rng(0).standard_normal(truth.V.shape)
    result = quick(V, truth.sensors, speed=truth.speed)
    assert result.n_sources == 1 and result.chance[0] < 1e-3
    assert misses(result.positions, truth.positions).max() < 0.1


def test_a_short_event_in_a_long_record_counts_and_is_timed():
    truth, rng = scene(sources=1, sensors=9), np.random.default_rng(0)
    arrivals = 2500 + np.linalg.norm(truth.sensors - truth.positions, axis=1, keepdims=True) / truth.speed
    V = np.exp(-0.5 * ((np.arange(4000) - arrivals) / 3) ** 2) + 0.15 * rng.standard_normal((9, 4000))
    result = quick(V, truth.sensors, speed=truth.speed, sources=[1, 2], restarts=3)
    assert result.n_sources == 1
    assert result.events.time == pytest.approx([2500], abs=1)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_blind_sweep_stops_by_itself_at_the_right_count(count):
    truth = scene(kind="random", sources=count, noise=0.05, seed=count)
    result = quick(truth.V, restarts=12)
    assert (result.n_sources, len(result.sweep), result.warnings) == (count, max(count + 1, FIRST_COUNTS), ())
    assert matched(result, truth).correct


@pytest.mark.parametrize("noise", ["uniform", "clipped", "coloured", "uneven"])
@pytest.mark.parametrize("guided", [False, True])
def test_pure_noise_has_no_sources(noise, guided):
    rng = np.random.default_rng(0)
    V = {
        "uniform": rng.random((16, 180)),
        "clipped": np.maximum(rng.standard_normal((16, 180)), 0),
        "coloured": gaussian_filter1d(rng.random((16, 180)), 3, mode="wrap"),
        "uneven": rng.random((16, 180)) * np.logspace(0, 3, 16)[:, None],
    }[noise]
    result = quick(V, scene().sensors if guided else None, sources=range(1, 4))
    assert result.n_sources is None
    assert warns(result, "No count of sources is supported")
    assert result.positions is None


def test_coloured_noise_and_one_sensor_s_trouble_add_no_source():
    truth, rng = scene(sources=2), np.random.default_rng(0)
    V = truth.V + 0.1 * gaussian_filter1d(rng.standard_normal(truth.V.shape), 2, mode="wrap")
    V[3, 10:14] += 2
    assert quick(V, truth.sensors, sources=range(1, 5)).n_sources == 2


def test_doubts_about_the_count_are_said():
    V = scene(kind="random").V
    assert warns(quick(V, sources=[1, 2]), "largest count that was tried")
    assert warns(quick(V, sources=5), "may be noise")
    alone = quick(V, sources=3, restarts=1)
    assert alone.n_sources == 3
    assert alone.sweep[0].silhouette is None
    assert warns(alone, "only one restart")


def test_geometry_counts_six_sources_in_any_units():
    truth = scene(
        sources=6, sensors=32, samples=256, noise=0.05, gain_spread=0.3, amplitude_law="1/r", outside=1
    )
    result = quick(truth.V, 50 * truth.sensors + [4e5, 6e6], sources=range(5, 8), restarts=4, rate=100)
    assert result.n_sources == 6
    assert misses(result.positions, 50 * truth.positions + [4e5, 6e6]).max() < 5
    assert result.speed == pytest.approx(5000 * truth.speed, rel=0.01)


def test_wrong_coordinates_give_a_warning_and_the_right_factors():
    truth = scene(sources=2)
    result = quick(truth.V, np.random.default_rng(0).permutation(truth.sensors), sources=range(1, 4))
    assert matched(result, truth).correct
    assert all(place.doubtful for place in result.location.places)
    assert warns(result, "arrivals fit badly")


@pytest.mark.parametrize("factor", [0.6, 1.3, 3])
def test_a_wrong_speed_gives_no_confident_position(factor):
    truth = scene(sources=2)
    result = quick(truth.V, truth.sensors, sources=2, speed=factor * truth.speed)
    assert result.n_sources is None or all(place.doubtful for place in result.location.places)
    assert warns(result, "--speed")


def test_every_fault_of_real_records_at_once():
    truth = scene(samples=256, noise=0.05, cut=True, gaps=0.1, floor=1.0, dead=1)
    result = quick(truth.V, truth.sensors, sources=range(2, 5), restarts=4, boundary="open")
    assert result.n_sources == 3
    assert misses(result.positions, truth.positions).max() < 0.05
    assert warns(result, "are dead")


def test_clipped_samples_are_lower_bounds_and_add_no_source():
    truth = scene(sources=1, sensors=9)
    result = quick(np.minimum(truth.V, 0.4 * truth.V.max()), truth.sensors)
    assert result.n_sources == 1 and warns(result, "lower bounds")
    assert result.W.max() == pytest.approx(truth.W.max(), rel=0.1)


@pytest.mark.parametrize(("noise", "faint"), [(0.05, False), (1.6, True)])
def test_a_faint_source_is_pointed_out(noise, faint):
    truth = scene(sources=1, noise=noise, floor=3.0)
    assert warns(quick(truth.V, sources=1), "is faint") == faint


def test_signals_that_the_ends_cut_get_an_open_boundary_and_others_do_not():
    cut, whole = (quick(scene(sources=1, cut=cut).V, sources=1) for cut in (True, False))
    assert "open boundary" in cut.reason and cut.H_margin.size and not whole.H_margin.size
    assert cut.error < 0.03
