"""Flow-based exchanges between neighbouring zones."""

import numpy as np

from mcp_clearing.audit import spans
from mcp_clearing.audit.findings import Findings, number
from mcp_clearing.audit.network.branches import Branches
from mcp_clearing.audit.network.rights import Rights
from mcp_clearing.audit.outcome import Outcome
from mcp_clearing.audit.tolerances import POWER, PRICE, power_slack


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
        ptdf, trading = branches.grid.factors(t), sent[:, t] > 0
        caused = (ptdf[:, sender[trading]] - ptdf[:, receiver[trading]]) * sent[trading, t]
        load[:, :, t] = np.minimum(caused, 0).sum(axis=1), np.maximum(caused, 0).sum(axis=1)
    room = np.stack([branches.low, branches.high]) - branches.weight * branches.grid.shifted
    return np.abs(load - room) <= power_slack(load)


def check_exchanges(outcome: Outcome, rights: Rights, held: np.ndarray, findings: Findings) -> None:
    """`held` marks the net positions at a limit, whose exchanges need not follow the zone's price."""
    source, sink, period, quantity = outcome.exchanges
    zones, periods = outcome.zones, outcome.case.periods
    if not outcome.bordered.any() and not len(quantity):
        return

    def finding(i: int, message: str) -> tuple[str, int, str]:
        a, b, t = zones[source[i]], zones[sink[i]], period[i] + 1
        return (f"{a}->{b}", t, f"The exchange of {number(quantity[i])} MW from {a} to {b} in period {t} {message}.")

    one, other = outcome.borders
    pair, reverse = source * len(zones) + sink, sink * len(zones) + source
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
    exempt |= (np.tile(np.isin(np.arange(len(span) // 2), rights.border), 2) & (span > 1))[:, None]

    def describe(i: int, t: int) -> tuple[str, int, str]:
        ends = [sender[i], receiver[i]]
        (a, b), (dear, cheap) = outcome.zones[ends], spans.mean(outcome.price[ends], span[[i, i]])[:, t]
        return (
            f"{a}->{b}",
            t + 1,
            f"The exchange of {number(sent[i, t])} MW from {a} to {b} in period {t + 1} runs from a "
            f"{'mean ' * int(span[i] > 1)}price of {number(dear)} EUR/MWh down to {number(cheap)}.",
        )

    findings.check("intuitive exchanges", (sent > POWER) & (drop > PRICE) & ~exempt, drop, describe)
