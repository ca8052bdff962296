"""A yardstick, not a clearing: the welfare MILP, priced by the LP with its selection fixed. Orders may lose."""

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.selection import select
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.master import build_master
from mcp_clearing.solver.programs.mixed import Search

_GAP_EUR = 0.1


def welfare_milp(session: Session) -> tuple[Equilibrium, float]:
    """The priced selection, and the MILP's bound on welfare."""
    relaxed = session.relaxation
    no_fixings = relaxed.model.no_fixings
    selection = select(
        relaxed.model, lambda model: build_master(model, model.bounds(no_fixings)), Search(_GAP_EUR), session.deadline
    )
    point = session.solver.solve(selection.imposed_on(no_fixings), relaxed.within(selection.model))
    return point, selection.welfare_bound
