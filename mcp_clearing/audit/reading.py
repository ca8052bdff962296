"""Line a result's tables up with its case: first those that define it, and then the economic ones."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings
from mcp_clearing.audit.orders import AUDITED_TYPES
from mcp_clearing.audit.outcome import Outcome, ids_of
from mcp_clearing.audit.result_table import RULE, ResultTable
from mcp_clearing.case import Case
from mcp_clearing.market.result_schema import RESULT_TABLES
from mcp_clearing.market.schema import ORDER_TABLES
from mcp_clearing.market.tables.arrays import Columns
from mcp_clearing.result import Result

SETTINGS = {
    "status": ("optimal", "feasible"),
    "mic": ("whole", "partial", "endogenous"),
    "network": ("intuitive", "plain", "n-1"),
}
OWNER_COLUMNS = ("sold", "bought", "volume", "revenue", "surplus")


@dataclass(frozen=True)
class Economics:
    """Matrices are None, and tables without columns, where the result has no such table. Periods count from 0."""

    surplus: np.ndarray | None
    """By side (0 demand, 1 supply), zone and period."""
    price_range: np.ndarray | None
    """The lowest and the highest, by zone and period. NaN where it is not given."""
    income: Columns
    parts: Columns
    priced_limits: Columns
    """The rows of the shadow prices. The period of a limit on the whole day is -1."""
    owners: Columns

    @cached_property
    def shadow_prices(self) -> pd.DataFrame:
        return pd.DataFrame(self.priced_limits)


def read_outcome(case: Case, result: Result, findings: Findings) -> Outcome | None:
    """The result as arrays in the case's order, or None when it is not a complete result of this case."""

    def table(name: str) -> ResultTable:
        return ResultTable(getattr(result, name), name, case.periods, findings)

    _check_summary(result, findings)
    given = case._arrays
    zones = ids_of(given["zones"], "zone")
    lines = ids_of(given["lines"])
    branches = ids_of(given["branches"])
    flows = _flows(table("flows"), lines, branches)
    outcome = Outcome(
        case=case,
        result=result,
        zones=zones,
        price=table("prices").by_period("zone", zones, "price"),
        position=table("net_positions").by_period("zone", zones, "net_position"),
        pun_price=_pun_prices(case, table("pun_prices")),
        orders=_orders(case, result, findings),
        line_flow=flows[: len(lines)],
        branch_flow=flows[len(lines) :],
        exchanges=_exchanges(table("exchanges"), zones),
        curtailment=_curtailment(table("curtailment"), zones),
        lta=_lta(case, result, zones, findings),
    )
    return None if findings.violations else outcome


def _check_summary(result: Result, findings: Findings) -> None:
    for name, allowed in SETTINGS.items():
        value = getattr(result, name)
        message = f"The result's {name} is '{value}', not one of {', '.join(allowed)}."
        findings.require(RULE, value in allowed, name, message)
    for name in ("welfare", "welfare_bound"):
        value = getattr(result, name)
        # An infinite bound is useless, but true.
        valid = isinstance(value, Real) and (np.isfinite(float(value)) or (name, value) == ("welfare_bound", np.inf))
        findings.require(RULE, valid, name, f"The result's {name} is '{value}', not a finite number.")


def _flows(table: ResultTable, lines: pd.Index, branches: pd.Index) -> np.ndarray:
    """Branch flows follow from the net positions, so a result may leave all of them out."""
    names = lines.append(branches)
    row = table.positions("id", names)
    wanted = (np.arange(len(names)) < len(lines)) | (row >= len(lines)).any()
    return table.matrix(row, names, "flow", wanted.astype(int)[:, None])


def _pun_prices(case: Case, table: ResultTable) -> np.ndarray:
    steps = case._arrays["steps"]
    wanted = np.zeros((1, case.periods), dtype=int)
    wanted[0, steps["period"][steps["pun"] & (steps["quantity"] > 0)] - 1] = 1
    return table.matrix(np.zeros(table.size, dtype=int), pd.Index(["PUN"]), "price", wanted)[0]


