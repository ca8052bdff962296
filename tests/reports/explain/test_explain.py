"""What `explain` says of the paper's orders, prices and flows, and how it finds a subject."""

import hand_cleared as hand
import pytest
from hand_cleared import LINE, STEPS, broken, cleared, edited, table, with_case

from mcp_clearing import Case, InputError
from mcp_clearing.reports.explain.subjects import explain


def says(example, subject, *phrases):
    assert not broken(example)
    text = explain(*example, subject)
    assert [phrase for phrase in phrases if phrase not in text] == [], text
    return text


@pytest.mark.parametrize(
    ("example", "subject", "phrases"),
    [
        (hand.plain, "S1", ["fully accepted", "in the money by 20 EUR/MWh"]),
        (hand.plain, "S2", ["40 MW of it is accepted", "at the money"]),
        (hand.plain, "step:4", ["rejected", "out of the money by 40 EUR/MWh"]),
        (hand.interpolated, "S", ["from 10 to 60 EUR/MWh", "its line meets the price"]),
        (hand.tied, "S1", ["ties with step S2", "pro rata: 50% each"]),
        (lambda: hand.tied((1, 2)), "S2", ["Lower merit numbers are served first; its own is 2"]),
        (hand.indivisible, "I", ["all 70 MW or nothing", "2,100.00 EUR", "paradoxically rejected"]),
        (hand.scarce, "D", ["30 MW is curtailed"]),
        (hand.pun, "A2", ["PUN price of 44 EUR/MWh", "zone's 20", "out of the money by 14"]),
        (hand.pun_rationed, "PA", ["price cap", "30 MW is rationed"]),
        (hand.blocks, "IN", ["periods 1-2", "is 40 EUR/MWh", "earns 200.00 EUR"]),
        (hand.blocks, "OUT", ["would lose 100.00 EUR"]),
        (hand.blocks, "BIG", ["paradoxically rejected", "at least 80%", "In iteration 1 it stood at 50%"]),
        (hand.blocks, "MOTHER", ["loses 50.00 EUR", "CHILD", "the family earns 150.00 EUR"]),
        (hand.blocks, "ORPHAN", ["without its parent OUT"]),
        (hand.blocks, "G2", ["exclusive group G", "took G1"]),
        (hand.blocks, "WEIGHTED", ["own weights, is 50 EUR/MWh"]),
        (hand.marginal_block, "B", ["60% of it is accepted", "adjustable"]),
        (hand.flexible, "F@1", ["accepted in period 2", "earns 300.00 EUR", "would lose 100.00 EUR"]),
        (hand.flexible, "LONG:2", ["any 2 periods in a row", "does not fit"]),
        (hand.flexible, "HUGE", ["best in period 2", "paradoxically rejected"]),
        (hand.complex_orders, "MIC", ["earns 800.00 EUR", "600.00 EUR it needs"]),
        (hand.complex_orders, "SCO", ["150.00 EUR to spare", "minimum quantity makes it trade out"]),
        (hand.complex_orders, "STOP", ["350.00 EUR short", "period 1 is its scheduled stop"]),
        (hand.complex_orders, "K1", ["out of the money by 5", "minimum of 10 MW"]),
        (hand.complex_orders, "X1", ["scheduled stop", "in the money by 10"]),
        (hand.complex_orders, "X2", ["STOP is inactive", "350.00 EUR short"]),
        (hand.minimum_income, "C1", ["5,000.00 EUR to spare", "paradoxically rejected"]),
        (lambda: hand.minimum_income(2 / 3), "C1", ["active at 66.67%", "breaks even"]),
        (hand.gradient, "G", ["gradient makes it trade out of the money in period 1"]),
        (hand.gradient, "G1", ["from 20 MW in period 1 to 50 MW in period 2"]),
    ],
)
def test_an_order_is_explained_by_its_own_numbers(example, subject, phrases):
    says(example(), subject, *phrases)


