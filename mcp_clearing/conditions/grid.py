"""A case's network as arrays by element and period, in the book's order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from mcp_clearing.conditions.book import Book, Texts
from mcp_clearing.solver.problem import Floats, Ints, Mask

_NEGLIGIBLE_FACTOR = 1e-11


@dataclass(frozen=True)
class Lines:
    label: Texts
    source: Ints
    sink: Ints
    min_flow: Floats
    max_flow: Floats
    loss: Floats
    tariff: Floats
    ramp_up: Floats
    ramp_down: Floats
    initial_flow: Floats

    @property
    def can_burn(self) -> Mask:
        """By line and period, whether power could be lost on purpose by sending it both ways."""
        return (self.loss > 0) & (self.min_flow < 0) & (self.max_flow > 0)


@dataclass(frozen=True)
class Region:
    """The flow-based zones and their branches. Zone numbers within it are positions in `zones`."""

    zones: Ints
    borders: Ints
    """One row (zone, zone) per border."""
    label: Texts
    ends: Ints
    min_flow: Floats
    max_flow: Floats
    ptdf: Floats
    """By period, branch and zone; a broadcast view when it is the same all day."""

    def emptied(self) -> "Region":
        nothing = {
            name: getattr(self, name)[:0] for name in ("zones", "borders", "label", "ends", "min_flow", "max_flow")
        }
        return Region(**nothing, ptdf=self.ptdf[:, :0, :0])

    @cached_property
    def island(self) -> Ints:
        return _islands(self.borders, len(self.zones))

    def flows(self, positions: Floats) -> Floats:
        if self.ptdf.strides[0] == 0:
            return self.ptdf[0] @ positions
        flows: Floats = np.einsum("tbz,zt->bt", self.ptdf, positions)
        return flows

    @cached_property
    def outage_factors(self) -> tuple[Floats, Mask]:
        """The share of branch k's flow that moves to branch l when k trips, as [l, k], and which k split the grid."""
        transfer = self.ptdf[0][:, self.ends[:, 0]] - self.ptdf[0][:, self.ends[:, 1]]
        detour = 1 - np.diag(transfer)
        splits = np.abs(detour) < 1e-9
        factors = np.where(splits, 0.0, transfer / np.where(splits, 1.0, detour))
        np.fill_diagonal(factors, np.where(splits, 0.0, -1.0))
        return factors, splits

    def spread_over_borders(self, positions: Floats) -> Floats:
        """The exchanges, by border and period, of least squared size that add up to these net positions."""
        return _transfer_factors(self.borders, np.ones(len(self.borders)), len(self.zones)) @ positions


def read_lines(book: Book) -> Lines:
    table, periods = book.case.lines, book.case.periods
    heads = table.drop_duplicates("id").set_index("id").loc[book.order.lines]

    def daily(column: str, missing: float) -> Floats:
        return _by_period(table, heads.index, column, periods, missing)

    return Lines(
        label=heads.index.to_numpy(),
        source=book.zones.index.get_indexer(pd.Index(heads["from_zone"])),
        sink=book.zones.index.get_indexer(pd.Index(heads["to_zone"])),
        initial_flow=heads["initial_flow"].to_numpy(),
        **{column: daily(column, 0.0) for column in ("min_flow", "max_flow", "loss", "tariff")},
        **{column: daily(column, np.inf) for column in ("ramp_up", "ramp_down")},
    )


def read_region(book: Book) -> Region:
    case = book.case
    heads = case.branches.drop_duplicates("id").set_index("id").loc[book.order.branches]
    ends = ["from_zone", "to_zone"]
    named = {*case.borders[ends].to_numpy().ravel(), *heads[ends].to_numpy().ravel()} - {""}
    members = book.zones.index[book.zones.index.isin(named)]

    def numbered(table: pd.DataFrame) -> Ints:
        return np.column_stack([members.get_indexer(pd.Index(table[end])) for end in ends])

    if len(case.ptdf):
        ptdf = _given_ptdf(case.ptdf, heads.index, members, case.periods)
    else:
        ptdf = _transfer_factors(numbered(heads), 1 / heads["reactance"].to_numpy(), len(members))[None]
    return Region(
        zones=book.zones.index.get_indexer(members),
        borders=np.unique(np.sort(numbered(case.borders), axis=1), axis=0),
        label=heads.index.to_numpy(),
        ends=numbered(heads),
        min_flow=_by_period(case.branches, heads.index, "min_flow", case.periods, -np.inf),
        max_flow=_by_period(case.branches, heads.index, "max_flow", case.periods, np.inf),
        ptdf=np.broadcast_to(ptdf, (case.periods, len(heads), len(members))),
    )


def without_dust(factors: Floats) -> Floats:
    """Rounding leaves factors like 1e-17 where there is no flow, and their sign would matter to (35)-(42)."""
    return np.where(np.abs(factors) < _NEGLIGIBLE_FACTOR, 0.0, factors)


def _by_period(table: pd.DataFrame, ids: pd.Index, column: str, periods: int, missing: float) -> Floats:
    values = np.full((len(ids), periods), missing)
    element, period = ids.get_indexer(pd.Index(table["id"])), table["period"].to_numpy()
    given, all_day = table[column].to_numpy(), period == 0
    values[element[all_day]] = given[all_day, None]
    values[element[~all_day], period[~all_day] - 1] = given[~all_day]
    return values


def _given_ptdf(table: pd.DataFrame, branches: pd.Index, zones: pd.Index, periods: int) -> Floats:
    table = table[table["zone"].isin(zones)]
    branch, zone = branches.get_indexer(pd.Index(table["branch"])), zones.get_indexer(pd.Index(table["zone"]))
    period, factor = table["period"].to_numpy(), table["ptdf"].to_numpy()
    all_day = period == 0
    ptdf = np.zeros((1 if all_day.all() else periods, len(branches), len(zones)))
    ptdf[:, branch[all_day], zone[all_day]] = factor[all_day]
    ptdf[period[~all_day] - 1, branch[~all_day], zone[~all_day]] = factor[~all_day]
    return ptdf


def _islands(edges: Ints, nodes: int) -> Ints:
    links = sparse.coo_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1].astype(np.intp)


def _transfer_factors(edges: Ints, susceptance: Floats, nodes: int) -> Floats:
    """The DC power flow on each edge per MW sent from each node to the first node of its island."""
    factors = np.zeros((len(edges), nodes))
    if not len(edges):
        return factors
    places = np.repeat(np.arange(len(edges)), 2), edges.ravel()
    incidence = sparse.csc_array((np.tile([1.0, -1.0], len(edges)), places), shape=factors.shape)
    slacks = np.unique(_islands(edges, nodes), return_index=True)[1]
    others = np.setdiff1d(np.arange(nodes), slacks)
    flow_per_angle = sparse.diags_array(susceptance) @ incidence[:, others]
    laplacian = sparse.csc_array(incidence[:, others].T @ flow_per_angle)
    factors[:, others] = splu(laplacian).solve(flow_per_angle.T.toarray()).T
    return without_dust(factors)
