"""Letting a MIC order in, by rejecting the orders that keep its price too low."""

import pytest
from hand_cleared import STEPS, table
from pytest import approx

from mcp_clearing import Case, clear
from mcp_clearing.approaches.clear import _audited_result
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.exact.income_search import gain_from_withdrawal, improvements
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session

BLOCKS = "id,zone,side,price,period,quantity"


def crowded_out(asking=45, block_price=35, pun=False, more_steps="", more_blocks="", **tables):
    """With C and B both on, the price is 40 and C is short. Without either, it is 50."""
    steps = f"""{STEPS},order,pun D,A,1,demand,100,100,,{pun} S1,A,1,supply,40,45,, S2,A,1,supply,50,100,,
        C1,A,1,supply,10,40,C, {more_steps}"""
    blocks = table(f"{BLOCKS} B,A,supply,{block_price},1,20 {more_blocks}")
    return Case(table(steps), blocks=blocks, complex=table(f"id,kind,variable_term C,mic,{asking}"), **tables)


def improved(case):
    """Each improvement on approach 3, as an audited result."""
    session = Session.of(case, Options("exact"))
    points = [
        single_model(session, point.fixings, point) for point in improvements(session.solver, single_model(session), 20)
    ]
    return [_audited_result(session, session.with_ties_broken(point))[0] for point in points]


@pytest.mark.parametrize("pun", [False, True])
def test_a_block_makes_way_for_an_order_that_is_worth_more(pun):
    case = crowded_out(pun=pun)
    assert clear(case).welfare == approx(10_000 - 20 * 35 - 45 * 40 - 35 * 50)
    (result,) = improved(case)
    assert result.welfare == approx(10_000 - 40 * 10 - 45 * 40 - 15 * 50)
    assert list(result.blocks["status"]) == ["paradoxically rejected"]


def test_exact_lets_the_order_in_where_no_tree_applies():
    assert clear(crowded_out(pun=True), "exact").welfare == approx(10_000 - 40 * 10 - 45 * 40 - 15 * 50)


@pytest.mark.parametrize("changed", [{"asking": 51}, {"block_price": -40}], ids=["never paid", "block worth more"])
def test_the_order_stays_out_if_that_does_not_pay(changed):
    assert improved(crowded_out(**changed)) == []


def test_a_buyer_with_a_maximum_payment_is_let_in_too():
    steps = f"{STEPS},order S,A,1,supply,0,100, D1,A,1,demand,60,45, D2,A,1,demand,50,100, C1,A,1,demand,90,40,C"
    terms = table("id,kind,variable_term C,max_payment,55")
    case = Case(table(steps), blocks=table(f"{BLOCKS} B,A,demand,65,1,20"), complex=terms)
    assert [result.welfare for result in improved(case)] == approx([40 * 90 + 45 * 60 + 15 * 50])


@pytest.mark.parametrize(("capacity", "expected"), [(5, 0), (500, 40 * 10 / (45 / 20))])
def test_a_block_beyond_a_full_line_moves_no_price(capacity, expected):
    """Within 10 EUR/MWh of A's price there are 45 MW, so 10 MW less lifts it by 4.44 on C's 40 MW."""
    case = crowded_out(
        asking=1,
        more_steps="DZ,Z,1,demand,20,100,,",
        more_blocks="FAR,Z,supply,1,1,10",
        lines=table(f"id,from_zone,to_zone,min_flow,max_flow L,Z,A,{-capacity},{capacity}"),
    )
    point = single_model(Session.of(case, Options("3")))
    labels = point.model.orders.label[point.model.switches.order].tolist()
    gain = gain_from_withdrawal(point, labels.index("C"))
    assert gain[labels.index("FAR")] == approx(expected, rel=1e-2, abs=1e-3)
