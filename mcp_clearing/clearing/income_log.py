"""The rows of paradoxical.csv that say when a MIC order's ratio changed."""

from collections.abc import Iterator

import numpy as np

from mcp_clearing.equilibrium.point import Equilibrium
from mcp_clearing.equilibrium.ratios import income_ratios
from mcp_clearing.equilibrium.surplus import complex_surplus, would_be_output
from mcp_clearing.solver.face import ZERO


def income_changes(point: Equilibrium, before: Equilibrium | None) -> Iterator[dict[str, object]]:
    """`price` is what the order needs per MWh, and `average_price` what it gets, or would get if it is off."""
    book, steps = point.model.book, point.model.book.steps
    ratio = income_ratios(point)
    changed = np.abs(ratio - (1.0 if before is None else income_ratios(before))) > 1e-6
    if not changed.any():
        return
    is_off = np.append(ratio == 0, False)[steps.order]
    output = np.where(is_off, would_be_output(book, point.prices), point.x[point.model.step])
    # An order that is out of the money all day is described by its whole offer.
    idle = np.append(book.complex.total(steps, output) <= ZERO, False)[steps.order]
    output = np.where(idle, steps.quantity, output)
    energy = np.maximum(book.complex.total(steps, output), ZERO)
    average = book.complex.total(steps, output * point.prices[steps.zone, steps.period]) / energy
    side = np.sign(book.complex.total(steps, steps.sign * steps.quantity))
    needed = average - side * complex_surplus(book, point.prices, output) / energy
    for order in np.flatnonzero(changed):
        yield {
            "kind": "mic",
            "id": book.complex.label[order],
            "ratio": ratio[order],
            "threshold": np.nan,
            "price": needed[order],
            "average_price": average[order],
            "action": "deactivated" if ratio[order] == 0 else "reactivated" if ratio[order] == 1 else "reduced",
        }
