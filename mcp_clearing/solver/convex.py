"""Separable convex quadratic programs, solved through their KKT conditions."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mcp_clearing.solver.complementarity import solve
from mcp_clearing.solver.problem import Deadline, Floats, Problem, Solution
from mcp_clearing.solver.programs.linear import LinearProgram, Unsolved


def solve_convex(
    program: LinearProgram, curvature: Floats, start: Floats, deadline: Deadline, duals: Floats | None = None
) -> Floats:
    """Minimise cost @ x + curvature @ x**2 / 2."""
    duals = np.zeros(len(program.row_lower)) if duals is None else duals
    solution = _solve_conditions(program, curvature, start, duals, deadline)
    if not solution.converged and program.matrix.nnz:
        # A row of tiny entries can need a multiplier too large to find. Scaling it up also magnifies its
        # rounding error, so that comes second.
        largest = abs(program.matrix).max(axis=1).toarray()
        size = np.where(largest > 0, np.minimum(largest, 1), 1)
        matrix = sparse.csr_array(sparse.diags_array(1 / size) @ program.matrix)
        scaled = replace(program, matrix=matrix, row_lower=program.row_lower / size, row_upper=program.row_upper / size)
        solution = _solve_conditions(scaled, curvature, start, duals * size, deadline)
    if not solution.converged:
        raise Unsolved(f"a quadratic program stopped at residual {solution.residual:.1e}")
    return solution.x[: len(start)]


def _solve_conditions(
    program: LinearProgram, curvature: Floats, start: Floats, duals: Floats, deadline: Deadline
) -> Solution:
    equal = program.row_lower == program.row_upper
    at_least = np.flatnonzero(np.isfinite(program.row_lower))
    at_most = np.flatnonzero(np.isfinite(program.row_upper) & ~equal)
    rows = sparse.vstack([program.matrix[at_least], -program.matrix[at_most]])
    blocks: list[list[Any]] = [[sparse.diags_array(curvature), -rows.T], [rows, None]]
    matrix = sparse.csr_array(sparse.block_array(blocks))
    constant = np.concatenate([program.cost, -program.row_lower[at_least], program.row_upper[at_most]])
    lower = np.concatenate([program.lower, np.where(equal[at_least], -np.inf, 0), np.zeros(len(at_most))])
    upper = np.concatenate([program.upper, np.full(rows.shape[0], np.inf)])
    problem = Problem(lambda x: matrix @ x + constant, lambda _: matrix, lower, upper)
    return solve(problem, np.concatenate([start, duals[at_least], -duals[at_most]]), deadline)
