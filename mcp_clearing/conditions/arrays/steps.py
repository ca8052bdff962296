"""Steps, and the complex orders that some of them belong to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcp_clearing.case import Case
from mcp_clearing.solver.problem import Floats, Ints, Mask

Texts = NDArray[Any]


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

    @property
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
    item = np.repeat(np.arange(len(span)), span)
    return item, first[item] + np.arange(len(item)) - (np.cumsum(span) - span)[item]


def signs(table: pd.DataFrame) -> Floats:
    return np.where(table["side"] == "supply", 1.0, -1.0)


def read_steps(case: Case, zones: pd.Index, orders: pd.Index, merge: bool) -> Steps:
    table, span = case.steps, case._spans("steps")
    keys: dict[str, Any] = {
        "order": orders.get_indexer(pd.Index(table["order"])),
        "span": span,
        "period": (table["period"].to_numpy() - 1) * span,
        "zone": zones.get_indexer(pd.Index(table["zone"])),
        "sign": signs(table),
        **{name: table[name].to_numpy() for name in ("pun", "indivisible", "scheduled_stop", "price", "price_end")},
        "merit": table["merit"].fillna(np.inf).to_numpy(),
    }
    quantity, minimum = table["quantity"].to_numpy() * span, table["min_quantity"].to_numpy() * span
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


def read_complex_orders(case: Case, ids: pd.Index, steps: Steps) -> ComplexOrders:
    orders = case.complex.set_index("id").loc[ids]
    fixed = orders["fixed_term"].to_numpy() / case.hours * np.where(orders["kind"] == "max_payment", -1, 1)
    variable, scalable = orders["variable_term"].to_numpy(), (orders["kind"] == "scalable").to_numpy()
    has_minimum = np.isin(np.arange(len(orders)), steps.order[steps.min_quantity > 0])
    span = np.ones(len(orders), dtype=np.intp)
    span[steps.order[steps.order >= 0]] = steps.span[steps.order >= 0]
    return ComplexOrders(
        label=ids.to_numpy(),
        span=span,
        fixed_term=fixed,
        variable_term=variable,
        ramp_up=orders["ramp_up"].to_numpy() * case.period_minutes * span,
        ramp_down=orders["ramp_down"].to_numpy() * case.period_minutes * span,
        merit=orders["merit"].fillna(np.inf).to_numpy(),
        scalable=scalable,
        has_income=~scalable & ((fixed != 0) | (variable != 0)),
        committed=has_minimum | (scalable & (fixed != 0)),
    )
