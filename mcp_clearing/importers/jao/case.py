"""Put orders on a flow-based domain that JAO, the Joint Allocation Office, has published."""

from numbers import Integral

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.importers.jao.domain import read_domain
from mcp_clearing.importers.jao.hubs import Hubs
from mcp_clearing.importers.jao.markets import own_market, stand_in_market
from mcp_clearing.importers.jao.rights import long_term_rights
from mcp_clearing.importers.jao.sources import Source
from mcp_clearing.loading import CaseSource, as_case
from mcp_clearing.tables.problems import Problems, warn


def import_jao(
    domain: Source,
    *,
    lta: Source | None = None,
    ltn: Source | None = None,
    orders: CaseSource | None = None,
    prices: Source | None = None,
    positions: Source | None = None,
    seed: int = 1,
) -> Case:
    """A case on the flow-based `domain`, with the long-term allocations `lta` net of the nominations `ltn`.

    Each table is a CSV or JSON file of JAO's publication tool, or a DataFrame of jao-py. The orders are those of the
    case `orders`, or else stand-ins, drawn with `seed` through the published `prices` and `positions`.
    """
    has_orders, published = orders is not None, (prices is not None) + (positions is not None)
    faults = {
        "give a case of orders, or prices and positions to draw stand-ins through": not has_orders and published < 2,
        "give a case of orders or prices and positions, not both": has_orders and published,
        "the nominations (ltn) need the allocations (lta) that they are taken off": lta is None and ltn is not None,
        "the seed is a whole number, 0 or more": not isinstance(seed, Integral) or seed < 0,
    }
    if found := [message for message, applies in faults.items() if applies]:
        raise InputError(*found)

    limits = read_domain(domain)
    hubs, told = Hubs.of(limits.ptdf.columns), []
    if orders is None:
        assert prices is not None and positions is not None
        market = stand_in_market(prices, positions, seed, limits, hubs)
    else:
        orders = as_case(orders)
        market, told = own_market(orders, limits, hubs), orders._doubts
    branches, ptdf = limits.tables(market.timeline, market.arguments["periods"])
    rights = None if lta is None else long_term_rights(lta, ltn, hubs, market.timeline)
    if "ALBE" in hubs.homes and ltn is None:
        lacking, effect = ("allocations (lta)", "hundreds of") if lta is None else ("nominations (ltn)", "about 1")
        warn(f"without the long-term {lacking}, prices in the Core region can be {effect} EUR/MWh off")
    region = {"ptdf": ptdf, "borders": hubs.borders(), "lta": rights}
    spelling = dict.fromkeys(("zone", "from_zone", "to_zone"), market.names)
    tables = {name: table if table is None else table.replace(spelling) for name, table in region.items()}
    arguments = market.arguments | tables | {"branches": branches, "network": "plain"}
    return Case._from_arguments(arguments, Problems(already_told=told))
