"""Solve a large linear program through smaller ones, checking each answer against the whole."""

from dataclasses import replace

import numpy as np

from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Ints, Mask
from mcp_clearing.solver.programs.linear import Infeasible, LinearProgram, Vertex, solve_linear, try_linear

_VIOLATION = 1e-8
_FEW_VARIABLES = 3000
_NEAR_SHARES, _NEAR_SHARES_OF_MANY = (0.08, 0.5), (0.02, 0.15)
"""The shares of all variables that count as near, and as near enough beside a change of sign."""
_SPARE_ROWS = 0.5
_MANY_COLUMNS, _BUNDLE = 200_000, 12


def solve_screened(
    program: LinearProgram, lazy: Mask, start: Vertex | None = None, deadline: Deadline = NEVER
) -> Vertex:
    """`lazy` rows are left out until they are violated. From a start, so are columns far from entering."""
    limited, columns = program.limited_rows, np.ones(len(program.cost), dtype=bool)
    rows, is_large = limited & ~lazy, len(columns) > _MANY_COLUMNS
    if start is None and is_large:
        start = _start_from_bundles(program, lazy, deadline)
    if narrowed := start is not None:
        start = replace(start, x=np.clip(start.x, program.lower, program.upper))
        rows |= ~start.basic_rows | _tightest(_slack(program, start.x), limited & lazy, _SPARE_ROWS * is_large)
        columns = _candidates(program, start, _reduced_costs(program, start))
    while True:
        if (solved := _solve_part(program, rows, columns, start, deadline)) is None:
            columns[:] = True
            continue
        start, reduced = solved, _reduced_costs(program, solved)
        violated = ~rows & slack_below(program, start.x, -_VIOLATION)
        attractive = ~columns & _improving(program, start.x, reduced)
        if not violated.any() and not attractive.any():
            return start
        # The rows beside a violated one are usually the same limit in the next periods.
        rows |= violated | (limited & (np.roll(violated, 1) | np.roll(violated, -1)))
        columns = columns | attractive if narrowed else _candidates(program, start, reduced)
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
    shares = _NEAR_SHARES_OF_MANY if len(places) > _MANY_COLUMNS else _NEAR_SHARES
    close, fairly_close = np.quantile(size[:: 1 + len(size) // 20000], shares)
    near = size <= close
    turns = (side[1:] != side[:-1]) & (np.minimum(size[1:], size[:-1]) <= fairly_close)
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


def _start_from_bundles(program: LinearProgram, lazy: Mask, deadline: Deadline) -> Vertex | None:
    """The optimum with a few neighbouring steps of each curve taken as one, at their mean cost."""
    width = program.upper - program.lower
    curve = parallel_columns(program, (program.lower == 0) & (width > 0) & np.isfinite(width))
    place = np.arange(len(curve))
    along = place - np.maximum.accumulate(np.where(np.diff(curve, prepend=-1) != 0, place, 0))
    heads = np.flatnonzero(along % _BUNDLE == 0)
    if len(heads) > len(curve) / 2:
        return None
    size = np.diff(heads, append=len(curve))
    weight = np.where(np.repeat(size, size) > 1, width, 1.0)
    total = np.add.reduceat(weight, heads)
    bundled = replace(
        program,
        cost=np.add.reduceat(weight * program.cost, heads) / total,
        lower=program.lower[heads],
        upper=np.add.reduceat(program.upper, heads),
        matrix=program.matrix[:, heads],
    )
    coarse = solve_screened(bundled, lazy, None, deadline)
    x, basic = weight * np.repeat(coarse.x / total, size), np.zeros(len(curve), dtype=bool)
    basic[heads] = coarse.basic_columns & (size == 1)
    for bundle in np.flatnonzero(coarse.basic_columns & (size > 1)):
        steps = heads[bundle] + np.argsort(program.cost[heads[bundle] : heads[bundle] + size[bundle]])
        left = coarse.x[bundle] - (width[steps].cumsum() - width[steps])
        x[steps] = np.minimum(np.maximum(left, 0), width[steps])
        basic[steps[np.count_nonzero(left[1:] > 0)]] = True
    return replace(coarse, x=x, basic_columns=basic)


def _tightest(slack: Floats, among: Mask, spare: float) -> Mask:
    """The rows that are reached, and a `spare` share more, since a row that joins later costs another solve."""
    slack = np.where(among, slack, np.inf)
    reached = slack < 1e-6
    if not spare:
        return reached
    count = min(int(reached.sum() * (1 + spare)), len(slack) - 1)
    return np.asarray(reached | (slack < np.partition(slack, count)[count]))


def _candidates(program: LinearProgram, start: Vertex, reduced: Floats) -> Mask:
    inside = start.basic_columns | ((program.lower < start.x) & (start.x < program.upper))
    near = inside | _improving(program, start.x, reduced) | near_the_margin(reduced, program.lower < program.upper)
    # Leaving out only a few saves little, and may leave a part whose infeasibility takes long to show.
    return near | (near.sum() > max(len(near) / 2, 2 * _FEW_VARIABLES))


def _solve_part(
    program: LinearProgram, rows: Mask, columns: Mask, start: Vertex | None, deadline: Deadline
) -> Vertex | None:
    """None if these columns are too few. Only a verdict on all of them is worth checking."""
    x = np.zeros(len(columns)) if start is None else start.x.copy()
    solve = solve_linear if columns.all() else try_linear
    try:
        part = solve(restricted(program, rows, columns, x), start and start.within(rows, columns), deadline)
    except Infeasible:
        if columns.all():
            raise
        part = None
    if part is None:
        return None
    whole = Vertex(x, np.zeros(len(rows)), np.zeros(len(columns), dtype=bool), np.ones(len(rows), dtype=bool))
    whole.x[columns], whole.basic_columns[columns] = part.x, part.basic_columns
    whole.duals[rows], whole.basic_rows[rows] = part.duals, part.basic_rows
    return whole


def _reduced_costs(program: LinearProgram, vertex: Vertex) -> Floats:
    return np.asarray(program.cost - vertex.duals @ program.matrix)


def _improving(program: LinearProgram, x: Floats, reduced: Floats) -> Mask:
    return ((reduced < -_VIOLATION) & (x < program.upper)) | ((reduced > _VIOLATION) & (x > program.lower))


def slack_below(program: LinearProgram, x: Floats, level: float) -> Mask:
    return _slack(program, x) < level


def _slack(program: LinearProgram, x: Floats) -> Floats:
    activity = program.matrix @ x
    return np.asarray(np.minimum(activity - program.row_lower, program.row_upper - activity))
