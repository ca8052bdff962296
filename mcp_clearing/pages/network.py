"""Congestion: how full each line and branch is, and where on the network that happens."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from mcp_clearing.case import Case
from mcp_clearing.pages.chart import RED, Chart, Sheet
from mcp_clearing.pages.page import Part, Table, tables
from mcp_clearing.pages.prices import by_period, heat_map
from mcp_clearing.result import Result
from mcp_clearing.tables.problems import counted

_AT_LIMIT = 1e-3
_SHOWN = 20
_MAPPED_ZONES = 40


@dataclass(frozen=True, eq=False)
class Congestion:
    """The rows of all three tables are the lines and branches, the most congested first."""

    summary: pd.DataFrame
    loading: pd.DataFrame
    """By period, the flow in percent of the limit in its direction."""
    full: np.ndarray


def network_parts(case: Case, result: Result, prices: pd.DataFrame) -> list[Part]:
    if result.flows.empty:
        return []
    found = congestion(case, result)
    total, congested = len(found.summary), int(found.full.any(axis=1).sum())
    links = found.summary[found.summary["from_zone"] != ""]
    mapped = len(links) > 0 and len(prices) <= _MAPPED_ZONES
    caption = f"Flow as a share of its limit{f', for the {_SHOWN} most congested' * (total > _SHOWN)}; "
    caption += "a dot marks a period at the limit."
    if mapped:
        caption += " The map is schematic: a red link reaches its limit, and a wider one does so more often."
    if case.branches.size and result.network == "intuitive":
        caption += " Keeping exchanges intuitive can hold a branch below its limit."
    binding = result.details.get("binding_limits", pd.DataFrame({"shadow_price": []}))
    return [
        f"At a limit in at least one period: {congested:,} of {counted(total, 'network element')}.",
        Chart("congestion", caption, partial(_draw, found, links if mapped else None, prices), 3.3),
        *tables(
            Table("Lines and branches, the most congested first", found.summary, folded=True),
            Table("Binding limits, the dearest first", binding.nlargest(len(binding), "shadow_price"), folded=True),
        ),
    ]


def congestion(case: Case, result: Result) -> Congestion:
    lowest, highest = [], []
    for table, absent in ((case.lines, 0.0), (case.branches, np.inf)):
        lowest.append(_limits(table, "min_flow", -absent, case.periods))
        highest.append(_limits(table, "max_flow", absent, case.periods))
    low, high = np.vstack(lowest), np.vstack(highest)
    ends = pd.concat([t.drop_duplicates("id")[["id", "from_zone", "to_zone"]] for t in (case.lines, case.branches)])
    flows = by_period(result.flows, "id", "flow", ends["id"], case.periods)
    flow = flows.to_numpy()

    # An idle one-way line rests on its limit of zero, which is no congestion; a closed line is.
    full = ((flow >= high - _AT_LIMIT) & (high != 0)) | ((flow <= low + _AT_LIMIT) & (low != 0)) | (low == high)
    limit = np.where(flow > 0, high, low)
    loading = np.where(full, 100, 100 * np.divide(flow, limit, out=np.zeros_like(flow), where=limit != 0))
    if (binding := result.details.get("binding_limits")) is not None and len(binding):
        full[flows.index.get_indexer(pd.Index(binding["branch"])), binding["period"].to_numpy() - 1] = True
    summary = ends.assign(
        periods_at_limit=full.sum(axis=1),
        mean_loading_percent=loading.mean(axis=1),
        largest_flow=np.abs(flow).max(axis=1),
    )
    rank = np.lexsort([-loading.mean(axis=1), -full.sum(axis=1)])
    return Congestion(summary.iloc[rank], pd.DataFrame(loading, flows.index, flows.columns).iloc[rank], full[rank])


def _limits(table: pd.DataFrame, column: str, absent: float, periods: int) -> np.ndarray:
    row, names = pd.factorize(table["id"])
    period, value = table["period"].to_numpy(), table[column].to_numpy()
    limits, always = np.full((len(names), periods), absent), period == 0
    limits[row[always]] = value[always, None]
    limits[row[~always], period[~always] - 1] = value[~always]
    return limits


def _draw(found: Congestion, links: pd.DataFrame | None, prices: pd.DataFrame, sheet: Sheet) -> None:
    right = 6.6 if links is None else 3.2
    axes = sheet.panel(0.85, right, "Loading (%)", "Period", whole="x")
    image = heat_map(sheet, axes, found.loading.head(_SHOWN), cmap="Oranges", vmin=0, vmax=100)
    sheet.colour_bar(image, right + 0.07)
    row, period = np.nonzero(found.full[:_SHOWN])
    axes.plot(period + 1, row, "o", color="white", mew=0, ms=2.2 if prices.shape[1] < 50 else 1.2)
    if links is not None:
        _draw_map(links, prices, sheet)


def _draw_map(links: pd.DataFrame, prices: pd.DataFrame, sheet: Sheet) -> None:
    links = links.iloc[::-1]  # The most congested of parallel links is drawn last.
    start, end = (prices.index.get_indexer(pd.Index(links[column])) for column in ("from_zone", "to_zone"))
    place, share = _layout(len(prices), start, end), links["periods_at_limit"].to_numpy() / prices.shape[1]
    axes = sheet.area(3.9, 6.55)
    axes.set_title("Mean price (EUR/MWh) and congested links")
    axes.set_axis_off()
    segments = list(np.stack([place[start], place[end]], axis=1))
    colours = [RED if part else "#c3cad2" for part in share]
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=0.9 + 3.5 * share, zorder=1))
    dots = axes.scatter(place[:, 0], place[:, 1], 90, prices.mean(axis=1).to_numpy(), edgecolors="white", zorder=2)
    backing = {"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 0.6}
    for zone, (x, y) in zip(prices.index, place, strict=True):
        axes.text(x, y + 0.045, sheet.name(zone, 10), ha="center", size=6.5, bbox=backing)
    axes.set(xlim=(-0.12, 1.12), ylim=(-0.06, 1.12))
    sheet.colour_bar(dots, 6.67)


def _layout(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Places in the unit square whose distances follow the number of hops, by stress majorisation."""
    hops = np.full((count, count), np.inf)
    hops[start, end] = hops[end, start] = 1
    np.fill_diagonal(hops, 0)
    for via in range(count):
        hops = np.minimum(hops, hops[:, [via]] + hops[[via]])
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1

    centring = np.eye(count) - 1 / count
    sizes, directions = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    angle = np.arange(count) * 2.4  # Parts the zones that have the same neighbours.
    place = directions[:, :-3:-1] * np.sqrt(np.abs(sizes[:-3:-1])) + np.c_[np.cos(angle), np.sin(angle)] / 10
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(100):
        pull = weight * hops / np.maximum(np.linalg.norm(place[:, None] - place, axis=2), 1e-9)
        place = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ place
    extent = np.ptp(place, axis=0)
    return 0.5 + (place - place.min(axis=0) - extent / 2) / np.maximum(extent, extent.max() / 2)
