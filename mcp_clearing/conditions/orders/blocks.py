"""Blocks and flexible orders: conditions (9)-(12) and (38)-(39), with links, loops and exclusive groups."""

import numpy as np

from mcp_clearing.conditions.book import OrderBook, Profiles
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.system import Labels, Names
from mcp_clearing.solver.problem import Floats, Ints, Mask


def block_orders(draft: Draft, book: OrderBook, price: Ints) -> Ints:
    """(9)-(10), (38): sign * (P - sum(Q * MCP) / sum(Q)) [EUR/MWh]  ⟂  0 <= u <= 1, over the block's legs.

    The first approach lowers the upper bound to the master's decision, which turns (38) into (9).
    """
    blocks = book.blocks
    names = Names("u_block", "block_pricing", "10")
    limit = Names("K_block", "block_limit", "9, 38")
    holds_others = np.isin(np.arange(len(blocks.label)), np.append(blocks.links[:, 1], blocks.loops))
    ratio = _ratios(draft, blocks, price, names, (blocks.label,), (blocks.size > 0) | holds_others, limit)
    _at_most_one(draft, blocks, ratio, Names("K_group", "exclusive_group"))
    links(draft, blocks, ratio)
    loops(draft, blocks, ratio)
    return ratio


def flexible_orders(draft: Draft, book: OrderBook, price: Ints) -> Ints:
    """(11): as (10) for each period that the order can start in. (12), (39): 1 - sum(u) >= 0  ⟂  K >= 0."""
    places = book.flexible
    names = Names("u_flexible", "flexible_pricing", "11")
    labels = (places.label, places.start + 1)
    ratio = _ratios(draft, places, price, names, labels, places.size > 0, None)
    _at_most_one(draft, places, ratio, Names("K_flexible", "flexible_limit", "12, 39"))
    return ratio


def links(draft: Draft, blocks: Profiles, ratio: Ints) -> None:
    """u(parent) - u(child) >= 0  ⟂  K >= 0, which passes a child's surplus up to its parents, never down."""
    child, parent = blocks.links.T
    labels = (blocks.label[child],) if blocks.is_forest else (blocks.label[child], blocks.label[parent])
    _difference(draft, blocks, ratio, draft.constraints(Names("K_link", "block_link"), labels), blocks.links)


def loops(draft: Draft, blocks: Profiles, ratio: Ints) -> None:
    """u(first block) - u(other block) = 0  ⟂  K free, so that a loop is judged on its joint surplus."""
    rows = draft.constraints(Names("K_loop", "block_loop"), (blocks.label[blocks.loops[:, 0]],), equal=True)
    _difference(draft, blocks, ratio, rows, blocks.loops)


def _difference(draft: Draft, blocks: Profiles, ratio: Ints, rows: Ints, pairs: Ints) -> None:
    """The second block's ratio less the first's, in MW of the first."""
    draft.terms(rows[:, None], ratio[pairs], _unit(blocks)[pairs[:, :1]] * [-1, 1])


def _unit(profiles: Profiles) -> Floats:
    return np.where(profiles.size > 0, profiles.size, 1.0)


def _ratios(
    draft: Draft, profiles: Profiles, price: Ints, names: Names, labels: Labels, can_trade: Mask, limit: Names | None
) -> Ints:
    cost = profiles.sign * profiles.price * profiles.size
    ratio = draft.quantities(names, labels, upper=can_trade, cost=cost, unit=_unit(profiles), limit=limit)
    sign = profiles.sign[profiles.leg_of]
    draft.terms(
        price[profiles.leg_zone, profiles.leg_period],
        ratio[profiles.leg_of],
        sign * profiles.leg_quantity,
        priced=sign * profiles.leg_priced,
    )
    return ratio


def _at_most_one(draft: Draft, profiles: Profiles, ratio: Ints, names: Names) -> None:
    member = profiles.group >= 0
    group = profiles.group[member]
    largest = np.ones(len(profiles.group_label))
    np.maximum.at(largest, group, profiles.size[member])
    limit = draft.constraints(names, (profiles.group_label,), slack=largest)
    draft.terms(limit[group], ratio[member], -largest[group])
