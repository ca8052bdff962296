"""A yardstick, not a clearing: the welfare MILP, priced by the LP with its selection fixed. Orders may lose."""

from mcp_clearing.clearing.run import Run
from mcp_clearing.conditions.model import Decisions
from mcp_clearing.equilibrium.point import Point
from mcp_clearing.master.problem import build_master
from mcp_clearing.master.selection import select
from mcp_clearing.solver.programs.mixed import Search

_GAP = 0.1


def welfare_milp(run: Run) -> tuple[Point, float]:
    """The priced selection, and the MILP's bound on welfare."""
    selection = select(
        run.relaxation.model,
        lambda model: build_master(model, model.bounds(Decisions())),
        Search(_GAP),
        run.equilibria.deadline,
    )
    point = run.equilibria.solve(selection.imposed_on(Decisions()), run.relaxation.within(selection.model))
    return point, selection.welfare_bound
