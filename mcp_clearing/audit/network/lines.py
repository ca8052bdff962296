"""ATC and DC lines: limits and ramps, alone and in sets, and flows that answer to the prices."""

from functools import cached_property

import numpy as np
import pandas as pd

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.outcome import Outcome, first_rows, ids_of, in_force, locate, numbers, rows_in_force
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.tolerances import POWER, PRICE, power_slack
from mcp_clearing.market.tables.arrays import ArrayTable


class LineSets:
    """Limits and ramps on the sum of several lines' flows.

    Matrices are set by period. `member_set` and `member_line` pair each set with each of its lines.
    """

    def __init__(self, table: ArrayTable, lines: pd.Index, flow: np.ndarray) -> None:
        self.ids = ids_of(table)
        owner = locate(self.ids, table["id"])
        count = max(len(lines), 1)
        self.member_set, self.member_line = np.divmod(np.unique(owner * count + locate(lines, table["line"])), count)
        self.flow = np.zeros((len(self.ids), flow.shape[1]))
        np.add.at(self.flow, self.member_set, flow[self.member_line])
        rows = rows_in_force(table, owner, self.flow.shape)
        self.low = in_force(table, "min_flow", rows, -np.inf)
        self.high = in_force(table, "max_flow", rows, np.inf)
        self.slack = power_slack(self.flow)
        self.at_low = self.flow <= self.low + self.slack
        self.at_high = self.flow >= self.high - self.slack
        up = in_force(table, "ramp_up", rows, np.inf)
        down = in_force(table, "ramp_down", rows, np.inf)
        self.ramps = Ramps.of(self.flow, numbers(table, "initial_flow")[first_rows(owner)], up, down)


class Links:
    """The lines or the branches of a case, with the limits in force in each period."""

    def __init__(self, outcome: Outcome, table: ArrayTable, absent: float, row_span: np.ndarray | None = None) -> None:
        """`absent` is the capacity in a period without a row."""
        self.outcome = outcome
        self.table = table
        self.ids = ids_of(table)
        owner = locate(self.ids, table["id"])
        self.first = first_rows(owner)
        self.span = np.ones(len(self.ids), dtype=int) if row_span is None else row_span[self.first]
        self.rows = rows_in_force(table, owner, (len(self.ids), outcome.case.periods), self.span)
        self.source = outcome.zone_of(table, "from_zone")[self.first]
        self.sink = outcome.zone_of(table, "to_zone")[self.first]
        self.low = in_force(table, "min_flow", self.rows, -absent)
        self.high = in_force(table, "max_flow", self.rows, absent)


