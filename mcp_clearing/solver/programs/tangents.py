"""Mixed-integer programs with separable convex quadratic costs, by outer approximation."""

from dataclasses import replace

import numpy as np

from mcp_clearing.solver.problem import Deadline, Floats, Ints
from mcp_clearing.solver.programs.linear import LinearProgram, Vertex
from mcp_clearing.solver.programs.mixed import Incumbent, MixedProgram, Search, solve_mixed

_REFINEMENTS = 40


def solve_curved(
    mixed: MixedProgram,
    curvature: Floats,
    search: Search,
    deadline: Deadline,
    guess: Floats | None = None,
    warm: Vertex | None = None,
) -> Incumbent:
    """Add curvature * x**2 / 2 to the cost. Tangents lie below it, so the bound holds at every stage."""
    program = mixed.program
    curved = np.flatnonzero(curvature)
    if not len(curved):
        return solve_mixed(mixed, search, deadline, guess, warm)
    column = np.repeat(curved, 3)
    touch = np.linspace(program.lower[curved], program.upper[curved], 3).T.ravel()
    # Most of the refining is done on the relaxation, which is cheap.
    for binary in (np.zeros_like(mixed.binary), mixed.binary):
        for _ in range(_REFINEMENTS):
            column, touch = _sorted_without_repeats(column, touch)
            stairs, origin, offset = _stairs(program, curvature, column, touch)
            aim = replace(search, gap=search.gap / 2, cutoff=search.cutoff - offset)
            hint = None if guess is None else guess[origin]
            found = solve_mixed(MixedProgram(stairs, binary[origin], mixed.lazy), aim, deadline, hint)
            if found.x is None:
                return replace(found, bound=found.bound + offset)
            x = np.bincount(origin, found.x, len(curvature)).astype(float)
            distance = np.full(len(x), np.inf)
            np.minimum.at(distance, column, np.abs(touch - x[column]))
            error = curvature[curved] * distance[curved] ** 2 / 2
            if error.sum() <= search.gap / 2:
                break
            rough = curved[error > search.gap / (4 * len(curved))]
            around = x[rough, None] + distance[rough, None] * np.linspace(-2 / 3, 2 / 3, 5)
            column, touch = np.append(column, np.repeat(rough, 5)), np.append(touch, around)
    return replace(found, x=x, bound=found.bound + offset)


def _sorted_without_repeats(column: Ints, touch: Floats) -> tuple[Ints, Floats]:
    pairs = np.unique(np.column_stack([column, touch]), axis=0)
    return pairs[:, 0].astype(np.intp), pairs[:, 1]


def _stairs(
    program: LinearProgram, curvature: Floats, column: Ints, touch: Floats
) -> tuple[LinearProgram, Ints, float]:
    """The program with one column per tangent, each column's origin, and the cost left out as a constant."""
    first = np.append(True, np.diff(column) != 0)
    lower, upper = program.lower[column], program.upper[column]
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
    return stairs, origin, -float((curvature[column] * lower**2)[first].sum()) / 2
