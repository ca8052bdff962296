"""Where a case has orders, and which zones its network joins."""

import numpy as np

from mcp_clearing.market.keys import first_rows, positions_in
from mcp_clearing.market.resolution import Spans
from mcp_clearing.market.schema import ALL_PERIODS
from mcp_clearing.tables.schema import Columns


class Coverage:
    """Zones are numbered as in the zones table. Arrays of two dimensions are by zone and period."""

    def __init__(self, tables: dict[str, Columns], spans: Spans, periods: int) -> None:
        self.zones = tables["zones"]["zone"]
        self.periods = periods
        self.spans = spans
        linked = np.concatenate([self.ends(tables[name]).ravel() for name in ("lines", "borders")])
        self.is_linked = np.bincount(linked, minlength=len(self.zones)) > 0
        self.has_orders = np.zeros((len(self.zones), periods), dtype=bool)
        has_volume = self.has_orders.copy()
        for name in ("steps", "blocks"):
            orders, span = tables[name], spans[name]
            zone, first = positions_in(self.zones, orders["zone"]), (orders["period"] - 1) * span
            for offset in range(span.max(initial=0)):
                period, real = first + np.minimum(offset, span - 1), orders["quantity"] > 0
                self.has_orders[zone, period] = True
                has_volume[zone[real], period[real]] = True
        self.trades = np.asarray(self.has_orders.any(axis=1))
        # A flexible order may go to any period, but has no one to trade with in an empty one.
        self.trades[positions_in(self.zones, tables["flexible"]["zone"])] = True
        self.priced = has_volume if has_volume.all() else self._within_reach(has_volume, tables)
        """Whether a price rests on orders: the zone's own or, as at a hub, those of zones that it can trade with."""

    def ends(self, links: Columns) -> np.ndarray:
        return np.array([positions_in(self.zones, links[end]) for end in ("from_zone", "to_zone")], dtype=np.int64)

    def _within_reach(self, has_volume: np.ndarray, tables: dict[str, Columns]) -> np.ndarray:
        lines = tables["lines"]
        line, ends, has_room = first_rows(lines["id"]), self.ends(lines), lines["min_flow"] < lines["max_flow"]
        is_general = lines["period"] == ALL_PERIODS
        region = groups(len(self.zones), *self.ends(tables["borders"]))
        reached = has_volume.copy()
        for period in np.flatnonzero(~has_volume.all(axis=0)):
            own = lines["period"] == period // self.spans["lines"] + 1
            is_open = has_room & (own | (is_general & ~np.isin(line, line[own])))
            group = groups(region.max() + 1, *region[ends[:, is_open]])[region]
            reached[:, period] = np.bincount(group, has_volume[:, period])[group] > 0
        return reached


def groups(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each of `count` points, the number of the group that the links from `start` to `end` put it in."""
    if not len(start):
        return np.arange(count)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(links.tocsr(), directed=False)[1]
