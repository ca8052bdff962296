"""DC and ATC lines: conditions (22)-(24) and (30)-(32)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import Variables, ZoneIndex
from mcp_clearing.conditions.network.grid import Lines
from mcp_clearing.conditions.system import Names
from mcp_clearing.solver.problem import Floats

Export = tuple[ZoneIndex, Variables, Floats]
"""Zones, variables by period, and the MW that leave the zone per unit of the variable."""


@dataclass(frozen=True)
class LineFlows:
    forward: Variables
    backward: Variables
    exports: list[Export]

    def net(self, x: Floats) -> Floats:
        """(22), by line and period."""
        return x[self.forward] - x[self.backward]


def line_flows(draft: Draft, book: OrderBook, lines: Lines) -> LineFlows:
    """(31)-(32): MCP(sender) + tariff - (1 - loss) * MCP(receiver) [EUR/MWh]  ⟂  each direction's flow [MW].

    The flow (22) is forward - backward, so (23)-(24) are their bounds and (30) is substituted into (31)-(32).
    Each direction has its own loss. A line with longer periods has one flow in each, and sees the mean prices.
    """
    labels = lines.label[:, None], book.period_labels
    ways = (
        ("forward", "31", "23", lines.min_flow, lines.max_flow, lines.source, lines.sink, lines.loss),
        ("backward", "32", "24", -lines.max_flow, -lines.min_flow, lines.sink, lines.source, lines.loss_backward),
    )
    sent = []
    exports = []
    for way, equation, limit_equation, least, most, sender, receiver, loss in ways:
        flow = draft.quantities(
            Names(f"flow_{way}", f"{way}_pricing", equation),
            labels,
            lower=np.maximum(least, 0),
            upper=np.maximum(most, 0),
            cost=lines.tariff * lines.span[:, None],
            span=lines.span,
            limit=Names(f"K_{way}", f"{way}_limit", limit_equation),
            traits=lines.traits,
        )
        sent.append(flow)
        exports += [(sender, flow, np.ones(flow.shape)), (receiver, flow, loss - 1)]
    forward, backward = sent
    draft.one_way(forward[lines.may_counterflow], backward[lines.may_counterflow])
    return LineFlows(forward, backward, exports)


def network_balance(draft: Draft, price: Variables, exports: list[Export]) -> None:
    """(2): what the network takes out of each zone."""
    for zone, variable, amount in exports:
        draft.terms(price[zone], variable, -amount)


def export_matrix(exports: list[Export], price: Variables, variables: int) -> sparse.csr_array:
    """Net positions by zone and period, flattened, as a linear map: the mean export over each price's periods."""
    cell = price - price.min()
    rows = np.concatenate([cell[zone].ravel() for zone, _, _ in exports])
    columns = np.concatenate([variable.ravel() for _, variable, _ in exports])
    amounts = np.concatenate([amount.ravel() for _, _, amount in exports]) / np.bincount(cell.ravel())[rows]
    return sparse.csr_array((amounts, (rows, columns)), shape=(cell.size, variables))[cell.ravel()]
