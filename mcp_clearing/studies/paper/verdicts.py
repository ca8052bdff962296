"""What the runs say of each claim: seed by seed, as a verdict over the seeds, and by cause."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mcp_clearing.studies.paper.claims import CLAIMS, OF_WELFARE, Claim
from mcp_clearing.studies.paper.experiments import PAPERS, TREATMENTS
from mcp_clearing.studies.paper.runs import Runs
from mcp_clearing.studies.rows import Row

AT_SIZE, IN_DIRECTION = "holds at that size", "holds in direction only"
FAILS, UNTESTED = "fails", "cannot be tested here"
_CENT = 0.01
_SHARE_OF_THE_PAPERS = 0.5


def evidence(runs: Runs, seeds: Sequence[int]) -> pd.DataFrame:
    """A row for each claim, treatment and seed. `effect` is the size in the unit that compares with the paper's."""
    return pd.DataFrame(
        _on_a_seed(claim, runs, mic, seed)
        for claim in CLAIMS
        for mic in (claim.treatments if runs.with_mic else [PAPERS])
        for seed in seeds
    )


def verdicts(found: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim and treatment: its verdict, on how many seeds it held, and by how much."""
    flags = {outcome: found["outcome"] == outcome for outcome in ("held", "tied")}
    groups = found.assign(**flags).groupby(["claim", "subject", "mic"], sort=False)
    table = groups.agg(
        held=("held", "sum"),
        tied=("tied", "sum"),
        of=("size", "count"),
        median=("size", "median"),
        smallest=("size", "min"),
        largest=("size", "max"),
        measure=("measure", "first"),
        paper_effect=("paper_effect", "first"),
        median_effect=("effect", "median"),
        smallest_effect=("effect", "min"),
        largest_effect=("effect", "max"),
        effect_unit=("effect_unit", "first"),
    ).reset_index()
    pars = {(claim.text, claim.subject): claim.par for claim in CLAIMS}
    par = np.array([pars[name] for name in zip(table["claim"], table["subject"], strict=True)])
    as_large = table["median_effect"] - par >= _SHARE_OF_THE_PAPERS * (table["paper_effect"] - par) - 1e-9
    cases = [table["of"] == 0, 2 * table["held"] <= table["of"], as_large]
    table.insert(3, "verdict", np.select(cases, [UNTESTED, FAILS, AT_SIZE], IN_DIRECTION))
    return table


def in_words(claims: pd.DataFrame) -> pd.DataFrame:
    """The table of verdicts with its numbers as text, since their units differ by row."""
    rows = []
    for row in claims.to_dict("records"):
        unit = "%" if "%" in row["effect_unit"] else "x"
        paper, median, low, high = (
            _figure(row[f"{name}_effect"]) for name in ("paper", "median", "smallest", "largest")
        )
        tied = f", {row['tied']} tied" * bool(row["tied"])
        rows.append(
            {
                **{name: row[name] for name in ("claim", "subject", "mic", "verdict")},
                "paper": paper + unit if paper else "not printed",
                "ours": median and median + unit,
                "range": f"{low} to {high}" if row["of"] > 1 else "",
                "held_in": f"{row['held']} of {row['of']}{tied}" if row["of"] else "",
            }
        )
    return pd.DataFrame(rows)


def causes(runs: Runs, seeds: Sequence[int]) -> pd.DataFrame:
    """Each lead in welfare under the paper's method, as the lead with the MIC set held and the rest.

    The rest is put down to partial orders if either result has one, and otherwise to the choice of set.
    """
    rows = []
    for claim in CLAIMS:
        for seed in seeds if claim.rivals else ():
            assert claim.rivals
            lead = {mic: claim.size(runs, mic, seed) for mic in TREATMENTS}
            rivals = claim.rivals(runs, PAPERS, seed)
            one, other = (run.get("active") for run in rivals)
            from_partial = (lead[PAPERS] - lead["held"]) * any(run.get("partial_mic") for run in rivals) + 0.0
            rows.append(
                {
                    "claim": claim.text,
                    "subject": claim.subject,
                    "seed": seed,
                    "lead": lead[PAPERS],
                    "from_method": lead["held"],
                    "from_mic_choice": lead[PAPERS] - lead["held"] - from_partial,
                    "from_partial_orders": from_partial,
                    "differing_mic_orders": None if one is None or other is None else len({*one} ^ {*other}),
                }
            )
    return pd.DataFrame(rows).astype({"differing_mic_orders": "Int64"})


def _on_a_seed(claim: Claim, runs: Runs, mic: str, seed: int) -> Row:
    size = effect = claim.size(runs, mic, seed)
    outcome = "untested" if np.isnan(size) else "held" if size > claim.par else "failed"
    if abs(size - claim.par) <= _CENT:
        effect, outcome = claim.par, "held" if claim.tie_holds else "tied"
    if claim.welfare:
        effect = 100 * effect / max(abs(claim.welfare(runs, mic, seed)), _CENT)
    return {
        "claim": claim.text,
        "subject": claim.subject,
        "mic": mic,
        "seed": seed,
        "size": size,
        "measure": claim.measure,
        "outcome": outcome,
        "effect": effect,
        "paper_effect": claim.paper,
        "effect_unit": OF_WELFARE if claim.welfare else claim.measure,
    }


def _figure(value: float) -> str:
    if np.isnan(value):
        return ""
    return np.format_float_positional(value + 0.0, 3 if abs(value) >= 0.1 else 2, fractional=False, trim="-")
