import itertools

import pytest
from hand_cleared import LINE, STEPS, table
from pytest import approx

from mcp_clearing import Case, ClearingError, clear
from mcp_clearing.approaches import clear as entry
from mcp_clearing.audit import verify
from mcp_clearing.clearing.equilibrium import solver as equilibrium
from mcp_clearing.solver import complementarity, problem

every_approach = pytest.mark.parametrize("approach", [1, 2, 3, "exact", "ex-post"])
PAIR = f"{STEPS} SA,A,1,supply,30,100 DA,A,1,demand,90,50 SB,B,1,supply,60,100 DB,B,1,demand,90,50"


@every_approach
def test_zero_quantities_an_empty_period_and_an_isolated_zone_just_work(approach):
    steps = table(f"{STEPS} S,A,1,supply,30,100 D,A,1,demand,90,50 NONE,A,1,supply,5,0 Z,A,3,demand,90,0")
    blocks = table("id,zone,side,price,period,quantity B,A,supply,1,1,0")
    result = clear(Case(steps, zones=table("zone A ISLE"), blocks=blocks), approach)
    assert result.welfare == approx(3000)
    assert result.prices.price.tolist() == approx([30, *[(4000 - 500) / 2] * 5])


@every_approach
def test_a_negative_capacity_forces_a_flow_from_the_dear_zone(approach):
    result = clear(Case(table(PAIR), lines=table(f"{LINE} AB,A,B,-40,-10")), approach)
    assert (result.welfare, *result.flows.flow, *result.prices.price) == approx((4500 - 300, -10, 30, 60))


@every_approach
def test_an_infeasible_network_names_the_zone_and_the_amount(approach):
    with pytest.raises(ClearingError, match=r"infeasible.*zone B cannot absorb 20 MW.*period 1"):
        clear(Case(table(PAIR), lines=table(f"{LINE} AB,A,B,70,80")), approach)


def test_a_rejected_order_would_meet_its_minimum_at_the_least_loss():
    """At a price of 20, the sloped step runs up to 30: 12 MW earn 5 each. The other 23 MW lose 10 each."""
    steps = table(
        f"{STEPS},price_end,order,min_quantity S,A,1,supply,20,200,,, D,A,1,demand,90,100,,, "
        "SLOPED,A,1,supply,0,20,50,C, FLAT,A,1,supply,30,70,,C,35"
    )
    (order,) = clear(Case(steps, complex=table("id,kind C,scalable"))).complex.itertuples()
    assert (order.status, order.surplus) == ("rejected", approx(12 * 5 - 23 * 10))


def test_an_impossible_ramp_is_named():
    lines = table(f"{LINE},ramp_down,initial_flow AB,A,B,0,40,10,100")
    with pytest.raises(ClearingError, match="line ramp down of AB is missed by 50 MW in period 1"):
        clear(Case(table(PAIR), lines=lines))


@pytest.mark.parametrize(
    "tables",
    [
        {"line_sets": "id,line,ramp_up,initial_flow BOTH,L1,15,5 BOTH,L2,15,5"},
        {"zones": "zone,ramp_up,initial_position A,15,5 B,,"},
    ],
)
@every_approach
def test_a_ramp_on_a_set_of_lines_or_a_net_position_holds_the_export_at_20(approach, tables):
    lines = table(f"{LINE} L1,A,B,0,40 L2,A,B,0,40")
    result = clear(Case(table(PAIR), lines=lines, **{name: table(text) for name, text in tables.items()}), approach)
    assert (result.welfare, *result.net_positions.net_position) == approx((4500 + 20 * 30, 20, -20))


@pytest.mark.parametrize(("minutes", "periods"), [(15, 92), (15, 100), (30, 48), (60, 23), (60, 25)])
def test_welfare_counts_the_length_of_each_period(minutes, periods):
    rows = "".join(f" ,A,{t},supply,30,100 ,A,{t},demand,90,50" for t in range(1, periods + 1))
    result = clear(Case(table(STEPS + rows), period_minutes=minutes))
    assert result.welfare == approx(3000 * periods * minutes / 60)


def test_a_mic_order_is_kept_when_some_supporting_price_covers_it():
    """Any price from 10 to 50 clears the market, and the order needs 40: the middle of 40 to 50."""
    steps = table(f"{STEPS},order D,A,1,demand,100,100, S,A,1,supply,50,200, C,A,1,supply,10,100,C1")
    result = clear(Case(steps, complex=table("id,kind,fixed_term,variable_term C1,mic,3000,10")))
    assert (result.welfare, *result.prices.price) == approx((9000, 45))


def test_the_time_limit_is_an_error_without_a_result_and_a_gap_with_one(monkeypatch):
    blocks = table("id,zone,side,price,period,quantity B,A,supply,20,1,80")
    case = Case(table(PAIR), blocks=blocks)
    with pytest.raises(ClearingError, match="time limit"):
        clear(case, time_limit=1e-9)

    def after_tie_breaking(session, point, break_ties=entry.Session.with_ties_broken):
        found = break_ties(session, point)
        monkeypatch.setattr(problem.Deadline, "seconds_left", 0.0)
        return found

    monkeypatch.setattr(entry.Session, "with_ties_broken", after_tie_breaking)
    result = clear(case, "exact")
    assert (result.status, result.welfare, result.welfare_bound) == ("feasible", approx(4500), approx(5000))


def test_a_result_that_breaks_a_rule_is_never_returned(monkeypatch):
    def with_wrong_prices(point, make=entry.result_tables):
        tables = make(point)
        return tables | {"prices": tables["prices"].assign(price=1.0)}

    monkeypatch.setattr(entry, "result_tables", with_wrong_prices)
    with pytest.raises(ClearingError, match=r"broke .* rules"):
        clear(Case(table(PAIR)))


def test_a_solve_that_does_not_converge_is_never_returned(monkeypatch):
    def standing_still(problem_, start, *_, **__):
        return problem.Solution(start, problem_.residual(start), False)

    for module in (complementarity, equilibrium):
        monkeypatch.setattr(module, "solve_by_pivoting", standing_still)
    monkeypatch.setattr(complementarity, "approach_solution", lambda _, start, __: start)
    curve = table(f"{STEPS},price_end D,A,1,demand,100,100,0 S,A,1,supply,10,100,60")
    with pytest.raises(ClearingError, match="residual"):
        clear(Case(curve))


def test_lines_and_branches_work_together():
    """A reaches B over a branch of 40 MW, and B reaches C over a line of 25."""
    steps = f"{PAIR} SC,C,1,supply,80,100 DC,C,1,demand,90,50"
    branches, lines = table(f"{LINE},reactance AB,A,B,-40,40,1"), table(f"{LINE} BC,B,C,-25,25")
    case = Case(table(steps), branches=branches, lines=lines)
    for approach, network in itertools.product((1, 2, 3), ("intuitive", "plain")):
        result = clear(case, approach, network=network)
        assert result.net_positions.net_position.tolist() == approx([40, -15, -25])
        assert verify(case, result).ok
