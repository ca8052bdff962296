"""Economic tables worked out by hand. A exports 120 MW at 10, to B at 50 (100 MW) and C at 40 (20 MW)."""

import hand_cleared_today as today
import pytest
from hand_cleared import broken, edited


@pytest.fixture(scope="module")
def example():
    return today.with_economics()


def test_tables_worked_out_by_hand_pass(example):
    assert not broken(example)


@pytest.mark.parametrize(
    ("name", "row", "cells", "rules"),
    [
        ("surplus", 1, {"consumer": 7000, "producer": 500}, {"zonal surplus"}),
        ("owners", 0, {"revenue": 1300}, {"owners"}),
        ("owners", 0, {"owner": "nobody"}, {"owners"}),
        ("congestion_income", 0, {"on_lines": 4000, "in_regions": 600}, {"congestion income"}),
        ("congestion_income", 0, {"income": 4000}, {"congestion income", "zonal surplus"}),
        ("congestion_parts", 1, {"id": "AB"}, {"congestion income"}),
        ("shadow_prices", 0, {"id": "AC"}, {"shadow prices"}),
        ("shadow_prices", 0, {"direction": "min"}, {"shadow prices"}),
        ("shadow_prices", 1, {"shadow_price": -30}, {"shadow prices"}),
        ("shadow_prices", 1, {"kind": "position ramp"}, {"shadow prices"}),
        ("price_ranges", 0, {"lowest": 11, "highest": 12}, {"price ranges"}),
        ("surplus", 0, {"zone": "Z"}, {"complete"}),
    ],
)
def test_a_wrong_figure_fails(example, name, row, cells, rules):
    assert broken(edited(example, name, row, **cells)) == rules
