"""The numbers behind the charts."""

import numpy as np
import pandas as pd
import pytest
from hand_cleared import EXAMPLES, LINE, STEPS, cleared, table, triangle, two_zones

from mcp_clearing import Case
from mcp_clearing.pages.curves import crossing
from mcp_clearing.pages.network import congestion
from mcp_clearing.studies.scenarios import telling_order


def distance(curve, quantity, price):
    corners, point = np.column_stack([curve.quantity, curve.price]), np.array([quantity, price])
    start, along = corners[:-1], np.diff(corners, axis=0)
    share = ((point - start) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-18)
    return np.linalg.norm(start + share.clip(0, 1)[:, None] * along - point, axis=1).min()


@pytest.mark.parametrize("example", EXAMPLES)
def test_both_curves_pass_through_the_clearing_point(example):
    case, result = example()
    for zone, period, price in result.prices.itertuples(index=False):
        found = crossing(case, result, zone, period)
        assert found.price == price
        assert distance(found.supply, found.volume, price) < 1e-4
        assert distance(found.demand, found.volume, price) < 1e-4


def test_overlapping_interpolated_steps_add_up():
    steps = f"{STEPS},price_end S1,A,1,supply,10,40,30 S2,A,1,supply,20,60,50"
    steps += " S3,A,1,supply,25,5, D,A,1,demand,90,65,"
    found = crossing(*cleared(Case(table(steps)), {"A": [30]}, [40, 20, 5, 65], 0), "A", 1)
    for quantity, price in [(0, 10), (20, 20), (40, 25), (45, 25), (65, 30), (105, 50), (105, 4000)]:
        assert distance(found.supply, quantity, price) < 1e-9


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
