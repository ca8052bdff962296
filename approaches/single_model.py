"""The second and third approaches (section III.B): one complementarity model, with no binary variables.

They differ in their model. The second has (21) and (29), and patches the branches that cause non-intuitive
exchanges. The third has (40)-(42), under which none arise.

The loop ends because each pass closes a variable, patches a limit or raises a threshold that stops at 100%.
"""

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.iteration import check, remedy, solve
from mcp_clearing.clearing.reinsertion import with_groups_refilled
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.restrictions import Restrictions


def single_model(
    run: Session, restrictions: Restrictions | None = None, point: Equilibrium | None = None
) -> Equilibrium:
    restrictions = restrictions or Restrictions()
    while True:
        point = solve(run, restrictions, point)
        faults = check(run, point)
        run.log(point, faults)
        if not faults:
            return with_groups_refilled(run, point)
        restrictions = remedy(run, point, faults)
