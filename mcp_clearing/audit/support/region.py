"""What a flow-based region asks of the shadow prices: branches that bind explain every spread."""

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import number
from mcp_clearing.audit.network.branches import Branches
from mcp_clearing.audit.network.exchanges import patched_limits
from mcp_clearing.audit.network.grid import without_dust
from mcp_clearing.audit.network.rights import Rights
from mcp_clearing.audit.outcome import Outcome, first_rows, sums
from mcp_clearing.audit.support.prices import RULE, Prices
from mcp_clearing.audit.support.rights import Domain
from mcp_clearing.audit.support.system import System, Terms
from mcp_clearing.audit.tolerances import POWER, PRICE


def add_region(prices: Prices, branches: Branches, rights: Rights) -> None:
    outcome = branches.outcome
    crossing = _crossing_charges(prices.system, outcome)
    domain = Domain(prices, branches, rights, crossing)
    if outcome.result.network == "intuitive":
        _add_exchanges(prices, branches, domain, crossing)
        return

    def describe(error: float, z: int, t: int) -> tuple[str, int, str]:
        zone = outcome.zones[z]
        return (
            zone,
            t + 1,
            f"The price of zone {zone} in period {t + 1}, {number(outcome.price[z, t])} EUR/MWh, is "
            f"{number(abs(error))} {'above' if error > 0 else 'below'} what the other flow-based prices and the "
            "limits that bind can explain.",
        )

    error = prices.system.allow_errors(RULE, np.ones(outcome.price.shape, dtype=bool), describe)
    add = _add_by_angles if len(branches.ids) and not branches.grid.has_factors else _add_by_factors
    add(prices.plus([(error, -1.0), *_price_levels(prices.system, outcome, crossing)]), branches, domain)


def _crossing_charges(system: System, outcome: Outcome) -> np.ndarray:
    """What a coarse border charges a MW along it, to keep its total even. Over its own period that adds up to zero."""
    span, periods = outcome.border_span, outcome.case.periods
    coarse = np.repeat(span[:, None] > 1, periods, axis=1)
    charge = system.shadow_prices(coarse, coarse)
    if coarse.any():
        gap = np.where(coarse & spans.opening(span, periods), 0.0, np.inf)
        system.add(spans.repeated(system.conditions(-gap, gap), span), charge, 1.0)
    return charge


def _price_levels(system: System, outcome: Outcome, crossing: np.ndarray) -> Terms:
    """The parts of a region that only coarse borders join have price levels that differ by what those charge."""
    coarse, (one, other) = outcome.border_span > 1, outcome.borders
    if not coarse.any():
        return []
    part = outcome.islands(one[~coarse], other[~coarse])
    free = np.ones((part.max() + 1, outcome.case.periods), dtype=bool)
    level, zero = system.shadow_prices(free, free)[part], np.zeros(crossing[coarse].shape)
    rows = system.conditions(zero, zero)
    for unknown, factor in ((level[other[coarse]], 1.0), (level[one[coarse]], -1.0), (crossing[coarse], -1.0)):
        system.add(rows, unknown, factor)
    return [(level, -1.0)]


def _branch_charges(branches: Branches, domain: Domain) -> Terms:
    branch, period = np.arange(len(branches.ids))[:, None], np.arange(branches.outcome.case.periods)
    return domain.charges(branches.at_low, branches.at_high, branch, period, branches.grid.shifted)


def _add_by_factors(prices: Prices, branches: Branches, domain: Domain) -> None:
    """A zone's price, plus PTDF x the branches' shadow prices, is the same throughout its island."""
    system, island = prices.system, branches.outcome.island
    zero = np.zeros(prices.published.shape)
    rows = system.conditions(zero, zero)
    prices.add(rows, slice(None), 1.0)
    first = first_rows(island)
    system.add_constant(rows, -prices.published[first[island]])
    system.add(rows, system.unknowns(zero[first] - np.inf, zero[first] + np.inf)[island], -1.0)
    charges = _branch_charges(branches, domain)
    binding = branches.at_low | branches.at_high
    for t in np.flatnonzero(binding.any(axis=0)).tolist():
        system.add_terms(rows[:, t], charges, (binding[:, t], t, None), branches.grid.factors(t)[binding[:, t]])


