"""A family of conditions gets no proof that its builder did not vouch for."""

import numpy as np
import pytest
from hand_cleared import STEPS, table
from pytest import approx

from mcp_clearing import Case
from mcp_clearing.approaches.clear import final_point
from mcp_clearing.clearing.exact.benders import cutting_back_never_pays
from mcp_clearing.clearing.exact.extremes import prices_fall_with_supply
from mcp_clearing.clearing.exact.price_bounds import counterflow_may_pay, possible_prices, prices_stay_within_limits
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions import model as models
from mcp_clearing.conditions.orders.order_type import OrderType
from mcp_clearing.conditions.system import Names
from mcp_clearing.conditions.traits import Trait


def market():
    """B wants 10 MW in periods 2 and 3. Nobody sells in period 2, so that can only come from a store."""
    steps = table(f"{STEPS} S1,A,1,supply,3000,100 D2,A,2,demand,1,1 S3,A,3,supply,0,100")
    return Case(steps, blocks=table(f"{STEPS} B,A,2,demand,3500,10 B,A,3,demand,3500,10"))


def session_with_a_lossy_store(monkeypatch, **vouched):
    def store(draft, book, price, _step):
        """It charges in period 1, and gives half of that back in period 2."""
        charge = draft.quantities(Names("charge", "charge_pricing"), (np.array(["store"]),), upper=50, **vouched)
        draft.terms(price[0, :2], charge, [-1.0, 0.5])

    store_type = OrderType(table="store", build=store, tabulate=None, trades=None)
    monkeypatch.setattr(models, "ORDER_TYPES", [*models.ORDER_TYPES, store_type])
    return Session.of(market(), Options("exact"))


def test_without_the_store_every_proof_applies():
    model = models.build_model(market(), "plain")
    assert model.system.has(Trait.ALL)
    assert prices_stay_within_limits(model) and cutting_back_never_pays(model) and prices_fall_with_supply(model)


@pytest.mark.parametrize("vouched", [{}, {"traits": Trait.WELFARE_OPTIMUM}], ids=["nothing", "an optimisation"])
def test_a_lossy_store_lifts_a_shadow_price_above_the_cap_and_no_proof_denies_it(monkeypatch, vouched):
    """20 MW at 3,000 become 10 MW at 6,000. B pays 4,000 and 0, and welfare is 20 x 3,500 - 20 x 3,000."""
    session = session_with_a_lossy_store(monkeypatch, **vouched)
    model = session.model
    assert model.is_optimisation == bool(vouched)
    assert not (prices_stay_within_limits(model) or cutting_back_never_pays(model) or prices_fall_with_supply(model))
    assert np.isinf(possible_prices(model)).all()

    point = final_point(session)
    assert point.x[model.price].ravel() == approx([3000, 6000, 0])
    assert point.prices.ravel() == approx([3000, 4000, 0])
    assert (point.welfare, session.proven_bound) == approx((10_000, 10_000))


def test_a_family_keeps_the_traits_that_it_has(monkeypatch):
    """The store's bounds do limit the prices of periods 1 and 3, but that of period 2 stays open."""
    model = session_with_a_lossy_store(monkeypatch, traits=Trait.PAPER).model
    assert possible_prices(model)[1].ravel().tolist() == [3000, np.inf, 0]
    assert not prices_stay_within_limits(model)


@pytest.mark.parametrize(
    ("tables", "may_pay"),
    [
        ({}, [False, False]),
        ({"zones": table("zone,ramp_up A,5 B,")}, [True, True]),
        ({"position_limits": table("zone,period,ramp_up A,2,5")}, [True, True]),
    ],
    ids=["no ramp", "a zone's ramp", "a ramp by period"],
)
def test_a_ramp_on_a_net_position_can_make_a_counterflow_pay_at_any_price(tables, may_pay):
    """Every price is at least 10. But lost power raises the net position in period 1, which eases the ramp."""
    rows = [f"S,{zone},{period},supply,10,200 D,{zone},{period},demand,90,50" for zone in "AB" for period in (1, 2)]
    steps = table(f"{STEPS} {' '.join(rows)}").drop(columns="id")
    lines = table("id,from_zone,to_zone,min_flow,max_flow,loss L,A,B,-20,20,0.1")
    model = models.build_model(Case(steps, lines=lines, **tables), "plain")
    assert counterflow_may_pay(model).tolist() == may_pay
