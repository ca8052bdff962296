"""The shape of a sparse pattern: its connected parts, and how long they are."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from mcp_clearing.solver.problem import Ints

_LONGEST_ROW = 100
"""A row with more shared columns than this is no link of a chain."""


def islands(edges: Ints, nodes: int) -> Ints:
    """The number of each node's connected part. `edges` has a row for each pair of nodes."""
    return connected_components(_links(edges, nodes), directed=False)[1].astype(np.intp)


def depth(edges: Ints, nodes: int) -> int:
    """The most edges that lie between a node and the first node of its island."""
    first = np.unique(islands(edges, nodes), return_index=True)[1]
    distance = dijkstra(_links(edges, nodes), directed=False, indices=first, unweighted=True, min_only=True)
    return int(np.max(distance))


def chain_length(matrix: sparse.csr_array) -> int:
    """About the longest chain of rows that each share a column with the next. Rows that join many are left out."""
    rows, columns = matrix.shape
    rows_per_column = np.bincount(matrix.indices, minlength=columns)
    shared = matrix[:, np.flatnonzero(rows_per_column > 1)]
    entries = shared[np.flatnonzero(np.diff(shared.indptr) <= _LONGEST_ROW)].tocoo()
    # Rows and columns are both nodes, so it takes two edges to get from one row to the next.
    edges = np.column_stack([entries.row, rows + entries.col]).astype(np.intp)
    return depth(edges, rows + shared.shape[1]) // 2


def _links(edges: Ints, nodes: int) -> sparse.csr_array:
    start, end = edges.T.astype(np.int32)
    return sparse.csr_array((np.ones(len(edges)), (start, end)), shape=(nodes, nodes))