class Limited:
    """The flows on lines or branches, against their limits."""

    def __init__(self, links: Links, kind: str, flow: np.ndarray) -> None:
        self.outcome = links.outcome
        self.kind = kind
        self.ids = links.ids
        self.flow = flow
        self.source = links.source
        self.sink = links.sink
        self.low = links.low
        self.high = links.high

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
    """`way` is 1 for the direction from source to sink, and -1 for the other."""

    def __init__(self, outcome: Outcome) -> None:
        table = outcome.case._arrays["lines"]
        links = Links(outcome, table, 0.0, outcome.case._spans("lines"))
        super().__init__(links, "Line", outcome.line_flow)
        self.span = links.span
        rows = links.rows
        self.loss = in_force(table, "loss", rows, 0.0)
        self.tariff = in_force(table, "tariff", rows, 0.0)
        backward = in_force(table, "loss_backward", rows, 0.0)
        self.loss_backward = np.where(np.isnan(backward), self.loss, backward)
        self.idle_and_lossy = ((self.loss > 0) | (self.loss_backward > 0)) & (np.abs(self.flow) <= POWER)
        lost_forward = np.where(self.loss > 0, self.loss * outcome.shadow_low[self.sink], 0.0)
        lost_backward = np.where(self.loss_backward > 0, self.loss_backward * outcome.shadow_low[self.source], 0.0)
        self.counterflow_pays = spans.mean(lost_forward + lost_backward, self.span) + 2 * self.tariff < PRICE
        """Where sending both ways at once may cost nothing, since the energy lost is worth nothing or less."""
        up = in_force(table, "ramp_up", rows, np.inf)
        down = in_force(table, "ramp_down", rows, np.inf)
        self.ramps = Ramps.of(self.flow, numbers(table, "initial_flow")[links.first], up, down, self.span)
        self.sets = LineSets(outcome.case._arrays["line_sets"], self.ids, self.flow)

    def ends(self, way: int) -> tuple[np.ndarray, np.ndarray]:
        """Senders and receivers."""
        return (self.source, self.sink) if way > 0 else (self.sink, self.source)

    def kept(self, way: int) -> np.ndarray:
        """The share of what is sent that arrives."""
        return 1 - (self.loss if way > 0 else self.loss_backward)

    def exports(self) -> np.ndarray:
        """What each zone sends over lines, less what reaches it."""
        forward = np.maximum(self.flow, 0)
        backward = np.maximum(-self.flow, 0)
        exports = np.zeros(self.outcome.price.shape)
        np.add.at(exports, self.source, forward - self.kept(-1) * backward)
        np.add.at(exports, self.sink, backward - self.kept(1) * forward)
        return exports

    def welfare(self) -> np.ndarray:
        return -self.outcome.case.hours * (self.tariff * np.abs(self.flow)).sum(axis=1)

    def gain(self, way: int, sending: np.ndarray, receiving: np.ndarray) -> np.ndarray:
        """What one MW sent earns, in EUR/MWh, if zones send and receive at these prices."""
        sender, receiver = self.ends(way)
        return spans.mean(self.kept(way) * receiving[receiver] - sending[sender], self.span) - self.tariff

    def end_prices(self, i: int, t: int) -> np.ndarray:
        """The prices at a line's source and sink, over its own period."""
        return spans.mean(self.outcome.price[[self.source[i], self.sink[i]]], self.span[[i, i]])[:, t]

    def prices(self, i: int, t: int) -> str:
        a, b = self.outcome.zones[[self.source[i], self.sink[i]]]
        here, there = self.end_prices(i, t)
        prices = "mean prices" if self.span[i] > 1 else "prices"
        return f"{prices} of {number(here)} in {a} and {number(there)} in {b}"

    def at_either_end(self, flags: np.ndarray) -> np.ndarray:
        """By line and period, from flags by zone and period."""
        return spans.anywhere(flags[self.source] | flags[self.sink], self.span)

    def towards(self, i: int, change: float) -> str:
        return str(self.outcome.zones[self.sink[i] if change > 0 else self.source[i]])


def check_lines(lines: Lines, held: np.ndarray, findings: Findings) -> None:
    """`held` marks the net positions at a limit, whose lines need not follow the zone's price."""
    if not len(lines.ids):
        return
    lines.check_limits(findings)
    spans.check_constant(lines.flow, lines.span, lines.slack, lines.ids.to_numpy(), "The flow on line {}", findings)
    lines.ramps.check(findings, "line ramps", lines.ids, lambda name: f"The flow on line {name}")
    _check_line_sets(lines.sets, findings)
    _check_best_response(lines, held, findings)


def _check_line_sets(sets: LineSets, findings: Findings) -> None:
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


def _check_best_response(lines: Lines, held: np.ndarray, findings: Findings) -> None:
    flow = lines.flow
    sets = lines.sets
    low = lines.outcome.shadow_low
    high = lines.outcome.shadow_high
    # Raising the signed flow sends more forward, or less backward; lowering it does the reverse.
    more = np.where(flow >= -POWER, lines.gain(1, high, low), -lines.gain(-1, low, high))
    less = np.where(flow > POWER, lines.gain(1, low, high), -lines.gain(-1, high, low))

    # These depend on more than the line's own prices, and are left to the search for shadow prices.
    exempt = (lines.idle_and_lossy & lines.counterflow_pays) | lines.at_either_end(held)
    np.logical_or.at(exempt, sets.member_line, (sets.ramps.binding | sets.at_low | sets.at_high)[sets.member_set])
    exempt = spans.anywhere(exempt, lines.span)
    gain = lines.ramps.forgone_gain(
        np.where(exempt | lines.at_high, -np.inf, more), np.where(exempt | lines.at_low, np.inf, less)
    )

    def describe(i: int, t: int) -> tuple[str, int, str]:
        message = (
            f", but with {lines.prices(i, t)} it would gain {number(abs(gain[i, t]))} EUR/MWh "
            f"by shifting its flow towards {lines.towards(i, gain[i, t])}"
        )
        if lines.ramps.binding[i, t]:
            message += ", there and in the periods before it that its ramp ties to it"
        return lines.finding(i, t, message)

    findings.check("line best response", gain != 0, gain, describe)
