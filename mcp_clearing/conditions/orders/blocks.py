"""Block orders: conditions (9)-(10) and (38), with links, loops and exclusive groups."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from mcp_clearing.case import Case
from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import OrderIndex, Variables
from mcp_clearing.conditions.order_table import Declaration, is_forest
from mcp_clearing.conditions.orders.order_type import Dispatch, OrderType, Trades, status
from mcp_clearing.conditions.orders.profiles import Legs, Profiles, acceptance_ratios, at_most_one, traded_legs
from mcp_clearing.conditions.orders.steps import covered, identical_sets, merits, ratios_by_row, signs
from mcp_clearing.conditions.system import Names
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.market.tables.arrays import Columns, positions
from mcp_clearing.result import Result
from mcp_clearing.solver.problem import Floats


@dataclass(frozen=True, kw_only=True)
class Blocks(Profiles):
    merit: Floats
    links: OrderIndex
    """A row (child, parent) for each link."""
    loops: OrderIndex
    """A row (block, first block of its loop) for each further member of a loop."""


def block_orders(draft: Draft, book: OrderBook, price: Variables, _step: Variables) -> Blocks:
    """(9)-(10), (38): sign * (P - sum(Q * MCP) / sum(Q)) [EUR/MWh]  ⟂  0 <= u <= 1, over the block's legs.

    The first approach lowers the upper bound to the master's decision, which turns (38) into (9).
    """
    blocks = read_blocks(book)
    holds_others = np.isin(np.arange(len(blocks.label)), np.append(blocks.links[:, 1], blocks.loops))
    traits = blocks.traits if is_forest(blocks.links, blocks.loops) else blocks.traits & Trait.WELFARE_OPTIMUM
    ratio = acceptance_ratios(
        draft,
        blocks,
        price,
        Names("u_block", "block_pricing", "10"),
        (blocks.label,),
        can_trade=(blocks.size > 0) | holds_others,
        traits=traits,
        limit=Names("K_block", "block_limit", "9, 38"),
    )
    at_most_one(draft, blocks, ratio, Names("K_group", "exclusive_group"))
    links(draft, blocks, ratio)
    loops(draft, blocks, ratio)
    draft.orders(
        Declaration(
            kind="block",
            label=blocks.label,
            ratio=ratio,
            limit_price=blocks.price,
            min_ratio=blocks.min_ratio,
            links=blocks.links,
            loops=blocks.loops,
            group=blocks.group,
            misweighted=blocks.misweighted,
            identical=[(alike, ratio[alike, None]) for alike in _identical(blocks, book.case.rules)],
        )
    )
    return blocks


def links(draft: Draft, blocks: Blocks, ratio: Variables) -> None:
    """u(parent) - u(child) >= 0  ⟂  K >= 0, which passes a child's surplus up to its parents, never down."""
    child, parent = blocks.label[blocks.links.T]
    labels = (child,) if is_forest(blocks.links, blocks.loops) else (child, parent)
    rows = draft.constraints(Names("K_link", "block_link"), labels, traits=Trait.ALL)
    _add_difference(draft, blocks, ratio, rows, blocks.links)


def loops(draft: Draft, blocks: Blocks, ratio: Variables) -> None:
    """u(first block) - u(other block) = 0  ⟂  K free, so that a loop is judged on its joint surplus."""
    labels = (blocks.label[blocks.loops[:, 0]],)
    rows = draft.constraints(Names("K_loop", "block_loop"), labels, equal=True, traits=Trait.WELFARE_OPTIMUM)
    _add_difference(draft, blocks, ratio, rows, blocks.loops)


def _add_difference(draft: Draft, blocks: Blocks, ratio: Variables, rows: Variables, pairs: OrderIndex) -> None:
    """The second block's ratio less the first's, in MW of the first."""
    draft.terms(rows[:, None], ratio[pairs], blocks.unit[pairs[:, :1]] * [-1, 1])


def read_blocks(book: OrderBook) -> Blocks:
    table = book.case._arrays["blocks"]
    further_links = book.case._arrays["links"]
    ids = book.ordering["blocks"]
    groups = book.ordering["groups"]
    legs = Legs(table, book.case._spans("blocks"), ids, "period", book.zone_labels)
    heads = legs.row[np.searchsorted(legs.order, np.arange(len(ids)))]
    leg, period = covered((legs.time - 1) * legs.span, legs.span)

    child = np.append(np.arange(len(ids)), positions(ids, further_links["child"]))
    parent = np.append(positions(ids, table["parent"])[heads], positions(ids, further_links["parent"]))
    looped = np.flatnonzero(~table["loop"].matches("")[heads])
    _, first, loop = np.unique(table["loop"].codes[heads[looped]], return_index=True, return_inverse=True)
    leader = looped[first[loop]]
    return Blocks(
        label=ids,
        sign=signs(table)[heads],
        price=table["price"][heads],
        min_ratio=table["min_ratio"][heads],
        merit=merits(table)[heads],
        links=np.unique(np.column_stack([child, parent])[parent >= 0], axis=0),
        loops=np.column_stack([looped, leader])[looped != leader],
        group=positions(groups, table["exclusive_group"])[heads],
        group_label=groups,
        leg_of=legs.order[leg],
        leg_zone=legs.zone[leg],
        leg_period=period,
        leg_quantity=legs.quantity[leg],
        leg_priced=legs.priced[leg],
    )


def _identical(blocks: Blocks, rules: str) -> list[OrderIndex]:
    """A block with links is like no other."""
    linked = set(np.append(blocks.links, blocks.loops).tolist())
    first_leg = np.searchsorted(blocks.leg_of, np.arange(len(blocks.label) + 1))
    terms = blocks.sign, blocks.price, blocks.min_ratio, blocks.group
    legs = blocks.leg_zone, blocks.leg_period, blocks.leg_quantity, blocks.leg_priced

    def content(block: int) -> Hashable:
        if block in linked:
            return block
        own = slice(first_leg[block], first_leg[block + 1])
        return tuple([values[block] for values in terms] + [values[own].tobytes() for values in legs])

    return identical_sets(blocks.label, blocks.merit, content, rules)


def _tabulate(blocks: Blocks, dispatch: Dispatch) -> Columns:
    own = dispatch.orders.rows_of["block"]
    ratio = dispatch.ratios(dispatch.orders.ratio[own])
    surplus = dispatch.surplus("block", ratio)
    leader = dispatch.orders.loop_leader[own] - own.start
    loop_surplus = np.bincount(leader, surplus, len(ratio)).astype(float)[leader]

    child, parent = blocks.links.T
    orphaned = np.isin(np.arange(len(ratio)), child[ratio[parent] == 0])
    outbid = (blocks.group >= 0) & np.isin(blocks.group, blocks.group[ratio > 0])
    return {
        "id": blocks.label,
        "ratio": ratio,
        "surplus": surplus,
        "status": status(ratio, loop_surplus, excused=outbid | orphaned),
    }


def _trades(case: Case, result: Result) -> Trades:
    legs = case._arrays["blocks"]
    return traded_legs(legs, np.arange(len(legs)), legs["period"], ratios_by_row(result.blocks, legs["id"]))


BLOCKS = OrderType(table="blocks", build=block_orders, tabulate=_tabulate, trades=_trades)
