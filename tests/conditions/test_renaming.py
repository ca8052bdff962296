"""Names and the order of rows change nothing."""

import numpy as np
import pandas as pd
import pytest

from mcp_clearing import Case, ClearingError, clear, read_case
from mcp_clearing.cases.awkward import awkward
from mcp_clearing.conditions.model import build_model
from mcp_clearing.market.schema import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.CaseWarning")

NAMING = {"id", "zone", "from_zone", "to_zone", "order", "parent", "exclusive_group", "line", "branch"}


def disguised(case, seed):
    """The case with other names and shuffled rows, and the way back to the old names."""
    rng = np.random.default_rng(seed)
    tables = {name: getattr(case, name) for name in TABLES if len(getattr(case, name))}
    old = sorted({name for table in tables.values() for column in NAMING & set(table) for name in table[column]} - {""})
    new = {"": ""} | {name: f"n{number}" for name, number in zip(old, rng.permutation(len(old)), strict=True)}
    for name, table in tables.items():
        renamed = table.assign(**{column: table[column].map(new) for column in NAMING & set(table)})
        tables[name] = renamed.sample(frac=1, random_state=rng).reset_index(drop=True)
    return case.replace(**tables), {after: before for before, after in new.items()}


def arrays(case, network):
    system = build_model(case, network, endogenous=True).system
    values = system.function(np.random.default_rng(0).uniform(0, 50, len(system.role)))
    return np.concatenate([system.lower, system.upper, values])


def outcome(case, approach, names=None):
    try:
        result = clear(case, approach)
    except ClearingError:
        return None
    prices = result.prices.assign(zone=result.prices["zone"].map(names or (lambda zone: zone)))
    return result.welfare, prices.sort_values(["zone", "period"])["price"].tolist()


@pytest.mark.parametrize("seed", range(25))
def test_the_solver_sees_the_same_numbers_bit_for_bit(seed):
    case = awkward(seed)
    assert np.array_equal(arrays(case, case.network), arrays(disguised(case, seed)[0], case.network))


@pytest.mark.parametrize("seed", range(100, 106))
def test_welfare_and_prices_are_the_same(seed):
    case, approach = awkward(seed), 1 + seed % 3
    other, names = disguised(case, seed)
    assert outcome(case, approach) == outcome(other, approach, names)


@pytest.mark.parametrize("seed", range(4))
def test_what_is_joined_to_twins_follows_them(seed):
    zones = list("ABCDEF")
    steps = pd.DataFrame({"zone": zones, "period": 1, "side": "demand", "price": 50, "quantity": 10})
    blocks = steps.assign(id=[f"block {zone}" for zone in zones], side="supply", price=20, quantity=15)
    ring = pd.DataFrame({"id": list("uvwxyz"), "from_zone": zones, "to_zone": np.roll(zones, 1)})
    case = Case(steps, blocks=blocks, lines=ring.assign(min_flow=-5, max_flow=5))
    assert np.array_equal(arrays(case, "plain"), arrays(disguised(case, seed)[0], "plain"))


def test_tables_are_in_order_of_name():
    steps = pd.DataFrame({"zone": list("DBECA"), "period": 1, "side": "demand", "price": 4000, "quantity": range(1, 6)})
    result = clear(Case(steps))
    for table in (result.prices, result.net_positions, result.curtailment):
        assert table["zone"].tolist() == list("ABCDE")


@pytest.mark.parametrize("approach", [1, 2, 3])
@pytest.mark.parametrize("pair", ["rename-1", "rename-2"])
def test_markets_that_differ_in_zone_names(data, pair, approach):
    first, second = (clear(read_case(data / "faults" / f"{pair}{half}"), approach) for half in "ab")
    assert first.welfare == second.welfare
    assert sorted(first.prices["price"]) == sorted(second.prices["price"])
