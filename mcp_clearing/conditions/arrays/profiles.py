"""Blocks and flexible orders."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from mcp_clearing.case import Case
from mcp_clearing.conditions.arrays.families import descendants, families
from mcp_clearing.conditions.arrays.steps import Texts, covered, signs
from mcp_clearing.conditions.ordering import Ordering
from mcp_clearing.solver.problem import Floats, Ints


@dataclass(frozen=True)
class Profiles:
    """Blocks, or the placements of flexible orders: one ratio over several legs, each in one of the case's periods."""

    label: Texts
    start: Ints
    """From 0, in the order's own periods."""
    sign: Floats
    price: Floats
    min_ratio: Floats
    merit: Floats
    links: Ints
    """A row (child, parent) for each link."""
    loops: Ints
    """A row (block, first block of its loop) for each further member of a loop."""
    group: Ints
    """Ratios in a group sum to at most 1; -1 for none."""
    group_label: Texts
    leg_of: Ints
    leg_zone: Ints
    leg_period: Ints
    leg_quantity: Floats
    leg_priced: Floats
    """The MW for which the leg's price counts: its quantity, unless weighting factors say otherwise."""

    @cached_property
    def size(self) -> Floats:
        return np.bincount(self.leg_of, self.leg_quantity, len(self.label)).astype(float)

    @cached_property
    def skew(self) -> Floats:
        """The MW that weighting factors price in other legs than those they are traded in."""
        moved = np.bincount(self.leg_of, np.abs(self.leg_priced - self.leg_quantity), len(self.label))
        return np.where(moved > 1e-12 * self.size, moved, 0.0)

    @cached_property
    def parent(self) -> Ints:
        """One of each block's parents, or -1."""
        parent = np.full(len(self.label), -1)
        parent[self.links[:, 0]] = self.links[:, 1]
        return parent

    @cached_property
    def leader(self) -> Ints:
        """The first block of each block's loop, or else the block itself."""
        leader = np.arange(len(self.label))
        leader[self.loops[:, 0]] = self.loops[:, 1]
        return leader

    @property
    def is_forest(self) -> bool:
        return not len(self.loops) and len(self.links) == np.count_nonzero(self.parent >= 0)

    @cached_property
    def descendants(self) -> sparse.csr_array:
        """For each block, those that cannot be accepted without it, itself included."""
        return descendants(np.concatenate([self.links, self.loops, self.loops[:, ::-1]]), len(self.label))

    @cached_property
    def families(self) -> tuple[sparse.csr_array, Ints]:
        """The sets of blocks that may not lose money together, and a block at the head of each."""
        return families(self.descendants, self.links[self.parent[self.links[:, 0]] != self.links[:, 1], 0])

    def with_descendants(self, amounts: Floats) -> Floats:
        """Each block's amount plus those of its children, their children, and so on."""
        return np.asarray(self.descendants @ amounts)

    def income(self, prices: Floats) -> Floats:
        """Per hour, at full acceptance."""
        paid = self.leg_priced * prices[self.leg_zone, self.leg_period]
        return np.bincount(self.leg_of, paid, len(self.label)).astype(float)

    def surplus(self, prices: Floats) -> Floats:
        return self.sign * (self.income(prices) - self.price * self.size)


def read_blocks(case: Case, ordering: Ordering) -> Profiles:
    ids, groups, zones = ordering.blocks, ordering.groups, ordering.zones
    legs = _legs(case.blocks.assign(span=case._spans("blocks")), ids, "period", zones)
    heads, span = legs.drop_duplicates("id"), legs["span"].to_numpy()
    leg, period = covered((legs["period"].to_numpy() - 1) * span, span)
    child, parent = (
        np.append(ids.get_indexer(pd.Index(heads[own])), ids.get_indexer(pd.Index(case.links[further])))
        for own, further in (("id", "child"), ("parent", "parent"))
    )
    looped = np.flatnonzero(heads["loop"] != "")
    _, first, loop = np.unique(heads["loop"].to_numpy()[looped], return_index=True, return_inverse=True)
    loops = np.column_stack([looped, looped[first[loop]]])
    return Profiles(
        label=ids.to_numpy(),
        start=heads["period"].to_numpy() - 1,
        sign=signs(heads),
        price=heads["price"].to_numpy(),
        min_ratio=heads["min_ratio"].to_numpy(),
        merit=heads["merit"].fillna(np.inf).to_numpy(),
        links=np.unique(np.column_stack([child, parent])[parent >= 0], axis=0),
        loops=loops[loops[:, 0] != loops[:, 1]],
        group=groups.get_indexer(pd.Index(heads["exclusive_group"])),
        group_label=groups.to_numpy(),
        leg_of=ids.get_indexer(pd.Index(legs["id"]))[leg],
        leg_zone=zones.get_indexer(pd.Index(legs["zone"]))[leg],
        leg_period=period,
        leg_quantity=legs["quantity"].to_numpy()[leg],
        leg_priced=_priced(legs)[leg],
    )


def read_flexible_orders(case: Case, ordering: Ordering) -> Profiles:
    ids, zones = ordering.flexible, ordering.zones
    legs = _legs(case.flexible.assign(span=case._spans("flexible")), ids, "offset", zones)
    heads, own_periods = legs.drop_duplicates("id", keep="last"), np.arange(case.periods)
    places = np.maximum(case.periods // heads["span"].to_numpy() - heads["offset"].to_numpy(), 0)
    order, start = np.nonzero(own_periods < places[:, None])
    order_of_leg = ids.get_indexer(pd.Index(legs["id"]))
    leg, leg_start = np.nonzero(own_periods < places[order_of_leg, None])
    span = legs["span"].to_numpy()[leg]
    placed, period = covered((legs["offset"].to_numpy()[leg] + leg_start) * span, span)
    leg, no_pairs = leg[placed], np.zeros((0, 2), dtype=np.intp)
    return Profiles(
        label=ids.to_numpy()[order],
        start=start,
        sign=signs(heads)[order],
        price=heads["price"].to_numpy()[order],
        min_ratio=heads["min_ratio"].to_numpy()[order],
        merit=np.full(len(order), np.inf),
        links=no_pairs,
        loops=no_pairs,
        group=order,
        group_label=ids.to_numpy(),
        leg_of=(np.cumsum(places) - places)[order_of_leg[leg]] + leg_start[placed],
        leg_zone=zones.get_indexer(pd.Index(legs["zone"]))[leg],
        leg_period=period,
        leg_quantity=legs["quantity"].to_numpy()[leg],
        leg_priced=_priced(legs)[leg],
    )


def _priced(legs: pd.DataFrame) -> Floats:
    order, quantity, weight = (pd.factorize(legs["id"])[0], legs["quantity"].to_numpy(), legs["weight"].to_numpy())
    size, total = np.bincount(order, quantity)[order], np.bincount(order, weight)[order]
    return np.where(total > 0, weight * (size / np.where(total > 0, total, 1)), quantity)


def _legs(table: pd.DataFrame, ids: pd.Index, time: str, zones: pd.Index) -> pd.DataFrame:
    order, zone = ids.get_indexer(pd.Index(table["id"])), zones.get_indexer(pd.Index(table["zone"]))
    weight, quantity, when = (table[name].to_numpy() for name in ("weight", "quantity", time))
    return table.iloc[np.lexsort([weight, quantity, zone, when, order])]
