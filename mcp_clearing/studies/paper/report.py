"""The study as one HTML page."""

import pandas as pd

from mcp_clearing.market.tables.problems import counted
from mcp_clearing.reports.pages.page import Part, Sections, Table, figure_files, page, tables
from mcp_clearing.studies.paper import figures
from mcp_clearing.studies.paper.claims import in_words
from mcp_clearing.studies.paper.experiments import APPROACHES, EXACT_SECONDS, PAPERS
from mcp_clearing.studies.paper.reproduction import Reproduction
from mcp_clearing.studies.paper.tables import PAPER, WHOLE

_SOURCES = {"": "The paper's method", WHOLE: "Our default (whole MIC)", PAPER: "The paper (other data)"}
_HEADINGS = {
    "welfare": "Welfare",
    "non_intuitive": "Non-int.",
    "paradoxical": "PAOs",
    "pun_mismatch": "PUN",
    "mic_mismatch": "MIC",
    "active_mic": "Active",
}
_PARTS = ["lead", "from_method", "from_mic_choice", "from_partial_orders"]
_TIMES = {
    "approach": "Approach",
    "iterations": "Iterations",
    "solves": "Solves",
    "master_seconds": "Master (s)",
    "warm_solve_seconds": "Warm (s)",
    "cold_solve_seconds": "Cold (s)",
    "cpu_seconds": "Warm (s)",
    "cold_seconds": "Cold (s)",
}

_VERDICTS = (
    "A claim holds in direction if it holds on more than half of the seeds that can test it, and at the paper's size "
    "if its median effect is also at least half of the paper's. Otherwise it fails. Falls and leads in welfare are "
    "in percent of welfare, and a ratio above 1x favours approach 1."
)
_METHOD = (
    "The paper leaves each minimum income (MIC) order's ratio to the model. "
    "Many sets of active orders are equilibria, so each claim is also tested with "
    "one set held for both sides of the comparison. A difference that remains then comes from the method."
)
_SPEED = (
    "Warm, approach 1 starts each sub-problem from the master's solution, and the others start from their last one. "
    "Cold, the same problems are solved again, each from the welfare LP with no basis. The counts and the need for a "
    "master belong to the method. The time of a solve belongs to our solver: the paper used PATH, which may rank the "
    "approaches differently. A whole clearing includes building the model, settling ties and the audit."
)
_OTHER_DATA = (
    "The paper's figures come from the authors' own data, which is not used here. Compare patterns with "
    "them, not values. Welfare is in EUR. Non-int. counts non-intuitive exchanges, PAOs paradoxically "
    "accepted orders, PUN and MIC the volumes on which master and sub-problem disagree, and Active the "
    "active MIC orders."
)
_BASELINE = (
    "Approach 2 against the ex-post baseline, which takes MIC orders whole, on the ATC form of the case. In "
    "BO, PUN bids and MIC orders clear as plain steps; BO/PUN and BO/PUN/MIC add their conditions."
)
_MILP_GAP = (
    "Approach 1 solves its master to within a gap. A small lead over it may come from that gap, and not from "
    "the method."
)
_EXACT = (
    f"The exact approach had {EXACT_SECONDS:g} seconds. Unless its status is optimal, the best valid welfare "
    "lies between its result and its bound. It takes MIC orders whole, so a result with partial ones can "
    "exceed it."
)


def reproduction_report(study: Reproduction) -> str:
    """One HTML page that needs no other file."""
    runs = study.tables["runs"]
    facts = {
        "Paper": "Dourbois, Biskas and Chatzigiannis (2018)",
        "Seeds": str(study.seeds),
        "Clearings that passed the audit": f"{runs['welfare'].count():,} of {len(runs):,}",
        "Failures": str(len(study.tables["failures"])),
    }
    return page("The paper's study", study.case_name, study.synthetic, facts, _sections(study))


def reproduction_figures(study: Reproduction) -> dict[str, bytes]:
    """The report's charts as PNG and PDF files, by file name."""
    return figure_files(_sections(study), study.synthetic)


