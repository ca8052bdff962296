"""The vocabulary in which builders write conditions. All arguments broadcast like numpy arrays."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from mcp_clearing.conditions.system import ConditionSystem, Divisors, Family, Labels, Names, Products, Role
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
    def __init__(self) -> None:
        self._families: list[Family] = []
        self._size = 0
        self._parts: dict[str, list[NDArray[Any]]] = defaultdict(list)

    def copy(self) -> "Draft":
        twin = Draft()
        twin._families = list(self._families)
        twin._size = self._size
        twin._parts.update({name: list(parts) for name, parts in self._parts.items()})
        return twin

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
    ) -> Ints:
        """Variables that cost `cost * x + curvature * x**2 / 2`. Their F starts as the marginal cost.

        With labels by item and period, an item's `span` makes one variable stand for that many periods in turn.
        There is a variable only `where` that is true, and -1 elsewhere.
        """
        values = {"lower": lower, "upper": upper, "unit": unit, "cost": cost, "curvature": curvature, "shift": cost}
        return self._add(Family(names, Role.QUANTITY, slice(0), labels, limit), span, where, **values)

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
    ) -> Ints:
        """Rows `slack + terms >= 0`, or `== 0`. Returns their multipliers. `lazy` rows seldom bind."""
        family = Family(names, Role.MULTIPLIER, slice(0), labels, None)
        return self._add(family, span, where, lower=-np.inf if equal else 0.0, lazy=lazy, shift=slack)

    def derived(self, names: Names, labels: Labels, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        return self._add(Family(names, Role.DERIVED, slice(0), labels, None), None, None, lower=lower, upper=upper)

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

    def divide(self, conditions: Ints, offset: ArrayLike, floor: ArrayLike) -> None:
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

    def _add(self, family: Family, span: Ints | None, where: Mask | None, **given: ArrayLike) -> Ints:
        labels = np.broadcast_arrays(*family.labels)
        shape = labels[0].shape
        start = self._size
        present = own = np.broadcast_to(True if where is None else where, shape)
        if span is not None and (span > 1).any():
            period, within = np.divmod(labels[-1] - 1, span[:, None])
            labels = (*labels[:-1], period + 1)
            own = present & (within == 0)
        self._size += int(np.count_nonzero(own))
        members = np.arange(start, self._size)
        self._families.append(replace(family, members=slice(start, self._size), labels=tuple(x[own] for x in labels)))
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
