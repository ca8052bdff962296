"""A case's orders as arrays, in an order that depends neither on its names nor on the order of its rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcp_clearing.case import Case
from mcp_clearing.conditions.ordering import Ordering, order_by_content
from mcp_clearing.solver.problem import Floats, Ints, Mask

Texts = NDArray[Any]


@dataclass(frozen=True)
class Steps:
    """Steps of positive quantity. `sign` is 1 for supply and -1 for demand; periods count from 0."""

    label: Texts
    zone: Ints
    period: Ints
    sign: Floats
    price: Floats
    price_end: Floats
    quantity: Floats
    min_quantity: Floats
    order: Ints
    """The complex order, or -1."""
    pun: Mask
    indivisible: Mask
    scheduled_stop: Mask
    merit: Floats
    of_row: Ints
    """For each row of the case's table, the step that holds it, or -1."""


@dataclass(frozen=True)
class Profiles:
    """Blocks, or the placements of flexible orders: one ratio over several legs."""

    label: Texts
    start: Ints
    sign: Floats
    price: Floats
    min_ratio: Floats
    parent: Ints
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

    def with_descendants(self, amounts: Floats) -> Floats:
        """Each block's amount plus those of its children, their children, and so on."""
        passed, child = amounts, self.parent >= 0
        while passed[child].any():
            passed = np.bincount(self.parent[child], passed[child], len(child)).astype(float)
            amounts = amounts + passed
        return amounts

    def income(self, prices: Floats) -> Floats:
        """Per hour, at full acceptance."""
        paid = self.leg_priced * prices[self.leg_zone, self.leg_period]
        return np.bincount(self.leg_of, paid, len(self.label)).astype(float)

    def surplus(self, prices: Floats) -> Floats:
        return self.sign * (self.income(prices) - self.price * self.size)


@dataclass(frozen=True)
class ComplexOrders:
    """Fixed terms are divided by the period's hours, and gradients are in MW per period."""

    label: Texts
    fixed_term: Floats
    variable_term: Floats
    ramp_up: Floats
    ramp_down: Floats
    scalable: Mask
    has_income: Mask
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


@dataclass(frozen=True)
class OrderBook:
    case: Case
    order: Ordering
    zones: pd.DataFrame
    """The case's table, indexed by zone in that order."""
    steps: Steps
    blocks: Profiles
    flexible: Profiles
    complex: ComplexOrders

    @cached_property
    def zone_labels(self) -> Texts:
        return self.zones.index.to_numpy()

    @property
    def period_labels(self) -> Ints:
        return np.arange(1, self.case.periods + 1)

    @cached_property
    def price_limits(self) -> tuple[Floats, Floats]:
        """Per zone, shaped to broadcast over periods."""
        return self.zones["price_min"].to_numpy()[:, None], self.zones["price_max"].to_numpy()[:, None]


def read_book(case: Case, merge: bool = True) -> OrderBook:
    """With `merge`, steps that differ only in quantity become one, and so share a partial acceptance."""
    order = order_by_content(case)
    zones = case.zones.set_index("zone").loc[order.zones]
    orders = case.complex.set_index("id").loc[order.complex]
    steps = _steps(case.steps, zones.index, orders.index, merge)
    blocks, flexible = _blocks(case.blocks, order), _flexible(case.flexible, order, case.periods)
    return OrderBook(case, order, zones, steps, blocks, flexible, _complex(orders, steps, case))


def _sign(table: pd.DataFrame) -> Floats:
    return np.where(table["side"] == "supply", 1.0, -1.0)


def _steps(table: pd.DataFrame, zones: pd.Index, orders: pd.Index, merge: bool) -> Steps:
    sign = _sign(table)
    keys: dict[str, Any] = {
        "order": orders.get_indexer(pd.Index(table["order"])),
        "period": table["period"].to_numpy() - 1,
        "zone": zones.get_indexer(pd.Index(table["zone"])),
        "sign": sign,
        **{name: table[name].to_numpy() for name in ("pun", "indivisible", "scheduled_stop", "price", "price_end")},
        "merit": table["merit"].fillna(np.inf).to_numpy(),
    }
    quantity, minimum = table["quantity"].to_numpy(), table["min_quantity"].to_numpy()
    twins = np.zeros(len(table), dtype=np.intp)
    twins[keys["indivisible"]] = pd.factorize(table["id"][keys["indivisible"]], sort=True)[0]
    varying = [key for key in (*keys.values(), quantity, minimum, twins) if (key != key[:1]).any()]
    rows = np.lexsort(varying[::-1]) if varying else np.arange(len(table))
    rows = rows[quantity[rows] > 0]

    first = keys["indivisible"][rows] | (not merge)
    first[:1] = True
    for key in keys.values():
        first[1:] |= key[rows[1:]] != key[rows[:-1]]
    step = np.cumsum(first) - 1
    of_row = np.full(len(table), -1)
    of_row[rows] = step
    heads = rows[first]
    ids = table["id"].to_numpy()[heads]
    return Steps(
        label=np.where(ids == "", heads + 1, ids),
        quantity=np.bincount(step, quantity[rows]).astype(float),
        min_quantity=np.bincount(step, minimum[rows]).astype(float),
        of_row=of_row,
        **{name: key[heads] for name, key in keys.items()},
    )


