"""The quick sort of a case's rows gives the order of a plain one."""

import numpy as np
import pytest

from mcp_clearing.conditions.orders.steps import joined_key, sorted_rows


@pytest.mark.parametrize("count", [0, 1, 2, 500])
def test_rows_come_in_the_order_of_lexsort(count):
    rng = np.random.default_rng(count)
    group = [rng.integers(-1, 2, count), np.full(count, 7), rng.random(count) < 0.5]
    value, further = rng.choice([-3.5, -0.0, 0.0, 1e12], count), rng.choice([1.0, 2.0, np.inf], (2, count))
    expected = np.lexsort([*group, value, *further][::-1])
    assert sorted_rows(joined_key(*group), value, *further).tolist() == expected.tolist()


def test_groups_too_large_for_a_float_stay_apart():
    assert sorted_rows(np.array([2**60 + 1, 2**60]), np.array([1.0, 2.0])).tolist() == [1, 0]
