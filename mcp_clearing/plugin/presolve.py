"""A square Pyomo model in the form that suits the solver: oriented, scaled, and with limits as bounds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mcp_clearing.plugin.square import Square
from mcp_clearing.solver.problem import Floats, Ints, Mask, Problem

_LAYERS = 6
_WIDEST_STIFFNESS = 1e4


def full_problem(square: Square, start: Floats, reverse: Mask | bool = False) -> Problem:
    """An equality gets the sign with which it rises with its variable, or acts as its constraint."""
    functions, sign = square.functions, square.sign.copy()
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
    multiplier, bounded = multiplier[mutual], bounded[mutual]

    slopes = full.jacobian(start)
    slope, weight = _entries(slopes, multiplier, bounded), _entries(slopes, bounded, multiplier)
    limit = (square.level - square.functions.linear.constant[square.row])[multiplier]
    limit = limit / linear.data[linear.indptr[multiplier]]
    lower, upper = full.lower.copy(), full.upper.copy()
    chosen = np.zeros(len(multiplier), dtype=bool)
    for ends, side in ((upper, slope < 0), (lower, slope > 0)):
        inside = (lower[bounded] <= limit) & (limit <= upper[bounded])
        fitting = np.flatnonzero(side & (slope * weight < 0) & inside)
        first = fitting[np.unique(bounded[fitting], return_index=True)[1]]
        ends[bounded[first]], chosen[first] = limit[first], True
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
    rows, columns, products = loops.row[usable], loops.col[usable], np.log(loops.data[usable])
    for _ in range(_LAYERS):
        telling = known[columns] & ~known[rows]
        votes = np.bincount(rows[telling], minlength=len(logs))
        total = np.bincount(rows[telling], (products - logs[columns])[telling], len(logs))
        logs, known = np.where(votes > 0, total / np.maximum(votes, 1), logs), known | (votes > 0)
    return np.clip(np.exp(logs), 1 / _WIDEST_STIFFNESS, _WIDEST_STIFFNESS)
