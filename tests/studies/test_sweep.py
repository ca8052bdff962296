"""Sweeps equal separate clearings, and resume."""

import signal
import sys

import numpy as np
import pandas as pd
import pytest
from study_samples import SMALL, infeasible, run_script, second_chance

import mcp_clearing
from mcp_clearing import Case, InputError, cases
from mcp_clearing.io.formats.csv_files import read_table
from mcp_clearing.studies.sweep import sweep


def cleared_anew(case, thresholds, out, **options):
    """How many scenarios a sweep did not find saved."""
    calls = []
    sweep(case, thresholds, out=out, report=False, workers=1, progress=lambda *c: calls.append(c), **options)
    return len(calls) - 1


def crowded(seed):
    """Large blocks in a thin market, so that several are partial at once."""
    random = np.random.default_rng(seed)
    steps = pd.DataFrame({"zone": "A", "period": np.repeat([1, 2, 3, 4], 6), "side": ["supply", "demand"] * 12})
    steps["price"] = random.uniform(0, 100, 24) + 30 * (steps["side"] == "demand")
    legs = [(f"B{b}", p, 20 + 2.1 * b) for b in range(10) for p in random.choice([1, 2, 3, 4], 2, replace=False)]
    blocks = pd.DataFrame(legs, columns=["id", "period", "price"]).assign(zone="A", side="supply")
    return Case(
        steps.assign(quantity=random.uniform(20, 60, 24)),
        blocks=blocks.assign(quantity=random.uniform(20, 80, 20)),
        synthetic=True,
    )


def test_a_low_threshold_saves_the_order_that_deserves_a_second_chance():
    found = sweep(second_chance(), [70, 50], approaches=[2], workers=1)
    table = found.table
    assert table["threshold"].tolist() == [50, 70]
    assert table["welfare"].tolist() == pytest.approx([3500, 1500])
    assert table[["paradoxical_accepted", "paradoxical_rejected"]].to_numpy().tolist() == [[1, 1], [0, 2]]
    assert table["reused"].tolist() == [False, True]
    history = found.history.query("id == 'P'")
    assert history["action"].tolist() == ["another chance", "removed"]
    assert history[["ratio", "final_ratio"]].to_numpy() == pytest.approx(np.array([[0.6, 1], [0.6, 0]]))


def test_the_default_is_the_papers_31_thresholds_for_the_first_approach(tmp_path):
    sweep(SMALL / "paradox", out=tmp_path, report=False, workers=1)
    table = read_table(tmp_path / "sweep.csv")
    assert table["threshold"].tolist() == list(range(50, 81)) and set(table["approach"]) == {1}
    # B1 stands at 2/3, and takes one more iteration for each threshold that it passes.
    assert table["iterations"].tolist() == [4] * 7 + [3] * 10 + [2] * 14


@pytest.mark.thorough
def test_shared_solves_on_two_workers_give_the_results_of_separate_runs():
    case = crowded(1)
    found = sweep(case, [10, 50, 70, 100], step=30, approaches=[1, 3], workers=2)
    assert found.table["reused"].any() and found.table["iterations"].nunique() > 1
    for row in found.table.itertuples():
        alone = mcp_clearing.clear(case, row.approach, threshold=row.threshold, threshold_step=row.step)
        assert (row.welfare, row.iterations) == (alone.welfare, len(alone.iterations))


def test_seeds_draw_a_case_each(monkeypatch, tmp_path):
    monkeypatch.setitem(cases.BUNDLED, "crowded", crowded)
    found = sweep("crowded", [100], seeds=[2, 3], out=tmp_path, report=False, workers=1)
    assert found.synthetic and found.table["seed"].tolist() == [2, 3]
    assert found.table["welfare"].tolist() == [mcp_clearing.clear(crowded(seed), 1).welfare for seed in (2, 3)]
    assert cleared_anew("crowded", [100], tmp_path, seeds=[1, 2, 3]) == 1


def test_only_scenarios_with_the_same_case_and_options_are_kept(tmp_path):
    case = second_chance()
    assert cleared_anew(case, [50, 70], tmp_path) == 2
    assert cleared_anew(second_chance(), [50.0, 60, 70], tmp_path) == 1
    assert cleared_anew(case, [50], tmp_path, reinsert=True) == 1
    assert cleared_anew(case, [50], tmp_path, step=5) == 1
    assert cleared_anew(case.replace(blocks=case.blocks.assign(price=21)), [50], tmp_path) == 1
    for saved in (tmp_path / "scenarios").iterdir():
        saved.write_text("{")
    assert cleared_anew(case, [50], tmp_path) == 1


def test_failed_scenarios_are_rows_and_are_tried_again(tmp_path):
    found = sweep(infeasible(), [50, 60], out=tmp_path, workers=1)
    assert found.table["status"].tolist() == ["failed"] * 2 and all(found.table["error"])
    assert cleared_anew(infeasible(), [50, 60], tmp_path) == 2


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_sweep_has_written_what_ended_and_resumes(tmp_path):
    second_chance().write(tmp_path / "case")
    killed = run_script(
        tmp_path,
        """
import os, signal
from mcp_clearing.studies.sweep import sweep
def die(done, total, label):
    if done == 3:
        os.kill(os.getpid(), signal.SIGKILL)
sweep("case", range(56, 64), out="out", workers=2, progress=die)
""",
    )
    assert killed.returncode == -signal.SIGKILL
    assert len(read_table(tmp_path / "out" / "sweep.csv")) == 3
    assert cleared_anew(tmp_path / "case", range(56, 64), tmp_path / "out") == 5
    resumed = sweep(tmp_path / "case", range(56, 64), out=tmp_path / "out", report=False)
    whole = sweep(tmp_path / "case", range(56, 64), workers=1)
    pd.testing.assert_frame_equal(resumed.history, whole.history)
    pd.testing.assert_frame_equal(*(s.table.drop(columns=["seconds", "reused"]) for s in (resumed, whole)))


@pytest.mark.parametrize(
    "wrong",
    [
        {"thresholds": [101]},
        {"thresholds": []},
        {"step": 0},
        {"seeds": [1]},
        {"threshold": 5},
        {"workers": 0},
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_written(tmp_path, wrong):
    with pytest.raises(InputError):
        sweep(SMALL / "paradox", out=tmp_path / "out", **wrong)
    assert not (tmp_path / "out").exists()
