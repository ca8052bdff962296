"""Limits and ramps on the flow of a line or a set of lines, and on a zone's net position: (25)-(28) and more."""

from dataclasses import dataclass

import numpy as np

from mcp_clearing.conditions.book import OrderBook
from mcp_clearing.conditions.draft import Draft
from mcp_clearing.conditions.indices import (
    Texts,
    Variables,
)
from mcp_clearing.conditions.network.grid import Lines
from mcp_clearing.conditions.network.lines import Export, LineFlows
from mcp_clearing.conditions.orders.steps import heads_of
from mcp_clearing.conditions.system import Labels, Names, ShadowPrice
from mcp_clearing.conditions.traits import Trait
from mcp_clearing.market.periods import in_force, rows_in_force, values_at
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.solver.problem import Floats, Ints

_SIGNS = {"up": 1, "down": -1}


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
    def words(self) -> str:
        return self.kind.replace("_", " ")

    @property
    def labels(self) -> Labels:
        return self.label[:, None], np.arange(1, self.parts[0][1].shape[1] + 1)

    def rows(
        self, draft: Draft, name: str, slack: Floats, listed_as: tuple[str, str], traits: Trait, equation: str = ""
    ) -> Variables:
        """A row wherever the slack is finite. `listed_as` is its kind and direction among the shadow prices."""
        return draft.constraints(
            Names(f"K_{self.kind}_{name}", f"{self.kind}_{name}", equation),
            self.labels,
            slack=slack,
            span=self.span,
            where=np.isfinite(slack),
            traits=traits,
            shadow_price=ShadowPrice(*listed_as, self.span),
        )

    def add(self, draft: Draft, rows: Variables, sign: float) -> None:
        if not (rows >= 0).any():
            return
        for owner, variable, amount in self.parts:
            draft.terms(rows[owner], variable, sign * amount / self.span[owner, None] * (rows[owner] >= 0))

    def limits(self, draft: Draft, least: Floats, most: Floats) -> None:
        """most - total >= 0, and total - least >= 0."""
        for way, sign, slack in (("max", -1, most), ("min", 1, -least)):
            self.add(draft, self.rows(draft, way, slack, (self.words, way), Trait.WELFARE_OPTIMUM), sign)

    def ramps(self, draft: Draft, way: str, limit: Floats, equation: str = "") -> None:
        """limit - the change of the total in this `way`, up or down, >= 0."""
        slack = self.slack_of_change(way, limit)
        self.add_change(
            draft, self.rows(draft, f"ramp_{way}", slack, (f"{self.words} ramp", way), Trait.PAPER, equation), way
        )

    def slack_of_change(self, way: str, limit: Floats) -> Floats:
        """The first period counts from the initial total, and has no limit without one."""
        is_first = np.arange(limit.shape[1]) < self.span[:, None]
        return limit + np.where(is_first, _SIGNS[way] * self.initial[:, None], 0.0)

    def add_change(self, draft: Draft, rows: Variables, way: str) -> None:
        """Take the change from the period before, in this `way`, off each row."""
        periods = rows.shape[1]
        later = np.arange(periods) + self.span[:, None]
        next_rows = np.where(later < periods, np.take_along_axis(rows, later % periods, 1), -1)
        self.add(draft, rows, -_SIGNS[way])
        self.add(draft, next_rows, _SIGNS[way])


def line_ramps(draft: Draft, lines: Lines, flows: LineFlows) -> None:
    """(25)-(28): ramp_up - (flow(t) - flow(t - 1)) >= 0 [MW]  ⟂  K >= 0, and likewise downwards."""
    parts = _signed(np.arange(len(lines.label)), flows.forward, flows.backward)
    totals = Totals("line", lines.label, lines.span, parts, lines.initial_flow)
    totals.ramps(draft, "up", lines.ramp_up, "25, 27")
    totals.ramps(draft, "down", lines.ramp_down, "26, 28")


def line_set_limits(draft: Draft, book: OrderBook, lines: Lines, flows: LineFlows) -> None:
    """max_flow - sum(flow) >= 0 [MW]  ⟂  K >= 0 and likewise for the minimum, with (25)-(28) on the same sum."""
    table = book.case._arrays["line_sets"]
    ids = book.ordering["line_sets"]
    if not len(table):
        return
    owner, line = np.unique([positions(ids, table["id"]), positions(book.ordering["lines"], table["line"])], axis=1)
    initial = table["initial_flow"][heads_of(table, ids)]
    parts = _signed(owner, flows.forward[line], flows.backward[line])
    totals = Totals("line_set", ids, np.ones(len(ids), dtype=np.intp), parts, initial)

    def given(column: str, missing: float) -> Floats:
        return in_force(table, ids, column, book.case.periods, missing)

    for way in _SIGNS:
        totals.ramps(draft, way, given(f"ramp_{way}", np.inf))
    totals.limits(draft, given("min_flow", -np.inf), given("max_flow", np.inf))


def position_limits(draft: Draft, book: OrderBook, exports: list[Export]) -> None:
    """The same on a zone's net position, written on its exports so that its orders still see the zonal price."""
    table = book.case._arrays["position_limits"]
    totals = _positions(book, exports)
    shape = len(book.zone_labels), book.case.periods
    rows = rows_in_force(table, positions(book.zone_labels, table["zone"]), shape, book.zone_span)

    def given(column: str, missing: float) -> Floats:
        return values_at(rows, table[column], missing)

    for way in _SIGNS:
        ramp = given(f"ramp_{way}", np.nan)
        totals.ramps(draft, way, np.where(np.isnan(ramp), _of_zones(book, f"ramp_{way}"), ramp))
    least = np.maximum(given("min_position", -np.inf), -_of_zones(book, "max_import"))
    totals.limits(draft, least, np.minimum(given("max_position", np.inf), _of_zones(book, "max_export")))


def daily_ramps(draft: Draft, book: OrderBook, exports: list[Export]) -> None:
    """threshold + used(t) - change in net position >= 0, and reserve - sum(used) >= 0 [MW], upwards and downwards."""
    totals = _positions(book, exports)
    for way in _SIGNS:
        reserve = _of_zones(book, f"daily_ramp_{way}")
        threshold = np.where(np.isfinite(reserve), _of_zones(book, "ramp_threshold"), np.inf)
        slack = totals.slack_of_change(way, threshold.repeat(book.case.periods, axis=1))
        rows = totals.rows(draft, f"threshold_{way}", slack, ("daily ramp", way), Trait.WELFARE_OPTIMUM)
        totals.add_change(draft, rows, way)
        names = Names(f"reserve_{way}", f"reserve_{way}_pricing")
        used = draft.quantities(names, totals.labels, span=totals.span, where=rows >= 0, traits=Trait.WELFARE_OPTIMUM)
        names = Names(f"K_daily_ramp_{way}", f"daily_ramp_{way}")
        day = draft.constraints(
            names, (totals.label[:, None],), slack=reserve, where=np.isfinite(reserve), traits=Trait.WELFARE_OPTIMUM
        )
        share = (rows >= 0) / totals.span[:, None]
        draft.terms(rows, used, share)
        draft.terms(day, used, -share)


def _positions(book: OrderBook, exports: list[Export]) -> Totals:
    return Totals("position", book.zone_labels, book.zone_span, exports, book.of_zones("initial_position"))


def _of_zones(book: OrderBook, column: str) -> Floats:
    return book.of_zones(column)[:, None]


def _signed(owner: Ints, forward: Variables, backward: Variables) -> list[Export]:
    return [(owner, forward, np.ones(forward.shape)), (owner, backward, -np.ones(backward.shape))]
