"""The vocabulary in which builders write conditions. All arguments broadcast like numpy arrays."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from mcp_clearing.conditions.indices import Variables
from mcp_clearing.conditions.order_table import Declaration
from mcp_clearing.conditions.switches import Directions
from mcp_clearing.conditions.system import ConditionSystem, Divisors, Family, Labels, Names, Products, Role, ShadowPrice
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.solver.problem import Ints, Mask

_DEFAULTS: dict[str, ArrayLike] = {
    "upper": np.inf,
    "unit": 1.0,
    "cost": 0.0,
    "curvature": 0.0,
    "lazy": False,
    "shift": 0.0,
}


class Draft:
    """The variables, conditions and orders that builders have declared so far."""

    def __init__(self) -> None:
        self.declared_orders: list[Declaration] = []
        self.directions = Directions(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))
        self._families: list[Family] = []
        self._size = 0
        self._parts: dict[str, list[NDArray[Any]]] = defaultdict(list)

    def copy(self) -> "Draft":
        copied = Draft()
        copied.declared_orders = list(self.declared_orders)
        copied.directions = self.directions
        copied._families = list(self._families)
        copied._size = self._size
        copied._parts.update({name: list(parts) for name, parts in self._parts.items()})
        return copied

    def quantities(
        self,
        names: Names,
        labels: Labels,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        curvature: ArrayLike = 0.0,
        unit: ArrayLike = 1.0,
        limit: Names | None = None,
        span: Ints | None = None,
        where: Mask | None = None,
        traits: Trait = Trait.NONE,
    ) -> Variables:
        """Variables that cost `cost * x + curvature * x**2 / 2`. Their F starts as the marginal cost.

        With labels by item and period, an item's `span` makes one variable stand for that many periods in turn.
        There is a variable only `where` that is true, and -1 elsewhere. `limit` names an upper bound's multiplier.
        The system holds a variable times its `unit`, which turns a ratio into MW. `traits` opens it to proofs.
        """
        values = {"lower": lower, "upper": upper, "unit": unit, "cost": cost, "curvature": curvature, "shift": cost}
        return self._add(Family(names, Role.QUANTITY, slice(0), labels, traits, limit), span, where, **values)

    def constraints(
        self,
        names: Names,
        labels: Labels,
        *,
        slack: ArrayLike = 0.0,
        equal: bool = False,
        lazy: bool = False,
        span: Ints | None = None,
        where: Mask | None = None,
        traits: Trait = Trait.NONE,
        shadow_price: ShadowPrice | None = None,
        missed: Callable[[list[str], float], str] | None = None,
    ) -> Variables:
        """Rows `slack + terms >= 0`, or `== 0`. Returns their multipliers. `lazy` rows seldom bind.

        The span in `shadow_price` is given by item, as `span` is.
        """
        family = Family(names, Role.MULTIPLIER, slice(0), labels, traits, shadow_price=shadow_price, missed=missed)
        return self._add(family, span, where, lower=-np.inf if equal else 0.0, lazy=lazy, shift=slack)

    def derived(self, names: Names, labels: Labels, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Variables:
        """Prices that are defined from others. They are no part of the welfare problem, so no proof covers them."""
        return self._add(
            Family(names, Role.DERIVED, slice(0), labels, Trait.NONE), None, None, lower=lower, upper=upper
        )

    def orders(self, declaration: Declaration) -> None:
        """Orders whose columns are among the quantities. Surplus, switches and the rule of no loss follow from this."""
        self.declared_orders.append(declaration)

    def one_way(self, forward: Variables, backward: Variables) -> None:
        """Pairs of quantities of which a result may use only one."""
        known = self.directions
        self.directions = Directions(np.append(known.forward, forward), np.append(known.backward, backward))

    def terms(
        self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike, priced: ArrayLike | None = None
    ) -> None:
        """Put variables into constraints, and the constraints' multipliers into the variables' pricing rules.

        That is the KKT system of the welfare problem, unless `priced` gives the multipliers other weights.
        """
        if not np.size(rows):
            return
        self.couple(rows, variables, coefficients)
        self.couple(variables, rows, -np.asarray(coefficients if priced is None else priced, dtype=float))

    def couple(self, conditions: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """F[condition] += coefficient * x[variable]"""
        rows, columns, values = np.broadcast_arrays(conditions, variables, coefficients)
        used = values != 0
        for name, entries in (("row", rows), ("column", columns), ("value", values)):
            self._parts[name].append(entries[used])

    def shift(self, conditions: ArrayLike, amounts: ArrayLike) -> None:
        """F[condition] += amount"""
        self._append(shifted=conditions, shift=amounts)

    def multiply(self, conditions: ArrayLike, first: ArrayLike, second: ArrayLike, coefficients: ArrayLike) -> None:
        """F[condition] += coefficient * x[first] * x[second]"""
        self._append(product=conditions, first=first, second=second, coefficient=coefficients)

    def divide(self, conditions: Variables, offset: ArrayLike, floor: ArrayLike) -> None:
        """Divide F[condition] by offset plus its `divisor_terms`. Conditions come in ascending order."""
        self._append(divided=conditions, offset=offset, floor=floor)

    def divisor_terms(self, conditions: ArrayLike, variables: ArrayLike, weights: ArrayLike) -> None:
        self._append(weighted=conditions, weight_of=variables, weight=weights)

    def build(self) -> ConditionSystem:
        """Assemble the system, turning ratios into MW so that every residual has a physical unit."""
        size = self._size
        numbers = self._numbers
        indices = self._indices
        unit = numbers("unit")
        rows = indices("row")
        columns = indices("column")
        scaled = numbers("value")
        scaled /= unit[rows] * unit[columns]
        product = indices("product")
        first = indices("first")
        second = indices("second")
        divided = indices("divided")
        weight_places = np.searchsorted(divided, indices("weighted")), indices("weight_of")
        weights = sparse.csr_array((numbers("weight"), weight_places), shape=(len(divided), size))
        return ConditionSystem(
            families=tuple(self._families),
            role=indices("role").astype(np.int8),
            lower=numbers("lower") * unit,
            upper=numbers("upper") * unit,
            unit=unit,
            cost=numbers("cost") / unit,
            curvature=numbers("curvature") / unit**2,
            lazy=indices("lazy").astype(bool),
            matrix=sparse.csr_array((scaled, (rows, columns)), shape=(size, size)),
            constant=np.bincount(indices("shifted"), numbers("shift"), size) / unit,
            products=Products(
                product, first, second, numbers("coefficient") / (unit[product] * unit[first] * unit[second])
            ),
            divisors=Divisors(divided, weights, numbers("offset"), numbers("floor")),
        )

    def _add(self, family: Family, span: Ints | None, where: Mask | None, **given: ArrayLike) -> Variables:
        labels = np.broadcast_arrays(*family.labels)
        shape = labels[0].shape
        start = self._size
        present = np.broadcast_to(True if where is None else where, shape)
        own = present
        if span is not None and (span > 1).any():
            period, within = np.divmod(labels[-1] - 1, span[:, None])
            labels = (*labels[:-1], period + 1)
            own = present & (within == 0)
        self._size += int(np.count_nonzero(own))
        members = np.arange(start, self._size)
        family = replace(family, members=slice(start, self._size), labels=tuple(label[own] for label in labels))
        if family.shadow_price:
            member_span = np.broadcast_to(family.shadow_price.span[:, None], shape)[own]
            family = replace(family, shadow_price=replace(family.shadow_price, span=member_span))
        self._families.append(family)
        if not len(members):
            return np.full(shape, -1)
        values = {
            name: np.full(len(members), value) if np.isscalar(value) else np.broadcast_to(value, shape)[own]
            for name, value in (_DEFAULTS | given).items()
        }
        self.shift(members, values.pop("shift"))
        self.couple(members, members, values["curvature"])
        self._append(role=np.int8(family.role), **values)
        return np.where(present, start - 1 + np.cumsum(own).reshape(shape), -1)

    def _append(self, **columns: ArrayLike) -> None:
        for name, values in zip(columns, np.broadcast_arrays(*columns.values()), strict=True):
            self._parts[name].append(values.ravel())

    def _numbers(self, name: str) -> NDArray[np.float64]:
        return np.concatenate([np.zeros(0), *self._parts[name]])

    def _indices(self, name: str) -> Ints:
        return np.concatenate([np.zeros(0, dtype=np.intp), *self._parts[name]])
