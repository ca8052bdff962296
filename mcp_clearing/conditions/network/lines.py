"""DC and ATC lines, and ramping: conditions (22)-(28) and (30)-(32)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from mcp_clearing.conditions.book import OrderBook, Texts
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.network.grid import Lines
from mcp_clearing.conditions.system import Names
from mcp_clearing.solver.problem import Floats, Ints

Export = tuple[Ints, Ints, Floats]
"""Zones, variables by period, and the MW that leave the zone per unit of the variable."""


@dataclass(frozen=True)
class LineFlows:
    forward: Ints
    backward: Ints
    exports: list[Export]


def line_flows(draft: Draft, book: OrderBook, lines: Lines) -> LineFlows:
    """(31)-(32): MCP(sender) + tariff - (1 - loss) * MCP(receiver) [EUR/MWh]  ⟂  each direction's flow [MW].

    The flow (22) is forward - backward, so (23)-(24) are their bounds and (30) is substituted into (31)-(32).
    """
    labels = lines.label[:, None], book.period_labels
    ways = (
        ("forward", "31", "23", lines.min_flow, lines.max_flow, lines.source, lines.sink),
        ("backward", "32", "24", -lines.max_flow, -lines.min_flow, lines.sink, lines.source),
    )
    sent, exports = [], []
    for way, equation, limit_equation, least, most, sender, receiver in ways:
        flow = draft.quantities(
            Names(f"flow_{way}", f"{way}_pricing", equation),
            labels,
            lower=np.maximum(least, 0),
            upper=np.maximum(most, 0),
            cost=lines.tariff,
            limit=Names(f"K_{way}", f"{way}_limit", limit_equation),
        )
        sent.append(flow)
        exports += [(sender, flow, np.ones(flow.shape)), (receiver, flow, lines.loss - 1)]
    return LineFlows(sent[0], sent[1], exports)


def network_balance(draft: Draft, price: Ints, exports: list[Export]) -> None:
    """(2): what the network takes out of each zone."""
    for zone, variable, amount in exports:
        draft.terms(price[zone], variable, -amount)


def line_ramps(draft: Draft, lines: Lines, flows: LineFlows) -> None:
    """(25)-(28): ramp_up - (flow(t) - flow(t - 1)) >= 0 [MW]  ⟂  K >= 0, and likewise downwards."""
    parts = _signed(np.arange(len(lines.label)), flows.forward, flows.backward)
    limits = lines.ramp_up, lines.ramp_down
    _ramps(draft, "line", ("25, 27", "26, 28"), lines.label, parts, limits, lines.initial_flow)


def line_set_ramps(draft: Draft, book: OrderBook, lines: Lines, flows: LineFlows) -> None:
    """The same on the sum of several lines' flows."""
    if book.case.line_sets.empty:
        return
    members = book.case.line_sets
    sets = members.drop_duplicates("id").set_index("id").loc[book.order.line_sets]
    line = pd.Index(lines.label).get_indexer(pd.Index(members["line"]))
    owner, line = np.unique([sets.index.get_indexer(pd.Index(members["id"])), line], axis=1)
    parts = _signed(owner, flows.forward[line], flows.backward[line])
    limits = _daily_limits(sets, book.case.periods)
    _ramps(draft, "line_set", ("", ""), sets.index.to_numpy(), parts, limits, sets["initial_flow"].to_numpy())


def position_ramps(draft: Draft, book: OrderBook, exports: list[Export]) -> None:
    """The same on a zone's net position, written on its exports so that its orders still see the zonal price."""
    limits, initial = _daily_limits(book.zones, book.case.periods), book.zones["initial_position"].to_numpy()
    _ramps(draft, "position", ("", ""), book.zone_labels, exports, limits, initial)


def export_matrix(exports: list[Export], shape: tuple[int, int], variables: int) -> sparse.csr_array:
    """Net positions by zone and period, flattened, as a linear map of the variables."""
    cell = np.arange(shape[0] * shape[1]).reshape(shape)
    rows = np.concatenate([cell[zone].ravel() for zone, _, _ in exports])
    columns = np.concatenate([variable.ravel() for _, variable, _ in exports])
    amounts = np.concatenate([amount.ravel() for _, _, amount in exports])
    return sparse.csr_array((amounts, (rows, columns)), shape=(cell.size, variables))


def _signed(owner: Ints, forward: Ints, backward: Ints) -> list[Export]:
    return [(owner, forward, np.ones(forward.shape)), (owner, backward, -np.ones(backward.shape))]


def _daily_limits(table: pd.DataFrame, periods: int) -> tuple[Floats, Floats]:
    up, down = (np.repeat(table[name].to_numpy()[:, None], periods, axis=1) for name in ("ramp_up", "ramp_down"))
    return up, down


def _ramps(
    draft: Draft,
    kind: str,
    equations: tuple[str, str],
    label: Texts,
    parts: list[Export],
    limits: tuple[Floats, Floats],
    initial: Floats,
) -> None:
    for way, sign, equation, limit in zip(("up", "down"), (1, -1), equations, limits, strict=True):
        slack = limit.copy()
        slack[:, 0] += sign * initial
        owner, period = np.nonzero(np.isfinite(slack))
        names = Names(f"K_{kind}_ramp_{way}", f"{kind}_ramp_{way}", equation)
        rows = np.full(slack.shape, -1)
        rows[owner, period] = draft.constraints(names, (label[owner], period + 1), slack=slack[owner, period])
        for part_owner, variable, amount in parts:
            row = rows[part_owner]
            draft.terms(row, variable, -sign * amount * (row >= 0))
            draft.terms(row[:, 1:], variable[:, :-1], sign * amount[:, :-1] * (row[:, 1:] >= 0))
