"""Minimum income left to (15). In the market, 100 MW bid 100, 200 MW ask 50, and order C1 offers 150 MW at 10."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import mcp_clearing.pyomo_solver  # noqa: F401
from mcp_clearing import InputError, clear, read_case, read_result, to_pyomo, verify
from mcp_clearing.cases.zone14 import zone14
from mcp_clearing.clearing import endogenous
from mcp_clearing.clearing.equilibrium.solver import EquilibriumSolver
from mcp_clearing.conditions.fixings import Fixings

MARKET = Path(__file__).parents[1] / "data" / "small" / "minimum-income"


def market(fixed_term=1000):
    case = read_case(MARKET)
    return case.replace(complex=case.complex.assign(fixed_term=fixed_term))


@pytest.mark.parametrize("approach", [1, 2, 3])
@pytest.mark.parametrize(("fixed_term", "ratio", "price"), [(1000, 2 / 3, 20), (3000, 2 / 3, 40), (4100, 0, 50)])
def test_the_income_condition_sets_the_ratio_and_the_price(approach, fixed_term, ratio, price):
    # Held to 100 MW, the order needs 10 + fixed_term / 100, and the rival caps the price at 50.
    result = clear(market(fixed_term), approach, mic="endogenous")
    assert (*result.complex.ratio, *result.prices.price) == approx((ratio, price))
    assert (result.mic, result.route) == ("endogenous", "")


def test_every_ratio_is_free_in_a_solve_and_no_rule_drops_an_order(monkeypatch):
    solve, free = EquilibriumSolver._solve_once, []

    def watched(self, fixings, model, near):
        point = solve(self, fixings, model, near)
        ratios = model.switches.income_ratios
        lower, upper = (ends[ratios] / model.system.upper[ratios] for ends in model.bounds(fixings))
        if (lower == 0).all() and (upper == 1).all():
            free.append(point.x[ratios] / model.system.upper[ratios])
        return point

    monkeypatch.setattr(EquilibriumSolver, "_solve_once", watched)
    monkeypatch.setattr(
        Fixings, "deactivating", lambda self, orders: pytest.fail() if self.switches.marked(orders).any() else self
    )
    ratio = clear(zone14(periods=2), mic="endogenous", fallback=False).complex.ratio
    assert 0 < np.count_nonzero(ratio) < 26
    assert sorted(free[-1]) == approx(sorted(ratio))


def test_a_fallback_to_the_dropping_rule_is_named(monkeypatch):
    monkeypatch.setattr(endogenous, "_RESTARTS", 0)
    result = clear(market(), mic="endogenous")
    assert "dropping rule" in result.route
    assert (result.welfare, result.status) == (approx(5000), "feasible")


def test_the_result_is_stored_and_audited(tmp_path):
    clear(market(), mic="endogenous").write(tmp_path / "out")
    stored = read_result(tmp_path / "out")
    assert stored.mic == "endogenous"
    assert verify(market(), stored).violations.empty


@pytest.mark.parametrize("final", [False, True])
def test_the_emitted_model_has_the_same_solution(final):
    model = to_pyomo(market(), mic="endogenous", final=final)
    pyo.SolverFactory("mcp_clearing").solve(model)
    (ratio,) = model.u_mic.values()
    assert (ratio.fixed, ratio.value) == (False, approx(2 / 3))


@pytest.mark.parametrize("approach", ["exact", "ex-post"])
def test_approaches_without_the_condition_refuse_it(approach):
    with pytest.raises(InputError, match="mic='endogenous' needs approach 1, 2 or 3"):
        clear(market(), approach, mic="endogenous")


@pytest.mark.parametrize(
    ("mic", "row"),
    [("whole", [0, 10 + 1000 / 150, 50, "deactivated"]), ("endogenous", [2 / 3, 20, 20, "reduced"])],
)
def test_a_change_of_ratio_is_in_the_history(mic, row):
    (found,) = clear(market(), mic=mic).paradoxical.drop(columns="threshold").values.tolist()
    assert found == approx([1, "mic", "C1", *row])
