"""The rules for undetermined prices and volumes."""

import pandas as pd
import pytest
from hand_cleared import LINE, STEPS, table
from pytest import approx

from mcp_clearing import Case, clear
from mcp_clearing.cases.awkward import awkward

every_approach = pytest.mark.parametrize("approach", [1, 2, 3, "exact"])


def accepted(result):
    return result.steps.accepted.tolist()


@every_approach
def test_coupled_zones_take_the_middle_of_their_common_range(approach):
    """A alone allows 20 to 60 and B alone 30 to 90."""
    steps = f"{STEPS} S,A,1,supply,20,50 X,A,1,supply,60,50 D,B,1,demand,90,50 Y,B,1,demand,30,50"
    result = clear(Case(table(steps), lines=table(f"{LINE} AB,A,B,-99,99")), approach)
    assert result.prices.price.tolist() == approx([45, 45])


@every_approach
def test_mid_points_give_way_to_an_accepted_block(approach):
    """Each price lies in 0..100 and they must sum to 160: ranges 60..100, whose middles just suffice."""
    steps = f"{STEPS} D1,A,1,demand,100,10 D2,A,2,demand,100,10"
    blocks = table("id,zone,side,price,period,quantity B,A,supply,80,1,10 B,A,supply,80,2,10")
    assert clear(Case(table(steps), blocks=blocks, price_min=0), approach).prices.price.tolist() == approx([80, 80])


def test_prices_are_the_nearest_to_their_middles_that_keep_the_block_whole():
    """Three prices up to 100 must sum to 240: ranges 40..100, and the middles of 70 fall short."""
    steps = STEPS + "".join(f" D{t},A,{t},demand,100,10" for t in (1, 2, 3))
    blocks = table("id,zone,side,price,period,quantity" + "".join(f" B,A,supply,80,{t},10" for t in (1, 2, 3)))
    assert clear(Case(table(steps), blocks=blocks)).prices.price.tolist() == approx([80, 80, 80])


@every_approach
def test_scarcity_clears_at_the_limit_and_zones_share_the_curtailment(approach):
    steps = f"{STEPS} S,A,1,supply,50,150 DA,A,1,demand,4000,100 DB,B,1,demand,4000,200"
    result = clear(Case(table(steps), lines=table(f"{LINE} AB,A,B,-500,500")), approach)
    assert result.prices.price.tolist() == [4000, 4000]
    assert result.curtailment.values.tolist() == [["A", 1, "demand", 100, 50], ["B", 1, "demand", 200, 100]]


def test_sharing_stops_at_the_line_s_capacity():
    steps = f"{STEPS} S,A,1,supply,50,150 DA,A,1,demand,4000,100 DB,B,1,demand,4000,200"
    assert accepted(clear(Case(table(steps), lines=table(f"{LINE} AB,A,B,-70,70")))) == approx([150, 80, 70])


def test_a_price_taker_comes_before_an_equal_bid_from_a_zone_with_a_higher_limit():
    steps = f"{STEPS} S,A,1,supply,50,100 TAKER,A,1,demand,300,80 BID,B,1,demand,300,80"
    case = Case(table(steps), zones=table("zone,price_max A,300 B,"), lines=table(f"{LINE} AB,A,B,-99,99"))
    assert accepted(clear(case)) == approx([100, 80, 20])


def test_a_price_beyond_its_zone_s_limit_is_published_at_the_limit():
    steps = f"{STEPS} S,A,1,supply,50,60 DA,A,1,demand,300,80 DB,B,1,demand,1000,80"
    case = Case(table(steps), zones=table("zone,price_max A,300 B,"), lines=table(f"{LINE} AB,A,B,-99,99"))
    result = clear(case)
    assert (*result.prices.price, *accepted(result)) == approx((300, 1000, 60, 0, 60))


def test_surplus_clears_at_the_lower_limit():
    result = clear(Case(table(f"{STEPS} S,A,1,supply,-500,100 D,A,1,demand,40,70")))
    assert result.prices.price.tolist() == [-500]
    assert result.curtailment.values.tolist() == [["A", 1, "supply", 100, 30]]


@every_approach
def test_orders_at_the_price_trade_as_much_as_they_can(approach):
    assert accepted(clear(Case(table(f"{STEPS} S,A,1,supply,40,100 D,A,1,demand,40,70")), approach)) == [
        70,
        70,
    ]


@every_approach
def test_lower_merit_numbers_go_first_across_zones(approach):
    steps = (
        f"{STEPS},merit D,A,1,demand,80,70, LAST,A,1,supply,20,50, SECOND,A,1,supply,20,50,7 FIRST,B,1,supply,20,50,3"
    )
    case = Case(table(steps), lines=table(f"{LINE} AB,A,B,-99,99"))
    assert accepted(clear(case, approach)) == approx([70, 0, 20, 50])


@every_approach
def test_equal_prices_share_pro_rata_across_zones(approach):
    steps = f"{STEPS} D,A,1,demand,80,60 SA,A,1,supply,20,40 SB,B,1,supply,20,80"
    case = Case(table(steps), lines=table(f"{LINE} AB,A,B,-99,99"))
    assert accepted(clear(case, approach)) == approx([60, 20, 40])


@every_approach
def test_power_takes_the_direct_line_before_a_detour(approach):
    steps = f"{STEPS} S,A,1,supply,20,100 D,B,1,demand,80,60"
    case = Case(table(steps), lines=table(f"{LINE} AB,A,B,-50,50 AC,A,C,-99,99 CB,C,B,-99,99"))
    assert clear(case, approach).flows.flow.tolist() == approx([50, 10, 10])


def test_with_no_pun_demand_served_the_pun_is_the_price_of_the_highest_bid_s_zone():
    steps = f"{STEPS},pun SA,A,1,supply,20,200, DA,A,1,demand,90,10, SB,B,1,supply,60,200, DB,B,1,demand,90,10,"
    result = clear(Case(table(f"{steps} HIGH,B,1,demand,15,100,true LOW,A,1,demand,5,100,true")))
    assert result.pun_prices.price.tolist() == approx([60])


@pytest.mark.parametrize("seed", range(12))
def test_shuffling_rows_changes_no_price_and_no_welfare(seed):
    case = awkward(seed)
    names = ("steps", "zones", "blocks", "flexible", "complex", "lines", "line_sets", "branches")
    shuffled = case.replace(**{name: getattr(case, name).sample(frac=1, random_state=seed) for name in names})
    approach = 1 + seed % 3
    first, second = clear(case, approach), clear(shuffled, approach)
    assert first.welfare == second.welfare
    pd.testing.assert_frame_equal(first.prices, second.prices, check_exact=True)
