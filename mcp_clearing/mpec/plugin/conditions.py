"""The conditions of any Pyomo model, each brought to one form."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any

from pyomo.core import Block, Constraint, Objective, value
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import Suffix
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable
from pyomo.mpec import Complementarity

from mcp_clearing.errors import InputError

_NAMES_SHOWN = 10


@dataclass(frozen=True, slots=True)
class Side:
    """lower <= body <= upper"""

    body: Any
    lower: float = -inf
    upper: float = inf

    @property
    def variable(self) -> Any:
        """The body, if it is a lone variable."""
        return self.body if is_potentially_variable(self.body) and self.body.is_variable_type() else None

    @property
    def finite_bounds(self) -> int:
        return (self.lower > -inf) + (self.upper < inf)


@dataclass(frozen=True, slots=True)
class Pair:
    """`sign * (body - level)` complements `box`."""

    box: Side
    body: Any
    level: float
    sign: float


@dataclass(frozen=True, slots=True)
class Inequality:
    component: Any
    readings: list[Pair]
    """Either of two one-sided inequalities can be the variable. Lone variables come first."""


@dataclass(frozen=True, slots=True)
class Equality:
    """body == 0"""

    component: Any
    body: Any
    partner: Any = None


def read_conditions(model: Any) -> tuple[list[Inequality], list[Equality]]:
    """The active conditions. Raises InputError for whatever has no place in a complementarity problem."""
    if not model.is_constructed():
        raise InputError("the model is abstract; solve the instance that create_instance gives")
    known = Block, Complementarity, Constraint, Objective, Suffix
    for kind in model.collect_ctypes(active=True):
        if kind not in known and issubclass(kind, ActiveComponent):
            found = list(model.component_data_objects(kind, active=True))
            refuse(found, f"a complementarity problem has no {kind.__name__}, so deactivate")
    varying = [goal for goal in model.component_data_objects(Objective, active=True) if not is_fixed(goal.expr)]
    refuse(varying, "a complementarity problem has no Objective other than a constant, so deactivate")

    inequalities = []
    equalities = []
    unpaired = []
    for component in model.component_data_objects(Complementarity, active=True):
        condition = _condition(component)
        if isinstance(condition, Equality):
            equalities.append(condition)
        else:
            inequalities.append(condition)
    for component in model.component_data_objects(Constraint, active=True):
        lower, body, upper = component.to_bounded_expression(evaluate_bounds=True)
        if lower is not None and lower == upper:
            equalities.append(Equality(component, body - lower))
        elif lower is not None or upper is not None:
            unpaired.append(component)
    refuse(unpaired, "an inequality needs a variable to complement, so make a Complementarity of")
    return inequalities, equalities


def listed(components: list[Any]) -> str:
    more = len(components) - _NAMES_SHOWN
    names = ", ".join(component.name for component in components[:_NAMES_SHOWN])
    return f"{names} and {more} more" if more > 0 else names


def refuse(components: list[Any], reason: str) -> None:
    if components:
        raise InputError(f"{reason}: {listed(components)}")


def _condition(component: Any) -> Inequality | Equality:
    # Pyomo has no public accessor for the two sides.
    sides = getattr(component, "_args", None)
    if sides is None or any(isinstance(side, bool) for side in sides):
        raise InputError(f"{component.name} needs two sides, and each needs a variable")
    for one, other in (sides, sides[::-1]):
        if isinstance(one, EqualityExpression):
            if isinstance(other, EqualityExpression):
                raise InputError(f"{component.name} has an equality on both sides")
            return Equality(component, one.arg(0) - one.arg(1), _side(other).variable)

    first = _side(sides[0])
    second = _side(sides[1])
    readings = [pair for pair in (_reading(second, first), _reading(first, second)) if pair]
    if not readings:
        raise InputError(f"{component.name} must have two finite bounds: one on each side, or both on one")
    if len(readings) == 2 and second.variable is None:
        readings.reverse()
    return Inequality(component, readings)


def _side(expression: Any) -> Side:
    if isinstance(expression, RangedExpression):
        lower, body, upper = expression.args
        return Side(body, -inf if lower is None else value(lower), inf if upper is None else value(upper))
    if not isinstance(expression, InequalityExpression):
        return Side(expression)
    less, more = expression.args
    if not is_potentially_variable(less):
        return Side(more, lower=value(less))
    if not is_potentially_variable(more):
        return Side(less, upper=value(more))
    if is_fixed(less) == is_fixed(more):
        return Side(more - less, lower=0.0)
    return Side(more, lower=value(less)) if is_fixed(less) else Side(less, upper=value(more))


def _reading(box: Side, other: Side) -> Pair | None:
    """The pair in which `box` is the variable, if that makes sense."""
    variable = box.variable
    if not other.finite_bounds:
        bounded = box.finite_bounds == 2
        if variable is not None:
            bounded = bool(box.finite_bounds or variable.has_lb() or variable.has_ub())
        return Pair(box, other.body, 0.0, 1.0) if bounded else None
    if variable is not None and not box.finite_bounds and other.finite_bounds == 1:
        # The variable's own bound stands for the one that the condition leaves out.
        if variable.has_lb():
            box = replace(box, lower=variable.lb)
        elif variable.has_ub():
            box = replace(box, upper=variable.ub)
    if (box.finite_bounds, other.finite_bounds) != (1, 1):
        return None
    from_below = other.lower > -inf
    sign = 1.0 if from_below == (box.lower > -inf) else -1.0
    return Pair(box, other.body, other.lower if from_below else other.upper, sign)
