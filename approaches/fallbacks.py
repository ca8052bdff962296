"""Other ways to a valid result, for when the asked approach finds none."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice

import numpy as np

from mcp_clearing.approaches import run_approach
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

# The last resort: reject every order that can be rejected, and let them in again, one or a few at a time.

_MOST_SELECTIONS = 64


def from_nothing(run: Session) -> Equilibrium:
    """The first selection, in order of size, that leads to a valid result."""
    choices = run.model.choices
    orders = np.unique(choices.order).tolist()
    selections = chain.from_iterable(combinations(orders, size) for size in range(len(orders) + 1))
    for selection in islice(selections, _MOST_SELECTIONS):
        try:
            point = single_model(run, Restrictions().closing(choices.variable[~np.isin(choices.order, selection)]))
            run.settled(point)
            return point
        except (Infeasible, Unsolved):
            continue
    raise Unsolved("no selection that was tried has a valid result")


@dataclass(frozen=True)
class Route:
    name: str
    options: Options
    algorithm: Callable[[Session], Equilibrium] = run_approach


def other_routes(model: MarketModel, asked: Options) -> Iterator[Route]:
    """The quickest first. A result with whole MIC orders is valid where partial ones are allowed, too."""
    # Without flow-based limits, the second and third approaches are the same.
    single = ["3", "2"] if len(model.limits.ordinary) else [] if asked.approach in ("2", "3") else ["3"]
    whole = replace(asked, mic="whole")
    if asked.mic != "whole":
        yield Route(f"approach {asked.approach} with whole MIC orders", whole)
    for approach in (*single, "1", "ex-post", "exact"):
        if approach != asked.approach:
            yield Route(f"approach {approach}", replace(whole, approach=approach))
    yield Route("a search from the empty selection", replace(whole, approach="2", reinsert=True), from_nothing)
