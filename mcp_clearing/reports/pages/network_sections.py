"""Congestion: the limits that cost most, how full each line and branch is, and where on the network that happens."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.market.periods import in_force
from mcp_clearing.market.summary import number
from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.overview import (
    binding_contingencies,
    binding_limits,
    costliest_limits,
    price_components,
    security,
)
from mcp_clearing.reports.pages.charts import Chart, Sheet, draw_map, heat_map, mark_cells
from mcp_clearing.reports.pages.page import Fact, Part, Row, Table, tables
from mcp_clearing.reports.wide_tables import by_period
from mcp_clearing.result import Result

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
    costliest = Table(
        "The limits that cost most, by the welfare that one more MW would add", costliest_limits(result), 10
    )
    if result.flows.empty:
        return tables(costliest)
    found = congestion(case, result)
    total = len(found.summary)
    congested = int(found.full.any(axis=1).sum())
    caption = f"Flow as a share of its limit{f', for the {_SHOWN} most congested' * (total > _SHOWN)}. "
    caption += f"A dot marks a period at the limit{', or there after an outage' * bool(security(result))}."
    if len(case.lta):
        caption += " Long-term rights can scale a branch's limit down."
    if case.branches.size and result.network == "intuitive":
        caption += " Keeping exchanges intuitive can hold a branch below its limit."
    loading: Part = Chart(
        "congestion", caption, partial(_draw, result, found), 1.5 + 0.09 * min(total, _SHOWN), narrow=True
    )
    earned = result.congestion_parts.groupby(["id", "kind"], as_index=False)["income"].sum()
    earned = earned[earned["income"].abs() >= 0.005].sort_values("income", ascending=False, kind="stable")
    income = tables(Table("Congestion income (EUR); a region goes by its first zone", earned, 10))
    has_limits = any(np.isfinite(t[["min_flow", "max_flow"]].to_numpy()).any() for t in (case.lines, case.branches))
    charts = [side for side in ([loading] * has_limits, _map(found, prices)) if side]
    return [
        f"Congestion income is {number(result.congestion_income['income'].sum())} EUR. "
        f"At a limit in at least one period: {congested:,} of {counted(total, 'network element')}.",
        *tables(costliest),
        *([Row(*charts), *income] if len(charts) == 2 else [Row(charts[0], income)] if charts else income),
        *tables(
            Table("Lines and branches, the most congested first", found.summary, folded=True),
            Table("Shadow prices, the highest first (EUR/MWh)", binding_limits(result), folded=True),
        ),
    ]


def congestion(case: Case, result: Result) -> Congestion:
    lowest = []
    highest = []
    for name, absent in (("lines", 0.0), ("branches", np.inf)):
        lowest.append(_limits(case, name, "min_flow", -absent))
        highest.append(_limits(case, name, "max_flow", absent))
    low = np.vstack(lowest)
    high = np.vstack(highest)
    ends = pd.concat([t.drop_duplicates("id")[["id", "from_zone", "to_zone"]] for t in (case.lines, case.branches)])
    flows = by_period(result.flows, "id", "flow", case.periods).T.reindex(ends["id"])
    flow = flows.to_numpy()

    # An idle one-way line rests on its limit of zero, which is no congestion; a closed line is.
    full = ((flow >= high - _AT_LIMIT) & (high != 0)) | ((flow <= low + _AT_LIMIT) & (low != 0)) | (low == high)
    limit = np.where(flow > 0, high, low)
    loading = np.where(full, 100, 100 * np.divide(flow, limit, out=np.zeros_like(flow), where=limit != 0))
    # A branch also binds after an outage, and where long-term rights scale its limit.
    binding = binding_limits(result)
    binding = binding[(binding["kind"] == "branch") & binding["period"].between(1, case.periods)]
    row = flows.index.get_indexer(pd.Index(binding["id"]))
    full[row[row >= 0], binding["period"].to_numpy(dtype=int)[row >= 0] - 1] = True
    summary = ends.assign(
        periods_at_limit=full.sum(axis=1),
        mean_loading_percent=loading.mean(axis=1),
        largest_flow=np.abs(flow).max(axis=1),
    )
    rank = np.lexsort([-loading.mean(axis=1), -full.sum(axis=1)])
    return Congestion(summary.iloc[rank], pd.DataFrame(loading, flows.index, flows.columns).iloc[rank], full[rank])


def _limits(case: Case, name: str, column: str, absent: float) -> np.ndarray:
    """By line or branch and the case's period."""
    table = getattr(case, name)
    is_first = ~table["id"].duplicated().to_numpy()
    return in_force(table, pd.Index(table["id"][is_first]), column, case.periods, absent, case._spans(name)[is_first])


def _map(found: Congestion, prices: pd.DataFrame) -> list[Part]:
    links = found.summary[found.summary["from_zone"] != ""]
    if links.empty or not 2 < prices.shape[1] <= _MAPPED_ZONES:
        return []
    caption = "The map is schematic. A red link reaches its limit, and a wider one does so more often."
    return [Chart("network", caption, partial(draw_map, links, prices), 3.3, narrow=True)]


def _draw(result: Result, found: Congestion, sheet: Sheet) -> None:
    shown = found.loading.head(_SHOWN)
    canvas, edges = heat_map(sheet, result, "Loading (%)", shown, cmap="Oranges", vmin=0, vmax=100)
    mark_cells(canvas, edges, found.full[:_SHOWN])


# What N-1 security covers and costs, and the parts of nodal prices.

_UNCONFIRMED = "The result was cleared under N-1, but it fails the audit, and so cannot be taken as secured."
_COMPONENTS = (
    "A node's price is the price of energy at the first node of its grid, by name, plus what congestion adds to it."
)


def security_fact(result: Result, passed: bool) -> Fact:
    if not passed:
        return Fact("not confirmed", "the audit failed", "bad")
    if "splitting_outages" not in result.details:
        return Fact("secured", "except for outages that split the grid")
    count = len(result.details["splitting_outages"])
    return Fact("secured", f"but not against {counted(count, 'outage')} that would split the grid" if count else "")


def security_parts(result: Result, passed: bool) -> list[Part]:
    contingencies = binding_contingencies(result)
    splitting = result.details.get("splitting_outages", pd.DataFrame())
    return [
        f"{security(result)}." if passed else _UNCONFIRMED,
        *(tables(Table("Binding contingencies, the costliest first", contingencies, 10)) or ["No contingency binds."]),
        *tables(Table(f"Outages that split the grid ({len(splitting):,})", splitting, 500, folded=True)),
    ]


def component_parts(result: Result) -> list[Part]:
    table = Table("Means over the day, the most congestion first (EUR/MWh)", price_components(result), 10)
    return [_COMPONENTS, table] if len(table.rows) else []
