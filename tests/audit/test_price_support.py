"""Results worked out by hand, in which every order and line looks right alone."""

import hand_cleared as hand
import pandas as pd
import pytest
from hand_cleared import STEPS, broken, cleared, edited, table, with_case, with_result

from mcp_clearing import Case, explain, verify

LINE = "id,from_zone,to_zone,min_flow,max_flow"
BLOCKS = "id,zone,period,side,price,quantity,min_ratio,parent,exclusive_group"
SUPPORT = {"price support"}


def with_blocks(rows, ratios):
    """Supply at 50 stays marginal, so each block's MW saves 50 less its price."""
    case = Case(table(f"{STEPS} D,A,1,demand,100,100 S,A,1,supply,50,200"), blocks=table(f"{BLOCKS} {rows}"))
    sold = case.blocks["quantity"] * ratios
    blocks = [(name, ratio, float("nan"), "") for name, ratio in zip(case.blocks["id"], ratios, strict=True)]
    welfare = 5000 + (sold * (50 - case.blocks["price"])).sum()
    return cleared(case, {"A": [50]}, [100, 100 - sold.sum()], welfare, blocks=blocks)


@pytest.mark.parametrize("network", ["plain", "intuitive"])
def test_a_spread_needs_a_branch_at_its_limit(network):
    assert not broken(hand.triangle(network))
    assert broken(with_case(hand.triangle(network), "branches", max_flow=100.0)) == SUPPORT


def test_a_spread_must_follow_the_ptdfs_of_the_branch_that_binds():
    assert broken(edited(hand.triangle(), "prices", 1, price=31)) == SUPPORT


def test_a_spread_needs_an_outage_that_binds():
    assert broken(with_case(hand.secure(), "branches", min_flow=-500.0, max_flow=500.0)) == SUPPORT


def test_a_limit_explains_a_spread_in_one_direction_only():
    steps = table(f"{STEPS} SA,A,1,supply,50,200 SB,B,1,supply,10,200 D,B,1,demand,100,100")
    case = Case(steps, branches=table(f"{LINE},reactance K,A,B,-20,20,1"), network="plain")
    result = cleared(case, {"A": [50], "B": [10]}, [20, 80, 100], 8200, positions={"A": [20], "B": [-20]})
    assert broken(result) == SUPPORT


@pytest.mark.parametrize(("capacity", "faults"), [(20, set()), (21, SUPPORT)])
def test_a_patched_limit_is_filled_by_the_exchanges_that_load_it(capacity, faults):
    """A's 60 MW put 20 on A-B, and B's 15 MW take 5 off."""
    steps = table(f"{STEPS} SA,A,1,supply,10,200 SB,B,1,supply,40,15 SC,C,1,supply,50,200 D,C,1,demand,100,200")
    branches = table(f"{LINE},reactance AB,A,B,-99,{capacity},1 BC,B,C,-99,99,1 AC,A,C,-99,99,1")
    result = cleared(
        Case(steps, branches=branches),
        {"A": [10], "B": [50], "C": [50]},
        [60, 15, 125, 200],
        12_550,
        positions={"A": [60], "B": [15], "C": [-75]},
        exchanges=[("A", "C", 1, 60.0), ("B", "C", 1, 15.0)],
    )
    assert broken(result) == faults


@pytest.mark.parametrize(("flow", "faults"), [(20, set()), (-20, SUPPORT)])
@pytest.mark.parametrize(
    "ramp",
    [
        {"zones": "zone,ramp_up,ramp_down,initial_position A,20,20,0 B,,,"},
        {"line_sets": "id,line,ramp_up,ramp_down,initial_flow S,AB,20,20,0"},
    ],
)
def test_a_ramp_explains_a_spread_in_one_direction_only(ramp, flow, faults):
    steps = f"{STEPS} SA,A,1,supply,10,200 DA,A,1,demand,100,50 SB,B,1,supply,80,200 DB,B,1,demand,100,100"
    case = Case(
        table(steps), lines=table(f"{LINE} AB,A,B,-80,80"), **{name: table(text) for name, text in ramp.items()}
    )
    accepted, positions = [50 + flow, 50, 100 - flow, 100], {"A": [flow], "B": [-flow]}
    result = cleared(
        case, {"A": [10], "B": [80]}, accepted, 6500 + 70 * flow, positions=positions, flows={"AB": [flow]}
    )
    assert broken(result) == faults


def test_an_idle_lossy_line_may_not_pass_over_a_real_gain():
    steps = f"{STEPS} SA,A,1,supply,-60,200 DA,A,1,demand,100,50 SB,B,1,supply,50,200 DB,B,1,demand,100,100"
    case = Case(table(steps), lines=table(f"{LINE},loss AB,A,B,-80,80,0.02"))
    result = cleared(case, {"A": [-60], "B": [50]}, [50, 50, 100, 100], 13_000, flows={"AB": [0]})
    assert broken(result) == {"idle lossy lines"}


def test_a_served_price_taker_keeps_the_shadow_price_at_the_cap():
    """With the line idle and both at the cap, B is worth 4,000 and a MW from A would lose a tenth of that."""
    steps = f"{STEPS} SA,A,1,supply,10,50 DA,A,1,demand,4000,90 DB,B,1,demand,4000,90"
    case = Case(table(steps), lines=table(f"{LINE},loss AB,A,B,-80,80,0.1"), price_max=4000)
    short = [("A", 1, "demand", 90, 50), ("B", 1, "demand", 90, 81)]
    flows = {"positions": {"A": [10], "B": [-9]}, "flows": {"AB": [10]}}
    result = cleared(case, {"A": [4000], "B": [4000]}, [50, 40, 9], 195_500, curtailment=short, **flows)
    assert broken(result) == SUPPORT


