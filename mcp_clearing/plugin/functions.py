"""Pyomo expressions as a vector function with a sparse Jacobian.

Linear and quadratic terms, and quotients of them, become arrays. Pyomo evaluates and differentiates the rest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.core import value
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    DivisionExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    identify_variables,
)
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException, reverse_ad
from pyomo.core.expr.numvalue import is_fixed, polynomial_degree
from pyomo.repn import StandardRepn, generate_standard_repn
from scipy import sparse

from mcp_clearing.solver.problem import Floats, Ints

_UNDEFINED = ArithmeticError, ValueError, TypeError, PyomoException
_DIFFERENCE_STEP = 1e-7


class Columns:
    """Numbers the variables in the order in which they turn up."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._number: dict[int, int] = {}

    def of(self, variable: Any) -> int:
        number = self._number.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            self.variables.append(variable)
        return number


class Polynomials:
    """Rows of degree two at most."""

    def __init__(self, forms: Sequence[Any], columns: Columns) -> None:
        """`forms` are Pyomo's standard representations. Call `close` once all variables are numbered."""
        self.constant = np.array([form.constant for form in forms], dtype=float)
        rows = np.arange(len(forms))
        self._linear = (
            np.array([slope for form in forms for slope in form.linear_coefs], dtype=float),
            np.repeat(rows, [len(form.linear_vars) for form in forms]),
            np.array([columns.of(v) for form in forms for v in form.linear_vars], dtype=np.intp),
        )
        self.row = np.repeat(rows, [len(form.quadratic_vars) for form in forms])
        self.coefficient = np.array([c for form in forms for c in form.quadratic_coefs], dtype=float)
        factors = [columns.of(v) for form in forms for pair in form.quadratic_vars for v in pair]
        self.first, self.second = np.array(factors, dtype=np.intp).reshape(-1, 2).T

    def close(self, width: int) -> None:
        slopes, rows, columns = self._linear
        self.matrix = sparse.csr_array((slopes, (rows, columns)), shape=(len(self.constant), width))
        self.matrix.eliminate_zeros()

    def values(self, x: Floats) -> Floats:
        products = self.coefficient * x[self.first] * x[self.second]
        return np.asarray(self.matrix @ x + self.constant + np.bincount(self.row, products, len(self.constant)))

    def jacobian(self, x: Floats) -> sparse.csr_array:
        slopes = np.tile(self.coefficient, 2) * x[np.concatenate([self.second, self.first])]
        return sparse.csr_array(self.matrix + sparse.csr_array((slopes, self.curved), shape=self.matrix.shape))

    @property
    def curved(self) -> tuple[Ints, Ints]:
        """The Jacobian's entries that vary."""
        return np.tile(self.row, 2), np.concatenate([self.first, self.second])


