"""All builders applied to one case, and the bounds that an iteration's restrictions put on the result."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from mcp_clearing.case import Case
from mcp_clearing.conditions import hourly
from mcp_clearing.conditions.book import OrderBook, read_book
from mcp_clearing.conditions.choices import OnOffChoices, list_choices
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.network import flow_based, nodal, totals
from mcp_clearing.conditions.network import lines as line_conditions
from mcp_clearing.conditions.network.grid import Lines, Region, read_lines, read_region
from mcp_clearing.conditions.network.nodal import is_congested
from mcp_clearing.conditions.network.rights import Rights, long_term_rights
from mcp_clearing.conditions.orders import blocks, complex_orders, price_takers
from mcp_clearing.conditions.orders.pun import Pun, pun_price
from mcp_clearing.conditions.orders.steps import fill_in_turn
from mcp_clearing.conditions.restrictions import Restrictions, as_indices
from mcp_clearing.conditions.size import check_outages, check_size
from mcp_clearing.conditions.system import Bounds, ConditionSystem
from mcp_clearing.solver.problem import Floats, Ints, Mask

_FACTORS_AT_ONCE = 8_000_000
_ADDED_FAMILIES = ("lta_", "K_local", "K_curtailment", "K_daily_ramp", "K_position_m", "K_line_set_m")


@dataclass(frozen=True, eq=False, kw_only=True)
class MarketModel:
    """The system, and where each part of the market sits in it."""

    book: OrderBook
    lines: Lines
    region: Region
    network: str
    endogenous: bool
    system: ConditionSystem
    price: Ints
    """By zone and period. A zone with longer periods repeats its variable, as a line does in `line_flows`."""
    step: Ints
    pun: Pun
    block: Ints
    flexible: Ints
    income: complex_orders.Switches
    commitment: complex_orders.Switches
    line_flows: line_conditions.LineFlows
    exchanges: flow_based.Exchanges
    limits: flow_based.Limits
    injection: Ints
    rights: Rights
    border_flow: Ints | None
    """Only a network without exchanges that has coarse borders needs these."""
    worst_curtailment: Ints
    exports: list[line_conditions.Export]
    choices: OnOffChoices
    watched: Ints
    """The branch limits added so far. Unless the network is intuitive, their multipliers are the last variables."""
    draft: Draft | None
    """What further limits are added to. None if the system has them all."""
    branch_flow: Ints | None
    """Only a long or a congested grid has variables for its flows."""

    def bounds(self, restrictions: Restrictions) -> Bounds:
        lower = self.system.lower.copy()
        upper = self.system.upper.copy()
        upper[as_indices(restrictions.closed | restrictions.unselected)] = 0.0
        forced = as_indices(restrictions.forced)
        accepted = self.choices.variable[forced]
        lower[accepted] = self.choices.min_ratio[forced] * upper[accepted]

        is_patched = _marked(restrictions.patched, len(self.limits.patch))
        upper[np.where(is_patched, self.limits.ordinary, self.limits.patch)] = 0.0

        # With u decided, (14) is a plain bound on each step, which keeps the basis small.
        inactive = _marked(restrictions.inactive, len(self.income.ratio))
        decided = self.book.complex.has_income & ~_marked(restrictions.fractional, len(inactive))
        ratio = self.income.ratio[decided]
        lower[ratio] = upper[ratio] = upper[ratio] * ~inactive[decided]
        order_of_row = self.book.steps.order[self.income.steps]
        upper[self.income.rows[decided[order_of_row]]] = 0.0
        upper[self.step[self.income.steps[inactive[order_of_row]]]] = 0.0
        upper[self.commitment.ratio[inactive & self.book.complex.committed]] = 0.0
        np.minimum(lower, upper, out=lower)
        if restrictions.bracket:
            order, *ends = restrictions.bracket
            held = self.income.ratio[order]
            lower[held], upper[held] = np.array(ends) * upper[held]
        return lower, upper

    def is_linear(self, restrictions: Restrictions) -> bool:
        return self.is_optimisation and not restrictions.fractional and not self.system.curvature.any()

    def welfare(self, x: Floats) -> float:
        """(33), with PUN demand counted as served, less the penalty on curtailment."""
        served = x.copy()
        if x[self.pun.rationed].any():
            served[self.step] -= self.rationed(x)
            served[self.pun.rationed] = 0.0
        return -self.system.total_cost(served) * self.book.case.hours + 0.0

    def penalty(self, x: Floats) -> float:
        """What the objective charges for the worst curtailment ratios. It is no part of the reported welfare."""
        return float(self.system.cost[self.worst_curtailment] @ x[self.worst_curtailment]) * self.book.case.hours

    def rationed(self, x: Floats) -> Floats:
        """What each PUN step loses to rationing. The lowest bids go first, then the highest merit numbers."""
        steps = self.book.steps
        pun = self.book.steps.pun
        rationed = np.zeros(len(self.step))
        ranks = steps.price[pun], -steps.merit[pun]
        rationed[pun] = fill_in_turn(x[self.pun.rationed], self.pun.cell, x[self.step[pun]], *ranks)
        return rationed

    def ratio(self, x: Floats, variables: Ints) -> Floats:
        upper = self.system.upper[variables]
        return x[variables] / np.where(upper > 0, upper, 1.0)

    def published_prices(self, x: Floats) -> Floats:
        return np.clip(x[self.price], *self.book.price_limits)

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

    def watching(self, more: Ints) -> "MarketModel":
        assert self.draft is not None
        draft = self.draft.copy()
        watched = np.concatenate([self.watched, more])
        if self.network == "intuitive":
            flow_based.load_branches(draft, self.region, self.exchanges, self.limits.among(watched), self.endogenous)
        else:
            nodal.watched_limits(draft, self.region, self.rights, self.injection, self.branch_flow, watched)
        return replace(self, system=draft.build(), watched=watched)

    @cached_property
    def net_positions(self) -> sparse.csr_array:
        return line_conditions.export_matrix(self.exports, self.price, len(self.system.role))

    @cached_property
    def prices_by_other_rules(self) -> bool:
        """Whether some order pays other than the zonal prices of what it trades."""
        return bool(self.book.blocks.skew.any() or self.book.flexible.skew.any() or len(self.pun.periods))

    @cached_property
    def has_only_paper_rules(self) -> bool:
        """Whether the market has none of today's additions, for arguments that were made without them."""
        book = self.book
        lines = self.lines
        orders = self.book.complex
        spans = book.zone_span, book.steps.span, lines.span, self.region.border_span
        buys = orders.total(book.steps, book.steps.sign) < 0
        return not (
            any((span > 1).any() for span in spans)
            or any(f.size and f.names.variable.startswith(_ADDED_FAMILIES) for f in self.system.families)
            or (lines.loss != lines.loss_backward).any()
            or not book.blocks.is_forest
            or ((orders.fixed_term < 0) | (orders.has_income & buys)).any()
            or (orders.scalable & orders.with_scheduled_stop(book.steps)).any()
        )

    @property
    def is_small(self) -> bool:
        return len(self.system.role) < 2000

    @property
    def is_huge(self) -> bool:
        return len(self.system.role) > 400_000

    @property
    def is_optimisation(self) -> bool:
        """Whether the conditions, with whole MIC orders, are just the KKT system of the welfare problem."""
        return not self.prices_by_other_rules and not (self.endogenous and len(self.limits.ordinary))


