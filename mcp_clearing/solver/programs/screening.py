"""Solve a large linear program through smaller ones, checking each answer against the whole.

Lazy rows join when they are violated, and columns when they come near to entering. A very large program gets its
start from a coarser one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Ints, Mask
from mcp_clearing.solver.programs.growing import GrowingPart
from mcp_clearing.solver.programs.linear import LinearProgram, Vertex, solve_linear

_BUNDLE_COLUMNS = 12

_VIOLATION = 1e-8
"""A row or a reduced cost that is wrong by more than this joins the part."""
_BINDING_SLACK = 1e-6
_SAMPLE_SIZE = 20_000
_FEW_VARIABLES = 3000
_MODEST_ENTRIES = 200_000
_NEAR_SHARES = (0.08, 0.5)
_NEAR_SHARES_OF_MANY = (0.02, 0.15)
"""The shares of all variables that count as near, and as near enough beside a change of sign."""
_SPARE_ROWS = 0.5
_MANY_COLUMNS = 200_000
_WIDE_SHARE = 0.25
"""The share of a large program's columns that a second try takes."""
_ROUGH_ROUNDS = 2
"""The rounds of lazy rows that the coarser program gets."""


@dataclass(frozen=True)
class Bundles:
    """A coarser linear program, with a few neighbouring steps of each curve taken as one at their mean cost."""

    program: LinearProgram
    whole: LinearProgram
    heads: Ints
    """Each bundle's first column."""

    @classmethod
    def of(cls, whole: LinearProgram) -> "Bundles | None":
        """None if that would not halve the columns."""
        width = whole.upper - whole.lower
        curve = parallel_columns(whole, (whole.lower == 0) & (width > 0) & np.isfinite(width))
        place = np.arange(len(curve))
        starts_curve = np.diff(curve, prepend=-1) != 0
        along = place - np.maximum.accumulate(np.where(starts_curve, place, 0))
        heads = np.flatnonzero(along % _BUNDLE_COLUMNS == 0)
        if len(heads) > len(curve) / 2:
            return None
        size = np.diff(heads, append=len(curve))
        weight = np.where(np.repeat(size, size) > 1, width, 1.0)
        program = replace(
            whole,
            cost=np.add.reduceat(weight * whole.cost, heads) / np.add.reduceat(weight, heads),
            lower=whole.lower[heads],
            upper=np.add.reduceat(whole.upper, heads),
            matrix=whole.matrix[:, heads],
        )
        return cls(program, whole, heads)

    def spread(self, coarse: Vertex) -> Vertex:
        """The same point in the whole program. A basic bundle fills its steps in order, and the last one is basic."""
        whole = self.whole
        heads = self.heads
        size = np.diff(heads, append=len(whole.cost))
        amount = np.repeat(coarse.x, size)
        basic = np.repeat(coarse.basic_columns, size)
        bundled = np.repeat(size > 1, size)
        x = np.where(bundled, np.where(amount > 0, whole.upper, 0.0), amount)
        steps = np.flatnonzero(basic & bundled)
        bundle = np.searchsorted(heads, steps, side="right")
        steps = steps[np.lexsort([whole.cost[steps], bundle])]
        first = np.searchsorted(bundle, bundle)
        ahead = np.cumsum(whole.upper[steps]) - whole.upper[steps]
        left = amount[steps] - (ahead - ahead[first])
        x[steps] = np.clip(left, 0, whole.upper[steps])
        is_first = first == np.arange(len(steps))
        reached = is_first | (left > 0)
        next_is_reached = np.append((reached & ~is_first)[1:], False)
        basic[steps] = reached & ~next_is_reached
        return replace(coarse, x=x, basic_columns=basic)


def solve_screened(
    program: LinearProgram,
    lazy: Mask,
    start: Vertex | None = None,
    deadline: Deadline = NEVER,
    part: GrowingPart | None = None,
) -> Vertex:
    """`lazy` rows are left out until they are violated. From a start, so are columns far from entering.

    Solves that share a `part` go on with the rows and columns that the last one needed.
    """
    part = part or GrowingPart()
    limited = program.limited_rows
    rows, columns = part.members(program)
    rows |= limited & ~lazy
    is_large = len(columns) > _MANY_COLUMNS
    if start is None and is_large:
        start = _start_from_bundles(program, rows, deadline)
    if start is None:
        whole = _solve_modest(program, lazy, deadline)
        if whole:
            return whole
    if start is not None and not part.continues(program, start):
        start = replace(start, x=np.clip(start.x, program.lower, program.upper))
        spare = _SPARE_ROWS if is_large else 0.0
        rows |= ~start.basic_rows | _tightest(_slack(program, start.x), limited & lazy, spare)
        columns |= _candidates(program, start, _reduced_costs(program, start))
    optima = list(_optima(program, rows, columns, start, part, deadline))
    return optima[-1]


def _start_from_bundles(program: LinearProgram, rows: Mask, deadline: Deadline) -> Vertex | None:
    """`rows` grows in place, by those that the coarser program violated."""
    bundles = Bundles.of(program)
    if bundles is None:
        return None
    everything = np.ones(len(bundles.heads), dtype=bool)
    optima = _optima(bundles.program, rows, everything, None, GrowingPart(), deadline)
    rough = list(islice(optima, _ROUGH_ROUNDS))
    return bundles.spread(rough[-1])


def _solve_modest(program: LinearProgram, lazy: Mask, deadline: Deadline) -> Vertex | None:
    """A modest program gets its lazy rows at once. From a cold start they would take rounds with all columns."""
    if not lazy.any() or len(program.cost) < _FEW_VARIABLES or program.matrix.nnz > _MODEST_ENTRIES:
        return None
    return GrowingPart().solve(program, program.limited_rows, np.ones(len(program.cost), dtype=bool), None, deadline)