def _add_by_angles(prices: Prices, branches: Branches, domain: Domain) -> None:
    """Turning a node's voltage angle gains nothing: its branches' spreads less charges cancel, by susceptance."""
    system, outcome, source, sink = prices.system, branches.outcome, branches.source, branches.sink
    nodes, periods = prices.published.shape

    # Where borders split a grid, each further part balances by itself, and so has its own price level.
    grid = outcome.islands(source, sink)
    further = (outcome.island[first_rows(grid)][grid] != outcome.island)[first_rows(outcome.island)]
    apart = np.repeat(further[:, None], periods, axis=1)
    prices = prices.plus([(system.shadow_prices(apart, apart)[outcome.island], -1.0)])

    rows = system.conditions(np.zeros((nodes, periods)), np.zeros((nodes, periods)))
    susceptance = 1 / branches.grid.reactance
    total = sums(source, np.abs(susceptance), nodes) + sums(sink, np.abs(susceptance), nodes)
    charges = _branch_charges(branches, domain)
    ends = [(source, susceptance / total[source]), (sink, -susceptance / total[sink])]
    for node, weight in ends:
        prices.add(rows[node], source, weight[:, None])
        prices.add(rows[node], sink, -weight[:, None])
        system.add_terms(rows[node], charges, slice(None), weight[:, None])
    if outcome.result.network == "n-1":
        reached = branches.outages.reached
        shifted = branches.grid.shifted[reached.branch, reached.period]
        shifted = shifted + reached.share * branches.grid.shifted[reached.outage, reached.period]
        charges = domain.charges(reached.at_low, reached.at_high, reached.branch, reached.period, shifted)
        for node, weight in ends:
            for branch, share in ((reached.branch, 1.0), (reached.outage, reached.share)):
                system.add_terms(rows[node[branch], reached.period], charges, slice(None), share * weight[branch])


def _add_exchanges(prices: Prices, branches: Branches, domain: Domain, crossing: np.ndarray) -> None:
    """The intuitive rule: each exchange earns its spread, less the charges of the limits that it loads."""
    system, outcome = prices.system, branches.outcome
    sender, receiver, sent = outcome.directed_exchanges()

    def describe(gain: float, i: int, t: int) -> tuple[str, int, str]:
        a, b = outcome.zones[sender[i]], outcome.zones[receiver[i]]
        spread = " to ".join(number(outcome.price[z, t]) for z in (sender[i], receiver[i]))
        return (
            f"{a}->{b}",
            t + 1,
            f"The exchange from {a} to {b} in period {t + 1} is {number(sent[i, t])} MW, but from a price of {spread} "
            f"it would gain {number(abs(gain))} EUR/MWh by {'rising' if gain > 0 else 'falling'}, beyond what the "
            "limits that bind can explain.",
        )

    used, span = sent > POWER, np.tile(outcome.border_span, 2)
    rows = system.gains(RULE, used | ~spans.anywhere(_closable(branches, sender, receiver), span), used, describe)
    prices.add(rows, receiver, 1.0)
    prices.add(rows, sender, -1.0)
    system.add(rows, np.vstack([crossing, crossing]), np.repeat([[-1.0], [1.0]], len(crossing), axis=0))
    if not len(branches.ids):
        return
    # A full limit charges for load and pays for relief. A patched one, which a full one may be too, only charges.
    lower, upper = patched_limits(branches)
    binding = np.array([[branches.at_high, branches.at_high | upper], [branches.at_low, branches.at_low | lower]])
    period, is_low, is_patch, branch = np.argwhere(np.moveaxis(binding, -1, 0)).T
    if not len(period):
        return
    own = np.vstack([branches.grid.factors(t)[branch[period == t]] for t in np.unique(period).tolist()])
    way, least = np.where(is_low, -1, 1)[:, None], np.where(is_patch, 0.0, -np.inf)[:, None]
    factor = without_dust(np.maximum(way * (own[:, sender] - own[:, receiver]), least))
    cell = branch[:, None], period[:, None]
    charges = domain.charges(way < 0, way > 0, *cell, branches.grid.shifted[cell])
    system.add_terms(rows[:, period].T, charges, slice(None), -way * factor)


def _closable(branches: Branches, sender: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """A negative capacity rewards relief and cannot be patched, so the exchanges it could mislead may be closed."""
    outcome, grid = branches.outcome, branches.grid
    forced = (grid.high < grid.shifted) * 1.0 - (grid.low > grid.shifted)
    closable = forced.any(axis=0) & (outcome.shadow_high[sender] >= outcome.shadow_low[receiver] - PRICE)
    for t in np.flatnonzero(forced.any(axis=0)).tolist():
        ptdf = (forced[:, t, None] * grid.factors(t))[forced[:, t] != 0]
        closable[:, t] |= (without_dust(ptdf[:, sender] - ptdf[:, receiver]) < 0).any(axis=0)
    return closable
