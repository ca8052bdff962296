"""Spreads split by shadow prices that were worked out by hand."""

import hand_cleared_today as today
import pytest
from hand_cleared import table, with_result

from mcp_clearing import explain

SHADOW = "id,kind,outage,period,direction,shadow_price"


@pytest.mark.parametrize(
    ("subject", "words"),
    [
        ("A-B@1", "Of that, 30 comes from the limit on the net position of A and 10 from the limit on line AB."),
        ("B-C@1", "a spread of -10 EUR/MWh.\nOf that, -10 comes from the limit on line AB."),
        ("A-C", "Period 1: 30 EUR/MWh, of which 30 comes from the limit on the net position of A."),
        ("C@1", "It is 30 EUR/MWh above the price of its neighbour A. Of that, 30 comes from the limit"),
        ("AB@1", "Its limit has a shadow price of 10 EUR/MWh"),
    ],
)
def test_explain_splits_a_spread_by_the_shadow_prices(subject, words):
    assert words in explain(*today.with_economics(), subject)


def test_branches_share_a_spread_by_their_ptdfs():
    limits = table(f"{SHADOW} outA,branch,,1,max,45 inB,branch,,1,max,45 A>B,long-term_right,,1,max,90")
    example = with_result(today.long_term_rights(), shadow_prices=limits.replace("long-term_right", "long-term right"))
    assert "45 comes from branch outA and 45 from branch inB." in explain(*example, "A-B:1")
    assert "Of that, -45 comes from branch inB." in explain(*example, "B-C:1")
    assert "shadow price of 90 EUR/MWh" in explain(*example, "A->B:1")


def test_a_loss_is_a_cause_and_an_open_price_has_its_range():
    example = with_result(today.one_way_loss(), price_ranges=table("zone,period,lowest,highest A,1,18,18"))
    assert "Of that, 2 comes from the loss on line L." in explain(*example, "A-B:1")
    assert "clear at any price" not in explain(*example, "A:1")
    example = with_result(today.satellite(40, "paper"), price_ranges=table("zone,period,lowest,highest A,1,20,60"))
    assert "clear at any price from 20 to 60 EUR/MWh" in explain(*example, "A:1")


def test_a_result_without_shadow_prices_says_so():
    assert explain(*today.satellite(40, "paper"), "A-B:1").endswith("no shadow prices to split it by.")
