"""The choice of prices where the volumes leave them undetermined."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.lazy_limits import with_reached_limits
from mcp_clearing.clearing.equilibrium.no_loss import income_shortfall, keeping_no_loss
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.indices import ZoneIndex
from mcp_clearing.conditions.model import ORDER_TYPES, MarketModel
from mcp_clearing.conditions.system import NEGLIGIBLE_MW, Bounds, Role
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.solver.face import ZERO, Face
from mcp_clearing.solver.problem import Deadline, Floats, Mask

_LIMITS_OF_A_ZONE = ("ramp_up", "ramp_down", "daily_ramp_up", "daily_ramp_down", "max_import", "max_export")


def mid_point_prices(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Least squares to the middle of each price's own feasible range, with every acceptance rule kept."""
    point = prices_towards_limits(with_reached_limits(point, deadline), deadline)
    price = point.model.price
    face = price_face(point, deadline)
    lowest, highest = face.ranges(price)
    is_satellite, neighbour = satellites(point)
    middle = ((lowest + highest) / 2)[~is_satellite]
    face.approach(price[~is_satellite], middle, np.ones(len(middle)))
    if is_satellite.any():
        target = _neighbours_prices(point.model, face.x, neighbour)[is_satellite]
        face.approach(price[is_satellite], target, np.ones(len(target)))
    return replace(point, x=face.x, price_ranges=(lowest, highest))


