"""How net positions load branches: from a table of PTDFs, or on demand from one sparse factorisation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mcp_clearing.conditions.indices import PeriodIndex
from mcp_clearing.errors import ClearingError
from mcp_clearing.solver.factors import Singular, Solve, factorise
from mcp_clearing.solver.graphs import islands
from mcp_clearing.solver.problem import Floats, Ints, Mask

_NEGLIGIBLE_FACTOR = 1e-11
_NO_DETOUR = 1e-9
_OUTAGES_AT_ONCE = 64
_KEPT_FACTORS = 25_000_000


def without_noise(factors: Floats) -> Floats:
    """Rounding leaves factors like 1e-17 where there is no flow, and their sign would matter to (35)-(42)."""
    return np.where(np.abs(factors) < _NEGLIGIBLE_FACTOR, 0.0, factors)


def _batches(outages: Ints) -> Iterator[Ints]:
    return (outages[first : first + _OUTAGES_AT_ONCE] for first in range(0, len(outages), _OUTAGES_AT_ONCE))


@dataclass(frozen=True)
class GivenFactors:
    table: Floats
    """By period, branch and zone; a broadcast view when it is the same all day."""

    def flows(self, positions: Floats) -> Floats:
        if self.table.strides[0] == 0:
            return self.table[0] @ positions
        flows: Floats = np.einsum("tbz,zt->bt", self.table, positions)
        return flows

    def rows(self, branch: Ints, period: PeriodIndex) -> Floats:
        return self.table[period, branch]


class PowerFlow:
    """The DC power flow, with the first node of each island as its slack. Its memory is linear in the grid."""

    def __init__(self, edges: Ints, susceptance: Floats, nodes: int) -> None:
        places = np.repeat(np.arange(len(edges)), 2), edges.ravel()
        incidence = sparse.csc_array((np.tile([1.0, -1.0], len(edges)), places), shape=(len(edges), nodes))
        slacks = np.unique(islands(edges, nodes), return_index=True)[1]
        self._edges = edges
        self._nodes = nodes
        self.susceptance = susceptance
        self.others = np.setdiff1d(np.arange(nodes), slacks)
        self._incidence = sparse.csr_array(incidence[:, self.others])
        self._flow_per_angle = sparse.csr_array(sparse.diags_array(susceptance) @ self._incidence)

    def flows(self, positions: Floats) -> Floats:
        """By branch, for each column of net positions."""
        if not len(self._edges):
            return np.zeros((0, *positions.shape[1:]))
        return self._refined_flows(positions[self.others])

    def shifted_flows(self, shifts: Floats) -> Floats:
        """The flows that these phase shifts, in radians times the base power, drive around the loops."""
        if not shifts.any():
            return shifts
        driven = shifts * self.susceptance
        return self._refined_flows((self._incidence.T @ driven)[:, None])[:, 0] - driven

    def rows(self, branch: Ints, period: PeriodIndex | None = None) -> Floats:
        """The PTDFs of these branches, by zone. They are the same in every period."""
        distinct, place = np.unique(branch, return_inverse=True)
        factors = np.zeros((len(distinct), self._nodes))
        wanted = self._flow_per_angle[distinct].T.toarray()
        rough = self._angles(wanted)
        missing = wanted - self._flow_per_angle.T @ (self._incidence @ rough)
        factors[:, self.others] = (rough + self._angles(missing)).T
        return without_noise(factors)[place]

    def _outage_factors(self, lost: Ints) -> Floats:
        """The share of each lost branch's flow that moves to every other branch, as [lost, other].

        An outage that splits the grid moves nothing.
        """
        own = np.arange(len(lost)), lost
        transfer = np.asarray(self._flow_per_angle @ self._angles(self._incidence[lost].T.toarray())).T
        detour = 1 - transfer[own]
        transfer[own] = 0.0
        divisor = np.where(self.splits[lost] | (np.abs(detour) < _NO_DETOUR), np.inf, detour)
        return without_noise(np.divide(transfer, divisor[:, None], order="C"))

    def outage_shares(self, branch: Ints, lost: Ints) -> Floats:
        """The outage factor of each of these pairs."""
        shares = np.zeros(len(branch))
        distinct = np.unique(lost)
        for some in _batches(distinct):
            pairs = np.isin(lost, some)
            shares[pairs] = self._outage_factors(some)[np.searchsorted(some, lost[pairs]), branch[pairs]]
        return shares

    def outages(self) -> Iterator[tuple[Ints, Floats]]:
        """Every outage that leaves the grid whole, a few at a time, with its factors. A small grid's are kept."""
        return iter(self._kept_outages) if len(self._edges) ** 2 <= _KEPT_FACTORS else self._outages()

    @cached_property
    def splits(self) -> Mask:
        """The branches on no loop, found as those that carry none of a few random flows around loops."""
        count = len(self._edges)
        alike = PowerFlow(self._edges, np.ones(count), self._nodes)
        trial = np.random.default_rng(0).normal(size=(count, 4))
        around_loops = trial - alike._refined_flows(alike._incidence.T @ trial)
        return np.asarray(np.abs(around_loops).max(axis=1) < 1e-7)

    @cached_property
    def _kept_outages(self) -> list[tuple[Ints, Floats]]:
        return list(self._outages())

    def _outages(self) -> Iterator[tuple[Ints, Floats]]:
        return ((lost, self._outage_factors(lost)) for lost in _batches(np.flatnonzero(~self.splits)))

    def _refined_flows(self, injections: Floats) -> Floats:
        """A long chain of branches has large angles, whose differences lose digits. A second solve restores them."""
        rough = self._flow_per_angle @ self._angles(injections)
        return np.asarray(rough + self._flow_per_angle @ self._angles(injections - self._incidence.T @ rough))

    @cached_property
    def _angles(self) -> Solve:
        laplacian = self._incidence.T @ self._flow_per_angle
        try:
            return factorise(
                laplacian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
        except Singular:
            raise ClearingError("the branches' reactances cancel out, so no flows follow from them") from None
