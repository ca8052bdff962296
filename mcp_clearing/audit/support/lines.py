"""What ATC and DC lines ask of the shadow prices."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.network.lines import Lines
from mcp_clearing.audit.support.prices import RULE, Prices
from mcp_clearing.audit.tolerances import POWER


def add_lines(prices: Prices, lines: Lines, closed: np.ndarray) -> None:
    """`closed` marks the directions of idle lines that may pay: forward and backward, by line and period."""
    system, sets, share = prices.system, lines.sets, 1 / lines.span[:, None]
    own = system.ramp_charges(lines.ramps)
    shared = [*system.ramp_charges(sets.ramps), (system.shadow_prices(sets.at_low, sets.at_high), 1.0)]
    ways = ((1, lines.at_high, lines.at_low), (-1, lines.at_low, lines.at_high))
    for (way, full, least), shut in zip(ways, closed, strict=True):

        def describe(gain: float, i: int, t: int, way: int = way) -> tuple[str, int, str]:
            return lines.finding(
                i,
                t,
                f", but with {lines.prices(i, t)} it would gain {number(abs(gain))} EUR/MWh by shifting its flow "
                f"towards {lines.towards(i, way * gain)}, beyond what the binding ramps and limits explain",
            )

        sent, (sender, receiver) = way * lines.flow, lines.ends(way)
        rows = system.mean_gains(RULE, (sent >= -POWER) & ~full & ~shut, (sent > POWER) & ~least, lines.span, describe)
        system.add_constant(rows, -lines.tariff * share)
        prices.add(rows, sender, -share)
        prices.add(rows, receiver, lines.kept(way) * share)
        system.add_terms(rows, own, slice(None), -way * share)
        system.add_terms(rows[sets.member_line], shared, sets.member_set, -way * share[sets.member_line])
