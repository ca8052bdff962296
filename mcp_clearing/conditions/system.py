"""A square system of named conditions: every variable has bounds and one function F that it complements."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, reduce
from operator import and_
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mcp_clearing.conditions.indices import LpColumns, Variables
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats, Ints, Mask, Problem
from mcp_clearing.solver.programs.linear import LinearProgram

Labels = tuple[NDArray[Any], ...]
Bounds = tuple[Floats, Floats]

NEGLIGIBLE_MW = 10 * ZERO
"""An order this close to nothing, or to its minimum, counts as being there."""


def accepted_ratios(amount: Floats, size: Floats) -> Floats:
    """Rounded to 0 or 1 wherever the check for paradoxical orders takes them for that."""
    ratio = amount / np.where(size > 0, size, 1.0)
    return np.select([amount <= NEGLIGIBLE_MW, size - amount <= NEGLIGIBLE_MW], [0.0, 1.0], ratio)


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
class ShadowPrice:
    """How a result's table of shadow prices lists a family of limits, whose labels are an id and a period."""

    kind: str
    direction: str
    span: Ints
    """By member, how many of the case's periods it covers."""


@dataclass(frozen=True)
class Family:
    """Variables that one call of a builder declares, each with its condition."""

    names: Names
    role: Role
    members: slice
    labels: Labels
    traits: Trait
    limit: Names | None = None
    """The multiplier and condition that stand for the upper bound in Pyomo."""
    shadow_price: ShadowPrice | None = None
    missed: Callable[[list[str], float], str] | None = None
    """Words for a constraint that an infeasible market misses, from its labels and the MW that are missing."""

    @property
    def size(self) -> int:
        return int(self.members.stop - self.members.start)


@dataclass(frozen=True)
class Products:
    """Bilinear terms: F[condition] += coefficient * x[first] * x[second]."""

    condition: Variables
    first: Variables
    second: Variables
    coefficient: Floats

    def only(self, chosen: Mask) -> "Products":
        return Products(*(values[chosen] for values in vars(self).values()))


