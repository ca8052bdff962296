"""Limits and ramps on the flow of a line or a set of lines, and on a zone's net position: (25)-(28) and more."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcp_clearing.conditions.book import OrderBook, Texts
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.network.grid import Lines
from mcp_clearing.conditions.network.lines import Export, LineFlows
from mcp_clearing.conditions.orders.steps import heads_of
from mcp_clearing.conditions.system import Labels, Names
from mcp_clearing.market.periods import in_force, rows_in_force, values_at
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.solver.problem import Floats, Ints

_WAYS = (("up", 1), ("down", -1))


@dataclass(frozen=True)
class Totals:
    """For each label and period, a sum of flows [MW]; over a span of several periods, its mean."""

    kind: str
    label: Texts
    span: Ints
    parts: list[Export]
    initial: Floats
    """The total before the first period, or NaN."""

    @property
    def labels(self) -> Labels:
        return self.label[:, None], np.arange(1, self.parts[0][1].shape[1] + 1)

    def rows(self, draft: Draft, name: str, slack: Floats, equation: str = "") -> Ints:
        """A row wherever the slack is finite."""
        names = Names(f"K_{self.kind}_{name}", f"{self.kind}_{name}", equation)
        return draft.constraints(names, self.labels, slack=slack, span=self.span, where=np.isfinite(slack))

    def add(self, draft: Draft, rows: Ints, sign: float) -> None:
        for owner, variable, amount in self.parts if (rows >= 0).any() else ():
            draft.terms(rows[owner], variable, sign * amount / self.span[owner, None] * (rows[owner] >= 0))

    def change_rows(self, draft: Draft, name: str, sign: int, limit: Floats, equation: str = "") -> Ints:
        """limit - sign * (total - the total before it) >= 0."""
        periods = np.arange(limit.shape[1])
        slack = limit + np.where(periods < self.span[:, None], sign * self.initial[:, None], 0.0)
        rows = self.rows(draft, name, slack, equation)
        later = periods + self.span[:, None]
        self.add(draft, rows, -sign)
        self.add(draft, np.where(later < len(periods), np.take_along_axis(rows, later % len(periods), 1), -1), sign)
        return rows


def line_ramps(draft: Draft, lines: Lines, flows: LineFlows) -> None:
    """(25)-(28): ramp_up - (flow(t) - flow(t - 1)) >= 0 [MW]  ⟂  K >= 0, and likewise downwards."""
    parts = _signed(np.arange(len(lines.label)), flows.forward, flows.backward)
    totals = Totals("line", lines.label, lines.span, parts, lines.initial_flow)
    totals.change_rows(draft, "ramp_up", 1, lines.ramp_up, "25, 27")
    totals.change_rows(draft, "ramp_down", -1, lines.ramp_down, "26, 28")


def line_set_limits(draft: Draft, book: OrderBook, lines: Lines, flows: LineFlows) -> None:
    """max_flow - sum(flow) >= 0 [MW]  ⟂  K >= 0 and likewise for the minimum, with (25)-(28) on the same sum."""
    table = book.case._arrays["line_sets"]
    ids = book.order.line_sets
    if not len(table):
        return
    owner, line = np.unique([positions(ids, table["id"]), positions(book.order.lines, table["line"])], axis=1)
    initial = table["initial_flow"][heads_of(table, ids)]
    parts = _signed(owner, flows.forward[line], flows.backward[line])
    totals = Totals("line_set", ids, np.ones(len(ids), dtype=np.intp), parts, initial)

    def given(column: str, missing: float) -> Floats:
        return in_force(table, ids, column, book.case.periods, missing)

    for way, sign in _WAYS:
        totals.change_rows(draft, f"ramp_{way}", sign, given(f"ramp_{way}", np.inf))
    _limits(draft, totals, given("min_flow", -np.inf), given("max_flow", np.inf))


def position_limits(draft: Draft, book: OrderBook, exports: list[Export]) -> None:
    """The same on a zone's net position, written on its exports so that its orders still see the zonal price."""
    table = book.case._arrays["position_limits"]
    totals = _positions(book, exports)
    shape = len(book.zone_labels), book.case.periods
    rows = rows_in_force(table, positions(book.zone_labels, table["zone"]), shape, book.zone_span)

    def given(column: str, missing: float) -> Floats:
        return values_at(rows, table[column], missing)

    for way, sign in _WAYS:
        ramp = given(f"ramp_{way}", np.nan)
        totals.change_rows(draft, f"ramp_{way}", sign, np.where(np.isnan(ramp), _of_zones(book, f"ramp_{way}"), ramp))
    least = np.maximum(given("min_position", -np.inf), -_of_zones(book, "max_import"))
    _limits(draft, totals, least, np.minimum(given("max_position", np.inf), _of_zones(book, "max_export")))


def daily_ramps(draft: Draft, book: OrderBook, exports: list[Export]) -> None:
    """threshold + used(t) - change in net position >= 0, and reserve - sum(used) >= 0 [MW], upwards and downwards."""
    totals = _positions(book, exports)
    for way, sign in _WAYS:
        reserve = _of_zones(book, f"daily_ramp_{way}")
        threshold = np.where(np.isfinite(reserve), _of_zones(book, "ramp_threshold"), np.inf)
        rows = totals.change_rows(draft, f"threshold_{way}", sign, threshold.repeat(book.case.periods, axis=1))
        names = Names(f"reserve_{way}", f"reserve_{way}_pricing")
        used = draft.quantities(names, totals.labels, span=totals.span, where=rows >= 0)
        names = Names(f"K_daily_ramp_{way}", f"daily_ramp_{way}")
        day = draft.constraints(names, (totals.label[:, None],), slack=reserve, where=np.isfinite(reserve))
        share = (rows >= 0) / totals.span[:, None]
        draft.terms(rows, used, share)
        draft.terms(day, used, -share)


def _positions(book: OrderBook, exports: list[Export]) -> Totals:
    return Totals("position", book.zone_labels, book.zone_span, exports, book.of_zones("initial_position"))


def _of_zones(book: OrderBook, column: str) -> Floats:
    return book.of_zones(column)[:, None]


def _limits(draft: Draft, totals: Totals, least: ArrayLike, most: Floats) -> None:
    totals.add(draft, totals.rows(draft, "max", most), -1)
    totals.add(draft, totals.rows(draft, "min", -np.asarray(least)), 1)


def _signed(owner: Ints, forward: Ints, backward: Ints) -> list[Export]:
    return [(owner, forward, np.ones(forward.shape)), (owner, backward, -np.ones(backward.shape))]
