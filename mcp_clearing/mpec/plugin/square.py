"""A Pyomo model as a square problem, with one condition for each variable, in the form that suits the solver.

`read_square` pairs conditions with variables, `full_problem` orients the equalities, and `fold_limits` turns limits
into bounds and guesses the scaling.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Var
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from mcp_clearing.errors import InputError
from mcp_clearing.mpec.plugin.conditions import Equality, Inequality, Pair, listed, read_conditions, refuse
from mcp_clearing.mpec.plugin.functions import Functions
from mcp_clearing.mpec.plugin.operations import Columns
from mcp_clearing.solver.problem import TOLERANCE, Floats, Ints, Mask, Problem

_NONE = -1
"""In place of a row or a column, where there is none."""

_LAYERS = 6
"""Through how many neighbouring conditions a sign or a scale is passed on."""
_WIDEST_STIFFNESS = 1e4


@dataclass(frozen=True)
class Square:
    """Variable j complements `sign[j] * (functions[row[j]] - level[j])`."""

    variables: list[Any]
    """Those without a parent block are auxiliary."""
    components: list[Any]
    functions: Functions
    row: Ints
    sign: Floats
    level: Floats
    lower: Floats
    upper: Floats
    equal: Mask
    """The condition must be zero, even at a bound."""
    defined: Ints
    """The auxiliary variables, and for each the row `expression - variable`."""
    definition: Ints


@dataclass(frozen=True)
class _Row:
    component: Any
    body: Any
    variable: Any = None
    pair: Pair | None = None


@dataclass(frozen=True)
class Folded:
    """A problem without the multipliers whose only job is to bound one variable."""

    problem: Problem
    full: Problem
    kept: Ints
    multiplier: Ints
    bounded: Ints
    weight: Floats
    """The multiplier's coefficient in the bounded variable's condition."""

    def unfolded(self, reduced: Floats) -> Floats:
        x = np.zeros(len(self.full.lower))
        x[self.kept] = reduced
        x[self.multiplier] = np.maximum(-self.full.function(x)[self.bounded] / self.weight, 0.0)
        return x


def read_square(model: Any) -> Square:
    """Raises InputError, naming the components, if the model is no square complementarity problem."""
    inequalities, equalities = read_conditions(model)
    equalities = [e for e in equalities if e.partner is None or not e.partner.fixed]
    columns = Columns()
    readings, optional = _choose_readings(inequalities, columns)

    rows = []
    auxiliary = []
    for condition, (pair, direct) in readings:
        variable = pair.box.variable
        if not direct:
            variable = Var()
            variable.construct()
            auxiliary.append((variable, len(equalities)))
            equalities.append(Equality(condition.component, pair.box.body - variable))
        rows.append(_Row(condition.component, pair.body, variable, pair))
        columns.of(variable)
    paired = len(rows)
    rows += [_Row(equality.component, equality.body, equality.partner) for equality in equalities]
    rows += [_Row(condition.component, pair.body, pair.box.variable, pair) for condition, pair in optional]
    partner = np.array([_NONE if r.variable is None else columns.of(r.variable) for r in rows], dtype=np.intp)
    functions = _functions(rows, columns)
    variables = columns.variables
    refuse([v for v in variables if not v.is_continuous()], "every variable must be continuous or fixed, unlike")

    is_equality = np.array([row.pair is None for row in rows], dtype=bool)
    row_of = _match(functions, partner, paired, is_equality, rows, variables)
    chosen = [rows[row] for row in row_of.tolist()]
    pairs = [row.pair for row in chosen]
    # A missing bound becomes NaN, which fmax and fmin pass over.
    bounds = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2)
    lower = np.fmax(bounds[:, 0], [pair.box.lower if pair else -np.inf for pair in pairs])
    upper = np.fmin(bounds[:, 1], [pair.box.upper if pair else np.inf for pair in pairs])
    refuse([chosen[j].component for j in np.flatnonzero(lower > upper)], "the variable's bounds cross in")
    return Square(
        variables=variables,
        components=[row.component for row in chosen],
        functions=functions,
        row=row_of,
        sign=np.array([pair.sign if pair else 1.0 for pair in pairs]),
        level=np.array([pair.level if pair else 0.0 for pair in pairs], dtype=float),
        lower=lower,
        upper=upper,
        equal=is_equality[row_of],
        defined=np.array([columns.of(variable) for variable, _ in auxiliary], dtype=np.intp),
        definition=np.array([paired + number for _, number in auxiliary], dtype=np.intp),
    )


def _functions(rows: list[_Row], columns: Columns) -> Functions:
    try:
        return Functions([row.body for row in rows], columns)
    except (ArithmeticError, ValueError, TypeError) as error:
        # Such as a fixed variable or a parameter without a value. Finding the row is slow, so it is done now.
        for row in rows:
            try:
                Functions([row.body], Columns())
            except (ArithmeticError, ValueError, TypeError):
                raise InputError(f"{row.component.name} cannot be evaluated: {error}") from error
        raise


def _choose_readings(
    inequalities: list[Inequality], columns: Columns
) -> tuple[list[tuple[Inequality, tuple[Pair, bool]]], list[tuple[Inequality, Pair]]]:
    """Each condition's reading, and whether it has a variable of its own; and the optional conditions.

    A fixed variable's condition drops out. It is optional if its other side is a lone variable too, as in
    `q <= 1` against `K >= 0` with q fixed, since it may then be the only condition for that one.
    """
    needed: list[Inequality] = []
    optional = []
    edges = []
    for condition in inequalities:
        lone = [pair for pair in condition.readings if pair.box.variable is not None]
        unfixed = [pair for pair in lone if not pair.box.variable.fixed]
        if len(unfixed) < len(lone):
            optional += [(condition, pair) for pair in unfixed]
        else:
            edges += [(len(needed), columns.of(pair.box.variable)) for pair in unfixed]
            needed.append(condition)
    readings = []
    matched = _matching(np.array(edges, dtype=np.intp).reshape(-1, 2).T, (len(needed), len(columns.variables)))
    for condition, column in zip(needed, matched.tolist(), strict=True):
        reading = (condition.readings[0], False)
        if column != _NONE:
            variable = columns.variables[column]
            own = next(pair for pair in condition.readings if pair.box.variable is variable)
            reading = (own, True)
        readings.append((condition, reading))
    return readings, optional


def _match(
    functions: Functions, partner: Ints, paired: int, is_equality: Mask, rows: list[_Row], variables: list[Any]
) -> Ints:
    """The row of each variable. Which equality a variable gets changes only the solver's path."""
    row_of = np.full(len(variables), _NONE)
    row_of[partner[:paired]] = np.arange(paired)
    entries = sparse.csr_array(abs(functions.linear.matrix) + functions.nonlinear_entries())
    says_nothing = (np.diff(entries.indptr) == 0) & (np.abs(functions.linear.constant) <= TOLERANCE)

    def waiting(among: Mask) -> tuple[Ints, Ints]:
        return np.setdiff1d(np.flatnonzero(among), row_of), np.flatnonzero(row_of == _NONE)

    def assign(open_rows: Ints, open_columns: Ints, edges: Any) -> None:
        found = _matching(edges, (len(open_rows), len(open_columns)))
        row_of[open_columns[found[found != _NONE]]] = open_rows[found != _NONE]

    def assign_partners(among: Mask) -> None:
        open_rows, open_columns = waiting(among & (partner != _NONE))
        free = np.flatnonzero(np.isin(partner[open_rows], open_columns))
        assign(open_rows, open_columns, (free, np.searchsorted(open_columns, partner[open_rows[free]])))

    assign_partners(is_equality)
    needed = is_equality & ~says_nothing
    open_rows, open_columns = waiting(needed)
    assign(open_rows, open_columns, entries[open_rows][:, open_columns].nonzero())

    # A multiplier is not in its own constraint, but in the conditions of that constraint's variables.
    open_rows, open_columns = waiting(needed)
    if len(open_rows) and len(open_columns):
        known = np.flatnonzero(row_of != _NONE)
        through = entries[open_rows][:, known] @ entries[row_of[known]][:, open_columns]
        assign(open_rows, open_columns, through.nonzero())
    assign_partners(~is_equality)

    open_rows, open_columns = waiting(needed)
    if len(open_rows) != len(open_columns):
        count = len(variables) + len(open_rows) - len(open_columns)
        problems = [f"the model is not square: its conditions number {count}, its variables {len(variables)}"]
        if len(open_columns):
            problems.append(f"variables without a condition: {listed([variables[j] for j in open_columns])}")
        if len(open_rows):
            problems.append(f"conditions without a variable: {listed([rows[i].component for i in open_rows])}")
        raise InputError(*problems)
    row_of[open_columns] = open_rows
    return row_of


