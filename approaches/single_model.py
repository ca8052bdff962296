"""The second and third approaches (section III.B): one complementarity model, with no binary variables.

They differ in their model. The second has (21) and (29), and patches the branches that cause non-intuitive
exchanges. The third has (40)-(42), under which none arise.

The loop ends because each pass fixes a variable off, patches a limit or raises a threshold that stops at 100%.
"""

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.iteration import check, remedy, solve
from mcp_clearing.clearing.reinsertion import with_groups_refilled
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.fixings import Fixings


def single_model(session: Session, fixings: Fixings | None = None, point: Equilibrium | None = None) -> Equilibrium:
    fixings = fixings or session.model.no_fixings
    while True:
        point = solve(session, fixings, point)
        faults = check(session, point)
        session.log(point, faults)
        if not faults:
            return with_groups_refilled(session, point)
        fixings = remedy(session, point, faults)
