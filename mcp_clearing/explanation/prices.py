"""What a zone's price is, what set it, and what keeps other prices apart from it."""

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.market import Market
from mcp_clearing.audit.tolerances import POWER
from mcp_clearing.explanation.coupling import (
    route_words,
    separations,
)
from mcp_clearing.explanation.setters import PriceSetters
from mcp_clearing.explanation.spreads import SHOWN, widest_spread
from mcp_clearing.explanation.wording import mw, per_mwh, periods


def explain_price(market: Market, zone: int, period: int | None) -> list[str]:
    setters, outcome = PriceSetters(market), market.outcome
    name, price = outcome.zones[zone], outcome.price[zone]
    if period is None:
        sentences = [f"The price of zone {name} runs from {number(price.min())} to {per_mwh(price.max())}."]
        for t in range(len(price)):
            cause = setters.cause(setters.area(zone, t), zone, t)
            where = f" in zone {outcome.zones[cause.zone]}" * int(cause.zone != zone)
            sentences.append(f"Period {t + 1}: {per_mwh(price[t])}, {cause.brief}{where}.")
        return sentences

    t, area = period, setters.area(zone, period)
    position, cause = outcome.position[zone, t], setters.cause(area, zone, t)
    trade = f", and it {'exports' if position > 0 else 'imports'} {mw(abs(position))}" * int(abs(position) > POWER)
    sentences = [f"The price of zone {name} in period {t + 1} is {per_mwh(price[t])}{trade}."]
    if (span := outcome.zone_span[zone]) > 1:
        sentences.append(f"The zone has one price for {periods(t // span, span)}.")
    if cause.zone != zone:
        sentences.append(
            f"It follows the price of {per_mwh(outcome.price[cause.zone, t])} "
            f"in zone {outcome.zones[cause.zone]}, "
            f"through {route_words(area[cause.zone])}."
        )
    apart = separations(market, setters.congestion, setters.neighbours, area, t)
    return sentences + cause.sentences + _reported_range(market, zone, t) + apart + widest_spread(market, zone, t)


def _reported_range(market: Market, zone: int, t: int) -> list[str]:
    if market.economics.price_range is None:
        return []
    low, high = market.economics.price_range[:, zone, t]
    span = f"from {number(low)} to {per_mwh(high)}"
    return [f"With every order and limit counted, the same volumes clear at any price {span}."] * bool(
        high - low > SHOWN
    )
