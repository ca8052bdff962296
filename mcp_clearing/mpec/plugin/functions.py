"""Pyomo expressions as a vector function with a sparse Jacobian: a matrix for linear terms, a tape for the rest.

Nonlinear terms are compiled once into a few array operations. Every distinct subexpression is one node. Nodes of
equal depth and operation form a stage, which NumPy evaluates in one call. Derivatives go forward through the stages,
along a sparsity pattern that is worked out beforehand.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import DivisionExpression
from scipy import sparse

from mcp_clearing.mpec.plugin.operations import Columns, Operation, Terms, operation_of
from mcp_clearing.solver.problem import Floats, Ints


class _Subexpression(NamedTuple):
    """A node of the graph. Without an operation, it is `constant + weights @ arguments`."""

    operation: Operation | None = None
    arguments: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()
    constant: float = 0.0
    column: int | None = None


class Graph:
    """Collects the nodes."""

    def __init__(self, columns: Columns) -> None:
        self.nodes: list[_Subexpression] = []
        self.depths: list[int] = []
        self._columns = columns
        self._numbers: dict[_Subexpression, int] = {}
        self._variables: dict[int, int] = {}
        # The expression is kept with its node, so that no other can take over its id.
        self._seen: dict[int, tuple[int, Any]] = {}

    def term(self, expression: Any) -> int:
        """The node of one of `Terms.nonlinear`."""
        if seen := self._seen.get(id(expression)):
            return seen[0]
        operation, arguments = operation_of(expression)
        node = self._number(_Subexpression(operation, tuple(map(self._sum, arguments))))
        self._seen[id(expression)] = node, expression
        return node

    def _sum(self, expression: Any) -> int:
        if seen := self._seen.get(id(expression)):
            return seen[0]
        terms = Terms(expression)
        parts = [(slope, self._variable(column)) for slope, column in terms.linear(self._columns)]
        for factor, term in terms.nonlinear:
            parts.append((factor, self.term(term)))
        weights = tuple(weight for weight, _ in parts)
        arguments = tuple(argument for _, argument in parts)
        alone = weights == (1.0,) and not terms.constant
        node = arguments[0] if alone else self._number(_Subexpression(None, arguments, weights, terms.constant))
        self._seen[id(expression)] = node, expression
        return node

    def _variable(self, column: int) -> int:
        if column not in self._variables:
            self._variables[column] = self._number(_Subexpression(column=column))
        return self._variables[column]

    def _number(self, node: _Subexpression) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            self.depths.append(1 + max(map(self.depths.__getitem__, node.arguments), default=-1))
        return number


class _Pattern:
    """The entries of all nodes' gradients, in one array. Those of a node lie together."""

    def __init__(self, nodes: int, variables: Ints, columns: Ints) -> None:
        self.columns = columns
        self._width = int(columns.max(initial=0)) + 1
        self.first = np.zeros(nodes, dtype=np.intp)
        self.count = np.zeros(nodes, dtype=np.intp)
        self.first[variables] = np.arange(len(variables))
        self.count[variables] = 1

    def entries(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For every entry of these nodes, its node's position in `nodes`, and its own place."""
        count = self.count[nodes]
        owner = np.repeat(np.arange(len(nodes)), count)
        earlier = np.cumsum(count) - count
        return owner, np.arange(len(owner)) + (self.first[nodes] - earlier)[owner]

    def extend(self, nodes: Ints, owner: Ints, source: Ints) -> tuple[slice, Ints]:
        """Give `nodes[owner]` the columns of `source`. Returns the new places, and which of them each source joins."""
        keys, target = np.unique(owner * np.int64(self._width) + self.columns[source], return_inverse=True)
        places = slice(len(self.columns), len(self.columns) + len(keys))
        count = np.bincount(keys // self._width, minlength=len(nodes))
        self.first[nodes] = places.start + np.cumsum(count) - count
        self.count[nodes] = count
        self.columns = np.concatenate([self.columns, keys % self._width])
        return places, target


class _Stage:
    """The nodes of one depth and operation."""

    def __init__(self, numbers: list[int], graph: Graph, pattern: _Pattern) -> None:
        nodes = [graph.nodes[number] for number in numbers]
        self.nodes = np.array(numbers)
        self.operation = nodes[0].operation
        if self.operation is None:
            inputs = np.array([argument for node in nodes for argument in node.arguments])
            self.arguments = inputs
            self.weights = np.array([weight for node in nodes for weight in node.weights])
            self.constant = np.array([node.constant for node in nodes])
            self.owner = np.repeat(np.arange(len(nodes)), [len(node.arguments) for node in nodes])
        else:
            self.arguments = np.array([node.arguments for node in nodes]).T
            self.varying = np.flatnonzero(pattern.count[self.arguments].any(axis=1)).tolist()
            inputs = self.arguments[self.varying].ravel()
            self.owner = np.tile(np.arange(len(nodes)), len(self.varying))
        self.input, self.source = pattern.entries(inputs)
        self.places, self.target = pattern.extend(self.nodes, self.owner[self.input], self.source)

    def evaluate(self, values: Floats) -> None:
        arguments = values[self.arguments]
        if self.operation is None:
            values[self.nodes] = self.constant + np.bincount(self.owner, self.weights * arguments)
        else:
            values[self.nodes] = self.operation.values(arguments)

    def differentiate(self, values: Floats, gradients: Floats) -> None:
        if self.operation is None:
            slopes = self.weights
        else:
            slopes = self.operation.slopes(values[self.nodes], values[self.arguments], self.varying).ravel()
        gradients[self.places] = np.bincount(self.target, slopes[self.input] * gradients[self.source])


class Tape:
    """Evaluates some nodes of a graph. Entry k of their Jacobian is at `term[k]` and `column[k]`."""

    def __init__(self, graph: Graph, terms: Sequence[int]) -> None:
        leaves = [(number, node.column) for number, node in enumerate(graph.nodes) if node.column is not None]
        self._variables, self._columns = np.array(leaves, dtype=np.intp).reshape(-1, 2).T
        self._constants = np.array([node.constant for node in graph.nodes], dtype=float)
        alike: dict[tuple[int, Operation | None], list[int]] = defaultdict(list)
        for number, (depth, node) in enumerate(zip(graph.depths, graph.nodes, strict=True)):
            if depth:
                alike[depth, node.operation].append(number)
        pattern = _Pattern(len(graph.nodes), self._variables, self._columns)
        self._stages = [_Stage(alike[key], graph, pattern) for key in sorted(alike, key=lambda key: key[0])]
        self._terms = np.array(terms, dtype=np.intp)
        self._entries = len(pattern.columns)
        self.term, self._places = pattern.entries(self._terms)
        self.column = pattern.columns[self._places]

    def values(self, x: Floats) -> Floats:
        return self._node_values(x)[self._terms]

    def slopes(self, x: Floats) -> Floats:
        values = self._node_values(x)
        gradients = np.ones(self._entries)
        for stage in self._stages:
            stage.differentiate(values, gradients)
        return gradients[self._places]

    def _node_values(self, x: Floats) -> Floats:
        values = self._constants.copy()
        values[self._variables] = x[self._columns]
        for stage in self._stages:
            stage.evaluate(values)
        return values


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
    """The values and Jacobian of some expressions. Once it is built, it neither reads nor changes the model."""

    def __init__(self, expressions: Sequence[Any], columns: Columns) -> None:
        rows = [Terms(expression) for expression in expressions]
        graph = Graph(columns)
        terms = [(number, factor, term) for number, row in enumerate(rows) for factor, term in row.nonlinear]
        self._row = np.array([number for number, _, _ in terms], dtype=np.intp)
        self._factor = np.array([factor for _, factor, _ in terms], dtype=float)
        self._tape = Tape(graph, [graph.term(term) for _, _, term in terms])
        self.linear = Linear(rows, columns)
        self.shape = self.linear.matrix.shape
        height, width = self.shape
        self._averages = _Averages([term for _, _, term in terms], self._tape, columns)

        linear = self.linear.matrix
        linear_rows = np.repeat(np.arange(height), np.diff(linear.indptr))
        entry_rows = np.concatenate([linear_rows, self._row[self._tape.term]])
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
        numbers = np.array(list(guarded), dtype=np.int64)
        width = np.int64(len(columns.variables))
        by_weight = np.isin(tape.term * width + tape.column, numbers[self._weights.row] * width + self._weights.col)
        self._entries = np.flatnonzero(by_weight)
        self._divisor = np.searchsorted(numbers, tape.term[self._entries])
        self._floor = np.zeros(len(numbers))

    def set_floors(self, ranges: Floats) -> None:
        least = np.full(len(self._floor), np.inf)
        reach = np.abs(self._weights.data) * ranges[self._weights.col]
        np.minimum.at(least, self._weights.row, np.where(reach > 0, reach, np.inf))
        may_vanish = (self._divisors.constant < 1e-6 * least) & np.isfinite(least)
        self._floor = np.where(may_vanish, least / 1000, 0.0)

    def soften(self, x: Floats, slopes: Floats) -> None:
        if self._floor.any():
            divisor = self._divisors.values(x)
            slopes[self._entries] *= np.where(np.abs(divisor) < self._floor, divisor / self._floor, 1.0)[self._divisor]
