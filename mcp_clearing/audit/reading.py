"""Line a result's tables up with its case. Whatever does not fit is a violation, never a crash."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from mcp_clearing.audit import tolerances
from mcp_clearing.audit.findings import Findings
from mcp_clearing.audit.outcome import Decisions, Outcome, ids_of, locate, numbers
from mcp_clearing.case import Case
from mcp_clearing.market.tables.arrays import Columns
from mcp_clearing.result import Result

RULE = "complete"
SETTINGS = {
    "status": ("optimal", "feasible"),
    "mic": ("whole", "partial", "endogenous"),
    "network": ("intuitive", "plain", "n-1"),
}


class ResultTable:
    """One table of a result, read by column. Each fault is reported; bad cells come back as NaN or -1."""

    def __init__(self, frame: object, name: str, periods: int, findings: Findings) -> None:
        self.name = name
        self.periods = periods
        self.findings = findings
        self.frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
        self.size, self.columns = len(self.frame), self.frame.columns.tolist()

    def has(self, column: str) -> bool:
        count = self.columns.count(column)
        message = f"Table {self.name} needs one column named {column}, and has {count}."
        self.findings.require(RULE, count == 1 or not self.size, self.name, message)
        return count == 1 and self.size > 0

    def reject(self, rows: np.ndarray, column: str, fault: str) -> None:
        self.findings.check(
            RULE,
            rows,
            np.nan,
            lambda i: (
                self.name,
                0,
                f"Table {self.name}, row {i + 1}: {column} '{self.frame[column].iloc[i]}' {fault}.",
            ),
        )

    def numbers(self, column: str, required: bool = True) -> np.ndarray:
        if not (required or column in self.columns) or not self.has(column):
            return np.full(self.size, np.nan)
        cells = self.frame[column]
        if cells.dtype.kind not in "fi":
            cells = pd.to_numeric(cells, errors="coerce")
        values = cells.to_numpy(float, na_value=np.nan)
        self.reject(~np.isfinite(values) & required, column, "is not a finite number")
        return values

    def texts(self, column: str) -> np.ndarray:
        if not self.has(column):
            return np.full(self.size, "", dtype=object)
        return self._as_text(column).to_numpy(object, na_value="")

    def positions(self, column: str, known: pd.Index) -> np.ndarray:
        if not self.has(column):
            return np.full(self.size, -1)
        found = locate(known, self._as_text(column))
        self.reject(found < 0, column, "is not in the case")
        return found

    def period(self, first: int = 1) -> np.ndarray:
        """Each row's period, counted from 0. A `first` of 0 also allows the whole day, which becomes -1."""
        values = self.numbers("period")
        valid = (values >= first) & (values <= self.periods) & (values == np.round(values))
        self.reject(np.isfinite(values) & ~valid, "period", f"is not one of the case's {self.periods} periods")
        return np.where(valid, values, 0).astype(int) - 1

    def count(self, counts: np.ndarray, wanted: np.ndarray | int, names: Sequence[str] | pd.Index) -> None:
        """Report each name (or name and period) that has another number of rows than it should."""

        def describe(i: int, t: int = -1) -> tuple[str, int, str]:
            index = (i, t)[: counts.ndim]
            what = f"{names[i]} in period {t + 1}" if t >= 0 else names[i]
            should = np.broadcast_to(wanted, counts.shape)[index]
            rows = {0: "no row", 1: "a row"}.get(counts[index], f"{counts[index]} rows")
            return names[i], t + 1, f"Table {self.name} has {rows} for {what}; it should have {should}."

        self.findings.check(RULE, counts != wanted, np.nan, describe)

    def by_period(self, key: str, known: pd.Index, column: str) -> np.ndarray:
        """A matrix of one value per name and period."""
        return self.matrix(self.positions(key, known), known, column, 1)

    def matrix(self, row: np.ndarray, names: pd.Index, column: str, wanted: np.ndarray | int) -> np.ndarray:
        period = self.period()
        values = self.numbers(column)
        self.count(_tally(row, period, (len(names), self.periods)), wanted, names)
        matrix = np.full((len(names), self.periods), np.nan)
        valid = (row >= 0) & (period >= 0)
        matrix[row[valid], period[valid]] = values[valid]
        return matrix

    def unique(self, *keys: np.ndarray) -> None:
        """Report rows that repeat the key of an earlier one."""
        if self.size:
            key = np.stack(keys)
            order = np.lexsort(keys)
            repeated = np.zeros(self.size, dtype=bool)
            repeated[order[1:]] = (key[:, order[1:]] == key[:, order[:-1]]).all(axis=0)
            self.reject(repeated & (key.min(axis=0) >= 0), "period", "repeats an earlier row")

    def _as_text(self, column: str) -> pd.Series:
        """An empty cell stays missing, where pandas 2 would spell it "nan"."""
        cells = self.frame[column]
        return cells if isinstance(cells.dtype, pd.StringDtype) else cells.astype(str).mask(cells.isna())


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
        accepted=_accepted(case, table("steps")),
        blocks=_decisions(table("blocks"), ids_of(given["blocks"])),
        complex=_decisions(table("complex"), ids_of(given["complex"])),
        flexible=_instances(table("flexible"), ids_of(given["flexible"])),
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


