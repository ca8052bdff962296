"""Trade within a flow-based region: exchanges between neighbouring zones, and long-term allocations (LTA).

With such rights, net positions may mix the flow-based domain with flows on the rights.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.network.grid import Branches, Grid
from mcp_clearing.audit.outcome import Outcome, add_up, first_rows, in_force, rows_in_force
from mcp_clearing.audit.tolerances import POWER, PRICE, WEIGHT, power_slack


class Rights:
    """`capacity` and `flow` are by directed pair and period. `weight`, the flow-based share, is by zone and period."""

    def __init__(self, grid: Grid, regional: np.ndarray) -> None:
        """`regional` is each zone's net position less its exports over lines."""
        outcome = grid.outcome
        self.outcome = outcome
        table = outcome.case._arrays["lta"]
        count = len(outcome.zones)
        key = outcome.zone_of(table, "from_zone") * count + outcome.zone_of(table, "to_zone")
        self.pairs, owner = np.unique(key, return_inverse=True)
        self.sender, self.receiver = np.divmod(self.pairs, count)
        rows = rows_in_force(table, owner, (len(self.pairs), outcome.case.periods))
        self.capacity = in_force(table, "capacity", rows, 0.0)
        one, other = outcome.borders
        border_keys = pd.Index(np.concatenate([one * count + other, other * count + one]))
        directed = border_keys.get_indexer(pd.Index(self.pairs))
        self.on_border = np.flatnonzero(directed >= 0)
        backward, self.border = np.divmod(directed[self.on_border], max(len(one), 1))
        self.way = 1.0 - 2 * backward
        """For the rights `on_border`: 1 along their `border`, and -1 against it."""
        self.flow = np.zeros(rows.shape)
        self.weight = np.ones(regional.shape)
        self.mixed = np.zeros(regional.shape, dtype=bool)
        """By zone and period: whether its region has rights, and so a weight."""
        if not len(self.pairs):
            return
        np.logical_or.at(self.mixed, outcome.island[self.sender], rows >= 0)
        self.mixed = self.mixed[outcome.island]
        if outcome.lta is None:
            from mcp_clearing.audit.network.decomposition import decompose

            with suppress(RuntimeError):  # The rule on branch flows reports it.
                self.flow, self.weight = decompose(self, grid, regional)
        else:
            sender, receiver, period, flow, self.weight = outcome.lta
            key = sender * count + receiver
            known = np.isin(key, self.pairs)
            self.flow = add_up(np.searchsorted(self.pairs, key[known]), period[known], flow[known], rows.shape)

    @property
    def limit(self) -> np.ndarray:
        return (1 - self.weight[self.sender]) * self.capacity

    @property
    def slack(self) -> np.ndarray:
        return power_slack(self.capacity)

    @property
    def full(self) -> np.ndarray:
        return self.flow >= self.limit - self.slack

    def names(self, arrow: str = "->") -> np.ndarray:
        zones = self.outcome.zones
        return np.array(
            [f"{a}{arrow}{b}" for a, b in zip(zones[self.sender], zones[self.receiver], strict=True)], object
        )

    def exports(self) -> np.ndarray:
        exports = np.zeros(self.weight.shape)
        np.add.at(exports, self.sender, self.flow)
        np.add.at(exports, self.receiver, -self.flow)
        return exports

    def across_borders(self) -> np.ndarray:
        """The net flow on rights, by border and period."""
        net = np.zeros((len(self.outcome.border_span), self.outcome.case.periods))
        np.add.at(net, self.border, self.way[:, None] * self.flow[self.on_border])
        return net

    def finding(self, i: int, t: int, message: str) -> tuple[str, int, str]:
        a, b = self.outcome.zones[[self.sender[i], self.receiver[i]]]
        facts = f"The long-term rights from {a} to {b} carry {number(self.flow[i, t])} MW in period {t + 1}"
        return f"{a}->{b}", t + 1, f"{facts}, {message}."


def check_rights(rights: Rights, findings: Findings) -> None:
    if not len(rights.pairs):
        return
    outcome = rights.outcome
    weight = rights.weight
    zones = outcome.zones
    island = outcome.island
    excess = np.maximum(-rights.flow, rights.flow - rights.limit)
    findings.check(
        "LTA limits",
        excess > rights.slack,
        excess,
        lambda i, t: rights.finding(
            i,
            t,
            f"but a flow-based weight of {number(weight[rights.sender[i], t])} leaves them from 0 to "
            f"{number(rights.limit[i, t])} of their {number(rights.capacity[i, t])} MW",
        ),
    )
    findings.note(
        "LTA decomposition",
        np.array([outcome.lta is None]),
        np.nan,
        lambda _: ("lta", 0, "The result lacks lta_flows or lta_weights, so the audit used the nearest that it found."),
    )
    if outcome.lta is None:
        return
    sender, receiver, period, flow, _ = outcome.lta
    findings.check(
        "LTA limits",
        ~np.isin(sender * len(zones) + receiver, rights.pairs) & (np.abs(flow) > POWER),
        flow,
        lambda i: (
            f"{zones[sender[i]]}->{zones[receiver[i]]}",
            period[i] + 1,
            f"There are no long-term rights from {zones[sender[i]]} to {zones[receiver[i]]}, but they are said to "
            f"carry {number(flow[i])} MW in period {period[i] + 1}.",
        ),
    )
    allowed = np.where(rights.mixed, np.clip(weight[first_rows(island)[island]], 0, 1), 1.0)
    findings.check(
        "LTA weights",
        np.abs(weight - allowed) > WEIGHT,
        weight - allowed,
        lambda z, t: (
            zones[z],
            t + 1,
            f"Zone {zones[z]} has a flow-based weight of {weight[z, t]:.9g} in period {t + 1}; "
            + ("its region has one weight, from 0 to 1." if rights.mixed[z, t] else "without rights it must be 1."),
        ),
    )


