"""The ties among blocks: parents, further parents and loops."""

from functools import cached_property

import numpy as np
import pandas as pd

from mcp_clearing.audit.outcome import first_rows, locate, sums
from mcp_clearing.audit.spans import covered
from mcp_clearing.market.tables.arrays import ArrayTable


class Families:
    """`child` and `parent` list the links. `looped` and `lead` pair each further block of a loop with its first."""

    def __init__(self, ids: pd.Index, blocks: ArrayTable, first_row: np.ndarray, links: ArrayTable) -> None:
        """`first_row` is the row of `blocks` that speaks for each id."""
        self.count = count = len(ids)
        child = np.concatenate([np.arange(count), locate(ids, links["child"])])
        parent = np.concatenate([locate(ids, blocks["parent"])[first_row], locate(ids, links["parent"])])
        self.child, self.parent = np.divmod(np.unique((child * count + parent)[parent >= 0]), max(count, 1))
        self.loop, self.loops = pd.factorize(blocks["loop"][first_row])
        self.in_loop = self.loops[self.loop] != ""
        lead = first_rows(self.loop)[self.loop]
        self.looped = np.flatnonzero(self.in_loop & (lead != np.arange(count)))
        self.lead = lead[self.looped]
        # The ratio of each `lower` block is at most that of its `upper` one.
        self.lower = np.concatenate([self.child, self.looped, self.lead])
        self.upper = np.concatenate([self.parent, self.lead, self.looped])
        self.has_child = np.bincount(self.parent, minlength=count) > 0
        self.parents = np.bincount(self.child, minlength=count)
        self.tied = self.has_child | (self.parents > 0) | self.in_loop

    @cached_property
    def _dependants(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a block and one that cannot trade without it, itself included."""
        by_upper = np.argsort(self.upper, kind="stable")
        number = np.bincount(self.upper, minlength=self.count)
        start, lower = np.cumsum(number) - number, self.lower[by_upper]
        known = new = np.arange(self.count) * (self.count + 1)
        while new.size:
            head, block = np.divmod(new, self.count)
            row, link = covered(start[block], number[block])
            new = np.setdiff1d(head[row] * self.count + lower[link], known)
            known = np.concatenate([known, new])
        return np.divmod(known, max(self.count, 1))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Each block's value plus those of its loop, their children, and so on, each counted once."""
        head, block = self._dependants
        return sums(head, values[block], self.count)

    def closure(self, heads: np.ndarray) -> np.ndarray:
        """The given blocks, and all that cannot trade without one of them."""
        head, block = self._dependants
        return np.unique(block[np.isin(head, heads)])

    def loop_total(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.in_loop, sums(self.loop, values, len(self.loops))[self.loop], values)

    def losing_together(self, values: np.ndarray) -> np.ndarray:
        """The set, closed under children and loops, whose values add up to least; empty unless that is negative.

        Where no two blocks share a dependant, `total` has shown every such set already.
        """
        shared = (self.parents > 1).any() or self.in_loop[self.child].any()
        if not shared or not (values[self.tied] < 0).any():
            return np.zeros(self.count, dtype=bool)
        from scipy import sparse

        from mcp_clearing.audit.programs import minimise

        links = len(self.lower)
        entries = np.repeat([1.0, -1.0], links), (np.tile(np.arange(links), 2), np.append(self.lower, self.upper))
        matrix = sparse.coo_array(entries, shape=(links, self.count))
        conditions, ranges = np.repeat([[0.0], [np.inf]], links, axis=1), np.stack([np.zeros(self.count), self.tied])
        chosen = minimise(matrix, conditions, ranges, values) > 0.5
        return chosen & (values[chosen].sum() < 0)
