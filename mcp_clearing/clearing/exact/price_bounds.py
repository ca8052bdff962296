"""How far each price can go, whichever all-or-nothing orders are accepted."""

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.solver.problem import Floats, Mask


def possible_prices(model: MarketModel) -> tuple[Floats, Floats]:
    """By zone and period, the prices at which the plain steps could balance everything else.

    They are infinite where the steps of one side could run out, and under rules that this argument does not cover.
    """
    if not model.has_only_paper_rules:
        return np.full(model.price.shape, -np.inf), np.full(model.price.shape, np.inf)
    system = model.system
    steps = model.book.steps
    plain = (steps.order < 0) & ~steps.indivisible
    balance = system.matrix[model.price.ravel()].tocoo()
    other = ~np.isin(balance.col, model.step[plain])
    cell = balance.row[other]
    column = balance.col[other]
    amount = balance.data[other]
    ends = amount * system.lower[column], amount * system.upper[column]
    least = np.bincount(cell, np.minimum(*ends), model.price.size).astype(float)
    most = np.bincount(cell, np.maximum(*ends), model.price.size).astype(float)

    curve = (steps.zone * model.book.case.periods + steps.period)[plain]
    sign = steps.sign[plain]
    quantity = steps.quantity[plain]
    cheapest = np.minimum(steps.price, steps.price_end)[plain]
    dearest = np.maximum(steps.price, steps.price_end)[plain]
    highest = _first_surplus(curve, dearest, quantity, sign < 0, least)
    lowest = -_first_surplus(curve, -cheapest, quantity, sign > 0, -most)
    return lowest.reshape(model.price.shape), highest.reshape(model.price.shape)


def burning_may_pay(model: MarketModel) -> Mask:
    """By line and period, whether prices may fall so low that sending power both ways would pay."""
    lines = model.lines
    if not lines.can_burn.any() or not model.has_only_paper_rules:
        return lines.can_burn
    lowest = possible_prices(model)[0]
    both = np.where(lines.can_burn, lowest[lines.source] + lowest[lines.sink], 0.0)
    # A ramp on a net position changes what the lost power is worth, whatever the price.
    ramped = np.isfinite(model.book.zones[["ramp_up", "ramp_down"]].to_numpy()).any(axis=1)
    held = (ramped[lines.source] | ramped[lines.sink])[:, None]
    return np.asarray(lines.can_burn & (held | (lines.loss * both + 2 * lines.tariff <= 0)))


def _first_surplus(curve: np.ndarray, price: Floats, quantity: Floats, buys: np.ndarray, inflow: Floats) -> Floats:
    """For each curve, the price above which supply and this inflow exceed demand."""
    order = np.lexsort([price, curve])
    passed = np.cumsum(quantity[order])
    passed -= (passed - quantity[order])[np.searchsorted(curve[order], curve[order])]
    wanted = np.bincount(curve, quantity * buys, len(inflow)) - inflow
    above = order[passed > wanted[curve[order]] + 1e-6]
    found = np.full(len(inflow), np.inf)
    np.minimum.at(found, curve[above], price[above])
    return found
