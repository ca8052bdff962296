"""What blocks and flexible orders share: one ratio over several legs, each in one zone and period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import OrderIndex, PeriodIndex, Texts, Variables, ZoneIndex
from mcp_clearing.conditions.orders.order_type import Trades
from mcp_clearing.conditions.orders.steps import joined_key, sorted_rows
from mcp_clearing.conditions.system import Labels, Names
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.market.tables.arrays import ArrayTable, positions
from mcp_clearing.solver.problem import Floats, Ints, Mask


@dataclass(frozen=True, kw_only=True)
class Profiles:
    """Blocks, or the starts of flexible orders. `sign` is 1 for supply and -1 for demand."""

    label: Texts
    sign: Floats
    price: Floats
    min_ratio: Floats
    group: Ints
    """Ratios in a group sum to at most 1; -1 for none."""
    group_label: Texts
    leg_of: OrderIndex
    leg_zone: ZoneIndex
    leg_period: PeriodIndex
    leg_quantity: Floats
    leg_priced: Floats
    """The MW for which the leg's price counts: its quantity, unless weighting factors say otherwise."""

    @cached_property
    def size(self) -> Floats:
        return np.bincount(self.leg_of, self.leg_quantity, len(self.label)).astype(float)

    @property
    def unit(self) -> Floats:
        """The MW in which the system holds each ratio."""
        return np.where(self.size > 0, self.size, 1.0)

    @cached_property
    def misweighted(self) -> Floats:
        """The MW that weighting factors price in other legs than those they are traded in."""
        moved = np.bincount(self.leg_of, np.abs(self.leg_priced - self.leg_quantity), len(self.label))
        return np.where(moved > 1e-12 * self.size, moved, 0.0)

    @property
    def traits(self) -> Trait:
        if self.misweighted.any():
            return Trait.NONE
        # A partly accepted order is at the money, and would no longer be so at a price that is cut back.
        return Trait.ALL if (self.min_ratio == 1).all() else Trait.ALL & ~Trait.PRICE_CUTTING


class Legs:
    """A table's rows, sorted by order, time and zone."""

    def __init__(self, table: ArrayTable, span: Ints, ids: Texts, time: str, zones: Texts) -> None:
        order = positions(ids, table["id"])
        zone = positions(zones, table["zone"])
        self.row = sorted_rows(joined_key(order, table[time], zone), table["quantity"], table["weight"])
        self.order = order[self.row]
        self.zone = zone[self.row]
        self.time = table[time][self.row]
        self.span = span[self.row]
        self.quantity = table["quantity"][self.row]

        weight = table["weight"][self.row]
        order_size = np.bincount(self.order, self.quantity)[self.order]
        order_weight = np.bincount(self.order, weight)[self.order]
        mw_per_weight = order_size / np.where(order_weight > 0, order_weight, 1)
        self.priced = np.where(order_weight > 0, weight * mw_per_weight, self.quantity)


def acceptance_ratios(
    draft: Draft,
    profiles: Profiles,
    price: Variables,
    names: Names,
    labels: Labels,
    *,
    can_trade: Mask,
    traits: Trait,
    limit: Names | None = None,
) -> Variables:
    """sign * (P - sum(Q * MCP) / sum(Q)) [EUR/MWh]  ⟂  0 <= u <= 1, over each profile's legs."""
    cost = profiles.sign * profiles.price * profiles.size
    ratio = draft.quantities(names, labels, upper=can_trade, cost=cost, unit=profiles.unit, limit=limit, traits=traits)
    sign = profiles.sign[profiles.leg_of]
    balance = price[profiles.leg_zone, profiles.leg_period]
    draft.terms(balance, ratio[profiles.leg_of], sign * profiles.leg_quantity, priced=sign * profiles.leg_priced)
    return ratio


def at_most_one(draft: Draft, profiles: Profiles, ratio: Variables, names: Names) -> Variables:
    """1 - sum(u) >= 0  ⟂  K >= 0 for each group, in MW of its largest member."""
    member = profiles.group >= 0
    group = profiles.group[member]
    largest = np.ones(len(profiles.group_label))
    np.maximum.at(largest, group, profiles.size[member])
    rows = draft.constraints(names, (profiles.group_label,), slack=largest, traits=Trait.ALL)
    draft.terms(rows[group], ratio[member], -largest[group])
    return rows


def traded_legs(table: ArrayTable, row: Ints, period: Ints, ratio: Floats) -> Trades:
    return Trades(
        row=row,
        period=period,
        power=table["quantity"][row] * ratio,
        sells=table["side"].matches("supply")[row],
        asked=table["price"][row],
    )
