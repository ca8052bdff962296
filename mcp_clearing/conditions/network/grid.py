"""A case's network as arrays by element and period, in the book's order."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.indices import PeriodIndex, Texts, ZoneIndex
from mcp_clearing.conditions.network.factors import GivenFactors, PowerFlow
from mcp_clearing.conditions.orders.steps import heads_of
from mcp_clearing.conditions.size import require_memory
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.market.periods import rows_in_force, values_at
from mcp_clearing.market.tables.arrays import ArrayTable, positions
from mcp_clearing.solver.graphs import depth, islands
from mcp_clearing.solver.problem import Floats, Ints, Mask

_LONG_CHAIN = 150
"""Branches in a row. No real grid is that far across."""


@dataclass(frozen=True)
class Lines:
    label: Texts
    source: ZoneIndex
    sink: ZoneIndex
    span: Ints
    """How many of the case's periods share one flow. The arrays by period repeat its values."""
    min_flow: Floats
    max_flow: Floats
    loss: Floats
    loss_backward: Floats
    tariff: Floats
    ramp_up: Floats
    ramp_down: Floats
    initial_flow: Floats

    @property
    def lossy(self) -> Mask:
        return (self.loss > 0) | (self.loss_backward > 0)

    @property
    def may_counterflow(self) -> Mask:
        """By line and period, whether a simultaneous counterflow could lose power on purpose.

        A flow that spans several periods counts in its first.
        """
        starts = np.arange(self.loss.shape[1]) % self.span[:, None] == 0
        return self.lossy & (self.min_flow < 0) & (self.max_flow > 0) & starts

    @property
    def traits(self) -> Trait:
        if (self.span > 1).any() or (self.loss != self.loss_backward).any():
            return Trait.WELFARE_OPTIMUM
        # A loss or a tariff keeps two prices apart, which cutting both to one limit would undo.
        return Trait.ALL & ~Trait.PRICE_CUTTING if self.loss.any() or self.tariff.any() else Trait.ALL


@dataclass(frozen=True)
class Region:
    """The flow-based zones and their branches. Zone numbers within it are positions in `zones`."""

    zones: ZoneIndex
    borders: Ints
    """One row (zone, zone) per border."""
    border_span: Ints
    label: Texts
    ends: Ints
    min_flow: Floats
    max_flow: Floats
    shifted: Floats
    """By branch, the flow that phase shifts drive when nothing is traded."""
    factors: GivenFactors | PowerFlow

    @property
    def traits(self) -> Trait:
        """Prices that are cut back would no longer differ by the branches' shadow prices."""
        return Trait.PAPER if len(self.label) else Trait.PAPER | Trait.PRICE_CUTTING

    def emptied(self) -> "Region":
        nothing = {field.name: getattr(self, field.name)[:0] for field in fields(self) if field.name != "factors"}
        return Region(**nothing, factors=GivenFactors(np.zeros((self.max_flow.shape[1], 0, 0))))

    @cached_property
    def island(self) -> Ints:
        return islands(self.borders, len(self.zones))

    @cached_property
    def island_heads(self) -> Ints:
        """The first zone of each island, as a position among all zones."""
        return self.zones[np.unique(self.island, return_index=True)[1]]

    @property
    def branch_island(self) -> Ints:
        if isinstance(self.factors, PowerFlow):
            return self.island[self.ends[:, 0]]
        return self.island[np.abs(self.factors.table).max(axis=0).argmax(axis=1)]

    def flows(self, positions: Floats, weight: Floats | float = 1.0) -> Floats:
        """`weight` is the share of the flow-based domain that long-term rights leave, by branch and period."""
        return self.factors.flows(positions) + weight * self.shifted[:, None]

    def capacity(self, branch: Ints, period: PeriodIndex, sign: Ints) -> Floats:
        """What trade may add in this direction."""
        limit = np.where(sign > 0, self.max_flow[branch, period], self.min_flow[branch, period])
        return sign * (limit - self.shifted[branch])

    @property
    def is_long(self) -> bool:
        """Whether it has chains of branches far longer than a real grid's, along which many limits bind."""
        nodes = len(self.zones)
        return isinstance(self.factors, PowerFlow) and nodes > _LONG_CHAIN and depth(self.ends, nodes) > _LONG_CHAIN

    @property
    def grid(self) -> PowerFlow:
        """Outages can only be worked out from reactances."""
        assert isinstance(self.factors, PowerFlow)
        return self.factors

    @property
    def ptdf(self) -> Floats:
        """Every factor, by period, branch and zone. Only a model that is written out in full needs them all."""
        if isinstance(self.factors, GivenFactors):
            return self.factors.table
        shape = self.max_flow.shape[1], len(self.label), len(self.zones)
        require_memory(64.0 * np.prod(shape), "writing out every PTDF", "use the built-in solver")
        return np.broadcast_to(self.factors.rows(np.arange(len(self.label))), shape)

    def spread_over_borders(self, positions: Floats) -> Floats:
        """The exchanges, by border and period, of least squared size that add up to these net positions."""
        return PowerFlow(self.borders, np.ones(len(self.borders)), len(self.zones)).flows(positions)


