"""Each of today's rules: the worked example passes, and each wrong answer fails under the right rule."""

from functools import partial

import hand_cleared_today as today
import pandas as pd
import pytest
from hand_cleared import broken, edited, with_case, with_result

from mcp_clearing import verify

SUPPORT = "price support"
LTA = "LTA price support"
SHARING = "curtailment sharing"
LOSS = "no order at a loss"
NETWORKS = ["plain", "intuitive"]
thorough = partial(pytest.param, marks=pytest.mark.thorough)


def verdict(name, example, *faults, **arguments):
    return pytest.param(partial(example, **arguments), set(faults), id=name)


VERDICTS = [
    verdict("hourly step", today.hourly_step),
    verdict("hourly step, partly accepted in the money", today.hourly_step, "step acceptance", sold=20),
    verdict("hourly step, at a loss on the mean", today.hourly_step, "step acceptance", limit=55),
    verdict("average rule", today.average_rule),
    verdict("average rule, broken", today.average_rule, "step acceptance", first_price=20),
    verdict("hourly slope", today.hourly_slope),
    verdict("hourly slope, short", today.hourly_slope, "step acceptance", sold=40),
    verdict("half-hour block", today.half_hour_block),
    verdict("half-hour block, at a loss", today.half_hour_block, LOSS, period=1),
    verdict("hourly line", today.hourly_line),
    verdict("hourly line from an hourly zone", today.hourly_line, coarse_zone=True),
    verdict("hourly line, by quarters", today.hourly_line, "resolution", flow=(0, 0, 0, 50)),
    verdict("hourly line, short", today.hourly_line, "line best response", flow=(40,) * 4),
    verdict("quarterly line, by the hour", today.hourly_line, "line best response", minutes=15),
    verdict("capped hour", today.capped_hour),
    verdict("capped hour, money left over", today.capped_hour, "step acceptance", traded=5),
    verdict("hourly zone", today.hourly_orders_in_half_hours),
    verdict("hourly zone, worse start", today.hourly_orders_in_half_hours, "flexible acceptance", start=1),
    verdict("hourly zone, steep", today.hourly_orders_in_half_hours, "gradients", second=40),
    verdict("hourly zone, gradient of a half", today.hourly_orders_in_half_hours, "complex best response", second=15),
    verdict("local matching", today.local_matching),
    verdict("local matching, ignored", today.local_matching, "local matching", block=1),
    verdict("local matching, not asked for", today.local_matching, block=1, rules="paper"),
    verdict("one-way loss", today.one_way_loss),
    verdict("one-way loss, charged both ways", today.one_way_loss, "line best response", price_in_a=20),
    verdict("scalable buyer", today.scalable_buyer),
    verdict("scalable buyer, overpaying", today.scalable_buyer, LOSS, fixed=-200),
    verdict("maximum payment", today.maximum_payment),
    verdict("maximum payment, rejected", today.maximum_payment, variable=45, active=0),
    verdict("maximum payment, exceeded", today.maximum_payment, "maximum payment", variable=45),
    verdict("scalable stop", today.scalable_stop),
    verdict("scalable stop, withheld", today.scalable_stop, "step acceptance", stop=0),
    verdict("two parents", today.two_parents),
    verdict("two parents, rejected", today.two_parents, child=42, P1=0, P2=0, C=0),
    verdict("two parents, a child counted twice", today.two_parents, LOSS, child=42),
    verdict("two parents, one missing", today.two_parents, "linked blocks", P2=0),
    verdict("loop", today.loop),
    verdict("loop, rejected", today.loop, sale=58, bought=0, sold=0),
    verdict("loop, at a joint loss", today.loop, LOSS, sale=58),
    verdict("loop, split", today.loop, "loop blocks", bought=0),
    verdict("loop, adjustable at the money", today.loop, sale=55, bought=0.5, sold=0.5, min_ratio=0),
    verdict("loop, adjustable in the money", today.loop, "block acceptance", bought=0.5, sold=0.5, min_ratio=0),
    verdict("merit", today.twin_blocks),
    verdict("merit, passed over", today.twin_blocks, "merit order", first=1),
    verdict("merit, none comes last", today.twin_blocks, "merit order", first=1, merits=("", 9)),
    verdict("no merits", today.twin_blocks, merits=("", "")),
    verdict("no merits, so by id", today.twin_blocks, "merit order", merits=("", ""), rules="euphemia"),
    verdict("complex merit", today.twin_complex_orders),
    verdict("complex merit, passed over", today.twin_complex_orders, "merit order", first=1),
    verdict("satellite", today.satellite),
    verdict("satellite, at the mid-point", today.satellite, "satellite prices", price=40),
    verdict("satellite, not asked for", today.satellite, price=40, rules="paper"),
]


@pytest.mark.parametrize(("example", "faults"), VERDICTS)
def test_worked_examples(example, faults):
    assert broken(example()) == faults


def test_a_withdrawn_coarse_step_is_only_noted():
    audit = verify(*today.hourly_step(sold=0))
    assert audit.ok
    assert audit.notes[["rule", "subject", "amount"]].to_numpy().tolist() == [["withdrawn coarse steps", "H", 5]]


def test_a_coarse_zone_has_one_price():
    assert "resolution" in broken(edited(today.hourly_line(coarse_zone=True), "prices", 1, price=31))


@pytest.mark.parametrize("network", NETWORKS)
def test_a_coarse_zone_balances_on_the_mean_of_its_exchanges(network):
    assert not broken(today.halves_in_a_region((-10, 50), [31, 31], network, "zone"))
    steady = today.halves_in_a_region((20, 20), [31, 31], network, "zone")
    assert broken(steady) == {SUPPORT if network == "plain" else "intuitive exchanges"}


