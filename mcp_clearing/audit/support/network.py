"""What the network asks of the shadow prices: the limits that bind must explain every spread.

Those are the limits on net positions, on ATC and DC lines, on branches and on long-term rights.
"""

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import euros, number
from mcp_clearing.audit.network.grid import Branches, without_rounding_errors
from mcp_clearing.audit.network.lines import Lines
from mcp_clearing.audit.network.positions import Positions, Reserve
from mcp_clearing.audit.network.region import Rights, patched_limits
from mcp_clearing.audit.outcome import Outcome, first_rows, sums
from mcp_clearing.audit.support.system import RULE, Prices, System, Terms, change_charges
from mcp_clearing.audit.tolerances import POWER, PRICE, ratio_slack

RIGHTS_RULE = "LTA price support"


class DomainCharges:
    """Hands out the shadow prices of branch limits.

    Where a weight trades the flow-based domain against long-term rights, what those shadow prices earn must match
    the rights that they displace.
    """

    def __init__(self, prices: Prices, branches: Branches, rights: Rights, crossing: np.ndarray) -> None:
        """`crossing` is what each border charges a MW along it."""
        self.system = prices.system
        self.grid = branches.grid
        self.mixed = bool(rights.mixed.any())
        if not self.mixed:
            return
        outcome = rights.outcome
        island = outcome.island
        first = first_rows(outcome.island)
        # A weight earns money, not a price. Per MW of the region's rights and trade, the tolerance is a price's.
        self.size = np.ones((len(first), outcome.case.periods))
        np.add.at(self.size, island[rights.sender], rights.capacity)
        np.add.at(self.size, island, np.abs(branches.positions) / 2)
        weight = rights.weight[first]
        mixed = rights.mixed[first]
        slack = ratio_slack(self.size)

        def describe(gain: float, r: int, t: int) -> tuple[str, int, str]:
            zone = outcome.zones[first[r]]
            way = "flow-based domain" if gain > 0 else "long-term rights"
            return (
                zone,
                t + 1,
                f"The region of zone {zone} has a flow-based weight of {number(weight[r, t])} in period {t + 1}, but "
                f"would gain {euros(abs(gain) * self.size[r, t] / 100)} an hour for each 1% moved to the {way}.",
            )

        self.rows = self.system.gains(RIGHTS_RULE, mixed & (weight < 1 - slack), mixed & (weight > slack), describe)
        self._add_rights(prices, rights, crossing)

    def _add_rights(self, prices: Prices, rights: Rights, crossing: np.ndarray) -> None:
        def describe(gain: float, i: int, t: int) -> tuple[str, int, str]:
            way = "more" if gain > 0 else "less"
            return rights.finding(i, t, f"but would gain {number(abs(gain))} EUR/MWh by carrying {way}")

        offered = rights.capacity > 0
        region = rights.outcome.island[rights.sender]
        rows = self.system.gains(RIGHTS_RULE, offered, offered & (rights.flow > POWER), describe)
        prices.add(rows, rights.receiver, 1.0)
        prices.add(rows, rights.sender, -1.0)
        self.system.add(rows[rights.on_border], crossing[rights.border], -rights.way[:, None])
        charge = self.system.shadow_prices(False, offered & rights.full)
        self.system.add(rows, charge, -1.0)
        self.system.add(self.rows[region], charge, -rights.capacity / self.size[region])

    def charges(
        self, at_low: np.ndarray, at_high: np.ndarray, branch: np.ndarray, period: np.ndarray, shifted: np.ndarray
    ) -> Terms:
        """The shadow prices of limits of which phase shifts take up `shifted` MW. The arguments broadcast."""
        if not self.mixed:
            return [(self.system.shadow_prices(at_low, at_high), 1.0)]
        # At a weight of 0 both ends bind, and each earns on its own capacity.
        ends = [self.system.shadow_prices(at_low, False), self.system.shadow_prices(False, at_high)]
        cell = self.grid.outcome.island[self.grid.zone[branch]], period
        for charge, limit in zip(ends, (self.grid.low, self.grid.high), strict=True):
            self.system.add(self.rows[cell], charge, (limit[branch, period] - shifted) / self.size[cell])
        return [(charge, 1.0) for charge in ends]