@dataclass
class _General:
    """A term that only Pyomo can evaluate."""

    row: int
    expression: Any
    variables: list[Any]
    columns: list[int]

    def value(self, x: Floats) -> float:
        for variable, number in zip(self.variables, x[self.columns].tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        try:
            return float(self.expression())
        except _UNDEFINED:
            return np.nan

    def gradient(self, x: Floats) -> Floats:
        here = self.value(x)
        try:
            slopes = reverse_ad(self.expression)
            exact = np.array([float(slopes.get(variable, 0.0)) for variable in self.variables])
            if np.isfinite(exact).all():
                return exact
        except (DifferentiationException, *_UNDEFINED):
            pass
        # At a kink or at the edge of the domain, such as abs(0) or sqrt(0), one side still has a slope.
        return np.array([self._difference(x, column, here) for column in self.columns])

    def _difference(self, x: Floats, column: int, here: float) -> float:
        for step in np.array([1, -1]) * _DIFFERENCE_STEP * (1 + abs(x[column])):
            moved = x.copy()
            moved[column] += step
            if np.isfinite(slope := (self.value(moved) - here) / step):
                return float(slope)
        return 0.0


class Functions:
    """Evaluating changes the values of the variables in general terms; the caller restores them."""

    def __init__(self, expressions: Sequence[Any], columns: Columns) -> None:
        forms = [_standard_form(expression) for expression in expressions]
        self.polynomials = Polynomials(forms, columns)
        self._general: list[_General] = []
        rows, numerators, divisors = [], [], []
        for row, form in enumerate(forms):
            if form.nonlinear_expr is None:
                continue
            for factor, term in _terms(form.nonlinear_expr, 1.0):
                if isinstance(term, DivisionExpression) and {*map(polynomial_degree, term.args)} <= {0, 1, 2}:
                    rows.append(row)
                    numerators.append(generate_standard_repn(factor * term.arg(0)))
                    divisors.append(generate_standard_repn(term.arg(1)))
                else:
                    variables = list(identify_variables(term, include_fixed=False))
                    self._general.append(_General(row, factor * term, variables, [*map(columns.of, variables)]))
        self._divided = np.array(rows, dtype=np.intp)
        self._numerators, self._divisors = Polynomials(numerators, columns), Polynomials(divisors, columns)
        self.shape = len(forms), len(columns.variables)
        for part in (self.polynomials, self._numerators, self._divisors):
            part.close(self.shape[1])
        self.floor = np.zeros(len(rows))

    def values(self, x: Floats) -> Floats:
        values = self.polynomials.values(x)
        np.add.at(values, self._divided, self._numerators.values(x) / self._divisors.values(x))
        for term in self._general:
            values[term.row] += term.value(x)
        return values

    def jacobian(self, x: Floats) -> sparse.csr_array:
        jacobian = self.polynomials.jacobian(x)
        if len(self._divided):
            jacobian = jacobian + self._quotient_jacobian(x)
        if self._general:
            slopes = np.concatenate([term.gradient(x) for term in self._general])
            jacobian = jacobian + sparse.csr_array((slopes, self._general_entries()), shape=self.shape)
        return sparse.csr_array(jacobian)

    def nonlinear_entries(self) -> sparse.csr_array:
        """Positive where a variable enters a row other than through a linear term."""
        parts: list[tuple[Any, Any]] = [self.polynomials.curved, self._general_entries()]
        for part in (self._numerators, self._divisors):
            for rows, columns in (part.matrix.nonzero(), part.curved):
                parts.append((self._divided[rows], columns))
        rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=self.shape)

    def floor_divisors(self, ranges: Floats) -> None:
        """A weighted average such as (7) has unbounded derivatives by its weights as their sum nears zero.

        There they are taken as if the least of the weights were full. Only steps change, never the residual.
        """
        weights = self._divisors.matrix.tocoo()
        least = np.full(len(self.floor), np.inf)
        reach = np.abs(weights.data) * ranges[weights.col]
        np.minimum.at(least, weights.row, np.where(reach > 0, reach, np.inf))
        guarded = (self._divisors.constant > 0) & (self._divisors.constant < 1e-6 * least)
        self.floor = np.where(guarded & np.isfinite(least), least / 1000, 0.0)

    def _quotient_jacobian(self, x: Floats) -> sparse.csr_array:
        divisor, by_divisor = self._divisors.values(x), self._divisors.jacobian(x)
        quotient = self._numerators.values(x) / divisor
        slopes = sparse.coo_array(self._numerators.jacobian(x) - sparse.diags_array(quotient) @ by_divisor)
        rows, columns = slopes.row, slopes.col
        by_weight = np.isin(rows * np.int64(self.shape[1]) + columns, self._weight_places())
        floored = by_weight & (np.abs(divisor) < self.floor)[rows]
        data = slopes.data / np.where(floored, self.floor[rows], divisor[rows])
        return sparse.csr_array((data, (self._divided[rows], columns)), shape=self.shape)

    def _weight_places(self) -> Ints:
        rows, columns = self._divisors.matrix.nonzero()
        return np.asarray(rows * np.int64(self.shape[1]) + columns)

    def _general_entries(self) -> tuple[Ints, Ints]:
        entries = [(term.row, column) for term in self._general for column in term.columns]
        rows, columns = np.array(entries, dtype=np.intp).reshape(-1, 2).T
        return rows, columns


def _standard_form(expression: Any) -> Any:
    """Nearly every row of a large model is a plain linear sum, which needs none of Pyomo's tree walking."""
    while isinstance(expression, NamedExpressionData):
        expression = expression.expr
    if type(expression) is not LinearExpression:
        return generate_standard_repn(expression)
    form = StandardRepn()
    form.linear_coefs, form.linear_vars = [], []
    for term in expression.args:
        slope, factor = term.args if type(term) is MonomialTermExpression else (1.0, term)
        if isinstance(factor, VarData) and not factor.fixed:
            form.linear_coefs.append(slope if type(slope) is float else value(slope))
            form.linear_vars.append(factor)
        else:
            form.constant += value(term)
    return form


def _terms(expression: Any, factor: float) -> Iterator[tuple[float, Any]]:
    """The summands, with their constant factors."""
    if is_fixed(expression) or not expression.is_expression_type():
        yield factor, expression
    elif isinstance(expression, SumExpression) or expression.is_named_expression_type():
        for part in expression.args:
            yield from _terms(part, factor)
    elif isinstance(expression, NegationExpression):
        yield from _terms(expression.arg(0), -factor)
    elif isinstance(expression, ProductExpression) and is_fixed(expression.arg(0)):
        yield from _terms(expression.arg(1), factor * value(expression.arg(0)))
    else:
        yield factor, expression