def read_lines(book: OrderBook) -> Lines:
    table = book.case._arrays["lines"]
    ids = book.ordering["lines"]
    heads = heads_of(table, ids)
    span = book.case._spans("lines")[heads]
    rows = rows_in_force(table, positions(ids, table["id"]), (len(ids), book.case.periods), span)
    source, sink = _ends(table, book.zone_labels).T
    loss_backward = np.where(np.isnan(table["loss_backward"]), table["loss"], table["loss_backward"])
    return Lines(
        label=ids,
        source=source[heads],
        sink=sink[heads],
        span=span,
        initial_flow=table["initial_flow"][heads],
        loss_backward=values_at(rows, loss_backward, 0.0),
        **{column: values_at(rows, table[column], 0.0) for column in ("min_flow", "max_flow", "loss", "tariff")},
        **{column: values_at(rows, table[column], np.inf) for column in ("ramp_up", "ramp_down")},
    )


def read_region(book: OrderBook) -> Region:
    case = book.case
    ids = book.ordering["branches"]
    branches = case._arrays["branches"]
    ptdf = case._arrays["ptdf"]
    heads = heads_of(branches, ids)
    ends = _ends(branches, book.zone_labels)[heads]
    pairs = _ends(case._arrays["borders"], book.zone_labels)
    zones = np.setdiff1d(np.append(ends, pairs), -1)
    ends = np.where(ends < 0, -1, np.searchsorted(zones, ends))

    factors: GivenFactors | PowerFlow
    if len(ptdf):
        factors = _given_factors(ptdf, ids, book.zone_labels[zones], case.periods)
        shifted = np.zeros(len(heads))
    else:
        factors = PowerFlow(ends, 1 / branches["reactance"][heads], len(zones))
        shifted = factors.shifted_flows(np.radians(branches["phase_shift"][heads]) * case.base_mva)
    borders, first = np.unique(np.sort(np.searchsorted(zones, pairs), axis=1), axis=0, return_index=True)
    rows = rows_in_force(branches, positions(ids, branches["id"]), (len(ids), case.periods))
    return Region(
        zones=zones,
        borders=borders,
        border_span=case._spans("borders")[first],
        label=ids,
        ends=ends,
        min_flow=values_at(rows, branches["min_flow"], -np.inf),
        max_flow=values_at(rows, branches["max_flow"], np.inf),
        shifted=shifted,
        factors=factors,
    )


def _ends(table: ArrayTable, zones: Texts) -> Ints:
    """The two zones of each row, or -1 for an end that is left out."""
    return np.column_stack([positions(zones, table[end]) for end in ("from_zone", "to_zone")])


def _given_factors(table: ArrayTable, branches: Texts, zones: Texts, periods: int) -> GivenFactors:
    zone = positions(zones, table["zone"])
    in_region = zone >= 0
    zone = zone[in_region]
    branch = positions(branches, table["branch"])[in_region]
    period = table["period"][in_region]
    factor = table["ptdf"][in_region]
    all_day = period == 0
    shape = 1 if all_day.all() else periods, len(branches), len(zones)
    purpose = f"the PTDFs of {len(branches):,} branches and {len(zones):,} zones"
    require_memory(16.0 * np.prod(shape), purpose, "give reactances in their place, or fewer branches or periods")
    ptdf = np.zeros(shape)
    ptdf[:, branch[all_day], zone[all_day]] = factor[all_day]
    ptdf[period[~all_day] - 1, branch[~all_day], zone[~all_day]] = factor[~all_day]
    return GivenFactors(np.broadcast_to(ptdf, (periods, *shape[1:])))
