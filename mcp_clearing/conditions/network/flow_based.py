"""Exchanges over the borders of a flow-based region, and its branch limits.

Conditions (21), (23)-(24), (29), (35)-(37) and (40)-(42), and borders that are coarser than the region's periods.
"""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import LazyLimits, PeriodIndex, Variables, ZoneIndex
from mcp_clearing.conditions.network.factors import without_noise
from mcp_clearing.conditions.network.grid import Region
from mcp_clearing.conditions.network.lines import Export
from mcp_clearing.conditions.network.rights import Rights
from mcp_clearing.conditions.size import check_dense_limits
from mcp_clearing.conditions.system import Names
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.solver.problem import Floats, Ints, Mask


@dataclass(frozen=True)
class Exchanges:
    """Each border's two directions, by period: first all borders as listed, then all reversed."""

    variable: Variables
    sender: ZoneIndex
    receiver: ZoneIndex
    exports: list[Export]

    @property
    def crossing(self) -> list[Export]:
        """The net exchange over each border, from its first zone to its second."""
        ways = zip(np.split(self.variable, 2), (1.0, -1.0), strict=True)
        return [(np.arange(len(way)), way, np.full(way.shape, sign)) for way, sign in ways]


@dataclass(frozen=True)
class Limits:
    """Branch limits. The patch's row stands in for the ordinary one once the branch is active."""

    ordinary: Variables
    patch: Variables
    branch: Ints
    period: PeriodIndex
    sign: Ints
    capacity: Floats

    def only(self, chosen: Mask) -> "Limits":
        return Limits(*(values[chosen] for values in vars(self).values()))

    def among(self, limits: LazyLimits) -> "Limits":
        """Those that are rows (branch, outage, period, sign) of `limits`."""
        branch, _, period, sign = limits.T
        periods = self.period.max(initial=0) + 1
        own = self.sign * (self.branch * periods + self.period + 1)
        return self.only(np.isin(own, sign * (branch * periods + period + 1)))


def bilateral_exchanges(draft: Draft, book: OrderBook, region: Region, endogenous: bool) -> Exchanges:
    """(29), (37), (41)-(42): MCP(sender) - MCP(receiver) + sum(K * PTDF) [EUR/MWh]  ⟂  BX >= 0 [MW]."""
    sender, receiver = region.zones[np.concatenate([region.borders, region.borders[:, ::-1]])].T
    labels = book.zone_labels[sender, None], book.zone_labels[receiver, None], book.period_labels
    variable = draft.quantities(
        Names("BX", "exchange_pricing", "41, 42" if endogenous else "29, 37"), labels, traits=region.traits
    )
    ones = np.ones(variable.shape)
    return Exchanges(variable, sender, receiver, [(sender, variable, ones), (receiver, variable, -ones)])


def branch_limits(draft: Draft, region: Region, rights: Rights, endogenous: bool) -> Limits:
    """(21), (23)-(24): capacity - sum(PTDF * BX) >= 0 [MW]  ⟂  K >= 0, in each direction.

    (35)-(36), the intuitive patch: the same with max(PTDF, 0), so only the exchanges that load the branch count.
    (40)-(42), when `endogenous`: the limit keeps PTDF, but K is charged on max(PTDF, 0).
    """
    ways = (("max", "23", "35", 1, region.max_flow), ("min", "24", "36", -1, region.min_flow))
    traits = Trait.NONE if endogenous else region.traits  # (40)-(42) are the conditions of no optimisation.
    parts = []
    for way, equation, patch_equation, sign, capacities in ways:
        branch, period = np.nonzero(np.isfinite(capacities))
        capacity = region.capacity(branch, period, np.array(sign))
        labels = (region.label[branch], period + 1)
        names = Names(f"K_branch_{way}", f"branch_{way}", f"{40 if endogenous else 21}, {equation}")
        ordinary = draft.constraints(names, labels, slack=capacity, lazy=True, traits=traits)
        names = Names(f"K_patch_{way}", f"patch_{way}", patch_equation)
        patch = draft.constraints(names, labels, slack=capacity, lazy=True, traits=traits)
        rights.scale(draft, np.array([ordinary, patch]), branch, period, capacity)
        parts.append((ordinary, patch, branch, period, np.full(len(branch), sign), capacity))
    return Limits(*map(np.concatenate, zip(*parts, strict=True)))


def load_branches(draft: Draft, region: Region, exchanges: Exchanges, limits: Limits, endogenous: bool) -> None:
    """Put the exchanges into these of `branch_limits`. A large grid does so only for those that are violated."""
    check_dense_limits(len(limits.branch), len(exchanges.sender), intuitive=True)
    sender, receiver = np.searchsorted(region.zones, [exchanges.sender, exchanges.receiver])
    ptdf = region.factors.rows(limits.branch, limits.period)
    factor = without_noise(limits.sign[:, None] * (ptdf[:, sender] - ptdf[:, receiver]))
    # A negative capacity forces a flow. Without (40)-(42) to hold loading back, only a reward for relief brings it.
    loading = np.where((limits.capacity[:, None] < 0) & (not endogenous), factor, np.maximum(factor, 0))
    exchange = exchanges.variable.T[limits.period]
    draft.terms(limits.ordinary[:, None], exchange, -factor, priced=-loading if endogenous else None)
    draft.terms(limits.patch[:, None], exchange, -loading)


def border_flows(draft: Draft, book: OrderBook, region: Region, injection: Variables) -> Variables:
    """injection - sum(flows over the zone's borders) = 0 [MW], where the model has no exchanges of its own."""
    first, second = book.zone_labels[region.zones[region.borders]].T
    labels = first[:, None], second[:, None], book.period_labels
    flow = draft.quantities(Names("border_flow", "border_pricing"), labels, lower=-np.inf, traits=Trait.WELFARE_OPTIMUM)
    # The island's balance implies the row of its first zone.
    needed = ~np.isin(region.zones, region.island_heads)[:, None]
    nodes = book.zone_labels[region.zones, None], book.period_labels
    rows = draft.constraints(
        Names("K_routing", "routing"), nodes, equal=True, where=needed, traits=Trait.WELFARE_OPTIMUM
    )
    draft.terms(rows, injection, needed)
    for end, sign in zip(region.borders.T, (-1.0, 1.0), strict=True):
        draft.terms(rows[end], flow, sign * needed[end])
    return flow


def coarse_borders(draft: Draft, book: OrderBook, region: Region, crossing: list[Export], rights: Rights) -> None:
    """net exchange(t) - net exchange(t - 1) = 0 [MW]  ⟂  K free, within each period of a coarse border."""
    first, second = region.zones[region.borders].T
    labels = book.zone_labels[first, None], book.zone_labels[second, None], book.period_labels
    inside = np.arange(book.case.periods) % region.border_span[:, None] > 0
    rows = draft.constraints(
        Names("K_border", "coarse_border"), labels, equal=True, where=inside, traits=Trait.WELFARE_OPTIMUM
    )
    for sign, ends in ((1.0, (rights.sender, rights.receiver)), (-1.0, (rights.receiver, rights.sender))):
        right, border = np.nonzero((ends[0][:, None] == first) & (ends[1][:, None] == second))
        crossing = [*crossing, (border, rights.flow[right], np.full(rights.flow[right].shape, sign))]
    for border, variable, amount in crossing:
        draft.terms(rows[border], variable, amount * inside[border])
        draft.terms(rows[border, 1:], variable[:, :-1], -amount[:, 1:] * inside[border, 1:])
