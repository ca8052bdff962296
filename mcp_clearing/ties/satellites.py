"""Satellite zones, which only sell or only buy over one line, and take their neighbour's price when it is just full."""

import numpy as np

from mcp_clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.solver.problem import Floats, Ints, Mask


def satellites(point: Equilibrium) -> tuple[Mask, Ints]:
    """By zone and period, whether the rule applies; and each such zone's neighbour."""
    model, book, lines, x = point.model, point.model.book, point.model.lines, point.x
    applies, neighbour = np.zeros(model.price.shape, dtype=bool), np.zeros(len(book.zones), dtype=np.intp)
    if book.case.rules != "euphemia":
        return applies, neighbour
    plain = ~(lines.lossy | (lines.tariff > 0) | np.isfinite(np.minimum(lines.ramp_up, lines.ramp_down))).any(axis=1)
    plain &= ~np.isin(lines.label, book.case.line_sets["line"])
    flow = x[model.line_flows.forward] - x[model.line_flows.backward]
    full = np.where(flow > 0, lines.max_flow - flow, flow - lines.min_flow) <= NEGLIGIBLE_MW

    steps, (leg, period) = book.steps, book.steps.legs
    unmatched, offered = np.zeros(applies.shape), np.zeros(applies.shape)
    np.add.at(offered, (steps.zone[leg], period), steps.quantity[leg])
    np.add.at(unmatched, (steps.zone[leg], period), (steps.quantity - x[model.step])[leg])
    candidate = _one_sided(point)
    for own, other in ((lines.source, lines.sink), (lines.sink, lines.source)):
        line = np.flatnonzero(plain & candidate[own])
        applies[own[line]], neighbour[own[line]] = full[line], other[line]
    applies &= (offered > 0) & (unmatched <= NEGLIGIBLE_MW)
    # Two that face each other have the same range, and so the same middle.
    return applies & ~applies[neighbour], neighbour


def neighbours_prices(point: Equilibrium, x: Floats, neighbour: Ints) -> Floats:
    """By zone and period, the neighbour's published price, as a mean over the zone's own period."""
    own = point.model.price - point.model.price.min()
    prices = point.model.published_prices(x)[neighbour]
    return np.asarray((np.bincount(own.ravel(), prices.ravel()) / np.bincount(own.ravel()))[own])


def _one_sided(point: Equilibrium) -> Mask:
    """The zones with one line, plain steps on one side, and nothing else."""
    model, book, steps = point.model, point.model.book, point.model.book.steps
    count, limits = len(book.zones), book.zones.filter(regex="^(ramp_(up|down)|daily_ramp_|max_..port)")
    others = (
        book.blocks.leg_zone,
        book.flexible.leg_zone,
        steps.zone[(steps.order >= 0) | steps.pun],
        model.region.zones,
    )
    busy = np.isin(np.arange(count), np.concatenate(others)) | np.isfinite(limits.to_numpy()).any(axis=1)
    busy |= book.zones.index.isin(book.case.position_limits["zone"])
    sells, buys = (np.isin(np.arange(count), steps.zone[steps.sign == sign]) for sign in (1, -1))
    one_line = np.bincount(np.append(model.lines.source, model.lines.sink), minlength=count) == 1
    return np.asarray(one_line & (sells != buys) & ~busy)
