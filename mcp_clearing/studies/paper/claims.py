"""The paper's claims: how each is measured on a seed, and its size in the paper's own tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.studies.paper import reproduction
from mcp_clearing.studies.paper.experiments import APPROACHES, LOWEST, MIXES, PAPERS, TREATMENTS
from mcp_clearing.studies.paper.tables import Runs
from mcp_clearing.studies.rows import Row

BEST = "Approach 3 has the highest welfare"
THRESHOLDS = "Lower thresholds give more welfare"
ONE_SHOT = "The one-shot model beats the ex-post baseline"
FASTEST = "Approach 1 is fastest"
OF_WELFARE = "% of welfare"

Pair = tuple[Row, Row]


@dataclass(frozen=True)
class Claim:
    """It holds on a seed when its size is above `par`. A size of NaN means that the seed cannot test it."""

    text: str
    subject: str
    measure: str
    size: Callable[[Runs, str, int], float]
    paper: float
    """Its effect in the paper: the size, or for EUR its percentage of welfare. NaN if none is printed."""
    par: float = 0.0
    tie_holds: bool = False
    welfare: Callable[[Runs, str, int], float] | None = None
    """For a size in EUR, the welfare that it is a share of."""
    rivals: Callable[[Runs, str, int], Pair] | None = None
    """For a claim that one run has more welfare than another, those two."""
    treatments: tuple[str, ...] = TREATMENTS


def _lead(winner: float, loser: float) -> float:
    """In percent. The paper's Table V divides by the winner's welfare."""
    return float(100 * (winner - loser) / winner)


def _welfare_at(approach: str, runs: Runs, mic: str, seed: int) -> float:
    return float(runs.find(mic, approach, seed=seed)["welfare"])


def _total_fall(log: pd.DataFrame) -> float:
    welfare = log["welfare"].to_numpy()
    return welfare[0] - welfare[-1] if len(welfare) > 1 else np.nan


def _smallest_fall(log: pd.DataFrame) -> float:
    return float((-log["welfare"].diff()).min())


def _share_resolved(log: pd.DataFrame) -> float:
    counts = log["non_intuitive"].to_numpy()
    return 100 * (1 - counts[1] / counts[0]) if len(counts) > 1 and counts[0] else np.nan


def _of_a_log(text: str, approach: str, measure: str, size: Callable[[pd.DataFrame], float], par: float = 0) -> Claim:
    log = reproduction.LOGS[approach]
    in_euros = measure.endswith("EUR")
    paper = size(log) * (100 / log["welfare"].iloc[-1] if in_euros else 1) + 0.0
    return Claim(
        text,
        f"approach {approach}",
        measure,
        lambda runs, mic, seed: size(runs.log(mic, approach, seed)),
        paper,
        par,
        tie_holds=size is _smallest_fall,
        welfare=partial(_welfare_at, approach) if in_euros else None,
    )


def _never(column: str, approach: str, runs: Runs, mic: str, seed: int) -> bool:
    log = runs.log(mic, approach, seed)
    return bool(len(log)) and not log[column].any()


def _third_and_next_best(runs: Runs, mic: str, seed: int) -> Pair:
    *others, third = (runs.find(mic, approach, seed=seed) for approach in APPROACHES)
    # Argmax picks a NaN, so that a failed rival leaves the claim untested.
    return third, others[np.argmax([run["welfare"] for run in others])]


def _low_and_high_threshold(approach: str, runs: Runs, mic: str, seed: int) -> Pair:
    return runs.find(mic, approach, LOWEST, seed), runs.find(mic, approach, 100, seed)


def _one_shot_and_baseline(mix: str, runs: Runs, mic: str, seed: int) -> Pair:
    return runs.find(mic, "2", 100, seed, mix), runs.find(mic, "ex-post", 100, seed, mix)


def _contest(
    text: str,
    subject: str,
    measure: str,
    rivals: Callable[[Runs, str, int], Pair],
    paper: float,
    moot: Callable[[Runs, str, int], bool] | None = None,
) -> Claim:
    """`moot` tells a seed on which the two runs had nothing to do differently."""

    def margin(runs: Runs, mic: str, seed: int) -> float:
        winner, loser = rivals(runs, mic, seed)
        return np.nan if moot and moot(runs, mic, seed) else float(winner["welfare"] - loser["welfare"])

    return Claim(text, subject, measure, margin, paper, welfare=lambda *at: rivals(*at)[0]["welfare"], rivals=rivals)


def _race(text: str, subject: str, own: str, others: str, measure: str, paper: float = np.nan) -> Claim:
    """Approach 1 in one column of the runs, against the better of the other two in another."""

    def ratio(runs: Runs, mic: str, seed: int) -> float:
        first, *rest = (runs.find(mic, approach, seed=seed) for approach in APPROACHES)
        return float(np.min([run[others] for run in rest]) / first[own]) if first[own] > 0 else np.nan

    return Claim(text, subject, measure, ratio, paper, par=1, treatments=(PAPERS,))


_TIME = "best other time / its time"
_FINAL = {name: log["welfare"].iloc[-1] for name, log in reproduction.LOGS.items()}
CLAIMS = (
    *(_of_a_log("Welfare falls over the iterations", name, "first less last, EUR", _total_fall) for name in APPROACHES),
    # The paper says this of approach 1 alone. In its Table II, approach 3 rises once.
    _of_a_log("No iteration raises welfare", "1", "smallest fall, EUR", _smallest_fall),
    *(
        _of_a_log("Most non-intuitive exchanges go in one iteration", name, "share gone, %", _share_resolved, par=50)
        for name in APPROACHES[:2]
    ),
    _contest(
        BEST,
        "",
        "lead over the next best, EUR",
        _third_and_next_best,
        _lead(_FINAL["3"], max(_FINAL["1"], _FINAL["2"])),
        partial(_never, "non_intuitive", "2"),
    ),
    *(
        _contest(
            THRESHOLDS,
            f"approach {name}",
            f"{LOWEST}% less 100%, EUR",
            partial(_low_and_high_threshold, name),
            _lead(*reproduction.TABLE3[f"welfare_{name}"][[LOWEST, 100]]),
            partial(_never, "paradoxical", name),
        )
        for name in APPROACHES
    ),
    _race(FASTEST, "all warm", "cpu_seconds", "cpu_seconds", _TIME),
    _race(FASTEST, "all cold", "cold_seconds", "cold_seconds", _TIME),
    _race(FASTEST, "it warm, the others cold", "cpu_seconds", "cold_seconds", _TIME),
    _race(FASTEST, "warm solves alone", "warm_solve_seconds", "warm_solve_seconds", _TIME),
    _race(
        "Approach 1 needs the fewest iterations",
        "",
        "iterations",
        "iterations",
        "best other count / its count",
        min(len(reproduction.LOGS["2"]), len(reproduction.LOGS["3"])) / len(reproduction.LOGS["1"]),
    ),
    *(
        _contest(ONE_SHOT, mix, "lead, EUR", partial(_one_shot_and_baseline, mix), _lead(*reproduction.TABLE5.loc[mix]))
        for mix in MIXES
    ),
)


# What the runs say of each claim: seed by seed, as a verdict over the seeds, and by cause.

AT_SIZE = "holds at that size"
IN_DIRECTION = "holds in direction only"
FAILS = "fails"
UNTESTED = "cannot be tested here"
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
        effect = claim.par
        outcome = "held" if claim.tie_holds else "tied"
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