def _marked(members: frozenset[int], count: int) -> Mask:
    mask = np.zeros(count, dtype=bool)
    mask[list(members)] = True
    return mask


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
    model = assembled(in_angles=region.is_long)
    if model.branch_flow is None and is_congested(region, model.system, model.bounds(Restrictions()), model.injection):
        return assembled(in_angles=True)
    return model


def _assembled(
    book: OrderBook, lines: Lines, region: Region, network: str, endogenous: bool, merge: bool, in_angles: bool
) -> MarketModel:
    draft = Draft()

    price = hourly.zonal_balance(draft, book)
    step = hourly.hourly_steps(draft, book, price)
    pun = pun_price(draft, book, price, step)
    block = blocks.block_orders(draft, book, price)
    flexible = blocks.flexible_orders(draft, book, price)
    income = complex_orders.minimum_income(draft, book, price, step)
    commitment = complex_orders.commitment(draft, book, step)
    complex_orders.load_gradients(draft, book, step, income, commitment)

    line_flows = line_conditions.line_flows(draft, book, lines)
    intuitive = network == "intuitive"
    bilateral = region if intuitive else region.emptied()
    exchanges = flow_based.bilateral_exchanges(draft, book, bilateral, endogenous)
    rights = long_term_rights(draft, book, region)
    limits = flow_based.branch_limits(draft, bilateral, rights, endogenous)
    all_at_once = intuitive and not (merge and len(limits.branch) * len(exchanges.sender) > _FACTORS_AT_ONCE)
    if all_at_once:
        flow_based.load_branches(draft, bilateral, exchanges, limits, endogenous)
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

    exports = [*line_flows.exports, *exchanges.exports, *rights.exports]
    exports.append((by_node.zones, injection, np.ones(injection.shape)))
    line_conditions.network_balance(draft, price, exports)
    totals.line_ramps(draft, lines, line_flows)
    totals.line_set_limits(draft, book, lines, line_flows)
    totals.position_limits(draft, book, exports)
    totals.daily_ramps(draft, book, exports)

    worst_curtailment = np.zeros(0, dtype=np.intp)
    if book.case.rules == "euphemia":
        price_takers.local_matching(draft, book, step)
        worst_curtailment = price_takers.curtailment_by_ratio(draft, book, region, step)

    system = draft.build()
    model = MarketModel(
        book=book,
        lines=lines,
        region=region,
        network=network,
        endogenous=endogenous,
        system=system,
        price=price,
        step=step,
        pun=pun,
        block=block,
        flexible=flexible,
        income=income,
        commitment=commitment,
        line_flows=line_flows,
        exchanges=exchanges,
        limits=limits,
        injection=injection,
        rights=rights,
        border_flow=border_flow,
        worst_curtailment=worst_curtailment,
        exports=exports,
        choices=list_choices(book, block, flexible, commitment.ratio, step, system.upper),
        watched=np.zeros((0, 4), dtype=np.intp),
        draft=None if all_at_once else draft,
        branch_flow=branch_flow,
    )
    if branch_flow is not None:
        return model.watching(nodal.base_limits(region))
    if intuitive and not all_at_once:
        # Until it has its terms, a row with a negative capacity could not be met.
        forcing = limits.only(limits.capacity < 0)
        no_outage = np.full(len(forcing.branch), nodal.NO_OUTAGE)
        return model.watching(np.column_stack([forcing.branch, no_outage, forcing.period, forcing.sign]))
    return model
