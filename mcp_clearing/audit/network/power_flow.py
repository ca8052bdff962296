"""DC power flow, by solving for voltage angles. Imported only for cases that have reactances."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, structural_rank
from scipy.sparse.linalg import spilu


class PowerFlow:
    """A grid with one node of each island grounded. Raises RuntimeError if its reactances cancel out."""

    def __init__(self, source: np.ndarray, sink: np.ndarray, reactance: np.ndarray, nodes: int) -> None:
        count = len(source)
        ends = (np.tile(np.arange(count), 2), np.concatenate([source, sink]))
        incidence = sparse.csc_array((np.repeat([1.0, -1.0], count), ends), shape=(count, nodes))
        island = connected_components(incidence.T @ incidence, directed=False)[1]
        self.free = np.setdiff1d(np.arange(nodes), np.unique(island, return_index=True)[1])
        self.incidence = sparse.csr_array(incidence[:, self.free])
        self.susceptance = sparse.diags_array(1 / reactance) @ self.incidence
        laplacian = sparse.csc_array(self.incidence.T @ self.susceptance)
        laplacian.eliminate_zeros()
        if not np.isfinite(laplacian.data).all() or structural_rank(laplacian) < len(self.free):
            raise RuntimeError("the reactances cancel out")
        # These factors are complete. Unlike `splu`, this routine survives a zero pivot.
        self.factors = spilu(laplacian, drop_tol=0.0, drop_rule="basic", diag_pivot_thresh=1.0)

    def flows(self, injections: np.ndarray) -> np.ndarray:
        """Branch flows for each column of nodal injections."""
        return self.susceptance @ self.factors.solve(injections[self.free])

    def transfers(self, branches: np.ndarray) -> np.ndarray:
        """Flows on all branches when one MW is sent between the ends of each of `branches`, a column each."""
        return self.susceptance @ self.factors.solve(self.incidence[branches].T.toarray())
