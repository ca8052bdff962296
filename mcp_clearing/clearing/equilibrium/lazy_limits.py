"""Row generation: branch limits join a nodal or a large intuitive model only once they are violated."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.indices import LazyLimits
from mcp_clearing.conditions.network import nodal
from mcp_clearing.conditions.network.grid import Region
from mcp_clearing.conditions.size import check_congestion
from mcp_clearing.solver.problem import NEVER, Deadline, Floats, Mask

_NEW_LIMITS_PER_PERIOD = 40


def with_violated_limits(point: Equilibrium, deadline: Deadline = NEVER) -> tuple[Equilibrium, int]:
    """The same point in a model with its worst overloads as limits, and how many overloads it has."""
    model = point.model
    if model.draft is None:
        return point, 0
    limits, excess = nodal.overloads(*_loading(point), deadline)
    is_new = _is_new(point, limits)
    limits = limits[is_new]
    if not len(limits):
        return point, 0
    period = limits[:, 2]
    check_congestion(int(np.bincount(period).max()), len(model.exchanges.sender))
    if model.branch_flow is not None:
        return point.within(model.with_limits(limits)), len(limits)

    # A few limits usually relieve the others, and every row is dense.
    worst_first = np.lexsort([-excess[is_new], period])
    period = period[worst_first]
    rank_in_period = np.arange(len(period)) - np.searchsorted(period, period)
    worst = limits[worst_first[rank_in_period < _NEW_LIMITS_PER_PERIOD]]
    return point.within(model.with_limits(worst)), len(limits)


def with_reached_limits(point: Equilibrium, deadline: Deadline = NEVER) -> Equilibrium:
    """The same point in a model with every limit that it reaches, since those decide each price's range."""
    model = point.model
    if model.draft is None:
        return point
    limits = nodal.reached_limits(*_loading(point), deadline)
    limits = limits[_is_new(point, limits)]
    if not len(limits):
        return point
    return replace(point.within(model.with_limits(limits)), rounds=point.rounds)


def within_branch_limits(
    move: Callable[[Equilibrium], Equilibrium], point: Equilibrium, deadline: Deadline = NEVER
) -> Equilibrium:
    """Repeat a move from a point that overloads nothing, with more limits each time, until the move does not either."""
    while True:
        moved = move(point)
        limited, overloads = with_violated_limits(moved, deadline)
        if not overloads:
            return moved
        point = replace(point.within(limited.model), rounds=point.rounds)


def _loading(point: Equilibrium) -> tuple[Region, Floats, Floats, bool]:
    model = point.model
    return model.region, model.region_positions(point.x), model.branch_weights(point.x), model.network == "n-1"


def _is_new(point: Equilibrium, limits: LazyLimits) -> Mask:
    known = set(map(tuple, point.model.lazy_limits.tolist()))
    return np.array([tuple(limit) not in known for limit in limits.tolist()], dtype=bool)
