import pytest
from hand_cleared import STEPS, table
from pytest import approx

from mcp_clearing import Case, clear
from mcp_clearing.clearing.exact.benders import no_good_cut
from mcp_clearing.clearing.iteration import solve
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session

both_methods = pytest.mark.parametrize("method", ["primal-dual", "decomposition"])
BLOCKS = "id,zone,side,price,period,quantity"


def test_a_cut_excludes_larger_selections_only_where_the_bound_rules_them_out():
    """SELL alone is a loss, and its relaxation gives 3,000. With BUY the price is 40, and welfare 3,750."""
    steps = f"{STEPS} HIGH,A,1,demand,50,100 LOW,A,1,demand,10,100 S,A,1,supply,40,200"
    case = Case(table(steps), blocks=table(f"{BLOCKS} BUY,A,demand,45,1,70 SELL,A,supply,20,1,120"))
    session = Session.of(case, Options("exact"))
    buys = session.model.orders.side < 0
    sell_alone = solve(session, session.model.no_fixings.rejecting(buys), None)
    assert (sell_alone.welfare, clear(case, "exact").welfare) == approx((3000, 3750))
    local, everywhere = no_good_cut(sell_alone, bound=3750), no_good_cut(sell_alone, bound=2800)
    assert (local.on.tolist(), local.off.tolist()) == ((~buys).tolist(), buys.tolist())
    assert (everywhere.on.tolist(), everywhere.off.tolist()) == ((~buys).tolist(), [False, False])


@both_methods
def test_a_child_rescues_its_parent_but_not_the_reverse(method):
    steps = table(f"{STEPS} D,A,1,demand,100,100 S,A,1,supply,40,200")
    blocks = f"{BLOCKS},parent P,A,supply,45,1,10, C,A,supply,20,1,10,P Q,A,supply,20,1,10, K,A,supply,45,1,10,Q"
    result = clear(Case(steps, blocks=table(blocks)), "exact", exact_method=method)
    assert (result.status, result.blocks.ratio.tolist()) == ("optimal", [1, 1, 1, 0])
    assert result.welfare == approx(6000 - 50 + 200 + 200)


@both_methods
def test_a_mic_order_may_sell_its_minimum_below_its_price_if_its_income_is_covered(method):
    """M sells 40 at 60 in period 1, where the price is 50, and 50 at 10 in period 2: 4,500 covers 4,000."""
    steps = table(
        f"{STEPS},order,min_quantity D1,A,1,demand,100,100,, S1,A,1,supply,50,200,, M1,A,1,supply,60,40,M,40"
        " D2,A,2,demand,100,100,, S2,A,2,supply,50,200,, M2,A,2,supply,10,50,M,"
    )
    result = clear(Case(steps, complex=table("id,kind,fixed_term M,mic,4000")), "exact", exact_method=method)
    assert (result.status, result.welfare) == ("optimal", approx(10_000 - 400 + 2000))


@both_methods
def test_a_loss_is_judged_at_the_published_price(method):
    """The price is 10 in period 2, so a partly accepted seller of both periods sets 2 x its price - 10 in period 1.

    At 55 that is the cap of 100, and the trade adds (80 - 55) x 20. At 70 the seller would lose at the cap.
    """
    steps = table(f"{STEPS} D1,A,1,demand,5,1 D2,A,2,demand,10,100 S2,A,2,supply,10,200")

    def welfare(price):
        legs = (
            f"BUY,A,demand,80,1,10,1 BUY,A,demand,80,2,10,1 SELL,A,supply,{price},1,20,0 SELL,A,supply,{price},2,20,0"
        )
        result = clear(
            Case(steps, blocks=table(f"{BLOCKS},min_ratio {legs}"), price_max=100), "exact", exact_method=method
        )
        assert result.status == "optimal"
        return result.welfare

    assert (welfare(55), welfare(70)) == approx((500, 0))
