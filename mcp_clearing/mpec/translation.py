"""A system of conditions as a square pyomo.mpec model, family by family."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Expression
from pyomo.mpec import Complementarity, complements
from scipy import sparse

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds, Family, Names, Role
from mcp_clearing.mpec import components
from mcp_clearing.mpec.components import Objects, add_variables, chosen_members, described, linear_expressions
from mcp_clearing.solver.problem import TOLERANCE, Floats, Mask


@dataclass(frozen=True)
class Translation:
    pyomo: Any
    variables: Objects
    """By position in the system; None for the multiplier of a row that is switched off."""
    unit: Floats

    def values(self) -> Floats:
        """The system's vector for the values that the Pyomo model holds now."""
        return np.array([0.0 if v is None else v.value for v in self.variables], dtype=float) * self.unit


def translate(model: MarketModel, bounds: Bounds, start: Floats, fix_held: bool = False) -> Translation:
    """A variable held at one value keeps its limit and multiplier, as in (9), unless `fix_held`."""
    system, (lower, upper) = model.system, bounds
    held = lower == upper
    present = ~(held & (system.role == Role.MULTIPLIER))
    x = np.clip(start, lower, upper)

    # The system leaves in F the rent that the paper gives to a multiplier: that of a row, or else a K.
    tied, rows = components.implied_limits(model, bounds)
    if len(tied):
        values = system.function(x)
        rent = np.maximum(-values[tied], 0) * (values[rows] <= TOLERANCE) / system.matrix[tied, rows]
        np.maximum.at(x, rows, x[rows] + rent)
    upper = upper.copy()
    upper[tied] = np.inf
    rent = np.maximum(-system.function(x), 0) * (x >= upper - TOLERANCE)
    fixed = held.copy()
    for family in system.families:
        fixed[family.members] &= fix_held or family.limit is None
    limited = np.isfinite(upper) & ~fixed
    fixed |= ~limited & ~_depends_on(model, ~fixed)

    with PauseGC():
        target = ConcreteModel(name=model.book.case.name)
        target.lhs = Block(doc="The left-hand side of each condition, under the condition's name")
        variables, multipliers = np.full((2, len(x)), None, dtype=object)
        for family in system.families:
            for names, chosen, made, numbers in (
                (family.names, present, variables, x / system.unit),
                (_limit_names(family), limited, multipliers, rent),
            ):
                members, index = chosen_members(family, chosen)
                if len(members):
                    doc = f"Complements {described(names)}"
                    made[members] = add_variables(target, names.variable, index, doc, numbers[members])
        for variable in variables[fixed & present]:
            variable.fix()

        functions = _functions(model, variables, multipliers, ~fixed)
        slacks = np.full(len(x), None, dtype=object)
        minus_own, most = -sparse.eye_array(len(x), format="csr")[limited], (upper / system.unit)[limited]
        slacks[limited] = components.as_objects(linear_expressions(minus_own, most, variables))
        for family in system.families:
            for names, chosen, sides, made, least in (
                (family.names, ~fixed, functions, variables, lower / system.unit),
                (_limit_names(family), limited, slacks, multipliers, np.zeros(len(x))),
            ):
                members, index = chosen_members(family, chosen)
                if len(members):
                    _add_conditions(target, names, index, sides[members], made[members], least[members])
        components.add_positions_and_flows(target, model, variables)
    return Translation(target, variables, system.unit)


def _limit_names(family: Family) -> Names:
    """Every upper bound gets a multiplier, since `mpec.nl` fails on two-sided conditions in Pyomo 6.11."""
    variable = family.names.variable
    return family.limit or Names(f"K_{variable}", f"{variable}_limit")


def _depends_on(model: MarketModel, variables: Mask) -> Mask:
    """Pyomo cannot hold a condition without a variable, such as the balance of an empty zone."""
    terms = model.system.products
    depends: Mask = abs(model.system.matrix) @ variables > 0
    depends[terms.condition[variables[terms.first] | variables[terms.second]]] = True
    return depends


def _functions(model: MarketModel, variables: Objects, multipliers: Objects, wanted: Mask) -> Objects:
    """F + K for the wanted conditions. F keeps its unit, so every K is in EUR/MWh."""
    system, unit = model.system, model.system.unit
    matrix = sparse.hstack([components.in_paper_units(model, system.matrix), sparse.eye_array(len(unit))])
    functions = np.full(len(unit), None, dtype=object)
    columns = np.concatenate([variables, multipliers])
    linear = linear_expressions(sparse.csr_array(matrix)[wanted], system.constant[wanted], columns)
    functions[wanted] = components.as_objects(linear)

    terms = system.products
    coefficient = terms.coefficient * unit[terms.first] * unit[terms.second]
    for condition in np.unique(terms.condition[wanted[terms.condition]]):
        own = terms.condition == condition
        factors = coefficient[own].tolist(), variables[terms.first[own]], variables[terms.second[own]]
        functions[condition] += sum(c * a * b for c, a, b in zip(*factors, strict=True))

    divisors = system.divisors
    weights = components.in_paper_units(model, divisors.weights)
    for condition, divisor in zip(
        divisors.condition, linear_expressions(weights, divisors.offset, variables), strict=True
    ):
        if wanted[condition]:
            functions[condition] /= divisor
    return functions


def _add_conditions(
    target: Any, names: Names, index: Any, functions: Objects, variables: Objects, lower: Floats
) -> None:
    sides, conditions = Expression(index), Complementarity(index, doc=described(names))
    target.lhs.add_component(names.condition, sides)
    target.add_component(names.condition, conditions)
    for key, side, function, variable, least in zip(
        index, sides.values(), functions, variables, lower.tolist(), strict=True
    ):
        side.set_value(function)
        pair = (side == 0, variable) if least == -np.inf else (side >= 0, variable >= least)
        conditions.add(key, complements(*pair))
