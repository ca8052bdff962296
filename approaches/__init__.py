"""The clearing algorithms, one per file. `clear.py` leads from a case through one of them to an audited result."""

from collections.abc import Callable

from mcp_clearing.approaches.ex_post import ex_post
from mcp_clearing.approaches.exact import exact
from mcp_clearing.approaches.master_and_subproblem import with_a_stand_in
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.session import Session

Algorithm = Callable[[Session], Equilibrium]
"""It returns a point that passes the checks of `clearing/iteration.py`."""

_ALGORITHMS: dict[str, Algorithm] = {
    "1": with_a_stand_in,
    "2": single_model,
    "3": single_model,
    "exact": exact,
    "ex-post": ex_post,
}


def run_approach(session: Session) -> Equilibrium:
    return _ALGORITHMS[session.options.approach](session)