@pytest.mark.parametrize(
    ("rows", "ratios", "valid"),
    [
        ("P,A,1,supply,40,10,1,, C,A,1,supply,5,20,0,P,", [1, 1], True),
        ("P,A,1,supply,40,10,1,, C,A,1,supply,5,20,0,P,", [1, 0], False),
        ("P,A,1,supply,40,10,1,, C,A,1,supply,5,20,0,P,", [0, 0], True),
        # The parent loses 100. A child that gains 80 cannot carry it, and one that gains 120 must.
        ("P,A,1,supply,60,10,0,, C,A,1,supply,46,20,0,P,", [0, 0], True),
        ("P,A,1,supply,60,10,0,, C,A,1,supply,44,20,0,P,", [0, 0], False),
        # X earns 400 and Y 300, so Y may only stand at its minimum, or alone.
        ("X,A,1,supply,40,40,0.2,,G Y,A,1,supply,20,10,0.2,,G", [0.8, 0.2], True),
        ("X,A,1,supply,40,40,0.2,,G Y,A,1,supply,20,10,0.2,,G", [0.2, 0.8], False),
        ("X,A,1,supply,40,40,0.2,,G Y,A,1,supply,20,10,0.2,,G", [0.5, 0.2], False),
        ("X,A,1,supply,40,40,0.2,,G Y,A,1,supply,20,10,0.2,,G", [0, 1], True),
        ("X,A,1,supply,40,40,0,,G Y,A,1,supply,20,10,0.2,,G", [0, 1], False),
    ],
)
def test_linked_and_grouped_blocks_give_their_best_response(rows, ratios, valid):
    assert broken(with_blocks(rows, ratios)) == (set() if valid else {"block acceptance"})


@pytest.mark.parametrize(("price", "faults"), [(5, {"complex best response"}), (70, set())])
def test_an_order_with_only_gradients_cannot_be_switched_off(price, faults):
    steps = table(f"{STEPS},order D,A,1,demand,100,100, S,A,1,supply,50,200, G,A,1,supply,{price},40,C")
    case = Case(steps, complex=table("id,kind,ramp_up C,scalable,1"))
    assert broken(cleared(case, {"A": [50]}, [100, 100, 0], 5000, complex=[("C", 0.0, float("nan"), "")])) == faults


def test_a_mic_order_with_a_minimum_and_no_terms_may_not_lose():
    steps = table(f"{STEPS},order,min_quantity D,A,1,demand,100,100,, S,A,1,supply,50,200,, G,A,1,supply,70,40,C,10")
    case = Case(steps, complex=table("id,kind C,mic"))
    result = cleared(case, {"A": [50]}, [100, 90, 10], 4800, complex=[("C", 1.0, -200.0, "accepted")])
    assert broken(result) == {"no order at a loss"}


def test_branch_flows_and_plain_exchanges_may_be_left_out():
    bare = with_result(hand.triangle(), flows=pd.DataFrame(), exchanges=pd.DataFrame())
    assert not broken(bare)
    assert broken(with_case(bare, "branches", max_flow=50.0)) == {"branch limits"}
    assert "balance" in broken(edited(bare, "net_positions", 0, net_position=80))


def test_verify_and_explain_take_paths(tmp_path):
    case, result = hand.plain()
    case.write(tmp_path / "case")
    result.write(tmp_path / "result")
    assert verify(tmp_path / "case", str(tmp_path / "result")).ok
    assert explain(str(tmp_path / "case"), tmp_path / "result", "S2") == explain(case, result, "S2")


def test_the_search_for_large_grids_gives_the_same_verdicts(monkeypatch):
    monkeypatch.setattr("mcp_clearing.audit.programs.MOST_PIVOTS", 0)
    assert not any(broken(example()) for example in (hand.triangle, hand.secure, hand.ramped_line))
    assert broken(edited(hand.triangle(), "prices", 1, price=31)) == SUPPORT


def test_an_open_price_may_not_be_set_so_low_that_it_shelters_a_block():
    """B's price is open below 10. At -500 a simultaneous counterflow would pay, but only because of that choice."""
    case = Case(
        table(f"{STEPS} ,A,1,demand,100,50 ,B,1,supply,10,100"),
        blocks=table("id,zone,period,side,price,quantity K,A,1,supply,60,50"),
        lines=table(f"{LINE},loss L,A,B,-10,10,0.1"),
    )

    def audit(price):
        block = ("K", 1, float("nan"), "")
        return verify(*cleared(case, {"A": [60], "B": [price]}, [50, 0], 2000, blocks=[block], flows={"L": [0]}))

    assert audit(-500).violations["rule"].tolist() == ["sheltered prices"]
    assert audit(10).violations["rule"].tolist() == ["line best response"]


def test_a_price_that_pun_demand_sets_is_not_open():
    """A ramp keeps the line from carrying power to A. Burning power would really gain, at 30 and -80."""
    rows = ",A,1,demand,30,50,true ,A,1,supply,10,20, ,B,1,supply,-80,100, ,B,1,demand,0,40,"
    lines = table(f"{LINE},loss,ramp_down,initial_flow L,A,B,-10,10,0.1,0,0")
    case = Case(table(f"{STEPS},pun {rows}"), lines=lines)
    assert not broken(cleared(case, {"A": [30], "B": [-80]}, [20, 20, 40, 40], 3600, flows={"L": [0]}, pun=[30]))
