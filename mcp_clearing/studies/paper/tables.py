"""The runs of the study, and the tables made from them: Tables I to V for the main seed, and the figures' data."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise, product

import numpy as np
import pandas as pd

from mcp_clearing.studies.paper import printed
from mcp_clearing.studies.paper.experiments import (
    APPROACHES,
    AS_GIVEN,
    MAIN_SEED,
    PAPERS,
    SCENARIO_THRESHOLDS,
    TABLE_THRESHOLDS,
)
from mcp_clearing.studies.paper.markets import MIXES
from mcp_clearing.studies.paper.printed import LOG_COLUMNS
from mcp_clearing.studies.rows import FAILED, RESULT_COLUMNS, Row, as_table
from mcp_clearing.studies.scenarios import HISTORY_COLUMNS, telling_order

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

WHOLE = "_whole"
PAPER = "_paper_other_data"
"""The endings of the columns that stand beside those of the paper's method, which have none."""

_TABLE2_COLUMNS = {"2": ["welfare", "non_intuitive", "paradoxical"], "3": ["welfare", "paradoxical"]}
_COUNTS = (*LOG_COLUMNS[1:], "active_mic", "iterations", "equations", "variables")


class Runs:
    """All the runs of the study, and look-ups that give NaN or an empty table for one that failed."""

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
        entries = []
        for name, row in self._rows.items():
            names = dict(zip(NAMES, name, strict=True))
            entries += [entry | names for entry in row.get(key, ())]
        return as_table(entries, NAMES | columns)


def table1(runs: Runs) -> pd.DataFrame:
    """The iterations of approach 1."""
    return _beside("iteration", lambda mic: runs.log(mic, "1"), printed.LOGS["1"])


def table2(runs: Runs) -> pd.DataFrame:
    """The iterations of approaches 2 and 3."""

    def joined(log: Callable[[str], pd.DataFrame], *extra: str) -> pd.DataFrame:
        parts = [log(name)[[*kept, *extra]].add_suffix(f"_{name}") for name, kept in _TABLE2_COLUMNS.items()]
        return pd.concat(parts, axis=1)

    def ours(mic: str) -> pd.DataFrame:
        return joined(lambda approach: runs.log(mic, approach), "active_mic")

    return _beside("iteration", ours, joined(printed.LOGS.__getitem__))


def table3(runs: Runs) -> pd.DataFrame:
    """Welfare and iterations, by first threshold and approach."""

    def ours(mic: str) -> pd.DataFrame:
        columns = {
            f"{what}_{approach}": [runs.find(mic, approach, level)[what] for level in TABLE_THRESHOLDS]
            for what in ("welfare", "iterations")
            for approach in APPROACHES
        }
        return pd.DataFrame(columns, index=list(TABLE_THRESHOLDS))

    return _beside("threshold", ours, printed.TABLE3)


def table4(sizes: list[Row]) -> pd.DataFrame:
    """The size of approach 1's models."""
    ours = as_table(sizes, {"model": "str", "equations": "int64", "variables": "int64"}).set_index("model")
    return _joined("model", {"": ours.reindex(printed.TABLE4.index), PAPER: printed.TABLE4})


def table5(runs: Runs) -> pd.DataFrame:
    """Approach 2 against the ex-post baseline."""

    def compared(welfare: pd.DataFrame) -> pd.DataFrame:
        """The paper divides by the one-shot model's welfare."""
        gain = welfare["one_shot"] - welfare["ex_post"]
        return welfare.assign(gain_percent=100 * gain / welfare["one_shot"].abs())

    def ours(mic: str) -> pd.DataFrame:
        columns = {
            column: [runs.find(mic, approach, market=mix)["welfare"] for mix in MIXES]
            for column, approach in (("one_shot", "2"), ("ex_post", "ex-post"))
        }
        return compared(pd.DataFrame(columns, index=list(MIXES)))

    return _beside("orders", ours, compared(printed.TABLE5))


def distance_from_exact(runs: Runs) -> pd.DataFrame:
    """Only whole MIC orders are valid for the exact approach, so a partial result can lie above it."""
    exact = runs.find("whole", "exact")
    treatments = ("whole", PAPERS) if runs.with_mic else (PAPERS,)
    names = [("whole", "exact"), *product(treatments, APPROACHES)]
    rows = ({"mic": mic, "approach": name, "status": FAILED} | runs.find(mic, name) for mic, name in names)
    table = as_table(rows, {"approach": "str", "mic": "str", "status": "str", "welfare": "float64"})
    return table.assign(
        distance_from_exact=exact["welfare"] - table["welfare"],
        distance_from_bound=exact["welfare_bound"] - table["welfare"],
    )


def times(runs: Runs) -> pd.DataFrame:
    """Medians over the seeds, for the paper's method at a threshold of 100%."""
    columns = ["iterations", "solves", *TIMES]
    timed = runs.table.dropna(subset="cold_seconds").astype(dict.fromkeys(columns, "float64"))
    return timed.groupby("approach")[columns].median().reset_index()


def followed_order(runs: Runs) -> pd.DataFrame:
    """Fig. 2: the order that best shows the threshold rule, in every iteration of its run."""
    courses = runs.courses.query(f"seed == {MAIN_SEED} and threshold in {list(SCENARIO_THRESHOLDS)}")
    names = ["threshold", "id"]
    final = runs.history.query(f"seed == {MAIN_SEED} and mic == '{PAPERS}' and approach == '1'").drop_duplicates(names)
    courses = courses.drop(columns="final_ratio").merge(final[[*names, "final_ratio"]], on=names)
    return telling_order(courses, ["threshold"]).reset_index(drop=True)


def differences(runs: Runs) -> pd.DataFrame:
    """Figs. 5 and 6: each approach less the one before it, by zone and period."""
    columns = {"mic": "str", "approach": "str", "zone": "str", "period": "int64"}
    parts = [as_table([], columns | dict.fromkeys(["price_difference", "net_position_difference"], "float64"))]
    treatments = (PAPERS, "held") if runs.with_mic else (PAPERS,)
    for mic in treatments:
        for earlier, later in pairwise(APPROACHES):
            before = runs.find(mic, earlier).get("zonal")
            after = runs.find(mic, later).get("zonal")
            if before is not None and after is not None:
                parts.append((after - before).add_suffix("_difference").reset_index().assign(mic=mic, approach=later))
    return pd.concat(parts, ignore_index=True)


def _with_cold_total(row: Row) -> Row:
    if "cold_solve_seconds" not in row:
        return row
    return row | {"cold_seconds": row["cpu_seconds"] - row["warm_solve_seconds"] + row["cold_solve_seconds"]}


def _beside(key: str, ours: Callable[[str], pd.DataFrame], paper: pd.DataFrame) -> pd.DataFrame:
    return _joined(key, {"": ours(PAPERS), WHOLE: ours("whole"), PAPER: paper})


def _joined(key: str, parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([part.add_suffix(ending) for ending, part in parts.items()], axis=1, sort=False)
    kinds = {column: "Int64" if column.startswith(_COUNTS) else "float64" for column in table.columns}
    return table.astype(kinds).rename_axis(key).reset_index()
