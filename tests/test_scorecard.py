"""The scorecard: its scorers on planted result files, its comparison of runs, and a case from end to end."""

import json
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

from scorecard import __main__ as scorecard
from scorecard import tables
from scorecard.cases import Case, Job
from scorecard.files import write_rows
from scorecard.matrices import Factors, Matrix
from scorecard.places import Map, Places, ranged_errors
from scorecard.running import THIS_CHECKOUT, Trial, run_trial
from scorecard.score import Score
from scorecard.series import located

TRUTH = Places(np.array([[0.0, 0], [10, 0], [0, 10]]), within=1, times=np.array([1.0, 2, 3]))


def scored(folder, events, truth=TRUTH):
    """Each event is its time, x, y, standard deviation, whether it is doubtful, and what it is an echo of."""
    headings = ["time", "x", "y", "cov_x_x", "cov_x_y", "cov_y_y", "doubtful", "echo_of"]
    rows = [[time, x, y, std**2, 0, std**2, *rest] for time, x, y, std, *rest in events]
    write_rows(folder / "events.csv", headings, rows)
    return truth.score(truth.read(folder))


def test_a_miss_a_duplicate_a_false_event_and_an_echo(tmp_path):
    events = [
        (1, 0.1, 0, 0.1, False, ""),
        (1, 0.2, 0, 0.1, False, ""),
        (2, 10, 0.3, 0.2, True, ""),
        (2.5, 5, 5, 0.1, True, ""),
        (3, 0, 10, 0.1, True, 3),
    ]
    score = scored(tmp_path, events)
    assert (score.true, score.found, score.false, score.unlisted) == (3, 2, 2, 0)
    assert score.misses == pytest.approx([0.1, 0.3])
    assert (score.wrong, score.wrong_undoubted, score.right, score.right_doubted) == (2, 1, 2, 1)

    # An incomplete reference excuses the event that it lacks, but not the duplicate.
    score = scored(tmp_path, events, replace(TRUTH, is_complete=False))
    assert (score.found, score.false, score.unlisted, score.wrong) == (2, 1, 1, 1)


def test_a_misplaced_event_counts_as_a_miss_and_as_wrong(tmp_path):
    score = scored(tmp_path, [(1, 30, 40, 1, False, "")])
    assert (score.found, score.false, score.misses, score.wrong_undoubted) == (0, 0, [50], 1)


def test_honest_errors_hold_95_times_in_100(tmp_path):
    times, misses = np.arange(1000.0), np.random.default_rng(0).normal(0, 0.5, (1000, 2))
    truth = Places(np.zeros((1000, 2)), 5, times)

    def held(std, truth):
        events = [(time, *miss, std, False, "") for time, miss in zip(times, misses, strict=True)]
        return scored(tmp_path, events, truth).held

    assert 930 < held(0.5, truth) < 970
    assert held(0.3, truth) < 700
    assert held(0.3, replace(truth, errors=0.4)) == held(0.5, truth)


def test_a_reference_may_be_sure_of_its_direction_alone(tmp_path):
    points = np.array([[100.0, 0]])
    truth = Places(points, 20, np.ones(1), errors=ranged_errors(points, np.zeros((1, 2)), 10, 1))
    assert scored(tmp_path, [(1, 115, 0, 0.1, False, "")], truth).held == 1
    assert scored(tmp_path, [(1, 100, 15, 0.1, False, "")], truth).held == 0


def test_a_mirror_image_counts_only_where_the_sensors_allow_one(tmp_path):
    line, events = np.array([[0.0, 0], [5, 0], [9, 0]]), [(3, 0, -10, 0.1, False, "")]
    assert scored(tmp_path, events).found == 0
    assert scored(tmp_path, events, replace(TRUTH, sensors=line, has_mirror=True)).found == 1


