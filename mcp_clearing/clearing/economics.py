"""Who gains from a result: surplus by zone and owner, and congestion income. Together they are its welfare."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.market.periods import groups, rows_in_force, values_at
from mcp_clearing.market.tables.arrays import (
    CodedText,
    Columns,
    as_array,
    as_columns,
    as_table,
    positions,
    row_count,
    rows_of,
    sorted_names,
    stacked,
    to_frame,
)
from mcp_clearing.result import Result, with_time

# What the network earns by carrying power between prices, after its losses and tariffs.

_ENDS = ("from_zone", "to_zone")


def congestion_parts(case: Case, result: Result) -> Columns:
    """In EUR, for each line, and for each flow-based region under the first of its zones' names."""
    zones = case._arrays["zones"]["zone"].distinct
    prices = as_array(result.prices, "zone", "price", zones, case.periods)
    lines, on_lines, line_exports = _lines(case, result, zones, prices)

    ends = [positions(zones, case._arrays["borders"][end]) for end in _ENDS]
    inside = np.unique(ends)
    regions, region = np.unique(groups(len(zones), *ends)[inside], return_inverse=True)
    by_name = np.argsort(zones[inside])
    names = zones[inside[by_name[np.unique(region[by_name], return_index=True)[1]]]]
    in_regions = np.zeros((len(regions), case.periods))
    if len(regions):
        earned = -prices * _region_exports(case, result, zones, line_exports) * case.hours
        np.add.at(in_regions, region, earned[inside])

    parts = as_columns("id", lines, income=on_lines), as_columns("id", names, income=in_regions)
    table = stacked(*parts)
    kind = np.array(["line", "region"], dtype=object).repeat(list(map(row_count, parts)))
    return {"id": table["id"], "kind": kind} | table


def congestion_income(case: Case, parts: Columns) -> pd.DataFrame:
    on_lines, in_regions = (
        np.bincount(parts["period"] - 1, parts["income"] * (parts["kind"] == kind), case.periods).astype(float)
        for kind in ("line", "region")
    )
    amounts = {"income": on_lines + in_regions, "on_lines": on_lines, "in_regions": in_regions}
    return to_frame({"period": np.arange(1, case.periods + 1)} | {name: a.round(9) for name, a in amounts.items()})


def _lines(case: Case, result: Result, zones: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, ...]:
    """The lines, their income by period, and what they take out of each zone."""
    table = case._arrays["lines"]
    ids = table["id"].distinct
    heads = table["id"].first_rows()
    source, sink = (positions(zones, table[end])[heads] for end in _ENDS)
    rows = rows_in_force(table, table["id"].codes, (len(ids), case.periods), case._spans("lines")[heads])
    loss = values_at(rows, table["loss"], 0.0)
    loss_backward = values_at(rows, table["loss_backward"], 0.0)
    tariff = values_at(rows, table["tariff"], 0.0)
    loss_backward = np.where(np.isnan(loss_backward), loss, loss_backward)

    flow = as_array(result.flows, "id", "flow", ids, case.periods)
    forward = np.maximum(flow, 0)
    backward = np.maximum(-flow, 0)
    from_source = forward - (1 - loss_backward) * backward
    from_sink = backward - (1 - loss) * forward
    exports = np.zeros(prices.shape)
    np.add.at(exports, source, from_source)
    np.add.at(exports, sink, from_sink)
    income = -(prices[source] * from_source + prices[sink] * from_sink + tariff * np.abs(flow)) * case.hours
    return ids, income, exports


def _region_exports(case: Case, result: Result, zones: np.ndarray, line_exports: np.ndarray) -> np.ndarray:
    """A coarse zone's net position is only a mean, so the exchanges and rights tell its sub-periods apart."""
    by_position = as_array(result.net_positions, "zone", "net_position", zones, case.periods) - line_exports
    if not (is_coarse := case._spans("zones") > 1).any():
        return by_position
    exports = np.zeros(line_exports.shape)
    sent = [
        result.exchanges,
        *(t.rename(columns={"flow": "quantity"}) for n, t in result.details.items() if n == "lta_flows"),
    ]
    for table, (end, sign) in product(sent, (("from_zone", 1), ("to_zone", -1))):
        places = positions(zones, table[end]), table["period"].to_numpy(dtype=int) - 1
        np.add.at(exports, places, sign * table["quantity"].to_numpy(dtype=float))
    return np.where(is_coarse[:, None], exports, by_position)


