"""How far each shadow price can go, whichever all-or-nothing orders are accepted, and what follows from that."""

import numpy as np

from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.solver.problem import Floats, Ints, Mask


def possible_prices(model: MarketModel) -> tuple[Floats, Floats]:
    """By zone and period, the lowest and highest price at which the plain steps could balance everything else.

    They are infinite where the steps of one side could run out, and in a market that this argument does not cover.
    """
    shape = model.price.shape
    system = model.system
    if not system.has(Trait.PRICE_RANGES):
        return np.full(shape, -np.inf), np.full(shape, np.inf)
    steps = model.book.steps
    plain = steps.is_plain
    balance = system.matrix[model.price.ravel()].tocoo()
    is_other = ~np.isin(balance.col, model.step[plain])
    at_lower = (balance.data * system.lower[balance.col])[is_other]
    at_upper = (balance.data * system.upper[balance.col])[is_other]
    least_inflow = np.bincount(balance.row[is_other], np.minimum(at_lower, at_upper), model.price.size).astype(float)
    most_inflow = np.bincount(balance.row[is_other], np.maximum(at_lower, at_upper), model.price.size).astype(float)

    curve = (steps.zone * shape[1] + steps.period)[plain]
    quantity = steps.quantity[plain]
    sells = steps.sign[plain] > 0
    cheapest = np.minimum(steps.price, steps.price_end)[plain]
    dearest = np.maximum(steps.price, steps.price_end)[plain]
    highest = _first_surplus(curve, dearest, quantity, ~sells, least_inflow)
    lowest = -_first_surplus(curve, -cheapest, quantity, sells, -most_inflow)
    return lowest.reshape(shape), highest.reshape(shape)


def prices_stay_within_limits(model: MarketModel) -> bool:
    """Whether supporting prices can always be found within the limits, from which the big-M values come."""
    system = model.system
    if not system.has(Trait.PRICE_RANGES):
        return False
    return system.has(Trait.PRICE_CUTTING) or bool(np.isfinite(possible_prices(model)).all())


def counterflow_may_pay(model: MarketModel) -> Mask:
    """By pair of directions, whether using both at once would pay at some possible prices."""
    system = model.system
    directions = model.directions
    if not len(directions) or not system.has(Trait.PRICE_RANGES):
        return np.ones(len(directions), dtype=bool)
    # What one MW each way costs: the tariffs, and the losses at their prices.
    slopes = (system.matrix[directions.forward] + system.matrix[directions.backward]).tocoo()
    matters = np.abs(slopes.data) > 1e-12
    pair = slopes.row[matters]
    variable = slopes.col[matters]
    slope = slopes.data[matters]

    # Any other multiplier, such as that of a ramp on a net position, may make the lost power worth anything.
    lowest = np.full(len(system.role), -np.inf)
    highest = np.full(len(system.role), np.inf)
    lowest[model.price], highest[model.price] = possible_prices(model)
    least_terms = slope * np.where(slope > 0, lowest[variable], highest[variable])
    tariffs = system.constant[directions.forward] + system.constant[directions.backward]
    return np.asarray(np.bincount(pair, least_terms, len(directions)) + tariffs <= 0)


def _first_surplus(curve: Ints, price: Floats, quantity: Floats, buys: Mask, inflow: Floats) -> Floats:
    """For each curve, the price above which supply and this inflow exceed demand."""
    order = np.lexsort([price, curve])
    passed = np.cumsum(quantity[order])
    passed -= (passed - quantity[order])[np.searchsorted(curve[order], curve[order])]
    wanted = np.bincount(curve, quantity * buys, len(inflow)) - inflow
    above = order[passed > wanted[curve[order]] + 1e-6]
    found = np.full(len(inflow), np.inf)
    np.minimum.at(found, curve[above], price[above])
    return found
