"""A solved market as the tables of a result."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.equilibrium.surplus import complex_surplus, would_be_output
from mcp_clearing.conditions.book import Profiles
from mcp_clearing.conditions.network.nodal import NO_OUTAGE
from mcp_clearing.conditions.orders.steps import Texts, covered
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
from mcp_clearing.solver.problem import TOLERANCE, Floats, Ints, Mask

_DUST = 1e-9
_WEIGHT_DECIMALS = 14
"""A weight scales every limit, so the usual nine would move a wide one by more than the audit allows."""
_CENT = 0.01


def result_tables(point: Equilibrium) -> dict[str, pd.DataFrame]:
    model = point.model
    x = point.x
    book = model.book
    zones = model.book.zone_labels
    rationed = model.rationed(x)
    served = x[model.step] - rationed
    share = np.append(served / book.steps.quantity, 0.0)[book.steps.of_row]
    given = book.case._arrays
    line_flows = x[model.line_flows.forward] - x[model.line_flows.backward]
    branch_flows = model.region.flows(model.region_positions(x), model.branch_weights(x))
    flows = (
        as_columns("id", model.lines.label, flow=line_flows),
        as_columns("id", model.region.label, flow=branch_flows),
    )
    return {
        "prices": as_table("zone", zones, price=point.prices),
        "pun_prices": to_frame({"period": model.pun.periods + 1, "price": _tidy(x[model.pun.price])}),
        "net_positions": as_table("zone", zones, net_position=(model.net_positions @ x).reshape(len(zones), -1)),
        "steps": book.case.steps.assign(accepted=_tidy(share * given["steps"]["quantity"])),
        "blocks": _in_input_order(_blocks(point), given["blocks"]),
        "complex": _in_input_order(_complex(point), given["complex"]),
        "flexible": _in_input_order(_flexible(point), given["flexible"]),
        "flows": to_frame(stacked(*flows)),
        "exchanges": _exchanges(point),
        "curtailment": _curtailment(point, served, rationed),
    }


def price_ranges(point: Equilibrium) -> pd.DataFrame:
    assert point.price_ranges is not None
    lowest, highest = (np.clip(end, *point.model.book.price_limits) for end in point.price_ranges)
    ends = {"lowest": np.minimum(lowest, point.prices), "highest": np.maximum(highest, point.prices)}
    # A range within the solver's tolerance is one price.
    is_open = ends["highest"] - ends["lowest"] > 10 * TOLERANCE
    return as_table(
        "zone", point.model.book.zone_labels, **{n: np.where(is_open, e, point.prices) for n, e in ends.items()}
    )


def nodal_tables(point: Equilibrium) -> dict[str, pd.DataFrame]:
    """Prices split into energy and congestion, the limits that bind, and the outages that split the grid."""
    model = point.model
    region = point.model.region
    prices = point.prices[region.zones]
    names = model.book.zone_labels[region.zones]
    by_name = np.argsort(names)
    first_node = by_name[np.unique(region.island[by_name], return_index=True)[1]]
    energy = prices[first_node[region.island]]
    branch, outage, period, sign = model.watched.T
    limits = pd.DataFrame(
        {
            "branch": region.label[branch],
            "outage": np.where(outage == NO_OUTAGE, "", region.label[outage]),
            "period": period + 1,
            "direction": np.where(sign > 0, "max", "min"),
            "shadow_price": _tidy(point.x[len(point.x) - len(branch) :]),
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


def _tidy(values: Floats) -> Floats:
    """Drop rounding noise, and the sign of zero."""
    return np.round(values, 9) + 0.0


def _in_input_order(orders: Columns, source: ArrayTable) -> pd.DataFrame:
    """With the owners, if there are any."""
    position = positions(source["id"].distinct, CodedText.of(orders["id"]))
    owners = source["owner"][source["id"].first_rows()]
    if (owners != "").any():
        orders = orders | {"owner": owners[position]}
    return to_frame(rows_of(orders, np.argsort(position, kind="stable")))


def _ratios(point: Equilibrium, variables: Ints) -> Floats:
    """Rounded to 0 or 1 wherever the check for paradoxical orders takes them for that."""
    amount = point.x[variables]
    size = point.model.system.upper[variables]
    ratio = point.model.ratio(point.x, variables)
    return np.select([amount <= NEGLIGIBLE_MW, size - amount <= NEGLIGIBLE_MW], [0.0, 1.0], ratio)


def _status(ratio: Floats, surplus: Floats, excused: Mask | bool = False) -> Texts:
    missed = (surplus > _CENT) & ~np.asarray(excused)
    return np.array(["rejected", "paradoxically rejected", "accepted"], dtype=object)[np.where(ratio > 0, 2, missed)]


def _profile_surplus(point: Equilibrium, profiles: Profiles, ratio: Floats) -> Floats:
    return _tidy(profiles.surplus(point.prices) * np.where(ratio > 0, ratio, 1.0) * point.model.book.case.hours)


def _blocks(point: Equilibrium) -> Columns:
    blocks = point.model.book.blocks
    ratio = _ratios(point, point.model.block)
    surplus = _profile_surplus(point, blocks, ratio)
    outbid = (blocks.group >= 0) & np.isin(blocks.group, blocks.group[ratio > 0])
    orphaned = np.isin(np.arange(len(ratio)), blocks.links[ratio[blocks.links[:, 1]] == 0, 0])
    status = _status(
        ratio, np.bincount(blocks.leader, surplus, len(ratio)).astype(float)[blocks.leader], outbid | orphaned
    )
    return {"id": blocks.label, "ratio": ratio, "surplus": surplus, "status": status}


def _flexible(point: Equilibrium) -> Columns:
    places = point.model.book.flexible
    ratio = _ratios(point, point.model.flexible)
    surplus = _profile_surplus(point, places, ratio)
    columns = {"period": places.start + 1, "ratio": ratio, "surplus": surplus, "status": _status(ratio, surplus)}
    # An order that is placed nowhere is listed at its best start.
    best_first = np.lexsort([-surplus, -ratio])
    listed = ratio > 0
    listed[best_first[np.unique(places.group[best_first], return_index=True)[1]]] = True
    return rows_of({"id": places.label, **columns}, listed)


def _complex(point: Equilibrium) -> Columns:
    model = point.model
    book = point.model.book
    orders = point.model.book.complex
    ratio = np.ones(len(orders.label))
    for present, switches in ((orders.has_income, model.income), (orders.committed, model.commitment)):
        ratio[present] *= _ratios(point, switches.ratio[present])
    prices = point.prices
    earned = complex_surplus(book, prices, point.x[model.step])
    missed = complex_surplus(book, prices, would_be_output(book, prices))
    surplus = _tidy(np.where(ratio > 0, earned, missed) * book.case.hours)
    status = np.where((ratio > 0) & (ratio < 1), "partial", _status(ratio, surplus))
    return {"id": orders.label, "ratio": ratio, "surplus": surplus, "status": status}


def _exchanges(point: Equilibrium) -> pd.DataFrame:
    model = point.model
    region = point.model.region
    if model.network == "intuitive":
        net = np.subtract(*np.split(point.x[model.exchanges.variable], 2))
    elif model.border_flow is not None:
        net = point.x[model.border_flow]
    else:
        net = region.spread_over_borders(model.region_positions(point.x))
    return _directed(model.book.zone_labels[region.zones[region.borders]], "quantity", net)


def rights_tables(point: Equilibrium) -> dict[str, pd.DataFrame]:
    """The flows on long-term rights, and the weight that they leave to the flow-based domain."""
    rights = point.model.rights
    region = point.model.region
    zones = point.model.book.zone_labels
    ends = zones[np.column_stack([rights.sender, rights.receiver])]
    weights = as_columns("zone", zones[region.zones], _WEIGHT_DECIMALS, weight=rights.weights(point.x)[region.island])
    return {"lta_flows": _directed(ends, "flow", point.x[rights.flow]), "lta_weights": to_frame(weights)}


def _directed(ends: Texts, column: str, amounts: Floats) -> pd.DataFrame:
    """A row for each amount that is not zero, in the direction in which it is positive."""
    pair, period = np.nonzero(np.abs(amounts) > 100 * _DUST)
    ends = np.where(amounts[pair, period, None] > 0, ends[pair], ends[pair, ::-1])
    columns = {"period": period + 1, column: _tidy(np.abs(amounts[pair, period]))}
    table = {"from_zone": ends[:, 0], "to_zone": ends[:, 1], **columns}
    return to_frame(sorted_by(table, "from_zone", "to_zone", "period"))


def _curtailment(point: Equilibrium, served: Floats, rationed: Floats) -> pd.DataFrame:
    book = point.model.book
    steps = point.model.book.steps
    counted = np.flatnonzero(book.price_takers | (rationed > 100 * _DUST))
    leg, period = covered(steps.period[counted], steps.span[counted])
    step = counted[leg]
    shape = (*point.prices.shape, 2)
    cell = np.ravel_multi_index((steps.zone[step], period, steps.sign[step] > 0), shape)
    amounts = steps.power, (steps.quantity - served) / steps.span
    offered, curtailed = (np.bincount(cell, amount[step]).astype(float) for amount in amounts)
    short = np.flatnonzero(curtailed > 1000 * _DUST)
    zone, period, sells = np.unravel_index(short, shape)
    table = {
        "zone": book.zone_labels[zone],
        "period": period + 1,
        "side": np.where(sells, "supply", "demand").astype(object),
        "offered": _tidy(offered[short]),
        "curtailed": _tidy(curtailed[short]),
    }
    return to_frame(sorted_by(table, "zone"))


# What one more MW on each binding network limit would add to welfare, in EUR/MWh.

_KINDS = {
    **{f"K_line_ramp_{way}": ("line ramp", way) for way in ("up", "down")},
    **{f"K_line_set_ramp_{way}": ("line set ramp", way) for way in ("up", "down")},
    **{f"K_line_set_{way}": ("line set", way) for way in ("max", "min")},
    **{f"K_position_ramp_{way}": ("position ramp", way) for way in ("up", "down")},
    **{f"K_position_threshold_{way}": ("daily ramp", way) for way in ("up", "down")},
    **{f"K_position_{way}": ("position", way) for way in ("max", "min")},
}


def shadow_prices(point: Equilibrium) -> pd.DataFrame:
    rows = stacked(*_lines(point), *_branches(point), *_totals(point), _rights(point))
    return to_frame(sorted_by(rows, "period", "kind", "id", "outage", "direction"))


def _lines(point: Equilibrium) -> Iterator[Columns]:
    lines = point.model.lines
    flows = point.model.line_flows
    flow = point.x[flows.forward] - point.x[flows.backward]
    span = lines.span[:, None]
    forward = point.values[flows.forward] / span
    backward = point.values[flows.backward] / span
    for direction, limit, gain in (
        ("max", lines.max_flow, np.where(lines.max_flow >= 0, -forward, backward)),
        ("min", lines.min_flow, np.where(lines.min_flow <= 0, -backward, forward)),
    ):
        line, period = np.nonzero(np.abs(flow - limit) <= NEGLIGIBLE_MW)
        yield _rows(lines.label[line], "line", period, direction, gain[line, period])


def _branches(point: Equilibrium) -> Iterator[Columns]:
    model = point.model
    limits = point.model.limits
    label = point.model.region.label
    for kind, rows in (("branch", limits.ordinary), ("patched branch", limits.patch)):
        yield _rows(label[limits.branch], kind, limits.period, np.where(limits.sign > 0, "max", "min"), point.x[rows])
    if model.network != "intuitive":
        branch, outage, period, sign = model.watched.T
        lost = np.where(outage == NO_OUTAGE, "", label[outage])
        price = point.x[len(point.x) - len(branch) :]
        yield _rows(label[branch], "branch", period, np.where(sign > 0, "max", "min"), price, lost)


def _totals(point: Equilibrium) -> Iterator[Columns]:
    """A limit on a coarse zone or line is listed in each of the case's periods that it covers."""
    model = point.model
    spans = {"line ramp": (model.lines.label, model.lines.span)}
    spans |= dict.fromkeys(["position", "position ramp", "daily ramp"], (model.book.zone_labels, model.book.zone_span))
    for family in model.system.families:
        if family.size and family.names.variable in _KINDS:
            (kind, direction) = _KINDS[family.names.variable]
            (name, own_period) = family.labels
            span = np.ones(len(name), dtype=np.intp)
            if kind in spans:
                known, their_span = spans[kind]
                span = their_span[positions(known, CodedText.of(name))]
            row, period = covered((own_period - 1) * span, span)
            yield _rows(name[row], kind, period, direction, (point.x[family.members] / span)[row])


def _rights(point: Equilibrium) -> Columns:
    family = next(family for family in point.model.system.families if family.names.variable == "K_lta")
    sender, receiver, period = family.labels
    return _rows(sender + ">" + receiver, "long-term right", period - 1, "max", point.x[family.members])


def _rows(
    name: ArrayLike, kind: str, period: Ints, direction: ArrayLike, price: Floats, outage: ArrayLike = ""
) -> Columns:
    binds = price > TOLERANCE

    def texts(values: ArrayLike) -> Texts:
        return np.broadcast_to(values, binds.shape)[binds].astype(object)

    limit = {"id": texts(name), "kind": texts(kind), "outage": texts(outage), "period": period[binds] + 1}
    return limit | {"direction": texts(direction), "shadow_price": price[binds].round(9)}
