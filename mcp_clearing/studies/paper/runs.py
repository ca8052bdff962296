"""All the runs of the study, and look-ups that give NaN or an empty table for one that failed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcp_clearing.studies.paper.experiments import AS_GIVEN, MAIN_SEED, PAPERS
from mcp_clearing.studies.paper.printed import LOG_COLUMNS
from mcp_clearing.studies.rows import RESULT_COLUMNS, Row, as_table
from mcp_clearing.studies.scenarios import HISTORY_COLUMNS

NAMES = {"seed": "int64", "market": "str", "mic": "str", "approach": "str", "threshold": "int64"}
TIMES = ["cpu_seconds", "cold_seconds", "master_seconds", "warm_solve_seconds", "cold_solve_seconds"]
_COLUMNS = {
    **NAMES,
    **{name: kind for name, kind in RESULT_COLUMNS.items() if name != "seconds"},
    **dict.fromkeys(["paradoxical_accepted", "paradoxical_rejected", "active_mic", "partial_mic"], "Int64"),
    **dict.fromkeys(TIMES, "float64"),
    "solves": "Int64",
    "reused": "boolean",
    "error": "str",
}
_LOG = {"iteration": "int64", **dict.fromkeys([*LOG_COLUMNS, "active_mic"], "int64"), "welfare": "float64"}


class Runs:
    def __init__(self, rows: Iterable[Row], with_mic: bool = True) -> None:
        self.with_mic = with_mic
        by_name = {tuple(row[name] for name in NAMES): _with_cold_total(row) for row in rows}
        self._rows = {name: by_name[name] for name in sorted(by_name)}
        self.table = as_table(self._rows.values(), _COLUMNS)
        self.iterations = self._unnested("log", _LOG)
        self.history = self._unnested("history", HISTORY_COLUMNS)
        self.courses = self._unnested("courses", HISTORY_COLUMNS)

    def find(self, mic: str, approach: str, threshold: int = 100, seed: int = MAIN_SEED, market: str = AS_GIVEN) -> Row:
        """The baseline and `exact` take MIC orders whole, and a market without any has only one treatment."""
        if approach in ("ex-post", "exact"):
            mic = "whole"
        elif not self.with_mic or (market != AS_GIVEN and "MIC" not in market):
            mic = PAPERS
        absent = dict.fromkeys(["welfare", "welfare_bound", "iterations", *TIMES], np.nan)
        return absent | self._rows.get((seed, market, mic, approach, threshold), {})

    def log(self, mic: str, approach: str, seed: int = MAIN_SEED) -> pd.DataFrame:
        return as_table(self.find(mic, approach, seed=seed).get("log", ()), _LOG).set_index("iteration")

    def _unnested(self, key: str, columns: dict[str, str]) -> pd.DataFrame:
        entries = (
            entry | dict(zip(NAMES, name, strict=True))
            for name, row in self._rows.items()
            for entry in row.get(key, ())
        )
        return as_table(entries, NAMES | columns)


def _with_cold_total(row: Row) -> Row:
    if "cold_solve_seconds" not in row:
        return row
    return row | {"cold_seconds": row["cpu_seconds"] - row["warm_solve_seconds"] + row["cold_solve_seconds"]}
