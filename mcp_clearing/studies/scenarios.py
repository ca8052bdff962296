"""Clear the scenarios of a sweep, reusing the solves that neighbouring thresholds share."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mcp_clearing.approaches.clear import cleared, prepared
from mcp_clearing.case import Case
from mcp_clearing.cases import generate
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session
from mcp_clearing.result import Result
from mcp_clearing.studies.rows import Row, order_tables, result_row

_PAPER_THRESHOLD = 65  # Percent. Of equally telling scenarios, the one nearest to this is shown.
_LEAST_ACCEPTED_RATIO = 1e-6
HISTORY_COLUMNS = {
    "iteration": "int64",
    "kind": "str",
    "id": "str",
    **dict.fromkeys(["ratio", "order_threshold", "price", "average_price"], "float64"),
    "action": "str",
    "final_ratio": "float64",
}


@dataclass(frozen=True)
class Scenario:
    """One clearing of a sweep. The seed is None for a case that is not drawn."""

    seed: int | None
    options: Options

    @property
    def names(self) -> Row:
        """The columns that tell it from the others."""
        options = self.options
        return {
            "seed": self.seed,
            "approach": options.approach,
            "threshold": options.threshold,
            "step": options.threshold_step,
        }

    def __str__(self) -> str:
        seed = "" if self.seed is None else f"seed {self.seed}, "
        return f"{seed}approach {self.options.approach}, threshold {self.options.threshold:g}%"


class ThresholdSeries:
    """Clearings that differ only in their thresholds, and share the solves that they have in common."""

    def __init__(self, case: Case, options: Options) -> None:
        self.case = case
        self.options = options
        self.last: Session | None = None

    def clear(self, threshold: float) -> tuple[Result, Row]:
        """The result, and its row of a table, with its rows of the history under "history"."""
        # It is put back only after a success, since a failure may leave it in any state.
        last = self.last
        self.last = None
        run = last.again(threshold) if last else prepared(self.case, replace(self.options, threshold=threshold))
        result = cleared(run)
        self.last = run
        return result, result_row(result) | {"reused": last is not None} | paradox_row(result)


class ScenarioClearer:
    """Keeps the series of its last scenario. `source` is a case, or the name of a generator to seed."""

    def __init__(self, source: Case | str) -> None:
        self._source = source
        self._series: dict[Scenario, ThresholdSeries] = {}

    def __call__(self, scenario: Scenario) -> Row:
        family = replace(scenario, options=replace(scenario.options, threshold=100))
        source = self._source
        if family not in self._series:
            case = source if isinstance(source, Case) else generate(source, scenario.seed or 0)
            self._series = {family: ThresholdSeries(case, family.options)}
        return self._series[family].clear(scenario.options.threshold)[1]


def paradox_row(result: Result) -> Row:
    """What became of the orders that were ever paradoxical. No threshold applies to an income condition."""
    history = result.paradoxical.query("kind != 'mic'").rename(columns={"threshold": "order_threshold"})
    history["final_ratio"] = _final_ratios(result).reindex(history["id"]).to_numpy()
    accepted = history.drop_duplicates("id")["final_ratio"] > _LEAST_ACCEPTED_RATIO
    return {
        "paradoxical_accepted": int(accepted.sum()),
        "paradoxical_rejected": int((~accepted).sum()),
        "history": history.to_dict("records"),
    }


def telling_order(history: pd.DataFrame, scenario: list[str]) -> pd.DataFrame:
    """The rows of the order and scenario that best show the rule: accepted after the most chances."""
    if history.empty:
        return history
    course = history.groupby([*scenario, "id"], dropna=False, sort=False).ngroup()
    chances = (history["action"] == "another chance").groupby(course).transform("sum")
    saved = (chances > 0) & (history["final_ratio"] > _LEAST_ACCEPTED_RATIO)
    # The last key counts first.
    keys = [(history["threshold"] - _PAPER_THRESHOLD).abs(), -chances, ~saved]
    best_row = np.lexsort([key.to_numpy() for key in keys])[0]
    return history[course == course.iloc[best_row]]


def _final_ratios(result: Result) -> pd.Series:
    """By id, for every order that can be paradoxical."""
    steps = result.steps[result.steps["indivisible"]]
    ids = [name or f"step:{position + 1}" for position, name in zip(steps.index, steps["id"], strict=True)]
    tables = list(order_tables(result).values())
    tables.append(pd.DataFrame({"id": ids, "ratio": (steps["accepted"] / steps["quantity"]).to_numpy()}))
    return pd.concat([table[["id", "ratio"]] for table in tables]).groupby("id")["ratio"].sum()
