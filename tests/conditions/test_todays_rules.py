"""Each of today's rules gives its worked answer on every route, and mixed resolutions match an independent LP."""

import numpy as np
import pandas as pd
import pytest
from mpec_markets import largest_miss
from oracle import best_result, small_market
from oracle.search import divisible_optimum
from worked_examples import EXAMPLES

from mcp_clearing import InputError, clear, master_to_pyomo, to_pyomo, verify
from mcp_clearing.cases.awkward import ALL_FEATURES, awkward
from mcp_clearing.mpec.emit import model_size

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.CaseWarning")


def assert_answer(example, result):
    orders = pd.concat([table for table in (result.blocks, result.complex) if len(table)] or [result.blocks])
    columns = [
        (example.prices, result.prices, "zone", "price"),
        (example.positions, result.net_positions, "zone", "net_position"),
        (example.flows, result.flows, "id", "flow"),
        (example.accepted, result.steps, "id", "accepted"),
        (example.ratios, orders, "id", "ratio"),
    ]
    assert result.welfare == pytest.approx(example.welfare, abs=0.01)
    for answers, table, key, column in columns:
        for name, answer in answers.items():
            found = table.loc[table[key] == name, column].tolist()
            assert found == pytest.approx(np.atleast_1d(answer).tolist(), abs=1e-4), f"{column} of {name}"


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_oracle_gives_the_answer_and_the_audit_accepts_it(name):
    case = EXAMPLES[name].case()
    result = best_result(case)
    assert_answer(EXAMPLES[name], result)
    assert verify(case, result).violations["message"].tolist() == []


# A quick run takes one of approaches 1 to 3 in turn.
ROUTES = [
    pytest.param(name, approach, marks=() if approach in ("exact", 1 + turn % 3) else pytest.mark.thorough)
    for turn, name in enumerate(EXAMPLES)
    for approach in (1, 2, 3, "exact")
]


@pytest.mark.parametrize(("name", "approach"), ROUTES)
def test_each_approach_gives_the_answer(name, approach):
    result = clear(EXAMPLES[name].case(), approach)
    assert_answer(EXAMPLES[name], result)
    assert approach != "exact" or result.status == "optimal"


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_emitted_model_holds_the_answer(name):
    case = EXAMPLES[name].case()
    model = to_pyomo(case, final=True)
    assert len(set(model_size(model))) == 1
    assert largest_miss(model) <= 2e-6
    for zone, prices in EXAMPLES[name].prices.items():
        assert model.MCP[zone, 1].value == pytest.approx(np.atleast_1d(prices)[0], abs=1e-4)
    assert master_to_pyomo(case).nobjectives() == 1


def test_the_weight_of_the_flow_based_domain_is_reported():
    details = clear(EXAMPLES["4 long-term rights"].case()).details
    assert details["lta_weights"]["weight"].tolist() == pytest.approx([0.5] * 3)
    assert details["lta_flows"]["flow"].tolist() == pytest.approx([25])


def test_a_bid_below_the_default_floor_names_the_setting():
    with pytest.raises(InputError, match="price_min"):
        EXAMPLES["15 lower floor"].case().replace(price_min=-500, zones=None)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.thorough if seed >= 9 else ()) for seed in range(60)]
)
def test_divisible_orders_of_mixed_resolutions_match_an_independent_program(seed):
    case = small_market("coarse-divisible", seed)
    welfare, ranges = divisible_optimum(case)
    result = clear(case, 1 + seed % 3)
    assert result.welfare == pytest.approx(welfare, abs=0.01)
    for zone, period, price in result.prices.itertuples(index=False):
        lowest, highest = ranges[zone, period]  # one value where the price is unique
        assert lowest - 1e-4 <= price <= highest + 1e-4


@pytest.mark.parametrize("seed", [7, 20, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(30, 90))])
def test_an_awkward_market_with_todays_rules_clears(seed):
    case = awkward(seed, ALL_FEATURES)  # 7 and 20 have long-term rights on a coarse border
    assert verify(case, clear(case, 1 + seed % 3)).ok
