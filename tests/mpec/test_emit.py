import numpy as np
import pyomo.environ as pyomo
import pytest
from mpec_markets import largest_miss, small, steps, table, triangle
from pyomo.mpec import Complementarity, complements

import mcp_clearing.pyomo_solver  # noqa: F401
from mcp_clearing import Case, InputError
from mcp_clearing.approaches.clear import clear
from mcp_clearing.cases.awkward import awkward
from mcp_clearing.mpec.emit import model_size, to_pyomo
from mcp_clearing.mpec.master import master_to_pyomo


def solved(model, from_zero=False):
    if from_zero:
        for variable in model.component_data_objects(pyomo.Var):
            if not variable.fixed:
                variable.value = 0
    pyomo.assert_optimal_termination(pyomo.SolverFactory("mcp_clearing").solve(model))
    assert largest_miss(model) <= 1e-6
    return model


def values(component):
    return [pyomo.value(member) for member in component.values()]


def master_welfare(case):
    model = master_to_pyomo(case)
    pyomo.assert_optimal_termination(pyomo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0}))
    return pyomo.value(model.welfare)


@pytest.mark.parametrize("from_zero", [False, True])
@pytest.mark.parametrize("approach", [1, 2, 3])
def test_pun_prices_and_multipliers_are_those_worked_out_by_hand(approach, from_zero):
    model = solved(to_pyomo(small("pun"), approach), from_zero)
    assert values(model.MCP) == pytest.approx([20, 60])
    assert model.PUN[1].value == pytest.approx(44)
    rents = {row: rent.value for (_, _, row), rent in model.K_pun.items()}
    assert rents == pytest.approx({3: 56, 4: 56, 5: 0, 6: 6}, abs=1e-6)


@pytest.mark.parametrize("from_zero", [False, True])
def test_a_period_in_which_no_pun_demand_clears_takes_the_highest_bids_zonal_price(from_zero):
    bids = steps(
        *[("A", period, "supply", 70, 100) for period in (1, 2)],
        *[("A", period, "demand", 90, 10) for period in (1, 2)],
        ("A", 1, "demand", 30, 50),
        ("A", 2, "demand", 80, 50),
    )
    model = solved(to_pyomo(Case(bids.assign(pun=[False] * 4 + [True] * 2))), from_zero)
    assert values(model.q_pun) == pytest.approx([0, 50], abs=1e-6)
    assert values(model.PUN) == pytest.approx([70, 70])


def test_a_blocks_ratio_and_multiplier_are_in_the_papers_units():
    case = small("paradox").replace(blocks=small("paradox").blocks.assign(quantity=60.0))
    model = solved(to_pyomo(case), from_zero=True)
    assert (model.u_block["B1"].value, model.K_block["B1"].value) == pytest.approx((1, 40 - 20))


def test_the_sub_problem_is_limited_by_the_masters_decisions():
    # Whole, neither order fits the 100 MW of demand, though either would be partly accepted.
    case = Case(
        steps(("A", 1, "demand", 50, 100), ("A", 1, "supply", 40, 200)),
        blocks=table("id zone side price period quantity", ("B", "A", "supply", 20, 1, 150)),
        flexible=table("id zone side price quantity", ("F", "A", "supply", 15, 120)),
    )
    model = solved(to_pyomo(case, 1), from_zero=True)
    assert values(model.u_block) + values(model.u_flexible) == pytest.approx([0, 0], abs=1e-9)
    assert model.K_block["B"].value >= 20 - 1e-6
    assert model.K_flexible["F"].value >= 25 - 1e-6
    assert values(solved(to_pyomo(case, 2)).u_flexible) == pytest.approx([100 / 120])


def test_minimum_income_is_left_to_its_conditions_and_the_start_picks_the_equilibrium():
    model = to_pyomo(small("minimum-income"))
    assert not model.u_mic["C1"].fixed
    assert not hasattr(model, "mic_limit")
    assert values(solved(model).u_mic) == [0]
    model.u_mic["C1"].value, model.q_mic["A", 1, 3].value, model.MCP["A", 1].value = 0.67, 100, 21
    model.q_supply["A", 1, 2].value = 0
    assert values(solved(model).u_mic) + values(model.MCP) == pytest.approx([2 / 3, 20])


@pytest.mark.parametrize("network", ["intuitive", "plain"])
def test_positions_and_flows_are_expressions(network):
    model = solved(to_pyomo(triangle(network=network)), from_zero=True)
    assert values(model.net_position) == pytest.approx([105, -30, -75])
    flows = {branch: pyomo.value(flow) for (branch, _), flow in model.flow.items()}
    assert flows == pytest.approx({"AB": 45, "BC": 15, "AC": 60})


def test_a_nodal_model_has_all_base_limits_and_the_contingencies_that_matter():
    assert len(to_pyomo(triangle(network="plain")).security_limit) == 6
    model = solved(to_pyomo(triangle(network="n-1")))
    outages = [outage for _, outage, _, _ in model.security_limit]
    assert outages.count("") == 6
    assert "AB" in outages
    assert pyomo.value(model.net_position["A", 1]) == pytest.approx(60)


