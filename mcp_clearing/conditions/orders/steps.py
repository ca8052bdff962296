"""Steps and the terms of their complex orders as arrays, in an order that depends on neither names nor rows."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcp_clearing.case import Case
from mcp_clearing.conditions.indices import OrderIndex, PeriodIndex, StepIndex, Texts, ZoneIndex
from mcp_clearing.market.tables.arrays import ArrayTable, CodedText, positions
from mcp_clearing.solver.problem import Floats, Ints, Mask


@dataclass(frozen=True)
class Steps:
    """Steps of positive quantity, sorted by complex order first. `sign` is 1 for supply and -1 for demand."""

    label: Texts
    zone: ZoneIndex
    period: PeriodIndex
    """The first of the case's periods that it covers."""
    span: Ints
    """How many of them it covers."""
    sign: Floats
    price: Floats
    price_end: Floats
    quantity: Floats
    """MW times the span, as the step's variable is; so is `min_quantity`."""
    min_quantity: Floats
    order: OrderIndex
    """The complex order."""
    pun: Mask
    indivisible: Mask
    scheduled_stop: Mask
    merit: Floats
    of_row: StepIndex
    """For each row of the case's table, the step that holds it."""

    @cached_property
    def power(self) -> Floats:
        return self.quantity / self.span

    @cached_property
    def legs(self) -> tuple[StepIndex, PeriodIndex]:
        """A step and a period for each period that a step covers."""
        return covered(self.period, self.span)

    @cached_property
    def is_plain(self) -> Mask:
        """Divisible and outside complex orders, so that a price alone decides it."""
        return (self.order < 0) & ~self.indivisible

    @cached_property
    def in_orders(self) -> StepIndex:
        """The steps of complex orders."""
        return np.flatnonzero(self.order >= 0)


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
        """By order, the sum of amounts that are given by step."""
        own = steps.in_orders
        return np.bincount(steps.order[own], amounts[own], len(self.label)).astype(float)

    def by_period(self, steps: Steps, amounts: Floats, periods: int) -> Floats:
        """The same by order and period."""
        own = steps.in_orders
        cell = steps.order[own] * periods + steps.period[own]
        return np.bincount(cell, amounts[own], len(self.label) * periods).astype(float).reshape(-1, periods)

    def with_scheduled_stop(self, steps: Steps) -> Mask:
        return np.isin(np.arange(len(self.label)), steps.order[steps.scheduled_stop])


def read_steps(case: Case, zones: Texts, orders: Texts, merge: bool) -> Steps:
    """With `merge`, divisible steps that differ only in quantity become one."""
    table = case._arrays["steps"]
    span = case._spans("steps")
    kind: dict[str, Any] = {
        "order": positions(orders, table["order"]),
        "span": span,
        "period": (table["period"] - 1) * span,
        "zone": positions(zones, table["zone"]),
        "sells": table["side"].matches("supply"),
        "pun": table["pun"],
        "indivisible": table["indivisible"],
        "scheduled_stop": table["scheduled_stop"],
    }
    terms: dict[str, Any] = {"price": table["price"], "price_end": table["price_end"], "merit": merits(table)}
    quantity = table["quantity"] * span
    minimum = table["min_quantity"] * span

    # Names decide only between identical indivisible steps, since all others share what they trade.
    indivisible = table["indivisible"]
    by_name = np.zeros(len(table), dtype=np.intp)
    by_name[indivisible] = pd.factorize(table["id"][indivisible], sort=True)[0]
    curve = joined_key(*kind.values())
    rows = sorted_rows(curve, *terms.values(), quantity, minimum, by_name)
    rows = rows[quantity[rows] > 0]

    opens_a_step = indivisible[rows] | (not merge)
    opens_a_step[:1] = True
    for key in (curve, *terms.values()):
        in_order = key[rows]
        opens_a_step[1:] |= in_order[1:] != in_order[:-1]
    step = np.cumsum(opens_a_step) - 1
    of_row = np.full(len(table), -1)
    of_row[rows] = step

    heads = rows[opens_a_step]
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
    rows = heads_of(table, ids)
    side = np.where(table["kind"].matches("max_payment"), -1, 1)
    fixed = (table["fixed_term"] / case.hours * side)[rows]
    variable = table["variable_term"][rows]
    scalable = table["kind"].matches("scalable")[rows]
    has_minimum = np.isin(np.arange(len(rows)), steps.order[steps.min_quantity > 0])
    span = np.ones(len(rows), dtype=np.intp)
    span[steps.order[steps.in_orders]] = steps.span[steps.in_orders]
    return ComplexOrders(
        label=ids,
        span=span,
        fixed_term=fixed,
        variable_term=variable,
        ramp_up=table["ramp_up"][rows] * case.period_minutes * span,
        ramp_down=table["ramp_down"][rows] * case.period_minutes * span,
        merit=merits(table)[rows],
        scalable=scalable,
        has_income=~scalable & ((fixed != 0) | (variable != 0)),
        committed=has_minimum | (scalable & (fixed != 0)),
    )


