"""Flexible orders, which the market places in time: conditions (11)-(12) and (39)."""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.case import Case
from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import Variables
from mcp_clearing.conditions.order_table import Declaration
from mcp_clearing.conditions.orders.order_type import Dispatch, OrderType, Trades, status
from mcp_clearing.conditions.orders.profiles import Legs, Profiles, acceptance_ratios, at_most_one, traded_legs
from mcp_clearing.conditions.orders.steps import covered, signs
from mcp_clearing.conditions.system import Names
from mcp_clearing.market.tables.arrays import Columns, positions, rows_of
from mcp_clearing.result import Result
from mcp_clearing.solver.problem import Ints


@dataclass(frozen=True, kw_only=True)
class Starts(Profiles):
    """A profile for each period in which an order can start. The starts of one order form a group."""

    start: Ints
    """From 0, in the order's own periods."""


def flexible_orders(draft: Draft, book: OrderBook, price: Variables, _step: Variables) -> Starts:
    """(11): as (10) for each period that the order can start in. (12), (39): 1 - sum(u) >= 0  ⟂  K >= 0."""
    starts = read_starts(book)
    names = Names("u_flexible", "flexible_pricing", "11")
    labels = starts.label, starts.start + 1
    ratio = acceptance_ratios(draft, starts, price, names, labels, can_trade=starts.size > 0, traits=starts.traits)
    rows = at_most_one(draft, starts, ratio, Names("K_flexible", "flexible_limit", "12, 39"))
    draft.orders(
        Declaration(
            kind="flexible",
            label=starts.label,
            ratio=ratio,
            limit_price=starts.price,
            min_ratio=starts.min_ratio,
            group=starts.group,
            start_row=rows[starts.group],
            misweighted=starts.misweighted,
        )
    )
    return starts


def read_starts(book: OrderBook) -> Starts:
    table = book.case._arrays["flexible"]
    ids = book.ordering["flexible"]
    legs = Legs(table, book.case._spans("flexible"), ids, "offset", book.zone_labels)
    last_leg = np.searchsorted(legs.order, np.arange(len(ids)), side="right") - 1
    start_count = np.maximum(book.case.periods // legs.span[last_leg] - legs.time[last_leg], 0)
    first_start = np.cumsum(start_count) - start_count

    periods = np.arange(book.case.periods)
    order, start = np.nonzero(periods < start_count[:, None])
    leg, leg_start = np.nonzero(periods < start_count[legs.order, None])
    placed, period = covered((legs.time[leg] + leg_start) * legs.span[leg], legs.span[leg])
    leg = leg[placed]
    heads = legs.row[last_leg[order]]
    return Starts(
        label=ids[order],
        start=start,
        sign=signs(table)[heads],
        price=table["price"][heads],
        min_ratio=table["min_ratio"][heads],
        group=order,
        group_label=ids,
        leg_of=first_start[legs.order[leg]] + leg_start[placed],
        leg_zone=legs.zone[leg],
        leg_period=period,
        leg_quantity=legs.quantity[leg],
        leg_priced=legs.priced[leg],
    )


def _tabulate(starts: Starts, dispatch: Dispatch) -> Columns:
    """The starts in use. An order that is placed nowhere is listed at its best start."""
    ratio = dispatch.ratios(dispatch.orders.ratio[dispatch.orders.rows_of["flexible"]])
    surplus = dispatch.surplus("flexible", ratio)
    best_first = np.lexsort([-surplus, -ratio])
    listed = ratio > 0
    listed[best_first[np.unique(starts.group[best_first], return_index=True)[1]]] = True
    table = {
        "id": starts.label,
        "period": starts.start + 1,
        "ratio": ratio,
        "surplus": surplus,
        "status": status(ratio, surplus),
    }
    return rows_of(table, listed)


def _trades(case: Case, result: Result) -> Trades:
    """Each leg, once for each of the starts that the result lists for its order."""
    legs = case._arrays["flexible"]
    order = positions(legs["id"].distinct, result.flexible["id"])
    by_order = np.argsort(order, kind="stable")
    first = np.searchsorted(order[by_order], legs["id"].codes)
    end = np.searchsorted(order[by_order], legs["id"].codes, side="right")
    leg, place = covered(first, end - first)
    start = result.flexible["period"].to_numpy(int)[by_order[place]]
    ratio = result.flexible["ratio"].to_numpy(float)[by_order[place]]
    return traded_legs(legs, leg, start + legs["offset"][leg], ratio)


FLEXIBLE_ORDERS = OrderType(table="flexible", build=flexible_orders, tabulate=_tabulate, trades=_trades)