def prices_towards_limits(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Bring shadow prices within their limits as far as the conditions allow. The rest clear at the limit."""
    price = point.model.price
    outside_before = price.size + 1
    while True:
        excess = point.x[price] - point.prices
        excess[np.abs(excess) <= ZERO] = 0
        outside = int(np.count_nonzero(excess))
        if not 0 < outside < outside_before:
            return point
        outside_before = outside
        cost = np.zeros(len(point.x))
        cost[price] = np.sign(excess)
        point = replace(point, x=price_face(point, deadline).cheapest(cost))


def prices_for_income(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """The supporting prices that pay the MIC orders in shortfall the most, and keep the others covered."""
    point = prices_towards_limits(point, deadline)
    model = point.model
    orders = model.orders
    is_short = np.isin(orders.owner, model.switches.order[income_shortfall(point) > 0])
    sold = np.where(is_short, point.x[orders.column], 0.0) @ orders.pay
    income = np.bincount(model.price.ravel(), sold, len(point.x)).astype(float)
    return replace(point, x=price_face(point, deadline).cheapest(-income))


def with_income_rules(point: Equilibrium) -> Bounds:
    """The point's bounds, in which (15) binds the active MIC orders that meet it."""
    switches = point.model.switches
    lower, upper = point.model.bounds(point.fixings)
    lower[switches.income_ratio[switches.has_income & (income_shortfall(point) == 0)]] = 0.0
    return lower, upper


def price_face(point: Equilibrium, deadline: Deadline) -> Face:
    """All prices that support the point's volumes."""
    model = point.model
    x = point.x
    lower, upper = with_income_rules(point)
    low, high = _price_box(point)

    # A direction that is fixed off stays unattractive. Where a simultaneous counterflow would pay, the prices stay put.
    off, _ = model.directions.fixed_off(point.fixings.variables_at_zero)
    if len(off):
        would_pay = point.values[off] < -ZERO
        upper[off[~would_pay]] = np.inf
        ends = np.intersect1d(model.system.matrix[off[would_pay]].indices, model.price)
        low[ends] = high[ends] = x[ends]

    problem = model.system.problem((lower, upper))
    moving = model.system.role != Role.QUANTITY
    return Face(problem, x, moving, deadline, (low, high), keeping_no_loss(point, *_keeping_intuitive(point)))


def _price_box(point: Equilibrium) -> Bounds:
    """A price keeps within its limits; one beyond a limit can only come back as far as that limit."""
    price = point.model.price
    x = point.x
    floor, cap = point.model.book.price_limits
    low = np.full(len(x), -np.inf)
    high = np.full(len(x), np.inf)
    low[price] = np.where(x[price] > cap + ZERO, cap, np.minimum(floor, x[price]))
    high[price] = np.where(x[price] < floor - ZERO, floor, np.maximum(cap, x[price]))
    return low, high


def _keeping_intuitive(point: Equilibrium) -> tuple[sparse.csr_array, Floats]:
    """receiver's price - sender's price >= 0, for each exchange in use that has it so now."""
    model = point.model
    x = point.x
    sender = model.price[model.exchanges.sender]
    receiver = model.price[model.exchanges.receiver]
    used = (x[model.exchanges.variable] > ZERO) & (x[receiver] >= x[sender] - 10 * ZERO)
    used &= np.tile(model.region.border_span == 1, 2)[: len(used), None]
    count = int(used.sum())
    places = np.tile(np.arange(count), 2), np.concatenate([receiver[used], sender[used]])
    return sparse.csr_array((np.repeat([1.0, -1.0], count), places), shape=(count, len(x))), np.zeros(count)


def satellites(point: Equilibrium) -> tuple[Mask, ZoneIndex]:
    """By zone and period, whether a zone takes its neighbour's price; and each such zone's neighbour.

    A satellite only sells or only buys, over one plain line. The rule applies when its whole volume just fills it.
    """
    model = point.model
    book = model.book
    lines = model.lines
    applies = np.zeros(model.price.shape, dtype=bool)
    neighbour = np.zeros(len(book.zone_labels), dtype=np.intp)
    if book.case.rules != "euphemia":
        return applies, neighbour

    has_ramp = np.isfinite(np.minimum(lines.ramp_up, lines.ramp_down))
    is_plain = ~(lines.lossy | (lines.tariff > 0) | has_ramp).any(axis=1)
    is_plain &= ~np.isin(lines.label, book.case.line_sets["line"])
    flow = model.line_flows.net(point.x)
    is_full = np.where(flow > 0, lines.max_flow - flow, flow - lines.min_flow) <= NEGLIGIBLE_MW
    is_candidate = _one_sided(model)
    for own, other in ((lines.source, lines.sink), (lines.sink, lines.source)):
        line = np.flatnonzero(is_plain & is_candidate[own])
        applies[own[line]] = is_full[line]
        neighbour[own[line]] = other[line]

    steps = book.steps
    leg, period = steps.legs
    offered = np.zeros(applies.shape)
    unmatched = np.zeros(applies.shape)
    np.add.at(offered, (steps.zone[leg], period), steps.quantity[leg])
    np.add.at(unmatched, (steps.zone[leg], period), (steps.quantity - point.x[model.step])[leg])
    applies &= (offered > 0) & (unmatched <= NEGLIGIBLE_MW)
    # Two that face each other have the same range, and so the same middle.
    return applies & ~applies[neighbour], neighbour


def _one_sided(model: MarketModel) -> Mask:
    """The zones with one line, steps on one side, and nothing else."""
    book = model.book
    steps = book.steps
    zones = np.arange(len(book.zone_labels))
    has_more = np.isin(zones, np.append(steps.zone[(steps.order >= 0) | steps.pun], model.region.zones))
    for table in ["position_limits", *(order_type.table for order_type in ORDER_TYPES)]:
        if "zone" in TABLES[table].names:
            has_more[positions(book.zone_labels, book.case._arrays[table]["zone"])] = True
    for limit in _LIMITS_OF_A_ZONE:
        has_more |= np.isfinite(book.of_zones(limit))

    sells = np.isin(zones, steps.zone[steps.sign > 0])
    buys = np.isin(zones, steps.zone[steps.sign < 0])
    has_one_line = np.bincount(np.append(model.lines.source, model.lines.sink), minlength=len(zones)) == 1
    return np.asarray(has_one_line & (sells != buys) & ~has_more)


def _neighbours_prices(model: MarketModel, x: Floats, neighbour: ZoneIndex) -> Floats:
    """By zone and period, the neighbour's clearing price, as a mean over the zone's own period."""
    own_period = model.price - model.price.min()
    total = np.bincount(own_period.ravel(), model.clearing_prices(x)[neighbour].ravel())
    return np.asarray((total / np.bincount(own_period.ravel()))[own_period])
