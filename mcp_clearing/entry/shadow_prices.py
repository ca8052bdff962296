"""What one more MW on each binding network limit would add to welfare, in EUR/MWh."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcp_clearing.conditions.arrays.steps import Texts, covered
from mcp_clearing.conditions.network.nodal import NO_OUTAGE
from mcp_clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.solver.problem import TOLERANCE, Floats, Ints
from mcp_clearing.tables.arrays import CodedText, positions
from mcp_clearing.tables.schema import Columns, sorted_by, stacked, to_frame

_KINDS = {
    **{f"K_line_ramp_{way}": ("line ramp", way) for way in ("up", "down")},
    **{f"K_line_set_ramp_{way}": ("line set ramp", way) for way in ("up", "down")},
    **{f"K_line_set_{way}": ("line set", way) for way in ("max", "min")},
    **{f"K_position_ramp_{way}": ("position ramp", way) for way in ("up", "down")},
    **{f"K_position_threshold_{way}": ("daily ramp", way) for way in ("up", "down")},
    **{f"K_position_{way}": ("position", way) for way in ("max", "min")},
}


def shadow_prices(point: Equilibrium) -> pd.DataFrame:
    rows = stacked(*_lines(point), *_branches(point), *_totals(point), _rights(point))
    return to_frame(sorted_by(rows, "period", "kind", "id", "outage", "direction"))


def _lines(point: Equilibrium) -> Iterator[Columns]:
    lines, flows = point.model.lines, point.model.line_flows
    flow, span = point.x[flows.forward] - point.x[flows.backward], lines.span[:, None]
    forward, backward = point.values[flows.forward] / span, point.values[flows.backward] / span
    for direction, limit, gain in (
        ("max", lines.max_flow, np.where(lines.max_flow >= 0, -forward, backward)),
        ("min", lines.min_flow, np.where(lines.min_flow <= 0, -backward, forward)),
    ):
        line, period = np.nonzero(np.abs(flow - limit) <= NEGLIGIBLE_MW)
        yield _rows(lines.label[line], "line", period, direction, gain[line, period])


def _branches(point: Equilibrium) -> Iterator[Columns]:
    model, limits, label = point.model, point.model.limits, point.model.region.label
    for kind, rows in (("branch", limits.ordinary), ("patched branch", limits.patch)):
        yield _rows(label[limits.branch], kind, limits.period, np.where(limits.sign > 0, "max", "min"), point.x[rows])
    if model.network != "intuitive":
        branch, outage, period, sign = model.watched.T
        lost, price = np.where(outage == NO_OUTAGE, "", label[outage]), point.x[len(point.x) - len(branch) :]
        yield _rows(label[branch], "branch", period, np.where(sign > 0, "max", "min"), price, lost)


def _totals(point: Equilibrium) -> Iterator[Columns]:
    """A limit on a coarse zone or line is listed in each of the case's periods that it covers."""
    model = point.model
    spans = {"line ramp": (model.lines.label, model.lines.span)}
    spans |= dict.fromkeys(["position", "position ramp", "daily ramp"], (model.book.zone_labels, model.book.zone_span))
    for family in model.system.families:
        if family.size and family.names.variable in _KINDS:
            (kind, direction), (name, own_period) = _KINDS[family.names.variable], family.labels
            span = np.ones(len(name), dtype=np.intp)
            if kind in spans:
                known, their_span = spans[kind]
                span = their_span[positions(known, CodedText.of(name))]
            row, period = covered((own_period - 1) * span, span)
            yield _rows(name[row], kind, period, direction, (point.x[family.members] / span)[row])


def _rights(point: Equilibrium) -> Columns:
    family = next(family for family in point.model.system.families if family.names.variable == "K_lta")
    sender, receiver, period = family.labels
    return _rows(sender + ">" + receiver, "long-term right", period - 1, "max", point.x[family.members])


def _rows(
    name: ArrayLike, kind: str, period: Ints, direction: ArrayLike, price: Floats, outage: ArrayLike = ""
) -> Columns:
    binds = price > TOLERANCE

    def texts(values: ArrayLike) -> Texts:
        return np.broadcast_to(values, binds.shape)[binds].astype(object)

    limit = {"id": texts(name), "kind": texts(kind), "outage": texts(outage), "period": period[binds] + 1}
    return limit | {"direction": texts(direction), "shadow_price": price[binds].round(9)}
