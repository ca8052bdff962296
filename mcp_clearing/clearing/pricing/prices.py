"""The choice of prices where the volumes leave them undetermined."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.lazy_limits import watching_reached_limits
from mcp_clearing.clearing.equilibrium.no_loss import keeping_no_loss
from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.equilibrium.surplus import income_shortfall
from mcp_clearing.conditions.restrictions import as_indices
from mcp_clearing.conditions.system import Bounds, Role
from mcp_clearing.solver.face import ZERO, Face
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask

# Satellite zones, which only sell or only buy over one line, and take their neighbour's price when it is just full.


def satellites(point: Equilibrium) -> tuple[Mask, Ints]:
    """By zone and period, whether the rule applies; and each such zone's neighbour."""
    model = point.model
    book = point.model.book
    lines = point.model.lines
    x = point.x
    applies = np.zeros(model.price.shape, dtype=bool)
    neighbour = np.zeros(len(book.zones), dtype=np.intp)
    if book.case.rules != "euphemia":
        return applies, neighbour
    plain = ~(lines.lossy | (lines.tariff > 0) | np.isfinite(np.minimum(lines.ramp_up, lines.ramp_down))).any(axis=1)
    plain &= ~np.isin(lines.label, book.case.line_sets["line"])
    flow = x[model.line_flows.forward] - x[model.line_flows.backward]
    full = np.where(flow > 0, lines.max_flow - flow, flow - lines.min_flow) <= NEGLIGIBLE_MW

    steps = book.steps
    (leg, period) = book.steps.legs
    unmatched = np.zeros(applies.shape)
    offered = np.zeros(applies.shape)
    np.add.at(offered, (steps.zone[leg], period), steps.quantity[leg])
    np.add.at(unmatched, (steps.zone[leg], period), (steps.quantity - x[model.step])[leg])
    candidate = _one_sided(point)
    for own, other in ((lines.source, lines.sink), (lines.sink, lines.source)):
        line = np.flatnonzero(plain & candidate[own])
        applies[own[line]] = full[line]
        neighbour[own[line]] = other[line]
    applies &= (offered > 0) & (unmatched <= NEGLIGIBLE_MW)
    # Two that face each other have the same range, and so the same middle.
    return applies & ~applies[neighbour], neighbour


def neighbours_prices(point: Equilibrium, x: Floats, neighbour: Ints) -> Floats:
    """By zone and period, the neighbour's published price, as a mean over the zone's own period."""
    own = point.model.price - point.model.price.min()
    prices = point.model.published_prices(x)[neighbour]
    return np.asarray((np.bincount(own.ravel(), prices.ravel()) / np.bincount(own.ravel()))[own])


def _one_sided(point: Equilibrium) -> Mask:
    """The zones with one line, plain steps on one side, and nothing else."""
    model = point.model
    book = point.model.book
    steps = point.model.book.steps
    count = len(book.zones)
    limits = book.zones.filter(regex="^(ramp_(up|down)|daily_ramp_|max_..port)")
    others = (
        book.blocks.leg_zone,
        book.flexible.leg_zone,
        steps.zone[(steps.order >= 0) | steps.pun],
        model.region.zones,
    )
    busy = np.isin(np.arange(count), np.concatenate(others)) | np.isfinite(limits.to_numpy()).any(axis=1)
    busy |= book.zones.index.isin(book.case.position_limits["zone"])
    sells, buys = (np.isin(np.arange(count), steps.zone[steps.sign == sign]) for sign in (1, -1))
    one_line = np.bincount(np.append(model.lines.source, model.lines.sink), minlength=count) == 1
    return np.asarray(one_line & (sells != buys) & ~busy)


