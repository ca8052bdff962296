"""What ATC and DC lines ask of the shadow prices."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.network.lines import Lines
from mcp_clearing.audit.support.prices import RULE, Prices
from mcp_clearing.audit.tolerances import POWER


def add_lines(prices: Prices, lines: Lines, closed: np.ndarray) -> None:
    """`closed` marks the directions of idle lines that may pay: forward and backward, by line and period."""
    system = prices.system
    own, sets = system.ramp_charges(lines.ramps), system.ramp_charges(lines.set_ramps)
    ways = (
        (1, lines.source, lines.sink, lines.at_high, lines.at_low),
        (-1, lines.sink, lines.source, lines.at_low, lines.at_high),
    )
    for (way, sender, receiver, full, least), shut in zip(ways, closed, strict=True):

        def describe(gain: float, i: int, t: int, way: int = way) -> tuple[str, int, str]:
            return lines.finding(
                i,
                t,
                f", but with {lines.prices(i, t)} it would gain {number(abs(gain))} EUR/MWh by shifting its flow "
                f"towards {lines.towards(i, way * gain)}, beyond what the binding ramps and limits explain",
            )

        sent = way * lines.flow
        rows = system.gains(RULE, (sent >= -POWER) & ~full & ~shut, (sent > POWER) & ~least, describe)
        system.add_constant(rows, -lines.tariff)
        prices.add(rows, sender, -1.0)
        prices.add(rows, receiver, 1 - lines.loss)
        system.add_terms(rows, own, slice(None), -way)
        system.add_terms(rows[lines.member_line], sets, lines.member_set, -way)
