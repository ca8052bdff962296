"""Branch limits, which join a nodal or a large intuitive model only once they are violated."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.network import nodal
from mcp_clearing.conditions.network.grid import Region
from mcp_clearing.conditions.size import check_congestion
from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Ints, Mask

_NEW_LIMITS_PER_PERIOD = 40


def watching_overloads(point: Equilibrium, deadline: Deadline = NEVER) -> tuple[Equilibrium, int]:
    """The same point in a model with its worst overloads as limits, and how many overloads it has."""
    model = point.model
    if model.draft is None:
        return point, 0
    limits, excess = nodal.overloads(*_loading(point), deadline)
    is_new = _unwatched(point, limits)
    limits = limits[is_new]
    excess = excess[is_new]
    if not len(limits):
        return point, 0
    check_congestion(int(np.bincount(limits[:, 2]).max()), len(model.exchanges.sender))
    if model.branch_flow is not None:
        return point.within(model.watching(limits)), len(limits)
    # A few limits usually relieve the others, and every row is dense.
    order = np.lexsort([-excess, limits[:, 2]])
    period = limits[order, 2]
    worst = limits[order[np.arange(len(order)) - np.searchsorted(period, period) < _NEW_LIMITS_PER_PERIOD]]
    return point.within(model.watching(worst)), len(limits)


def watching_reached_limits(point: Equilibrium, deadline: Deadline = NEVER) -> Equilibrium:
    """The same point in a model with every limit that it reaches, since those decide each price's range."""
    model = point.model
    if model.draft is None:
        return point
    limits = nodal.reached_limits(*_loading(point), deadline)
    limits = limits[_unwatched(point, limits)]
    return replace(point.within(model.watching(limits)), rounds=point.rounds) if len(limits) else point


def _loading(point: Equilibrium) -> tuple[Region, Floats, Floats, bool]:
    model = point.model
    return model.region, model.region_positions(point.x), model.branch_weights(point.x), model.network == "n-1"


def _unwatched(point: Equilibrium, limits: Ints) -> Mask:
    known = set(map(tuple, point.model.watched.tolist()))
    return np.array([tuple(limit) not in known for limit in limits.tolist()], dtype=bool)


def within_nodal_limits(
    move: Callable[[Equilibrium], Equilibrium], point: Equilibrium, deadline: Deadline = NEVER
) -> Equilibrium:
    """Repeat a move from a secure point, watching more limits each time, until it overloads nothing."""
    while True:
        moved = move(point)
        watching, overloads = watching_overloads(moved, deadline)
        if not overloads:
            return moved
        point = replace(point.within(watching.model), rounds=point.rounds)
