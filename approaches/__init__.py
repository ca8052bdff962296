"""The clearing algorithms, one per file. Each takes a `Session` and returns a point that passes its checks."""

from collections.abc import Callable

from mcp_clearing.approaches.ex_post import ex_post
from mcp_clearing.approaches.exact import exact
from mcp_clearing.approaches.master_and_subproblem import first_approach
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.session import Session

_ALGORITHMS: dict[str, Callable[[Session], Equilibrium]] = {
    "1": first_approach,
    "2": single_model,
    "3": single_model,
    "exact": exact,
    "ex-post": ex_post,
}


def run_approach(run: Session) -> Equilibrium:
    return _ALGORITHMS[run.options.approach](run)
