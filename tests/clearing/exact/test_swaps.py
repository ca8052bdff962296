"""The search by swaps, by hand and against the oracle."""

import numpy as np
import pytest
from hand_cleared import STEPS, table
from oracle import FAMILIES, small_market
from oracle.search import valid_results
from pytest import approx

from mcp_clearing import Case
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.exact.benders import bound_by_master
from mcp_clearing.clearing.exact.clusters import Clusters
from mcp_clearing.clearing.exact.incumbent import Incumbent
from mcp_clearing.clearing.exact.residual_curves import HourlyMarket, residual_curves
from mcp_clearing.clearing.exact.swap_search import SwapSearch, can_swap
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session
from mcp_clearing.solver.problem import NEVER

BLOCKS = "id,zone,side,price,period,quantity"
CURVES = f"{STEPS} D,A,1,demand,100,100 LOW,A,1,demand,22,100 S,A,1,supply,60,200"
THREE_SELLERS = table(f"{BLOCKS} BIG,A,supply,20,1,70 B,A,supply,25,1,45 C,A,supply,26,1,45")


def default_result(case):
    session = Session.of(case, Options("exact"))
    best = Incumbent(session)
    best.consider(lambda: single_model(session))
    return best


def swap(best):
    SwapSearch(best, lambda chosen: single_model(best.session, chosen)).quickly(100)


def test_two_blocks_replace_a_cheaper_one_and_a_better_pair_with_a_loss_does_not():
    """Steps alone give 4,000. BIG adds 70 x 40, and B and C 45 x 35 + 45 x 34. BIG and B would clear at 22."""
    best = default_result(Case(table(CURVES), blocks=THREE_SELLERS))
    assert best.welfare == approx(6800)
    swap(best)
    assert best.welfare == approx(7105)


def test_the_master_s_bound_counts_the_pair_with_a_loss():
    best = default_result(Case(table(CURVES), blocks=THREE_SELLERS))
    bound_by_master(best, 1000)
    assert best.bound == approx(100 * 100 + 15 * 22 - 70 * 20 - 45 * 25, abs=0.01)


def test_a_swap_may_span_zones_at_one_price():
    blocks = THREE_SELLERS.assign(zone=["A", "B", "B"])
    line = table("id,from_zone,to_zone,min_flow,max_flow AB,A,B,-500,500")
    best = default_result(Case(table(f"{CURVES} DEAR,B,1,supply,90,10"), blocks=blocks, lines=line))
    swap(best)
    assert best.welfare == approx(7105)


def test_a_residual_curve_has_a_kink_where_the_line_fills():
    """B buys from S at 60. Up to 30 MW more in B replace that import and 20 MW more are exported. Then BL buys."""
    steps = table(f"{CURVES} BD,B,1,demand,100,30 BL,B,1,demand,5,100")
    line = table("id,from_zone,to_zone,min_flow,max_flow AB,A,B,-20,40")
    start = default_result(Case(steps, lines=line)).point
    market = HourlyMarket(start, np.zeros(0, dtype=int), np.inf, NEVER)
    zone_b = list(start.model.book.zone_labels).index("B")
    curves, added = residual_curves(market, np.zeros((2, 1)), zone_b, 80), np.array([[-20.0], [49], [70]])
    pieces = curves.pieces(added)
    assert curves.cost(added, pieces).ravel() == approx([10 * 60 + 10 * 100, -49 * 60, -50 * 60 - 20 * 5])
    assert curves.prices[pieces[:, 0]][:, [1 - zone_b, zone_b]] == approx(np.array([[60, 100], [60, 60], [60, 5]]))


def test_configurations_keep_links_and_groups_and_a_child_rescues_only_its_parent():
    rows = "P,A,supply,70,1,10,,G KID,A,supply,30,1,10,P, RIVAL,A,supply,50,1,10,,G"
    start = default_result(Case(table(CURVES), blocks=table(f"{BLOCKS},parent,exclusive_group {rows}"))).point
    model = start.model
    clusters = Clusters(model, start.prices, start.x, start.x)
    names = [" ".join(sorted(model.orders.label[row > 0])) for row in clusters.orders.toarray()]
    assert dict(zip(names, clusters.regret, strict=True)) == approx({"": 200, "P": 300, "KID P": 0, "RIVAL": 100})
    assert sorted(clusters.families(np.array([names.index("KID P")])).surplus(start.prices)) == approx([200, 300])


@pytest.mark.parametrize(
    "family", [name if name == "flexible" else pytest.param(name, marks=pytest.mark.thorough) for name in FAMILIES]
)
def test_swaps_and_the_master_s_bound_stay_on_their_sides_of_the_optimum(family):
    case = small_market(family, 8000)
    best = default_result(case)
    if best.point is None or not can_swap(best.session.model):
        return
    swap(best)
    bound_by_master(best, 1000)
    optimum = next(iter(valid_results(case))).welfare - best.point.penalty
    assert best.welfare - 0.02 <= optimum <= best.bound + 0.02