def _matching(edges: Any, shape: tuple[int, int]) -> Ints:
    """For each row its column, or -1."""
    if not len(edges[0]):
        return np.full(shape[0], _NONE)
    graph = sparse.csr_array((np.ones(len(edges[0])), (edges[0], edges[1])), shape=shape)
    return maximum_bipartite_matching(graph, perm_type="column").astype(np.intp)


def full_problem(square: Square, start: Floats, reverse: Mask | bool = False) -> Problem:
    """An equality gets the sign with which it rises with its variable, or acts as its constraint."""
    functions = square.functions
    sign = square.sign.copy()
    in_order = np.array_equal(square.row, np.arange(functions.shape[0]))

    def function(x: Floats) -> Floats:
        return sign * (functions.values(x)[square.row] - square.level)

    def jacobian(x: Floats) -> sparse.csr_array:
        slopes = functions.jacobian(x)
        slopes = slopes if in_order else slopes[square.row]
        slopes.data *= np.repeat(sign, np.diff(slopes.indptr))
        return slopes

    turn = np.ones(len(sign))
    if square.equal.any():
        slopes = jacobian(start)
        loops = sparse.csr_array(slopes.multiply(slopes.T))
        turn = np.where(square.equal, np.sign(slopes.diagonal()), 1.0)
        for _ in range(_LAYERS):
            turn = np.where(turn == 0, -np.sign(loops @ turn), turn)
    sign[(turn < 0) ^ reverse] *= -1
    return Problem(function, jacobian, square.lower, square.upper)


