"""The numbers behind the charts."""

import numpy as np
import pandas as pd
import pytest
from hand_cleared import LINE, STEPS, cleared, table, triangle, two_zones
from hand_cleared_today import hourly_line

from mcp_clearing import Case
from mcp_clearing.reports.curves import market_curves
from mcp_clearing.reports.pages.curve_section import bends_shown
from mcp_clearing.reports.pages.network_sections import congestion
from mcp_clearing.studies.scenarios import telling_order


def test_loading_is_the_flow_over_its_limit_and_the_full_branch_comes_first():
    found = congestion(*triangle())
    assert found.loading[1].to_dict() == pytest.approx({"AC": 100, "AB": 30, "BC": 30})
    assert found.summary[["id", "periods_at_limit"]].iloc[0].tolist() == ["AC", 1]
    assert found.full.sum() == 1


def test_an_idle_one_way_line_is_not_congested():
    assert congestion(*two_zones(flow=(0, 40), price_b=(20, 60))).full.tolist() == [[False, True]]


def test_a_period_row_overrides_the_limit_in_the_direction_of_the_flow():
    lines = table(f"{LINE},period L,A,B,-10,10,2 L,A,B,-80,inf,")
    case = Case(table(f"{STEPS} S,A,1,supply,1,1"), lines=lines, periods=3)
    example = cleared(case, {"A": [1] * 3, "B": [1] * 3}, [0], 0, flows={"L": [-20, -5, 30]})
    assert congestion(*example).loading.loc["L"].tolist() == [25, 50, 0]


def test_the_limit_of_an_hourly_line_holds_in_all_four_quarters():
    case, result = hourly_line()
    assert congestion(case.replace(lines=case.lines.assign(period=1)), result).loading.loc["L"].tolist() == [100] * 4


def test_a_long_curve_keeps_its_ends_its_large_steps_and_the_bends_at_the_crossing():
    offers = pd.DataFrame({"side": "supply", "price": np.arange(1000.0), "quantity": 1.0})
    offers.loc[100, "quantity"] = 500
    steps = pd.concat([offers, pd.DataFrame({"side": ["demand"], "price": 3000.0, "quantity": 1199.5})])
    accepted = [*np.where(offers["price"] < 700, offers["quantity"], 0.5 * (offers["price"] == 700)), 1199.5]
    curves = market_curves(cleared(Case(steps.assign(zone="A", period=1)), {"A": [700]}, accepted, 0)[1])
    kept = curves.level[bends_shown(curves, most=40)]
    assert len(kept) <= 42 and {0, 100, *range(693, 708), 999, 3000} <= set(kept)


def test_the_order_shown_is_one_that_its_chances_saved():
    history = pd.DataFrame(
        [
            *[(65, "lost", "another chance", 0.0)] * 3,
            *[(50, "saved", "another chance", 1.0)] * 2,
            *[(64, "saved", "another chance", 1.0)] * 2,
            (65, "saved at once", "another chance", 1.0),
        ],
        columns=["threshold", "id", "action", "final_ratio"],
    )
    assert telling_order(history, ["threshold"]).index.tolist() == [5, 6]
