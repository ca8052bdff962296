"""A system of conditions as Pyomo components, family by family: a square pyomo.mpec model, or parts of a master."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Constraint, Expression, Set, Var
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.mpec import Complementarity, complements
from scipy import sparse

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.network.factors import without_noise
from mcp_clearing.conditions.network.nodal import NO_OUTAGE
from mcp_clearing.conditions.system import Bounds, Family, Names, Role
from mcp_clearing.solver.problem import TOLERANCE, Floats, Ints, Mask

Objects = NDArray[np.object_]


class Size(NamedTuple):
    equations: int
    variables: int


def model_size(model: Any) -> Size:
    """The active conditions and constraints of a Pyomo model, and its variables that are not fixed."""
    equations = model.component_data_objects((Complementarity, Constraint), active=True)
    variables = model.component_data_objects(Var, active=True)
    return Size(sum(1 for _ in equations), sum(not variable.fixed for variable in variables))


def chosen_members(family: Family, chosen: Mask) -> tuple[Ints, Any]:
    """The family's members among the chosen variables of its system, and the Pyomo set of their labels."""
    inside = np.flatnonzero(chosen[family.members])
    if not len(inside):
        return inside, None
    columns = [_sortable(labels.ravel().tolist()) for labels in family.labels]
    keys = list(zip(*columns, strict=True)) if len(columns) > 1 else columns[0]
    # The system is ordered by content, but a reader expects names in order.
    inside = np.array(sorted(inside.tolist(), key=keys.__getitem__))
    return inside + family.members.start, Set(initialize=[keys[i] for i in inside], dimen=len(columns))


def _sortable(labels: list[Any]) -> list[Any]:
    """Pyomo's transformations sort indices, so beside steps with ids a row number becomes text too."""
    if len(set(map(type, labels))) < 2:
        return labels
    return [label if isinstance(label, str) else f"step:{label}" for label in labels]


def described(names: Names) -> str:
    """Such as "(9), (38) block limit"."""
    words = names.condition.replace("_", " ")
    numbers = ", ".join(f"({number})" for number in names.equation.split(", "))
    return f"{numbers} {words}" if names.equation else f"{words}, beyond the paper"


def as_objects(items: Sequence[Any]) -> Objects:
    """Numpy would otherwise look inside Pyomo's objects."""
    return np.fromiter(items, dtype=object, count=len(items))


