"""The parts of a Pyomo expression: a constant, linear terms, and nonlinear operations with their derivatives.

The operations work on arrays, so that one call serves every place where the operation is used.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.common.numeric_types import native_types
from pyomo.core import expr, value
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression

from mcp_clearing.solver.problem import Floats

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


class Terms:
    """Parameters and fixed variables count as the numbers that they hold now."""

    __slots__ = "_slopes", "_variables", "constant", "nonlinear"

    def __init__(self, expression: Any) -> None:
        self.constant = 0.0
        self.nonlinear: list[tuple[float, Any]] = []
        self._slopes: dict[int, float] = {}
        self._variables: dict[int, Any] = {}
        self._add(1.0, expression)

    def linear(self, columns: Columns) -> list[tuple[float, int]]:
        """Slopes and their columns. A variable whose terms cancel gets no column."""
        return [(slope, columns.of(self._variables[key])) for key, slope in self._slopes.items() if slope]

    def _add(self, factor: float, part: Any) -> None:
        if type(part) in native_types:
            self.constant += factor * part
        elif isinstance(part, ProductExpression):
            left, right = part.args
            if type(left) in native_types and left:  # Most terms of a large model.
                self._add(factor * left, right)
            elif is_constant(left):
                self._add_multiple(factor * number(left), right)
            elif is_constant(right):
                self._add_multiple(factor * number(right), left)
            else:
                self.nonlinear.append((factor, part))
        elif part.is_variable_type() and not part.fixed:
            key = id(part)
            self._variables[key] = part
            self._slopes[key] = self._slopes.get(key, 0.0) + factor
        elif isinstance(part, SumExpression) or part.is_named_expression_type():
            for summand in part.args:
                self._add(factor, summand)
        elif isinstance(part, NegationExpression):
            self._add(-factor, part.arg(0))
        elif is_constant(part):
            self.constant += factor * number(part)
        elif isinstance(part, DivisionExpression) and is_constant(part.arg(1)):
            self._add(factor / number(part.arg(1)), part.arg(0))
        else:
            self.nonlinear.append((factor, part))

    def _add_multiple(self, factor: float, part: Any) -> None:
        if factor:
            self._add(factor, part)


def is_constant(expression: Any) -> bool:
    """Unlike Pyomo's `is_fixed`, this stops at the first free variable."""
    pending = [expression]
    while pending:
        part = pending.pop()
        if type(part) in native_types:
            continue
        if part.is_expression_type():
            pending += part.args
        elif part.is_variable_type() and not part.fixed:
            return False
    return True


def number(constant: Any) -> float:
    return constant if type(constant) is float else float(value(constant))


@dataclass(frozen=True, eq=False)
class Operation:
    """Arguments come as one row each, with a column for every place where the operation is used."""

    function: Callable[..., Any]
    derivatives: Callable[..., Sequence[Any]] | None = None
    """By each argument, given the result and the arguments."""
    needs_every_argument: bool = True

    def values(self, arguments: Floats) -> Floats:
        """NaN wherever Pyomo would raise, so that no later operation turns an infinity back into a number."""
        result = self.function(*arguments)
        defined = np.isfinite(result)
        if self.needs_every_argument:
            defined &= np.isfinite(arguments).all(axis=0)
        return np.where(defined, result, np.nan)

    def slopes(self, result: Floats, arguments: Floats, varying: Sequence[int]) -> Floats:
        """By the arguments that are `varying`. At the edge of the domain, as in sqrt(0), one side has a slope."""
        slopes = np.full((len(varying), len(result)), np.nan)
        exact = self.derivatives(result, *arguments) if self.derivatives else None
        for slope, position in zip(slopes, varying, strict=True):
            if exact is not None:
                slope[:] = exact[position]
            for side in (1, -1):
                missing = ~np.isfinite(slope)
                if not missing.any():
                    break
                moved = arguments[:, missing]
                step = side * _DIFFERENCE_STEP * (1 + np.abs(moved[position]))
                moved[position] += step
                slope[missing] = (self.values(moved) - result[missing]) / step
        return np.where(np.isfinite(slopes), slopes, 0.0)


