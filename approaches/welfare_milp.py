"""A yardstick, not a clearing: the welfare MILP, priced by the LP with its selection fixed. Orders may lose."""

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.selection import select
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.master import build_master
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.programs.mixed import Search

_GAP = 0.1


def welfare_milp(run: Session) -> tuple[Equilibrium, float]:
    """The priced selection, and the MILP's bound on welfare."""
    selection = select(
        run.relaxation.model,
        lambda model: build_master(model, model.bounds(Restrictions())),
        Search(_GAP),
        run.solver.deadline,
    )
    point = run.solver.solve(selection.imposed_on(Restrictions()), run.relaxation.within(selection.model))
    return point, selection.welfare_bound
