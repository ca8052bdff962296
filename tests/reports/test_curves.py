"""The numbers behind the curves, on markets that were cleared by hand."""

import hand_cleared_today as today
import numpy as np
import pytest
from hand_cleared import EXAMPLES, STEPS, cleared, table

from mcp_clearing import Case
from mcp_clearing.reports.curves import market_curves
from mcp_clearing.result import in_real_time

COARSE = [
    today.capped_hour,
    today.hourly_step,
    today.average_rule,
    today.hourly_slope,
    today.half_hour_block,
    today.hourly_line,
]


def distance(curve, quantity, price):
    corners, point = np.column_stack([curve.quantity, curve.price]), np.array([quantity, price])
    start, along = corners[:-1], np.diff(corners, axis=0)
    share = ((point - start) * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-18)
    return np.linalg.norm(start + share.clip(0, 1)[:, None] * along - point, axis=1).min()


@pytest.mark.parametrize("example", [*EXAMPLES, *COARSE])
def test_both_curves_pass_through_the_clearing_point(example):
    case, result = example()
    curves = market_curves(in_real_time(case, result))
    for cell, (zone, period, price) in enumerate(result.prices.itertuples(index=False)):
        found = curves.crossing(cell)
        assert (found.zone, found.period, found.price) == (zone, period, price)
        assert distance(found.supply, found.volume, price) < 1e-4
        assert distance(found.demand, found.volume, price) < 1e-4


def test_the_curves_miss_a_wrong_price():
    case = Case(table(f"{STEPS} S,A,1,supply,10,100 D,A,1,demand,90,60"))
    found = market_curves(cleared(case, {"A": [30]}, [60, 60], 0)[1]).crossing(0)
    assert distance(found.supply, found.volume, 30) == pytest.approx(20)


def test_overlapping_interpolated_steps_add_up():
    steps = f"{STEPS},price_end S1,A,1,supply,10,40,30 S2,A,1,supply,20,60,50"
    steps += " S3,A,1,supply,25,5, D,A,1,demand,90,65,"
    found = market_curves(cleared(Case(table(steps)), {"A": [30]}, [40, 20, 5, 65], 0)[1]).crossing(0)
    for quantity, price in [(0, 10), (20, 20), (40, 25), (45, 25), (65, 30), (105, 50), (105, 200)]:
        assert distance(found.supply, quantity, price) < 1e-9


def test_an_hourly_step_stands_in_each_quarter_as_far_from_the_price_as_from_the_hours_mean():
    curves = market_curves(in_real_time(*today.hourly_step()))
    for quarter, price in enumerate([20, 40, 60, 80]):
        supply = curves.crossing(quarter).supply
        assert distance(supply, 15, price - 5) == 0  # It asks 45, and is paid 50.
        assert supply.quantity[-1] == 230


def test_the_steps_of_an_hourly_zone_stand_in_all_four_quarters():
    curves = market_curves(in_real_time(*today.hourly_line(coarse_zone=True)), ["A"])
    for found in map(curves.crossing, range(4)):
        assert (found.volume, distance(found.supply, 500, 30)) == (50, 0)