def covered(first: Ints, span: Ints) -> tuple[Ints, Ints]:
    """Each item as often as its span, and the numbers from its first on."""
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


def ratios_by_row(decided: pd.DataFrame, ids: CodedText) -> Floats:
    """A result's ratio for each row of the case's table, which has these ids."""
    ratio = np.zeros(len(ids.distinct) + 1)
    ratio[positions(ids.distinct, decided["id"])] = decided["ratio"].to_numpy()
    return ratio[ids.codes]


def identical_sets(label: Texts, merit: Floats, content: Callable[[int], Hashable], rules: str) -> list[OrderIndex]:
    """Orders of equal `content`, in order of merit: the lowest number, then the first id.

    Under the paper's rules, only the sets in which some order has a merit number count.
    """
    always = rules == "euphemia"
    if not always and not np.isfinite(merit).any():
        return []
    alike = defaultdict(list)
    for order in np.lexsort([label.astype(str), merit]).tolist():
        alike[content(order)].append(order)
    return [np.array(orders) for orders in alike.values() if len(orders) > 1 and (always or merit[orders[0]] < np.inf)]


def fill_in_turn(amounts: Floats, group: Ints, room: Floats, *ranks: Floats) -> Floats:
    """Each member's part of its group's amount. The lowest ranks fill first, and equal ones share pro rata."""
    keys = group, *ranks
    in_order = np.lexsort(keys[::-1])
    opens_a_tier = np.arange(len(group)) == 0
    for key in keys:
        opens_a_tier[1:] |= key[in_order[1:]] != key[in_order[:-1]]
    tier = np.empty(len(group), dtype=np.intp)
    tier[in_order] = np.cumsum(opens_a_tier) - 1

    tier_group = group[in_order[opens_a_tier]]
    tier_room = np.bincount(tier, room)
    earlier = np.cumsum(tier_room) - tier_room
    earlier_in_group = earlier - earlier[np.searchsorted(tier_group, tier_group)]
    taken = np.clip(amounts[tier_group] - earlier_in_group, 0, tier_room)
    return np.asarray(room * (taken / np.where(tier_room > 0, tier_room, 1))[tier])


def joined_key(*keys: NDArray[Any]) -> Ints:
    """One key that sorts like these flags and whole numbers, of which the first counts most.

    The limits on a case's size keep the product of their ranges within 63 bits.
    """
    joined = np.zeros(len(keys[0]), dtype=np.intp)
    if not len(joined):
        return joined
    for key in keys:
        least = int(key.min())
        most = int(key.max())
        if least < most:
            joined *= most - least + 1
            joined += key - least
    return joined


def sorted_rows(group: Ints, value: Floats, *further: NDArray[Any]) -> Ints:
    """By group, then by a finite value, then by each further key, and then as they stand.

    That is the order of `np.lexsort`, without a stable sort of every row for each key.
    """
    # Complex numbers sort by their real part first, so one pass serves both keys, and it is quick on sorted curves.
    key = pd.factorize(group, sort=True)[0] + 1j * value
    rows = np.argsort(key, kind="stable")
    key = key[rows]
    opens = np.ones(len(rows) + 1, dtype=bool)
    opens[1:-1] = key[1:] != key[:-1]
    tied = np.flatnonzero(~(opens[:-1] & opens[1:]))
    among = rows[tied]
    tie_breakers = [each[among] for each in reversed(further)]
    rows[tied] = among[np.lexsort([*tie_breakers, np.cumsum(opens[tied])])]
    return rows
