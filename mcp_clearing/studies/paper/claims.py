"""The paper's claims: how each is measured on a seed, its size in the paper's own tables, and our verdict on it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.studies.paper import printed
from mcp_clearing.studies.paper.experiments import APPROACHES, LOWEST, PAPERS, TREATMENTS
from mcp_clearing.studies.paper.markets import MIXES
from mcp_clearing.studies.paper.tables import Runs
from mcp_clearing.studies.rows import Row

BEST = "Approach 3 has the highest welfare"
THRESHOLDS = "Lower thresholds give more welfare"
ONE_SHOT = "The one-shot model beats the ex-post baseline"
FASTEST = "Approach 1 is fastest"
OF_WELFARE = "% of welfare"

AT_SIZE = "holds at that size"
IN_DIRECTION = "holds in direction only"
FAILS = "fails"
UNTESTED = "cannot be tested here"
_CENT = 0.01
_SHARE_OF_THE_PAPERS = 0.5  # A median effect of this share of the paper's counts as its size.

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
    pair: Callable[[Runs, str, int], Pair] | None = None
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


def _log_claim(text: str, approach: str, measure: str, size: Callable[[pd.DataFrame], float], par: float = 0) -> Claim:
    log = printed.LOGS[approach]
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
    third = runs.find(mic, "3", seed=seed)
    others = [runs.find(mic, approach, seed=seed) for approach in ("1", "2")]
    # Argmax picks a NaN, so that a failed approach leaves the claim untested.
    return third, others[np.argmax([run["welfare"] for run in others])]


def _low_and_high_threshold(approach: str, runs: Runs, mic: str, seed: int) -> Pair:
    return runs.find(mic, approach, LOWEST, seed), runs.find(mic, approach, 100, seed)


def _one_shot_and_baseline(mix: str, runs: Runs, mic: str, seed: int) -> Pair:
    return runs.find(mic, "2", 100, seed, mix), runs.find(mic, "ex-post", 100, seed, mix)


def _welfare_claim(
    text: str,
    subject: str,
    measure: str,
    pair: Callable[[Runs, str, int], Pair],
    paper: float,
    moot: Callable[[Runs, str, int], bool] | None = None,
) -> Claim:
    """`moot` tells a seed on which the two runs had nothing to do differently."""

    def margin(runs: Runs, mic: str, seed: int) -> float:
        winner, loser = pair(runs, mic, seed)
        if moot and moot(runs, mic, seed):
            return np.nan
        return float(winner["welfare"] - loser["welfare"])

    def winners_welfare(runs: Runs, mic: str, seed: int) -> float:
        winner, _ = pair(runs, mic, seed)
        return float(winner["welfare"])

    return Claim(text, subject, measure, margin, paper, welfare=winners_welfare, pair=pair)


def _speed_claim(text: str, subject: str, own: str, others: str, measure: str, paper: float = np.nan) -> Claim:
    """Approach 1 in one column of the runs, against the better of the other two in another."""

    def ratio(runs: Runs, mic: str, seed: int) -> float:
        first = runs.find(mic, "1", seed=seed)[own]
        best_other = np.min([runs.find(mic, approach, seed=seed)[others] for approach in ("2", "3")])
        return float(best_other / first) if first > 0 else np.nan

    return Claim(text, subject, measure, ratio, paper, par=1, treatments=(PAPERS,))


def _claims() -> Iterator[Claim]:
    """In the order of the report."""
    for approach in APPROACHES:
        yield _log_claim("Welfare falls over the iterations", approach, "first less last, EUR", _total_fall)
    # The paper says this of approach 1 alone. In its Table II, approach 3 rises once.
    yield _log_claim("No iteration raises welfare", "1", "smallest fall, EUR", _smallest_fall)
    for approach in ("1", "2"):
        text = "Most non-intuitive exchanges go in one iteration"
        yield _log_claim(text, approach, "share gone, %", _share_resolved, par=50)

    final = {approach: log["welfare"].iloc[-1] for approach, log in printed.LOGS.items()}
    lead = _lead(final["3"], max(final["1"], final["2"]))
    moot = partial(_never, "non_intuitive", "2")
    yield _welfare_claim(BEST, "", "lead over the next best, EUR", _third_and_next_best, lead, moot)
    for approach in APPROACHES:
        welfare = printed.TABLE3[f"welfare_{approach}"]
        lead = _lead(welfare[LOWEST], welfare[100])
        pair = partial(_low_and_high_threshold, approach)
        moot = partial(_never, "paradoxical", approach)
        yield _welfare_claim(THRESHOLDS, f"approach {approach}", f"{LOWEST}% less 100%, EUR", pair, lead, moot)

    measure = "best other time / its time"
    yield _speed_claim(FASTEST, "all warm", "cpu_seconds", "cpu_seconds", measure)
    yield _speed_claim(FASTEST, "all cold", "cold_seconds", "cold_seconds", measure)
    yield _speed_claim(FASTEST, "it warm, the others cold", "cpu_seconds", "cold_seconds", measure)
    yield _speed_claim(FASTEST, "warm solves alone", "warm_solve_seconds", "warm_solve_seconds", measure)
    ratio = min(len(printed.LOGS["2"]), len(printed.LOGS["3"])) / len(printed.LOGS["1"])
    text = "Approach 1 needs the fewest iterations"
    yield _speed_claim(text, "", "iterations", "iterations", "best other count / its count", ratio)

    for mix in MIXES:
        lead = _lead(printed.TABLE5["one_shot"][mix], printed.TABLE5["ex_post"][mix])
        yield _welfare_claim(ONE_SHOT, mix, "lead, EUR", partial(_one_shot_and_baseline, mix), lead)


CLAIMS = tuple(_claims())


def evidence(runs: Runs, seeds: Sequence[int]) -> pd.DataFrame:
    """A row for each claim, treatment and seed. `effect` is the size in the unit that compares with the paper's."""
    rows = []
    for claim in CLAIMS:
        for mic in claim.treatments if runs.with_mic else [PAPERS]:
            rows += [_on_a_seed(claim, runs, mic, seed) for seed in seeds]
    return pd.DataFrame(rows)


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
        paper = _figure(row["paper_effect"])
        median = _figure(row["median_effect"])
        low = _figure(row["smallest_effect"])
        high = _figure(row["largest_effect"])
        tied = f", {row['tied']} tied" if row["tied"] else ""
        rows.append(
            {
                **{name: row[name] for name in ("claim", "subject", "mic", "verdict")},
                "paper": paper + unit if paper else "not printed",
                "ours": median + unit if median else "",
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
        if claim.pair is None:
            continue
        for seed in seeds:
            lead = {mic: claim.size(runs, mic, seed) for mic in TREATMENTS}
            winner, loser = claim.pair(runs, PAPERS, seed)
            one = winner.get("active")
            other = loser.get("active")
            rest = lead[PAPERS] - lead["held"]
            partial_share = 1.0 if winner.get("partial_mic") or loser.get("partial_mic") else 0.0
            from_partial = rest * partial_share + 0.0  # The rest of an untested seed stays NaN.
            rows.append(
                {
                    "claim": claim.text,
                    "subject": claim.subject,
                    "seed": seed,
                    "lead": lead[PAPERS],
                    "from_method": lead["held"],
                    "from_mic_choice": rest - from_partial,
                    "from_partial_orders": from_partial,
                    "differing_mic_orders": None if one is None or other is None else len(set(one) ^ set(other)),
                }
            )
    return pd.DataFrame(rows).astype({"differing_mic_orders": "Int64"})


def _on_a_seed(claim: Claim, runs: Runs, mic: str, seed: int) -> Row:
    size = claim.size(runs, mic, seed)
    effect = size
    if np.isnan(size):
        outcome = "untested"
    elif abs(size - claim.par) <= _CENT:
        effect = claim.par
        outcome = "held" if claim.tie_holds else "tied"
    else:
        outcome = "held" if size > claim.par else "failed"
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
