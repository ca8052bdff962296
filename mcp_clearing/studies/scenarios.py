"""Clear the scenarios of a sweep, reusing the solves that neighbouring thresholds share."""

from dataclasses import dataclass, replace

import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.cases import generate
from mcp_clearing.clearing.options import Options
from mcp_clearing.entry.clear import Session
from mcp_clearing.result import Result
from mcp_clearing.studies.rows import Row, result_row


@dataclass(frozen=True)
class Scenario:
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


class ScenarioClearer:
    """Keeps the session of its last scenario. `source` is a case, or the name of a generator to seed."""

    def __init__(self, source: Case | str) -> None:
        self._source = source
        self._sessions: dict[Scenario, Session] = {}

    def __call__(self, scenario: Scenario) -> Row:
        """The scenario's row of the table, with its rows of the history under "history"."""
        family = replace(scenario, options=replace(scenario.options, threshold=100))
        # It is put back only after a success, since a failure may leave it in any state.
        session = self._sessions.pop(family, None)
        self._sessions.clear()
        reused = session is not None
        session = session or Session(self._case(scenario), family.options)
        result = session.clear(scenario.options.threshold)
        self._sessions[family] = session
        return result_row(result) | {"reused": reused} | paradox_row(result)

    def _case(self, scenario: Scenario) -> Case:
        return self._source if isinstance(self._source, Case) else generate(self._source, scenario.seed or 0)


def paradox_row(result: Result) -> Row:
    """What became of the orders that were ever paradoxical."""
    history = result.paradoxical.rename(columns={"threshold": "order_threshold"})
    history["final_ratio"] = _final_ratios(result).reindex(history["id"]).to_numpy()
    accepted = history.drop_duplicates("id")["final_ratio"] > 1e-6
    return {
        "paradoxical_accepted": int(accepted.sum()),
        "paradoxical_rejected": int((~accepted).sum()),
        "history": history.to_dict("records"),
    }


def _final_ratios(result: Result) -> pd.Series:
    """By id, for every order that can be paradoxical."""
    steps = result.steps[result.steps["indivisible"]]
    ids = [name or f"step:{position + 1}" for position, name in zip(steps.index, steps["id"], strict=True)]
    tables = [result.blocks, result.flexible, result.complex]
    tables.append(pd.DataFrame({"id": ids, "ratio": (steps["accepted"] / steps["quantity"]).to_numpy()}))
    return pd.concat([table[["id", "ratio"]] for table in tables]).groupby("id")["ratio"].sum()
