"""The tables of a result folder, and the fields of a result that its summary holds."""

from functools import cache
from math import inf, isfinite, nan
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.market.schema import ORDER_TABLES, TABLES
from mcp_clearing.market.settings import NETWORKS, SETTINGS_TABLE, read_settings
from mcp_clearing.market.tables.arrays import Column, Table, to_frame
from mcp_clearing.market.tables.problems import Origin, Problems, shown

RESULT_FORMAT = 1

_ID = Column("id", "text")
_ZONE = Column("zone", "text")
_PERIOD = Column("period", "whole")
_PRICE = Column("price", "number")
_RATIO = Column("ratio", "number")
_STATUS = Column("status", "text", "")
_KIND = Column("kind", "text", "")
_INCOME = Column("income", "number")


def _remark(name: str) -> Column:
    """A figure that explains a result rather than defines it, and so may be absent or infinite."""
    return Column(name, "number", nan, infinite=(-inf, inf))


def _count(name: str) -> Column:
    return Column(name, "whole", 0)


_FIRST_TABLES = {
    "prices": (_ZONE, _PERIOD, _PRICE),
    "pun_prices": (_PERIOD, _PRICE),
    "net_positions": (_ZONE, _PERIOD, Column("net_position", "number")),
    "steps": (*TABLES["steps"].columns, Column("accepted", "number")),
    "blocks": (_ID, _RATIO, _remark("surplus"), _STATUS),
    "complex": (_ID, _RATIO, _remark("surplus"), _STATUS),
    "flexible": (_ID, _PERIOD, _RATIO, _remark("surplus"), _STATUS),
    "flows": (_ID, _PERIOD, Column("flow", "number")),
    "exchanges": (Column("from_zone", "text"), Column("to_zone", "text"), _PERIOD, Column("quantity", "number")),
    "iterations": (
        _count("iteration"),
        _remark("welfare"),
        _count("non_intuitive"),
        _count("paradoxical"),
        _remark("pun_mismatch"),
        _remark("mic_mismatch"),
        _remark("seconds"),
    ),
    "curtailment": (_ZONE, _PERIOD, Column("side", "text"), _remark("offered"), _remark("curtailed")),
    "paradoxical": (
        _count("iteration"),
        _KIND,
        _ID,
        _remark("ratio"),
        _remark("threshold"),
        _remark("price"),
        _remark("average_price"),
        Column("action", "text", ""),
    ),
}
# Results of the first release lack these. The table of a new order type belongs here.
_ADDED_TABLES = {
    "surplus": (_ZONE, _PERIOD, Column("consumer", "number"), Column("producer", "number")),
    "congestion_income": (_PERIOD, _INCOME, _remark("on_lines"), _remark("in_regions")),
    "congestion_parts": (_ID, _KIND, _PERIOD, _INCOME),
    "shadow_prices": (
        _ID,
        _KIND,
        Column("outage", "text", ""),
        _PERIOD,
        Column("direction", "text"),
        Column("shadow_price", "number"),
    ),
    "price_ranges": (_ZONE, _PERIOD, _remark("lowest"), _remark("highest")),
    "owners": (
        Column("owner", "text", ""),
        _remark("sold"),
        _remark("bought"),
        _remark("volume"),
        _remark("revenue"),
        _remark("surplus"),
    ),
}
RESULT_TABLES = {
    name: Table(name, 20_000_000, columns, is_addition=name in _ADDED_TABLES)
    for name, columns in (_FIRST_TABLES | _ADDED_TABLES).items()
}
ESSENTIAL_TABLES = ("prices", "net_positions", "steps")
"""Another program may leave out any other table that would have no rows."""
OMITTED_WHEN_EMPTY = {"owners"} | {name for name in _ADDED_TABLES if name in ORDER_TABLES}
"""The tables that we write only if they have rows."""


# Each key of the summary that is a field of a result, with its value when absent; None if it must be there.
_SUMMARY_DEFAULTS: dict[str, Any] = {
    "approach": None,
    "solver": "",
    "status": "feasible",
    "case": "",
    "mic": "whole",
    "network": "intuitive",
    "synthetic": False,
    "welfare": None,
    "welfare_bound": inf,
    "residual": nan,
    "seconds": nan,
    "threshold": 100.0,
    "route": "",
}
_NUMBERS = ("welfare", "welfare_bound", "residual", "seconds", "threshold")
_CHOICES = {"mic": ("whole", "partial", "endogenous"), "network": NETWORKS, "status": ("optimal", "feasible")}
CLOCK_KEYS = ("period_minutes", "start", "timezone")


def empty_table(name: str) -> pd.DataFrame:
    return _empty_table(name).copy(deep=False)


@cache
def _empty_table(name: str) -> pd.DataFrame:
    types = {"text": object, "whole": np.int64, "number": float}
    return to_frame({column.name: np.empty(0, types[column.kind]) for column in RESULT_TABLES[name].columns})


def summary_fields(summary: dict[str, Any], label: str, problems: Problems) -> dict[str, Any]:
    """The arguments of a `Result` that its summary gives. `label` names the summary in messages."""
    version = summary.get("format", RESULT_FORMAT)
    if version not in (RESULT_FORMAT, str(RESULT_FORMAT)):
        known = f"this version of mcp-clearing reads format {RESULT_FORMAT}"
        raise InputError(f"{label}: format is {shown(version)}, but {known}")
    fields: dict[str, Any] = {}
    for key, default in _SUMMARY_DEFAULTS.items():
        value = default if summary.get(key) is None else summary[key]
        if value is None:
            problems.add(label, f"{key!r} is missing")
        elif expected := _mismatch(key, value):
            problems.add(label, f"{key} is {shown(value)}, not {expected}")
        elif key in _NUMBERS:
            fields[key] = float(value)
        elif key == "synthetic":
            fields[key] = value
        else:
            fields["case_name" if key == "case" else key] = str(value)
    problems.origins[SETTINGS_TABLE] = Origin(label)
    clock = read_settings({key: summary.get(key) for key in CLOCK_KEYS}, problems)
    return fields | {key: getattr(clock, key) for key in CLOCK_KEYS}


def _mismatch(key: str, value: Any) -> str | None:
    """What the value should have been, if it is not."""
    if key in _NUMBERS:
        is_number = type(value) is float or (type(value) is int and abs(value) < 1e300)
        return None if is_number and (key != "welfare" or isfinite(value)) else "a number"
    if key in _CHOICES:
        return None if value in _CHOICES[key] else " or ".join(_CHOICES[key])
    if key == "synthetic":
        return None if isinstance(value, bool) else "true or false"
    return None if isinstance(value, str | int) else "text"
