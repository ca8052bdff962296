"""A local search over which orders to fix off. An LP in which the others may be cut back judges each move.

If no order is cut back in that LP, and each MIC order is paid, its solution is an equilibrium with no loss. A move
lets a few rejected orders in again, and then fixes off whichever do not fit. The LP is only a guide: every result goes
through the same solve and checks as any other.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.exact.incumbent import Incumbent
from mcp_clearing.clearing.exact.relaxation import Relaxation
from mcp_clearing.clearing.reinsertion import WORTHWHILE_EUR
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_TRIES_PER_ORDER = 4
_MOVES_PER_RESULT = 100
_MOST_COMPANIONS = 2
_NOTABLE_LOSS = 1e-3
"""In EUR/MWh."""


@dataclass(frozen=True)
class _State:
    """Each mask is by switch."""

    off: Mask
    cost: float
    in_use: Mask
    paradoxically_rejected: Mask


def search_locally(incumbent: Incumbent, clear_with: Callable[[Fixings], Equilibrium], until: Deadline) -> None:
    """Ends when every paradoxically rejected order has had a few tries in vain, or at `until`."""
    assert incumbent.point is not None
    no_fixings = incumbent.point.model.no_fixings
    moves = _Moves(incumbent.session, incumbent.point, until)
    offered = moves.repaired(incumbent.point.fixings.off, np.inf)
    state = moves.repaired(no_fixings.off, offered.cost if offered else np.inf) or offered
    in_vain = 0
    since_offered = 0
    while state is not None:
        is_last = in_vain >= _TRIES_PER_ORDER * state.paradoxically_rejected.sum() or until.seconds_left <= 0
        if state is not offered and (is_last or since_offered >= _MOVES_PER_RESULT):
            incumbent.consider(partial(clear_with, no_fixings.rejecting(~state.in_use)))
            offered = state
            since_offered = 0
        if is_last:
            return
        better = moves.tried_from(state)
        state = better or state
        in_vain = 0 if better else in_vain + 1
        since_offered += 1


class _Moves:
    def __init__(self, session: Session, start: Equilibrium, until: Deadline) -> None:
        model = start.model
        system = model.system
        self._relaxation = Relaxation(model)
        self._until = until
        self._random = np.random.default_rng(0)

        # In a large market, steps and blocks that are far from the money at the start stay as they are.
        price_gap = np.abs(start.x[model.price] - session.relaxation.x[model.price]).max()
        x = start.x[system.quantities]
        reduced = start.values[system.quantities]
        is_held = np.zeros(len(x), dtype=bool)
        if not session.solver.strategy.is_small:
            in_composites = model.orders.column[model.orders.is_composite[model.orders.owner]]
            is_held[system.columns(np.setdiff1d(model.volumes, in_composites))] = True
            is_held &= np.where(x > NEGLIGIBLE_MW, -reduced, reduced) > price_gap + 1
        program = self._relaxation.program
        program = replace(program, lower=np.where(is_held, x, program.lower), upper=np.where(is_held, x, program.upper))
        self._lp = RepeatedProgram(program, session.deadline)
        self._movable = ~is_held[self._relaxation.column]

    def tried_from(self, state: _State) -> _State | None:
        """Let in one paradoxically rejected order, with some that trade in the same periods. None unless that pays."""
        profile = self._relaxation.profile
        entering = int(self._random.choice(np.flatnonzero(state.paradoxically_rejected)))
        overlapping = np.flatnonzero(state.paradoxically_rejected & (profile @ profile[entering] != 0))
        companions = self._random.permutation(overlapping)[: self._random.integers(_MOST_COMPANIONS + 1)]
        off = state.off.copy()
        off[entering] = False
        off[companions] = False
        return self.repaired(off, state.cost, entering)

    def repaired(self, off: Mask, to_beat: float, entering: int | None = None) -> _State | None:
        """Fix further orders off, one at a time and the entering one last, until all fit. None if that is too dear."""
        relaxation = self._relaxation
        program = self._lp.program
        has_income = relaxation.switches.has_income
        off = off.copy()
        with suppress(Infeasible, Unsolved):
            while self._until.seconds_left > 0:
                lower, upper = relaxation.bounds(relaxation.model.no_fixings.rejecting(off))
                x, duals = self._lp.solve(
                    lower.clip(program.lower, program.upper), upper.clip(program.lower, program.upper)
                )
                cost = float(program.cost @ x)
                if cost > to_beat - WORTHWHILE_EUR:
                    return None
                reduced = program.cost - duals @ program.matrix
                in_use = relaxation.in_use(x)
                may_leave = in_use & self._movable
                urgency = np.where(may_leave & ~off, self._urgency(x, duals), 0.0)
                if not urgency.any():
                    would_trade = relaxation.total(np.minimum(reduced, 0)) < -_NOTABLE_LOSS
                    return _State(off, cost, in_use, off & would_trade)

                if entering is not None and urgency[entering] and np.count_nonzero(urgency) == 1:
                    # Room is made once, by an order of the entering one's side and kind that has little to lose.
                    overlap = np.maximum(relaxation.profile @ relaxation.profile[entering], 0)
                    overlap[~may_leave | (has_income != has_income[entering])] = 0.0
                    urgency = overlap / (1 + relaxation.cost_of_turning(x, reduced)[1])
                    urgency[entering] = 1e-12
                    entering = None
                elif entering is not None:
                    urgency[entering] = 0.0
                off[(urgency * self._random.uniform(0.3, 1, len(off))).argmax()] = True
        return None

    def _urgency(self, x: Floats, duals: Floats) -> Floats:
        """By switch, how badly it fits: a MIC order by its loss per MWh, and others the more the less they trade."""
        relaxation = self._relaxation
        model = relaxation.model
        switches = model.switches
        urgency = np.where(relaxation.misfit(x) > NEGLIGIBLE_MW, 1.1 - x[relaxation.column] / switches.size, 0.0)
        if switches.has_income.any():
            volumes = x[model.system.columns(model.orders.column)]
            prices = np.clip(duals[relaxation.price_rows], *model.book.price_limits)
            loss = (-model.orders.surplus(prices, volumes) / np.maximum(model.orders.total(volumes), 1))[switches.order]
            urgency += np.where(switches.has_income & (loss > _NOTABLE_LOSS), 10 + loss, 0.0)
        return urgency
