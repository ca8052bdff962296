"""What `explain` says of today's orders, limits and prices, on results worked out by hand."""

import hand_cleared_today as today
import pytest

from mcp_clearing import explain

ANSWERS = [
    (today.hourly_step, (), "H", "judged on the mean of the prices 20, 40, 60 and 80. That is 50 EUR/MWh"),
    (today.hourly_step, (0,), "H", "It is withdrawn."),
    (today.average_rule, (), "A:1", "so the mean price of periods 1-4 equals its 45 EUR/MWh"),
    (today.average_rule, (), "A:2", "set by supply step S2"),
    (today.half_hour_block, (), "K", "periods 3-4) offers 15 MWh"),
    (today.hourly_line, (), "L:1", "The mean price is 30 EUR/MWh in A and 35 in B, so each MW sent earns 5"),
    (today.hourly_line, ((50,) * 4, True), "A:2", "one price for periods 1-4"),
    (today.hourly_orders_in_half_hours, (), "F:2", "In periods 1-2 the market price is 20"),
    (today.hourly_orders_in_half_hours, (), "C:3", "from 0 MW in periods 1-2 to 30 MW in periods 3-4"),
    (today.local_matching, (), "K", "In period 1, local matching keeps all of the zone's supply steps"),
    (today.scarce_region, (37.5, 112.5, 4000, 4000), "DB", "without 62.5% of its price-taking demand, as does zone C"),
    (today.scarce_region, (60, 0, 1000, 4000), "C:1", "40% of the price-taking demand in zone B goes unserved"),
    (today.long_term_rights, (), "A->B:1", "with 50% of its long-term rights, so 25 MW of these are open"),
    (today.long_term_rights, (), "C:1", "Rights that are full: A->B (25 MW)"),
    (today.long_term_rights, (), "inB:1", "only 50% of its 20 MW applies"),
    (today.limited_exports, ("zones",), "AC:1", "held by the export limit of A (120 MW)"),
    (today.limited_exports, ("line_sets",), "C:1", "held by the limit of line set out (120 MW)"),
    (today.limited_exports, ("line_sets",), "out:1", "the sum of 100 MW on AB and 20 MW on AC"),
    (today.ramped_exports, ("daily",), "L:2", "the daily ramp of A (its rises beyond 20 MW a period use all 30 MW)"),
    (today.one_way_loss, (), "L:1", "breaks even after a loss of 10%."),
    (today.one_way_loss, (), "L:2", "breaks even."),
    (today.shifted_pair, (), "Q:1", "Phase shifts add 20 MW"),
    (today.scalable_buyer, (), "C", "pays 250.00 EUR more than its steps' prices"),
    (today.maximum_payment, (45, 0), "C", "2,350.00 EUR it may pay (100.00 EUR plus 45 EUR/MWh): 150.00 EUR too much"),
    (today.scalable_stop, (), "C", "is its scheduled stop"),
    (today.two_parents, (), "P1", "the family, with fellow parent P2, earns 20.00 EUR"),
    (today.two_parents, (), "C", "It needs all of its parents, P1 and P2"),
    (today.loop, (), "buy", "judged together: they earn 150.00 EUR"),
    (today.loop, (58, 0, 0), "sell", "they would lose 30.00 EUR"),
    (today.twin_blocks, (), "K1", "K2 (merit 1, 100% accepted) and K1 (merit 2, 0% accepted)"),
    (today.twin_complex_orders, (), "C1", "C2 (merit 1, 100% accepted)"),
    (today.satellite, (), "A:1", "It is a satellite of zone B"),
]


@pytest.mark.parametrize(("example", "arguments", "subject", "words"), ANSWERS)
def test_answers(example, arguments, subject, words):
    assert words in explain(*example(*arguments), subject)