def test_bearings_meet_across_north(tmp_path):
    headings = ["bearing", "bearing_std", "doubtful"]
    write_rows(tmp_path / "sources.csv", headings, [[358, 2, False], [90, 1, False]])
    truth = Places(np.array([[1.0], [200]]), within=4)
    score = truth.score(truth.read(tmp_path))
    assert (score.found, score.false, score.misses, score.held) == (1, 1, [3], 1)


def test_degrees_meet_across_the_date_line(tmp_path):
    headings = ["latitude", "longitude", "cov_east_east", "cov_east_north", "cov_north_north", "doubtful"]
    write_rows(tmp_path / "sources.csv", headings, [[60, -179.99, 400**2, 0, 1, False]])
    truth = Places(np.zeros((1, 2)), within=1000, map=Map(60, 180))
    score = truth.score(truth.read(tmp_path))
    assert score.misses == pytest.approx([558], abs=1)
    assert (score.found, score.held) == (1, 1)


def test_a_factorisation_is_right_in_any_order_and_with_any_shift():
    rng = np.random.default_rng(0)
    W, H, tau = rng.uniform(0.2, 1, (8, 2)), rng.random((2, 50)) ** 8, rng.uniform(-5, 5, (8, 2))
    truth = Matrix(2, amounts=W, delays=tau, waveforms=H, within=0.5)
    factors = Factors(W[:, ::-1], np.roll(H[::-1], 3, axis=1), tau[:, ::-1] - 3, np.full((8, 2), 0.1))
    score = truth.score(factors)
    assert (score.found, score.false, score.held, score.right) == (2, 0, 2, 1)
    assert truth.score(replace(factors, tau=0 * tau)).found == 0

    score = Matrix(1, amounts=W[:, :1]).score(factors)
    assert (score.found, score.false, score.wrong_undoubted) == (1, 1, 1)


def test_only_changes_beyond_the_scatter_are_listed():
    def run(found, false):
        scores = [Score(true=20, found=own, false=other) for own, other in zip(found, false, strict=True)]
        return {"case": [Trial("case", seed, "m", 1, score) for seed, score in enumerate(scores)]}

    rows = tables.changes(run([18, 19, 20], [0, 4, 2]), run([11, 12, 13], [1, 5, 3]))
    assert rows == [["case", "missed", "1 ± 1", "8 ± 1"], ["All", "missed", "1 ± 1", "8 ± 1"]]


def test_a_refusal_is_a_row(tmp_path):
    case = Case("absent", "", lambda folder, rng: [Job("catalog", [folder / "absent.wav"], {}, TRUTH)])
    row = tables.case_row(case, [run_trial(case, 0, True, THIS_CHECKOUT)])
    assert "0 of 3" in row
    assert "refused in 1 of 1 jobs" in row[-1]


def tiny(folder, rng):
    return located(folder, rng, sources=1, sensors=9, samples=64)


def test_a_case_is_run_saved_and_resumed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(scorecard, "GROUPS", {"tables": [Case("tiny", "", tiny, seeds=1)]})
    words = ["--runs", str(tmp_path), "--processes", "1"]
    scorecard.main(words)
    assert "| `tiny` | 1 | 1 of 1 | 0 |" in capsys.readouterr().out
    (results,) = tmp_path.glob("*.json")
    saved = json.loads(results.read_text())
    assert saved["trials"][0]["seconds"] > 0

    scorecard.main([*words, "--against", str(results)])
    assert "No change" in capsys.readouterr().out
    assert json.loads(results.read_text()) == saved


def test_every_case_can_be_sent_to_a_worker():
    cases = [case for own in scorecard.GROUPS.values() for case in own]
    assert [case.name for case in pickle.loads(pickle.dumps(cases))] == [case.name for case in cases]


def test_the_page_has_a_place_for_every_table():
    page, names = scorecard.PAGE.read_text(encoding="utf-8"), ["totals", *scorecard.GROUPS]
    written = tables.with_tables(page, {name: f"The table of {name}" for name in names})
    assert all(f"The table of {name}\n" in written for name in names)
    assert page.count("<!-- scorecard:") == len(names)
    assert written.endswith(page.rpartition("<!-- end -->")[2])
