"""Other ways to a valid result, for when the asked approach finds none."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from mcp_clearing.approaches import run_approach
from mcp_clearing.approaches.from_nothing import from_nothing
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.run import ClearingRun
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.equilibrium.point import Equilibrium


@dataclass(frozen=True)
class Route:
    name: str
    options: Options
    algorithm: Callable[[ClearingRun], Equilibrium] = run_approach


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
