"""A market with a valid result gets one, and the result says how."""

from pathlib import Path

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mcp_clearing import Case, ClearingError, approaches, clear, read_case, read_result, verify
from mcp_clearing.approaches.clear import cleared, prepared
from mcp_clearing.cases.awkward import ALL_FEATURES, awkward
from mcp_clearing.clearing.iteration import solve
from mcp_clearing.clearing.options import Options
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.CaseWarning")


def market(**tables):
    """100 MW are wanted at 50, and offered at 40."""
    steps = {"zone": "A", "period": 1, "side": ["demand", "supply"], "price": [50, 40], "quantity": 100}
    return Case(pd.DataFrame(steps), **tables)


def blocks(**columns):
    return pd.DataFrame({"zone": "A", "period": 1, "side": "supply", **columns})


def breaking(monkeypatch, names, error=Unsolved):
    def fail(run):
        raise error("broken")

    for name in names:
        monkeypatch.setitem(approaches._ALGORITHMS, name, fail)


@pytest.mark.parametrize("error", [Infeasible, Unsolved])
@pytest.mark.parametrize(
    ("broken", "served"),
    [
        (["3"], "approach 1"),
        (["3", "1"], "approach exact"),
        (["3", "1", "exact"], "a search from the empty selection"),
    ],
)
def test_the_next_fallback_serves(monkeypatch, tmp_path, error, broken, served):
    """The block replaces 60 MW at 40 by 60 MW at 10: 1,000 + 1,800."""
    breaking(monkeypatch, broken, error)
    result = clear(market(blocks=blocks(id=["B"], price=10, quantity=60)))
    assert (result.approach, result.welfare) == ("3", pytest.approx(2800))
    assert result.route == f"Approach 3 found no valid result, so {served} served."
    result.write(tmp_path / "out")
    assert read_result(tmp_path / "out").route == result.route


def test_a_result_that_the_audit_refuses_is_replaced(monkeypatch):
    """The relaxation takes two thirds of an all-or-nothing block."""
    monkeypatch.setitem(approaches._ALGORITHMS, "3", lambda session: solve(session, session.model.no_fixings, None))
    result = clear(market(blocks=blocks(id=["B"], price=10, quantity=150)))
    assert result.route and result.welfare == pytest.approx(1000)


def test_an_approach_that_serves_leaves_no_route():
    assert clear(market()).route == ""


def test_studies_get_the_approachs_own_failure(monkeypatch):
    breaking(monkeypatch, ["3"], Infeasible)
    for own in (lambda: clear(market(), fallback=False), lambda: cleared(prepared(market(), Options()))):
        with pytest.raises(ClearingError, match="divisible orders could meet the network's limits"):
            own()


def test_an_empty_group_takes_its_best_block():
    """Big and Small share the group, and Small leaves. Big then proves too large. Small adds 50 x (40 - 20)."""
    group = blocks(id=["Big", "Small"], price=[15, 20], quantity=[120, 50], exclusive_group="G")
    result = clear(market(blocks=group))
    assert result.blocks["ratio"].tolist() == [0, 1]
    assert (result.welfare, result.route) == (pytest.approx(2000), "")


@pytest.mark.parametrize("approach", [2, 3])
def test_one_of_24_exclusive_blocks_is_accepted(approach):
    result = clear(Path(__file__).parents[1] / "data" / "faults" / "exclusive24", approach, fallback=False)
    assert result.welfare == pytest.approx(2_110_038.82, abs=0.01)


@pytest.mark.parametrize(("approach", "margin"), [(3, -20), (3, -100), (2, -50)])
def test_a_negative_margin_is_met_by_intuitive_exchanges(data, approach, margin):
    case = read_case(data / "faults" / "negative-ram-small")
    branches = case.branches
    case = case.replace(branches=branches.assign(max_flow=branches["max_flow"].mask(branches["id"] == "C009", margin)))
    assert verify(case, clear(case, approach, fallback=approach == 2)).ok


def test_a_clearing_has_one_blas_thread_and_gives_the_setting_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = set()
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        clear(awkward(1), progress=lambda row: seen.update(threads()))
        assert seen <= {1} and threads() == before


def test_a_market_with_no_equilibrium_names_the_orders_to_change():
    """Both see the same mean price, and neither fits whole. D needs it at 70 or more, and S at 50 or less."""
    steps = {"zone": "A", "period": [1, 2], "side": ["supply", "demand"], "price": [30, 60], "quantity": [20, 10]}
    legs = {"id": list("DDSS"), "period": [1, 2, 1, 2], "side": ["demand"] * 2 + ["supply"] * 2, "weight": 1}
    orders = blocks(**legs, price=[70, 70, 50, 50], quantity=[1000, 10, 1, 100], min_ratio=0)
    case = Case(pd.DataFrame(steps), blocks=orders)
    with pytest.raises(ClearingError, match=r"adjustable order with weights \(D, S\)"):
        clear(case, fallback=False)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::mcp_clearing.CaseWarning")
def test_a_search_passes_over_results_that_only_stand_by_removing_an_adjustable_order():
    """With its scalable seller on, zone C has shadow prices beyond both limits, at which a flexible bid would lose."""
    case = awkward(3, ALL_FEATURES, 3)
    assert verify(case, clear(case)).ok
