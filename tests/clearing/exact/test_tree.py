"""The tree and its price ranges, against enumeration. It starts from a poor result, so that a wrong cut would show."""

from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from hand_cleared import STEPS, table
from oracle import small_market
from oracle.search import valid_results
from pytest import approx
from tight_markets import pattern_market, tight_market

from mcp_clearing import Case, clear
from mcp_clearing.approaches.fallbacks import from_nothing
from mcp_clearing.clearing.exact.extremes import ExtremeMarkets, Ranges, Responses, prices_fall_with_supply
from mcp_clearing.clearing.exact.incumbent import Incumbent
from mcp_clearing.clearing.exact.relaxation import Relaxation, selecting
from mcp_clearing.clearing.exact.subproblem import price_selection
from mcp_clearing.clearing.exact.tree import TreeSearch
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session
from mcp_clearing.solver.problem import NEVER
from mcp_clearing.solver.programs.linear import Infeasible


def seeds(quick, thorough):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(quick, thorough))]


def fixed(model, on, off):
    return model.no_fixings.fixing_on(on).rejecting(off)


def poorest_result(case):
    session = Session.of(case, Options("exact"))
    best = Incumbent(session)
    best.consider(lambda: from_nothing(session))
    if best.point is None or not prices_fall_with_supply(session.model):
        return None
    best.point = next(valid_points(session, Relaxation(session.model)))[1]
    return best


def valid_points(session, relaxation):
    for flags in product([False, True], repeat=session.model.switches.count):
        on = np.array(flags, dtype=bool)
        with suppress(Infeasible):
            relaxation.completed(fixed(session.model, on, ~on))
            if point := price_selection(
                session, selecting(session.model, on), np.inf, session.relaxation, -np.inf
            ).best:
                yield on, point


def narrowed(relaxation, fixings):
    shape, responses = relaxation.model.price.shape, Responses(relaxation)
    extremes = ExtremeMarkets(
        relaxation, (relaxation.program.lower, relaxation.program.upper), np.ones(shape, bool), NEVER
    )
    ranges = Ranges(np.full(shape, -np.inf), np.full(shape, np.inf))
    for _ in range(3):
        ranges = extremes.narrowed(ranges, *responses.least_and_most_supply(fixings, ranges))
    return ranges


def check_ranges(case):
    session = Session.of(case, Options("exact"))
    if not prices_fall_with_supply(session.model):
        return
    relaxation, random = Relaxation(session.model), np.random.default_rng(0)
    for on, point in valid_points(session, relaxation):
        prices, volumes = point.x[session.model.price], point.x[session.model.step]
        for known in (np.ones(len(on), bool), random.random(len(on)) < 0.6):
            fixings = relaxation.completed(fixed(session.model, on & known, ~on & known))
            ranges = narrowed(relaxation, fixings)
            assert (ranges.lowest <= prices).all() and (prices <= ranges.highest).all()
            assert (Responses(relaxation).best_surplus(fixings, ranges)[on] >= 0).all()
            least, most = (
                end[session.model.system.columns(session.model.step)]
                for end in Responses(relaxation).sure_bounds(fixings, ranges)
            )
            # Steps of one order at one price may swap their volumes.
            steps = session.model.book.steps
            tie = np.unique([steps.order, steps.zone, steps.period, steps.price], axis=1, return_inverse=True)[1]
            assert np.bincount(tie, volumes - least).min() > -1e-6 < np.bincount(tie, most - volumes).min()


def check_optimum(case):
    """The bound only falls, so if the last one is true, all were."""
    if best := poorest_result(case):
        TreeSearch(best, patient=True).go_on(10**6)
        optimum = next(iter(valid_results(case))).welfare
        assert best.bound >= optimum - 0.02
        assert best.welfare == approx(optimum, abs=0.02) or not best.is_proven
    return best


@pytest.mark.parametrize("seed", seeds(4, 100))
def test_every_valid_result_lies_within_the_ranges_of_its_decisions(seed):
    check_ranges(tight_market(seed))


@pytest.mark.parametrize("seed", seeds(4, 100))
def test_the_tree_proves_the_oracle_s_optimum(seed):
    best = check_optimum(tight_market(seed))
    assert best is None or best.is_proven


@pytest.mark.parametrize("family", ["flexible", "groups", "indivisible", "scarcity"])
@pytest.mark.parametrize("seed", seeds(1, 20))
def test_the_tree_agrees_with_the_oracle_on_other_kinds_of_order(family, seed):
    check_optimum(small_market(family, seed))


@pytest.mark.parametrize("family", ["ramps", "ptdf", "reactances", "pun", "weights", "intuitive"])
def test_no_range_is_claimed_where_a_price_may_rise_with_supply(family):
    sessions = (Session.of(small_market(family, seed), Options("exact")) for seed in (1,))
    assert not any(prices_fall_with_supply(session.model) for session in sessions)


def test_the_range_sessions_from_the_price_with_an_undecided_seller_to_the_price_without():
    steps = table(f"{STEPS} D,A,1,demand,100,100 S1,A,1,supply,10,50 S2,A,1,supply,30,30 S3,A,1,supply,60,100")
    case = Case(steps, blocks=table("id,zone,side,price,period,quantity B,A,supply,40,1,40"))
    relaxation, no, yes = Relaxation(Session.of(case, Options("exact")).model), np.array([False]), np.array([True])
    undecided, on = (
        narrowed(relaxation, fixed(relaxation.model, no, no)),
        narrowed(relaxation, fixed(relaxation.model, yes, no)),
    )
    assert (undecided.lowest.item(), undecided.highest.item(), on.highest.item()) == approx((30, 60, 30), abs=1e-4)
    assert Responses(relaxation).best_surplus(fixed(relaxation.model, yes, no), on) == approx([-400], abs=0.01)


def test_thirty_mic_orders_that_no_price_can_pay_are_ruled_out_without_a_subproblem(monkeypatch):
    """Each needs more than 50 EUR/MWh, at which S sells all that is wanted. The master would try every subset."""
    monkeypatch.setattr("mcp_clearing.clearing.exact.tree.price_selection", None)
    own = " ".join(f"S{number},A,1,supply,0,10,M{number}" for number in range(30))
    steps = table(f"{STEPS},order D,A,1,demand,100,105, S,A,1,supply,50,200, {own}")
    terms = " ".join(f"M{number},mic,{510 + 10 * number}" for number in range(30))
    result = clear(Case(steps, complex=table(f"id,kind,fixed_term {terms}")), "exact", time_limit=5)
    assert (result.status, result.welfare) == ("optimal", approx(105 * 50))


@pytest.mark.parametrize("seed", seeds(2, 40))
def test_the_tree_splits_a_group_by_periods_without_losing_a_member(seed):
    best = check_optimum(pattern_market(seed))
    assert best.is_proven
