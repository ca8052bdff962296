"""Three zones joined by equal reactances, with 20 MW on A-B.

A sale from A to C loads A-B by a third, and one from B to C relieves it by a third. So with exports a and b,
a - b <= 60. C needs 200 MW, and its own supply costs 50.
"""

import pytest
from hand_cleared import LINE, STEPS, table
from pytest import approx

from mcp_clearing import Case, ClearingError, clear

ORDERS = f"""{STEPS} SA,A,1,supply,10,300 CHEAP,B,1,supply,40,15 DEAR,B,1,supply,70,30
    SC,C,1,supply,50,300 D,C,1,demand,100,200"""


def triangle(limits="-20,20"):
    branches = f"{LINE},reactance AB,A,B,{limits},1 BC,B,C,-500,500,1 AC,A,C,-500,500,1"
    return Case(table(ORDERS), branches=table(branches))


def outcome(result):
    return result.welfare, *result.net_positions.net_position, result.flows.set_index("id").flow["AB"]


def test_plain_clearing_exports_from_the_dearest_zone():
    """Each MW from B lets A replace a MW at 50 by one at 10, so B's price is 50 + 40, and it sells all 45 MW."""
    result = clear(triangle(), network="plain")
    assert result.prices.price.tolist() == approx([10, 90, 50])
    assert outcome(result) == approx((13_750, 105, 45, -150, 20))


@pytest.mark.parametrize("approach", [1, 2])
def test_the_patch_stops_counting_relief(approach):
    """(35) leaves a <= 60 whatever B does, so 5 MW of the branch stay unused."""
    result = clear(triangle(), approach)
    assert result.iterations.welfare.tolist() == approx([13_750, 12_550])
    assert result.iterations.non_intuitive.tolist() == [1, 0]
    assert result.prices.price.tolist() == approx([10, 50, 50])
    assert outcome(result) == approx((12_550, 60, 15, -75, 15))


def test_the_third_approach_counts_relief_without_paying_for_it():
    """B gets C's price and sells its 15 MW at 40. They still relieve the branch, so a = 75."""
    result = clear(triangle(), 3)
    assert result.iterations.non_intuitive.tolist() == [0]
    assert result.prices.price.tolist() == approx([10, 50, 50])
    assert outcome(result) == approx((13_150, 75, 15, -90, 20))
    assert result.exchanges.values.tolist() == [["A", "C", 1, 75], ["B", "C", 1, 15]]


def test_exact_keeps_the_best_intuitive_result_and_an_honest_bound():
    result = clear(triangle(), "exact")
    assert (result.status, result.welfare, result.welfare_bound) == (
        "feasible",
        approx(13_150),
        approx(13_750),
    )


def test_a_ptdf_table_can_differ_by_period():
    """Half of A's exports load the branch in period 1, and a quarter in period 2."""
    steps = STEPS + "".join(
        f" A{t},A,{t},supply,10,300 S{t},B,{t},supply,50,300 D{t},B,{t},demand,90,200" for t in (1, 2)
    )
    ptdf = table("branch,zone,ptdf,period K,A,0.5, K,A,0.25,2 K,B,0,")
    case = Case(table(steps), branches=table("id,min_flow,max_flow K,-30,30"), ptdf=ptdf)
    for network in ("intuitive", "plain"):
        assert clear(case, network=network).net_positions.net_position.tolist() == approx([60, 120, -60, -120])


def test_a_negative_capacity_forces_a_flow_against_the_prices_only_in_plain_clearing():
    """b - a >= 30 with a = 0 at first: B's last 15 MW cost 70, and each lets A sell one more."""
    forced = triangle("-20,-10")
    assert outcome(clear(forced, network="plain")) == approx((10_150, 15, 45, -60, -10))
    with pytest.raises(ClearingError, match="network 'plain'"):
        clear(forced)