# What each order sells or buys in each period, for how much, and what it gains.


def trades(case: Case, result: Result) -> Columns:
    """A row for each accepted step or leg and each of the case's periods that it covers, in MWh and EUR.

    `revenue` is negative for a buyer. `zone` is a position in the case's table, and `period` counts from 0.
    `owner` is a position among the sorted owners, of whom the first has no name.
    """
    readers = {"steps": _steps, "blocks": _blocks, "flexible": _flexible}
    present = (name for name in readers if name == "steps" or len(case._arrays[name]))
    rows = stacked(*(_trading(case, name, readers[name](case, result)) for name in present))
    if (rows["span"] > 1).any():
        row, period = _ranges((rows["period"] - 1) * rows["span"], rows["span"])
        rows = rows_of(rows, row)
    else:
        period = rows["period"] - 1

    paid = as_array(result.prices, "zone", "price", _zones(case), case.periods)[rows["zone"], period]
    if rows["pun"].any():
        pun = np.zeros(case.periods)
        pun[result.pun_prices["period"].to_numpy(dtype=int) - 1] = result.pun_prices["price"]
        paid = np.where(rows["pun"], pun[period], paid)
    energy = rows["power"] * case.hours
    sold = np.where(rows["sells"], energy, -energy)
    surplus = sold * (paid - rows["asked"]) - rows["fixed"] / rows["span"]
    amounts = {"period": period, "energy": energy, "revenue": sold * paid, "surplus": surplus}
    return {name: rows[name] for name in ("zone", "owner", "sells")} | amounts


def by_zone(case: Case, traded: Columns) -> pd.DataFrame:
    zones = _zones(case)
    cell = traded["zone"] * case.periods + traded["period"]
    size = len(zones) * case.periods
    consumer, producer = (
        np.bincount(cell, traded["surplus"] * (traded["sells"] == sells), size).reshape(-1, case.periods)
        for sells in (False, True)
    )
    return as_table("zone", zones, consumer=consumer, producer=producer)


def by_owner(case: Case, traded: Columns) -> pd.DataFrame:
    """Orders without an owner share the row with an empty name."""
    energy = traded["energy"]
    sells = traded["sells"]
    amounts = {"sold": energy * sells, "bought": energy * ~sells, "volume": energy}
    amounts |= {name: traded[name] for name in ("revenue", "surplus")}
    # Unlike `np.bincount`, pandas makes up for the rounding errors of a long sum.
    totals = pd.DataFrame(amounts).groupby(traded["owner"]).sum()
    rounded = {name: totals[name].to_numpy().round(9) + 0.0 for name in amounts}
    return to_frame({"owner": _owners(case)[totals.index]} | rounded)


def _zones(case: Case) -> np.ndarray:
    zones: CodedText = case._arrays["zones"]["zone"]
    return zones.distinct


def _owners(case: Case) -> np.ndarray:
    named = sorted_names(*(case._arrays[name]["owner"] for name in ("steps", "blocks", "flexible", "complex")))
    return np.insert(named, 0, "")


