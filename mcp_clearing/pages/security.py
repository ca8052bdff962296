"""What N-1 security covers and costs, and the parts of nodal prices."""

import pandas as pd

from mcp_clearing.display.limits import binding_contingencies, price_components
from mcp_clearing.display.market import security
from mcp_clearing.pages.page import Fact, Part, Table, tables
from mcp_clearing.result import Result
from mcp_clearing.tables.problems import counted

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
