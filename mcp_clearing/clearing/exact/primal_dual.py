"""The one-shot primal-dual MILP of Gill et al.: the master, plus prices that support its selection.

The dual is that of the welfare problem in which accepted orders may be cut back. A rejected order's dual
constraint is lifted by a big-M, and strong duality ties the two sides together.
"""

import numpy as np

from mcp_clearing.clearing.exact.price_bounds import possible_prices
from mcp_clearing.conditions.master import Master
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds
from mcp_clearing.solver.problem import Floats

_TANGENTS = 9
_DUALITY_GAP = 1e-5


def with_supporting_prices(master: Master, model: MarketModel, bounds: Bounds) -> Master:
    system = model.system
    switches = model.switches
    lowest, highest = possible_prices(model)
    floor = np.clip(lowest, *model.book.price_limits)
    cap = np.clip(highest, *model.book.price_limits)
    program = system.welfare_program(_with_sure_steps_fixed(model, bounds, floor, cap))
    master = master.with_bounds(program.lower, program.upper)
    primal = np.arange(len(system.quantities))
    curvature = system.curvature[system.quantities]

    # The duals of the rows, and of the columns' bounds.
    dual_lower = bounds[0].copy()
    dual_upper = bounds[1].copy()
    dual_lower[model.price] = floor
    dual_upper[model.price] = cap
    master, dual = master.with_columns(dual_lower[system.multipliers], dual_upper[system.multipliers])
    has_upper = np.isfinite(program.upper)
    has_lower = np.isfinite(program.lower)
    master, at_upper = master.with_columns(0.0, np.where(has_upper, np.inf, 0.0))
    master, at_lower = master.with_columns(0.0, np.where(has_lower, np.inf, 0.0))

    # An order's gain at rejection goes unaccounted, up to the big-M; at acceptance it all counts as surplus.
    optional = np.append(switches.variable[switches.is_whole], switches.income_ratios)
    binary = np.append(master.switch[switches.is_whole], system.columns(switches.income_ratios))
    big_m = _largest_gain(model, floor, cap)[optional]
    master, missed = master.with_columns(0.0, big_m)
    row = np.arange(len(optional))
    master = master.with_rows(-big_m, (row, missed, -1.0), (row, binary, -big_m))

    # Stationarity: cost + curvature * x - A'y + at_upper - at_lower + missed = 0.
    entries = program.matrix.tocoo()
    master = master.with_rows(
        -program.cost,
        (primal, primal, curvature * master.scale),
        (entries.col, dual[entries.row], -entries.data),
        (primal, at_upper, 1.0),
        (primal, at_lower, -1.0),
        (system.columns(optional), missed, 1.0),
        equal=True,
    )

    # Strong duality has x * curvature * x, which tangents bound from below.
    curved = np.flatnonzero(curvature)
    master, square = master.with_columns(0.0, np.full(len(curved), np.inf))
    touch = np.linspace(0, program.upper[curved], _TANGENTS)
    slope = 2 * curvature[curved] * touch
    tangent = np.arange(touch.size).reshape(touch.shape)
    master = master.with_rows(-(slope * touch / 2).ravel(), (tangent, square, 1.0), (tangent, curved, -slope))
    return master.with_rows(
        np.array([-_DUALITY_GAP]),
        (0, dual, -system.constant[system.multipliers]),
        (0, at_upper, -np.where(has_upper, program.upper, 0.0)),
        (0, at_lower, np.where(has_lower, program.lower, 0.0)),
        (0, primal, -program.cost * master.scale),
        (0, square, -1.0),
    )


def _with_sure_steps_fixed(model: MarketModel, bounds: Bounds, floor: Floats, cap: Floats) -> Bounds:
    steps = model.book.steps
    is_below = np.maximum(steps.price, steps.price_end) < floor[steps.zone, steps.period]
    is_above = np.minimum(steps.price, steps.price_end) > cap[steps.zone, steps.period]
    is_sure = steps.is_plain & (is_below | is_above)
    accepted = np.where(is_below == (steps.sign > 0), steps.quantity, 0.0)
    lower = bounds[0].copy()
    upper = bounds[1].copy()
    lower[model.step[is_sure]] = upper[model.step[is_sure]] = accepted[is_sure]
    return lower, upper


def _largest_gain(model: MarketModel, floor: Floats, cap: Floats) -> Floats:
    """The big-M of each variable [EUR/MWh]: the most that it could earn at any possible prices."""
    orders = model.orders
    lowest_limit, highest_limit = model.book.price_limits
    price_span = float(highest_limit.max() - lowest_limit.min())
    gain = np.full(len(model.system.role), price_span)

    # A rejected parent also holds back its descendants.
    best = np.maximum(orders.total(orders.offered * orders.best_margin(floor, cap)), 0)
    ratio = orders.ratio[orders.is_profile]
    gain[ratio] = (orders.descendants @ best)[orders.is_profile] / model.system.unit[ratio]

    # A step of a complex order can relieve its gradient in every period.
    gain[orders.column[orders.is_composite[orders.owner]]] = 2 * price_span * model.book.case.periods
    return gain
