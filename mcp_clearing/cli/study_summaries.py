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
from mcp_clearing.studies.sweep_findings import FATES, findings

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
        **FATES,
    }
    say(case_title(sweep.case_name, sweep.synthetic), "bold")
    say_wrapped(sweep.read)
    show_table(table, f"Approach {', '.join(table['approach'].unique())}", headings, _MOST_ROWS)
    for paragraph in findings(sweep.table.dropna(subset="welfare")):
        say("")
        say_wrapped(paragraph)
    labels = table[names].apply(lambda row: " ".join(f"{name} {value}" for name, value in row.items()), axis=1)
    _show_failures(labels, table)


def show_batch(table: pd.DataFrame) -> None:
    names = table["folder"].mask(table["folder"] == "", table["case"])
    titles = list(map(case_title, names, table["synthetic"].fillna(False)))
    show_table(table.assign(case=titles), "Results", {"case": "case", **_OUTCOME}, _MOST_ROWS)
    _show_failures(table["case"], table)


def show_reproduction(reproduction: "Reproduction") -> None:
    from mcp_clearing.studies.paper.experiments import PAPERS
    from mcp_clearing.studies.paper.verdicts import in_words

    claims, failures = in_words(reproduction.tables["claims"]), reproduction.tables["failures"]
    say(case_title(reproduction.case_name, reproduction.synthetic), "bold")
    say_wrapped(reproduction.read)
    say_wrapped("Verdicts are for the paper's method (--mic endogenous). Leads in welfare are in percent of it.")
    for claim, rows in claims[claims["mic"] == PAPERS].groupby("claim", sort=False):
        headings = {"subject": "subject"} if any(rows["subject"]) else {}
        headings |= {"verdict": "verdict", "paper": "paper", "ours": "median", "range": "range", "held_in": "held in"}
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