def fold_limits(square: Square, full: Problem, start: Floats) -> Folded:
    """Turn `Q - q >= 0`, complementary to a K >= 0 that is only in q's condition, into the bound q <= Q."""
    size = len(start)
    nonlinear = square.functions.nonlinear_entries()[square.row]
    linear = square.functions.linear.matrix[square.row]
    by_column = sparse.csc_array(linear)
    simple = (np.diff(linear.indptr) == 1) & (np.diff(nonlinear.indptr) == 0) & ~square.equal
    simple &= (np.diff(by_column.indptr) == 1) & (nonlinear.sum(axis=0) == 0)
    multiplier = np.flatnonzero(simple & (full.lower == 0) & (full.upper == np.inf))
    bounded = linear.indices[linear.indptr[multiplier]].astype(np.intp)
    mutual = (by_column.indices[by_column.indptr[multiplier]] == bounded) & ~np.isin(bounded, multiplier)
    multiplier = multiplier[mutual]
    bounded = bounded[mutual]

    slopes = full.jacobian(start)
    slope = _entries(slopes, multiplier, bounded)
    weight = _entries(slopes, bounded, multiplier)
    offset = (square.level - square.functions.linear.constant[square.row])[multiplier]
    limit = offset / linear.data[linear.indptr[multiplier]]
    lower = full.lower.copy()
    upper = full.upper.copy()
    chosen = np.zeros(len(multiplier), dtype=bool)
    for ends, side in ((upper, slope < 0), (lower, slope > 0)):
        inside = (lower[bounded] <= limit) & (limit <= upper[bounded])
        fitting = np.flatnonzero(side & (slope * weight < 0) & inside)
        first = fitting[np.unique(bounded[fitting], return_index=True)[1]]
        ends[bounded[first]] = limit[first]
        chosen[first] = True
    kept = np.setdiff1d(np.arange(size), multiplier[chosen])
    square.functions.floor_divisors(upper - lower)

    def padded(reduced: Floats) -> Floats:
        x = np.zeros(size)
        x[kept] = reduced
        return x

    problem = Problem(
        lambda x: full.function(padded(x))[kept],
        lambda x: full.jacobian(padded(x))[kept][:, kept],
        lower[kept],
        upper[kept],
    )
    if len(kept) == size:
        problem = full
    problem = replace(problem, stiffness=_stiffness(problem, start[kept]))
    return Folded(problem, full, kept, multiplier[chosen], bounded[chosen], weight[chosen])


def _entries(matrix: sparse.csr_array, rows: Ints, columns: Ints) -> Floats:
    return np.asarray(matrix[rows, columns]) if len(rows) else np.zeros(0)


def _stiffness(problem: Problem, start: Floats) -> Floats:
    """Guess each condition's size over its variable's.

    A bounded variable's size is its range. Two that are in each other's condition, like a quantity and a
    price, are in balance when the product of their stiffnesses is that of their two slopes.
    """
    ranges = problem.upper - problem.lower
    known: Mask = np.isfinite(ranges) & (ranges > 0)
    logs = -np.log(np.where(known, ranges, 1.0))
    slopes = problem.jacobian(np.clip(start, problem.lower, problem.upper))
    loops = sparse.coo_array(abs(slopes.multiply(slopes.T)))
    usable = np.isfinite(loops.data) & (loops.data > 0) & (loops.row != loops.col)
    rows = loops.row[usable]
    columns = loops.col[usable]
    products = np.log(loops.data[usable])
    for _ in range(_LAYERS):
        telling = known[columns] & ~known[rows]
        votes = np.bincount(rows[telling], minlength=len(logs))
        total = np.bincount(rows[telling], (products - logs[columns])[telling], len(logs))
        logs = np.where(votes > 0, total / np.maximum(votes, 1), logs)
        known = known | (votes > 0)
    return np.clip(np.exp(logs), 1 / _WIDEST_STIFFNESS, _WIDEST_STIFFNESS)
