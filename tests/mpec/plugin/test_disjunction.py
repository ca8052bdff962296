"""Emitted models solved without our solver: Pyomo turns each condition into a disjunction, for HiGHS.

(7) and (15) are bilinear. They become linear by fixing one factor, for each of its candidate values in turn.
"""

from itertools import product

import pyomo.environ as pyomo
import pytest
from mpec_markets import small, triangle

from mcp_clearing.mpec.emit import to_pyomo


def as_milp(case, approach, **options):
    model = to_pyomo(case, approach, **options)
    pyomo.TransformationFactory("mpec.simple_disjunction").apply_to(model)
    pyomo.TransformationFactory("gdp.bigm").apply_to(model, bigM=10_000)
    model.probe = pyomo.Objective(expr=0)
    return model


def extremes(model, expression):
    """The least and the greatest value over all equilibria, or None if there is no equilibrium."""
    found = []
    for sign in (1, -1):
        model.probe.set_value(sign * expression)
        options = {"mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0}
        results = pyomo.SolverFactory("highs").solve(model, load_solutions=False, options=options)
        if not pyomo.check_optimal_termination(results):
            return None
        model.solutions.load_from(results)
        found.append(pyomo.value(expression))
    return found


def only(value):
    return pytest.approx([value, value], abs=1e-4)


def test_the_paradoxical_block_is_partial_at_first_and_then_removed():
    first = as_milp(small("paradox"), 3)
    last = as_milp(small("paradox"), 3, final=True)
    assert extremes(first, first.u_block["B1"]) == only(2 / 3)
    assert extremes(first, first.MCP["A", 1]) == only(20)
    assert extremes(last, last.MCP["A", 1]) == only(40)


@pytest.mark.parametrize("approach", [2, pytest.param(3, marks=pytest.mark.thorough)])
def test_a_congested_triangle_has_the_prices_worked_out_by_hand(approach):
    model = as_milp(triangle(), approach)
    for zone, price in {"A": 10, "B": 30, "C": 50}.items():
        assert extremes(model, model.MCP[zone, 1]) == only(price)
    assert extremes(model, model.flow["AC", 1]) == only(60)


def test_a_lossy_line_sends_one_way_in_the_last_iteration():
    model = as_milp(small("losses"), 2, final=True)
    assert extremes(model, model.flow["AB", 1]) == only(10 / 0.9)


@pytest.mark.thorough
def test_only_one_set_of_whole_pun_bids_is_an_equilibrium():
    model = as_milp(small("pun"), 3)
    model.pun_rationed.fix(0)
    offered = {("A", 1, 3): 100, ("B", 1, 4): 100, ("A", 1, 5): 50, ("B", 1, 6): 50}
    found = {}
    for accepted in product((0, 1), repeat=4):
        for (key, quantity), share in zip(offered.items(), accepted, strict=True):
            model.q_pun[key].fix(share * quantity)
        if prices := extremes(model, model.PUN[1]):
            found[accepted] = prices
    assert found == {(1, 1, 0, 1): only(44)}


def test_minimum_income_has_the_three_equilibria_worked_out_by_hand():
    model = as_milp(small("minimum-income"), 3)
    ratios = {}
    for price in (10, 20, 35, 50, 100):
        model.MCP["A", 1].fix(price)
        ratios[price] = extremes(model, model.u_mic["C1"])
    assert ratios == {10: None, 20: only(2 / 3), 35: None, 50: pytest.approx([0, 1 / 6], abs=1e-6), 100: None}
