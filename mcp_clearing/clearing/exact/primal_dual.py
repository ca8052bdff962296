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


def has_plain_dual(model: MarketModel) -> bool:
    """A scheduled stop's gradient depends on its order being on, which the primal-dual master cannot say."""
    book = model.book
    stopping = book.complex.with_scheduled_stop(book.steps)
    with_gradient = np.isfinite(np.minimum(book.complex.ramp_up, book.complex.ramp_down))
    return model.has_only_paper_rules and not (stopping & with_gradient).any()


def prices_stay_within_limits(model: MarketModel) -> bool:
    """Whether supporting prices can always be found within the limits, from which the big-M values come."""
    if not model.has_only_paper_rules:
        return False
    if np.isfinite(possible_prices(model)).all():
        return True
    # Otherwise, cutting prices back to their limits must keep every rule.
    book = model.book
    lines = model.lines
    linking = ("ramp", "gradient")
    ramps = any(f.size and any(word in f.names.condition for word in linking) for f in model.system.families)
    same_limits = all(len(np.unique(limit)) == 1 for limit in book.price_limits)
    plain_lines = not (lines.loss.any() or lines.tariff.any() or len(model.region.label))
    all_whole = (book.blocks.min_ratio == 1).all() and (book.flexible.min_ratio == 1).all()
    return bool(same_limits and plain_lines and all_whole and not ramps)


def with_supporting_prices(master: Master, model: MarketModel, bounds: Bounds) -> Master:
    system = model.system
    floor, cap = (np.clip(end, *model.book.price_limits) for end in possible_prices(model))
    program = system.welfare_program(_with_sure_steps_fixed(model, bounds, floor, cap))
    master = master.with_bounds(program.lower, program.upper)
    quantities = system.quantities
    multipliers = system.multipliers
    count = len(quantities)
    curvature = system.curvature[quantities]

    dual_lower = bounds[0].copy()
    dual_upper = bounds[1].copy()
    dual_lower[model.price] = floor
    dual_upper[model.price] = cap
    master, dual = master.with_columns(dual_lower[multipliers], dual_upper[multipliers])
    has_upper = np.isfinite(program.upper)
    has_lower = np.isfinite(program.lower)
    master, at_upper = master.with_columns(0.0, np.where(has_upper, np.inf, 0.0))
    master, at_lower = master.with_columns(0.0, np.where(has_lower, np.inf, 0.0))

    # An order's gain at rejection goes unaccounted, up to the big-M; at acceptance it all counts as surplus.
    with_income = np.searchsorted(quantities, model.income.variables)
    optional = np.append(np.searchsorted(quantities, model.choices.variable), with_income)
    switch = np.append(master.switch, with_income)
    most = _largest_gain(model, floor, cap)[quantities[optional]]
    master, missed = master.with_columns(0.0, most)
    row = np.arange(len(optional))
    master = master.with_rows(-most, (row, missed, -1.0), (row, switch, -most))

    # Stationarity: cost + curvature * x - A'y + at_upper - at_lower + missed = 0.
    entries = program.matrix.tocoo()
    row = np.arange(count)
    terms = (
        (row, row, curvature * master.scale),
        (entries.col, dual[entries.row], -entries.data),
        (row, at_upper, 1.0),
        (row, at_lower, -1.0),
        (optional, missed, 1.0),
    )
    master = master.with_rows(-program.cost, *terms, equal=True)

    # Strong duality has x * curvature * x, which tangents bound from below.
    curved = np.flatnonzero(curvature)
    master, square = master.with_columns(0.0, np.full(len(curved), np.inf))
    touch = np.linspace(0, program.upper[curved], _TANGENTS)
    slope = 2 * curvature[curved] * touch
    tangent = np.arange(touch.size).reshape(touch.shape)
    master = master.with_rows(-(slope * touch / 2).ravel(), (tangent, square, 1.0), (tangent, curved, -slope))
    return master.with_rows(
        np.array([-1e-5]),
        (0, dual, -system.constant[multipliers]),
        (0, at_upper, -np.where(has_upper, program.upper, 0.0)),
        (0, at_lower, np.where(has_lower, program.lower, 0.0)),
        (0, np.arange(count), -program.cost * master.scale),
        (0, square, -1.0),
    )


def _with_sure_steps_fixed(model: MarketModel, bounds: Bounds, floor: Floats, cap: Floats) -> Bounds:
    steps = model.book.steps
    (lower, upper) = (bound.copy() for bound in bounds)
    plain = (steps.order < 0) & ~steps.indivisible
    below = np.maximum(steps.price, steps.price_end) < floor[steps.zone, steps.period]
    above = np.minimum(steps.price, steps.price_end) > cap[steps.zone, steps.period]
    sure = plain & (below | above)
    lower[model.step[sure]] = upper[model.step[sure]] = (steps.quantity * (below == (steps.sign > 0)))[sure]
    return lower, upper


def _largest_gain(model: MarketModel, floor: Floats, cap: Floats) -> Floats:
    """The big-M of each variable [EUR/MWh]: the most that it could earn at any possible prices."""
    book = model.book
    system = model.system
    span = float(book.price_limits[1].max() - book.price_limits[0].min())
    gain = np.full(len(system.role), span)
    for profiles, variables in ((book.flexible, model.flexible), (book.blocks, model.block)):
        best = np.maximum(np.maximum(profiles.surplus(floor), profiles.surplus(cap)), 0)
        # A rejected parent also holds back its descendants.
        gain[variables] = profiles.with_descendants(best) / system.unit[variables]
    # A step of a complex order can relieve its gradient in every period.
    gain[model.step[book.steps.order >= 0]] = 2 * span * book.case.periods
    return gain
