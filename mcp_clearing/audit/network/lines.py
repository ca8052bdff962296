"""ATC and DC lines: limits, ramps, and flows that answer to the prices."""

from functools import cached_property

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.outcome import Outcome, first_rows, ids_of, in_force, locate, numbers, rows_in_force
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.tolerances import POWER, PRICE, power_slack


class Limited:
    """The lines or the branches of a case, with the limits in force in each period."""

    def __init__(self, outcome: Outcome, kind: str, table: pd.DataFrame, flow: np.ndarray, absent: float) -> None:
        """`absent` is the capacity in a period without a row."""
        self.outcome, self.kind, self.table, self.flow = outcome, kind, table, flow
        self.ids = ids_of(self.table)
        owner = locate(self.ids, self.table["id"])
        self.first, self.rows = first_rows(owner), rows_in_force(self.table, owner, self.flow.shape)
        self.source = outcome.zone_of(self.table, "from_zone")[self.first]
        self.sink = outcome.zone_of(self.table, "to_zone")[self.first]
        self.low = in_force(self.table, "min_flow", self.rows, -absent)
        self.high = in_force(self.table, "max_flow", self.rows, absent)

    @cached_property
    def slack(self) -> np.ndarray:
        return power_slack(self.flow)

    @cached_property
    def at_low(self) -> np.ndarray:
        return self.flow <= self.low + self.slack

    @cached_property
    def at_high(self) -> np.ndarray:
        return self.flow >= self.high - self.slack

    def finding(self, i: int, t: int, message: str) -> tuple[str, int, str]:
        carries = f"carries {number(self.flow[i, t])} MW in period {t + 1}"
        return self.ids[i], t + 1, f"{self.kind} {self.ids[i]} {carries}{message}."

    def limits(self, i: int, t: int) -> str:
        return f"its limits of {number(self.low[i, t])} and {number(self.high[i, t])} MW"

    def check_limits(self, findings: Findings) -> None:
        excess = np.maximum(self.low - self.flow, self.flow - self.high)
        findings.check(
            f"{self.kind.lower()} limits",
            excess > self.slack,
            excess,
            lambda i, t: self.finding(i, t, f", outside {self.limits(i, t)}"),
        )


class Lines(Limited):
    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome, "Line", outcome.case.lines, outcome.line_flow, 0.0)
        table, sets = self.table, outcome.case.line_sets
        self.loss, self.tariff = (in_force(table, "loss", self.rows, 0.0), in_force(table, "tariff", self.rows, 0.0))
        self.idle_and_lossy = (self.loss > 0) & (np.abs(self.flow) <= POWER)
        both_ends = outcome.shadow_low[self.source] + outcome.shadow_low[self.sink]
        self.burning_pays = self.loss * both_ends + 2 * self.tariff < PRICE
        up, down = (in_force(table, name, self.rows, np.inf) for name in ("ramp_up", "ramp_down"))
        self.ramps = Ramps.of(self.flow, numbers(table, "initial_flow")[self.first], up, down)

        self.set_ids = ids_of(sets)
        self.member_set, self.member_line = (locate(self.set_ids, sets["id"]), locate(self.ids, sets["line"]))
        total = np.zeros((len(self.set_ids), outcome.case.periods))
        np.add.at(total, self.member_set, self.flow[self.member_line])
        first = first_rows(self.member_set)
        up, down = (numbers(sets, name)[first, None] for name in ("ramp_up", "ramp_down"))
        self.set_ramps = Ramps.of(total, numbers(sets, "initial_flow")[first], up, down)

    def exports(self) -> np.ndarray:
        """What each zone sends over lines, less what reaches it."""
        forward, backward = np.maximum(self.flow, 0), np.maximum(-self.flow, 0)
        exports = np.zeros(self.outcome.price.shape)
        np.add.at(exports, self.source, forward - (1 - self.loss) * backward)
        np.add.at(exports, self.sink, backward - (1 - self.loss) * forward)
        return exports

    def welfare(self) -> np.ndarray:
        return -self.outcome.case.hours * (self.tariff * np.abs(self.flow)).sum(axis=1)

    def gain(self, sending: np.ndarray, receiving: np.ndarray) -> np.ndarray:
        """What one MW sent earns between these prices, in EUR/MWh."""
        return (1 - self.loss) * receiving - sending - self.tariff

    def prices(self, i: int, t: int) -> str:
        zones, price = self.outcome.zones, self.outcome.price
        return "prices of " + " and ".join(
            f"{number(price[z, t])} in {zones[z]}" for z in (self.source[i], self.sink[i])
        )

    def towards(self, i: int, change: float) -> str:
        return str(self.outcome.zones[self.sink[i] if change > 0 else self.source[i]])


def check_lines(lines: Lines, position_ramps: Ramps, findings: Findings) -> None:
    if not len(lines.ids):
        return
    lines.check_limits(findings)
    lines.ramps.check(findings, "line ramps", lines.ids, lambda name: f"The flow on line {name}")
    if len(lines.set_ids):
        lines.set_ramps.check(findings, "line set ramps", lines.set_ids, lambda name: f"The flow on line set {name}")
    _check_best_response(lines, position_ramps, findings)


def _check_best_response(lines: Lines, position_ramps: Ramps, findings: Findings) -> None:
    outcome, source, sink, flow = lines.outcome, lines.source, lines.sink, lines.flow
    low, high = outcome.shadow_low, outcome.shadow_high
    # Raising the signed flow sends more forward, or less backward; lowering it does the reverse.
    more = np.where(flow >= -POWER, lines.gain(high[source], low[sink]), -lines.gain(low[sink], high[source]))
    less = np.where(flow > POWER, lines.gain(low[source], high[sink]), -lines.gain(high[sink], low[source]))

    # These depend on more than the line's own prices, and are left to the search for shadow prices.
    exempt = lines.idle_and_lossy & lines.burning_pays
    exempt |= position_ramps.binding[source] | position_ramps.binding[sink]
    np.logical_or.at(exempt, lines.member_line, lines.set_ramps.binding[lines.member_set])
    gain = lines.ramps.forgone_gain(
        np.where(exempt | lines.at_high, -np.inf, more), np.where(exempt | lines.at_low, np.inf, less)
    )

    def describe(i: int, t: int) -> tuple[str, int, str]:
        return lines.finding(
            i,
            t,
            f", but with {lines.prices(i, t)} it would gain {number(abs(gain[i, t]))} EUR/MWh "
            f"by shifting its flow towards {lines.towards(i, gain[i, t])}"
            + ", there and in the periods before it that its ramp ties to it"
            * int(lines.ramps.binding[i, t]),
        )

    findings.check("line best response", gain != 0, gain, describe)
