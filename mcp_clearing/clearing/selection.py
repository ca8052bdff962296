"""Which all-or-nothing orders to accept, by the master problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mcp_clearing.clearing.equilibrium.lazy_limits import watching_overloads
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.master import Master, build_master, with_one_way_lines
from mcp_clearing.conditions.model import MarketModel
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask, OutOfTime
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved, Vertex
from mcp_clearing.solver.programs.mixed import Search
from mcp_clearing.solver.programs.tangents import solve_curved

_RELATIVE_GAP = 1e-6
_NODES = 2000


@dataclass(frozen=True, eq=False)
class Selection:
    model: MarketModel
    """It may watch more nodal limits than the model asked about."""
    x: Floats | None
    """The system's variables, without prices. None if nothing beats the search's cutoff."""
    accepted: Mask
    welfare_bound: float
    one_way: Ints
    relaxed: Vertex | None
    """The relaxation's basis, in the rows and columns of the welfare problem."""

    @property
    def unselected(self) -> frozenset[int]:
        """(9) and (12): the variables that the sub-problem holds at zero. A flexible order may still move."""
        choices = self.model.choices
        return frozenset(choices.variable[~choices.of_orders(self.accepted)].tolist())

    def imposed_on(self, restrictions: Restrictions) -> Restrictions:
        """These orders accepted and the others rejected, whatever the prices."""
        forced = np.flatnonzero(self.accepted)
        rejected = self.model.choices.variable[~self.accepted]
        return replace(restrictions, forced=frozenset(forced.tolist()), unselected=frozenset(rejected.tolist()))


def select(
    model: MarketModel,
    build: Callable[[MarketModel], Master],
    search: Search,
    deadline: Deadline,
    previous: Selection | None = None,
    basis: Vertex | None = None,
) -> Selection:
    """Solve a master, adding the nodal limits and line directions that its solution turns out to need.

    It starts from the `previous` selection, or else from a `basis` of the welfare problem.
    """
    one_way = np.zeros(0, dtype=np.intp) if previous is None else previous.one_way
    accepted, basis = (None, basis) if previous is None else (previous.accepted, previous.relaxed)
    while True:
        master = with_one_way_lines(build(model), model, one_way)
        guess = None
        if accepted is not None:
            guess = np.ones(len(master.curvature))
            guess[master.switch] = accepted
        found = solve_curved(
            master.mixed, master.curvature, search, deadline, guess, basis and master.start_from(basis)
        )
        basis = master.welfare_basis(found.relaxed, len(model.system.multipliers))
        bound = -found.bound * model.book.case.hours
        if found.x is None:
            return Selection(model, None, np.zeros(len(master.switch), dtype=bool), bound, one_way, basis)
        x = np.zeros(len(model.system.role))
        accepted = found.x[master.switch] > 0.5
        x[model.system.quantities] = master.quantities(found.x)

        flows = model.line_flows
        burning = np.flatnonzero((np.minimum(x[flows.forward], x[flows.backward]) > 1e-6) & model.lines.can_burn)
        watched, overloads = watching_overloads(Equilibrium(model, Restrictions(), x, None), deadline)
        if not overloads and np.isin(burning, one_way).all():
            return Selection(model, x, accepted, bound, one_way, basis)
        model = watched.model
        one_way = np.union1d(one_way, burning)


def select_quickly(
    model: MarketModel,
    restrictions: Restrictions,
    held: dict[int, float],
    deadline: Deadline,
    previous: Selection | None,
    largest_gap: float = 100.0,
    basis: Vertex | None = None,
) -> tuple[Selection, Floats]:
    """The master of a heuristic approach, with some quantities held. They are let go if that is infeasible."""
    variables = np.array(list(held), dtype=np.intp)
    amounts = np.array(list(held.values()))

    def build(model: MarketModel) -> Master:
        lower, upper = model.bounds(replace(restrictions, unselected=frozenset(), fractional=frozenset()))
        lower[variables] = upper[variables] = np.clip(amounts, lower[variables], upper[variables])
        return build_master(model, (lower, upper))

    steps = model.book.steps
    turnover = np.abs(steps.price * steps.quantity)[steps.sign < 0].sum()
    search = Search(gap=float(np.clip(_RELATIVE_GAP * turnover, 1e-4, largest_gap)), nodes=_NODES)
    # Half of the time is kept for pricing this selection, and for the passes after it.
    halfway = deadline if deadline.at == np.inf else deadline.later(-deadline.seconds_left / 2)
    try:
        selection = None
        with suppress(OutOfTime):
            selection = select(model, build, search, halfway, previous, basis)
        if selection is None or selection.x is None:
            deadline.check()
            selection = select(model, build, Search(search.gap), deadline, previous, basis)
    except Infeasible:
        if not held:
            raise
        return select_quickly(model, restrictions, {}, deadline, previous, largest_gap, basis)
    if selection.x is None:
        deadline.check()
        raise Unsolved("the master problem found no selection")
    return selection, selection.x