def _orders(case: Case, result: Result, findings: Findings) -> dict[str, Any]:
    """What each order type reads from its table. Faults are listed in the order of a result's tables."""
    names = list(RESULT_TABLES)
    rows = {}
    for order_type in sorted(AUDITED_TYPES, key=lambda each: names.index(each.table)):
        name = order_type.table
        rows[name] = order_type.read(case, ResultTable(getattr(result, name), name, case.periods, findings))
    for name in ORDER_TABLES:
        is_known = name in rows or not len(case._arrays[name])
        findings.require(RULE, is_known, name, f"The case has {name}, for which the audit has no rules.")
    return rows


def _exchanges(table: ResultTable, zones: pd.Index) -> tuple[np.ndarray, ...]:
    sender = table.positions("from_zone", zones)
    receiver = table.positions("to_zone", zones)
    period = table.period()
    table.unique(sender, receiver, period)
    return sender, receiver, period, table.numbers("quantity")


def _curtailment(table: ResultTable, zones: pd.Index) -> tuple[np.ndarray, ...]:
    side = table.positions("side", pd.Index(["demand", "supply"]))
    zone = table.positions("zone", zones)
    period = table.period()
    table.unique(side, zone, period)
    return side, zone, period, table.numbers("offered"), table.numbers("curtailed")


def _lta(case: Case, result: Result, zones: pd.Index, findings: Findings) -> tuple[np.ndarray, ...] | None:
    """A zone without a row has a weight of 1."""
    names = ("lta_flows", "lta_weights")
    if not len(case._arrays["lta"]) or not all(name in result.details for name in names):
        return None
    flows = ResultTable(result.details["lta_flows"], "lta_flows", case.periods, findings)
    sender = flows.positions("from_zone", zones)
    receiver = flows.positions("to_zone", zones)
    period = flows.period()
    flows.unique(sender, receiver, period)
    weights = ResultTable(result.details["lta_weights"], "lta_weights", case.periods, findings)
    weight_zone = weights.positions("zone", zones)
    weight_period = weights.period()
    weights.unique(weight_zone, weight_period)
    weight = np.ones((len(zones), case.periods))
    weight[weight_zone, weight_period] = weights.numbers("weight")
    return sender, receiver, period, flows.numbers("flow"), weight


def read_economics(outcome: Outcome, findings: Findings) -> Economics:
    """The tables that a result may leave out, since they follow from the others."""

    def table(name: str) -> ResultTable:
        return ResultTable(getattr(outcome.result, name), name, outcome.case.periods, findings)

    def by_zone(name: str, columns: tuple[str, str], absent: float) -> np.ndarray | None:
        rows = table(name)
        if not rows.size:
            return None
        zone = rows.positions("zone", outcome.zones)
        period = rows.period()
        rows.unique(zone, period)
        values = np.full((2, *outcome.price.shape), absent)
        values[:, zone, period] = [rows.numbers(column, required=not np.isnan(absent)) for column in columns]
        return values

    def listed(name: str, texts: tuple[str, ...], figures: tuple[str, ...], first_period: int | None) -> Columns:
        """Only the first of the figures is required."""
        rows = table(name)
        if not rows.size:
            return {}
        columns = {column: rows.texts(column) for column in texts}
        columns |= {column: rows.numbers(column, required=column == figures[0]) for column in figures}
        return columns if first_period is None else columns | {"period": rows.period(first_period)}

    return Economics(
        surplus=by_zone("surplus", ("consumer", "producer"), 0.0),
        price_range=by_zone("price_ranges", ("lowest", "highest"), np.nan),
        income=listed("congestion_income", (), ("income", "on_lines", "in_regions"), 1),
        parts=listed("congestion_parts", ("id", "kind"), ("income",), 1),
        priced_limits=listed("shadow_prices", ("id", "kind", "outage", "direction"), ("shadow_price",), 0),
        owners=listed("owners", ("owner",), OWNER_COLUMNS, None),
    )
