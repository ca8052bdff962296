"""The surplus and status columns that a result reports for its orders."""

import numpy as np

from mcp_clearing.audit.findings import Findings, euros
from mcp_clearing.audit.outcome import Decisions
from mcp_clearing.audit.tolerances import CENT


def check_surplus(
    kind: str, rows: Decisions, least: np.ndarray, most: np.ndarray, slack: np.ndarray, findings: Findings
) -> None:
    if np.isnan(rows.surplus).all():
        return
    excess = np.maximum(least - rows.surplus, rows.surplus - most)

    def describe(i: int) -> tuple[str, int, str]:
        name, actual = rows.ids[rows.order[i]], np.clip(rows.surplus[i], least[i], most[i])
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
