import hand_cleared
import pytest
from hand_cleared import LINE, STEPS, table
from pytest import approx

from mcp_clearing import Case, InputError, clear
from mcp_clearing.cases.nodal591 import nodal591
from mcp_clearing.studies import related


def test_limits_are_added_only_when_violated():
    """Unconstrained, A sells all 150 MW. Then each parallel branch is overloaded after the other's outage."""
    case, _ = hand_cleared.secure()
    details = clear(case).details
    assert details["security_iterations"].values.tolist() == [[1, 1, 13_500, 0, 2], [1, 2, 9900, 2, 0]]
    assert details["binding_limits"].values.tolist() == [["P1", "P2", 1, "max", 40]]
    assert details["splitting_outages"].branch.tolist() == ["SPUR"]
    assert details["price_components"][["energy", "congestion"]].values.tolist() == [
        [10, 0],
        [10, 40],
        [10, 40],
    ]


def test_without_outages_the_parallel_branches_share_the_flow():
    """P1 carries two thirds, so its 60 MW allow 90."""
    assert clear(hand_cleared.secure()[0], network="plain").flows.flow.tolist() == approx([60, -30, 150])


@pytest.mark.parametrize("network", ["plain", "n-1"])
def test_a_limit_that_is_reached_but_never_violated_widens_the_price_range(network):
    """B buys exactly the branch's 60 MW, so its price may be anything from A's 10 up to its own bid."""
    steps = table(f"{STEPS} S,A,1,supply,10,200 D,B,1,demand,90,60")
    case = Case(steps, branches=table(f"{LINE},reactance AB,A,B,-60,60,1"), network=network)
    assert clear(case).prices.price.tolist() == approx([10, 50])


def test_settling_ties_overloads_no_limit_that_was_left_out():
    """Pro rata would send 75 MW over the branch of 60."""
    steps = table(f"{STEPS} SA,A,1,supply,10,300 SB,B,1,supply,10,100 D,B,1,demand,90,100")
    case = Case(steps, branches=table(f"{LINE},reactance AB,A,B,-60,60,1"), network="plain")
    assert clear(case).steps.accepted.tolist() == approx([60, 40, 100])


def test_outages_need_reactances():
    ptdf = table("branch,zone,ptdf K,A,0.5 K,B,0")
    steps = table(f"{STEPS} S,A,1,supply,10,200 D,B,1,demand,90,60")
    with pytest.raises(InputError, match="reactances"):
        clear(Case(steps, branches=table("id,min_flow,max_flow K,-9,9"), ptdf=ptdf), network="n-1")


def test_the_study_shows_security_costing_welfare_until_no_overload_is_left():
    tables = related.security_tables(nodal591(nodes=60, lines=85, blocks=30, periods=4))
    plain, secure = tables["summary"].itertuples()
    assert secure.welfare < plain.welfare
    assert secure.limits_added > plain.limits_added
    assert set(tables["inner_iterations"].groupby(["network", "outer"]).overloads.last()) == {0}
