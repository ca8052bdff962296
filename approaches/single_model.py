"""The second and third approaches (section III.B): one complementarity model, with no binary variables.

They differ in their model. The second has (21) and (29), and patches the branches that cause non-intuitive
exchanges. The third has (40)-(42), under which none arise.

The loop ends because each pass closes a variable, patches a limit or raises a threshold that stops at 100%.
"""

from mcp_clearing.clearing.reinsertion import with_groups_refilled
from mcp_clearing.clearing.run import Run
from mcp_clearing.conditions.model import Decisions
from mcp_clearing.equilibrium.point import Point


def single_model(run: Run, decisions: Decisions | None = None, point: Point | None = None) -> Point:
    decisions = decisions or Decisions()
    while True:
        point = run.equilibrium(decisions, point)
        faults = run.check(point)
        run.log(point, faults)
        if not faults:
            return with_groups_refilled(run, point)
        decisions = run.remedy(point, faults)
