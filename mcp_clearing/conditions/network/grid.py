"""A case's network as arrays by element and period, in the book's order."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from mcp_clearing.conditions.book import OrderBook, Texts
from mcp_clearing.conditions.network.factors import GivenFactors, PowerFlow
from mcp_clearing.market.in_force import in_force
from mcp_clearing.memory import require_memory
from mcp_clearing.solver.graphs import depth, islands
from mcp_clearing.solver.problem import Floats, Ints, Mask

_LONG = 150


@dataclass(frozen=True)
class Lines:
    label: Texts
    source: Ints
    sink: Ints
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
    def can_burn(self) -> Mask:
        """By line and period, whether power could be lost on purpose by sending it both ways.

        A flow that spans several periods counts in its first.
        """
        starts = np.arange(self.loss.shape[1]) % self.span[:, None] == 0
        return self.lossy & (self.min_flow < 0) & (self.max_flow > 0) & starts


@dataclass(frozen=True)
class Region:
    """The flow-based zones and their branches. Zone numbers within it are positions in `zones`."""

    zones: Ints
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

    def capacity(self, branch: Ints, period: Ints, sign: Ints) -> Floats:
        """What trade may add in this direction."""
        limit = np.where(sign > 0, self.max_flow[branch, period], self.min_flow[branch, period])
        return sign * (limit - self.shifted[branch])

    @property
    def is_long(self) -> bool:
        """Whether it has chains of branches far longer than a real grid's, along which many limits bind."""
        nodes = len(self.zones)
        return isinstance(self.factors, PowerFlow) and nodes > _LONG and depth(self.ends, nodes) > _LONG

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
    table, periods = book.case.lines, book.case.periods
    table = table.assign(span=book.case._spans("lines"), loss_backward=table["loss_backward"].fillna(table["loss"]))
    heads = table.drop_duplicates("id").set_index("id").loc[book.order.lines]
    span = heads["span"].to_numpy()

    def daily(column: str, missing: float) -> Floats:
        return in_force(table, heads.index, column, periods, missing, span)

    return Lines(
        label=heads.index.to_numpy(),
        source=book.zones.index.get_indexer(pd.Index(heads["from_zone"])),
        sink=book.zones.index.get_indexer(pd.Index(heads["to_zone"])),
        span=span,
        initial_flow=heads["initial_flow"].to_numpy(),
        **{column: daily(column, 0.0) for column in ("min_flow", "max_flow", "loss", "loss_backward", "tariff")},
        **{column: daily(column, np.inf) for column in ("ramp_up", "ramp_down")},
    )


def read_region(book: OrderBook) -> Region:
    case = book.case
    heads = case.branches.drop_duplicates("id").set_index("id").loc[book.order.branches]
    ends = ["from_zone", "to_zone"]
    named = {*case.borders[ends].to_numpy().ravel(), *heads[ends].to_numpy().ravel()} - {""}
    members = book.zones.index[book.zones.index.isin(named)]

    def numbered(table: pd.DataFrame) -> Ints:
        return np.column_stack([members.get_indexer(pd.Index(table[end])) for end in ends])

    factors: GivenFactors | PowerFlow
    if len(case.ptdf):
        factors = _given_factors(case.ptdf, heads.index, members, case.periods)
        shifted = np.zeros(len(heads))
    else:
        factors = PowerFlow(numbered(heads), 1 / heads["reactance"].to_numpy(), len(members))
        shifted = factors.shifted_flows(np.radians(heads["phase_shift"].to_numpy()) * case.base_mva)
    borders, first = np.unique(np.sort(numbered(case.borders), axis=1), axis=0, return_index=True)
    return Region(
        zones=book.zones.index.get_indexer(members),
        borders=borders,
        border_span=case._spans("borders")[first],
        label=heads.index.to_numpy(),
        ends=numbered(heads),
        min_flow=in_force(case.branches, heads.index, "min_flow", case.periods, -np.inf),
        max_flow=in_force(case.branches, heads.index, "max_flow", case.periods, np.inf),
        shifted=shifted,
        factors=factors,
    )


def _given_factors(table: pd.DataFrame, branches: pd.Index, zones: pd.Index, periods: int) -> GivenFactors:
    table = table[table["zone"].isin(zones)]
    branch, zone = branches.get_indexer(pd.Index(table["branch"])), zones.get_indexer(pd.Index(table["zone"]))
    period, factor = table["period"].to_numpy(), table["ptdf"].to_numpy()
    all_day = period == 0
    shape = 1 if all_day.all() else periods, len(branches), len(zones)
    purpose = f"the PTDFs of {len(branches):,} branches and {len(zones):,} zones"
    require_memory(16.0 * np.prod(shape), purpose, "give reactances in their place, or fewer branches or periods")
    ptdf = np.zeros(shape)
    ptdf[:, branch[all_day], zone[all_day]] = factor[all_day]
    ptdf[period[~all_day] - 1, branch[~all_day], zone[~all_day]] = factor[~all_day]
    return GivenFactors(np.broadcast_to(ptdf, (periods, *shape[1:])))
