"""Who gains from a result: surplus by zone and owner, and congestion income. Together they are its welfare."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.conditions.hourly import step_trades
from mcp_clearing.conditions.indices import Texts
from mcp_clearing.conditions.model import ORDER_TYPES
from mcp_clearing.conditions.orders.order_type import Trades, owner_names, rounded
from mcp_clearing.conditions.orders.steps import covered
from mcp_clearing.market.periods import groups, rows_in_force, values_at
from mcp_clearing.market.tables.arrays import (
    Columns,
    as_array,
    as_columns,
    as_table,
    positions,
    row_count,
    rows_of,
    stacked,
    to_frame,
)
from mcp_clearing.result import Result, with_time
from mcp_clearing.solver.problem import Floats


def with_economics(case: Case, result: Result) -> Result:
    """The result with these tables. They follow from its volumes and prices, so any stored result can have them."""
    traded = trades(case, result)
    parts = congestion_parts(case, result)
    return replace(
        result,
        surplus=with_time(result, _by_zone(case, traded)),
        congestion_income=with_time(result, _congestion_income(case, parts)),
        congestion_parts=with_time(result, to_frame(parts)),
        owners=_by_owner(case, traded) if traded["owner"].any() else result.owners,
    )


def trades(case: Case, result: Result) -> Columns:
    """A row for each accepted step or leg and each of the case's periods that it covers, in MWh and EUR.

    `revenue` is negative for a buyer. `zone` is a position in the case's table, and `period` counts from 0.
    `owner` is a position among the sorted owners, of whom the first has no name.
    """
    parts = [_trading(case, "steps", step_trades(case, result))]
    for order_type in ORDER_TYPES:
        if order_type.trades and len(case._arrays[order_type.table]):
            parts.append(_trading(case, order_type.table, order_type.trades(case, result)))
    rows = stacked(*parts)
    row, period = covered((rows["period"] - 1) * rows["span"], rows["span"])
    if len(row) > row_count(rows):
        rows = rows_of(rows, row)

    paid = _prices(case, result)[rows["zone"], period]
    if rows["pays_pun"].any():
        pun = np.zeros(case.periods)
        pun[result.pun_prices["period"].to_numpy(dtype=int) - 1] = result.pun_prices["price"]
        paid = np.where(rows["pays_pun"], pun[period], paid)
    energy = rows["power"] * case.hours
    sold = np.where(rows["sells"], energy, -energy)
    return {
        "zone": rows["zone"],
        "owner": rows["owner"],
        "sells": rows["sells"],
        "period": period,
        "energy": energy,
        "revenue": sold * paid,
        "surplus": sold * (paid - rows["asked"]) - rows["fixed_term"] / rows["span"],
    }


def _trading(case: Case, name: str, offers: Trades) -> Columns:
    """The offers that trade or pay a fixed term, with more of what their rows in the named table say."""
    table = case._arrays[name]
    owner = positions(owner_names(case), table["owner"])[offers.row] if offers.owner is None else offers.owner
    fixed_term = np.broadcast_to(offers.fixed_term, offers.row.shape)
    is_idle = (offers.power == 0) & (fixed_term == 0)

    # An owner who trades nothing keeps a row, and so a place among the owners.
    owned = np.flatnonzero(owner)
    is_kept = ~is_idle
    is_kept[owned[np.unique(owner[owned], return_index=True)[1]]] = True
    kept = np.flatnonzero(is_kept)
    row = offers.row[kept]
    return {
        "zone": positions(_zones(case), table["zone"])[row],
        "span": case._spans(name)[row],
        "owner": owner[kept],
        "period": np.where(is_idle[kept], 1, offers.period[kept]),
        "power": offers.power[kept],
        "sells": offers.sells[kept],
        "asked": offers.asked[kept],
        "fixed_term": fixed_term[kept],
        "pays_pun": np.broadcast_to(offers.pays_pun, offers.row.shape)[kept],
    }


def _by_zone(case: Case, traded: Columns) -> pd.DataFrame:
    zones = _zones(case)
    cell = traded["zone"] * case.periods + traded["period"]

    def total(chosen: np.ndarray) -> Floats:
        by_cell = np.bincount(cell, traded["surplus"] * chosen, len(zones) * case.periods).astype(float)
        return by_cell.reshape(-1, case.periods)

    return as_table("zone", zones, consumer=total(~traded["sells"]), producer=total(traded["sells"]))


def _by_owner(case: Case, traded: Columns) -> pd.DataFrame:
    """Orders without an owner share the row with an empty name."""
    amounts = {
        "sold": np.where(traded["sells"], traded["energy"], 0.0),
        "bought": np.where(traded["sells"], 0.0, traded["energy"]),
        "volume": traded["energy"],
        "revenue": traded["revenue"],
        "surplus": traded["surplus"],
    }
    # Unlike `np.bincount`, pandas makes up for the rounding errors of a long sum.
    totals = pd.DataFrame(amounts).groupby(traded["owner"]).sum()
    columns = {name: rounded(totals[name].to_numpy()) for name in amounts}
    return to_frame({"owner": owner_names(case)[totals.index]} | columns)


def congestion_parts(case: Case, result: Result) -> Columns:
    """What the network earns by carrying power between prices, after its losses and tariffs.

    It is in EUR, for each line, and for each flow-based region under the first of its zones' names.
    """
    zones = _zones(case)
    prices = _prices(case, result)
    line_income, line_exports = _on_lines(case, result, prices)

    borders = case._arrays["borders"]
    ends = [positions(zones, borders["from_zone"]), positions(zones, borders["to_zone"])]
    inside = np.unique(ends)
    regions, region = np.unique(groups(len(zones), *ends)[inside], return_inverse=True)
    by_name = np.argsort(zones[inside])
    names = zones[inside[by_name[np.unique(region[by_name], return_index=True)[1]]]]
    region_income = np.zeros((len(regions), case.periods))
    if len(regions):
        earned = -prices * _region_exports(case, result, line_exports) * case.hours
        np.add.at(region_income, region, earned[inside])

    of_lines = as_columns("id", case._arrays["lines"]["id"].distinct, income=line_income)
    of_regions = as_columns("id", names, income=region_income)
    table = stacked(of_lines, of_regions)
    kind = np.array(["line", "region"], dtype=object).repeat([row_count(of_lines), row_count(of_regions)])
    return {"id": table["id"], "kind": kind} | table


def _congestion_income(case: Case, parts: Columns) -> pd.DataFrame:
    def total(kind: str) -> Floats:
        return np.bincount(parts["period"] - 1, parts["income"] * (parts["kind"] == kind), case.periods).astype(float)

    on_lines = total("line")
    in_regions = total("region")
    return to_frame(
        {
            "period": np.arange(1, case.periods + 1),
            "income": (on_lines + in_regions).round(9),
            "on_lines": on_lines.round(9),
            "in_regions": in_regions.round(9),
        }
    )


def _on_lines(case: Case, result: Result, prices: Floats) -> tuple[Floats, Floats]:
    """The income of each line by period, and what the lines take out of each zone."""
    table = case._arrays["lines"]
    ids = table["id"].distinct
    heads = table["id"].first_rows()
    source = positions(_zones(case), table["from_zone"])[heads]
    sink = positions(_zones(case), table["to_zone"])[heads]
    rows = rows_in_force(table, table["id"].codes, (len(ids), case.periods), case._spans("lines")[heads])
    loss = values_at(rows, table["loss"], 0.0)
    loss_backward = values_at(rows, table["loss_backward"], 0.0)
    loss_backward = np.where(np.isnan(loss_backward), loss, loss_backward)
    tariff = values_at(rows, table["tariff"], 0.0)

    flow = as_array(result.flows, "id", "flow", ids, case.periods)
    forward = np.maximum(flow, 0)
    backward = np.maximum(-flow, 0)
    from_source = forward - (1 - loss_backward) * backward
    from_sink = backward - (1 - loss) * forward
    exports = np.zeros(prices.shape)
    np.add.at(exports, source, from_source)
    np.add.at(exports, sink, from_sink)
    income = -(prices[source] * from_source + prices[sink] * from_sink + tariff * np.abs(flow)) * case.hours
    return income, exports


def _region_exports(case: Case, result: Result, line_exports: Floats) -> Floats:
    """A coarse zone's net position is only a mean, so the exchanges and rights tell its sub-periods apart."""
    zones = _zones(case)
    by_position = as_array(result.net_positions, "zone", "net_position", zones, case.periods) - line_exports
    is_coarse = case._spans("zones") > 1
    if not is_coarse.any():
        return by_position
    sent = [(result.exchanges, "quantity")]
    if "lta_flows" in result.details:
        sent.append((result.details["lta_flows"], "flow"))
    exports = np.zeros(line_exports.shape)
    for table, column in sent:
        period = table["period"].to_numpy(dtype=int) - 1
        amount = table[column].to_numpy(dtype=float)
        np.add.at(exports, (positions(zones, table["from_zone"]), period), amount)
        np.subtract.at(exports, (positions(zones, table["to_zone"]), period), amount)
    return np.where(is_coarse[:, None], exports, by_position)


def _zones(case: Case) -> Texts:
    zones: Texts = case._arrays["zones"]["zone"].distinct
    return zones


def _prices(case: Case, result: Result) -> Floats:
    return as_array(result.prices, "zone", "price", _zones(case), case.periods)