def _tally(row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    valid = (row >= 0) & (column >= 0)
    return np.bincount(row[valid] * shape[1] + column[valid], minlength=shape[0] * shape[1]).reshape(shape)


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


def _accepted(case: Case, table: ResultTable) -> np.ndarray:
    steps = case._arrays["steps"]
    same_size = table.size == len(steps)
    message = f"Table steps has {table.size:,} rows, but the case has {len(steps):,} steps."
    table.findings.require(RULE, same_size, "steps", message)
    if same_size:
        fault = "differs from the case's step in that row"
        for column in ("zone", "side"):
            if table.has(column) and not table.frame[column].equals(steps.frame[column]):
                table.reject(table.texts(column) != steps[column][:], column, fault)
        for column in ("period", "price", "quantity"):
            given = numbers(steps, column)
            off = np.abs(table.numbers(column) - given) > tolerances.RELATIVE * (1 + np.abs(given))
            table.reject(off, column, fault)
    return table.numbers("accepted")


def _decisions(table: ResultTable, ids: pd.Index) -> Decisions:
    order = table.positions("id", ids)
    table.count(np.bincount(order[order >= 0], minlength=len(ids)), 1, ids)
    rows = np.argsort(order)
    ratio = table.numbers("ratio")
    (surplus, status) = _remarks(table)
    return Decisions(ids, order[rows], np.zeros_like(order), ratio[rows], surplus[rows], status[rows])


def _instances(table: ResultTable, ids: pd.Index) -> Decisions:
    order = table.positions("id", ids)
    start = table.period()
    table.count(np.minimum(np.bincount(order[order >= 0], minlength=len(ids)), 1), 1, ids)
    table.unique(order, start)
    return Decisions(ids, order, start, table.numbers("ratio"), *_remarks(table))


def _remarks(table: ResultTable) -> tuple[np.ndarray, np.ndarray]:
    """Surplus and status. Another program may leave both blank throughout, or the status alone."""
    status = table.texts("status")
    no_status = table.size and (status == "").all()
    if no_status and table.columns.count("surplus") == 1 and table.frame["surplus"].isna().all():
        return np.full(table.size, np.nan), status
    return table.numbers("surplus"), status


def _exchanges(table: ResultTable, zones: pd.Index) -> tuple[np.ndarray, ...]:
    keys = table.positions("from_zone", zones), table.positions("to_zone", zones), table.period()
    table.unique(*keys)
    return *keys, table.numbers("quantity")


def _curtailment(table: ResultTable, zones: pd.Index) -> tuple[np.ndarray, ...]:
    keys = (table.positions("side", pd.Index(["demand", "supply"])), table.positions("zone", zones), table.period())
    table.unique(*keys)
    return *keys, table.numbers("offered"), table.numbers("curtailed")


def _lta(case: Case, result: Result, zones: pd.Index, findings: Findings) -> tuple[np.ndarray, ...] | None:
    """A zone without a row has a weight of 1."""
    names = ("lta_flows", "lta_weights")
    if not len(case._arrays["lta"]) or not all(name in result.details for name in names):
        return None
    flows, weights = (ResultTable(result.details[name], name, case.periods, findings) for name in names)
    keys = flows.positions("from_zone", zones), flows.positions("to_zone", zones), flows.period()
    flows.unique(*keys)
    cells = weights.positions("zone", zones), weights.period()
    weights.unique(*cells)
    weight = np.ones((len(zones), case.periods))
    weight[cells] = weights.numbers("weight")
    return *keys, flows.numbers("flow"), weight


# Read the economic tables of a result.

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


def read_economics(outcome: Outcome, findings: Findings) -> Economics:
    def table(name: str) -> ResultTable:
        return ResultTable(getattr(outcome.result, name), name, outcome.case.periods, findings)

    def by_zone(name: str, columns: tuple[str, str], absent: float) -> np.ndarray | None:
        rows = table(name)
        if not rows.size:
            return None
        cells = rows.positions("zone", outcome.zones), rows.period()
        rows.unique(*cells)
        values = np.full((2, *outcome.price.shape), absent)
        values[:, *cells] = [rows.numbers(column, required=not np.isnan(absent)) for column in columns]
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
