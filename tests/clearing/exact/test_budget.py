"""The stages of the exact search have budgets of work, and the clock only stops the whole search."""

import sys
import time
from types import SimpleNamespace

import pytest
from hand_cleared import STEPS, table
from oracle import small_market
from pandas.testing import assert_frame_equal
from pytest import approx

from mcp_clearing import Case, clear
from mcp_clearing.cases.awkward import awkward
from mcp_clearing.solver.problem import Deadline, OutOfTime
from mcp_clearing.solver.programs.linear import Unsolved

LIMIT = 1e6
MARKETS = {
    "tree": lambda: small_market("groups", 7100),
    "PUN and MIC orders": lambda: awkward(7_100_006),
    "cuts and swaps": lambda: small_market("indivisible", 7101),
}


@pytest.fixture
def three_sellers():
    """Steps alone give 4,000. Approach 3 adds BIG, for 70 x 40, and a master B and C, for 45 x 35 + 45 x 34."""
    steps = table(f"{STEPS} D,A,1,demand,100,100 S,A,1,supply,60,200")
    blocks = table("id,zone,side,price,period,quantity BIG,A,supply,20,1,70 B,A,supply,25,1,45 C,A,supply,26,1,45")
    return Case(steps, blocks=blocks)


def set_clock(monkeypatch, monotonic):
    monkeypatch.setattr("mcp_clearing.solver.problem.time", SimpleNamespace(monotonic=monotonic))


def racing_clock():
    """Each reading takes a thousandth of the time that is left, so any share of it would soon be spent."""
    left = LIMIT

    def monotonic():
        nonlocal left
        left = max(0.999 * left, 0.3 * LIMIT)
        return LIMIT - left

    return monotonic


@pytest.mark.parametrize(
    "name", ["tree", "PUN and MIC orders", pytest.param("cuts and swaps", marks=pytest.mark.thorough)]
)
def test_the_speed_of_the_clock_changes_neither_the_result_nor_the_log(monkeypatch, name):
    case = MARKETS[name]()
    usual = clear(case, "exact", time_limit=LIMIT)
    for clock in (racing_clock(), lambda: time.monotonic() / 1000):
        set_clock(monkeypatch, clock)
        other = clear(case, "exact", time_limit=LIMIT)
        assert (other.welfare, other.welfare_bound) == (usual.welfare, usual.welfare_bound)
        assert_frame_equal(other.prices, usual.prices, check_exact=True)
        assert_frame_equal(other.steps, usual.steps, check_exact=True)
        logs = [result.iterations.drop(columns="seconds") for result in (other, usual)]
        assert_frame_equal(*logs, check_exact=True)


def test_no_stage_gets_an_earlier_deadline_than_the_whole_search(monkeypatch):
    shifts = []
    later = Deadline.later
    monkeypatch.setattr(Deadline, "later", lambda self, seconds: shifts.append(seconds) or later(self, seconds))
    clear(MARKETS["PUN and MIC orders"](), "exact")
    assert min(shifts) >= 0


@pytest.mark.parametrize("left", ["master_and_subproblem", "ex_post"])
def test_an_approach_has_its_turn_though_all_other_stages_fail(monkeypatch, three_sellers, left):
    def fail(*_, **__):
        raise Unsolved("no result")

    exact = sys.modules["mcp_clearing.approaches.exact"]
    for name in {"prove_by_cuts", "master_and_subproblem", "ex_post", "reinserted"} - {left}:
        monkeypatch.setattr(exact, name, fail)
    monkeypatch.setattr(exact, "can_swap", lambda _: False)
    assert clear(three_sellers, "exact", exact_method="decomposition").welfare == approx(7105)


def test_the_time_limit_ends_the_whole_search_and_not_just_a_stage(monkeypatch, three_sellers):
    def too_slow(*_, **__):
        raise OutOfTime

    monkeypatch.setattr(sys.modules["mcp_clearing.approaches.exact"], "prove_by_cuts", too_slow)
    result = clear(three_sellers, "exact", exact_method="decomposition")
    assert (result.status, result.welfare) == ("feasible", approx(6800))