def add_variables(target: Any, name: str, index: Any, doc: str, values: Floats | None = None) -> Objects:
    target.add_component(name, Var(index, doc=doc))
    variables = list(target.component(name).values())
    if values is not None:
        for variable, value in zip(variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
    return as_objects(variables)


def linear_expressions(matrix: sparse.csr_array, constants: Floats, variables: Objects) -> list[Any]:
    """A Pyomo expression per row. Columns without a Pyomo variable are held at zero, and left out."""
    present = np.flatnonzero([variable is not None for variable in variables])
    matrix = matrix[:, present]
    matrix.eliminate_zeros()
    matrix.sort_indices()
    terms = [
        variable if coefficient == 1 else MonomialTermExpression((coefficient, variable))
        for coefficient, variable in zip(matrix.data.tolist(), variables[present[matrix.indices]], strict=True)
    ]
    return [
        LinearExpression([constant, *terms[first:last]] if constant or first == last else terms[first:last])
        for constant, (first, last) in zip(constants.tolist(), pairwise(matrix.indptr.tolist()), strict=True)
    ]


def in_paper_units(model: MarketModel, matrix: sparse.csr_array) -> sparse.csr_array:
    """The same map, of ratios instead of their MW."""
    return sparse.csr_array(matrix @ sparse.diags_array(model.system.unit))


def add_positions_and_flows(target: Any, model: MarketModel, variables: Objects) -> None:
    # The balance is (1) minus the exports.
    span = np.repeat(model.book.zone_span, model.book.case.periods)
    positions = sparse.diags_array(1 / span) @ model.system.matrix[model.price.ravel()] + model.net_positions
    shifted = np.repeat(np.append(np.zeros(len(model.lines.label)), model.region.shifted), model.book.case.periods)
    elements = np.concatenate([model.lines.label, model.region.label])
    for name, labels, matrix, constants, doc in (
        ("net_position", model.book.zone_labels, positions, np.zeros(len(span)), "(1) supply minus demand"),
        ("flow", elements, _flow_matrix(model), shifted, "(21), (22), (40) flow on a line or branch"),
    ):
        keys = list(product(labels.tolist(), model.book.period_labels.tolist()))
        if keys:
            rows = linear_expressions(in_paper_units(model, matrix), constants, variables)
            target.add_component(name, Expression(sorted(keys), initialize=dict(zip(keys, rows, strict=True)), doc=doc))


def _flow_matrix(model: MarketModel) -> sparse.csr_array:
    """Lines and then branches, by period."""
    region = model.region
    exchanges = model.exchanges
    lines = model.line_flows
    pick = sparse.eye_array(len(model.system.role), format="csr")
    factors = region.ptdf.transpose(1, 0, 2)
    sources = model.injection
    if model.network == "intuitive":
        sender, receiver = np.searchsorted(region.zones, [exchanges.sender, exchanges.receiver])
        factors = without_noise(factors[:, :, sender] - factors[:, :, receiver])
        sources = exchanges.variable
    branch, period, source = np.nonzero(factors)
    count, periods, _ = factors.shape
    places = branch * periods + period, sources[source, period]
    on_branches = sparse.csr_array((factors[branch, period, source], places), (count * periods, pick.shape[1]))
    share = model.rights.share[model.rights.branch_island].ravel()
    shifted = np.repeat(region.shifted, periods)
    yielded = sparse.csr_array(sparse.diags_array(shifted * (share >= 0) / model.rights.unit) @ pick[share])
    on_lines = pick[lines.forward.ravel()] - pick[lines.backward.ravel()]
    return sparse.csr_array(sparse.vstack([on_lines, on_branches - yielded]))


def with_base_limits(model: MarketModel) -> MarketModel:
    """A nodal model with every limit of the intact grid, not only those that were violated."""
    if model.network == "intuitive":
        return model
    known = set(map(tuple, model.lazy_limits.tolist()))
    missing = [
        (branch, NO_OUTAGE, period, sign)
        for sign, limits in ((1, model.region.max_flow), (-1, model.region.min_flow))
        for branch, period in np.argwhere(np.isfinite(limits)).tolist()
        if (branch, NO_OUTAGE, period, sign) not in known
    ]
    return model.with_limits(np.array(missing, dtype=np.intp)) if missing else model


def implied_limits(model: MarketModel, bounds: Bounds) -> tuple[Ints, Ints]:
    """The variables whose upper bound follows from a row, (12) or (14), and those rows."""
    orders = model.orders
    variables = np.append(orders.ratio[orders.is_start], model.income.step)
    rows = np.append(orders.start_row[orders.is_start], model.income.rows)
    upper = bounds[1]
    implied = (upper[rows] > 0) & (upper[variables] > 0) & (upper[variables] == model.system.upper[variables])
    return variables[implied], rows[implied]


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
    system = model.system
    lower, upper = bounds
    held = lower == upper
    present = ~(held & (system.role == Role.MULTIPLIER))
    x = np.clip(start, lower, upper)

    # The system leaves in F the rent that the paper gives to a multiplier: that of a row, or else a K.
    tied, rows = implied_limits(model, bounds)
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
        variables = np.full(len(x), None, dtype=object)
        multipliers = np.full(len(x), None, dtype=object)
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
        minus_own = -sparse.eye_array(len(x), format="csr")[limited]
        most = (upper / system.unit)[limited]
        slacks[limited] = as_objects(linear_expressions(minus_own, most, variables))
        for family in system.families:
            for names, chosen, sides, made, least in (
                (family.names, ~fixed, functions, variables, lower / system.unit),
                (_limit_names(family), limited, slacks, multipliers, np.zeros(len(x))),
            ):
                members, index = chosen_members(family, chosen)
                if len(members):
                    _add_conditions(target, names, index, sides[members], made[members], least[members])
        add_positions_and_flows(target, model, variables)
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
    system = model.system
    unit = model.system.unit
    matrix = sparse.hstack([in_paper_units(model, system.matrix), sparse.eye_array(len(unit))])
    functions = np.full(len(unit), None, dtype=object)
    columns = np.concatenate([variables, multipliers])
    linear = linear_expressions(sparse.csr_array(matrix)[wanted], system.constant[wanted], columns)
    functions[wanted] = as_objects(linear)

    terms = system.products
    coefficient = terms.coefficient * unit[terms.first] * unit[terms.second]
    for condition in np.unique(terms.condition[wanted[terms.condition]]):
        own = terms.condition == condition
        factors = coefficient[own].tolist(), variables[terms.first[own]], variables[terms.second[own]]
        functions[condition] += sum(c * a * b for c, a, b in zip(*factors, strict=True))

    divisors = system.divisors
    weights = in_paper_units(model, divisors.weights)
    for condition, divisor in zip(
        divisors.condition, linear_expressions(weights, divisors.offset, variables), strict=True
    ):
        if wanted[condition]:
            functions[condition] /= divisor
    return functions


def _add_conditions(
    target: Any, names: Names, index: Any, functions: Objects, variables: Objects, lower: Floats
) -> None:
    sides = Expression(index)
    conditions = Complementarity(index, doc=described(names))
    target.lhs.add_component(names.condition, sides)
    target.add_component(names.condition, conditions)
    for key, side, function, variable, least in zip(
        index, sides.values(), functions, variables, lower.tolist(), strict=True
    ):
        side.set_value(function)
        pair = (side == 0, variable) if least == -np.inf else (side >= 0, variable >= least)
        conditions.add(key, complements(*pair))
