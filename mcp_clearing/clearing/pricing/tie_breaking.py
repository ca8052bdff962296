"""The one answer among the equilibria that accept the same orders: prices are chosen first, then volumes."""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.lazy_limits import within_branch_limits
from mcp_clearing.clearing.equilibrium.no_loss import keeping_no_loss
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.pricing.prices import mid_point_prices, with_income_rules
from mcp_clearing.clearing.strategy import log_fallback
from mcp_clearing.conditions.indices import Variables
from mcp_clearing.conditions.system import NEGLIGIBLE_MW, Role
from mcp_clearing.solver import complementarity
from mcp_clearing.solver.face import ZERO, Face
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import TOLERANCE, Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import Unsolved

_NOISE = 1e-9
_LEAST_PUN_DEMAND_MW = 0.01


def break_ties(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    # A rejected all-or-nothing order puts no condition on the final prices.
    switches = point.model.switches
    rejected = switches.variable[switches.is_whole & (point.x[switches.variable] <= NEGLIGIBLE_MW)]
    point = replace(point, fixings=point.fixings.fixing_off(rejected))
    point = mid_point_prices(_without_noise(point, deadline), deadline)
    point = within_branch_limits(lambda start: _volumes_by_the_rules(start, deadline), point, deadline)
    return by_merit(_without_noise(point, deadline))


def _volumes_by_the_rules(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Each rule chooses among the volumes and flows that the rules before it have left."""
    model = point.model
    steps = model.book.steps
    face = _volume_face(point, deadline)

    def minimise(variables: Variables, cost: Floats | float) -> None:
        costs = np.zeros(len(point.x))
        costs[variables] = cost
        face.minimise(costs)

    def share_out(variables: Variables, target: Floats, size: Floats) -> None:
        """Equal ratios minimise the sum of squared distances over sizes."""
        face.approach(variables, target, 1 / size)

    # The most welfare, which ties have in common only in an optimisation.
    if not model.is_optimisation or point.fixings.partial.any():
        face.minimise(model.system.cost)

    # The least curtailment, shared in equal ratios.
    taking = model.book.price_takers
    rationed = model.pun.rationed
    curtailable = np.append(model.step[taking], rationed)
    minimise(curtailable, np.repeat([-1.0, 1.0], [taking.sum(), len(rationed)]))
    uncurtailed = np.append(steps.quantity[taking], np.zeros(len(rationed)))
    pun_demand = np.bincount(model.pun.bids.cell, model.pun.bids.quantity)
    share_out(curtailable, uncurtailed, np.append(steps.quantity[taking], pun_demand))

    # The most volume.
    volumes = model.volumes[model.system.upper[model.volumes] > 0]
    minimise(volumes, -1.0)

    # By merit, and then pro rata.
    ranked = np.isfinite(steps.merit)
    rank = np.unique(steps.merit[ranked], return_inverse=True)[1]
    minimise(model.step[ranked], rank - rank.max(initial=0) - 1.0)
    for identical, _ in model.orders.identical:
        if not model.orders.is_composite[identical[0]]:
            minimise(model.orders.ratio[identical], np.arange(-len(identical), 0.0))
    share_out(volumes, model.system.upper[volumes], model.system.upper[volumes])

    # The least use of long-term rights, and the least flow.
    minimise(model.rights.share[model.rights.share >= 0], 1.0)
    flows = model.line_flows.forward, model.line_flows.backward, model.exchanges.variable, model.rights.flow
    minimise(np.concatenate([flow.ravel() for flow in flows]), 1.0)
    if model.border_flow is not None:
        share_out(model.border_flow.ravel(), np.zeros(model.border_flow.size), np.ones(model.border_flow.size))
    return replace(point, x=face.x)


def _volume_face(point: Equilibrium, deadline: Deadline) -> Face:
    """All volumes and flows that the point's prices support, and that raise no new fault."""
    model = point.model
    system = model.system
    x = point.x
    low = np.full(len(x), -np.inf)
    high = np.full(len(x), np.inf)
    low[model.switches.variable] = model.switches.least
    against_prices = model.exchanges.variable[price_drop(point) > 0]
    high[against_prices] = x[against_prices]

    # A lossy line keeps to one direction: the one in use, or else the first that pays.
    forward = model.directions.forward
    backward = model.directions.backward
    goes_forward = (x[backward] <= ZERO) & ((x[forward] > ZERO) | (point.values[forward] <= ZERO))
    high[np.where(goes_forward, backward, forward)] = 0.0

    # Some PUN demand stays served where some is, because the PUN price has another rule without any.
    served = system.divisors.weights
    least_served = np.where(_follows_served_demand(point), np.minimum(served @ x, _LEAST_PUN_DEMAND_MW), 0.0)

    moving = system.role == Role.QUANTITY
    moving[model.switches.income_ratios] = False
    problem = system.problem(with_income_rules(point))
    return Face(problem, x, moving, deadline, (low, high), keeping_no_loss(point, served, least_served))


def _follows_served_demand(point: Equilibrium) -> Mask:
    """The PUN periods whose price would differ with nothing served."""
    model = point.model
    x = point.x.copy()
    x[model.step] = 0.0
    x[model.pun.rationed] = 0.0
    return np.asarray(np.abs(model.system.function(x)[model.pun.price]) > ZERO)


def by_merit(point: Equilibrium) -> Equilibrium:
    """The same equilibrium, in which identical orders have swapped places so that the first in merit trades most."""
    model = point.model
    if not model.orders.identical:
        return point
    quantities = np.where(model.system.role == Role.QUANTITY, point.x, 0.0)
    source = np.arange(len(point.x))
    for _, variables in model.orders.identical:
        traded = quantities[variables].sum(axis=1)
        source[variables] = variables[np.argsort(-traded.round(6), kind="stable")]
    return replace(point, x=point.x[source], fixings=point.fixings.rearranged(source))


def least_non_intuitive(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Route the same net positions with the least value sent from dear zones to cheap ones.

    Exchanges are only fixed up to loops, and a non-intuitive one that another routing avoids needs no patch.
    """
    model = point.model
    exchanges = model.exchanges.variable
    cost = np.zeros(len(point.x))
    cost[exchanges] = np.maximum(price_drop(point), 0)
    affected_periods = (cost * point.x)[exchanges].max(axis=0, initial=0) > 0
    if not affected_periods.any():
        return point
    moving = np.zeros(len(point.x), dtype=bool)
    moving[exchanges[:, affected_periods]] = True
    bounds = model.bounds(point.fixings)
    face = Face(model.system.problem(bounds), point.x, moving, deadline, bounds)
    return replace(point, x=face.cheapest(cost))


def price_drop(point: Equilibrium) -> Floats:
    """For each exchange and period, by how much the sender is dearer; 0 within the solver's tolerance."""
    exchanges = point.model.exchanges
    prices = point.x[point.model.price]
    drop = prices[exchanges.sender] - prices[exchanges.receiver]
    span = np.tile(point.model.region.border_span, 2)[: len(drop)]
    for coarse in np.flatnonzero(span > 1):
        drop[coarse] = drop[coarse].reshape(-1, span[coarse]).mean(axis=1).repeat(span[coarse])
    return np.where(np.abs(drop) > 100 * ZERO, drop, 0.0)


def _without_noise(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Put what is within rounding error of a bound on it. As a weight in the PUN, even that much would count."""
    system = point.model.system
    lower, upper = point.model.bounds(point.fixings)

    def snapped(x: Floats) -> Floats:
        return np.select([x < lower + _NOISE, x > upper - _NOISE], [lower, upper], x)

    point = replace(point, x=system.with_derived_prices(snapped(point.x)))
    if point.residual <= TOLERANCE / 10:
        return point
    for variant, weights in ((system.with_steady_weights, "held"), (system, "free")):
        polished = solve_by_pivoting(variant.problem((lower, upper)), point.x, deadline, steps=5)
        if polished.converged:
            log_fallback(f"a few more pivots after tie-breaking, with the PUN's weights {weights}")
            return replace(point, x=polished.x)

    # The point leant on that noise, so an equilibrium is sought that cannot.
    problem = replace(system.problem((lower, upper)), function=lambda x: system.function(snapped(x)))
    solved = complementarity.solve(problem, point.x, deadline)
    if not solved.converged:
        raise Unsolved(f"breaking ties left a residual of {point.residual:.1e}")
    log_fallback("a new solve after tie-breaking")
    return replace(point, x=snapped(solved.x))