def _unary(function: Callable[..., Any], derivative: Callable[[Floats, Floats], Any]) -> Operation:
    return Operation(function, lambda y, x: (derivative(y, x),))


def _flat(function: Callable[..., Any]) -> Operation:
    return Operation(function, lambda _, *arguments: [0.0] * len(arguments))


FUNCTIONS = {
    "exp": _unary(np.exp, lambda y, _: y),
    "log": _unary(np.log, lambda _, x: 1 / x),
    "log10": _unary(np.log10, lambda _, x: 1 / (x * np.log(10))),
    "sqrt": _unary(np.sqrt, lambda y, _: 0.5 / y),
    "sin": _unary(np.sin, lambda _, x: np.cos(x)),
    "cos": _unary(np.cos, lambda _, x: -np.sin(x)),
    "tan": _unary(np.tan, lambda y, _: 1 + y**2),
    "asin": _unary(np.arcsin, lambda _, x: 1 / np.sqrt(1 - x**2)),
    "acos": _unary(np.arccos, lambda _, x: -1 / np.sqrt(1 - x**2)),
    "atan": _unary(np.arctan, lambda _, x: 1 / (1 + x**2)),
    "sinh": _unary(np.sinh, lambda _, x: np.cosh(x)),
    "cosh": _unary(np.cosh, lambda _, x: np.sinh(x)),
    "tanh": _unary(np.tanh, lambda y, _: 1 - y**2),
    "asinh": _unary(np.arcsinh, lambda _, x: 1 / np.hypot(x, 1)),
    "acosh": _unary(np.arccosh, lambda _, x: 1 / np.sqrt(x**2 - 1)),
    "atanh": _unary(np.arctanh, lambda _, x: 1 / (1 - x**2)),
    "abs": _unary(np.abs, lambda _, x: np.where(x < 0, -1.0, 1.0)),
    "ceil": _flat(np.ceil),
    "floor": _flat(np.floor),
}
_OPERATORS = {
    expr.ProductExpression: Operation(np.multiply, lambda _, a, b: (b, a)),
    expr.DivisionExpression: Operation(np.divide, lambda y, _, b: (1 / b, -y / b)),
    expr.PowExpression: Operation(np.power, lambda y, a, b: (b * a ** (b - 1), y * np.log(a))),
    expr.EqualityExpression: _flat(np.equal),
    expr.Expr_ifExpression: Operation(
        lambda test, then, otherwise: np.where(test, then, otherwise) + 0 * test,
        lambda _, test, *__: (0.0, test != 0, test == 0),
        needs_every_argument=False,
    ),
}
_LESS = {True: np.less, False: np.less_equal}
_INEQUALITIES = {strict: _flat(less) for strict, less in _LESS.items()}
_RANGES = {
    (first, second): _flat(lambda a, b, c, above=above, below=below: above(a, b) & below(b, c))
    for first, above in _LESS.items()
    for second, below in _LESS.items()
}


def operation_of(expression: Any) -> tuple[Operation, Sequence[Any]]:
    """The operation at the top of a nonlinear term, and its arguments."""
    known = _OPERATORS.get(type(expression))
    if isinstance(expression, expr.UnaryFunctionExpression):
        known = FUNCTIONS.get(expression.getname())
    elif isinstance(expression, expr.InequalityExpression):
        known = _INEQUALITIES[expression.strict]
    elif isinstance(expression, expr.RangedExpression):
        known = _RANGES[expression.strict]
    return (known, expression.args) if known else _left_to_pyomo(expression)


def _left_to_pyomo(expression: Any) -> tuple[Operation, Sequence[Any]]:
    """Such as an external function, whose constant arguments need not be numbers."""
    varying = [position for position, argument in enumerate(expression.args) if not is_constant(argument)]

    def at(*numbers: float) -> float:
        arguments = list(expression.args)
        for position, number in zip(varying, numbers, strict=True):
            arguments[position] = float(number)
        try:
            return float(value(expression.create_node_with_local_data(tuple(arguments))))
        except (ArithmeticError, ValueError, TypeError, PyomoException):
            return np.nan

    return Operation(np.vectorize(at, otypes=[float])), [expression.arg(position) for position in varying]
