"""Nonlinear terms, compiled once into a few array operations for their values and their sparse Jacobian.

Every distinct subexpression is one node. Nodes of equal depth and operation form a stage, which NumPy evaluates in
one call. Derivatives go forward through the stages, along a sparsity pattern that is worked out beforehand.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcp_clearing.plugin.operations import Operation, operation_of
from mcp_clearing.plugin.terms import Columns, Terms
from mcp_clearing.solver.problem import Floats, Ints


class _Node(NamedTuple):
    """Without an operation, it is `constant + weights @ arguments`."""

    operation: Operation | None = None
    arguments: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()
    constant: float = 0.0
    column: int | None = None


class Graph:
    """Collects the nodes."""

    def __init__(self, columns: Columns) -> None:
        self.nodes: list[_Node] = []
        self.depths: list[int] = []
        self._columns = columns
        self._numbers: dict[_Node, int] = {}
        self._variables: dict[int, int] = {}
        # The expression is kept with its node, so that no other can take over its id.
        self._seen: dict[int, tuple[int, Any]] = {}

    def term(self, expression: Any) -> int:
        """The node of one of `Terms.nonlinear`."""
        if seen := self._seen.get(id(expression)):
            return seen[0]
        operation, arguments = operation_of(expression)
        node = self._number(_Node(operation, tuple(map(self._sum, arguments))))
        self._seen[id(expression)] = node, expression
        return node

    def _sum(self, expression: Any) -> int:
        if seen := self._seen.get(id(expression)):
            return seen[0]
        terms = Terms(expression)
        parts = [(slope, self._variable(column)) for slope, column in terms.linear(self._columns)]
        for factor, term in terms.nonlinear:
            parts.append((factor, self.term(term)))
        weights, arguments = zip(*parts, strict=True) if parts else ((), ())
        alone = weights == (1.0,) and not terms.constant
        node = arguments[0] if alone else self._number(_Node(None, arguments, weights, terms.constant))
        self._seen[id(expression)] = node, expression
        return node

    def _variable(self, column: int) -> int:
        if column not in self._variables:
            self._variables[column] = self._number(_Node(column=column))
        return self._variables[column]

    def _number(self, node: _Node) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            self.depths.append(1 + max(map(self.depths.__getitem__, node.arguments), default=-1))
        return number


class _Pattern:
    """The entries of all nodes' gradients, in one array. Those of a node lie together."""

    def __init__(self, nodes: int, variables: Ints, columns: Ints) -> None:
        self.columns, self._width = columns, int(columns.max(initial=0)) + 1
        self.first, self.count = np.zeros((2, nodes), dtype=np.intp)
        self.first[variables], self.count[variables] = np.arange(len(variables)), 1

    def entries(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For every entry of these nodes, its node's position in `nodes`, and its own place."""
        count = self.count[nodes]
        owner = np.repeat(np.arange(len(nodes)), count)
        return owner, np.arange(len(owner)) + (self.first[nodes] - np.cumsum(count) + count)[owner]

    def extend(self, nodes: Ints, owner: Ints, source: Ints) -> tuple[slice, Ints]:
        """Give `nodes[owner]` the columns of `source`. Returns the new places, and which of them each source joins."""
        keys, target = np.unique(owner * np.int64(self._width) + self.columns[source], return_inverse=True)
        places = slice(len(self.columns), len(self.columns) + len(keys))
        count = np.bincount(keys // self._width, minlength=len(nodes))
        self.first[nodes], self.count[nodes] = places.start + np.cumsum(count) - count, count
        self.columns = np.concatenate([self.columns, keys % self._width])
        return places, target


class _Stage:
    def __init__(self, numbers: list[int], graph: Graph, pattern: _Pattern) -> None:
        nodes = [graph.nodes[number] for number in numbers]
        self.nodes, self.operation = np.array(numbers), nodes[0].operation
        if self.operation is None:
            self.arguments = inputs = np.array([argument for node in nodes for argument in node.arguments])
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
        self._terms, self._entries = np.array(terms, dtype=np.intp), len(pattern.columns)
        self.term, self._places = pattern.entries(self._terms)
        self.column = pattern.columns[self._places]

    def values(self, x: Floats) -> Floats:
        return self._node_values(x)[self._terms]

    def slopes(self, x: Floats) -> Floats:
        values, gradients = self._node_values(x), np.ones(self._entries)
        for stage in self._stages:
            stage.differentiate(values, gradients)
        return gradients[self._places]

    def _node_values(self, x: Floats) -> Floats:
        values = self._constants.copy()
        values[self._variables] = x[self._columns]
        for stage in self._stages:
            stage.evaluate(values)
        return values
