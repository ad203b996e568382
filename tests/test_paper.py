"""The method as it was published: its filters, its rule for K, and all of it together."""

from pathlib import Path

import numpy as np
import pytest
from jobs import positions_in, shiftnmfk, summary_of
from planted import misses, quick, scene, warns

from shiftnmfk_mpi.analysis.choose import choose
from shiftnmfk_mpi.data.solution import SweepRow
from shiftnmfk_mpi.location import paper
from shiftnmfk_mpi.settings import AnalysisSettings


def test_the_filters_decide_the_position_even_against_the_best_start(monkeypatch):
    """Sensors that nearly lie on a line leave a second minimum at the mirror image, where most starts are put."""
    sensors = np.column_stack([np.arange(8.0), 0.3 * (-1) ** np.arange(8)])
    lags = np.arange(96) - 30 - 4 * np.linalg.norm(sensors - [3.2, 2.5], axis=1)[:, None]
    V = np.exp(-0.5 * (lags / 2) ** 2) + 0.002 * np.random.default_rng(0).random(lags.shape)
    settings = {"sources": 1, "blind": True, "errors": "restarts", "speed": 0.25, "location_starts": 40}
    minimise = paper.minimise

    def with_a_share_above(share):
        def ending_so(*arguments):
            values, minima = minimise(*arguments)
            minima[:] = minima[0]
            minima[round(share * len(minima)) :, 1] *= -1
            return values, minima

        monkeypatch.setattr(paper, "minimise", ending_so)
        return quick(V, sensors, **settings)

    right, outvoted = with_a_share_above(0.9), with_a_share_above(0.05)
    assert right.positions[0] == pytest.approx([3.2, 2.5], abs=0.02) and not warns(right, "filters")
    assert (
        outvoted.positions[0, 1] < 0 and warns(outvoted, "filters") and outvoted.location.places[0].doubtful
    )


def test_the_paper_s_rule_goes_by_silhouette_and_error_alone():
    rows = [SweepRow(1, 8, 8, {}, 0.4, 1.0, 1.0, 9.0), SweepRow(2, 8, 8, {}, 0.05, 0.97, 0.9, 0.0)]
    rows.append(SweepRow(3, 8, 8, {}, 0.04, 0.6, 0.1, 0.0))
    counts = [choose(rows, AnalysisSettings(count_rule=rule), False, 9).count for rule in ("chance", "paper")]
    assert counts == [1, 2]


@pytest.mark.slow
def test_one_file_of_settings_runs_the_whole_published_method(tmp_path):
    truth = scene(sources=2, sensors=9, samples=96, noise=0.005, seed=1)
    np.savetxt(tmp_path / "v.csv", truth.V.clip(0), delimiter=",")
    np.savetxt(tmp_path / "s.csv", truth.sensors, delimiter=",")
    published = "--config", Path(__file__).parents[1] / "inputs/paper.toml"
    smaller = "--sources", "1:3", "--restarts", 8, "--iterations", 1000
    shiftnmfk(
        "run",
        tmp_path / "v.csv",
        "--sensors",
        tmp_path / "s.csv",
        *published,
        *smaller,
        "-o",
        tmp_path,
        ranks=2,
    )
    summary = summary_of(tmp_path)
    assert summary["n_sources"] == 2 and "the paper's rule" in summary["reason"]
    assert not any(row["dropped"]["far_from_best"] for row in summary["sweep"])
    assert misses(positions_in(tmp_path), truth.positions).max() < 0.1
    assert summary["sources"][0]["speed"] == pytest.approx(truth.speed, rel=0.02)
