"""The rules on a result's economic tables.

Surplus by zone and by owner, and congestion income, are worked out again from the orders, prices and flows. Each
price must lie within its reported range, and shadow prices may stand only on limits that bind.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, euros, number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.network.grid import Branches
from mcp_clearing.audit.network.region import patched_limits
from mcp_clearing.audit.orders.order_type import Trades
from mcp_clearing.audit.outcome import add_up, first_rows, joined, locate, sums
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.reading import OWNER_COLUMNS, Economics
from mcp_clearing.audit.tolerances import CENT, POWER, PRICE, money_slack
from mcp_clearing.market.tables.arrays import CodedText, Columns

Binding = tuple[pd.Index, dict[str, np.ndarray]]
"""The ids of one kind of limit, and for each direction where it binds, by id and period."""


def check_money(market: Market, findings: Findings) -> None:
    economics = market.economics
    if economics.surplus is not None or economics.owners:
        trades = _trades(market)
        if economics.surplus is not None:
            _check_surplus(market, economics, trades, findings)
        if economics.owners:
            _check_owners(market, economics.owners, trades, findings)
    if economics.income or economics.parts:
        _check_income(market, economics, findings)


def _trades(market: Market) -> Trades:
    """The trades of all order types, one after the other."""
    return Trades._make(joined(order_type.trades(view) for order_type, view in market.orders))


def _slack(trades: Trades, market: Market) -> np.ndarray:
    """What each trade adds to the tolerance on money."""
    dearest = np.abs(market.outcome.price).max()
    return PRICE * np.abs(trades.sold) + POWER * dearest * (trades.sold != 0)


def _check_surplus(market: Market, economics: Economics, trades: Trades, findings: Findings) -> None:
    assert economics.surplus is not None
    zones = market.outcome.zones
    listed = economics.surplus.sum(axis=2)
    side = trades.supply.astype(int)
    actual = add_up(side, trades.zone, trades.surplus, listed.shape)
    slack = add_up(side, trades.zone, _slack(trades, market), listed.shape)
    findings.check(
        "zonal surplus",
        np.abs(listed - actual) > CENT + slack,
        listed - actual,
        lambda s, z: (
            zones[z],
            0,
            f"The {('consumer', 'producer')[s]} surplus of zone {zones[z]} is reported as {euros(listed[s, z])} over "
            f"the day; its orders give {euros(actual[s, z])}.",
        ),
    )
    if economics.income:
        total = listed.sum() + economics.income["income"].sum()
        welfare = market.outcome.result.welfare
        message = f"Surplus and congestion income add up to {euros(total)}, but welfare is {euros(welfare)}."
        findings.require(
            "zonal surplus", abs(total - welfare) <= CENT + 2 * slack.sum(), "welfare", message, abs(total - welfare)
        )


def _check_owners(market: Market, table: Columns, trades: Trades, findings: Findings) -> None:
    owners = [order_type.owners(view) for order_type, view in market.orders]
    owner, names = pd.factorize(np.concatenate([*owners, table["owner"]]))
    owner, row = np.split(owner, [len(trades.sold)])
    energy = np.abs(trades.sold)
    values = (energy * trades.supply, energy * ~trades.supply, energy, trades.revenue, trades.surplus)
    actual = np.stack([sums(owner, each, len(names)) for each in values])
    listed = np.stack([sums(row, table[column], len(names)) for column in OWNER_COLUMNS])
    findings.check(
        "owners",
        np.abs(listed - actual) > CENT + sums(owner, _slack(trades, market), len(names)),
        listed - actual,
        lambda k, i: (
            names[i],
            0,
            f"Owner '{names[i]}' is reported with {OWNER_COLUMNS[k]} of {number(listed[k, i])}; "
            f"its orders give {number(actual[k, i])}.",
        ),
    )


def _check_income(market: Market, economics: Economics, findings: Findings) -> None:
    outcome = market.outcome
    lines = market.lines
    price = outcome.price
    hours = outcome.case.hours
    periods = outcome.case.periods
    earned = np.zeros(lines.flow.shape)
    for way in (1, -1):
        sender, receiver = lines.ends(way)
        margin = lines.kept(way) * price[receiver] - price[sender] - lines.tariff
        earned += np.maximum(way * lines.flow, 0) * margin
    on_lines = hours * earned
    regional = market.branches.positions + market.rights.exports()
    in_regions = np.zeros((outcome.island.max() + 1, periods))
    np.add.at(in_regions, outcome.island, -hours * price * regional)
    traded = np.abs(regional).sum(axis=0) + np.abs(lines.flow).sum(axis=0)
    slack = money_slack(hours * traded) + hours * POWER * np.abs(price).sum(axis=0)

    def compare(names: list[str], listed: np.ndarray, actual: np.ndarray) -> None:
        findings.check(
            "congestion income",
            np.abs(listed - actual) > slack,
            listed - actual,
            lambda i, t: (
                names[i],
                t + 1,
                f"The congestion income ({names[i]}) in period {t + 1} is reported as {euros(listed[i, t])}; "
                f"the prices and flows give {euros(actual[i, t])}.",
            ),
        )

    if economics.income:
        table = economics.income
        columns = ["income", "on_lines", "in_regions"]
        of_lines = on_lines.sum(axis=0)
        of_regions = in_regions.sum(axis=0)
        listed = np.stack([sums(table["period"], table[column], periods) for column in columns])
        compare(columns, listed, np.stack([of_lines + of_regions, of_lines, of_regions]))
    if economics.parts:
        table = economics.parts
        # A row that names no line or zone goes to the last place, where nothing is earned.
        named = CodedText.of(table["id"])
        zone = locate(outcome.zones, named)
        line = locate(lines.ids, named)
        region = np.where(zone >= 0, len(lines.ids) + outcome.island[zone], -1)
        actual = np.vstack([on_lines, in_regions, np.zeros(periods)])
        row = np.where(table["kind"] == "line", line, region) % len(actual)
        regions = (f"region of {name}" for name in outcome.zones[first_rows(outcome.island)])
        listed = add_up(row, table["period"], table["income"], actual.shape)
        compare([*lines.ids, *regions, "unknown ids"], listed, actual)


def check_price_ranges(market: Market, findings: Findings) -> None:
    if market.economics.price_range is None:
        return
    zones = market.outcome.zones
    price = market.outcome.price
    low, high = market.economics.price_range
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


def check_shadow_prices(market: Market, findings: Findings) -> None:
    table = market.economics.priced_limits
    if not table:
        return
    ids, kind, outage, direction, value, period = table.values()
    binds = np.zeros(len(ids), dtype=bool)
    kinds = _kinds(market)
    for name in kinds.keys() & set(kind):
        known, ends = kinds[name]()
        row = locate(known, CodedText.of(ids))
        for end, where in ends.items():
            own = (kind == name) & (direction == end) & (row >= 0) & (outage == "")
            binds[own] = np.column_stack([where, where.any(axis=1)])[row[own], period[own]]
    if (outage != "").any() and market.outcome.result.network == "n-1" and len(market.branches.ids):
        binding = _binding_after_outages(market.branches)
        binds |= [key in binding for key in zip(kind, direction, ids, outage, period, strict=True)]

    def describe(i: int) -> tuple[str, int, str]:
        limit = f"'{direction[i]}' limit of {kind[i]} {ids[i]}"
        if outage[i]:
            limit += f" after the outage of {outage[i]}"
        fault = "it cannot be negative" if value[i] < 0 else "no such limit binds"
        facts = f"is reported with a shadow price of {number(value[i])} EUR/MWh in period {period[i] + 1}"
        return ids[i], period[i] + 1, f"The {limit} {facts}, but {fault}."

    findings.check("shadow prices", (value < -PRICE) | ((value > PRICE) & ~binds), value, describe)


def _binding_after_outages(branches: Branches) -> set[tuple[str, str, str, str, int]]:
    """The kind, direction, id, outage and period of each limit that binds after an outage."""
    reached = branches.outages.reached
    names = branches.ids.to_numpy()
    keys = np.stack([names[reached.branch], names[reached.outage], reached.period], axis=1)
    binding = set()
    for direction, binds in (("min", reached.at_low), ("max", reached.at_high)):
        for branch, outage, period in keys[binds]:
            binding.add(("branch", direction, branch, outage, period))
    return binding


def _kinds(market: Market) -> dict[str, Callable[[], Binding]]:
    """For each kind of limit that the table may name, how to find where it binds."""
    lines = market.lines
    sets = market.lines.sets
    branches = market.branches
    positions = market.positions
    zones = market.outcome.zones
    rights = market.rights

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
