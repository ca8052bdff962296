"""The baseline of the paper's Table V: price a welfare MILP's selection, and remove its worst loser.

With blocks fixed, the PUN sub-problem falls apart into one per period, unless gradients or ramps join them.
The loop ends because each pass removes an order or patches a limit.
"""

import numpy as np

from mcp_clearing.clearing.equilibrium.no_loss import income_shortfall, losses
from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.iteration import check, non_intuitive, patch, remedy
from mcp_clearing.clearing.paradoxes import Faults
from mcp_clearing.clearing.pricing.tie_breaking import least_non_intuitive
from mcp_clearing.clearing.selection import select_quickly
from mcp_clearing.clearing.session import Session
from mcp_clearing.clearing.strategy import log_fallback
from mcp_clearing.conditions.fixings import Fixings
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats
from mcp_clearing.solver.programs.linear import Unsolved

_GAP_EUR = 0.1
"""The approaches differ by tens of EUR, so a wider gap would decide comparisons with this baseline."""


def ex_post(session: Session) -> Equilibrium:
    switches = session.model.switches
    pun_bids = session.model.pun.bids.variable
    deadline = session.deadline
    keeps_time = session.options.keeps_time
    fixings = session.model.no_fixings
    held: dict[int, float] = {}
    point = session.relaxation
    selection = None
    while True:
        selection, _ = select_quickly(point.model, fixings, held, deadline, selection, _GAP_EUR, keeps_time=keeps_time)
        point = _priced(session, selection.imposed_on(fixings), point.within(selection.model))
        point = least_non_intuitive(point, deadline)
        held = dict(zip(pun_bids.tolist(), point.x[pun_bids].tolist(), strict=True))
        fixings = point.fixings.with_none_on()

        loss = losses(point)[switches.order]
        shortfall = np.where(point.traded > ZERO, income_shortfall(point), 0.0)
        faults = Faults(non_intuitive(point), [], at_loss=switches.order[loss > 0])
        if faults or shortfall.any():
            session.log(point, faults, mic_mismatch=int(np.count_nonzero(shortfall)))
            fixings = patch(_without_worst(session, point, fixings, loss, shortfall), point, faults.non_intuitive)
            continue

        # No one loses, so the selection holds without being fixed on. Idle MIC orders leave last.
        fixings = fixings.deactivating(income_shortfall(point) > 0)
        point = least_non_intuitive(session.solver.solve(fixings, point), deadline)
        faults = check(session, point)
        is_short = income_shortfall(point) > 0
        session.log(point, faults, mic_mismatch=int(is_short.sum()))
        if not faults and not is_short.any():
            return point
        fixings = remedy(session, point, faults).deactivating(is_short)


def _priced(session: Session, fixings: Fixings, near: Equilibrium) -> Equilibrium:
    try:
        return session.solver.solve(fixings, near)
    except Unsolved:
        # The selection needs PUN demand that no PUN price would bring in.
        point = session.solver.solve(fixings.with_none_on(), near)
    log_fallback("the selection may be cut back, since no prices were found for it")
    return point


def _without_worst(session: Session, point: Equilibrium, fixings: Fixings, loss: Floats, shortfall: Floats) -> Fixings:
    if shortfall.max(initial=0) > loss.max(initial=0):
        return fixings.deactivating([int(shortfall.argmax())])
    if not loss.any():
        return fixings
    switches = point.model.switches
    worst = int(loss.argmax())
    session.note(point, worst, np.nan, "removed")
    return fixings.removing(switches.variable[switches.with_other_starts([worst])])
