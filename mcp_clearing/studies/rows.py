"""What comparisons, sweeps and batches have in common: the columns of their tables, and checks of their options."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

from mcp_clearing.clearing.options import Options
from mcp_clearing.errors import InputError
from mcp_clearing.market.result_schema import RESULT_TABLES
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.tables.problems import did_you_mean
from mcp_clearing.result import Result

Row = dict[str, Any]

FAILED = "failed"
RESULT_COLUMNS = {
    "status": "str",
    "welfare": "float64",
    "welfare_bound": "float64",
    "gap": "float64",
    "iterations": "Int64",
    "seconds": "float64",
    "paradoxically_rejected": "Int64",
    "lost_surplus": "float64",
}
_ORDER_COLUMNS = {"id", "ratio", "surplus", "status"}


def result_row(result: Result) -> Row:
    rejected = paradoxically_rejected(result)
    return {
        "status": result.status,
        "welfare": float(result.welfare),
        "welfare_bound": float(result.welfare_bound),
        "gap": float(result.gap),
        "iterations": len(result.iterations),
        "seconds": float(result.seconds),
        "paradoxically_rejected": len(rejected),
        "lost_surplus": float(rejected["surplus"].sum()),
    }


def failed_row(error: Exception) -> Row:
    return {"status": FAILED, "error": "; ".join(str(error).splitlines())}


def order_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The table of each type of order that is accepted or rejected as a whole, in the order of a case's tables.

    They are known by their columns, so a further type needs no mention here.
    """
    names = [name for name in TABLES | RESULT_TABLES if name in RESULT_TABLES]
    return {name: getattr(result, name) for name in names if _ORDER_COLUMNS.issubset(RESULT_TABLES[name].names)}


def paradoxically_rejected(result: Result) -> pd.DataFrame:
    """The id and the forgone surplus (EUR) of each such order."""
    tables = order_tables(result).values()
    return pd.concat([table.loc[table["status"] == "paradoxically rejected", ["id", "surplus"]] for table in tables])


def as_table(rows: Iterable[Row], columns: Mapping[str, str]) -> pd.DataFrame:
    """The same columns and types, whichever rows failed. Absent text is empty."""
    table = pd.DataFrame(list(rows), columns=list(columns), dtype=object)
    texts = [name for name, kind in columns.items() if kind == "str"]
    return table.fillna(dict.fromkeys(texts, "")).astype(dict(columns))


def checked_options(given: Mapping[str, Any], set_by_study: Iterable[str] = ()) -> Options:
    """The options of a study's clearings. Those that the study varies itself are refused."""
    known = [field.name for field in fields(Options) if field.name not in set(set_by_study)]
    for name in given:
        if name not in known:
            raise InputError(f"there is no option {name!r} here{did_you_mean(name, known)}")
    return Options(**given)


def distinct(values: Any, what: str) -> list[Any]:
    """One value or several as a list, in the order given and without repeats."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    found = list(dict.fromkeys(values)) if several else [values]
    if not found:
        raise InputError(f"give at least one {what}")
    return found


def approach_names(approaches: Any) -> list[str]:
    names = dict.fromkeys(map(str, distinct(approaches, "approach")))
    return [Options(name).approach for name in names]