@pytest.mark.parametrize(
    ("example", "subject", "phrases"),
    [
        (hand.plain, "A:1", ["set by supply step S2", "40 of its 80 MW"]),
        (hand.interpolated, "A:1", ["interpolated price", "Also marginal: S"]),
        (hand.undetermined, "A:1", ["from 20 (accepted supply step S)", "to 80", "is the mid-point"]),
        (hand.scarce, "A:1", ["price cap", "30 MW of price-taking demand"]),
        (hand.marginal_block, "A:1", ["Block B is marginal"]),
        (lambda: hand.minimum_income(2 / 3), "A:1", ["C1", "just what its terms require"]),
        (hand.gradient_sets_price, "A:1", ["gradient", "30 EUR/MWh below its own"]),
        (
            hand.gradient_sets_price,
            "A",
            ["Period 1: 0 EUR/MWh, the gradient", "Period 2: 60 EUR/MWh, marginal"],
        ),
        (
            hand.lossy,
            "B:1",
            ["17 EUR/MWh in zone A", "line BA (with a loss of 10% and a tariff of 1", "step S"],
        ),
        (hand.two_zones, "A:1", ["step SA1", "AB to B (60 EUR/MWh)"]),
        (hand.triangle, "B:1", ["A (10) and C (50)", "region: AC (60 MW)"]),
        (hand.secure, "C:1", ["zone B", "step SB", "P1 (40 MW, at its limit of 60 MW if P2 fails)"]),
        (hand.two_zones, "AB", ["at a limit in periods 1-2", "Period 2: 40 MW from A to B"]),
        (hand.two_zones, "AB:1", ["at its limit", "earns 30 EUR/MWh"]),
        (hand.lossy, "BA:1", ["50 MW from A to B", "breaks even"]),
        (hand.ramped_line, "AB:1", ["its own ramp", "loses 10 EUR/MWh"]),
        (hand.triangle, "AC:1", ["60 MW from A to C", "at its limit"]),
        (
            lambda: hand.triangle(
                ptdf="branch,zone,ptdf AB,A,0.33333333 BC,A,0.33333333 AC,A,0.66666667 AC,B,0.33333333"
            ),
            "AC:1",
            ["60 MW from A (at 90 MW)"],
        ),
    ],
)
def test_a_price_or_flow_is_traced_to_what_set_it(example, subject, phrases):
    says(example(), subject, *phrases)


def test_a_joint_block_names_its_zones():
    joint = "id,zone,side,price,period,quantity J,A,demand,35,1,10 J,B,demand,35,1,10"
    case, result = hand.pun()
    example = hand.with_result(
        (case.replace(blocks=table(joint)), result), blocks=table("id,ratio,surplus,status J,0,-100,rejected")
    )
    says(example, "J", "jointly in zones A and B", "is 40 EUR/MWh", "would lose 100.00 EUR")


def test_a_marginal_pun_bid_sets_the_price():
    case = Case(table(f"{STEPS},pun S,A,1,supply,20,50, P,A,1,demand,70,80,true"))
    says(cleared(case, {"A": [70]}, [50, 50], 2500, pun=[70]), "A:1", "PUN demand step P", "50 of its 80 MW")


def test_a_marginal_flexible_order_sets_the_price():
    orders = table("id,zone,side,price,quantity,min_ratio F,A,supply,20,100,0")
    case = Case(table(f"{STEPS} D,A,1,demand,70,60"), flexible=orders)
    example = cleared(case, {"A": [20]}, [60], 3000, flexible=[("F", 1, 0.6, 0, "accepted")])
    says(example, "A:1", "Flexible order F is marginal: 60%")