def mid_point_prices(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Least squares to the middle of each price's own feasible range, with every acceptance rule kept."""
    point = prices_towards_limits(watching_reached_limits(point, deadline), deadline)
    face = price_face(point, with_income_rules(point), deadline)
    prices = point.model.price
    following, neighbour = satellites(point)
    lowest, highest = face.ranges(prices)
    middle = ((lowest + highest) / 2)[~following]
    face.approach(prices[~following], middle, np.ones(len(middle)))
    if following.any():
        face.approach(
            prices[following], neighbours_prices(point, face.x, neighbour)[following], np.ones(following.sum())
        )
    return replace(point, x=face.x, price_ranges=(lowest, highest))


def prices_towards_limits(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Bring prices within their limits as far as the conditions allow. The rest are published at the limit."""
    price = point.model.price
    outside = price.size + 1
    while True:
        excess = point.x[price] - point.prices
        excess[np.abs(excess) <= ZERO] = 0
        if not 0 < np.count_nonzero(excess) < outside:
            return point
        outside = int(np.count_nonzero(excess))
        cost = np.zeros(len(point.x))
        cost[price] = np.sign(excess)
        point = replace(point, x=price_face(point, with_income_rules(point), deadline).cheapest(cost))


def prices_for_income(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """The supporting prices that pay the MIC orders in shortfall the most, and keep the others covered."""
    point = prices_towards_limits(point, deadline)
    model = point.model
    steps = point.model.book.steps
    short = np.append(income_shortfall(point) > 0, False)[steps.order]
    paid = model.price[steps.zone[short], steps.period[short]]
    income = np.bincount(paid, (steps.sign * point.x[model.step])[short], len(point.x)).astype(float)
    return replace(point, x=price_face(point, with_income_rules(point), deadline).cheapest(-income))


def with_income_rules(point: Equilibrium) -> Bounds:
    """The point's bounds, in which (15) binds the active MIC orders that meet it."""
    model = point.model
    lower, upper = model.bounds(point.restrictions)
    covered = model.book.complex.has_income & (income_shortfall(point) == 0)
    lower[model.income.ratio[covered]] = 0.0
    return lower, upper


def price_face(point: Equilibrium, bounds: Bounds, deadline: Deadline) -> Face:
    model = point.model
    x = point.x
    lower = bounds[0]
    upper = bounds[1].copy()
    low, high = _price_box(point)

    # A line's closed direction stays unattractive. Where it would pay to burn power, the prices stay put.
    closed = as_indices(point.restrictions.closed)
    for flow in (model.line_flows.forward, model.line_flows.backward):
        shut = np.isin(flow, closed)
        tempting = shut & (point.values[flow] < -ZERO)
        upper[flow[shut & ~tempting]] = np.inf
        line, period = np.nonzero(tempting)
        ends = model.price[[model.lines.source[line], model.lines.sink[line]], period]
        low[ends] = high[ends] = x[ends]

    exchanges = model.exchanges
    sender = model.price[exchanges.sender]
    receiver = model.price[exchanges.receiver]
    used = (x[exchanges.variable] > ZERO) & (x[receiver] >= x[sender] - 10 * ZERO)
    used &= np.tile(model.region.border_span == 1, 2)[: len(used), None]
    count = int(used.sum())
    places = np.tile(np.arange(count), 2), np.concatenate([receiver[used], sender[used]])
    intuitive = sparse.csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, len(x)))

    problem = model.system.problem((lower, upper))
    moving = model.system.role != Role.QUANTITY
    return Face(problem, x, moving, deadline, (low, high), keeping_no_loss(point, intuitive, np.zeros(count)))


def _price_box(point: Equilibrium) -> tuple[Floats, Floats]:
    """A price keeps within its limits; one beyond a limit can only come back as far as that limit."""
    price = point.model.price
    x = point.x
    floor, cap = point.model.book.price_limits
    low = np.full(len(x), -np.inf)
    high = np.full(len(x), np.inf)
    low[price] = np.where(x[price] > cap + ZERO, cap, np.minimum(floor, x[price]))
    high[price] = np.where(x[price] < floor - ZERO, floor, np.maximum(cap, x[price]))
    return low, high