def network_prices(prices: Prices, positions: Positions) -> Prices:
    """What it costs to export one more MW: the zone's price, and the charges of the limits on its net position."""
    system = prices.system
    terms = system.ramp_charges(positions.ramps)
    terms.append((spans.repeated(system.shadow_prices(positions.at_low, positions.at_high), positions.span), 1.0))
    for reserve in positions.reserves:
        for unknown, factor in change_charges(_reserve_charges(system, reserve), positions.span):
            terms.append((unknown, reserve.way * factor))
    return prices.plus(terms)


def _reserve_charges(system: System, reserve: Reserve) -> np.ndarray:
    """A change beyond the threshold pays the day's price of reserve, and one just at it anything up to that."""
    binding = reserve.binding_into
    into = system.shadow_prices(False, binding)
    daily = system.shadow_prices(False, reserve.spent)
    rows = system.conditions(np.where(binding & reserve.passed, 0.0, -np.inf), np.where(binding, 0.0, np.inf))
    system.add(rows, into, 1.0)
    system.add(rows, daily[:, None], -1.0)
    return into


def add_lines(prices: Prices, lines: Lines, closed: np.ndarray) -> None:
    """`closed` marks the directions of idle lines that may pay: forward and backward, by line and period."""
    system = prices.system
    sets = lines.sets
    share = 1 / lines.span[:, None]
    own = system.ramp_charges(lines.ramps)
    shared = [*system.ramp_charges(sets.ramps), (system.shadow_prices(sets.at_low, sets.at_high), 1.0)]
    ways = ((1, lines.at_high, lines.at_low), (-1, lines.at_low, lines.at_high))
    for (way, full, least), may_pay in zip(ways, closed, strict=True):

        def describe(gain: float, i: int, t: int, way: int = way) -> tuple[str, int, str]:
            return lines.finding(
                i,
                t,
                f", but with {lines.prices(i, t)} it would gain {number(abs(gain))} EUR/MWh by shifting its flow "
                f"towards {lines.towards(i, way * gain)}, beyond what the binding ramps and limits explain",
            )

        sent = way * lines.flow
        sender, receiver = lines.ends(way)
        can_rise = (sent >= -POWER) & ~full & ~may_pay
        can_fall = (sent > POWER) & ~least
        rows = system.mean_gains(RULE, can_rise, can_fall, lines.span, describe)
        system.add_constant(rows, -lines.tariff * share)
        prices.add(rows, sender, -share)
        prices.add(rows, receiver, lines.kept(way) * share)
        system.add_terms(rows, own, slice(None), -way * share)
        system.add_terms(rows[sets.member_line], shared, sets.member_set, -way * share[sets.member_line])


def add_region(prices: Prices, branches: Branches, rights: Rights) -> None:
    """What the flow-based regions ask of the shadow prices."""
    outcome = branches.outcome
    crossing = _crossing_charges(prices.system, outcome)
    domain = DomainCharges(prices, branches, rights, crossing)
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
    span = outcome.border_span
    periods = outcome.case.periods
    coarse = np.repeat(span[:, None] > 1, periods, axis=1)
    charge = system.shadow_prices(coarse, coarse)
    if coarse.any():
        gap = np.where(coarse & spans.opening(span, periods), 0.0, np.inf)
        system.add(spans.repeated(system.conditions(-gap, gap), span), charge, 1.0)
    return charge


def _price_levels(system: System, outcome: Outcome, crossing: np.ndarray) -> Terms:
    """The parts of a region that only coarse borders join have price levels that differ by what those charge."""
    coarse = outcome.border_span > 1
    one, other = outcome.borders
    if not coarse.any():
        return []
    part = outcome.islands(one[~coarse], other[~coarse])
    free = np.ones((part.max() + 1, outcome.case.periods), dtype=bool)
    level = system.shadow_prices(free, free)[part]
    zero = np.zeros(crossing[coarse].shape)
    rows = system.conditions(zero, zero)
    for unknown, factor in ((level[other[coarse]], 1.0), (level[one[coarse]], -1.0), (crossing[coarse], -1.0)):
        system.add(rows, unknown, factor)
    return [(level, -1.0)]