def _optima(
    program: LinearProgram, rows: Mask, columns: Mask, start: Vertex | None, part: GrowingPart, deadline: Deadline
) -> Iterator[Vertex]:
    """Of ever larger parts, and last of the whole. `rows` and `columns` grow in place."""
    is_small = len(columns) < _FEW_VARIABLES
    limited = program.limited_rows
    reach = 1 if is_small else 2
    while True:
        solved = None if start is None or is_small else _solve_part(program, rows, columns, start, part, deadline)
        if solved is None:
            # Only a failure on all columns is worth checking. They would slow the caller's part down for good.
            solved = _solve_afresh(program, rows, start, deadline)
            part = GrowingPart()
            columns |= start is not None
        reduced = _reduced_costs(program, solved)
        violated = ~rows & slack_below(program, solved.x, -_VIOLATION)
        prices_moved = start is None or (~columns & _improving(program, solved.x, reduced)).any()
        # The rows beside a violated one are usually the same limit in the next periods.
        beside = (np.flatnonzero(violated)[:, None] + np.arange(-reach, reach + 1)) % max(len(rows), 1)
        rows[beside[limited[beside]]] = True
        yield solved
        if not violated.any() and (start is None or not prices_moved):
            return
        if prices_moved:
            columns |= _candidates(program, solved, reduced)
        start = solved


def _solve_part(
    program: LinearProgram, rows: Mask, columns: Mask, start: Vertex, part: GrowingPart, deadline: Deadline
) -> Vertex | None:
    """None if the columns are too few. A large program gets a second try with more, since all would take long."""
    solved = part.solve(program, rows, columns, start, deadline)
    if solved is None and len(columns) > _MANY_COLUMNS and not columns.all():
        distance = np.abs(_reduced_costs(program, start))
        columns |= distance <= np.quantile(distance, _WIDE_SHARE)
        solved = part.solve(program, rows, columns, start, deadline)
    return solved


def near_the_margin(values: Floats, movable: Mask) -> Mask:
    """A guess at the variables that a small change will move, from their reduced costs or values of F.

    They are those with the least values, and those beside a change of sign, since curves are stored in order.
    """
    places = np.flatnonzero(movable)
    if len(places) < _FEW_VARIABLES:
        return movable.copy()
    values = values[places]
    size = np.abs(values)
    side = np.sign(values.round(7))
    shares = _NEAR_SHARES_OF_MANY if len(places) > _MANY_COLUMNS else _NEAR_SHARES
    sample = np.sort(size[:: 1 + len(size) // _SAMPLE_SIZE])
    close = sample[int(shares[0] * len(sample))]
    fairly_close = sample[int(shares[1] * len(sample))]
    near = size <= close
    turns = (side[1:] != side[:-1]) & (np.minimum(size[1:], size[:-1]) <= fairly_close)
    near[:-1] |= turns
    near[1:] |= turns
    found = np.zeros(len(movable), dtype=bool)
    found[places[near]] = True
    return found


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


def _tightest(slack: Floats, among: Mask, spare: float) -> Mask:
    """The rows that are reached, and a `spare` share more, since a row that joins later costs another solve."""
    slack = np.where(among, slack, np.inf)
    reached = slack < _BINDING_SLACK
    if not spare:
        return reached
    count = min(int(reached.sum() * (1 + spare)), len(slack) - 1)
    return np.asarray(reached | (slack < np.partition(slack, count)[count]))


def _candidates(program: LinearProgram, start: Vertex, reduced: Floats) -> Mask:
    inside = start.basic_columns | ((program.lower < start.x) & (start.x < program.upper))
    near = inside | _improving(program, start.x, reduced) | near_the_margin(reduced, program.lower < program.upper)
    # Leaving out only a few saves little, and may leave a part whose infeasibility takes long to show.
    if near.sum() > max(len(near) / 2, 2 * _FEW_VARIABLES):
        return np.ones(len(near), dtype=bool)
    return near


def _solve_afresh(program: LinearProgram, rows: Mask, start: Vertex | None, deadline: Deadline) -> Vertex:
    columns = np.ones(len(program.cost), dtype=bool)
    zero = np.zeros(len(program.cost))
    warm = None if start is None else start.within(rows, columns)
    solved = solve_linear(restricted(program, rows, columns, zero), warm, deadline)
    return solved.among(rows, columns, len(rows), zero)


def _reduced_costs(program: LinearProgram, vertex: Vertex) -> Floats:
    return np.asarray(program.cost - vertex.duals @ program.matrix)


def _improving(program: LinearProgram, x: Floats, reduced: Floats) -> Mask:
    return ((reduced < -_VIOLATION) & (x < program.upper)) | ((reduced > _VIOLATION) & (x > program.lower))


def slack_below(program: LinearProgram, x: Floats, level: float) -> Mask:
    return _slack(program, x) < level


def _slack(program: LinearProgram, x: Floats) -> Floats:
    activity = program.matrix @ x
    return np.asarray(np.minimum(activity - program.row_lower, program.row_upper - activity))


def parallel_columns(program: LinearProgram, eligible: Mask) -> Ints:
    """A label that eligible columns share when their entries are identical, like the steps of one curve."""
    weights = np.random.default_rng(0).uniform(1, 2, len(program.row_lower)) * program.limited_rows
    label = np.unique(weights @ program.matrix, return_inverse=True)[1]
    return np.where(eligible, label, len(label) + np.arange(len(label)))
