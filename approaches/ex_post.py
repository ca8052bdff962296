"""The baseline of the paper's Table V: price a welfare MILP's selection, and remove its worst loser.

With blocks fixed, the PUN sub-problem falls apart into one per period, unless gradients or ramps join them.
The loop ends because each pass removes an order or patches a limit.
"""

from dataclasses import replace

import numpy as np

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.clearing.equilibrium.surplus import income_shortfall
from mcp_clearing.clearing.iteration import check, non_intuitive, patch, remedy
from mcp_clearing.clearing.paradoxes import Faults, losses, removing
from mcp_clearing.clearing.pricing.tie_breaking import least_counterflow
from mcp_clearing.clearing.selection import select_quickly
from mcp_clearing.clearing.session import Session
from mcp_clearing.conditions.restrictions import Restrictions
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.programs.linear import Unsolved

# The approaches differ by tens of EUR, so a wider gap would decide comparisons with this baseline.
_GAP = 0.1


def ex_post(run: Session) -> Equilibrium:
    model = run.model
    deadline = run.solver.deadline
    pun = model.step[model.book.steps.pun]
    restrictions = Restrictions()
    held = dict[int, float]()
    point = run.relaxation
    selection = None
    while True:
        selection, _ = select_quickly(point.model, restrictions, held, deadline, selection, _GAP)
        fixed = selection.imposed_on(restrictions)
        point = least_counterflow(_priced(run, fixed, point.within(selection.model)), deadline)
        held = dict(zip(pun.tolist(), point.x[pun].tolist(), strict=True))

        loss, shortfall = _losses(point)
        counterflows = non_intuitive(point)
        losers = np.flatnonzero(loss)
        restrictions = replace(point.restrictions, forced=frozenset())
        if counterflows.any() or len(losers) or shortfall.any():
            run.log(point, Faults(counterflows, [], losers), mic=int(np.count_nonzero(shortfall)))
            restrictions = patch(_without_worst(run, point, restrictions, loss, shortfall), point, counterflows)
            continue

        # No one loses, so the selection holds without being forced. Idle MIC orders leave last.
        restrictions = restrictions.deactivating(np.flatnonzero(income_shortfall(point)))
        point = least_counterflow(run.solver.solve(restrictions, point), deadline)
        faults = check(run, point)
        short = np.flatnonzero(income_shortfall(point))
        run.log(point, faults, mic=len(short))
        if not faults and not len(short):
            return point
        restrictions = remedy(run, point, faults).deactivating(short)


def _priced(run: Session, restrictions: Restrictions, near: Equilibrium) -> Equilibrium:
    try:
        return run.solver.solve(restrictions, near)
    except Unsolved:
        # The selection needs PUN demand that no PUN price would bring in.
        return run.solver.solve(replace(restrictions, forced=frozenset()), near)


def _losses(point: Equilibrium) -> tuple[np.ndarray, np.ndarray]:
    """By variable, the loss of each all-or-nothing order; by order, the shortfall of each MIC order that trades."""
    model = point.model
    book = point.model.book
    loss = np.zeros(len(point.x))
    loss[model.choices.variable] = losses(point)[model.choices.variable]
    trades = book.complex.total(book.steps, point.x[model.step]) > ZERO
    return loss, income_shortfall(point) * trades


def _without_worst(
    run: Session, point: Equilibrium, restrictions: Restrictions, loss: np.ndarray, shortfall: np.ndarray
) -> Restrictions:
    if shortfall.max(initial=0) > loss.max():
        return restrictions.deactivating([int(shortfall.argmax())])
    if not loss.any():
        return restrictions
    choices = point.model.choices
    worst = np.flatnonzero(choices.variable == loss.argmax())
    run.note(point, int(worst[0]), np.nan, "removed")
    return removing(point.model, restrictions, choices.variable[choices.of_orders(worst)])
