"""Borders of a flow-based region that are coarser than its periods."""

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.network.grid import Region
from mcp_clearing.conditions.network.lines import Export
from mcp_clearing.conditions.network.rights import Rights
from mcp_clearing.conditions.system import Names
from mcp_clearing.solver.problem import Ints


def border_flows(draft: Draft, book: OrderBook, region: Region, injection: Ints) -> Ints:
    """injection - sum(flows over the zone's borders) = 0 [MW], where the model has no exchanges of its own."""
    first, second = book.zone_labels[region.zones[region.borders]].T
    labels = first[:, None], second[:, None], book.period_labels
    flow = draft.quantities(Names("border_flow", "border_pricing"), labels, lower=-np.inf)
    # The island's balance implies the row of its first zone.
    needed = ~np.isin(region.zones, region.island_heads)[:, None]
    nodes = book.zone_labels[region.zones, None], book.period_labels
    rows = draft.constraints(Names("K_routing", "routing"), nodes, equal=True, where=needed)
    draft.terms(rows, injection, needed)
    for end, sign in zip(region.borders.T, (-1.0, 1.0), strict=True):
        draft.terms(rows[end], flow, sign * needed[end])
    return flow


def coarse_borders(draft: Draft, book: OrderBook, region: Region, crossing: list[Export], rights: Rights) -> None:
    """net exchange(t) - net exchange(t - 1) = 0 [MW]  ⟂  K free, within each period of a coarse border."""
    first, second = region.zones[region.borders].T
    labels = book.zone_labels[first, None], book.zone_labels[second, None], book.period_labels
    inside = np.arange(book.case.periods) % region.border_span[:, None] > 0
    rows = draft.constraints(Names("K_border", "coarse_border"), labels, equal=True, where=inside)
    for sign, ends in ((1.0, (rights.sender, rights.receiver)), (-1.0, (rights.receiver, rights.sender))):
        right, border = np.nonzero((ends[0][:, None] == first) & (ends[1][:, None] == second))
        crossing = [*crossing, (border, rights.flow[right], np.full(rights.flow[right].shape, sign))]
    for border, variable, amount in crossing:
        draft.terms(rows[border], variable, amount * inside[border])
        draft.terms(rows[border, 1:], variable[:, :-1], -amount[:, 1:] * inside[border, 1:])
