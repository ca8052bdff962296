"""The reported shadow prices stand only on limits that bind, and each price lies within its reported range."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mcp_clearing.audit import spans
from mcp_clearing.audit.economics.tables import Economics
from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.network.exchanges import patched_limits
from mcp_clearing.audit.outcome import locate
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.tolerances import PRICE
from mcp_clearing.market.tables.arrays import CodedText

Binding = tuple[pd.Index, dict[str, np.ndarray]]
"""The ids of one kind of limit, and for each direction where it binds, by id and period."""


def check_price_ranges(market: Market, economics: Economics, findings: Findings) -> None:
    if economics.price_range is None:
        return
    zones, price, (low, high) = market.outcome.zones, market.outcome.price, economics.price_range
    excess = np.fmax(low - price, price - high)
    findings.check(
        "price ranges",
        excess > PRICE,
        excess,
        lambda z, t: (
            zones[z],
            t + 1,
            f"The price of zone {zones[z]} in period {t + 1} is {number(price[z, t])} EUR/MWh, outside its reported "
            f"range of {number(low[z, t])} to {number(high[z, t])}.",
        ),
    )


def check_shadow_prices(market: Market, economics: Economics, findings: Findings) -> None:
    table = economics.priced_limits
    if not table:
        return
    ids, kind, outage, direction, value, period = table.values()
    binds, kinds = np.zeros(len(ids), dtype=bool), _kinds(market)
    for name in kinds.keys() & set(kind):
        known, ends = kinds[name]()
        row = locate(known, CodedText.of(ids))
        for end, where in ends.items():
            own = (kind == name) & (direction == end) & (row >= 0) & (outage == "")
            binds[own] = np.column_stack([where, where.any(axis=1)])[row[own], period[own]]
    if (outage != "").any() and market.outcome.result.network == "n-1" and len(market.branches.ids):
        reached, names = market.branches.outages.reached, market.branches.ids.to_numpy()
        keys = np.stack([names[reached.branch], names[reached.outage], reached.period], axis=1)
        binding = {
            ("branch", end, *key) for end, at in (("min", reached.at_low), ("max", reached.at_high)) for key in keys[at]
        }
        binds |= [key in binding for key in zip(kind, direction, ids, outage, period, strict=True)]

    def describe(i: int) -> tuple[str, int, str]:
        limit = f"'{direction[i]}' limit of {kind[i]} {ids[i]}" + f" after the outage of {outage[i]}" * bool(outage[i])
        fault = "cannot be negative" if value[i] < 0 else "no such limit binds"
        facts = f"is reported with a shadow price of {number(value[i])} EUR/MWh in period {period[i] + 1}"
        return ids[i], period[i] + 1, f"The {limit} {facts}, but {'it ' * int(value[i] < 0)}{fault}."

    findings.check("shadow prices", (value < -PRICE) | ((value > PRICE) & ~binds), value, describe)


def _kinds(market: Market) -> dict[str, Callable[[], Binding]]:
    lines, sets, branches, positions = market.lines, market.lines.sets, market.branches, market.positions
    zones, rights = market.outcome.zones, market.rights

    def ramps(ids: pd.Index, own: Ramps) -> Binding:
        return ids, {"up": spans.anywhere(own.at_up, own.span), "down": spans.anywhere(own.at_down, own.span)}

    def daily() -> Binding:
        whole_day = np.ones(positions.level.shape, dtype=bool)
        return zones, {"up" if each.way > 0 else "down": each.spent[:, None] & whole_day for each in positions.reserves}

    def patched() -> Binding:
        low, high = patched_limits(branches)
        return branches.ids, {"min": low | branches.at_low, "max": high | branches.at_high}

    return {
        "line": lambda: (lines.ids, {"min": lines.at_low, "max": lines.at_high}),
        "line set": lambda: (sets.ids, {"min": sets.at_low, "max": sets.at_high}),
        "branch": lambda: (branches.ids, {"min": branches.at_low, "max": branches.at_high}),
        "position": lambda: (zones, {"min": positions.at_low, "max": positions.at_high}),
        "line ramp": lambda: ramps(lines.ids, lines.ramps),
        "line set ramp": lambda: ramps(sets.ids, sets.ramps),
        "position ramp": lambda: ramps(zones, positions.ramps),
        "daily ramp": daily,
        "patched branch": patched,
        "long-term right": lambda: (pd.Index(rights.names(">")), {"max": rights.full}),
    }
