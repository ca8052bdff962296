"""Solve a large linear program through smaller ones, checking each answer against the whole."""

from dataclasses import replace

import numpy as np

from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Ints, Mask
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Vertex, solve_linear

_VIOLATION = 1e-8
_FEW_VARIABLES = 3000
_NEAR_SHARE = 0.08


def solve_screened(
    program: LinearProgram, lazy: Mask, start: Vertex | None = None, deadline: Deadline = NEVER
) -> Vertex:
    """`lazy` rows are left out until they are violated. From a start, so are columns far from entering."""
    rows = program.limited_rows & ~lazy
    columns, narrowed = np.ones(len(program.cost), dtype=bool), start is not None
    if start is not None:
        start = replace(start, x=np.clip(start.x, program.lower, program.upper))
        rows |= ~start.basic_rows | slack_below(program, start.x, 1e-6)
        columns = start.basic_columns | _candidates(program, start)
    while True:
        try:
            start = _solve_part(program, rows, columns, start, deadline)
        except Infeasible:
            if columns.all():
                raise
            columns[:] = True
            continue
        violated = ~rows & slack_below(program, start.x, -_VIOLATION)
        attractive = ~columns & _improving(program, start.x, _reduced_costs(program, start))
        if not violated.any() and not attractive.any():
            return start
        # The rows beside a violated one are usually the same limit in the next periods.
        rows |= violated | (program.limited_rows & (np.roll(violated, 1) | np.roll(violated, -1)))
        columns = columns | attractive if narrowed else start.basic_columns | _candidates(program, start)
        narrowed = True


def near_the_margin(values: Floats, movable: Mask) -> Mask:
    """A guess at the variables that a small change will move, from their reduced costs or values of F.

    They are those with the least values, and those beside a change of sign, since curves are stored in order.
    """
    places = np.flatnonzero(movable)
    if len(places) < _FEW_VARIABLES:
        return movable.copy()
    values = values[places]
    size, side = np.abs(values), np.sign(values.round(7))
    near = size <= np.quantile(size[:: 1 + len(size) // 20000], _NEAR_SHARE)
    turns = (side[1:] != side[:-1]) & (np.minimum(size[1:], size[:-1]) <= np.median(size[:: 1 + len(size) // 20000]))
    near[:-1] |= turns
    near[1:] |= turns
    found = np.zeros(len(movable), dtype=bool)
    found[places[near]] = True
    return found


def parallel_columns(program: LinearProgram, eligible: Mask) -> Ints:
    """A label that eligible columns share when their entries are identical, like the steps of one curve."""
    weights = np.random.default_rng(0).uniform(1, 2, len(program.row_lower)) * program.limited_rows
    label = np.unique(weights @ program.matrix, return_inverse=True)[1]
    return np.where(eligible, label, len(label) + np.arange(len(label)))


def restricted(program: LinearProgram, rows: Mask, columns: Mask, x: Floats) -> LinearProgram:
    """These rows and columns, with the other columns held at x."""
    matrix = program.matrix[np.flatnonzero(rows)]
    held = matrix @ np.where(columns, 0.0, x)
    return LinearProgram(
        program.cost[columns],
        program.lower[columns],
        program.upper[columns],
        matrix if columns.all() else matrix[:, np.flatnonzero(columns)],
        program.row_lower[rows] - held,
        program.row_upper[rows] - held,
    )


def _candidates(program: LinearProgram, start: Vertex) -> Mask:
    reduced = _reduced_costs(program, start)
    inside = (program.lower < start.x) & (start.x < program.upper)
    return inside | _improving(program, start.x, reduced) | near_the_margin(reduced, program.lower < program.upper)


def _solve_part(program: LinearProgram, rows: Mask, columns: Mask, start: Vertex | None, deadline: Deadline) -> Vertex:
    x = np.zeros(len(columns)) if start is None else start.x.copy()
    warm = start and start.within(rows, columns)
    part = solve_linear(restricted(program, rows, columns, x), warm, deadline)
    whole = Vertex(x, np.zeros(len(rows)), np.zeros(len(columns), dtype=bool), np.ones(len(rows), dtype=bool))
    whole.x[columns], whole.basic_columns[columns] = part.x, part.basic_columns
    whole.duals[rows], whole.basic_rows[rows] = part.duals, part.basic_rows
    return whole


def _reduced_costs(program: LinearProgram, vertex: Vertex) -> Floats:
    return np.asarray(program.cost - vertex.duals @ program.matrix)


def _improving(program: LinearProgram, x: Floats, reduced: Floats) -> Mask:
    return ((reduced < -_VIOLATION) & (x < program.upper)) | ((reduced > _VIOLATION) & (x > program.lower))


def slack_below(program: LinearProgram, x: Floats, level: float) -> Mask:
    activity = program.matrix @ x
    return np.asarray(np.minimum(activity - program.row_lower, program.row_upper - activity) < level)
