"""Whether so many of a large grid's limits will bind that voltage angles serve better than rows of PTDFs."""

import numpy as np

from mcp_clearing.conditions.network.factors import PowerFlow
from mcp_clearing.conditions.network.grid import Region
from mcp_clearing.conditions.network.nodal import overloads
from mcp_clearing.conditions.system import Bounds, ConditionSystem
from mcp_clearing.solver.problem import Ints
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.solver.programs.screening import solve_screened

_LARGE, _FACTORS_PER_PERIOD = 2000, 4_000_000


def is_congested(region: Region, system: ConditionSystem, bounds: Bounds, injection: Ints) -> bool:
    """Judged by the overloads of the welfare optimum in a `system` that has no branch limits yet."""
    nodes = len(region.zones)
    if nodes < _LARGE or not isinstance(region.factors, PowerFlow):
        return False
    try:
        vertex = solve_screened(system.welfare_program(bounds), system.lazy[system.multipliers])
    except (Infeasible, Unsolved):
        return False
    positions = system.point(vertex.x, vertex.duals)[injection]
    overloaded, _ = overloads(region, positions, np.ones(region.max_flow.shape), with_outages=False)
    return bool(np.bincount(overloaded[:, 2]).max(initial=0) * nodes > _FACTORS_PER_PERIOD)
