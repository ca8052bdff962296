"""All the runs of the study, and look-ups that give NaN or an empty table for one that failed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcp_clearing.studies.paper.experiments import AS_GIVEN, MAIN_SEED
from mcp_clearing.studies.paper.printed import LOG_COLUMNS
from mcp_clearing.studies.rows import RESULT_COLUMNS, Row, as_table
from mcp_clearing.studies.scenarios import HISTORY_COLUMNS

NAMES = {"seed": "int64", "market": "str", "mic": "str", "approach": "str", "threshold": "int64"}
_COLUMNS = {
    **NAMES,
    **{name: kind for name, kind in RESULT_COLUMNS.items() if name != "seconds"},
    **dict.fromkeys(["paradoxical_accepted", "paradoxical_rejected", "active_mic", "partial_mic"], "Int64"),
    "cpu_seconds": "float64",
    "reused": "boolean",
    "error": "str",
}
_LOG = {"iteration": "int64", **dict.fromkeys([*LOG_COLUMNS, "active_mic"], "int64"), "welfare": "float64"}


class Runs:
    def __init__(self, rows: Iterable[Row]) -> None:
        by_name = {tuple(row[name] for name in NAMES): row for row in rows}
        self._rows = {name: by_name[name] for name in sorted(by_name)}
        self.table = as_table(self._rows.values(), _COLUMNS)
        self.iterations = self._unnested("log", _LOG)
        self.history = self._unnested("history", HISTORY_COLUMNS)

    def find(self, mic: str, approach: str, threshold: int = 100, seed: int = MAIN_SEED, market: str = AS_GIVEN) -> Row:
        """The baseline takes MIC orders whole, and a market without any has only that one treatment."""
        if approach == "ex-post" or (market != AS_GIVEN and "MIC" not in market):
            mic = "whole"
        absent = dict.fromkeys(["welfare", "welfare_bound", "iterations", "cpu_seconds"], np.nan)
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
