"""No stage of the exact search starves the later ones."""

import sys

import pytest
from hand_cleared import STEPS, table
from pytest import approx

from mcp_clearing import Case, clear
from mcp_clearing.clearing.exact.incumbent import within_share
from mcp_clearing.solver.problem import Deadline, OutOfTime


def test_a_spent_share_ends_its_block_and_gives_the_rest_back():
    deadline = Deadline.after(1e6)
    at = deadline.at
    with within_share(deadline, 0.25):
        assert deadline.seconds_left == approx(250_000, rel=0.01)
        raise OutOfTime
    assert deadline.at == approx(at)


def test_a_stop_within_a_share_ends_the_whole_search():
    deadline = Deadline.after(1e6)
    with pytest.raises(OutOfTime), within_share(deadline, 0.25):
        deadline.at = -float("inf")


@pytest.mark.parametrize("left", ["master_and_subproblem", "ex_post"])
def test_an_approach_has_its_turn_though_all_other_stages_run_out_of_time(monkeypatch, left):
    """Steps alone give 4,000. Approach 3 adds BIG, for 70 x 40, and a master B and C, for 45 x 35 + 45 x 34."""
    steps = table(f"{STEPS} D,A,1,demand,100,100 S,A,1,supply,60,200")
    blocks = table("id,zone,side,price,period,quantity BIG,A,supply,20,1,70 B,A,supply,25,1,45 C,A,supply,26,1,45")

    def too_slow(*_):
        raise OutOfTime

    exact = sys.modules["mcp_clearing.approaches.exact"]
    for name in {"prove_by_cuts", "master_and_subproblem", "ex_post", "reinserted"} - {left}:
        monkeypatch.setattr(exact, name, too_slow)
    monkeypatch.setattr(exact, "search_locally", lambda *_: None)
    monkeypatch.setattr("mcp_clearing.clearing.exact.swap_search.can_swap", lambda _: False)
    assert clear(Case(steps, blocks=blocks), "exact", exact_method="decomposition").welfare == approx(7105)
