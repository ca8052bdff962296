"""A Pyomo expression as a constant, linear terms and the nonlinear terms that remain."""

from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import value
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression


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