@pytest.mark.parametrize("network", NETWORKS)
def test_a_coarse_border_has_one_exchange_judged_on_mean_prices(network):
    assert not broken(today.halves_in_a_region((50, 50), [30, 32], network, "border"))
    assert broken(today.halves_in_a_region((40, 40), [30, 32], network, "border")) == {SUPPORT}
    assert "resolution" in broken(today.halves_in_a_region((10, 50), [30, 32], network, "border"))


def test_a_zone_that_shares_curtailment_gives_up_local_matching():
    assert not broken(today.local_matching(1, zones=pd.DataFrame({"zone": ["A"], "share_curtailment": True})))


@pytest.mark.parametrize(
    ("network", "bid", "fair"),
    [
        ("plain", 1000, (60, 0)),
        ("intuitive", 4000, (37.5, 112.5)),
        thorough("intuitive", 1000, (60, 0)),
        thorough("plain", 4000, (37.5, 112.5)),
    ],
)
def test_the_worst_curtailment_ratio_is_least(network, bid, fair):
    assert not broken(today.scarce_region(*fair, bid, 4000, network=network))
    assert broken(today.scarce_region(0, 300, bid, 900, network=network)) == {SHARING}
    assert not broken(today.scarce_region(0, 300, bid, 900, "paper", network))
    assert broken(today.scarce_region(*fair, bid, 4000, "paper", network))


def test_unequal_curtailment_ratios_fail():
    assert SHARING in broken(today.scarce_region(40, 100, 4000, 4000))


@pytest.mark.parametrize(
    ("network", "listed"),
    [("plain", False), ("intuitive", True), thorough("plain", True), thorough("intuitive", False)],
)
def test_net_positions_may_mix_the_domain_and_the_rights(network, listed):
    def faults(*numbers, **more):
        example = today.long_term_rights(*numbers, network=network, **more)
        if not listed:
            example = with_result(example, details={}, **({"exchanges": pd.DataFrame()} if network == "plain" else {}))
        return broken(example)

    assert not faults()
    assert not faults(0, 100, 0, 80, capacity=100)
    assert faults(1, 20, 30, 10) == {LTA}, "the domain alone"
    assert faults(0, 50, 0, 80) == {SUPPORT}, "the rights alone"
    assert faults(price_in_c=50) in ({LTA}, {SUPPORT})
    assert faults(to_b=40) & {"LTA limits", "branch limits", "balance"}


@pytest.mark.parametrize("network", NETWORKS)
def test_rights_count_in_a_coarse_borders_total(network):
    assert not broken(today.rights_on_an_hourly_border(network))
    assert not broken(with_result(today.rights_on_an_hourly_border(network), details={}))
    assert broken(today.rights_on_an_hourly_border(network, on_rights=20)) == {"resolution"}


def test_a_region_has_one_weight_and_flows_only_on_its_rights():
    example = today.long_term_rights()
    flows, weights = example[1].details.values()

    def faults(**tables):
        return broken(with_result(example, details=example[1].details | tables))

    assert "LTA weights" in faults(lta_weights=weights.assign(weight=[0.5, 0.5, 0.6]))
    assert "LTA limits" in faults(lta_flows=flows.assign(to_zone="C"))
    assert faults(lta_flows=flows.drop(columns="flow")) == {"complete"}


@pytest.mark.parametrize("limit", today.EXPORT_LIMITS)
def test_a_limit_on_exports_holds_and_explains_a_spread_only_if_it_binds(limit):
    assert not broken(today.limited_exports(limit))
    assert broken(today.limited_exports(limit, 100, 100)) == {
        "line set limits" if "set" in limit else "position limits"
    }
    assert broken(today.limited_exports(limit, 100, 10)) == {"line best response"}
    assert broken(today.limited_exports(limit, 60, 60)) == {SUPPORT}


@pytest.mark.parametrize(
    ("ramp", "rule"), [("daily", "daily ramps"), ("zone", "net position ramps"), ("set", "line set ramps")]
)
def test_ramps_by_day_and_by_period(ramp, rule):
    assert not broken(today.ramped_exports(ramp))
    assert broken(today.ramped_exports(ramp, 50, 80)) == {rule}
    assert broken(today.ramped_exports(ramp, 40, 60)) & {SUPPORT, "line best response"}


def test_the_daily_reserve_goes_where_it_earns_most():
    assert broken(today.ramped_exports("daily", 35, 70)) == {SUPPORT}


@pytest.mark.parametrize("network", NETWORKS)
def test_a_phase_shift_moves_flow_onto_the_parallel_branch(network):
    assert not broken(today.shifted_pair(network))
    assert broken(today.shifted_pair(network, sent=120)) == {"branch limits"}
    assert broken(today.shifted_pair(network, sent=60)) == {SUPPORT}
    assert broken(with_case(today.shifted_pair(network), "branches", phase_shift=0.0)) == {"branch flows"}


def test_a_phase_shift_is_gone_with_its_branch():
    assert not broken(today.shifted_pair("n-1", sent=100, limit=100))
    assert broken(today.shifted_pair("n-1", sent=110, limit=100)) == {"contingencies"}


def test_a_loop_is_paradoxical_only_if_it_would_earn_as_a_whole():
    def faults(sale, status):
        rows = {"id": ["buy", "sell"], "ratio": 0.0, "surplus": [-50, 600 - 10 * sale], "status": status}
        return broken(with_result(today.loop(sale, 0, 0), blocks=pd.DataFrame(rows)))

    assert not faults(58, "rejected")
    assert not faults(40, "paradoxically rejected")
    assert faults(40, "rejected") == faults(58, "paradoxically rejected") == {"reported status"}
