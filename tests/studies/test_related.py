import pytest
from hand_cleared import STEPS, table
from pytest import approx

from mcp_clearing import Case, clear
from mcp_clearing.studies import related


def test_dual_information_removes_the_losing_blocks_at_a_cost_in_welfare():
    tables = related.cyprus_study(levels=[800, 0])
    without, full = tables["dual_information"].query("data == 'synthetic'").itertuples()
    assert without.paradoxically_accepted > 0
    assert full.welfare < without.welfare
    assert set(tables["renewables"].status) == {"optimal"}
    assert tables["renewables"].welfare.is_monotonic_increasing


@pytest.mark.thorough
def test_the_mcp_and_the_lp_agree_until_weights_differ_from_quantities():
    same, weighted = related.adjustable_study(sizes=[200])["mcp_and_lp"].itertuples()
    assert same.mcp_welfare == approx(same.lp_welfare, abs=0.01)
    assert same.largest_price_difference < 1e-6
    assert (same.lp_paradoxical, same.mcp_paradoxical, weighted.mcp_paradoxical) == (0, 0, 0)
    assert weighted.lp_paradoxical > 0


def joint(weights):
    """A bid of 45 for 30 MW in A, where the price is 20, and 10 MW in B, where it is 60."""
    steps = table(f"{STEPS} SA,A,1,supply,20,200 SB,B,1,supply,60,200 DA,A,1,demand,99,50 DB,B,1,demand,99,50")
    legs = table("id,zone,side,price,period,quantity,min_ratio J,A,demand,45,1,30,0 J,B,demand,45,1,10,0")
    return clear(Case(steps, blocks=legs.assign(weight=weights))).blocks.values.tolist()


def test_a_joint_block_is_judged_on_its_weighted_price():
    assert joint([30, 10]) == [["J", 1, (45 - 30) * 40, "accepted"]]
    assert joint([1, 3]) == [["J", 0, (45 - 50) * 40, "rejected"]]


def test_an_adjustable_flexible_order_spreads_over_periods():
    steps = table(f"{STEPS} D1,A,1,demand,100,30 S1,A,1,supply,50,100 D2,A,2,demand,100,45 S2,A,2,supply,40,100")
    result = clear(Case(steps, flexible=table("id,zone,side,price,quantity,min_ratio F,A,supply,10,60,0")))
    assert (*result.flexible.ratio, *result.prices.price) == approx((0.5, 0.5, 40, 40))
