"""Checks on ids that several tables share: repeats, references, and values common to an id's rows."""

import numpy as np
import pandas as pd

from mcp_clearing.tables.problems import Problems, did_you_mean, shown
from mcp_clearing.tables.schema import Columns


def is_empty(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype == object else np.isnan(values)


def positions_in(known: np.ndarray, names: np.ndarray) -> np.ndarray:
    """The first position in `known` of each name, or -1."""
    codes, distinct = pd.factorize(names)
    first = {name: position for position, name in reversed(list(enumerate(known)))}
    return np.array([first.get(name, -1) for name in distinct], dtype=np.int64)[codes]


def first_rows(*keys: np.ndarray) -> np.ndarray:
    """For each row, the position of the first row with the same values in all `keys`."""
    groups = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0]
    return np.unique(groups, return_index=True)[1][groups]


def check_unique(table: str, columns: Columns, names: tuple[str, ...], problems: Problems) -> None:
    """No two rows agree in all the named columns. Rows with an empty first one are exempt."""
    named = ~is_empty(columns[names[0]])
    if not named.any():
        return
    first = first_rows(*(columns[name] for name in names))

    def describe(i: int) -> str:
        key = ", ".join(f"{name} {shown(columns[name][i])}" for name in names if columns[name][i] != 0)
        return f"duplicate {key}, first in row {problems.row_number(table, first[i])}"

    problems.rows(table, named & (first != np.arange(len(first))), describe)


def check_known(
    table: str, column: str, known_table: str, known: np.ndarray, tables: dict[str, Columns], problems: Problems
) -> np.ndarray:
    """Each name in the column is among `known`. Returns its position there, or -1."""
    names = tables[table][column]
    positions = positions_in(known, names)
    if known_table not in problems.incomplete:
        problems.rows(
            table,
            (positions < 0) & (names != ""),
            lambda i: (
                f"unknown {column} {shown(names[i])}: it is not in {known_table}"
                + did_you_mean(names[i], set(known[:10_000]))
            ),
        )
    return positions


def share_within_ids(
    table: str, columns: Columns, names: tuple[str, ...], problems: Problems, *, by_period: bool = False
) -> None:
    """Give all rows of an id, or of an id and period, the value that any of them states. Report those that differ."""
    ids = columns["id"]
    if not len(ids):
        return
    groups = first_rows(ids, np.nan_to_num(columns["period"])) if by_period else first_rows(ids)
    for name in names:
        values = columns[name]
        stated = np.flatnonzero(~is_empty(values))
        if not len(stated):
            continue
        source = np.arange(len(ids))
        source[groups[stated[::-1]]] = stated[::-1]
        source = source[groups]
        columns[name] = np.where(is_empty(values), values[source], values) if name == "owner" else values[source]
        if name != "owner":  # The legs of a joint block may belong to different owners.
            _report_conflicts(table, ids, name, values, source, problems)


def _report_conflicts(
    table: str, ids: np.ndarray, name: str, values: np.ndarray, source: np.ndarray, problems: Problems
) -> None:
    problems.rows(
        table,
        ~is_empty(values) & (values != values[source]),
        lambda i: (
            f"{shown(ids[i])} has {name} {shown(values[i])} here but {shown(values[source[i]])} in row "
            f"{problems.row_number(table, source[i])}; rows with one id must agree"
        ),
    )
