"""The time limit, on a clock that only the test moves."""

import threading
from types import SimpleNamespace

import highspy
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse

from mcp_clearing import Case, ClearingError, clear
from mcp_clearing.approaches import clear as entry
from mcp_clearing.clearing.options import Options, TimeLimit
from mcp_clearing.solver import problem
from mcp_clearing.solver.problem import NEVER, Deadline, OutOfTime
from mcp_clearing.solver.programs import mixed
from mcp_clearing.solver.programs.linear import LinearProgram
from mcp_clearing.solver.threads import awaited, work_is_left_running


@pytest.fixture
def clock(monkeypatch):
    """`hang` is a call that takes an hour by this clock, and does not return before the test ends."""
    clock, released = SimpleNamespace(now=0.0), threading.Event()

    def hang(*_, **__):
        clock.now += 3600
        released.wait(60)

    clock.hang, clock.release = hang, released.set
    monkeypatch.setattr(problem, "time", SimpleNamespace(monotonic=lambda: clock.now))
    yield clock
    released.set()


@pytest.mark.parametrize(
    ("step", "doing"),
    [
        ("approaches.clear.as_case", "reading the case"),
        ("clearing.session.build_model", "building the model"),
        ("approaches.clear.verify", "auditing the result"),
    ],
)
def test_a_phase_that_never_looks_at_the_clock_is_cut_short(clock, monkeypatch, tiny, step, doing):
    monkeypatch.setattr(f"mcp_clearing.{step}", clock.hang)
    with pytest.raises(ClearingError, match=f"time limit of 5 s passed while {doing}"):
        clear(tiny, time_limit=5)


@pytest.fixture
def tiny():
    return Case(pd.DataFrame({"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [1, 9], "quantity": 5}))


def test_the_time_spent_reading_is_lost_to_the_search(clock, monkeypatch, tiny):
    def slowly(case):
        clock.now += 5.5
        return case

    monkeypatch.setattr(entry, "as_case", slowly)
    with pytest.raises(ClearingError, match="time limit passed after 0 iterations"):
        clear(tiny, time_limit=5)


@pytest.mark.parametrize(
    ("approach", "preparing", "stops"), [("3", 2, 100), ("exact", 0, 97), ("1", 2, 94), ("1", 50, 75)]
)
def test_a_search_with_a_result_in_hand_leaves_time_for_the_audit(clock, approach, preparing, stops):
    limit = TimeLimit.starting_now(Options(approach, time_limit=100))
    clock.now += preparing
    deadline = limit.search_deadline()
    assert deadline.at == 100
    for _ in range(2):
        deadline.keep_reserve()
        assert deadline.at == approx(stops)


@pytest.mark.parametrize(("loading", "left"), [(0.2, 5), (1.3, 4), (60, 2.5)])
def test_a_slow_start_counts_for_at_most_half_the_limit(clock, loading, left):
    assert TimeLimit.starting_now(Options(time_limit=5), loading).end.seconds_left == approx(left)


def test_abandoned_work_finds_every_deadline_passed(clock):
    seen, done = [], threading.Event()

    def work():
        seen.append(NEVER.seconds_left)
        clock.hang()
        seen.append(NEVER.seconds_left)
        done.set()

    with pytest.raises(OutOfTime):
        awaited(work, Deadline.after(5))
    assert work_is_left_running()
    clock.release()
    assert done.wait(60) and seen == [np.inf, -np.inf]


def test_a_milp_that_overruns_is_left_behind_and_its_relaxation_still_bounds(clock, monkeypatch):
    """Two items worth 1 each, and room for one and a half."""
    matrix = sparse.csr_array([[2.0, 2.0]])
    program = LinearProgram(-np.ones(2), np.zeros(2), np.ones(2), matrix, np.array([-np.inf]), np.array([3.0]))

    def stuck(*arguments, solve=mixed._solve_part):
        monkeypatch.setattr(highspy.Highs, "run", clock.hang)
        return solve(*arguments)

    monkeypatch.setattr(mixed, "_solve_part", stuck)
    knapsack = mixed.MixedProgram(program, np.ones(2, dtype=bool), np.zeros(1, dtype=bool))
    found = mixed.solve_mixed(knapsack, mixed.Search(gap=0.0), Deadline.after(5))
    assert found.x is None and found.bound == approx(-1.5)
