"""The paper's claims: how each is measured on a seed, and its size in the paper's own tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.studies.paper import printed
from mcp_clearing.studies.paper.experiments import APPROACHES, LOWEST, PAPERS, TREATMENTS
from mcp_clearing.studies.paper.runs import Runs
from mcp_clearing.studies.paper.variants import MIXES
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
    log, in_euros = printed.LOGS[approach], measure.endswith("EUR")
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
_FINAL = {name: log["welfare"].iloc[-1] for name, log in printed.LOGS.items()}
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
            _lead(*printed.TABLE3[f"welfare_{name}"][[LOWEST, 100]]),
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
        min(len(printed.LOGS["2"]), len(printed.LOGS["3"])) / len(printed.LOGS["1"]),
    ),
    *(
        _contest(ONE_SHOT, mix, "lead, EUR", partial(_one_shot_and_baseline, mix), _lead(*printed.TABLE5.loc[mix]))
        for mix in MIXES
    ),
)