def _priced(legs: pd.DataFrame) -> Floats:
    order, quantity, weight = (pd.factorize(legs["id"])[0], legs["quantity"].to_numpy(), legs["weight"].to_numpy())
    size, total = np.bincount(order, quantity)[order], np.bincount(order, weight)[order]
    return np.where(total > 0, weight * (size / np.where(total > 0, total, 1)), quantity)


def _legs(table: pd.DataFrame, ids: pd.Index, time: str, zones: pd.Index) -> pd.DataFrame:
    order, zone = ids.get_indexer(pd.Index(table["id"])), zones.get_indexer(pd.Index(table["zone"]))
    weight, quantity, when = (table[name].to_numpy() for name in ("weight", "quantity", time))
    return table.iloc[np.lexsort([weight, quantity, zone, when, order])]


def _blocks(table: pd.DataFrame, ordering: Ordering) -> Profiles:
    ids, groups, zones = ordering.blocks, ordering.groups, ordering.zones
    legs = _legs(table, ids, "period", zones)
    heads = legs.drop_duplicates("id")
    return Profiles(
        label=ids.to_numpy(),
        start=heads["period"].to_numpy() - 1,
        sign=_sign(heads),
        price=heads["price"].to_numpy(),
        min_ratio=heads["min_ratio"].to_numpy(),
        parent=ids.get_indexer(pd.Index(heads["parent"])),
        group=groups.get_indexer(pd.Index(heads["exclusive_group"])),
        group_label=groups.to_numpy(),
        leg_of=ids.get_indexer(pd.Index(legs["id"])),
        leg_zone=zones.get_indexer(pd.Index(legs["zone"])),
        leg_period=legs["period"].to_numpy() - 1,
        leg_quantity=legs["quantity"].to_numpy(),
        leg_priced=_priced(legs),
    )


def _flexible(table: pd.DataFrame, ordering: Ordering, periods: int) -> Profiles:
    ids, zones = ordering.flexible, ordering.zones
    legs = _legs(table, ids, "offset", zones)
    heads = legs.drop_duplicates("id", keep="last")
    places = np.maximum(periods - heads["offset"].to_numpy(), 0)
    order, start = np.nonzero(np.arange(periods) < places[:, None])
    order_of_leg = ids.get_indexer(pd.Index(legs["id"]))
    leg, leg_start = np.nonzero(np.arange(periods) < places[order_of_leg, None])
    return Profiles(
        label=ids.to_numpy()[order],
        start=start,
        sign=_sign(heads)[order],
        price=heads["price"].to_numpy()[order],
        min_ratio=heads["min_ratio"].to_numpy()[order],
        parent=np.full(len(order), -1),
        group=order,
        group_label=ids.to_numpy(),
        leg_of=(np.cumsum(places) - places)[order_of_leg[leg]] + leg_start,
        leg_zone=zones.get_indexer(pd.Index(legs["zone"]))[leg],
        leg_period=legs["offset"].to_numpy()[leg] + leg_start,
        leg_quantity=legs["quantity"].to_numpy()[leg],
        leg_priced=_priced(legs)[leg],
    )


def _complex(orders: pd.DataFrame, steps: Steps, case: Case) -> ComplexOrders:
    fixed, variable = orders["fixed_term"].to_numpy() / case.hours, orders["variable_term"].to_numpy()
    scalable = (orders["kind"] == "scalable").to_numpy()
    has_minimum = np.isin(np.arange(len(orders)), steps.order[steps.min_quantity > 0])
    return ComplexOrders(
        label=orders.index.to_numpy(),
        fixed_term=fixed,
        variable_term=variable,
        ramp_up=orders["ramp_up"].to_numpy() * case.period_minutes,
        ramp_down=orders["ramp_down"].to_numpy() * case.period_minutes,
        scalable=scalable,
        has_income=~scalable & ((fixed != 0) | (variable != 0)),
        committed=has_minimum | (scalable & (fixed != 0)),
    )
