"""Steps, and the complex orders that some of them belong to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcp_clearing.case import Case
from mcp_clearing.conditions.ordering import Texts
from mcp_clearing.market.tables.arrays import ArrayTable, positions
from mcp_clearing.solver.problem import Floats, Ints, Mask

# The order that `np.lexsort` gives, without a stable sort of every row for each key.


def joined_key(*keys: NDArray[Any]) -> Ints:
    """One key that sorts like these flags and whole numbers, of which the first counts most.

    The limits on a case's size keep the product of their ranges within 63 bits.
    """
    joined = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys if len(joined) else ():
        if (least := int(key.min())) < (most := int(key.max())):
            joined *= most - least + 1
            joined += key - least
    return joined


def sorted_rows(group: Ints, value: Floats, *further: NDArray[Any]) -> Ints:
    """By group, then by a finite value, then by each further key, and then as they stand."""
    # Complex numbers sort by their real part first, so one pass serves both keys, and it is quick on sorted curves.
    key = pd.factorize(group, sort=True)[0] + 1j * value
    rows = np.argsort(key, kind="stable")
    key = key[rows]
    opens = np.ones(len(rows) + 1, dtype=bool)
    opens[1:-1] = key[1:] != key[:-1]
    tied = np.flatnonzero(~(opens[:-1] & opens[1:]))
    among = rows[tied]
    rows[tied] = among[np.lexsort([*(each[among] for each in reversed(further)), np.cumsum(opens[tied])])]
    return rows


@dataclass(frozen=True)
class Steps:
    """Steps of positive quantity. `sign` is 1 for supply and -1 for demand."""

    label: Texts
    zone: Ints
    period: Ints
    """The first of the case's periods that it covers, from 0."""
    span: Ints
    """How many of them it covers."""
    sign: Floats
    price: Floats
    price_end: Floats
    quantity: Floats
    """MW times the span, as the step's variable is; so is `min_quantity`."""
    min_quantity: Floats
    order: Ints
    """The complex order, or -1."""
    pun: Mask
    indivisible: Mask
    scheduled_stop: Mask
    merit: Floats
    of_row: Ints
    """For each row of the case's table, the step that holds it, or -1."""

    @cached_property
    def power(self) -> Floats:
        return self.quantity / self.span

    @cached_property
    def legs(self) -> tuple[Ints, Ints]:
        """A step and a period for each period that a step covers."""
        return covered(self.period, self.span)

    def mean(self, prices: Floats) -> Floats:
        """The average rule: each step's price is the mean of the prices that it covers."""
        step, period = self.legs
        return np.bincount(step, prices[self.zone[step], period], len(self.span)) / self.span

    def price_at(self, accepted: Floats) -> Floats:
        return self.price + (self.price_end - self.price) * accepted / self.quantity


@dataclass(frozen=True)
class ComplexOrders:
    """Fixed terms are divided by the period's hours, and gradients are in MW per period of the order's zone."""

    label: Texts
    span: Ints
    fixed_term: Floats
    """What the order needs to earn; negative for what a buyer will pay on top."""
    variable_term: Floats
    ramp_up: Floats
    ramp_down: Floats
    merit: Floats
    scalable: Mask
    has_income: Mask
    """It has a minimum income or a maximum payment."""
    committed: Mask
    """Switching it on has a cost or a minimum, so the welfare problem decides."""

    def total(self, steps: Steps, amounts: Floats) -> Floats:
        inside = steps.order >= 0
        return np.bincount(steps.order[inside], amounts[inside], len(self.label)).astype(float)

    def with_scheduled_stop(self, steps: Steps) -> Mask:
        return np.isin(np.arange(len(self.label)), steps.order[steps.scheduled_stop])

    def by_period(self, steps: Steps, amounts: Floats, periods: int) -> Floats:
        inside = steps.order >= 0
        cell = steps.order[inside] * periods + steps.period[inside]
        return np.bincount(cell, amounts[inside], len(self.label) * periods).astype(float).reshape(-1, periods)


def covered(first: Ints, span: Ints) -> tuple[Ints, Ints]:
    """Each item as often as its span, and the periods from its first on."""
    if (span == 1).all():
        return np.arange(len(span)), first
    item = np.repeat(np.arange(len(span)), span)
    return item, first[item] + np.arange(len(item)) - (np.cumsum(span) - span)[item]


def signs(table: ArrayTable) -> Floats:
    return np.where(table["side"].matches("supply"), 1.0, -1.0)


