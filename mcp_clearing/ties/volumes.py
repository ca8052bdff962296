"""The choice of volumes and flows where the prices leave them undetermined."""

from dataclasses import replace

import numpy as np

from mcp_clearing.conditions.system import Bounds, Role
from mcp_clearing.equilibrium.no_loss import keeping_no_loss
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.equilibrium.security import within_nodal_limits
from mcp_clearing.solver.face import ZERO, Face
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask
from mcp_clearing.ties.prices import with_income_rules
from mcp_clearing.ties.twins import twin_blocks

_LEAST_PUN_DEMAND = 0.01


def settled_volumes(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """In order: most welfare, least curtailment, shared curtailment, most volume, merit, pro rata, least flow."""
    return within_nodal_limits(lambda start: _by_the_rules(start, deadline), point, deadline)


def _by_the_rules(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    model, steps = point.model, point.model.book.steps
    face = volume_face(point, with_income_rules(point), deadline)

    def minimise(variables: Ints, cost: Floats | float) -> None:
        costs = np.zeros(len(point.x))
        costs[variables] = cost
        face.minimise(costs)

    def share_out(variables: Ints, target: Floats, size: Floats) -> None:
        """Equal ratios minimise the sum of squared distances over sizes."""
        face.approach(variables, target, 1 / size)

    if not model.is_optimisation or point.restrictions.fractional:
        face.minimise(model.system.cost)

    taking, rationed = model.book.price_takers, model.pun.rationed
    minimise(np.append(model.step[taking], rationed), np.repeat([-1.0, 1.0], [taking.sum(), len(rationed)]))
    exposed = np.bincount(model.pun.cell, steps.quantity[steps.pun])
    share_out(
        np.append(model.step[taking], rationed),
        np.append(steps.quantity[taking], np.zeros(len(rationed))),
        np.append(steps.quantity[taking], exposed),
    )

    orders = np.concatenate([model.step, model.block, model.flexible])
    orders = orders[model.system.upper[orders] > 0]
    minimise(orders, -1.0)

    ranked = np.isfinite(steps.merit)
    rank = np.unique(steps.merit[ranked], return_inverse=True)[1]
    minimise(model.step[ranked], rank - rank.max(initial=0) - 1.0)
    for twins in twin_blocks(model):
        minimise(model.block[twins], np.arange(-len(twins), 0.0))
    share_out(orders, model.system.upper[orders], model.system.upper[orders])

    minimise(model.rights.share[model.rights.share >= 0], 1.0)
    flows = model.line_flows.forward, model.line_flows.backward, model.exchanges.variable, model.rights.flow
    minimise(np.concatenate([flow.ravel() for flow in flows]), 1.0)
    if model.border_flow is not None:
        share_out(model.border_flow.ravel(), np.zeros(model.border_flow.size), np.ones(model.border_flow.size))
    return replace(point, x=face.x)


def least_counterflow(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Route the same net positions with the least value sent from dear zones to cheap ones.

    Exchanges are only fixed up to loops, and a counterflow that another routing avoids needs no patch.
    """
    model, exchanges = point.model, point.model.exchanges.variable
    cost, moving = np.zeros(len(point.x)), np.zeros(len(point.x), dtype=bool)
    cost[exchanges] = np.maximum(price_drop(point), 0)
    affected = (cost * point.x)[exchanges].max(axis=0, initial=0) > 0
    if not affected.any():
        return point
    moving[exchanges[:, affected]] = True
    bounds = model.bounds(point.restrictions)
    face = Face(model.system.problem(bounds), point.x, moving, deadline, bounds)
    return replace(point, x=face.cheapest(cost))


def price_drop(point: Equilibrium) -> Floats:
    """For each exchange and period, by how much the sender is dearer; 0 within the solver's tolerance."""
    exchanges, prices = point.model.exchanges, point.x[point.model.price]
    drop = prices[exchanges.sender] - prices[exchanges.receiver]
    span = np.tile(point.model.region.border_span, 2)[: len(drop)]
    for coarse in np.flatnonzero(span > 1):
        drop[coarse] = drop[coarse].reshape(-1, span[coarse]).mean(axis=1).repeat(span[coarse])
    return np.where(np.abs(drop) > 100 * ZERO, drop, 0.0)


def volume_face(point: Equilibrium, bounds: Bounds, deadline: Deadline) -> Face:
    model, x = point.model, point.x
    system, choices = model.system, model.choices
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    low[choices.variable] = choices.min_ratio * system.upper[choices.variable]

    counter = model.exchanges.variable[price_drop(point) > 0]
    high[counter] = x[counter]
    # A lossy line keeps to one direction: the one in use, or else the first that pays.
    flows, lossy = model.line_flows, model.lines.lossy
    forward = (x[flows.backward] <= ZERO) & ((x[flows.forward] > ZERO) | (point.values[flows.forward] <= ZERO))
    high[np.where(forward, flows.backward, flows.forward)[lossy]] = 0.0

    moving = system.role == Role.QUANTITY
    moving[model.income.variables] = False
    # Some PUN demand stays served where some is, because the PUN price has another rule without any.
    served = system.divisors.weights
    keep = served, np.minimum(served @ x, _LEAST_PUN_DEMAND) * _follows_served_demand(point)
    return Face(system.problem(bounds), x, moving, deadline, (low, high), keeping_no_loss(point, *keep))


def _follows_served_demand(point: Equilibrium) -> Mask:
    """The PUN periods whose price would differ with nothing served."""
    model, x = point.model, point.x.copy()
    x[model.step], x[model.pun.rationed] = 0.0, 0.0
    return np.asarray(np.abs(model.system.function(x)[model.pun.price]) > ZERO)
