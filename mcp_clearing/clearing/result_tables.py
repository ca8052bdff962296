"""A solved market as the tables of a result."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.indices import PeriodIndex, Texts
from mcp_clearing.conditions.model import ORDER_TYPES
from mcp_clearing.conditions.network.nodal import NO_OUTAGE
from mcp_clearing.conditions.orders.order_type import Dispatch, rounded
from mcp_clearing.conditions.orders.steps import covered
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.market.tables.arrays import (
    ArrayTable,
    CodedText,
    Columns,
    as_columns,
    as_table,
    positions,
    rows_of,
    sorted_by,
    stacked,
    to_frame,
)
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import TOLERANCE, Floats

_WEIGHT_DECIMALS = 14
"""A weight scales every limit, so the usual nine would move a wide one by more than the audit allows."""


def result_tables(point: Equilibrium) -> dict[str, pd.DataFrame]:
    """The prices, volumes and flows."""
    model = point.model
    book = model.book
    x = point.x
    zones = book.zone_labels
    served = model.served(x)[model.step]
    share = np.append(served / book.steps.quantity, 0.0)[book.steps.of_row]
    branch_flows = model.region.flows(model.region_positions(x), model.branch_weights(x))
    flows = stacked(
        as_columns("id", model.lines.label, flow=model.line_flows.net(x)),
        as_columns("id", model.region.label, flow=branch_flows),
    )
    tables = {
        "prices": as_table("zone", zones, price=point.prices),
        "pun_prices": to_frame({"period": model.pun.periods + 1, "price": rounded(x[model.pun.price])}),
        "net_positions": as_table("zone", zones, net_position=(model.net_positions @ x).reshape(len(zones), -1)),
        "steps": book.case.steps.assign(accepted=rounded(share * book.case._arrays["steps"]["quantity"])),
        "flows": to_frame(flows),
        "exchanges": _exchanges(point),
        "curtailment": _curtailment(point, served),
    }
    dispatch = Dispatch(book, model.orders, x, model.system.upper, point.prices)
    for order_type in ORDER_TYPES:
        columns = order_type.tabulate(model.built[order_type.table], dispatch)
        tables[order_type.table] = _in_input_order(columns, book.case._arrays[order_type.table])
    return tables


def detail_tables(point: Equilibrium) -> dict[str, pd.DataFrame]:
    """Those that only some networks have."""
    model = point.model
    tables: dict[str, pd.DataFrame] = {}
    if model.network != "intuitive" and len(model.region.label):
        tables |= _nodal_tables(point)
    if len(model.rights.flow):
        tables |= _rights_tables(point)
    return tables


def price_ranges(point: Equilibrium) -> pd.DataFrame:
    assert point.price_ranges is not None
    limits = point.model.book.price_limits
    lowest = np.minimum(np.clip(point.price_ranges[0], *limits), point.prices)
    highest = np.maximum(np.clip(point.price_ranges[1], *limits), point.prices)
    # A range within the solver's tolerance is one price.
    is_open = highest - lowest > 10 * TOLERANCE
    return as_table(
        "zone",
        point.model.book.zone_labels,
        lowest=np.where(is_open, lowest, point.prices),
        highest=np.where(is_open, highest, point.prices),
    )


def _in_input_order(orders: Columns, source: ArrayTable) -> pd.DataFrame:
    """With the owners, if there are any."""
    position = positions(source["id"].distinct, CodedText.of(orders["id"]))
    owners = source["owner"][source["id"].first_rows()]
    if (owners != "").any():
        orders = orders | {"owner": owners[position]}
    return to_frame(rows_of(orders, np.argsort(position, kind="stable")))


def _curtailment(point: Equilibrium, served: Floats) -> pd.DataFrame:
    book = point.model.book
    steps = book.steps
    is_rationed = point.x[point.model.step] - served > ZERO
    counted = np.flatnonzero(book.price_takers | is_rationed)
    leg, period = covered(steps.period[counted], steps.span[counted])
    step = counted[leg]
    shape = (*point.prices.shape, 2)
    cell = np.ravel_multi_index((steps.zone[step], period, steps.sign[step] > 0), shape)
    offered = np.bincount(cell, steps.power[step]).astype(float)
    curtailed = np.bincount(cell, ((steps.quantity - served) / steps.span)[step]).astype(float)

    short = np.flatnonzero(curtailed > NEGLIGIBLE_MW)
    zone, period, sells = np.unravel_index(short, shape)
    table = {
        "zone": book.zone_labels[zone],
        "period": period + 1,
        "side": np.where(sells, "supply", "demand").astype(object),
        "offered": rounded(offered[short]),
        "curtailed": rounded(curtailed[short]),
    }
    return to_frame(sorted_by(table, "zone"))


def _exchanges(point: Equilibrium) -> pd.DataFrame:
    model = point.model
    region = model.region
    if model.network == "intuitive":
        there, back = np.split(point.x[model.exchanges.variable], 2)
        net = there - back
    elif model.border_flow is not None:
        net = point.x[model.border_flow]
    else:
        net = region.spread_over_borders(model.region_positions(point.x))
    return _directed(model.book.zone_labels[region.zones[region.borders]], "quantity", net)


def _rights_tables(point: Equilibrium) -> dict[str, pd.DataFrame]:
    """The flows on long-term rights, and the weight that they leave to the flow-based domain."""
    rights = point.model.rights
    region = point.model.region
    zones = point.model.book.zone_labels
    ends = zones[np.column_stack([rights.sender, rights.receiver])]
    weights = as_columns("zone", zones[region.zones], _WEIGHT_DECIMALS, weight=rights.weights(point.x)[region.island])
    return {"lta_flows": _directed(ends, "flow", point.x[rights.flow]), "lta_weights": to_frame(weights)}


def _directed(ends: Texts, column: str, amounts: Floats) -> pd.DataFrame:
    """A row for each amount that is not zero, in the direction in which it is positive."""
    pair, period = np.nonzero(np.abs(amounts) > ZERO)
    ends = np.where(amounts[pair, period, None] > 0, ends[pair], ends[pair, ::-1])
    table = {
        "from_zone": ends[:, 0],
        "to_zone": ends[:, 1],
        "period": period + 1,
        column: rounded(np.abs(amounts[pair, period])),
    }
    return to_frame(sorted_by(table, "from_zone", "to_zone", "period"))


def _nodal_tables(point: Equilibrium) -> dict[str, pd.DataFrame]:
    """Prices split into energy and congestion, the limits that bind, and the outages that split the grid."""
    model = point.model
    region = model.region
    prices = point.prices[region.zones]
    names = model.book.zone_labels[region.zones]
    by_name = np.argsort(names)
    first_node = by_name[np.unique(region.island[by_name], return_index=True)[1]]
    energy = prices[first_node[region.island]]

    branch, outage, period, direction, price = _lazy_limits(point)
    limits = pd.DataFrame(
        {
            "branch": branch,
            "outage": outage,
            "period": period + 1,
            "direction": direction,
            "shadow_price": rounded(price),
        }
    )
    binding = limits[limits["shadow_price"] > 0].sort_values(["period", "branch", "outage"], ignore_index=True)
    tables = {
        "price_components": as_table("zone", names, price=prices, energy=energy, congestion=prices - energy),
        "binding_limits": binding,
    }
    if model.network == "n-1":
        tables["splitting_outages"] = to_frame({"branch": np.sort(region.label[region.grid.splits])})
    return tables


def _lazy_limits(point: Equilibrium) -> tuple[Texts, Texts, PeriodIndex, Texts, Floats]:
    """The branch, outage, period, direction and multiplier of each limit that a nodal model has."""
    label = point.model.region.label
    branch, outage, period, sign = point.model.lazy_limits.T
    lost = np.where(outage == NO_OUTAGE, "", label[outage])
    return label[branch], lost, period, np.where(sign > 0, "max", "min"), point.x[len(point.x) - len(branch) :]


def shadow_prices(point: Equilibrium) -> pd.DataFrame:
    """What one more MW on each binding network limit would add to welfare, in EUR/MWh."""
    rows = stacked(*_of_lines(point), *_of_branches(point), *_of_totals(point), _of_rights(point))
    return to_frame(sorted_by(rows, "period", "kind", "id", "outage", "direction"))


def _of_lines(point: Equilibrium) -> Iterator[Columns]:
    lines = point.model.lines
    flows = point.model.line_flows
    forward = point.values[flows.forward] / lines.span[:, None]
    backward = point.values[flows.backward] / lines.span[:, None]
    for direction, limit, gain in (
        ("max", lines.max_flow, np.where(lines.max_flow >= 0, -forward, backward)),
        ("min", lines.min_flow, np.where(lines.min_flow <= 0, -backward, forward)),
    ):
        line, period = np.nonzero(np.abs(flows.net(point.x) - limit) <= NEGLIGIBLE_MW)
        yield _binding(lines.label[line], "line", period, direction, gain[line, period])


def _of_branches(point: Equilibrium) -> Iterator[Columns]:
    model = point.model
    limits = model.limits
    direction = np.where(limits.sign > 0, "max", "min")
    for kind, rows in (("branch", limits.ordinary), ("patched branch", limits.patch)):
        yield _binding(model.region.label[limits.branch], kind, limits.period, direction, point.x[rows])
    if model.network != "intuitive":
        branch, outage, period, direction, price = _lazy_limits(point)
        yield _binding(branch, "branch", period, direction, price, outage)


def _of_totals(point: Equilibrium) -> Iterator[Columns]:
    """A limit on a coarse zone or line is listed in each of the case's periods that it covers."""
    for family in point.model.system.families:
        listed = family.shadow_price
        if listed and family.size:
            name, own_period = family.labels
            row, period = covered((own_period - 1) * listed.span, listed.span)
            price = point.x[family.members] / listed.span
            yield _binding(name[row], listed.kind, period, listed.direction, price[row])


def _of_rights(point: Equilibrium) -> Columns:
    rights = point.model.rights
    zones = point.model.book.zone_labels
    border, period = np.nonzero(rights.limit >= 0)
    name = zones[rights.sender[border]] + ">" + zones[rights.receiver[border]]
    return _binding(name, "long-term right", period, "max", point.x[rights.limit[border, period]])


def _binding(
    name: ArrayLike, kind: str, period: PeriodIndex, direction: ArrayLike, price: Floats, outage: ArrayLike = ""
) -> Columns:
    binds = price > TOLERANCE

    def texts(values: ArrayLike) -> Texts:
        return np.broadcast_to(values, binds.shape)[binds].astype(object)

    return {
        "id": texts(name),
        "kind": texts(kind),
        "outage": texts(outage),
        "period": period[binds] + 1,
        "direction": texts(direction),
        "shadow_price": price[binds].round(9),
    }
