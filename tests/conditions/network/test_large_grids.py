"""Large grids: the sparse forms give the answers of the plain ones, and what cannot fit is refused."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from mcp_clearing import Case, ClearingError, clear
from mcp_clearing.conditions import model, size
from mcp_clearing.conditions import size as memory
from mcp_clearing.conditions.network import factors, grid
from mcp_clearing.conditions.network import nodal as congestion
from mcp_clearing.conditions.network.factors import PowerFlow

# A triangle, a bridge to node 3, two parallel branches to node 4, and an island of one branch.
EDGES = np.array([[0, 1], [1, 2], [0, 2], [2, 3], [3, 4], [3, 4], [5, 6]])


def orders(zones, seed=0):
    random = np.random.default_rng(seed)
    sides = pd.DataFrame({"zone": np.repeat(zones, 2), "period": 1, "side": ["supply", "demand"] * len(zones)})
    return sides.assign(price=random.uniform(5, 100, len(sides)), quantity=random.uniform(10, 100, len(sides)))


def ring(count, seed=0, capacity=30.0):
    zones = [f"Z{i}" for i in range(count)]
    branches = pd.DataFrame({"id": [f"L{i}" for i in range(count)], "from_zone": zones, "to_zone": np.roll(zones, -1)})
    reactance = np.random.default_rng(seed).uniform(0.05, 0.3, count)
    return Case(
        orders(zones, seed), branches=branches.assign(min_flow=-capacity, max_flow=capacity, reactance=reactance)
    )


def test_factors_on_demand_are_those_worked_out_by_hand():
    flow = PowerFlow(EDGES, np.ones(7), 7)
    assert flow.rows(np.array([0]))[0] == approx([0, -2 / 3, -1 / 3, -1 / 3, -1 / 3, 0, 0])
    assert flow.flows(np.array([[3.0], [0], [0], [0], [-3], [1], [-1]])).ravel() == approx([1, 1, 2, 3, 1.5, 1.5, 1])
    assert flow.splits.tolist() == [False, False, False, True, False, False, True]
    assert flow.outage_shares(np.array([1, 2, 5, 0]), np.array([0, 0, 4, 3])) == approx([-1, 1, 1, 0])


def test_a_ring_of_15000_branches_needs_no_dense_matrix_and_loses_no_digits():
    nodes = np.arange(15_000)
    flow = PowerFlow(np.column_stack([nodes, np.roll(nodes, -1)]), np.ones(len(nodes)), len(nodes))
    sent = np.zeros((len(nodes), 1))
    sent[[0, 5000], 0] = 3000, -3000
    assert flow.flows(sent).ravel() == approx(np.where(nodes < 5000, 2000, -1000), abs=1e-8)
    assert not flow.splits.any()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("network", "module", "threshold"),
    [
        ("plain", grid, "_LONG_CHAIN"),
        ("n-1", grid, "_LONG_CHAIN"),
        ("n-1", factors, "_KEPT_FACTORS"),
        ("intuitive", model, "_FACTORS_AT_ONCE"),
    ],
)
def test_the_forms_for_large_grids_change_no_answer(monkeypatch, network, module, threshold, seed):
    case = ring(9, seed)
    usual = clear(case, network=network)
    assert usual.prices.price.round(4).nunique() > 1
    monkeypatch.setattr(module, threshold, 0)
    large = clear(case, network=network)
    assert large.welfare == approx(usual.welfare)
    assert large.prices.price.to_numpy() == approx(usual.prices.price.to_numpy(), abs=1e-4)


def test_only_a_congested_grid_is_written_in_angles(monkeypatch):
    case = ring(9, 0)
    roomy = case.replace(branches=case.branches.assign(min_flow=-1e6, max_flow=1e6))
    monkeypatch.setattr(congestion, "_MANY_NODES", 0)
    monkeypatch.setattr(congestion, "_FACTORS_PER_PERIOD", 0)
    assert model.build_model(case, "plain").branch_flow is not None
    assert model.build_model(roomy, "plain").branch_flow is None


def test_a_large_congested_intuitive_grid_is_refused_with_the_way_out():
    with pytest.raises(ClearingError, match=r"overloaded branches each depend on 4,000 exchanges; use network 'plain'"):
        clear(ring(2000))


def test_too_many_outages_are_refused_with_the_way_out(monkeypatch):
    monkeypatch.setattr(size, "_MOST_CONTINGENCIES", 15)
    with pytest.raises(ClearingError, match=r"4 outages and 4 branches; merge nodes, or use network 'plain'"):
        clear(ring(4), network="n-1")


def test_too_many_borders_are_refused_and_plain_clears_them(monkeypatch):
    monkeypatch.setattr(size, "_MOST_BORDERS", 5)
    zones = list("ABCD")
    branches = pd.DataFrame({"id": ["L"], "min_flow": -5.0, "max_flow": 5.0})
    ptdf = pd.DataFrame({"branch": "L", "zone": zones, "ptdf": [0.1, 0.2, 0.3, 0.4]})
    case = Case(orders(zones), branches=branches, ptdf=ptdf)
    with pytest.raises(ClearingError, match=r"has 6; list .* borders table, or use network 'plain'"):
        clear(case)
    assert clear(case, network="plain").status == "optimal"


def test_what_would_not_fit_is_refused_before_it_is_allocated(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2e8)
    with pytest.raises(ClearingError, match=r"2,000 branch limits on 2,000 exchanges .* 0.2 GB is available; use"):
        clear(ring(1000))


def test_running_out_of_memory_is_a_clearing_error(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(PowerFlow, "flows", exhausted)
    with pytest.raises(ClearingError, match="not enough memory"):
        clear(ring(4), network="plain")
