"""Extended LTA inclusion: net positions lie in the convex hull of the flow-based domain and the long-term rights."""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import PeriodIndex, Variables, ZoneIndex
from mcp_clearing.conditions.network.grid import Region
from mcp_clearing.conditions.network.lines import Export
from mcp_clearing.conditions.system import Names
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.market.periods import rows_in_force, values_at
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.solver.problem import Floats, Ints


@dataclass(frozen=True)
class Rights:
    flow: Variables
    """By directed border and period, as `limit` is."""
    limit: Variables
    sender: ZoneIndex
    receiver: ZoneIndex
    share: Variables
    """By island and period, the variable 1 - a; -1 where there are no rights."""
    unit: float
    """The MW in which the system holds a share."""
    branch_island: Ints

    @property
    def exports(self) -> list[Export]:
        ones = np.ones(self.flow.shape)
        return [(self.sender, self.flow, ones), (self.receiver, self.flow, -ones)]

    def weights(self, x: Floats) -> Floats:
        """By island and period, the weight a of the flow-based domain."""
        return np.where(self.share >= 0, 1 - x[self.share] / self.unit, 1.0)

    def scale(self, draft: Draft, rows: Variables, branch: Ints, period: PeriodIndex, capacity: Floats) -> None:
        """Turn the capacity in these branch limits into a * capacity."""
        share = self.share[self.branch_island[branch], period]
        draft.terms(rows, share, -capacity * (share >= 0))


def long_term_rights(draft: Draft, book: OrderBook, region: Region) -> Rights:
    """MCP(sender) - MCP(receiver) + K [EUR/MWh]  ⟂  flow >= 0, and (1 - a) * LTA - flow >= 0 [MW]  ⟂  K >= 0.

    Every branch limit has a * capacity, so a weighs what the branches' shadow prices pay against the rights'.
    """
    table = book.case._arrays["lta"]
    zones = book.zone_labels
    key = positions(zones, table["from_zone"]) * len(zones) + positions(zones, table["to_zone"])
    pairs, pair = np.unique(key, return_inverse=True)
    sender, receiver = np.divmod(pairs, len(zones))
    lta = values_at(rows_in_force(table, pair, (len(pairs), book.case.periods)), table["capacity"], np.nan)
    island = region.island[np.searchsorted(region.zones, sender)]
    given = ~np.isnan(lta)
    lta = np.where(given, lta, 0.0)
    has_rights = np.zeros((len(region.island_heads), book.case.periods), dtype=bool)
    np.logical_or.at(has_rights, island, given)

    islands = (book.zone_labels[region.island_heads, None], book.period_labels)
    unit = float(lta.max(initial=1.0))
    share = draft.quantities(
        Names("lta_share", "lta_share_pricing"),
        islands,
        upper=1.0,
        unit=unit,
        where=has_rights,
        traits=Trait.WELFARE_OPTIMUM,
    )
    labels = book.zone_labels[sender, None], book.zone_labels[receiver, None], book.period_labels
    flow = draft.quantities(
        Names("lta_flow", "lta_pricing"), labels, upper=np.where(lta > 0, np.inf, 0.0), traits=Trait.WELFARE_OPTIMUM
    )
    rows = draft.constraints(Names("K_lta", "lta_limit"), labels, where=lta > 0, traits=Trait.WELFARE_OPTIMUM)
    draft.terms(rows, share[island], lta)
    draft.terms(rows, flow, -1.0 * (lta > 0))
    if not len(pairs):
        return Rights(
            flow, rows, sender, receiver, np.full((1, lta.shape[1]), -1), unit, np.zeros_like(region.ends[:, 0])
        )
    return Rights(flow, rows, sender, receiver, share, unit, region.branch_island)
