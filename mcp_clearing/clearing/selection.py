"""Which all-or-nothing orders to accept, by the master problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mcp_clearing.clearing.equilibrium.lazy_limits import with_violated_limits
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.strategy import log_fallback
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.master import Master, build_master, with_one_way_lines
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.problem import Deadline, Floats, Ints, OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved, Vertex
from mcp_clearing.solver.programs.mixed import Search
from mcp_clearing.solver.programs.tangents import solve_curved

_RELATIVE_GAP = 1e-6
_NODES = 2000


@dataclass(frozen=True, eq=False)
class Selection:
    model: MarketModel
    """It may have more lazy limits than the model asked about."""
    x: Floats | None
    """The system's variables, without prices. None if nothing beats the search's cutoff."""
    fixings: Fixings
    """Its orders on and the others off, and each line with a binary in the direction that it chose."""
    welfare_bound: float
    one_way: Ints
    """The pairs in the model's `directions` that have needed a binary so far."""
    relaxed: Vertex | None
    """The relaxation's basis, in the rows and columns of the welfare problem."""

    def allowed_in(self, fixings: Fixings) -> Fixings:
        """(9) and (12): only its orders may trade in the sub-problem. A flexible order may still move."""
        switches = self.model.switches
        return replace(fixings, unselected=switches.is_whole & ~switches.with_other_starts(self.fixings.on))

    def imposed_on(self, fixings: Fixings) -> Fixings:
        """Its all-or-nothing orders accepted and the others rejected, whatever the prices."""
        return replace(fixings, on=self.fixings.on, unselected=self.fixings.unselected)


def select(
    model: MarketModel,
    build: Callable[[MarketModel], Master],
    search: Search,
    deadline: Deadline,
    previous: Selection | None = None,
    basis: Vertex | None = None,
) -> Selection:
    """Solve a master, adding the branch limits and line directions that its solution turns out to need.

    It starts from the `previous` selection, or else from a `basis` of the welfare problem.
    """
    switches = model.switches
    one_way = np.zeros(0, dtype=np.intp)
    accepted = None
    if previous is not None:
        one_way = previous.one_way
        accepted = previous.fixings.on
        basis = previous.relaxed
    while True:
        master = with_one_way_lines(build(model), model, one_way)
        guess = None
        if accepted is not None:
            guess = np.ones(len(master.curvature))
            guess[master.switch[switches.is_whole]] = accepted[switches.is_whole]
        start = None if basis is None else master.start_from(basis)
        found = solve_curved(master.mixed, master.curvature, search, deadline, guess, start)
        basis = master.welfare_basis(found.relaxed, len(model.system.multipliers))
        bound = -found.bound * model.book.case.hours
        if found.x is None:
            return Selection(model, None, model.no_fixings, bound, one_way, basis)

        x = np.zeros(len(model.system.role))
        x[model.system.quantities] = master.quantities(found.x)
        accepted = switches.is_whole & (found.x[master.switch] > 0.5)
        both_ways = np.flatnonzero(model.directions.both_ways(x) > NEGLIGIBLE_MW)
        limited, overloads = with_violated_limits(Equilibrium(model, model.no_fixings, x, None), deadline)
        if not overloads and np.isin(both_ways, one_way).all():
            fixings = replace(
                model.no_fixings,
                on=accepted,
                unselected=switches.is_whole & ~accepted,
                unpaid=switches.has_income & (x[switches.income_ratio] <= NEGLIGIBLE_MW),
                at_zero=frozenset(model.directions.lesser(x)[one_way].tolist()),
            )
            return Selection(model, x, fixings, bound, one_way, basis)
        model = limited.model
        one_way = np.union1d(one_way, both_ways)


def select_quickly(
    model: MarketModel,
    fixings: Fixings,
    held: dict[int, float],
    deadline: Deadline,
    previous: Selection | None,
    largest_gap: float = 100.0,
    basis: Vertex | None = None,
    keeps_time: bool = True,
) -> tuple[Selection, Floats]:
    """The master of a heuristic approach, and its solution. The `held` quantities are let go if that is infeasible."""
    variables = np.array(list(held), dtype=np.intp)
    amounts = np.array(list(held.values()))

    def build(model: MarketModel) -> Master:
        lower, upper = model.bounds(fixings.with_all_selected().with_none_partial())
        lower[variables] = upper[variables] = np.clip(amounts, lower[variables], upper[variables])
        return build_master(model, (lower, upper))

    steps = model.book.steps
    turnover = np.abs(steps.price * steps.quantity)[steps.sign < 0].sum()
    search = Search(gap=float(np.clip(_RELATIVE_GAP * turnover, 1e-4, largest_gap)), nodes=_NODES)
    # Half of the time is kept for pricing this selection, and for the passes after it.
    halfway = deadline
    if keeps_time and deadline.at < np.inf:
        halfway = deadline.later(-deadline.seconds_left / 2)
    try:
        selection = None
        with suppress(OutOfTime):
            selection = select(model, build, search, halfway, previous, basis)
        if selection is None or selection.x is None:
            deadline.check()
            selection = select(model, build, Search(search.gap), deadline, previous, basis)
            log_fallback("the master without its limit on nodes, since it had no selection within it")
    except Infeasible:
        if not held:
            raise
        released = select_quickly(model, fixings, {}, deadline, previous, largest_gap, basis, keeps_time)
        log_fallback("the master without the sub-problem's volumes, which it could not meet")
        return released
    if selection.x is None:
        deadline.check()
        raise Unsolved("the master problem found no selection")
    return selection, selection.x