def test_the_approaches_differ_in_their_exchange_conditions():
    assert to_pyomo(triangle(), 2).exchange_pricing.doc.startswith("(29), (37)")
    assert to_pyomo(triangle(), 3).exchange_pricing.doc.startswith("(41), (42)")
    assert not hasattr(to_pyomo(triangle(), 2), "patch_max")


def test_the_last_model_of_the_second_approach_has_the_patch():
    # B's demand is worth less than A's supply, so serving it only pays by relieving BC.
    case = triangle().replace(
        steps=steps(
            ("A", 1, "supply", 10, 500),
            ("B", 1, "demand", 5, 500),
            ("C", 1, "supply", 50, 500),
            ("C", 1, "demand", 90, 200),
        ),
        branches=triangle().branches.assign(min_flow=-900.0, max_flow=[900.0, 20.0, 900.0]),
    )
    model = to_pyomo(case, 2, final=True)
    assert list(model.patch_max) == [("BC", 1)]
    assert ("BC", 1) not in model.branch_max
    assert largest_miss(model) <= 1e-6


def test_steps_are_labelled_by_id_or_row_and_an_empty_zone_stays_square():
    bids = steps(("A", 1, "supply", 10, 5), ("A", 1, "supply", 20, 9), ("A", 1, "demand", 30, 8))
    model = solved(to_pyomo(Case(bids.assign(id=["cheap", "", ""]), zones=table("zone", "A", "empty"))))
    assert list(model.q_supply) == [("A", 1, "cheap"), ("A", 1, "step:2")]
    assert list(model.q_demand) == [("A", 1, 3)]
    assert model_size(model) == (7, 7)


def test_only_the_papers_approaches_have_a_model():
    with pytest.raises(InputError, match="1, 2 and 3"):
        to_pyomo(small("pun"), "exact")


@pytest.mark.parametrize("seed", range(15))
def test_the_last_model_is_square_and_holds_the_result_of_clear(seed):
    case, approach = awkward(seed), 1 + seed % 3
    model, result = to_pyomo(case, approach, final=True), clear(case, approach)
    assert len(set(model_size(model))) == 1
    assert largest_miss(model) <= 2e-6
    limits = case.zones.set_index("zone")
    for zone, period, price in result.prices.itertuples(index=False):
        capped = np.clip(model.MCP[zone, period].value, *limits.loc[zone, ["price_min", "price_max"]])
        assert capped == pytest.approx(price, abs=1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_the_first_model_solves_from_its_start(seed):
    model = solved(to_pyomo(awkward(seed), 1 + seed % 3))
    assert len(set(model_size(model))) == 1


@pytest.mark.thorough
def test_zone14_solves_with_a_reserve_added_by_hand():
    model = to_pyomo("zone14")
    zone, period = max(model.MCP, key=lambda key: model.MCP[key].value)
    trigger = model.MCP[zone, period].value - 5
    model.reserve = pyomo.Var(initialize=0)
    model.lhs.balance[zone, period] += model.reserve
    model.dispatch = Complementarity(expr=complements(model.MCP[zone, period] <= trigger, model.reserve >= 0))
    solved(model)
    assert model.reserve.value > 1
    assert model.MCP[zone, period].value == pytest.approx(trigger)
    assert all(abs(ratio - round(ratio)) < 1e-6 for ratio in values(model.u_mic))


@pytest.mark.parametrize(
    ("name", "welfare"),
    [("paradox", 2500), ("pun", 12_500), ("minimum-income", 9000), ("flexible", 3000), ("losses", 855.5556)],
)
def test_the_master_has_the_most_welfare_without_rules_on_prices(name, welfare):
    assert master_welfare(small(name)) == pytest.approx(welfare)


@pytest.mark.parametrize(("min_ratio", "welfare"), [(0.5, 3000), (0.8, 2800), (1, 2500)])
def test_the_master_keeps_a_minimum_ratio(min_ratio, welfare):
    case = small("paradox")
    assert master_welfare(case.replace(blocks=case.blocks.assign(min_ratio=min_ratio))) == pytest.approx(welfare)


@pytest.mark.parametrize("network", ["intuitive", "plain", "n-1"])
def test_without_whole_orders_the_master_has_the_welfare_of_clear(network):
    case = triangle(network=network, period_minutes=15)
    assert master_welfare(case) == pytest.approx(clear(case, 2).welfare)


def test_an_interpolated_step_counts_its_integral_in_the_master():
    bids = steps(("A", 1, "supply", 10, 100), ("A", 1, "demand", 50, 40))
    model = master_to_pyomo(Case(bids.assign(price_end=[30, 50])))
    model.q_supply["A", 1, 1].value = model.q_demand["A", 1, 2].value = 40
    assert pyomo.value(model.welfare) == pytest.approx(40 * (50 - 14))
