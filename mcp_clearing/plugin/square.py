"""A Pyomo model as a square problem: one condition for each variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Var
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from mcp_clearing.errors import InputError
from mcp_clearing.plugin.conditions import Equality, Inequality, Pair, listed, read_conditions, refuse
from mcp_clearing.plugin.functions import Functions
from mcp_clearing.plugin.terms import Columns
from mcp_clearing.solver.problem import TOLERANCE, Floats, Ints, Mask

_NONE = -1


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


def read_square(model: Any) -> Square:
    """Raises InputError, naming the components, if the model is no square complementarity problem."""
    inequalities, equalities = read_conditions(model)
    equalities = [e for e in equalities if e.partner is None or not e.partner.fixed]
    columns = Columns()
    readings, optional = _choose_readings(inequalities, columns)

    rows, auxiliary = [], []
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
    wish = np.array([_NONE if r.variable is None else columns.of(r.variable) for r in rows], dtype=np.intp)
    functions = _functions(rows, columns)
    variables = columns.variables
    refuse([v for v in variables if not v.is_continuous()], "every variable must be continuous or fixed, unlike")

    is_equality = np.array([row.pair is None for row in rows], dtype=bool)
    row_of = _match(functions, wish, paired, is_equality, rows, variables)
    chosen = [rows[row] for row in row_of.tolist()]
    pairs = [row.pair for row in chosen]
    own = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2).T
    lower = np.fmax(own[0], [pair.box.lower if pair else -np.inf for pair in pairs])
    upper = np.fmin(own[1], [pair.box.upper if pair else np.inf for pair in pairs])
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
    optional, edges = [], []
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
        own = [p for p in condition.readings if column != _NONE and p.box.variable is columns.variables[column]]
        readings.append((condition, (own[0], True) if own else (condition.readings[0], False)))
    return readings, optional


def _matching(edges: Any, shape: tuple[int, int]) -> Ints:
    """For each row its column, or -1."""
    if not len(edges[0]):
        return np.full(shape[0], _NONE)
    graph = sparse.csr_array((np.ones(len(edges[0])), (edges[0], edges[1])), shape=shape)
    return maximum_bipartite_matching(graph, perm_type="column").astype(np.intp)


def _match(
    functions: Functions, wish: Ints, paired: int, is_equality: Mask, rows: list[_Row], variables: list[Any]
) -> Ints:
    """The row of each variable. Which equality a variable gets changes only the solver's path."""
    row_of = np.full(len(variables), _NONE)
    row_of[wish[:paired]] = np.arange(paired)
    entries = sparse.csr_array(abs(functions.linear.matrix) + functions.nonlinear_entries())
    says_nothing = (np.diff(entries.indptr) == 0) & (np.abs(functions.linear.constant) <= TOLERANCE)

    def waiting(among: Mask) -> tuple[Ints, Ints]:
        return np.setdiff1d(np.flatnonzero(among), row_of), np.flatnonzero(row_of == _NONE)

    def assign(open_rows: Ints, open_columns: Ints, edges: Any) -> None:
        found = _matching(edges, (len(open_rows), len(open_columns)))
        row_of[open_columns[found[found != _NONE]]] = open_rows[found != _NONE]

    def grant_wishes(among: Mask) -> None:
        open_rows, open_columns = waiting(among & (wish != _NONE))
        free = np.flatnonzero(np.isin(wish[open_rows], open_columns))
        assign(open_rows, open_columns, (free, np.searchsorted(open_columns, wish[open_rows[free]])))

    grant_wishes(is_equality)
    needed = is_equality & ~says_nothing
    open_rows, open_columns = waiting(needed)
    assign(open_rows, open_columns, entries[open_rows][:, open_columns].nonzero())

    # A multiplier is not in its own constraint, but in the conditions of that constraint's variables.
    open_rows, open_columns = waiting(needed)
    if len(open_rows) and len(open_columns):
        known = np.flatnonzero(row_of != _NONE)
        through = entries[open_rows][:, known] @ entries[row_of[known]][:, open_columns]
        assign(open_rows, open_columns, through.nonzero())
    grant_wishes(~is_equality)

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
