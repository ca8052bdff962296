"""Other ways to a valid result, for when the asked approach finds none."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice

import numpy as np

from mcp_clearing.approaches import Algorithm, run_approach
from mcp_clearing.approaches.single_model import single_model
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.options import Options
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved

_MOST_SELECTIONS = 64


@dataclass(frozen=True)
class Fallback:
    name: str
    options: Options
    algorithm: Algorithm = run_approach


def fallbacks(model: MarketModel, asked: Options) -> Iterator[Fallback]:
    """The quickest first. A result with whole MIC orders is valid where partial ones are allowed, too."""
    whole = replace(asked, mic="whole")
    if asked.mic != "whole":
        yield Fallback(f"approach {asked.approach} with whole MIC orders", whole)
    # Without flow-based limits, the second and third approaches are the same.
    tried = "3" if asked.approach == "2" and not len(model.limits.ordinary) else asked.approach
    # The exact search has approach 2 and the baseline among its stages.
    for approach in ("3", "1", "exact"):
        if approach != tried:
            yield Fallback(f"approach {approach}", replace(whole, approach=approach))
    yield Fallback("a search from the empty selection", replace(whole, approach="2", reinsert=True), from_nothing)


def from_nothing(session: Session) -> Equilibrium:
    """The last resort: the first selection, from the empty one upwards, that leads to a valid result."""
    model = session.model
    switches = model.switches
    orders = np.unique(switches.first_start[switches.is_whole]).tolist()
    selections = chain.from_iterable(combinations(orders, size) for size in range(len(orders) + 1))
    for selection in islice(selections, _MOST_SELECTIONS):
        left_out = switches.is_whole & ~np.isin(switches.first_start, selection)
        try:
            point = single_model(session, model.no_fixings.fixing_off(switches.variable[left_out]))
            session.with_ties_broken(point)
        except (Infeasible, Unsolved):
            continue
        return point
    raise Unsolved("no selection that was tried has a valid result")
