"""The study as one HTML page."""

import pandas as pd

from mcp_clearing.report.page import Part, Sections, Table, figure_files, page, tables
from mcp_clearing.studies.paper import figures
from mcp_clearing.studies.paper.experiments import EXACT_SECONDS
from mcp_clearing.studies.paper.reproduction import Reproduction
from mcp_clearing.studies.paper.tables import PAPER, WHOLE
from mcp_clearing.tables.problems import counted

_SOURCES = {"": "Partial MIC orders", WHOLE: "Whole MIC orders", PAPER: "The paper (other data)"}
_TREATMENTS = {"partial": _SOURCES[""], "whole": _SOURCES[WHOLE], "held": "MIC set held"}
_HEADINGS = {
    "welfare": "Welfare",
    "non_intuitive": "Non-int.",
    "paradoxical": "PAOs",
    "pun_mismatch": "PUN",
    "mic_mismatch": "MIC",
    "active_mic": "Active",
}
_PARTS = ["lead", "from_method", "from_mic_choice", "from_partial_orders"]

_METHOD = (
    "The paper lets a minimum income (MIC) order be accepted in part; an exchange takes it whole or not at "
    "all. Many sets of active MIC orders are equilibria, so each claim is also tested with one set held for "
    "both sides of the comparison. A difference that remains then comes from the method."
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
    runs = study.tables["runs"]
    facts = {
        "Paper": "Dourbois, Biskas and Chatzigiannis (2018)",
        "Seeds": str(study.seeds),
        "Clearings that passed the audit": f"{runs['welfare'].count():,} of {len(runs):,}",
        "Failures": str(len(study.tables["failures"])),
    }
    return page("The paper's study", study.case_name, study.synthetic, facts, _sections(study))


def reproduction_figures(study: Reproduction) -> dict[str, bytes]:
    return figure_files(_sections(study), study.synthetic)


def _sections(study: Reproduction) -> Sections:
    made = study.tables
    baseline = {"one_shot": "One-shot", "ex_post": "Ex-post", "gain_percent": "Gain (%)"}
    sizes = {"equations": "Equations", "variables": "Variables"}
    return {
        "Claims": _claim_parts(study),
        "Convergence": [
            _OTHER_DATA,
            _beside("Table I. Approach 1", made["table1"], _HEADINGS),
            *(
                _beside(f"Table II. Approach {name}", made["table2"], {f"{c}_{name}": h for c, h in _HEADINGS.items()})
                for name in "23"
            ),
        ],
        "Thresholds": [
            *(
                _beside(f"Table III. {title}, by approach", made["table3"], {f"{what}_{name}": name for name in "123"})
                for what, title in (("welfare", "Welfare (EUR)"), ("iterations", "Iterations"))
            ),
            figures.figure2(made["history"]),
            figures.figure3(made["runs"]),
            figures.figure4(made["runs"]),
        ],
        "Prices and positions": [
            figures.change_figure(5, "2", made["differences"]),
            figures.change_figure(6, "3", made["differences"]),
        ],
        "Model size": [_beside("Table IV. Approach 1", made["table4"], sizes, ours="Emitted Pyomo models")],
        "Baseline": [_BASELINE, _beside("Table V. Welfare (EUR)", made["table5"], baseline)],
        "Distance from exact": [_EXACT, Table("Welfare (EUR) at a threshold of 100%", made["exact"])],
        "Failures": tables(Table("These runs found no valid result, and test no claim", made["failures"])),
    }


def _claim_parts(study: Reproduction) -> list[Part]:
    claims, causes = study.tables["claims"], study.tables["causes"]
    first = claims[claims["mic"] == "partial"]
    columns = [_named(first).tolist(), first["measure"].tolist()]
    for mic in _TREATMENTS:
        own = claims[claims["mic"] == mic]
        shown = [
            f"{held} of {of}{f', {tied} tied' * bool(tied)}" if of else "untested"
            for held, of, tied in zip(own["held"], own["of"], own["tied"], strict=True)
        ]
        columns += [shown, own["median"].tolist()]
    verdicts = pd.DataFrame(dict(enumerate(columns))).set_axis(["Claim", "Size", *["Held in", "Median"] * 3], axis=1)
    groups = [("", 2), *((label, 2) for label in _TREATMENTS.values())]

    complete = causes.dropna(subset=_PARTS)
    by_claim = complete.assign(seeds_with_other_mic_set=complete["differing_mic_orders"] > 0).groupby(
        _named(complete).rename("claim"), sort=False
    )
    means = by_claim[_PARTS].mean().join(by_claim["seeds_with_other_mic_set"].sum()).reset_index()
    fractional = study.tables["runs"].query("mic == 'partial'")["partial_mic"]
    failing = first[first["held"] + first["tied"] < first["of"]]
    summary = "With partial MIC orders, no claim failed where it could be tested."
    if len(failing):
        summary = f"With partial MIC orders, these failed at least once: {'; '.join(failing['claim'].unique())}."
    return [
        _METHOD,
        _MILP_GAP,
        summary,
        f"An order ended partly accepted in {(fractional > 0).sum():,} of the {fractional.count():,} results "
        "that allowed it. One that was partial only on the way can still change which orders are active.",
        figures.claims_figure(study.tables["claims_by_seed"]),
        Table(f"Each claim over {counted(study.seeds, 'seed')}", verdicts, groups=groups),
        *tables(
            Table("Where each lead in welfare comes from (mean over the seeds, EUR)", means),
            Table("The same, seed by seed", causes, len(causes), folded=True),
        ),
    ]


def _named(table: pd.DataFrame) -> pd.Series:
    return table["claim"] + (" (" + table["subject"] + ")").where(table["subject"] != "", "")


def _beside(title: str, table: pd.DataFrame, headings: dict[str, str], ours: str = _SOURCES[""]) -> Table:
    """The chosen columns, under a heading for each source."""
    key = table.columns[0]
    shown, groups = {key: key}, [("", 1)]
    for ending, source in (_SOURCES | {"": ours}).items():
        present = {name + ending: heading for name, heading in headings.items() if name + ending in table}
        shown |= present
        groups += [(source, len(present))] if present else []
    rows = table[list(shown)].dropna(thresh=2).rename(columns=shown)
    decimals = dict.fromkeys(headings.values(), 0) | {"Gain (%)": 6}
    return Table(title, rows, len(rows), decimals=decimals, groups=groups)