@dataclass(frozen=True)
class Divisors:
    """F[condition] is divided by weights @ x + offset."""

    condition: Variables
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
    def quantities(self) -> Variables:
        return np.flatnonzero(self.role == Role.QUANTITY)

    @cached_property
    def multipliers(self) -> Variables:
        return np.flatnonzero(self.role == Role.MULTIPLIER)

    def has(self, traits: Trait) -> bool:
        """Whether every family that has members has these traits."""
        return traits in self._shared_traits

    @cached_property
    def _shared_traits(self) -> Trait:
        return reduce(and_, (family.traits for family in self.families if family.size), Trait.ALL)

    def columns(self, variables: Variables) -> LpColumns:
        """Where these quantities stand in the welfare problem."""
        return np.searchsorted(self.quantities, variables)

    def rows(self, variables: Variables) -> Ints:
        """Where the constraints of these multipliers stand in the welfare problem."""
        return np.searchsorted(self.multipliers, variables)

    def function(self, x: Floats) -> Floats:
        return self._completed(self.matrix @ x + self.constant, self.products, x)

    def jacobian(self, x: Floats) -> sparse.csr_array:
        everything = np.arange(len(x))
        return self.slopes(x, everything, everything) if len(self.products.condition) else self.matrix

    def slopes(self, x: Floats, conditions: Variables, variables: Variables) -> sparse.csr_array:
        """These rows and columns of the Jacobian."""
        row = np.full(len(x), -1)
        column = np.full(len(x), -1)
        row[conditions] = np.arange(len(conditions))
        column[variables] = np.arange(len(variables))
        linear = self.matrix[conditions][:, variables]
        terms = self.products.only(row[self.products.condition] >= 0)
        if not len(terms.condition):
            return linear
        divisors = self.divisors
        weights = self.divisors.weights
        divided = np.repeat(divisors.condition, np.diff(weights.indptr))
        rows = row[np.concatenate([terms.condition, terms.condition, divided])]
        columns = column[np.concatenate([terms.first, terms.second, weights.indices])]
        slopes = np.tile(terms.coefficient, 2) * x[np.concatenate([terms.second, terms.first])]
        if len(divided):
            slopes = np.append(slopes, -self._derived_values(x)[divided] * weights.data)
        asked = (rows >= 0) & (columns >= 0)
        part = linear + sparse.csr_array((slopes[asked], (rows[asked], columns[asked])), shape=linear.shape)
        for own, divisor, floor in zip(row[divisors.condition], self._divisor(x), divisors.floor, strict=True):
            if own >= 0:
                entries = slice(part.indptr[own], part.indptr[own + 1])
                by_weight = self.role[variables[part.indices[entries]]] == Role.QUANTITY.value
                part.data[entries] /= np.where(by_weight, max(divisor, floor), divisor)
        return part

    def problem(self, bounds: Bounds) -> Problem:
        return Problem(self.function, self.jacobian, *bounds, self._stiffness, self.slopes)

    @cached_property
    def with_steady_weights(self) -> "ConditionSystem":
        """The same F, with a Jacobian that takes the weights of averages as given."""
        if not len(self.divisors.floor):
            return self
        return replace(self, divisors=replace(self.divisors, floor=np.full(len(self.divisors.floor), np.inf)))

    def with_derived_prices(self, x: Floats) -> Floats:
        x = x.copy()
        for family in self.families:
            if family.role == Role.DERIVED and family.size:
                own = family.members
                x[own] = np.clip(x[own] - self._derived_values(x)[own], self.lower[own], self.upper[own])
        return x

    def total_cost(self, x: Floats) -> float:
        """Minus the welfare (33), per hour."""
        return float(np.sum((self.cost + 0.5 * self.curvature * x) * x))

    def welfare_program(self, bounds: Bounds) -> LinearProgram:
        """The constraints and linear costs alone. A row whose multiplier is held at zero is left free."""
        lower, upper = bounds
        rows = self.multipliers
        columns = self.quantities
        limit = -self.constant[rows]
        row_lower = np.where(upper[rows] > 0, limit, -np.inf)
        row_upper = np.where(lower[rows] < 0, limit, np.inf)
        return LinearProgram(self._costs, lower[columns], upper[columns], self._constraints, row_lower, row_upper)

    def point(self, quantities: Floats, multipliers: Floats) -> Floats:
        x = np.zeros(len(self.role))
        x[self.quantities] = quantities
        x[self.multipliers] = multipliers
        return self.with_derived_prices(x)

    @cached_property
    def _costs(self) -> Floats:
        return self.cost[self.quantities]

    @cached_property
    def _constraints(self) -> sparse.csr_array:
        return self.matrix[self.multipliers][:, self.quantities]

    @cached_property
    def _stiffness(self) -> Floats:
        sizes = self.upper[self.quantities]
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        typical = float(np.median(sizes)) if len(sizes) else 1.0
        return np.choose(self.role, [1 / typical, typical, 1.0])

    @cached_property
    def _derived(self) -> tuple[Ints, sparse.csr_array, Products]:
        is_derived = self.role == Role.DERIVED
        is_derived[self.divisors.condition] = True
        rows = np.flatnonzero(is_derived)
        return rows, self.matrix[rows], self.products.only(is_derived[self.products.condition])

    def _derived_values(self, x: Floats) -> Floats:
        """F of the derived prices and of any other condition with a divisor, and zero elsewhere."""
        rows, matrix, products = self._derived
        values = np.zeros(len(x))
        values[rows] = matrix @ x + self.constant[rows]
        return self._completed(values, products, x)

    def _completed(self, linear: Floats, terms: Products, x: Floats) -> Floats:
        linear += np.bincount(terms.condition, terms.coefficient * x[terms.first] * x[terms.second], len(x))
        linear[self.divisors.condition] /= self._divisor(x)
        return linear

    def _divisor(self, x: Floats) -> Floats:
        return np.maximum(self.divisors.weights @ x, 0.0) + self.divisors.offset
