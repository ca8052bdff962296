"""Sparse LU that raises on a singular matrix, where SuperLU alone can kill the process.

The routine behind `splu` and `spsolve` carries on after a missing or zero pivot, and then reads and writes outside
its arrays. So the entries and their pattern are checked first. An exact cancellation cannot be seen beforehand,
and is left to SuperLU's incomplete routine, which patches a zero pivot before it reports it. That routine is told
to drop nothing, so its factors are complete.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import SuperLU, spilu

from mcp_clearing.solver.problem import Floats, Ints

Solve = Callable[[Floats], Floats]


class Singular(RuntimeError):
    """The matrix has no inverse, or an entry that is not finite."""


def factorise(matrix: sparse.sparray, **options: Any) -> Solve:
    """A function that solves `matrix @ x = b` for a vector or columns b. The options are those of `splu`."""
    square = sparse.csc_array(matrix)
    return _checked_factors(square, **options).solve if square.shape[0] else np.copy


def factorise_dense(matrix: Floats) -> Solve:
    if not len(matrix):
        return np.copy
    factors, pivots, singular = dgetrf(matrix)
    if singular or not np.isfinite(factors).all():
        raise Singular("the matrix is singular, or has an entry that is not finite")
    return lambda right_side: dgetrs(factors, pivots, right_side)[0]


def minimum_degree_order(matrix: sparse.sparray) -> Ints:
    """An order of rows and columns in which pivots on the diagonal cause little fill."""
    factors = _checked_factors(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    return np.argsort(factors.perm_c)


def _checked_factors(matrix: sparse.csc_array, diag_pivot_thresh: float = 1.0, **options: Any) -> SuperLU:
    if not np.isfinite(matrix.data).all():
        raise Singular("the matrix has an entry that is not finite")
    # A full diagonal, which is the usual case, settles the question without a matching.
    if not matrix.diagonal().all():
        pattern = matrix.tocsr()
        pattern.eliminate_zeros()
        if structural_rank(pattern) < matrix.shape[0]:
            raise Singular("the matrix is structurally singular")
    try:
        return spilu(matrix, drop_tol=0.0, drop_rule="basic", diag_pivot_thresh=diag_pivot_thresh, **options)
    except RuntimeError as error:
        if "alloc" in str(error).lower():
            raise MemoryError(str(error)) from error
        raise Singular(str(error)) from error
