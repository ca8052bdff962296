import numpy as np
import pytest
from hand_cleared import LINE, STEPS, table, triangle

from mcp_clearing import Case, CaseWarning, clear
from mcp_clearing.studies.paper.markets import atc_form, order_mix, with_mic_set_held


@pytest.fixture
def mixed():
    steps = (
        f"{STEPS},order,scheduled_stop,pun D,A,1,demand,100,100,,,true S,A,1,supply,50,200,,,"
        " a,A,1,supply,10,30,C1,, b,A,1,supply,20,10,C2,true, c,A,1,supply,30,10,C2,, d,A,1,supply,40,10,C3,,"
    )
    orders = "id,kind,fixed_term,ramp_up C1,mic,9000,2 C2,mic,1, C3,scalable,5,"
    return Case(table(steps), complex=table(orders))


def test_a_held_order_trades_whatever_its_income_and_one_that_left_keeps_its_scheduled_stop(mixed):
    held = with_mic_set_held(mixed, ["C1"])
    assert held.complex[["id", "fixed_term", "ramp_up"]].values.tolist() == [["C1", 0, 2], ["C3", 5, np.inf]]
    accepted = clear(held).steps.set_index("id")["accepted"]
    assert accepted.to_dict() == {"D": 100, "S": 50, "a": 30, "b": 10, "d": 10}


@pytest.mark.parametrize(
    ("mix", "pun", "orders"),
    [("BO", 0, ["C3"]), ("BO/PUN", 1, ["C3"]), ("BO/PUN/MIC", 1, ["C1", "C2", "C3"])],
)
def test_a_mix_keeps_every_bid_and_drops_only_conditions(mixed, mix, pun, orders):
    case = order_mix(mixed, mix)
    assert case.steps["quantity"].equals(mixed.steps["quantity"])
    assert (case.steps["pun"].sum(), case.complex["id"].tolist()) == (pun, orders)


def test_in_the_atc_form_power_takes_any_route():
    """The grid lets 90 MW through. As lines, 60 go directly and the other 90 by way of B."""
    assert clear(atc_form(triangle()[0])).welfare == pytest.approx(150 * (100 - 10))


def test_a_branch_without_a_limit_in_a_period_becomes_a_line_without_one():
    steps = STEPS + "".join(f" S{t},A,{t},supply,10,99 D{t},B,{t},demand,50,80" for t in (1, 2))
    with pytest.warns(CaseWarning, match="no limit"):
        case = Case(table(steps), branches=table(f"{LINE},reactance,period AB,A,B,-5,5,1,1"))
    assert clear(atc_form(case)).flows["flow"].tolist() == [5, 80]


def test_with_only_ptdfs_a_border_gets_the_largest_exchange_that_overloads_no_branch():
    case = Case(
        table(f"{STEPS} S,A,1,supply,10,200 D,B,2,demand,50,80"),
        branches=table("id,min_flow,max_flow,period X,-10,30, Y,-20,100, X,-10,5,2"),
        ptdf=table("branch,zone,ptdf X,A,0.5 X,B,0 Y,A,-0.25 Y,B,0.25"),
    )
    lines = atc_form(case).lines[["from_zone", "to_zone", "period", "min_flow", "max_flow"]]
    assert lines.values.tolist() == [["A", "B", 1, -20, 40], ["A", "B", 2, -20, 10]]
