"""All builders applied to one case, and the bounds that fixings put on the resulting system."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from mcp_clearing.case import Case
from mcp_clearing.conditions import hourly
from mcp_clearing.conditions.book import OrderBook, read_book
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.fixings import Fixings, as_indices
from mcp_clearing.conditions.indices import LazyLimits, SwitchIndex, Variables
from mcp_clearing.conditions.network import flow_based, nodal, totals
from mcp_clearing.conditions.network.grid import Lines, Region, read_lines, read_region
from mcp_clearing.conditions.network.lines import Export, LineFlows, export_matrix, line_flows, network_balance
from mcp_clearing.conditions.network.rights import Rights, long_term_rights
from mcp_clearing.conditions.order_table import Orders
from mcp_clearing.conditions.orders import price_takers
from mcp_clearing.conditions.orders.blocks import BLOCKS
from mcp_clearing.conditions.orders.complex_orders import COMPLEX_ORDERS, Ratios
from mcp_clearing.conditions.orders.flexible import FLEXIBLE_ORDERS
from mcp_clearing.conditions.orders.pun import Pun, pun_price
from mcp_clearing.conditions.size import check_outages, check_size
from mcp_clearing.conditions.switches import Directions, Switches
from mcp_clearing.conditions.system import Bounds, ConditionSystem
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.solver.problem import Floats

ORDER_TYPES = [BLOCKS, FLEXIBLE_ORDERS, COMPLEX_ORDERS]
"""What a market can have besides its steps. A new type goes last, so that the others keep their variables."""

_FACTORS_AT_ONCE = 8_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class MarketModel:
    """The system, and where each part of the market sits in it."""

    book: OrderBook
    system: ConditionSystem
    price: Variables
    """By zone and period. A zone with longer periods repeats its variable, as a line does in `line_flows`."""
    step: Variables
    pun: Pun
    orders: Orders
    switches: Switches
    directions: Directions
    built: dict[str, Any]
    """By table, what the builder of each order type returned."""
    worst_curtailment: Variables

    network: str
    endogenous: bool
    lines: Lines
    region: Region
    line_flows: LineFlows
    exchanges: flow_based.Exchanges
    limits: flow_based.Limits
    injection: Variables
    rights: Rights
    border_flow: Variables | None
    """Only a network without exchanges that has coarse borders needs these."""
    branch_flow: Variables | None
    """Only a long or a congested grid has variables for its flows."""
    exports: list[Export]
    lazy_limits: LazyLimits
    """The branch limits added so far. Unless the network is intuitive, their multipliers are the last variables."""
    draft: Draft | None
    """What further limits are added to. None if the system has them all."""

    @property
    def income(self) -> Ratios:
        """The rows (14) of the MIC orders."""
        ratios: Ratios = self.built[COMPLEX_ORDERS.table]
        return ratios

    @cached_property
    def switch_of_income_row(self) -> SwitchIndex:
        return self.switches.of_order[self.orders.rows_of["complex"]][self.income.order]

    @cached_property
    def no_fixings(self) -> Fixings:
        return Fixings.none(self.switches)

    @cached_property
    def volumes(self) -> Variables:
        """All that orders trade through."""
        is_volume = np.zeros(len(self.system.role), dtype=bool)
        is_volume[self.step] = True
        is_volume[self.orders.column] = True
        return np.flatnonzero(is_volume)

    def bounds(self, fixings: Fixings) -> Bounds:
        switches = self.switches
        lower = self.system.lower.copy()
        upper = self.system.upper.copy()
        upper[switches.variable[fixings.off & switches.is_whole]] = 0.0
        upper[fixings.variables_at_zero] = 0.0
        lower[switches.variable[fixings.on]] = switches.least[fixings.on]

        is_patched = np.zeros(len(self.limits.patch), dtype=bool)
        is_patched[as_indices(fixings.patched)] = True
        upper[np.where(is_patched, self.limits.ordinary, self.limits.patch)] = 0.0

        # With u decided, (14) is a plain bound on each step, which keeps the basis small.
        decided = switches.has_income & ~fixings.partial
        upper[switches.income_ratio[fixings.unpaid]] = 0.0
        lower[switches.income_ratio[decided]] = upper[switches.income_ratio[decided]]
        upper[self.income.rows[decided[self.switch_of_income_row]]] = 0.0
        upper[self.income.step[fixings.unpaid[self.switch_of_income_row]]] = 0.0
        np.minimum(lower, upper, out=lower)
        if fixings.bracket:
            switch, least, most = fixings.bracket
            held = switches.income_ratio[switch]
            lower[held] = least * upper[held]
            upper[held] = most * upper[held]
        return lower, upper

    @cached_property
    def relaxed(self) -> Fixings:
        """Fixings under which the welfare problem bounds all results.

        A MIC order at u = 1 can still trade nothing, so only one with a scheduled stop can gain from being off.
        """
        orders = self.orders
        has_stop = orders.total(~orders.goes_off) > 0
        return replace(self.no_fixings, partial=self.switches.has_income & has_stop[self.switches.order])

    @property
    def is_optimisation(self) -> bool:
        """Whether the conditions, with whole MIC orders, are just the KKT system of the welfare problem."""
        return self.system.has(Trait.WELFARE_OPTIMUM)

    def is_linear(self, fixings: Fixings) -> bool:
        return self.is_optimisation and not fixings.partial.any() and not self.system.curvature.any()

    def served(self, x: Floats) -> Floats:
        """x with each PUN bid at what rationing leaves of it."""
        served = x.copy()
        if x[self.pun.rationed].any():
            served[self.pun.bids.variable] -= self.pun.lost_to_rationing(x)
            served[self.pun.rationed] = 0.0
        return served

    def welfare(self, x: Floats) -> float:
        """(33) in EUR, with PUN demand counted as served, less the penalty on curtailment."""
        return -self.system.total_cost(self.served(x)) * self.book.case.hours + 0.0

    def penalty(self, x: Floats) -> float:
        """What the objective charges for the worst curtailment ratios. It is no part of the reported welfare."""
        return float(self.system.cost[self.worst_curtailment] @ x[self.worst_curtailment]) * self.book.case.hours

    def clearing_prices(self, x: Floats) -> Floats:
        """By zone and period: the shadow prices, cut back to their limits."""
        return np.clip(x[self.price], *self.book.price_limits)

    @cached_property
    def net_positions(self) -> sparse.csr_array:
        return export_matrix(self.exports, self.price, len(self.system.role))

    def region_positions(self, x: Floats) -> Floats:
        """What each flow-based zone sends into the region."""
        if self.network != "intuitive":
            return x[self.injection]
        positions = np.zeros(self.price.shape)
        np.add.at(positions, self.exchanges.sender, x[self.exchanges.variable])
        np.subtract.at(positions, self.exchanges.receiver, x[self.exchanges.variable])
        return positions[self.region.zones]

    def branch_weights(self, x: Floats) -> Floats:
        """By branch and period, the share of its limits that long-term rights leave."""
        return self.rights.weights(x)[self.rights.branch_island]

    def with_limits(self, more: LazyLimits) -> "MarketModel":
        """Row generation: the model with these branch limits too."""
        assert self.draft is not None
        draft = self.draft.copy()
        added = np.concatenate([self.lazy_limits, more])
        if self.network == "intuitive":
            flow_based.load_branches(draft, self.region, self.exchanges, self.limits.among(added), self.endogenous)
        else:
            nodal.lazy_limits(draft, self.region, self.rights, self.injection, self.branch_flow, added)
        return replace(self, system=draft.build(), lazy_limits=added)


def build_model(case: Case, network: str, endogenous: bool = False, merge: bool = True) -> MarketModel:
    """`endogenous` selects the third approach's (40)-(42) in place of (21) and (29).

    Without `merge`, the model stays as the paper writes it: with every step, and no other form for a large grid.
    """
    check_size(case, network)
    book = read_book(case, merge)
    lines = read_lines(book)
    region = read_region(book)
    if network == "n-1" and len(region.label):
        check_outages(int(np.count_nonzero(~region.grid.splits)), len(region.label))

    assembled = partial(_assembled, book, lines, region, network, endogenous, merge)
    if not merge or network == "intuitive":
        return assembled(in_angles=False)
    if region.is_long:
        return assembled(in_angles=True)
    model = assembled(in_angles=False)
    if nodal.is_congested(region, model.system, model.bounds(model.no_fixings), model.injection):
        return assembled(in_angles=True)
    return model


def _assembled(
    book: OrderBook, lines: Lines, region: Region, network: str, endogenous: bool, merge: bool, in_angles: bool
) -> MarketModel:
    # The orders.
    draft = Draft()
    price = hourly.zonal_balance(draft, book)
    step = hourly.hourly_steps(draft, book, price)
    pun = pun_price(draft, book, price, step)
    built = {order_type.table: order_type.build(draft, book, price, step) for order_type in ORDER_TYPES}
    hourly.steps_as_orders(draft, book, step)

    # The lines, and the flow-based region by exchanges over its borders, if it is intuitive.
    flows = line_flows(draft, book, lines)
    intuitive = network == "intuitive"
    by_exchanges = region if intuitive else region.emptied()
    exchanges = flow_based.bilateral_exchanges(draft, book, by_exchanges, endogenous)
    rights = long_term_rights(draft, book, region)
    limits = flow_based.branch_limits(draft, by_exchanges, rights, endogenous)
    is_large = merge and len(limits.branch) * len(exchanges.sender) > _FACTORS_AT_ONCE
    all_at_once = intuitive and not is_large
    if all_at_once:
        flow_based.load_branches(draft, by_exchanges, exchanges, limits, endogenous)

    # Or else the region by the injections at its nodes.
    by_node = region.emptied() if intuitive else region
    injection = nodal.injections(draft, book, by_node)
    branch_flow = nodal.branch_flows(draft, book, region, injection) if in_angles else None
    if branch_flow is None:
        nodal.island_balance(draft, book, by_node, injection)

    border_flow = None
    crossing = exchanges.crossing
    if (by_node.border_span > 1).any():
        border_flow = flow_based.border_flows(draft, book, region, injection)
        crossing = [(np.arange(len(border_flow)), border_flow, np.ones(border_flow.shape))]
    if (region.border_span > 1).any():
        flow_based.coarse_borders(draft, book, region, crossing, rights)

    # What the network takes out of each zone, and the limits on its totals.
    exports = [*flows.exports, *exchanges.exports, *rights.exports]
    exports.append((by_node.zones, injection, np.ones(injection.shape)))
    network_balance(draft, price, exports)
    totals.line_ramps(draft, lines, flows)
    totals.line_set_limits(draft, book, lines, flows)
    totals.position_limits(draft, book, exports)
    totals.daily_ramps(draft, book, exports)

    worst_curtailment = np.zeros(0, dtype=np.intp)
    if book.case.rules == "euphemia":
        price_takers.local_matching(draft, book, step)
        worst_curtailment = price_takers.curtailment_by_ratio(draft, book, region, step)

    system = draft.build()
    orders = Orders(draft.declared_orders, system, price)
    model = MarketModel(
        book=book,
        system=system,
        price=price,
        step=step,
        pun=pun,
        orders=orders,
        switches=Switches(orders, system),
        directions=draft.directions,
        built=built,
        worst_curtailment=worst_curtailment,
        network=network,
        endogenous=endogenous,
        lines=lines,
        region=region,
        line_flows=flows,
        exchanges=exchanges,
        limits=limits,
        injection=injection,
        rights=rights,
        border_flow=border_flow,
        branch_flow=branch_flow,
        exports=exports,
        lazy_limits=np.zeros((0, 4), dtype=np.intp),
        draft=None if all_at_once else draft,
    )
    if branch_flow is not None:
        return model.with_limits(nodal.base_limits(region))
    if intuitive and not all_at_once:
        # Until it has its terms, a row with a negative capacity could not be met.
        forcing = limits.only(limits.capacity < 0)
        no_outage = np.full(len(forcing.branch), nodal.NO_OUTAGE)
        return model.with_limits(np.column_stack([forcing.branch, no_outage, forcing.period, forcing.sign]))
    return model