def exchanged(outcome: Outcome, positions: np.ndarray) -> np.ndarray:
    """What each zone exports through flow-based exchanges, less what it imports.

    Where a result may leave them out, any `positions` that add up to zero in each island will do.
    """
    if outcome.lists_exchanges:
        return outcome.net_exchanges
    island = outcome.island
    total = np.zeros(positions.shape)
    np.add.at(total, island, positions)
    return positions - total[island] / np.bincount(island)[island, None]


def patched_limits(branches: Branches) -> np.ndarray:
    """The lower and the upper limits, by branch and period, that the exchanges which load them fill by themselves."""
    sender, receiver, sent = branches.outcome.directed_exchanges()
    load = np.zeros((2, *branches.flow.shape))
    for t in range(sent.shape[1] if len(branches.ids) else 0):
        ptdf = branches.grid.factors(t)
        trading = sent[:, t] > 0
        caused = (ptdf[:, sender[trading]] - ptdf[:, receiver[trading]]) * sent[trading, t]
        load[0, :, t] = np.minimum(caused, 0).sum(axis=1)
        load[1, :, t] = np.maximum(caused, 0).sum(axis=1)
    room = np.stack([branches.low, branches.high]) - branches.weight * branches.grid.shifted
    return np.abs(load - room) <= power_slack(load)


def check_exchanges(outcome: Outcome, rights: Rights, held: np.ndarray, findings: Findings) -> None:
    """`held` marks the net positions at a limit, whose exchanges need not follow the zone's price."""
    source, sink, period, quantity = outcome.exchanges
    zones = outcome.zones
    periods = outcome.case.periods
    if not outcome.bordered.any() and not len(quantity):
        return

    def finding(i: int, message: str) -> tuple[str, int, str]:
        a = zones[source[i]]
        b = zones[sink[i]]
        t = period[i] + 1
        return (f"{a}->{b}", t, f"The exchange of {number(quantity[i])} MW from {a} to {b} in period {t} {message}.")

    one, other = outcome.borders
    pair = source * len(zones) + sink
    reverse = sink * len(zones) + source
    allowed = np.concatenate([one * len(zones) + other, other * len(zones) + one])
    opposed = (source < sink) & np.isin(pair * periods + period, reverse * periods + period)
    findings.check("exchanges", ~np.isin(pair, allowed), quantity, lambda i: finding(i, "crosses no border"))
    findings.check("exchanges", quantity < -POWER, quantity, lambda i: finding(i, "is negative"))
    findings.check("exchanges", opposed, quantity, lambda i: finding(i, "is not netted with the opposite one"))
    if (outcome.border_span > 1).any():
        names = np.array([f"{zones[a]}->{zones[b]}" for a, b in zip(one, other, strict=True)], dtype=object)
        net = outcome.along_borders + rights.across_borders()
        spans.check_constant(net, outcome.border_span, power_slack(net), names, "The total exchange {}", findings)
    if outcome.result.network == "intuitive":
        _check_intuitive(outcome, rights, held, findings)


def _check_intuitive(outcome: Outcome, rights: Rights, held: np.ndarray, findings: Findings) -> None:
    sender, receiver, sent = outcome.directed_exchanges()
    span = np.tile(outcome.border_span, 2)
    drop = spans.mean(outcome.shadow_low[sender] - outcome.shadow_high[receiver], span)
    exempt = spans.anywhere(held[sender] | held[receiver], span)
    # On a coarse border, an exchange may only be making up for its rights. The search for shadow prices judges that.
    has_rights = np.isin(np.arange(len(outcome.border_span)), rights.border)
    exempt |= (np.tile(has_rights, 2) & (span > 1))[:, None]

    def describe(i: int, t: int) -> tuple[str, int, str]:
        ends = [sender[i], receiver[i]]
        a, b = outcome.zones[ends]
        dear, cheap = spans.mean(outcome.price[ends], span[[i, i]])[:, t]
        price = "mean price" if span[i] > 1 else "price"
        return (
            f"{a}->{b}",
            t + 1,
            f"The exchange of {number(sent[i, t])} MW from {a} to {b} in period {t + 1} runs from a "
            f"{price} of {number(dear)} EUR/MWh down to {number(cheap)}.",
        )

    findings.check("intuitive exchanges", (sent > POWER) & (drop > PRICE) & ~exempt, drop, describe)
