"""A square system of named conditions: every variable has bounds and one function F that it complements."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mcp_clearing.solver.problem import Floats, Ints, Mask, Problem
from mcp_clearing.solver.programs.linear import LinearProgram

Labels = tuple[NDArray[Any], ...]
Bounds = tuple[Floats, Floats]


class Role(IntEnum):
    QUANTITY = 0
    """A variable of the welfare problem; its F is a pricing rule."""
    MULTIPLIER = 1
    """A price; its F is a constraint of the welfare problem."""
    DERIVED = 2
    """A price defined from others: F is the variable minus its definition."""


@dataclass(frozen=True)
class Names:
    """What a family's variable and condition are called in Pyomo, and the condition's number in the paper."""

    variable: str
    condition: str
    equation: str = ""


@dataclass(frozen=True)
class Family:
    names: Names
    role: Role
    members: slice
    labels: Labels
    limit: Names | None
    """The multiplier and condition that stand for the upper bound in Pyomo."""

    @property
    def size(self) -> int:
        return int(self.members.stop - self.members.start)


@dataclass(frozen=True)
class Products:
    """Bilinear terms: F[condition] += coefficient * x[first] * x[second]."""

    condition: Ints
    first: Ints
    second: Ints
    coefficient: Floats

    def only(self, chosen: Mask) -> "Products":
        return Products(*(values[chosen] for values in vars(self).values()))


@dataclass(frozen=True)
class Divisors:
    """F[condition] is divided by weights @ x + offset."""

    condition: Ints
    weights: sparse.csr_array
    offset: Floats
    floor: Floats
    """Derivatives by a weight use at least this divisor, since they explode as it nears zero."""


@dataclass(frozen=True)
class ConditionSystem:
    """F(x) = matrix @ x + constant + products, with quantities in MW and prices in EUR/MWh."""

    families: tuple[Family, ...]
    role: NDArray[np.int8]
    lower: Floats
    upper: Floats
    unit: Floats
    """MW per unit of the variable as the paper writes it: an acceptance ratio is x / unit."""
    cost: Floats
    curvature: Floats
    lazy: Mask
    matrix: sparse.csr_array
    constant: Floats
    products: Products
    divisors: Divisors

    @cached_property
    def quantities(self) -> Ints:
        return np.flatnonzero(self.role == Role.QUANTITY)

    @cached_property
    def multipliers(self) -> Ints:
        return np.flatnonzero(self.role == Role.MULTIPLIER)

    def function(self, x: Floats) -> Floats:
        terms = self.products
        values: Floats = self.matrix @ x + self.constant
        values += np.bincount(terms.condition, terms.coefficient * x[terms.first] * x[terms.second], len(x))
        values[self.divisors.condition] /= self._divisor(x)
        return values

    def jacobian(self, x: Floats) -> sparse.csr_array:
        return self.jacobian_rows(x, np.arange(len(x))) if len(self.products.condition) else self.matrix

    def jacobian_rows(self, x: Floats, conditions: Ints) -> sparse.csr_array:
        row = np.full(len(x), -1)
        row[conditions] = np.arange(len(conditions))
        linear, terms = self.matrix[conditions], self.products.only(row[self.products.condition] >= 0)
        if not len(terms.condition):
            return linear
        divisors, weights = self.divisors, self.divisors.weights
        divided = np.repeat(divisors.condition, np.diff(weights.indptr))
        rows = row[np.concatenate([terms.condition, terms.condition, divided])]
        columns = np.concatenate([terms.first, terms.second, weights.indices])
        slopes = np.tile(terms.coefficient, 2) * x[np.concatenate([terms.second, terms.first])]
        if len(divided):
            slopes = np.append(slopes, -self.function(x)[divided] * weights.data)
        asked = rows >= 0
        jacobian = linear + sparse.csr_array((slopes[asked], (rows[asked], columns[asked])), shape=linear.shape)
        for own, divisor, floor in zip(row[divisors.condition], self._divisor(x), divisors.floor, strict=True):
            if own >= 0:
                entries = slice(*jacobian.indptr[own : own + 2])
                by_weight = self.role[jacobian.indices[entries]] == Role.QUANTITY
                jacobian.data[entries] /= np.where(by_weight, max(divisor, floor), divisor)
        return jacobian

    def problem(self, bounds: Bounds) -> Problem:
        return Problem(self.function, self.jacobian, *bounds, self._stiffness, self.jacobian_rows)

    def with_steady_weights(self) -> "ConditionSystem":
        """The same F, with a Jacobian that takes the weights of averages as given."""
        return replace(self, divisors=replace(self.divisors, floor=np.full(len(self.divisors.floor), np.inf)))

    def with_derived_prices(self, x: Floats) -> Floats:
        x = x.copy()
        for family in self.families:
            if family.role == Role.DERIVED and family.size:
                defined = np.clip(x - self.function(x), self.lower, self.upper)
                x[family.members] = defined[family.members]
        return x

    def total_cost(self, x: Floats) -> float:
        """Minus the welfare (33), per hour."""
        return float(np.sum((self.cost + 0.5 * self.curvature * x) * x))

    def welfare_program(self, bounds: Bounds) -> LinearProgram:
        """The constraints and linear costs alone. A row whose multiplier is held at zero is left free."""
        lower, upper = bounds
        rows, columns = self.multipliers, self.quantities
        limit = -self.constant[rows]
        row_lower = np.where(upper[rows] > 0, limit, -np.inf)
        row_upper = np.where(lower[rows] < 0, limit, np.inf)
        cost = self.cost[columns]
        return LinearProgram(cost, lower[columns], upper[columns], self._constraints, row_lower, row_upper)

    def point(self, quantities: Floats, multipliers: Floats) -> Floats:
        x = np.zeros(len(self.role))
        x[self.quantities], x[self.multipliers] = quantities, multipliers
        return self.with_derived_prices(x)

    @cached_property
    def _constraints(self) -> sparse.csr_array:
        return self.matrix[self.multipliers][:, self.quantities]

    @cached_property
    def _stiffness(self) -> Floats:
        sizes = self.upper[self.quantities]
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        typical = float(np.median(sizes)) if len(sizes) else 1.0
        return np.choose(self.role, [1 / typical, typical, 1.0])

    def _divisor(self, x: Floats) -> Floats:
        return np.maximum(self.divisors.weights @ x, 0.0) + self.divisors.offset
