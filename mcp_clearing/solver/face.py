"""The solutions of a complementarity problem around a known one, and choices among them."""

from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mcp_clearing.solver.complementarity import solve_convex
from mcp_clearing.solver.factors import factorise
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask, Problem
from mcp_clearing.solver.programs.linear import LinearProgram, solve_linear
from mcp_clearing.solver.threads import awaited

ZERO = 1e-7
"""A value of F, a distance from a bound or a reduced cost of at most this size counts as zero."""
_NEGLIGIBLE_ENTRY = 1e-9
_LEAST_MOTION = 1e-8
"""A variable that moves no more than this along random directions within the face is determined."""
_SAME_ANGLE = 1e-7
"""In radians. Variables whose motions differ by no more than this move in proportion."""
_PLAIN_PASSES = 10
"""After this many passes of `_reduce`, chains of equalities are followed at once."""


class Face:
    """The solutions that differ from `x` only in the `moving` variables, in which F must be linear.

    It is kept as a polyhedron of displacements from `x`, over the variables that are still undetermined.
    `box` bounds the variables further, and each row of `keep` stays at or above its entry in `at_least`.
    """

    def __init__(
        self,
        problem: Problem,
        x: Floats,
        moving: Mask,
        deadline: Deadline,
        box: tuple[Floats, Floats],
        keep: tuple[sparse.csr_array, Floats] | None = None,
    ) -> None:
        self.x = x.copy()
        self._deadline = deadline
        values = problem.function(x)
        varies = moving & (np.abs(values) <= ZERO) & (problem.lower < problem.upper)
        may_rise = (x - problem.lower <= ZERO) & ~varies
        may_fall = (problem.upper - x <= ZERO) & ~varies
        self.free = np.flatnonzero(varies)
        binding = np.flatnonzero(~(may_rise & may_fall))
        matrix = problem.slopes(x, binding, self.free)
        row_lower = np.where(may_fall, -np.inf, np.where(may_rise, -values, 0.0))[binding]
        row_upper = np.where(may_rise, np.inf, np.where(may_fall, -values, 0.0))[binding]
        if keep is not None:
            rows, at_least = keep
            matrix = sparse.csr_array(sparse.vstack([matrix, rows[:, self.free]]))
            row_lower = np.concatenate([row_lower, at_least - rows @ x])
            row_upper = np.concatenate([row_upper, np.full(len(at_least), np.inf)])
        lower = (np.maximum(problem.lower, box[0]) - x)[self.free]
        upper = (np.minimum(problem.upper, box[1]) - x)[self.free]
        self.program = LinearProgram(np.zeros(len(self.free)), lower, upper, matrix, row_lower, row_upper)
        self._reduce()

    def minimise(self, cost: Floats) -> None:
        """Keep only the points of least cost."""
        program = self._costing(cost)
        if program.cost.any():
            vertex = solve_linear(program, deadline=self._deadline)
            held = np.abs(program.cost - program.matrix.T @ vertex.duals) > ZERO
            self._move(vertex.x, held, np.abs(vertex.duals) > ZERO)

    def cheapest(self, cost: Floats) -> Floats:
        """A point of least cost, for a caller that needs no further choice."""
        program = self._costing(cost)
        x = self.x.copy()
        if program.cost.any():
            x[self.free] += solve_linear(program, deadline=self._deadline).x
        return x

    def approach(self, variables: Ints, target: Floats, weight: Floats) -> None:
        """Keep only the points with the least weighted squared distance of `variables` from `target`."""
        curvature = np.zeros(len(self.x))
        goal = self.x.copy()
        curvature[variables] = weight
        goal[variables] = target
        curvature = curvature[self.free]
        shift = (goal - self.x)[self.free]
        if not curvature.any():
            return
        # Independent parts may be scaled apart; the solver's tolerance is absolute.
        part = self._parts()
        least = np.full(part.max() + 1, np.inf)
        np.minimum.at(least, part, np.where(curvature > 0, curvature, np.inf))
        most = np.zeros(len(least))
        np.maximum.at(most, part, curvature)
        is_curved = most > 0
        geometric_mean = np.sqrt(np.where(is_curved, least, 1.0) * np.where(is_curved, most, 1.0))
        curvature /= geometric_mean[part]
        program = replace(self.program, cost=-curvature * shift)
        start = np.clip(shift, program.lower, program.upper)
        self._move(solve_convex(program, curvature, start, self._deadline), curvature > 0)

    def ranges(self, variables: Ints) -> tuple[Floats, Floats]:
        """The least and greatest value that each of these bounded variables takes."""
        lowest = self.x.copy()
        highest = self.x.copy()
        wanted = np.flatnonzero(np.isin(self.free, variables))
        if len(wanted):
            # Variables that always move in proportion reach their extremes together.
            part = self._parts()[wanted]
            slope = self._motion[wanted, 0] / self._motion[wanted, 1]
            order = np.lexsort([slope, part])
            part = part[order]
            slope = slope[order]
            wanted = wanted[order]
            has_other_angle = np.abs(np.diff(np.arctan(slope))) > _SAME_ANGLE
            leads = np.append(True, (np.diff(part) != 0) | has_other_angle)
            part = part[leads]
            wanted = wanted[leads]
            turn = np.arange(len(part)) - np.searchsorted(part, part)
            vertex = None
            for sign in (1.0, -1.0):
                for now in range(turn.max() + 1):
                    cost = np.zeros(len(self.free))
                    cost[wanted[turn == now]] = sign
                    vertex = solve_linear(replace(self.program, cost=cost), vertex, self._deadline)
                    lowest[self.free] = np.minimum(lowest[self.free], self.x[self.free] + vertex.x)
                    highest[self.free] = np.maximum(highest[self.free], self.x[self.free] + vertex.x)
        return lowest[variables], highest[variables]

    def _costing(self, cost: Floats) -> LinearProgram:
        return replace(self.program, cost=np.where(np.abs(cost[self.free]) > ZERO, cost[self.free], 0.0))

    def _parts(self) -> Ints:
        """A label for each free variable. No row joins two with different labels."""
        pattern = abs(self.program.matrix)
        blocks: list[list[Any]] = [[None, pattern.T], [pattern, None]]
        _, labels = connected_components(sparse.block_array(blocks), directed=False)
        return labels[: len(self.free)].astype(np.intp)

    def _move(self, shift: Floats, held: Mask, held_rows: Mask | bool = False) -> None:
        program = self.program
        activity = self.program.matrix @ shift
        self.x[self.free] += shift
        self.program = replace(
            program,
            lower=np.where(held, 0.0, program.lower - shift),
            upper=np.where(held, 0.0, program.upper - shift),
            row_lower=np.where(held_rows, 0.0, program.row_lower - activity),
            row_upper=np.where(held_rows, 0.0, program.row_upper - activity),
        )
        self._reduce()

    def _reduce(self) -> None:
        """Turn one-variable rows into bounds, and drop the variables that bounds or equalities determine."""
        program = self.program
        # The present point must stay feasible whatever its rounding error.
        lower = np.minimum(program.lower, 0)
        upper = np.maximum(program.upper, 0)
        row_lower = np.minimum(program.row_lower, 0)
        row_upper = np.maximum(program.row_upper, 0)
        matrix = program.matrix.copy()
        matrix.data[np.abs(matrix.data) < _NEGLIGIBLE_ENTRY] = 0
        matrix.eliminate_zeros()
        self._motion = np.zeros((len(lower), 2))
        projected = False
        for passes in count(1):
            self._deadline.check()
            counts = np.diff(matrix.indptr)
            single = np.flatnonzero(counts == 1)
            column = matrix.indices[matrix.indptr[single]]
            factor = matrix.data[matrix.indptr[single]]
            one_end = row_lower[single] / factor
            other_end = row_upper[single] / factor
            np.maximum.at(lower, column, np.minimum(one_end, other_end))
            np.minimum.at(upper, column, np.maximum(one_end, other_end))
            rows = np.flatnonzero((counts > 1) & (np.isfinite(row_lower) | np.isfinite(row_upper)))
            matrix = matrix[rows]
            row_lower = row_lower[rows]
            row_upper = row_upper[rows]
            loose = upper - lower > ZERO
            if loose.all():
                if projected or not len(loose):
                    break
                equalities = matrix[row_upper - row_lower <= ZERO]
                projected = True
                self._motion = awaited(partial(_null_space_samples, equalities), self._deadline, equalities.nnz)
                loose = np.abs(self._motion).max(axis=1) > _LEAST_MOTION
            elif passes > _PLAIN_PASSES:
                loose = _untied(loose, matrix[row_upper - row_lower <= ZERO])
            self.free = self.free[loose]
            self._motion = self._motion[loose]
            matrix = matrix[:, loose]
            lower = lower[loose]
            upper = upper[loose]
        self.program = LinearProgram(np.zeros(len(lower)), lower, upper, matrix, row_lower, row_upper)


def _untied(loose: Mask, equalities: sparse.csr_array) -> Mask:
    """Drop at once the variables that a chain of two-variable equalities ties to a determined one."""
    pairs = equalities[np.flatnonzero(np.diff(equalities.indptr) == 2)].indices.reshape(-1, 2)
    chain = islands(pairs.astype(np.intp), len(loose))
    return ~np.isin(chain, chain[~loose])


def _null_space_samples(equalities: sparse.csr_array) -> Floats:
    """Two random directions that keep the equalities. A variable that moves in neither is determined."""
    rows, columns = equalities.shape
    directions = np.random.default_rng(0).normal(size=(columns, 2))
    if not rows:
        return directions
    scaled = sparse.diags_array(1 / abs(equalities).max(axis=1).toarray()) @ equalities
    # The small diagonal allows for dependent rows.
    system = sparse.block_array([[sparse.eye_array(columns), scaled.T], [scaled, -1e-12 * sparse.eye_array(rows)]])
    solve = factorise(system)
    for _ in range(2):
        directions = solve(np.vstack([directions, np.zeros((rows, 2))]))[:columns]
    return directions