def _ranges(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row as often as its count, with the numbers from its first on."""
    row = np.repeat(np.arange(len(count)), count)
    return row, np.arange(len(row)) + (first - (np.cumsum(count) - count))[row]


def _ratios(decided: pd.DataFrame, ids: CodedText) -> np.ndarray:
    """The result's ratio for each row of the case's table."""
    ratio = np.zeros(len(ids.distinct) + 1)
    ratio[positions(ids.distinct, decided["id"])] = decided["ratio"].to_numpy()
    return ratio[ids.codes]


def _steps(case: Case, result: Result) -> Columns:
    steps = case._arrays["steps"]
    orders = case._arrays["complex"]
    accepted = result.steps["accepted"].to_numpy(dtype=float)
    quantity = steps["quantity"]
    owners = _owners(case)
    share = np.divide(accepted, quantity, out=np.zeros(len(steps)), where=quantity > 0)
    asked = steps["price"] + (steps["price_end"] - steps["price"]) * share / 2
    owner = positions(owners, steps["owner"])
    fixed = np.zeros(len(steps))
    if len(orders):
        order = positions(orders["id"].distinct, steps["order"])
        member = np.flatnonzero(order >= 0)
        order = order[member]
        owner[member] = np.where(owner[member] > 0, owner[member], positions(owners, orders["owner"])[order])
        # A scalable order's fixed term falls on its steps by their volume, or evenly if it trades nothing.
        term = orders["fixed_term"] * orders["kind"].matches("scalable") * (_ratios(result.complex, orders["id"]) > 0)
        weight = np.where(np.bincount(order, accepted[member])[order] > 0, accepted[member], 1.0)
        fixed[member] = term[order] * weight / np.bincount(order, weight)[order]
    own = {"owner": owner, "period": steps["period"], "pun": steps["pun"]}
    return {"row": np.arange(len(steps)), **own, "power": accepted, "asked": asked, "fixed": fixed}


def _blocks(case: Case, result: Result) -> Columns:
    legs = case._arrays["blocks"]
    return _legs(case, "blocks", np.arange(len(legs)), legs["period"], _ratios(result.blocks, legs["id"]))


def _flexible(case: Case, result: Result) -> Columns:
    """Each leg, once for each of the starts that the result lists for its order."""
    legs = case._arrays["flexible"]
    starts = result.flexible
    order = positions(legs["id"].distinct, starts["id"])
    by_order = np.argsort(order, kind="stable")
    first = np.searchsorted(order[by_order], legs["id"].codes + 0)
    end = np.searchsorted(order[by_order], legs["id"].codes + 1)
    leg, place = _ranges(first, end - first)
    period, ratio = (starts[name].to_numpy(kind)[by_order[place]] for name, kind in (("period", int), ("ratio", float)))
    return _legs(case, "flexible", leg, period + legs["offset"][leg], ratio)


def _legs(case: Case, name: str, row: np.ndarray, period: np.ndarray, ratio: np.ndarray) -> Columns:
    table = case._arrays[name]
    own = {"owner": positions(_owners(case), table["owner"])[row], "period": period, "pun": np.zeros(len(row), bool)}
    amounts = {"power": table["quantity"][row] * ratio, "asked": table["price"][row], "fixed": np.zeros(len(row))}
    return {"row": row, **own, **amounts}


def _trading(case: Case, name: str, offers: Columns) -> Columns:
    """The offers that trade or pay a fixed term, with more of what their `row` in the named table says."""
    idle = (offers["power"] == 0) & (offers["fixed"] == 0)
    owned = np.flatnonzero(offers["owner"])
    # An owner who trades nothing keeps a row, and so a place among the owners.
    is_kept = ~idle
    is_kept[owned[np.unique(offers["owner"][owned], return_index=True)[1]]] = True
    kept = np.flatnonzero(is_kept)
    offers = rows_of(offers, kept)
    table = case._arrays[name]
    offers["period"][idle[kept]] = 1
    row = offers.pop("row")
    zone = positions(_zones(case), table["zone"])
    sells = table["side"].matches("supply")
    return offers | {"zone": zone[row], "sells": sells[row], "span": case._spans(name)[row]}


def with_economics(case: Case, result: Result) -> Result:
    """The result with these tables. They follow from its volumes and prices, so any stored result can have them."""
    traded = trades(case, result)
    parts = congestion_parts(case, result)
    return replace(
        result,
        surplus=with_time(result, by_zone(case, traded)),
        congestion_income=with_time(result, congestion_income(case, parts)),
        congestion_parts=with_time(result, to_frame(parts)),
        owners=by_owner(case, traded) if traded["owner"].any() else result.owners,
    )
