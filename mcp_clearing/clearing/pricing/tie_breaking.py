"""The one answer among the equilibria that accept the same orders: prices are settled first, then volumes."""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.lazy_limits import within_nodal_limits
from mcp_clearing.clearing.equilibrium.no_loss import keeping_no_loss
from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.pricing.prices import mid_point_prices, with_income_rules
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import Bounds, Role
from mcp_clearing.solver import complementarity
from mcp_clearing.solver.face import ZERO, Face
from mcp_clearing.solver.newton import solve_by_pivoting
from mcp_clearing.solver.problem import TOLERANCE, Deadline, Floats, Ints, Mask
from mcp_clearing.solver.programs.linear import Unsolved

# Merit among identical blocks and complex orders: the lowest number, then the first id, is accepted first.

_ROWS_OF_AN_ORDER = ("K_mic_step", "K_scalable_step", "K_minimum", "K_gradient_up", "K_gradient_down")


def by_merit(point: Equilibrium) -> Equilibrium:
    """The same equilibrium, in which twins have swapped places so that the first of them trades most."""
    model = point.model
    x = point.x
    blocks = twin_blocks(model)
    orders = model.book.twin_orders
    if not blocks and not orders:
        return point
    source = np.arange(len(x))
    order_source = np.arange(len(model.book.complex.label))
    for twins in blocks:
        source[model.block[twins]] = model.block[_most_first(twins, x[model.block])]
    traded = model.book.complex.total(model.book.steps, x[model.step])
    for switches in (model.income, model.commitment):
        traded[switches.orders] += x[switches.variables]
    for twins in orders:
        order_source[twins] = _most_first(twins, traded)
        for order in twins[order_source[twins] != twins]:
            source[_variables(model, order)] = _variables(model, order_source[order])

    choice_of = np.zeros(len(x), dtype=np.intp)
    choice_of[model.choices.variable] = np.arange(len(model.choices.variable))
    before = point.restrictions
    restrictions = replace(
        before,
        closed=_moved(before.closed, source),
        unselected=_moved(before.unselected, source),
        forced=_moved(before.forced, choice_of[source[model.choices.variable]]),
        inactive=_moved(before.inactive, order_source),
        fractional=_moved(before.fractional, order_source),
    )
    return replace(point, x=x[source], restrictions=restrictions)


def twin_blocks(model: MarketModel) -> list[Ints]:
    """Each set of identical blocks without links, in order of merit."""
    return model.book.twin_blocks


def _most_first(twins: Ints, amount: Floats) -> Ints:
    return twins[np.argsort(-amount[twins].round(6), kind="stable")]


def _variables(model: MarketModel, order: int) -> Ints:
    """All that belong to a complex order, in a sequence that its twins share."""
    label = model.book.complex.label[order]
    ratios = np.array([model.income.ratio[order], model.commitment.ratio[order]])
    rows = (f for f in model.system.families if f.names.variable in _ROWS_OF_AN_ORDER)
    own_rows = [family.members.start + np.flatnonzero(family.labels[0] == label) for family in rows]
    return np.concatenate([model.step[model.book.steps.order == order], ratios[ratios >= 0], *own_rows])


def _moved(members: frozenset[int], source: Ints) -> frozenset[int]:
    return frozenset(np.flatnonzero(np.isin(source, list(members))).tolist())


# The choice of volumes and flows where the prices leave them undetermined.

_LEAST_PUN_DEMAND = 0.01


def settled_volumes(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """In order: most welfare, least curtailment, shared curtailment, most volume, merit, pro rata, least flow."""
    return within_nodal_limits(lambda start: _by_the_rules(start, deadline), point, deadline)


def _by_the_rules(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    model = point.model
    steps = point.model.book.steps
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

    taking = model.book.price_takers
    rationed = model.pun.rationed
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
    model = point.model
    exchanges = point.model.exchanges.variable
    cost = np.zeros(len(point.x))
    moving = np.zeros(len(point.x), dtype=bool)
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
    exchanges = point.model.exchanges
    prices = point.x[point.model.price]
    drop = prices[exchanges.sender] - prices[exchanges.receiver]
    span = np.tile(point.model.region.border_span, 2)[: len(drop)]
    for coarse in np.flatnonzero(span > 1):
        drop[coarse] = drop[coarse].reshape(-1, span[coarse]).mean(axis=1).repeat(span[coarse])
    return np.where(np.abs(drop) > 100 * ZERO, drop, 0.0)


def volume_face(point: Equilibrium, bounds: Bounds, deadline: Deadline) -> Face:
    model = point.model
    x = point.x
    system = model.system
    choices = model.choices
    low = np.full(len(x), -np.inf)
    high = np.full(len(x), np.inf)
    low[choices.variable] = choices.min_ratio * system.upper[choices.variable]

    counter = model.exchanges.variable[price_drop(point) > 0]
    high[counter] = x[counter]
    # A lossy line keeps to one direction: the one in use, or else the first that pays.
    flows = model.line_flows
    lossy = model.lines.lossy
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
    model = point.model
    x = point.x.copy()
    x[model.step] = 0.0
    x[model.pun.rationed] = 0.0
    return np.asarray(np.abs(model.system.function(x)[model.pun.price]) > ZERO)


_NOISE = 1e-9


def one_answer(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    # A rejected all-or-nothing order puts no condition on the final prices.
    choices = point.model.choices.variable
    closed = replace(point, restrictions=point.restrictions.closing(choices[point.x[choices] <= NEGLIGIBLE_MW]))
    priced = mid_point_prices(_cleaned(closed, deadline), deadline)
    return by_merit(_cleaned(settled_volumes(priced, deadline), deadline))


def _cleaned(point: Equilibrium, deadline: Deadline) -> Equilibrium:
    """Put what is within rounding error of a bound on it. As a weight in the PUN, even that much would count."""
    system = point.model.system
    bounds = point.model.bounds(point.restrictions)

    def snapped(x: Floats) -> Floats:
        return np.select([x < bounds[0] + _NOISE, x > bounds[1] - _NOISE], bounds, x)

    point = replace(point, x=system.with_derived_prices(snapped(point.x)))
    if point.residual <= TOLERANCE / 10:
        return point
    for variant in (system.with_steady_weights, system):
        polished = solve_by_pivoting(variant.problem(bounds), point.x, deadline, steps=5)
        if polished.converged:
            return replace(point, x=polished.x)
    # The point leant on that noise, so an equilibrium is sought that cannot.
    problem = replace(system.problem(bounds), function=lambda x: system.function(snapped(x)))
    if (solved := complementarity.solve(problem, point.x, deadline)).converged:
        return replace(point, x=snapped(solved.x))
    raise Unsolved(f"settling ties left a residual of {point.residual:.1e}")
