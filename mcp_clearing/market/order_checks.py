"""What makes orders consistent: the checks of all order tables, those of each type, and the ties between blocks."""

import numpy as np
import pandas as pd

from mcp_clearing.market.periods import Spans
from mcp_clearing.market.schema import ORDER_TABLES, ORDERS, order_tables_with
from mcp_clearing.market.tables.arrays import Columns, row_count
from mcp_clearing.market.tables.problems import Problems, check_known, check_unique, first_rows, positions_in, shown

_STOP_MINUTES = 180
"""How far into the day the scheduled stop of a scalable order may reach."""
_STOP_NEEDS = "scheduled_stop needs an order of kind mic, or a scalable order that sells"


def check_orders(tables: dict[str, Columns], spans: Spans, periods: int, minutes: int, problems: Problems) -> None:
    _check_ids(tables, problems)
    for table in order_tables_with("zone", "price"):
        _check_price_limits(table, "price", tables, problems)
        if table in order_tables_with("price_end"):
            _check_price_limits(table, "price_end", tables, problems)
    _check_steps(tables["steps"], problems)
    _check_complex(tables, spans["steps"] * minutes, problems)
    _check_profiles(tables["flexible"], periods // spans["flexible"], problems)
    for table in order_tables_with("weight", "quantity"):
        _check_weights(table, tables[table], problems)
    _check_loops(tables["blocks"], problems)
    _check_families(tables, problems)


def _check_ids(tables: dict[str, Columns], problems: Problems) -> None:
    """An id names one order among all types. Steps come last, so that their many ids need not be remembered."""
    table_of: dict[str, str] = {}
    for table in reversed(ORDER_TABLES):
        check_unique(table, tables[table], ORDERS[table].key, problems)
        ids = tables[table]["id"]
        if table_of:
            _report_taken(table, ids, table_of, problems)
        if table != "steps":
            table_of |= dict.fromkeys(ids[ids != ""], table)


def _report_taken(table: str, ids: np.ndarray, table_of: dict[str, str], problems: Problems) -> None:
    taken = pd.Index(ids, dtype=object).isin(table_of)
    problems.rows(table, taken, lambda i: f"duplicate id {shown(ids[i])}: {table_of[ids[i]]} has it too")


def _check_price_limits(table: str, column: str, tables: dict[str, Columns], problems: Problems) -> None:
    orders = tables[table]
    zones = tables["zones"]
    prices = orders[column]
    suspect = (prices < zones["price_min"].max(initial=-np.inf)) | (prices > zones["price_max"].min(initial=np.inf))
    if column == "price_end":
        suspect &= prices != orders["price"]
    if not suspect.any():
        return
    zone = positions_in(zones["zone"], orders["zone"])
    low = zones["price_min"][zone]
    high = zones["price_max"][zone]

    def describe(i: int) -> str:
        remedy = "lower price_min" if prices[i] < low[i] else "raise price_max"
        return (
            f"{column} {shown(prices[i])} is outside the limits of zone {shown(orders['zone'][i])}, "
            f"{low[i]:g} to {high[i]:g}; price_min and price_max set them: {remedy} in the case's settings, or in zones"
        )

    problems.rows(table, suspect & (zone >= 0) & ((prices < low) | (prices > high)), describe)


def _check_steps(steps: Columns, problems: Problems) -> None:
    supply = steps["side"] == "supply"
    in_order = steps["order"] != ""
    rise = steps["price_end"] - steps["price"]
    rules = {
        "price_end is below price, but a supply step must rise": supply & (rise < 0),
        "price_end is above price, but a demand step must fall": ~supply & (rise > 0),
        "pun is true on a supply step; only demand pays the PUN price": steps["pun"] & supply,
        "a PUN step cannot be part of a complex order": steps["pun"] & in_order,
        "a PUN step cannot be indivisible": steps["pun"] & steps["indivisible"],
        "min_quantity is above quantity": steps["min_quantity"] > steps["quantity"],
        "min_quantity needs an order; outside one, use indivisible or a block with a min_ratio": (
            (steps["min_quantity"] > 0) & ~in_order
        ),
        _STOP_NEEDS: steps["scheduled_stop"] & ~in_order,
    }
    for message, wrong in rules.items():
        problems.rows("steps", wrong, message)


def _check_complex(tables: dict[str, Columns], minutes: np.ndarray, problems: Problems) -> None:
    steps = tables["steps"]
    orders = tables["complex"]
    order = check_known("steps", "order", "complex", orders["id"], tables, problems)
    if not row_count(orders):
        return
    member = (order >= 0) & (steps["order"] != "")
    scalable = orders["kind"] == "scalable"
    problems.rows("complex", scalable & (orders["variable_term"] != 0), "a scalable order has no variable_term")
    may_stop = (orders["kind"] == "mic")[order] | (scalable[order] & (steps["side"] == "supply"))
    problems.rows("steps", member & steps["scheduled_stop"] & ~may_stop, _STOP_NEEDS)
    _check_stops(steps, member & may_stop & scalable[order], minutes, problems)
    first = first_rows(order)
    problems.rows(
        "steps",
        member & ((steps["zone"] != steps["zone"][first]) | (steps["side"] != steps["side"][first])),
        lambda i: (
            f"the steps of order {shown(steps['order'][i])} must share the zone and side of row "
            f"{problems.row_number('steps', first[i])}"
        ),
    )
    buys = np.isin(np.arange(len(scalable)), order[member & (steps["side"] == "demand")])
    sells = np.isin(np.arange(len(scalable)), order[member & (steps["side"] == "supply")])
    _check_terms(orders, buys, sells, problems)
    if "steps" not in problems.incomplete:
        problems.rows(
            "complex",
            positions_in(pd.unique(steps["order"]), orders["id"]) < 0,
            lambda i: f"no step names {shown(orders['id'][i])} in its order column",
        )


def _check_terms(orders: Columns, buys: np.ndarray, sells: np.ndarray, problems: Problems) -> None:
    ids = orders["id"]
    kind = orders["kind"]
    fixed = orders["fixed_term"]
    problems.rows(
        "complex",
        buys & (kind == "mic") & ((fixed != 0) | (orders["variable_term"] != 0)),
        lambda i: f"{shown(ids[i])} has demand steps, which earn no minimum income; use kind scalable or max_payment",
    )
    problems.rows(
        "complex",
        sells & (kind == "max_payment"),
        lambda i: f"{shown(ids[i])} has supply steps, which make no payment; use kind mic or scalable",
    )
    problems.rows(
        "complex",
        (fixed < 0) & (sells | (kind != "scalable")),
        lambda i: f"fixed_term is {shown(fixed[i])}; it must be at least 0, except in a scalable order that buys",
    )


def _check_stops(steps: Columns, sells_scalably: np.ndarray, minutes: np.ndarray, problems: Problems) -> None:
    stops = sells_scalably & steps["scheduled_stop"]
    if not stops.any():
        return
    order = first_rows(steps["order"])
    period = steps["period"]
    price = steps["price"]
    curve = first_rows(order, period)
    cheapest = pd.Series(price).groupby(curve).transform("min").to_numpy()
    stop_periods = pd.Series(period).where(stops).groupby(order)
    first = stop_periods.transform("min").to_numpy()
    last = stop_periods.transform("max").to_numpy()
    count = stop_periods.transform("nunique").to_numpy()
    rules = {
        "on the cheapest step of a period": (price > cheapest) | (np.bincount(curve, stops)[curve] > 1),
        "within the first three hours": period * minutes > _STOP_MINUTES,
        "in consecutive periods": (period == last) & (last - first >= count),
    }
    for rule, wrong in rules.items():
        problems.rows("steps", stops & wrong, f"a scalable order's scheduled_stop may stand only {rule}")


def _check_profiles(flexible: Columns, periods: np.ndarray, problems: Problems) -> None:
    ids = flexible["id"]
    offsets = flexible["offset"]
    if not len(ids) or not problems.is_sound("flexible"):
        return
    first = first_rows(ids)
    problems.rows(
        "flexible",
        (first == np.arange(len(ids))) & ~np.isin(first, first[offsets == 0]),
        lambda i: f"{shown(ids[i])} has no row with offset 0; a profile starts there",
    )
    if problems.is_sound("steps"):
        problems.rows(
            "flexible",
            offsets >= periods,
            lambda i: f"offset {offsets[i]} does not fit in the case's {periods[i]} period(s)",
        )


def _check_weights(table: str, orders: Columns, problems: Problems) -> None:
    if not (orders["weight"] == 0).any():
        return
    first = first_rows(orders["id"])
    weight = np.bincount(first, orders["weight"], len(first))
    quantity = np.bincount(first, orders["quantity"], len(first))
    problems.rows(table, (weight == 0) & (quantity > 0), lambda i: f"every weight of {shown(orders['id'][i])} is 0")


def _check_families(tables: dict[str, Columns], problems: Problems) -> None:
    """Parents and further links name known blocks, and no block is its own ancestor."""
    blocks = tables["blocks"]
    links = tables["links"]
    if not (blocks["parent"] != "").any() and not row_count(links):
        return
    check_unique("links", links, ("child", "parent"), problems)

    def block_named(table: str, column: str) -> np.ndarray:
        position = check_known(table, column, "blocks", blocks["id"], tables, problems)
        return np.where(tables[table][column] == "", -1, position)

    children = np.r_[first_rows(blocks["id"]), block_named("links", "child")]
    parents = np.r_[block_named("blocks", "parent"), block_named("links", "parent")]
    on_cycle = _on_cycle(children, parents)
    legs = row_count(blocks)
    on_cycle[:legs] &= children[:legs] == np.arange(legs)
    _report_cycles("blocks", blocks["id"], blocks["parent"], on_cycle[:legs], problems)
    _report_cycles("links", links["child"], links["parent"], on_cycle[legs:], problems)


def _on_cycle(children: np.ndarray, parents: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    known = (children >= 0) & (parents >= 0)
    size = len(children)
    graph = coo_array((np.ones(known.sum()), (children[known], parents[known])), shape=(size, size))
    component = connected_components(graph.tocsr(), connection="strong")[1]
    return known & (component[children] == component[parents])


def _report_cycles(table: str, child: np.ndarray, parent: np.ndarray, wrong: np.ndarray, problems: Problems) -> None:
    advice = "blocks that stand or fall together share a name in the column loop"
    problems.rows(
        table, wrong, lambda i: f"{shown(child[i])} is its own ancestor, through parent {shown(parent[i])}; {advice}"
    )


def _check_loops(blocks: Columns, problems: Problems) -> None:
    loops = blocks["loop"]
    if not (loops != "").any() or not problems.is_sound("blocks"):
        return
    is_first_leg = first_rows(blocks["id"]) == np.arange(len(loops))
    loop = first_rows(loops)
    problems.rows(
        "blocks",
        is_first_leg & (loops != "") & (np.bincount(loop, is_first_leg)[loop] == 1),
        lambda i: f"{shown(blocks['id'][i])} is the only block in loop {shown(loops[i])}; a loop joins two or more",
    )
