"""Pyomo expressions as a vector function with a sparse Jacobian: a matrix for linear terms, a tape for the rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import DivisionExpression
from scipy import sparse

from mcp_clearing.plugin.tape import Graph, Tape
from mcp_clearing.plugin.terms import Columns, Terms
from mcp_clearing.solver.problem import Floats


class Linear:
    """The constants and linear terms of some rows."""

    def __init__(self, rows: Sequence[Terms], columns: Columns) -> None:
        """The matrix is as wide as `columns` is afterwards."""
        linear = [row.linear(columns) for row in rows]
        slopes = np.array([slope for row in linear for slope, _ in row], dtype=float)
        indices = np.array([column for row in linear for _, column in row], dtype=np.int32)
        starts = np.cumsum([0, *map(len, linear)], dtype=np.int32)
        self.constant = np.array([row.constant for row in rows], dtype=float)
        self.matrix = sparse.csr_array((slopes, indices, starts), shape=(len(rows), len(columns.variables)))

    def values(self, x: Floats) -> Floats:
        return np.asarray(self.matrix @ x + self.constant)


class Functions:
    """Once it is built, it neither reads nor changes the model."""

    def __init__(self, expressions: Sequence[Any], columns: Columns) -> None:
        rows, graph = [Terms(expression) for expression in expressions], Graph(columns)
        terms = [(number, *term) for number, row in enumerate(rows) for term in row.nonlinear]
        self._row = np.array([number for number, _, _ in terms], dtype=np.intp)
        self._factor = np.array([factor for _, factor, _ in terms], dtype=float)
        self._tape = Tape(graph, [graph.term(term) for _, _, term in terms])
        self.linear = Linear(rows, columns)
        self.shape = height, width = self.linear.matrix.shape
        self._averages = _Averages([term for _, _, term in terms], self._tape, columns)

        linear = self.linear.matrix
        entry_rows = np.concatenate([np.repeat(np.arange(height), np.diff(linear.indptr)), self._row[self._tape.term]])
        keys = entry_rows * np.int64(width) + np.concatenate([linear.indices, self._tape.column])
        keys, self._place = np.unique(keys, return_inverse=True)
        self._indices = (keys % width).astype(np.int32)
        self._starts = np.searchsorted(keys, np.arange(height + 1) * np.int64(width)).astype(np.int32)
        self._linear_slopes = linear.data.copy()

    @np.errstate(all="ignore")
    def values(self, x: Floats) -> Floats:
        """NaN in the rows that are undefined at x."""
        return self.linear.values(x) + np.bincount(self._row, self._factor * self._tape.values(x), self.shape[0])

    @np.errstate(all="ignore")
    def jacobian(self, x: Floats) -> sparse.csr_array:
        """It has the same entries at every x, some of which may be zero."""
        slopes = self._factor[self._tape.term] * self._tape.slopes(x)
        self._averages.soften(x, slopes)
        data = np.bincount(self._place, np.concatenate([self._linear_slopes, slopes])).astype(float, copy=False)
        return sparse.csr_array((data, self._indices.copy(), self._starts.copy()), shape=self.shape)

    def nonlinear_entries(self) -> sparse.csr_array:
        """Positive where a variable enters a row other than through a linear term."""
        entries = self._row[self._tape.term], self._tape.column
        return sparse.csr_array((np.ones(len(self._tape.term)), entries), shape=self.shape)

    def floor_divisors(self, ranges: Floats) -> None:
        self._averages.set_floors(ranges)


class _Averages:
    """A weighted average such as (7) has unbounded derivatives by its weights as their sum nears zero.

    There they are taken as if the least of the weights were full. Only steps change, never the residual.
    """

    def __init__(self, terms: Sequence[Any], tape: Tape, columns: Columns) -> None:
        quotients = [(n, term.arg(1)) for n, term in enumerate(terms) if isinstance(term, DivisionExpression)]
        divisors = [(number, Terms(divisor)) for number, divisor in quotients]
        guarded = {number: sum_ for number, sum_ in divisors if sum_.constant > 0 and not sum_.nonlinear}
        self._divisors = Linear(list(guarded.values()), columns)
        self._weights = self._divisors.matrix.tocoo()
        numbers, width = np.array(list(guarded), dtype=np.int64), np.int64(len(columns.variables))
        by_weight = np.isin(tape.term * width + tape.column, numbers[self._weights.row] * width + self._weights.col)
        self._entries = np.flatnonzero(by_weight)
        self._divisor = np.searchsorted(numbers, tape.term[self._entries])
        self._floor = np.zeros(len(numbers))

    def set_floors(self, ranges: Floats) -> None:
        least = np.full(len(self._floor), np.inf)
        reach = np.abs(self._weights.data) * ranges[self._weights.col]
        np.minimum.at(least, self._weights.row, np.where(reach > 0, reach, np.inf))
        self._floor = np.where((self._divisors.constant < 1e-6 * least) & np.isfinite(least), least / 1000, 0.0)

    def soften(self, x: Floats, slopes: Floats) -> None:
        if self._floor.any():
            divisor = self._divisors.values(x)
            slopes[self._entries] *= np.where(np.abs(divisor) < self._floor, divisor / self._floor, 1.0)[self._divisor]
