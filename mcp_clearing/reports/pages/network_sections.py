"""The sections of a clearing's page on congestion, on N-1 security and on the parts of nodal prices."""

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
"""In MW."""
_MOST_ROWS_DRAWN = 20
_MAPPED_ZONES = 40
_UNCONFIRMED = "The result was cleared under N-1, but it fails the audit, and so cannot be taken as secured."
_COMPONENTS = (
    "A node's price is the price of energy at the first node of its grid, by name, plus what congestion adds to it."
)


@dataclass(frozen=True, eq=False)
class Congestion:
    """The rows of all three tables are the lines and branches, the most congested first."""

    summary: pd.DataFrame
    loading: pd.DataFrame
    """By period, the flow in percent of the limit in its direction."""
    full: np.ndarray


def network_parts(case: Case, result: Result, prices: pd.DataFrame) -> list[Part]:
    """The limits that cost most, how full each line and branch is, and where on the network that happens."""
    title = "The limits that cost most, by the welfare that one more MW would add"
    costliest = tables(Table(title, costliest_limits(result), 10))
    if result.flows.empty:
        return costliest
    found = congestion(case, result)
    congested = int(found.full.any(axis=1).sum())
    parts: list[Part] = [
        f"Congestion income is {number(result.congestion_income['income'].sum())} EUR. "
        f"At a limit in at least one period: {congested:,} of {counted(len(found.summary), 'network element')}.",
        *costliest,
    ]
    charts = _loading_chart(case, result, found) + _map(found, prices)
    income = tables(_income(result))
    if len(charts) == 2:
        parts += [Row([charts[0]], [charts[1]]), *income]
    elif charts:
        parts.append(Row(charts, income))
    else:
        parts += income
    return parts + tables(
        Table("Lines and branches, the most congested first", found.summary, folded=True),
        Table("Shadow prices, the highest first (EUR/MWh)", binding_limits(result), folded=True),
    )


def security_fact(result: Result, passed: bool) -> Fact:
    if not passed:
        return Fact("not confirmed", "the audit failed", "bad")
    if "splitting_outages" not in result.details:
        return Fact("secured", "except for outages that split the grid")
    count = len(result.details["splitting_outages"])
    return Fact("secured", f"but not against {counted(count, 'outage')} that would split the grid" if count else "")


def security_parts(result: Result, passed: bool) -> list[Part]:
    contingencies = tables(Table("Binding contingencies, the costliest first", binding_contingencies(result), 10))
    splitting = result.details.get("splitting_outages", pd.DataFrame())
    parts: list[Part] = [f"{security(result)}." if passed else _UNCONFIRMED]
    parts += contingencies or ["No contingency binds."]
    return parts + tables(Table(f"Outages that split the grid ({len(splitting):,})", splitting, 500, folded=True))


def component_parts(result: Result) -> list[Part]:
    table = Table("Means over the day, the most congestion first (EUR/MWh)", price_components(result), 10)
    return [_COMPONENTS, table] if len(table.rows) else []


def congestion(case: Case, result: Result) -> Congestion:
    low = np.vstack([_limits(case, "lines", "min_flow", -0.0), _limits(case, "branches", "min_flow", -np.inf)])
    high = np.vstack([_limits(case, "lines", "max_flow", 0.0), _limits(case, "branches", "max_flow", np.inf)])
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
    period = binding["period"].to_numpy(dtype=int) - 1
    full[row[row >= 0], period[row >= 0]] = True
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


def _income(result: Result) -> Table:
    earned = result.congestion_parts.groupby(["id", "kind"], as_index=False)["income"].sum()
    earned = earned[earned["income"].abs() >= 0.005].sort_values("income", ascending=False, kind="stable")
    return Table("Congestion income (EUR); a region goes by its first zone", earned, 10)


def _loading_chart(case: Case, result: Result, found: Congestion) -> list[Part]:
    """Empty if nothing has a limit."""
    limits = [table[["min_flow", "max_flow"]].to_numpy() for table in (case.lines, case.branches)]
    if not any(np.isfinite(each).any() for each in limits):
        return []
    total = len(found.summary)
    which = f", for the {_MOST_ROWS_DRAWN} most congested" if total > _MOST_ROWS_DRAWN else ""
    outage = ", or there after an outage" if security(result) else ""
    caption = f"Flow as a share of its limit{which}. A dot marks a period at the limit{outage}."
    if len(case.lta):
        caption += " Long-term rights can scale a branch's limit down."
    if case.branches.size and result.network == "intuitive":
        caption += " Keeping exchanges intuitive can hold a branch below its limit."
    height = 1.5 + 0.09 * min(total, _MOST_ROWS_DRAWN)
    return [Chart("congestion", caption, partial(_draw_loading, result, found), height, narrow=True)]


def _map(found: Congestion, prices: pd.DataFrame) -> list[Part]:
    links = found.summary[found.summary["from_zone"] != ""]
    if links.empty or not 2 < prices.shape[1] <= _MAPPED_ZONES:
        return []
    caption = "The map is schematic. A red link reaches its limit, and a wider one does so more often."
    return [Chart("network", caption, partial(draw_map, links, prices), 3.3, narrow=True)]


def _draw_loading(result: Result, found: Congestion, sheet: Sheet) -> None:
    shown = found.loading.head(_MOST_ROWS_DRAWN)
    canvas, edges = heat_map(sheet, result, "Loading (%)", shown, cmap="Oranges", vmin=0, vmax=100)
    mark_cells(canvas, edges, found.full[:_MOST_ROWS_DRAWN])
