"""What the commands print of a comparison, a sweep, a batch and a reproduction."""

from typing import TYPE_CHECKING

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cli.output import complain, say, say_wrapped
from mcp_clearing.cli.summaries import case_title, show_case
from mcp_clearing.cli.tables import show_table
from mcp_clearing.studies.compare import Comparison
from mcp_clearing.studies.rows import FAILED
from mcp_clearing.studies.sweep import Sweep

if TYPE_CHECKING:
    from mcp_clearing.studies.paper import Reproduction

_MOST_ROWS = 40
_MOST_NAMED = 3
_OUTCOME = {
    "status": "status",
    "welfare": "welfare (EUR)",
    "gap": "gap to bound (EUR)",
    "iterations": "iterations",
    "seconds": "seconds",
}


def show_comparison(case: Case, comparison: Comparison) -> None:
    table = comparison.table
    show_case(case)
    show_table(table, "Results", {"approach": "approach", **_OUTCOME, "audit": "audit"})
    cleared = table[table["status"] != FAILED]
    if len(cleared):
        headings = {"approach": "approach", "paradoxically_rejected": "orders", "lost_surplus": "lost surplus (EUR)"}
        show_table(cleared, "Paradoxically rejected", headings)
    if len(cleared) > 1:
        headings = {
            "approach": "approach",
            **({"distance_from_exact": "welfare less by (EUR)"} if "exact" in comparison.results else {}),
            "mean_price_difference": "price, mean (EUR/MWh)",
            "max_price_difference": "price, largest (EUR/MWh)",
            "mean_net_position_difference": "net position, mean (MW)",
            "max_net_position_difference": "net position, largest (MW)",
        }
        others = cleared[cleared["approach"] != comparison.reference]
        show_table(others, f"Differences from approach {comparison.reference}", headings)
    _show_failures("approach " + table["approach"], table)


def show_sweep(sweep: Sweep) -> None:
    table = sweep.table.assign(
        threshold=sweep.table["threshold"].map("{:g}%".format), step=sweep.table["step"].map("{:g}".format)
    )
    names = [name for name in ("seed", "approach", "step") if table[name].nunique() > 1] + ["threshold"]
    headings = {
        **{name: name for name in names},
        **{name: _OUTCOME[name] for name in ("status", "welfare", "iterations")},
        "paradoxical_accepted": "paradoxical, accepted",
        "paradoxical_rejected": "paradoxical, rejected",
    }
    say(case_title(sweep.case_name, sweep.synthetic), "bold")
    say_wrapped(sweep.read)
    show_table(table, f"Approach {', '.join(table['approach'].unique())}", headings, _MOST_ROWS)
    labels = table[names].apply(lambda row: " ".join(f"{name} {value}" for name, value in row.items()), axis=1)
    _show_failures(labels, table)


def show_batch(table: pd.DataFrame) -> None:
    names = table["folder"].mask(table["folder"] == "", table["case"])
    titles = list(map(case_title, names, table["synthetic"].fillna(False)))
    show_table(table.assign(case=titles), "Results", {"case": "case", **_OUTCOME}, _MOST_ROWS)
    _show_failures(table["case"], table)


def show_reproduction(reproduction: "Reproduction") -> None:
    claims, failures = reproduction.tables["claims"], reproduction.tables["failures"]
    say(case_title(reproduction.case_name, reproduction.synthetic), "bold")
    say_wrapped(reproduction.read)
    for (claim, measure), rows in claims.groupby(["claim", "measure"], sort=False):
        headings = {"subject": "subject"} if any(rows["subject"]) else {}
        headings |= {"mic": "MIC orders", "verdict": "verdict", "median": f"median {measure}"}
        show_table(rows, str(claim), headings)
    labels = "seed " + failures["seed"].astype(str) + ", " + failures["run"]
    _show_failures(labels, failures.assign(status=FAILED))


def _show_failures(labels: pd.Series, table: pd.DataFrame) -> None:
    """A line for each cause."""
    failed = table["status"] == FAILED
    for error, names in labels[failed].groupby(table["error"][failed], sort=False):
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        named = f"{', '.join(names[:_MOST_NAMED])}{more}: "
        complain(named + str(error).removeprefix(named), label="failed")
