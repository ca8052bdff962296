"""An upper bound on the welfare of any valid result."""

from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.equilibrium.starts import solve_welfare
from mcp_clearing.solver.convex import solve_convex


def welfare_bound(run: ClearingRun) -> float:
    """The most welfare with every order divisible and no rule on prices, income or direction."""
    point = run.relaxation
    model, system, deadline = point.model, point.model.system, run.solver.deadline
    orders = model.book.complex
    # Only a scheduled stop can gain from its order being off.
    stopping = orders.has_income & orders.with_scheduled_stop(model.book.steps)
    program = system.welfare_program(model.bounds(Restrictions(fractional=frozenset(stopping.nonzero()[0].tolist()))))
    vertex = solve_welfare(model, program, point, deadline)
    quantities = vertex.x
    if system.curvature.any():
        quantities = solve_convex(program, system.curvature[system.quantities], vertex.x, deadline, vertex.duals)
    return model.welfare(system.point(quantities, vertex.duals))
