"""The oracle gives the answers that are known by hand, on each rule where it could go wrong."""

from pathlib import Path

import pandas as pd
import pytest
from oracle import best_result, small_market, valid_results
from worked_examples import EXAMPLES, buy, sell, series

from mcp_clearing import Case, read_case, read_result, verify

DATA = Path(__file__).parents[2] / "data"


def market(steps, network="plain", price_max=4000, **tables):
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    return Case(pd.DataFrame(steps), **frames, network=network, price_max=price_max)


def audited_best(case):
    result = best_result(case)
    assert verify(case, result).violations["message"].tolist() == []
    return result


@pytest.mark.parametrize(
    ("name", "welfare"),
    [
        ("small/paradox", 1000),
        ("small/minimum-income", 5000),
        ("small/flexible", 3000),
        ("small/losses", 855.56),
        ("faults/exclusive-false-optimal", 12000),
    ],
)
def test_stored_cases(name, welfare):
    assert audited_best(read_case(DATA / name)).welfare == pytest.approx(welfare, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*outside the flow-based region")
def test_it_reaches_the_result_that_overturned_an_optimum():
    folder = DATA / "faults/exclusive-false-optimal-2"
    assert audited_best(read_case(folder)).welfare == pytest.approx(read_result(folder / "better").welfare)


@pytest.mark.parametrize(("fixed_term", "welfare"), [(900, 3400), (1100, 3200)])
def test_tied_volumes_are_shared_so_that_both_incomes_are_met(fixed_term, welfare):
    # At a price of 20 the two orders share 100 MW. Each needs 45 MW, which no vertex gives, or else 55.
    steps = [sell(quantity, price, order=order) for order in "CD" for quantity, price in [(20, 10), (100, 20)]]
    orders = [{"id": order, "kind": "mic", "fixed_term": fixed_term} for order in "CD"]
    assert audited_best(market([buy(100, 50), *steps], complex=orders)).welfare == pytest.approx(welfare)


def test_an_indivisible_step_must_come_out_whole_as_a_plain_one():
    # Forced whole, it would give 1,450 at a price of 5.
    steps = [buy(50, 40), buy(20, 5), sell(60, 10, indivisible=True), sell(100, 30)]
    assert audited_best(market(steps)).welfare == pytest.approx(500)


@pytest.mark.parametrize(("cap", "prices", "welfare"), [(4000, [170, 10], 8600), (100, [100, 10], 8000)])
def test_losses_are_judged_at_the_published_price(cap, prices, welfare):
    # The buyer sets shadow prices of 170 and 10. Cut to 100 and 10, they no longer pay the seller its 60.
    blocks = [buy(100, 90, period=period, id="buyer", min_ratio=0) for period in (1, 2)]
    blocks += [sell(10, 60, period=period, id="seller") for period in (1, 2)]
    result = audited_best(market([sell(50, 10), sell(100, 10, period=2)], blocks=blocks, price_max=cap))
    assert result.prices["price"].tolist() == pytest.approx(prices)
    assert result.welfare == pytest.approx(welfare)


@pytest.mark.parametrize(("parent", "child", "welfare"), [(40, 10, 3000), (10, 40, 2700)])
def test_a_child_rescues_its_parent_but_never_the_reverse(parent, child, welfare):
    # With both accepted the price is 30 at most, and welfare is 3,000. The parent alone gives 2,700.
    blocks = [sell(50, parent, id="P"), sell(50, child, id="C", parent="P")]
    case = market([buy(110, 50), sell(10, 0), sell(10, 30)], blocks=blocks)
    assert audited_best(case).welfare == pytest.approx(welfare)


def test_an_interpolated_step_counts_its_integral():
    result = audited_best(market([sell(100, 0, price_end=100), buy(100, 60)]))
    assert (result.welfare, *result.prices["price"]) == pytest.approx((1800, 60))


def test_the_scheduled_stop_of_an_inactive_order_trades():
    steps = [buy(100, 50), sell(100, 30), sell(20, 10, order="C", scheduled_stop=True), sell(50, 15, order="C")]
    result = audited_best(market(steps, complex=[{"id": "C", "kind": "mic", "fixed_term": 10_000}]))
    assert result.steps["accepted"].tolist() == pytest.approx([100, 80, 20, 0])


def test_a_gradient_links_the_prices():
    steps = [buy(20, 50), buy(100, 50, period=2), sell(100, 40, period=2)]
    steps += [sell(100, 10, period=period, order="C") for period in (1, 2)]
    result = audited_best(market(steps, complex=[{"id": "C", "kind": "mic", "ramp_up": 0.5}]))
    assert (result.welfare, *result.prices["price"]) == pytest.approx((3300, -20, 40))


LINE = {"id": "L", "from_zone": "A", "to_zone": "B", "min_flow": -20, "max_flow": 20}


def test_a_lossy_line_burns_power_in_one_direction_only():
    # 20 MW go to B and 2 are lost. Both directions at once would give 2,200.
    steps = [sell(100, -50), buy(10, 0), sell(100, -50, "B"), buy(30, 0, "B")]
    assert audited_best(market(steps, lines=[LINE | {"loss": 0.1}])).welfare == pytest.approx(2100)


def test_a_direction_that_pays_is_not_closed_to_shelter_a_block():
    # With the line idle the block would give 1,100, at a price that draws imports.
    steps = [buy(50, 50), sell(100, 10, "B"), buy(10, 20, "B")]
    case = market(steps, blocks=[sell(50, 30, id="K")], lines=[LINE | {"loss": 0.1}])
    assert audited_best(case).welfare == pytest.approx(18 * 50 + 10 * 20 - 30 * 10)


def test_prices_at_which_burning_would_pay_do_not_shelter_a_block():
    # Prices of 60 and -60 would give the block 2,000, but nobody in B would gain by burning power.
    case = market([buy(50, 100), sell(100, 10, "B")], blocks=[sell(50, 60, id="K")], lines=[LINE | {"loss": 0.1}])
    assert audited_best(case).welfare == pytest.approx(18 * 100 - 20 * 10)


WIDE = LINE | {"max_flow": 100}
TRIANGLE = [LINE | {"id": a + b, "from_zone": a, "to_zone": b, "reactance": 1} for a, b in ("AB", "BC", "CA")]
NETWORKS = {
    "line ramp": ({"lines": [WIDE | {"ramp_up": 20, "initial_flow": 0}]}, [20, 40]),
    "set ramp": (
        {"lines": [WIDE], "line_sets": [{"id": "S", "line": "L", "ramp_up": 30, "initial_flow": 5}]},
        [35, 65],
    ),
    "zone ramp": (
        {"lines": [WIDE], "zones": [{"zone": "A"}, {"zone": "B", "ramp_down": 10, "initial_position": 0}]},
        [10, 20],
    ),
    "ptdf": (
        {
            "branches": [{"id": "K", "min_flow": -20, "max_flow": 20}],
            "ptdf": [{"branch": "K", "zone": "A", "ptdf": 0.3}, {"branch": "K", "zone": "B", "ptdf": -0.2}],
        },
        [40, 40],
    ),
    "reactances": ({"branches": TRIANGLE}, [30, 30]),  # two thirds take the direct branch
    "n-1": ({"branches": TRIANGLE, "network": "n-1"}, [20, 20]),
}


@pytest.mark.parametrize(("network", "exports"), NETWORKS.values(), ids=NETWORKS)
def test_the_network_limits_exports(network, exports):
    steps = [step for period in (1, 2) for step in (sell(500, 10, "A", period), buy(100, 50, "B", period))]
    positions = audited_best(market(steps, **network)).net_positions
    assert positions.loc[positions["zone"] == "A", "net_position"].tolist() == pytest.approx(exports)


def test_a_forced_flow_with_no_buyer_has_no_valid_result():
    assert best_result(market([sell(50, 10), sell(50, 10, "B")], lines=[LINE | {"min_flow": 5}])) is None


@pytest.mark.parametrize("family", ["pun", "weights", "intuitive"])
def test_other_pricing_rules_are_refused(family):
    with pytest.raises(ValueError, match="does not cover"):
        best_result(small_market(family, 0))


def test_a_coarse_step_is_withdrawn_only_where_it_cannot_stand():
    # Without the hourly step the price is 50, and the block gains. With it the price is 10, and the block loses.
    steps = [*series(buy, 60, [50, 50]), sell(40, 10, period_minutes=120)]
    case = market(steps, blocks=series(sell, 55, [12, 12], id="K"))
    assert best_result(case).welfare == pytest.approx(2 * 40 * 40)
    assert next(valid_results(case, withdraw_freely=True)).welfare == pytest.approx(2 * 55 * 38)


def test_a_zone_that_shares_curtailment_gives_up_local_matching():
    case = EXAMPLES["2 local matching"].case()
    assert best_result(case.replace(zones=case.zones.assign(share_curtailment=True))).welfare == pytest.approx(893_500)


@pytest.mark.parametrize(("minutes", "welfare"), [(60, 40 * 40), (120, 0)])
def test_a_coarse_zone_passes_power_between_periods_unless_its_border_is_coarse(minutes, welfare):
    case = market(
        [sell(100, 10), buy(100, 50, period=2)],
        zones=[{"zone": "A"}, {"zone": "B", "period_minutes": 120}],
        borders=[{"from_zone": "A", "to_zone": "B", "period_minutes": minutes}],
        **NETWORKS["ptdf"][0],
    )
    assert best_result(case).welfare == pytest.approx(welfare)


def without(table, *columns):
    return lambda case: case.replace(**{table: getattr(case, table).drop(columns=list(columns)) if columns else None})


def by_the_paper(case):
    return case.replace(rules="paper")


RULE_TAKEN_OUT = {
    "coarse-region": without("borders", "period_minutes"),
    "lta": without("lta"),
    "shifters": without("branches", "phase_shift"),
    "limits": without("position_limits"),
    "daily-ramps": without("zones", "daily_ramp_up", "daily_ramp_down"),
    "one-way-losses": without("lines", "loss_backward"),
    "local-matching": by_the_paper,
    "ratios": by_the_paper,
    "buyers": without("complex", "fixed_term", "variable_term"),
    "stops": without("steps", "scheduled_stop"),
    "parents": without("links"),
    "loops": without("blocks", "loop"),
}


@pytest.mark.filterwarnings("ignore::mcp_clearing.CaseWarning")
@pytest.mark.parametrize("family", RULE_TAKEN_OUT)
def test_a_family_makes_its_rule_bind(family):
    def binds(case):
        results = [best_result(case), best_result(RULE_TAKEN_OUT[family](case))]
        return all(results) and abs(results[0].welfare - results[1].welfare) > 1

    assert any(binds(small_market(family, seed)) for seed in range(5, 15))
