"""Clear many generated markets with each approach and both MIC modes, and count what goes wrong."""

import sys
import warnings
from functools import partial
from typing import Any

import pandas as pd

from mcp_clearing import CaseWarning, ClearingError, clear
from mcp_clearing.cases.awkward import ALL_FEATURES, awkward
from mcp_clearing.cases.zone14 import zone14
from mcp_clearing.studies.jobs.parallel import run_jobs

_HANG_SECONDS = 120
_MODES = ("whole", "partial")
_SETTINGS = [(approach, mic) for approach in "123" for mic in _MODES]
_GENERATORS = {"zone14": zone14, "awkward": awkward, "awkward today": partial(awkward, features=ALL_FEATURES)}

Job = tuple[str, int, list[tuple[str, str]]]
"""A kind of market, its seed, and the approaches and MIC modes to clear it with."""


def run(large: range = range(1, 101), small: range = range(5000)) -> pd.DataFrame:
    return _counts([("zone14", seed, _SETTINGS) for seed in large] + [("awkward", seed, _SETTINGS) for seed in small])


def unseen(small: range = range(1_000_000, 1_000_600)) -> pd.DataFrame:
    """Markets that no fix was made for, half with today's rules. A hard market is mostly hard in every setting."""
    kinds = ("awkward", "awkward today")
    return _counts([(kinds[seed // 6 % 2], seed, [("312"[seed % 3], _MODES[seed % 2])]) for seed in small])


def _counts(jobs: list[Job]) -> pd.DataFrame:
    rows = []
    for outcome in run_jobs(_market, jobs):
        found = outcome.value or [{"markets": outcome.job[0], "outcome": "crash", "error": outcome.error}]
        for row in found:
            if row["outcome"] != "valid":
                print(outcome.job[1], row, file=sys.stderr, flush=True)
        rows += found
    runs = pd.DataFrame(rows).fillna({"approach": "any", "mic": "any"})
    counts = pd.get_dummies(runs["outcome"]).reindex(
        columns=["valid", "other route", "failure", "broken rule", "hang", "crash"], fill_value=0
    )
    grouped = pd.concat([runs, counts], axis=1).groupby(["markets", "approach", "mic"])
    return grouped.agg(dict.fromkeys(counts, "sum") | {"residual": "max", "seconds": "max"}).reset_index()


def _market(job: Job) -> list[dict[str, Any]]:
    kind, seed, settings = job
    with warnings.catch_warnings(action="ignore", category=CaseWarning):
        case = _GENERATORS[kind](seed)
    rows = []
    for approach, mic in settings:
        row: dict[str, Any] = {"markets": kind, "approach": approach, "mic": mic}
        try:
            result = clear(case, approach, mic=mic, time_limit=_HANG_SECONDS)
            row |= {
                "outcome": "other route" if result.route else "valid",
                "residual": result.residual,
                "seconds": result.seconds,
            }
        except ClearingError as error:
            outcome = "hang" if "time limit" in str(error) else "broken rule" if "broke" in str(error) else "failure"
            row |= {"outcome": outcome, "error": str(error)}
        rows.append(row)
    return rows
