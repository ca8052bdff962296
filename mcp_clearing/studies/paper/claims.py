"""The paper's claims, each tested on every seed under each treatment of MIC orders."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mcp_clearing.studies.paper.experiments import APPROACHES, LOWEST, TREATMENTS
from mcp_clearing.studies.paper.runs import Runs
from mcp_clearing.studies.paper.variants import MIXES
from mcp_clearing.studies.rows import Row

BEST = "Approach 3 has the highest welfare"
THRESHOLDS = "Lower thresholds give more welfare"
ONE_SHOT = "The one-shot model beats the ex-post baseline"
_CENT = 0.01

Pair = tuple[Row, Row]


@dataclass(frozen=True)
class Claim:
    """It holds on a seed when its size is above `par`. A size of NaN means that the seed cannot test it."""

    text: str
    subject: str
    measure: str
    size: Callable[[Runs, str, int], float]
    par: float = 0.0
    tie_holds: bool = False
    rivals: Callable[[Runs, str, int], Pair] | None = None
    """For a claim that one run has more welfare than another, those two."""

    def outcome(self, size: float) -> str:
        if np.isnan(size):
            return "untested"
        if abs(size - self.par) <= _CENT:
            return "held" if self.tie_holds else "tied"
        return "held" if size > self.par else "failed"


def _smallest_fall(approach: str, runs: Runs, mic: str, seed: int) -> float:
    return float((-runs.log(mic, approach, seed)["welfare"].diff()).min())


def _total_fall(approach: str, runs: Runs, mic: str, seed: int) -> float:
    welfare = runs.log(mic, approach, seed)["welfare"].to_numpy()
    return welfare[0] - welfare[-1] if len(welfare) > 1 else np.nan


def _share_resolved(approach: str, runs: Runs, mic: str, seed: int) -> float:
    counts = runs.log(mic, approach, seed)["non_intuitive"].to_numpy()
    return 100 * (1 - counts[1] / counts[0]) if len(counts) > 1 and counts[0] else np.nan


def _speed_of_first(runs: Runs, mic: str, seed: int) -> float:
    first, *others = (runs.find(mic, approach, seed=seed)["cpu_seconds"] for approach in APPROACHES)
    return float(np.min(others) / first) if first > 0 else np.nan


def _third_and_next_best(runs: Runs, mic: str, seed: int) -> Pair:
    *others, third = (runs.find(mic, approach, seed=seed) for approach in APPROACHES)
    # Argmax picks a NaN, so that a failed rival leaves the claim untested.
    return third, others[np.argmax([run["welfare"] for run in others])]


def _low_and_high_threshold(approach: str, runs: Runs, mic: str, seed: int) -> Pair:
    return runs.find(mic, approach, LOWEST, seed), runs.find(mic, approach, 100, seed)


def _one_shot_and_baseline(mix: str, runs: Runs, mic: str, seed: int) -> Pair:
    return runs.find(mic, "2", 100, seed, mix), runs.find(mic, "ex-post", 100, seed, mix)


def _contest(text: str, subject: str, measure: str, rivals: Callable[[Runs, str, int], Pair]) -> Claim:
    def margin(runs: Runs, mic: str, seed: int) -> float:
        winner, loser = rivals(runs, mic, seed)
        return float(winner["welfare"] - loser["welfare"])

    return Claim(text, subject, measure, margin, rivals=rivals)


CLAIMS = (
    *(
        Claim(
            "Welfare falls over the iterations", f"approach {name}", "first less last, EUR", partial(_total_fall, name)
        )
        for name in APPROACHES
    ),
    *(
        Claim(
            "No iteration raises welfare",
            f"approach {name}",
            "smallest fall, EUR",
            partial(_smallest_fall, name),
            tie_holds=True,
        )
        for name in APPROACHES
    ),
    *(
        Claim(
            "Most non-intuitive exchanges go in one iteration",
            f"approach {name}",
            "share gone, %",
            partial(_share_resolved, name),
            par=50,
        )
        for name in APPROACHES[:2]
    ),
    _contest(BEST, "", "lead over the next best, EUR", _third_and_next_best),
    *(
        _contest(THRESHOLDS, f"approach {name}", f"{LOWEST}% less 100%, EUR", partial(_low_and_high_threshold, name))
        for name in APPROACHES
    ),
    Claim("Approach 1 is fastest", "", "best other time / its time", _speed_of_first, par=1),
    *(_contest(ONE_SHOT, mix, "lead, EUR", partial(_one_shot_and_baseline, mix)) for mix in MIXES),
)


def evidence(runs: Runs, seeds: range) -> pd.DataFrame:
    """A row for each claim, treatment and seed."""
    return pd.DataFrame(
        {
            "claim": claim.text,
            "subject": claim.subject,
            "mic": mic,
            "seed": seed,
            "size": (size := claim.size(runs, mic, seed)),
            "measure": claim.measure,
            "outcome": claim.outcome(size),
        }
        for claim in CLAIMS
        for mic in TREATMENTS
        for seed in seeds
    )


def verdicts(found: pd.DataFrame) -> pd.DataFrame:
    """A row for each claim and treatment: on how many seeds it held, and by how much."""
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
    ).reset_index()
    texts = [
        f"held in {held} of {of}{f', tied in {tied}' * bool(tied)}" if of else "untested"
        for held, tied, of in zip(table["held"], table["tied"], table["of"], strict=True)
    ]
    table.insert(3, "verdict", texts)
    return table


def causes(runs: Runs, seeds: range) -> pd.DataFrame:
    """Each lead in welfare with partial MIC orders, as the sum of three parts."""
    rows = []
    for claim in CLAIMS:
        for seed in seeds if claim.rivals else ():
            assert claim.rivals
            lead = {mic: claim.size(runs, mic, seed) for mic in TREATMENTS}
            one, other = (run.get("active") for run in claim.rivals(runs, "whole", seed))
            rows.append(
                {
                    "claim": claim.text,
                    "subject": claim.subject,
                    "seed": seed,
                    "lead": lead["partial"],
                    "from_method": lead["held"],
                    "from_mic_choice": lead["whole"] - lead["held"],
                    "from_partial_orders": lead["partial"] - lead["whole"],
                    "differing_mic_orders": None if one is None or other is None else len({*one} ^ {*other}),
                }
            )
    return pd.DataFrame(rows).astype({"differing_mic_orders": "Int64"})
