"""The command score, and how a score and a change are shown."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import mcp_clearing
from mcp_clearing.cli import arguments as arg
from mcp_clearing.cli.output import say, say_wrapped
from mcp_clearing.errors import InputError

if TYPE_CHECKING:
    from mcp_clearing.analysis.change import Change

_MOST_ROWS = 25


def score(
    case: arg.CaseName,
    result: arg.ResultFolder,
    prices: Annotated[list[Path], arg.option("--prices", "FILE", "The published prices. Repeat it for more files.")],
    rename: Annotated[
        list[str] | None, arg.option("--rename", "OLD=NEW", "The case's name for a published zone.")
    ] = None,
    out: Annotated[
        Path | None, arg.option("--out", "DIR", "Write the tables, a plot and a report here, or an .xlsx workbook.")
    ] = None,
    no_report: arg.NoReport = False,
) -> None:
    """Score a result against published prices.

    FILE is a long or a wide table, ENTSO-E's CSV export or OMIE's marginalpdbc.
    """
    from mcp_clearing.cli.tables import show_table

    if wrong := [pair for pair in rename or [] if "=" not in pair]:
        raise InputError(f"--rename: {wrong[0]!r} is not of the form OLD=NEW")
    names = {old: new for old, _, new in (pair.rpartition("=") for pair in rename or [])}
    found = mcp_clearing.score(case, result, prices, rename=names, out=out, report=not no_report)
    summary = found._summary()
    facts = {label: fact for label, fact in summary.facts.items() if fact not in found.notes}
    facts["Warnings"] = f"{len(found.notes)}, on what was not scored or was assumed" if found.notes else ""
    _show_facts(summary.title, facts)
    for name in ("kind", "zone", "hour"):
        table = getattr(found, f"by_{name}")
        if "time" in table:
            table = table.assign(time=table["time"].dt.strftime("%H:%M"))
        show_table(table.round(3), f"Errors by {name} (EUR/MWh)", most=_MOST_ROWS)
    say(f"\nWrote {out}" if out else "\nAdd --out DIR for every price, a plot and a report.")


def show_change(change: "Change") -> None:
    from mcp_clearing.cli.tables import show_table

    summary = change._summary()
    _show_facts(summary.title, summary.facts)
    show_table(change.totals, "Totals (EUR)")
    for title, table in (
        ("Surplus by zone (EUR)", change.surplus),
        ("Surplus by owner (EUR)", change.owners),
        ("Congestion income (EUR)", change.congestion),
        ("Mean prices (EUR/MWh)", change.prices.groupby("zone", as_index=False)[["before", "after", "change"]].mean()),
    ):
        if len(table) > _MOST_ROWS:
            table = table.sort_values("change", key=abs, ascending=False, kind="stable")
        if len(table):
            show_table(table.round(2), title, most=_MOST_ROWS)


def _show_facts(title: str, facts: Mapping[str, str]) -> None:
    say(title, "bold")
    width = max(len(label) for label, fact in facts.items() if fact) + 2
    for label, fact in facts.items():
        if fact:
            say_wrapped(f"{label:<{width}}{fact}", indent=width)
