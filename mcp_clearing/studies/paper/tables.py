"""Tables I to V for the main seed, and the data of the figures."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import pandas as pd

from mcp_clearing.studies.paper import printed
from mcp_clearing.studies.paper.experiments import APPROACHES, MAIN_SEED, PAPERS, SCENARIO_THRESHOLDS, TABLE_THRESHOLDS
from mcp_clearing.studies.paper.runs import TIMES, Runs
from mcp_clearing.studies.paper.variants import MIXES
from mcp_clearing.studies.rows import FAILED, Row, as_table
from mcp_clearing.studies.scenarios import telling_order

WHOLE, PAPER = "_whole", "_paper_other_data"
"""The endings of the columns that stand beside those of the paper's method, which have none."""

_TABLE2_COLUMNS = {"2": printed.LOG_COLUMNS[:3], "3": ["welfare", "paradoxical"]}
_COUNTS = (*printed.LOG_COLUMNS[1:], "active_mic", "iterations", "equations", "variables")


def table1(runs: Runs) -> pd.DataFrame:
    return _beside("iteration", lambda mic: runs.log(mic, "1"), printed.LOGS["1"])


def table2(runs: Runs) -> pd.DataFrame:
    def joined(log: Callable[[str], pd.DataFrame], *extra: str) -> pd.DataFrame:
        parts = [log(name)[[*kept, *extra]].add_suffix(f"_{name}") for name, kept in _TABLE2_COLUMNS.items()]
        return pd.concat(parts, axis=1)

    def ours(mic: str) -> pd.DataFrame:
        return joined(lambda approach: runs.log(mic, approach), "active_mic")

    return _beside("iteration", ours, joined(printed.LOGS.__getitem__))


def table3(runs: Runs) -> pd.DataFrame:
    def ours(mic: str) -> pd.DataFrame:
        columns = {
            f"{what}_{approach}": [runs.find(mic, approach, level)[what] for level in TABLE_THRESHOLDS]
            for what in ("welfare", "iterations")
            for approach in APPROACHES
        }
        return pd.DataFrame(columns, index=list(TABLE_THRESHOLDS))

    return _beside("threshold", ours, printed.TABLE3)


def table4(sizes: list[Row]) -> pd.DataFrame:
    ours = as_table(sizes, {"model": "str", "equations": "int64", "variables": "int64"}).set_index("model")
    return _joined("model", {"": ours.reindex(printed.TABLE4.index), PAPER: printed.TABLE4})


def table5(runs: Runs) -> pd.DataFrame:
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
    exact, treatments = runs.find("whole", "exact"), ("whole", PAPERS) if runs.with_mic else (PAPERS,)
    names = [("whole", "exact"), *((mic, approach) for mic in treatments for approach in APPROACHES)]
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
    for mic in (PAPERS, "held") if runs.with_mic else (PAPERS,):
        for earlier, later in pairwise(APPROACHES):
            before, after = (runs.find(mic, approach).get("zonal") for approach in (earlier, later))
            if before is not None and after is not None:
                parts.append((after - before).add_suffix("_difference").reset_index().assign(mic=mic, approach=later))
    return pd.concat(parts, ignore_index=True)


def _beside(key: str, ours: Callable[[str], pd.DataFrame], paper: pd.DataFrame) -> pd.DataFrame:
    return _joined(key, {"": ours(PAPERS), WHOLE: ours("whole"), PAPER: paper})


def _joined(key: str, parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([part.add_suffix(ending) for ending, part in parts.items()], axis=1, sort=False)
    kinds = {column: "Int64" if column.startswith(_COUNTS) else "float64" for column in table.columns}
    return table.astype(kinds).rename_axis(key).reset_index()
