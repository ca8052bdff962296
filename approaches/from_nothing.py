"""The last resort: reject every order that can be rejected, and let them in again, one or a few at a time."""

from itertools import chain, combinations, islice

from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.point import Point
from mcp_clearing.clearing.run import Run
from mcp_clearing.conditions.model import Decisions
from mcp_clearing.solver.linear import Infeasible, Unsolved

_MOST_SELECTIONS = 64


def from_nothing(run: Run) -> Point:
    """The first selection, in order of size, that leads to a valid result."""
    variables = run.model.choices.variable.tolist()
    selections = chain.from_iterable(combinations(variables, size) for size in range(len(variables) + 1))
    for selection in islice(selections, _MOST_SELECTIONS):
        try:
            point = single_model(run, Decisions().closing(set(variables) - set(selection)))
            run.settled(point)
            return point
        except (Infeasible, Unsolved) as error:
            failure = error
    raise failure
