"""Limits and ramps on the sum of several lines' flows."""

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.outcome import first_rows, ids_of, in_force, locate, numbers, rows_in_force
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.tolerances import power_slack
from mcp_clearing.market.tables.arrays import ArrayTable


class LineSets:
    """Matrices are set by period. `member_set` and `member_line` pair each set with each of its lines."""

    def __init__(self, table: ArrayTable, lines: pd.Index, flow: np.ndarray) -> None:
        self.ids = ids_of(table)
        owner = locate(self.ids, table["id"])
        count = max(len(lines), 1)
        self.member_set, self.member_line = np.divmod(np.unique(owner * count + locate(lines, table["line"])), count)
        self.flow = np.zeros((len(self.ids), flow.shape[1]))
        np.add.at(self.flow, self.member_set, flow[self.member_line])
        rows = rows_in_force(table, owner, self.flow.shape)
        self.low, self.high = in_force(table, "min_flow", rows, -np.inf), in_force(table, "max_flow", rows, np.inf)
        self.slack = power_slack(self.flow)
        self.at_low, self.at_high = self.flow <= self.low + self.slack, self.flow >= self.high - self.slack
        up, down = (in_force(table, name, rows, np.inf) for name in ("ramp_up", "ramp_down"))
        self.ramps = Ramps.of(self.flow, numbers(table, "initial_flow")[first_rows(owner)], up, down)


def check_line_sets(sets: LineSets, findings: Findings) -> None:
    if not len(sets.ids):
        return
    sets.ramps.check(findings, "line set ramps", sets.ids, lambda name: f"The flow on line set {name}")
    if np.isfinite(sets.low).any() or np.isfinite(sets.high).any():
        excess = np.maximum(sets.low - sets.flow, sets.flow - sets.high)
        findings.check(
            "line set limits",
            excess > sets.slack,
            excess,
            lambda i, t: (
                sets.ids[i],
                t + 1,
                f"Line set {sets.ids[i]} carries {number(sets.flow[i, t])} MW in period {t + 1}, outside its limits "
                f"of {number(sets.low[i, t])} and {number(sets.high[i, t])} MW.",
            ),
        )