def merits(table: ArrayTable) -> Floats:
    """An order without a merit number comes last."""
    return np.where(np.isnan(table["merit"]), np.inf, table["merit"])


def heads_of(table: ArrayTable, ids: Texts) -> Ints:
    """The first row of each of the table's ids, in the given order."""
    first: Ints = table["id"].first_rows()
    return first[np.argsort(positions(ids, table["id"])[first])]


def read_steps(case: Case, zones: Texts, orders: Texts, merge: bool) -> Steps:
    table = case._arrays["steps"]
    span = case._spans("steps")
    kind: dict[str, Any] = {
        "order": positions(orders, table["order"]),
        "span": span,
        "period": (table["period"] - 1) * span,
        "zone": positions(zones, table["zone"]),
        "sells": table["side"].matches("supply"),
        **{name: table[name] for name in ("pun", "indivisible", "scheduled_stop")},
    }
    terms: dict[str, Any] = {"price": table["price"], "price_end": table["price_end"], "merit": merits(table)}
    quantity = table["quantity"] * span
    minimum = table["min_quantity"] * span
    indivisible = table["indivisible"]
    twins = np.zeros(len(table), dtype=np.intp)
    twins[indivisible] = pd.factorize(table["id"][indivisible], sort=True)[0]
    curve = joined_key(*kind.values())
    rows = sorted_rows(curve, *terms.values(), quantity, minimum, twins)
    rows = rows[quantity[rows] > 0]

    first = indivisible[rows] | (not merge)
    first[:1] = True
    for key in (curve, *terms.values()):
        in_order = key[rows]
        first[1:] |= in_order[1:] != in_order[:-1]
    step = np.cumsum(first) - 1
    of_row = np.full(len(table), -1)
    of_row[rows] = step
    heads = rows[first]
    label = table["id"][heads]
    unnamed = table["id"].matches("")[heads]
    label[unnamed] = heads[unnamed] + 1
    sells = kind.pop("sells")[heads]
    return Steps(
        label=label,
        sign=np.where(sells, 1.0, -1.0),
        quantity=np.bincount(step, quantity[rows]).astype(float),
        min_quantity=np.bincount(step, minimum[rows]).astype(float),
        of_row=of_row,
        **{name: key[heads] for name, key in (kind | terms).items()},
    )


def read_complex_orders(case: Case, ids: Texts, steps: Steps) -> ComplexOrders:
    table = case._arrays["complex"]
    orders = heads_of(table, ids)
    fixed = (table["fixed_term"] / case.hours * np.where(table["kind"].matches("max_payment"), -1, 1))[orders]
    variable = table["variable_term"][orders]
    scalable = table["kind"].matches("scalable")[orders]
    has_minimum = np.isin(np.arange(len(orders)), steps.order[steps.min_quantity > 0])
    span = np.ones(len(orders), dtype=np.intp)
    span[steps.order[steps.order >= 0]] = steps.span[steps.order >= 0]
    return ComplexOrders(
        label=ids,
        span=span,
        fixed_term=fixed,
        variable_term=variable,
        ramp_up=table["ramp_up"][orders] * case.period_minutes * span,
        ramp_down=table["ramp_down"][orders] * case.period_minutes * span,
        merit=merits(table)[orders],
        scalable=scalable,
        has_income=~scalable & ((fixed != 0) | (variable != 0)),
        committed=has_minimum | (scalable & (fixed != 0)),
    )


# Sharing out an amount by rank.


def fill_in_turn(amounts: Floats, group: Ints, room: Floats, *ranks: Floats) -> Floats:
    """Each member's part of its group's amount. The lowest ranks fill first, and equal ones share pro rata."""
    keys = group, *ranks
    in_order = np.lexsort(keys[::-1])
    opens = np.arange(len(group)) == 0
    for key in keys:
        opens[1:] |= key[in_order[1:]] != key[in_order[:-1]]
    tier = np.empty(len(group), dtype=np.intp)
    tier[in_order] = np.cumsum(opens) - 1
    owner = group[in_order[opens]]
    tier_room = np.bincount(tier, room)
    earlier = np.cumsum(tier_room) - tier_room
    taken = np.clip(amounts[owner] - (earlier - earlier[np.searchsorted(owner, owner)]), 0, tier_room)
    return np.asarray(room * (taken / np.where(tier_room > 0, tier_room, 1))[tier])