def test_a_line_ramp_sets_the_price_of_a_zone_without_a_marginal_order():
    # One more MW for B in period 1 costs 30 in A, and lets the line save 30 in period 2.
    steps = f"""{STEPS} SA1,A,1,supply,30,200 D1,B,1,demand,100,10
        SA2,A,2,supply,30,200 SB2,B,2,supply,60,200 D2,B,2,demand,100,100"""
    case = Case(table(steps), lines=table(f"{LINE},ramp_up AB,A,B,0,90,20"))
    network = {"positions": {"A": [10, 30], "B": [-10, -30]}, "flows": {"AB": [10, 30]}}
    example = cleared(case, {"A": [30, 30], "B": [0, 60]}, [10, 10, 30, 70, 100], 5600, **network)
    says(example, "B:1", "Line AB has room, but is held by its own ramp")


def test_a_full_line_bounds_an_undetermined_price():
    # A would stop exporting above 0.8 x 50 - 2.
    steps = f"{STEPS} SA,A,1,supply,10,50 SB,B,1,supply,50,200 D,B,1,demand,100,100"
    case = Case(table(steps), lines=table(f"{LINE},loss,tariff AB,A,B,0,50,0.2,2"))
    network = {"positions": {"A": [50], "B": [-40]}, "flows": {"AB": [50]}}
    example = cleared(case, {"A": [24], "B": [50]}, [50, 60, 100], 6400, **network)
    says(example, "A:1", "from 10 (accepted supply step SA) to 38 (zone B, over line AB)", "is the mid-point")


def test_no_rule_is_claimed_that_the_numbers_do_not_show():
    assert "is the mid-point" not in says(edited(hand.undetermined(), "prices", 0, price=30), "A:1", "any price")
    uneven = edited(edited(hand.tied(), "steps", 1, accepted=30), "steps", 2, accepted=30)
    assert "pro rata" not in says(uneven, "S1", "ties with")
    assert "merit" not in says(with_case(hand.tied((1, 2)), "steps", merit=[None, 2, 1]), "S2", "ties with")
    assert "paradoxically" not in says(hand.blocks(), "G2")


def test_a_broken_rule_is_reported_instead_of_a_reason():
    example = edited(hand.plain(), "prices", 0, price=32)
    assert "That breaks the market's rules" in explain(*example, "S2")
    assert "fails its audit" in explain(*example, "S1")


@pytest.mark.parametrize(
    "example",
    [
        each if each in (hand.two_zones, hand.triangle) else pytest.param(each, marks=pytest.mark.thorough)
        for each in hand.EXAMPLES
    ],
)
def test_every_zone_line_and_branch_has_a_line_for_each_period(example):
    case, result = example()
    for name in [*case.zones["zone"], *case.lines["id"], *case.branches["id"]]:
        assert explain(case, result, name).count("\nPeriod ") == case.periods


def test_a_period_can_be_written_in_three_ways():
    example = hand.two_zones()
    assert explain(*example, "B", 2) == explain(*example, "B:2") == explain(*example, "B@2")


def test_an_id_wins_over_a_zone_and_period_and_a_shared_name_gets_both():
    example = with_case(hand.undetermined(), "steps", id=["A:1", "A"])
    assert explain(*example, "A:1").startswith("Demand step A:1")
    says(example, "A@1", "The price of zone A", "Supply step A")


@pytest.mark.parametrize(
    ("subject", "period", "message"),
    [
        ("MOTHR", None, "did you mean 'MOTHER'"),
        ("a:1", None, "did you mean 'A'"),
        ("", None, "give an id"),
        ("step:5", None, "the case has 4 steps"),
        ("step:0", None, "counted from 1"),
        ("A:3", None, "periods 1 to 2"),
        ("A", 0, "periods 1 to 2"),
        ("A", 1.5, "periods 1 to 2"),
        ("A:1", 2, "names period 1"),
    ],
)
def test_an_unknown_subject_or_period_is_an_input_error(subject, period, message):
    with pytest.raises(InputError, match=message):
        explain(*hand.blocks(), subject, period)


def test_a_result_of_another_case_is_an_input_error():
    with pytest.raises(InputError, match="not a complete result of this case"):
        explain(hand.plain()[0], hand.pun()[1], "A")
