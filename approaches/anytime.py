"""The first approach for callers who may not wait for its end. Its master can take far longer than a single model."""

from mcp_clearing.approaches.master_and_subproblem import master_and_subproblem
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.search.best import BestSoFar


def first_approach(run: ClearingRun) -> Equilibrium:
    """If it is stopped, the single model's result stands in. Under a time limit that has to be found first."""
    best, limit = BestSoFar(run.unlogged()), run.limit
    limit.expect_interrupt()
    with limit.ending_early(run.solver.deadline, lambda: best.point is not None):
        try:
            if limit.seconds is not None and run.stands_in:
                best.consider(lambda: single_model(best.run))
            own = master_and_subproblem(run)
        except KeyboardInterrupt:
            if limit.on_search is not None and best.point is None:
                best.consider(lambda: single_model(best.run))
            raise
        if run.solver.deadline.seconds_left > 0 or run.settled(own).welfare >= best.welfare:
            return own
    assert best.point is not None
    single = 2 if len(run.model.limits.patch) else 3
    run.route = f"Approach 1 was stopped before it had a better result, so approach {single} served."
    BestSoFar(run, best.point).report()
    return best.point
