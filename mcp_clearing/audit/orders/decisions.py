"""The rows in which a result gives its blocks, flexible and complex orders a ratio, a surplus and a status."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings, euros
from mcp_clearing.audit.outcome import ids_of
from mcp_clearing.audit.result_table import ResultTable
from mcp_clearing.audit.tolerances import CENT
from mcp_clearing.case import Case


@dataclass(frozen=True)
class Decisions:
    """The rows of a result's blocks, complex or flexible table. `order` points into `ids`."""

    ids: pd.Index
    order: np.ndarray
    start: np.ndarray
    ratio: np.ndarray
    surplus: np.ndarray
    status: np.ndarray


def read_by_order(case: Case, table: ResultTable) -> Decisions:
    """One row for each order, put in the case's order."""
    ids = ids_of(case._arrays[table.name])
    order = table.positions("id", ids)
    table.count(np.bincount(order[order >= 0], minlength=len(ids)), 1, ids)
    rows = np.argsort(order)
    ratio = table.numbers("ratio")
    surplus, status = _remarks(table)
    return Decisions(ids, order[rows], np.zeros_like(order), ratio[rows], surplus[rows], status[rows])


def read_by_start(case: Case, table: ResultTable) -> Decisions:
    """One or more rows for each order, each with its own starting period."""
    ids = ids_of(case._arrays[table.name])
    order = table.positions("id", ids)
    start = table.period()
    table.count(np.minimum(np.bincount(order[order >= 0], minlength=len(ids)), 1), 1, ids)
    table.unique(order, start)
    ratio = table.numbers("ratio")
    surplus, status = _remarks(table)
    return Decisions(ids, order, start, ratio, surplus, status)


def _remarks(table: ResultTable) -> tuple[np.ndarray, np.ndarray]:
    """Surplus and status. Another program may leave both blank throughout, or the status alone."""
    status = table.texts("status")
    no_status = table.size and (status == "").all()
    if no_status and table.columns.count("surplus") == 1 and table.frame["surplus"].isna().all():
        return np.full(table.size, np.nan), status
    return table.numbers("surplus"), status


def check_surplus(
    kind: str, rows: Decisions, least: np.ndarray, most: np.ndarray, slack: np.ndarray, findings: Findings
) -> None:
    if np.isnan(rows.surplus).all():
        return
    excess = np.maximum(least - rows.surplus, rows.surplus - most)

    def describe(i: int) -> tuple[str, int, str]:
        name = rows.ids[rows.order[i]]
        actual = np.clip(rows.surplus[i], least[i], most[i])
        message = f"is reported with a surplus of {euros(rows.surplus[i])}; the prices give {euros(actual)}"
        return name, 0, f"{kind} {name} {message}."

    findings.check("reported surplus", excess > slack, excess, describe)


def statuses(rows: Decisions, accepted: np.ndarray, excused: np.ndarray | bool = False) -> np.ndarray:
    """The status that goes with the reported surplus. An `excused` order is never called paradoxical."""
    paradoxical = (rows.surplus > CENT) & ~np.asarray(excused)
    return np.select([accepted, paradoxical], ["accepted", "paradoxically rejected"], "rejected")


def check_status(kind: str, rows: Decisions, allowed: list[np.ndarray], findings: Findings) -> None:
    """`allowed` has more than one entry where a ratio within tolerance of zero can be read both ways."""

    def describe(i: int) -> tuple[str, int, str]:
        name = rows.ids[rows.order[i]]
        return name, 0, f"{kind} {name} is reported as '{rows.status[i]}', but is '{allowed[0][i]}'."

    if (rows.status == "").all():
        return
    wrong = np.logical_and.reduce([rows.status != status for status in allowed])
    findings.check("reported status", wrong, np.nan, describe)