def _sections(study: Reproduction) -> Sections:
    made = study.tables
    with_mic = made["claims"]["mic"].nunique() > 1
    baseline = {"one_shot": "One-shot", "ex_post": "Ex-post", "gain_percent": "Gain (%)"}
    sizes = {"equations": "Equations", "variables": "Variables"}
    return {
        "Claims": _claim_parts(study),
        "Convergence": [
            _OTHER_DATA,
            _beside("Table I. Approach 1", made["table1"], _HEADINGS),
            _table2(made["table2"], "2"),
            _table2(made["table2"], "3"),
        ],
        "Thresholds": [
            _table3(made["table3"], "welfare", "Welfare (EUR)"),
            _table3(made["table3"], "iterations", "Iterations"),
            figures.figure2(made["figure2"]),
            figures.figure3(made["runs"]),
            figures.figure4(made["runs"]),
        ],
        "Speed": [_SPEED, *tables(_times_table(made["times"]))],
        "Prices and positions": [
            figures.change_figure(5, "2", made["differences"], with_mic),
            figures.change_figure(6, "3", made["differences"], with_mic),
        ],
        "Model size": [_beside("Table IV. Approach 1", made["table4"], sizes, ours="Emitted Pyomo models")],
        "Baseline": [_BASELINE, _beside("Table V. Welfare (EUR)", made["table5"], baseline)],
        "Distance from exact": [_EXACT, Table("Welfare (EUR) at a threshold of 100%", made["exact"])],
        "Failures": tables(Table("These runs found no valid result, and test no claim", made["failures"])),
    }


def _claim_parts(study: Reproduction) -> list[Part]:
    worded = in_words(study.tables["claims"])
    worded = worded.assign(claim=_named(worded)).drop(columns="subject").rename(columns={"ours": "our_median"})
    by_treatment = {str(mic): rows.drop(columns="mic") for mic, rows in worded.groupby("mic", sort=False)}
    papers = by_treatment.pop(PAPERS)
    parts: list[Part] = [
        _VERDICTS,
        Table(f"The paper's method, over {counted(study.seeds, 'seed')}", papers),
        _MILP_GAP,
        figures.claims_figure(study.tables["claims_by_seed"]),
    ]
    if by_treatment:
        parts.append(_METHOD)
        parts += [Table("The same, with the MIC set held", rows) for rows in by_treatment.values()]
        parts += _cause_parts(study)
    return parts


def _cause_parts(study: Reproduction) -> list[Part]:
    causes = study.tables["causes"]
    runs = study.tables["runs"]
    complete = causes.dropna(subset=_PARTS)
    by_claim = complete.assign(seeds_with_other_mic_set=complete["differing_mic_orders"] > 0).groupby(
        _named(complete).rename("claim"), sort=False
    )
    means = by_claim[_PARTS].mean().join(by_claim["seeds_with_other_mic_set"].sum()).reset_index()
    fractional = runs["partial_mic"][runs["mic"] == PAPERS]
    return [
        f"An order ended partly accepted in {(fractional > 0).sum():,} of the {fractional.count():,} results of the "
        "paper's method.",
        *tables(
            Table("Where each lead in welfare comes from (mean over the seeds, EUR)", means),
            Table("The same, seed by seed", causes, len(causes), folded=True),
        ),
    ]


def _table2(table: pd.DataFrame, approach: str) -> Table:
    headings = {f"{column}_{approach}": heading for column, heading in _HEADINGS.items()}
    return _beside(f"Table II. Approach {approach}", table, headings)


def _table3(table: pd.DataFrame, column: str, title: str) -> Table:
    headings = {f"{column}_{approach}": approach for approach in APPROACHES}
    return _beside(f"Table III. {title}, by approach", table, headings)


def _times_table(times: pd.DataFrame) -> Table:
    groups = [("", 1), ("Due to the method", 3), ("Solves, due to our solver", 2), ("Whole clearing", 2)]
    shown = times[list(_TIMES)].rename(columns=_TIMES)
    decimals = {"Iterations": 1, "Solves": 1}
    return Table("Processor seconds and counts, medians over the seeds", shown, decimals=decimals, groups=groups)


def _named(table: pd.DataFrame) -> pd.Series:
    return table["claim"] + (" (" + table["subject"] + ")").where(table["subject"] != "", "")


def _beside(title: str, table: pd.DataFrame, headings: dict[str, str], ours: str = _SOURCES[""]) -> Table:
    """The chosen columns, under a heading for each source."""
    key = table.columns[0]
    shown = {key: key}
    groups = [("", 1)]
    for ending, source in (_SOURCES | {"": ours}).items():
        present = {name + ending: heading for name, heading in headings.items() if name + ending in table}
        shown |= present
        if present:
            groups.append((source, len(present)))
    rows = table[list(shown)].dropna(thresh=2).rename(columns=shown)
    decimals = dict.fromkeys(headings.values(), 0) | {"Gain (%)": 6}
    return Table(title, rows, len(rows), decimals=decimals, groups=groups)
