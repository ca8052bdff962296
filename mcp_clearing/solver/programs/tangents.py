"""Mixed-integer programs with separable convex quadratic costs, by outer approximation."""

from dataclasses import dataclass, replace

import numpy as np

from mcp_clearing.solver.problem import Deadline, Floats, Ints
from mcp_clearing.solver.programs.linear import LinearProgram, Vertex
from mcp_clearing.solver.programs.mixed import MixedProgram, MixedSolution, Search, solve_mixed
from mcp_clearing.solver.programs.screening import solve_screened

_REFINEMENTS = 40
_NEW_TANGENTS = np.linspace(-2 / 3, 2 / 3, 5)
"""Where a refinement lays tangents around a solution, in shares of its distance from the nearest one."""
_DOUBLINGS = 0.02 * 2.0 ** np.arange(9)
_TANGENT_COSTS = np.concatenate([[0.0], _DOUBLINGS, -_DOUBLINGS])
"""Reduced costs at which tangents are laid, so that they are densest where the optimum is likeliest."""


def solve_curved(
    mixed: MixedProgram,
    curvature: Floats,
    search: Search,
    deadline: Deadline,
    guess: Floats | None = None,
    warm: Vertex | None = None,
) -> MixedSolution:
    """Add curvature * x**2 / 2 to the cost. Tangents lie below it, so the bound holds at every stage."""
    program = mixed.program
    curved = np.flatnonzero(curvature)
    if not len(curved):
        return solve_mixed(mixed, search, deadline, guess, warm)
    if warm is None:
        middle = program.cost.copy()
        middle[curved] += curvature[curved] * (program.lower[curved] + program.upper[curved]) / 2
        warm = solve_screened(replace(program, cost=middle), mixed.lazy, None, deadline)
    # Tangent k touches the cost of `column[k]` at `touch[k]`. The first ones lie at the bounds.
    end_columns = np.append(curved, curved)
    end_points = np.append(program.lower[curved], program.upper[curved])
    column = end_columns
    touch = end_points
    # Most of the refining is done on the relaxation, which is cheap.
    for binary in (np.zeros_like(mixed.binary), mixed.binary):
        if binary.any():
            reduced = (program.cost - warm.duals @ program.matrix)[curved, None]
            points = (_TANGENT_COSTS - reduced) / curvature[curved, None]
            inside = (program.lower[curved, None] < points) & (points < program.upper[curved, None])
            column = np.append(end_columns, curved[inside.nonzero()[0]])
            touch = np.append(end_points, points[inside])
        for _ in range(_REFINEMENTS):
            stairs = _Stairs.under(program, curvature, column, touch)
            aim = replace(search, gap=search.gap / 2, cutoff=search.cutoff - stairs.offset)
            hint = None if guess is None else guess[stairs.origin]
            stepped = MixedProgram(stairs.program, binary[stairs.origin], mixed.lazy)
            found = solve_mixed(stepped, aim, deadline, hint, stairs.split(warm))
            warm = stairs.joined(found.relaxed)
            if found.x is None:
                return MixedSolution(None, found.bound + stairs.offset, warm)
            x = np.bincount(stairs.origin, found.x, len(curvature)).astype(float)
            distance = np.full(len(x), np.inf)
            np.minimum.at(distance, column, np.abs(touch - x[column]))
            error = curvature[curved] * distance[curved] ** 2 / 2
            if error.sum() <= search.gap / 2 or deadline.seconds_left <= 0:
                break
            rough = curved[error > search.gap / (4 * len(curved))]
            around = x[rough, None] + distance[rough, None] * _NEW_TANGENTS
            column = np.append(column, np.repeat(rough, len(_NEW_TANGENTS)))
            touch = np.append(touch, around)
            if binary.any():
                guess = x
        if not mixed.binary.any():
            break
    return MixedSolution(x, found.bound + stairs.offset, warm)


@dataclass(frozen=True)
class _Stairs:
    """The program with one column for each tangent."""

    program: LinearProgram
    origin: Ints
    starts: Floats
    """How much of its origin comes before each column."""
    offset: float
    """The cost that is left out as a constant."""

    @classmethod
    def under(cls, program: LinearProgram, curvature: Floats, column: Ints, touch: Floats) -> "_Stairs":
        order = np.lexsort([touch, column])
        is_distinct = np.append(True, (np.diff(column[order]) != 0) | (np.diff(touch[order]) != 0))
        order = order[is_distinct]
        column = column[order]
        touch = touch[order]
        first = np.append(True, np.diff(column) != 0)
        lower = program.lower[column]
        upper = program.upper[column]
        halfway = np.append((touch[:-1] + touch[1:]) / 2, 0.0)
        ends = np.where(np.roll(first, -1), upper, halfway)
        starts = np.where(first, 0.0, np.roll(ends, 1))
        straight = np.flatnonzero(curvature == 0)
        origin = np.append(straight, column)
        stairs = replace(
            program,
            cost=np.append(program.cost[straight], program.cost[column] + curvature[column] * touch),
            lower=np.append(program.lower[straight], lower * first),
            upper=np.append(program.upper[straight], ends - starts),
            matrix=program.matrix[:, origin],
        )
        offset = -float((curvature[column] * lower**2)[first].sum()) / 2
        return cls(stairs, origin, np.append(np.zeros(len(straight)), starts), offset)

    def split(self, vertex: Vertex) -> Vertex:
        """Of a basic column's stairs, the last that it reaches is basic."""
        amount = vertex.x[self.origin] - self.starts
        reached = (amount > 0) | (self.starts == 0)
        next_is_reached = np.append(reached[1:] & (np.diff(self.origin) == 0), False)
        last = reached & ~next_is_reached
        x = np.clip(amount, self.program.lower, self.program.upper)
        return replace(vertex, x=x, basic_columns=vertex.basic_columns[self.origin] & last)

    def joined(self, vertex: Vertex) -> Vertex:
        x = np.bincount(self.origin, vertex.x).astype(float)
        basic = np.bincount(self.origin, vertex.basic_columns).astype(float)
        return replace(vertex, x=x, basic_columns=basic > 0)
