"""The sets of linked blocks that may not lose money together."""

import numpy as np
from scipy import sparse

from mcp_clearing.solver.problem import Ints

# Further unions are left to the conditions, which rule out their loss at shadow prices, and to the audit.
_MOST_UNIONS = 5000


def descendants(links: Ints, count: int) -> sparse.csr_array:
    """A row for each block, with a 1 for itself and for each block that rows (child, parent) lead down to."""
    reach = sparse.csr_array((np.ones(len(links)), (links[:, 1], links[:, 0])), shape=(count, count))
    reach = sparse.csr_array(reach + sparse.eye_array(count))
    while True:
        further = sparse.csr_array(reach @ reach)
        further.data[:] = 1.0
        if further.nnz == reach.nnz:
            return further
        reach = further


def families(below: sparse.csr_array, shared: Ints) -> tuple[sparse.csr_array, Ints]:
    """Each block with its descendants, then the unions of those that overlap, with a head for each.

    A child of several parents, as the `shared` blocks are, has its surplus only once to give.
    """
    heads = np.arange(below.shape[0])
    sharing = np.flatnonzero(below[:, shared].sum(axis=1)).tolist()
    single = {frozenset(below.indices[below.indptr[b] : below.indptr[b + 1]].tolist()): b for b in sharing}
    found, pending = dict(single), list(single)
    while pending and len(found) < len(single) + _MOST_UNIONS:
        members = pending.pop(0)
        for other in single:
            if not members.isdisjoint(other) and (union := members | other) not in found:
                found[union] = found[members]
                pending.append(union)
    unions = list(found)[len(single) :]
    if not unions:
        return below, heads
    places = np.repeat(np.arange(len(unions)), list(map(len, unions))), [b for union in unions for b in sorted(union)]
    added = sparse.csr_array((np.ones(len(places[0])), places), shape=(len(unions), len(heads)))
    return sparse.csr_array(sparse.vstack([below, added])), np.append(heads, [found[union] for union in unions])