def _branch_charges(branches: Branches, domain: DomainCharges) -> Terms:
    branch = np.arange(len(branches.ids))[:, None]
    period = np.arange(branches.outcome.case.periods)
    return domain.charges(branches.at_low, branches.at_high, branch, period, branches.grid.shifted)


def _add_by_factors(prices: Prices, branches: Branches, domain: DomainCharges) -> None:
    """A zone's price, plus PTDF x the branches' shadow prices, is the same throughout its island."""
    system = prices.system
    island = branches.outcome.island
    zero = np.zeros(prices.clearing.shape)
    rows = system.conditions(zero, zero)
    prices.add(rows, slice(None), 1.0)
    first = first_rows(island)
    system.add_constant(rows, -prices.clearing[first[island]])
    system.add(rows, system.unknowns(zero[first] - np.inf, zero[first] + np.inf)[island], -1.0)
    charges = _branch_charges(branches, domain)
    binding = branches.at_low | branches.at_high
    for t in np.flatnonzero(binding.any(axis=0)).tolist():
        system.add_terms(rows[:, t], charges, (binding[:, t], t, None), branches.grid.factors(t)[binding[:, t]])


def _add_by_angles(prices: Prices, branches: Branches, domain: DomainCharges) -> None:
    """Turning a node's voltage angle gains nothing: its branches' spreads less charges cancel, by susceptance."""
    system = prices.system
    outcome = branches.outcome
    source = branches.source
    sink = branches.sink
    nodes, periods = prices.clearing.shape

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


def _add_exchanges(prices: Prices, branches: Branches, domain: DomainCharges, crossing: np.ndarray) -> None:
    """The intuitive rule: each exchange earns its spread, less the charges of the limits that it loads."""
    system = prices.system
    outcome = branches.outcome
    sender, receiver, sent = outcome.directed_exchanges()

    def describe(gain: float, i: int, t: int) -> tuple[str, int, str]:
        a = outcome.zones[sender[i]]
        b = outcome.zones[receiver[i]]
        spread = " to ".join(number(outcome.price[z, t]) for z in (sender[i], receiver[i]))
        return (
            f"{a}->{b}",
            t + 1,
            f"The exchange from {a} to {b} in period {t + 1} is {number(sent[i, t])} MW, but from a price of {spread} "
            f"it would gain {number(abs(gain))} EUR/MWh by {'rising' if gain > 0 else 'falling'}, beyond what the "
            "limits that bind can explain.",
        )

    used = sent > POWER
    span = np.tile(outcome.border_span, 2)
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
    way = np.where(is_low, -1, 1)[:, None]
    least = np.where(is_patch, 0.0, -np.inf)[:, None]
    factor = without_rounding_errors(np.maximum(way * (own[:, sender] - own[:, receiver]), least))
    shifted = branches.grid.shifted[branch, period]
    charges = domain.charges(way < 0, way > 0, branch[:, None], period[:, None], shifted[:, None])
    system.add_terms(rows[:, period].T, charges, slice(None), -way * factor)


def _closable(branches: Branches, sender: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """A negative capacity rewards relief and cannot be patched, so the exchanges it could mislead may be closed."""
    outcome = branches.outcome
    grid = branches.grid
    forced = (grid.high < grid.shifted) * 1.0 - (grid.low > grid.shifted)
    closable = forced.any(axis=0) & (outcome.shadow_high[sender] >= outcome.shadow_low[receiver] - PRICE)
    for t in np.flatnonzero(forced.any(axis=0)).tolist():
        ptdf = (forced[:, t, None] * grid.factors(t))[forced[:, t] != 0]
        closable[:, t] |= (without_rounding_errors(ptdf[:, sender] - ptdf[:, receiver]) < 0).any(axis=0)
    return closable
