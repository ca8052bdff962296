"""A local search over which orders to shut out. An LP in which the others may be cut back judges each move.

If no order is cut back in that LP, and each MIC order is paid, its solution is an equilibrium with no loss. A move
lets a few shut orders in again, and then shuts whichever do not fit. The LP is only a guide: every result goes
through the same solve and checks as any other.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.clearing.equilibrium.surplus import complex_surplus
from mcp_clearing.clearing.exact.incumbent import BestSoFar
from mcp_clearing.clearing.exact.relaxation import Decided, Switches
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.problem import Deadline, Floats, Mask
from mcp_clearing.solver.programs.linear import Infeasible, Unsolved
from mcp_clearing.solver.programs.repeated import RepeatedProgram

_TRIES_PER_ORDER = 4
_MOVES_PER_RESULT = 100
_MOST_COMPANIONS = 2
_WORTHWHILE = 1e-3


@dataclass(frozen=True)
class _State:
    shut: Mask
    cost: float
    in_use: Mask
    wanting: Mask
    """Shut, though they would trade at the prices."""


def search_locally(best: BestSoFar, clear_with: Callable[[Restrictions], Equilibrium], until: Deadline) -> None:
    """Ends when every wanting order has had a few tries in vain, or at `until`."""
    assert best.point is not None
    moves = _Moves(best.point, best.run.relaxation, best.run.solver.deadline, until)
    state = offered = moves.settled(moves.shut_in(best.point), np.inf)
    state = moves.settled(np.zeros(moves.switches.count, dtype=bool), state.cost if state else np.inf) or state
    in_vain = waited = 0
    while state is not None:
        is_last = in_vain >= _TRIES_PER_ORDER * state.wanting.sum() or until.seconds_left <= 0
        if state is not offered and (is_last or waited >= _MOVES_PER_RESULT):
            best.consider(partial(clear_with, moves.switches.restrictions(state.in_use)))
            offered = state
            waited = 0
        if is_last:
            return
        better = moves.tried_from(state)
        state = better or state
        in_vain = 0 if better else in_vain + 1
        waited = waited + 1


class _Moves:
    def __init__(self, start: Equilibrium, relaxed: Equilibrium, deadline: Deadline, until: Deadline) -> None:
        self.switches = switches = Switches(start.model)
        self._until = until
        model = start.model
        program = switches.program
        self._random = np.random.default_rng(0)
        # Steps and blocks that are far from the money at the start stay as they are.
        sway = np.abs(start.x[model.price] - relaxed.x[model.price]).max()
        x = start.x[model.system.quantities]
        reduced = start.values[model.system.quantities]
        simple = np.zeros(len(x), dtype=bool)
        simple[switches.step[model.book.steps.order < 0]] = True
        simple[switches.block] = simple[switches.flexible] = True
        held = simple & (np.where(x > NEGLIGIBLE_MW, -reduced, reduced) > sway + 1) & (not model.is_small)
        lower = np.where(held, x, program.lower)
        upper = np.where(held, x, program.upper)
        self._relaxation = RepeatedProgram(replace(program, lower=lower, upper=upper), deadline)
        self._movable = ~held[switches.column]
        self._has_income = np.isin(np.arange(switches.count), switches.of_order[model.income.orders])
        self._price_rows = np.searchsorted(model.system.multipliers, model.price)

    def shut_in(self, point: Equilibrium) -> Mask:
        shut = np.isin(
            point.model.system.quantities[self.switches.column],
            [*point.restrictions.closed, *point.restrictions.unselected],
        )
        shut[self.switches.of_order[list(point.restrictions.inactive)]] = True
        return shut

    def tried_from(self, state: _State) -> _State | None:
        """Let in one wanting order, with some that trade in the same periods. Returns a better state, if any."""
        profile = self.switches.profile
        random = self._random
        guest = int(random.choice(np.flatnonzero(state.wanting)))
        near = np.flatnonzero(state.wanting & (profile @ profile[guest] != 0))
        shut = state.shut.copy()
        shut[[guest, *random.permutation(near)[: random.integers(_MOST_COMPANIONS + 1)]]] = False
        return self.settled(shut, state.cost, guest)

    def settled(self, shut: Mask, to_beat: float, guest: int = -1) -> _State | None:
        """Shut further orders, one at a time and the guest last, until all fit. None if too dear or too slow."""
        switches = self.switches
        program = self._relaxation.program
        shut = shut.copy()
        with suppress(Infeasible, Unsolved):
            while self._until.seconds_left > 0:
                bounds = switches.bounds(Decided(np.zeros_like(shut), shut))
                x, duals = self._relaxation.solve(*(np.clip(end, program.lower, program.upper) for end in bounds))
                if (cost := float(program.cost @ x)) > to_beat - _WORTHWHILE:
                    return None
                reduced = program.cost - duals @ program.matrix
                in_use = switches.in_use(x)
                urgency = self._urgency(x, duals) * in_use * self._movable * ~shut
                if not urgency.any():
                    return _State(shut, cost, in_use, shut & (switches.total(np.minimum(reduced, 0)) < -_WORTHWHILE))
                if guest >= 0 and urgency[guest] and np.count_nonzero(urgency) == 1:
                    # Room is made once, by an order of the guest's side and kind that has little to lose.
                    overlap = np.maximum(switches.profile @ switches.profile[guest], 0) * in_use * self._movable
                    overlap *= self._has_income == self._has_income[guest]
                    urgency = overlap / (1 + switches.cost_of_turning(x, reduced)[1])
                    urgency[guest] = 1e-12
                    guest = -1
                elif guest >= 0:
                    urgency[guest] = 0.0
                shut[(urgency * self._random.uniform(0.3, 1, len(shut))).argmax()] = True
        return None

    def _urgency(self, x: Floats, duals: Floats) -> Floats:
        """By switch, how badly it fits: a MIC order by its loss per MWh, and others the more the less they trade."""
        switches = self.switches
        book = self.switches.model.book
        amount = x[switches.column]
        whole = switches.program.upper[switches.column]
        urgency = np.where(switches.misfit(x) > NEGLIGIBLE_MW, 1.1 - amount / whole, 0.0)
        if (paid := book.complex.has_income).any():
            output = x[switches.step]
            prices = np.clip(duals[self._price_rows], *book.price_limits)
            loss = -complex_surplus(book, prices, output) / np.maximum(book.complex.total(book.steps, output), 1)
            urgency[switches.of_order[paid]] += np.where(loss > _WORTHWHILE, 10 + loss, 0.0)[paid]
        return urgency
