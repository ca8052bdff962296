"""What summaries, reports and studies say of a case, when its periods start, and which of its prices they count."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.display.contents import contents
from mcp_clearing.market.clock import times_after
from mcp_clearing.result import Result
from mcp_clearing.storage.result_schema import RESULT_TABLES
from mcp_clearing.tables.arrays import positions


def what_was_read(case: Case) -> str:
    """Zones, periods, orders and network in one line, by which a user sees that nothing is missing."""
    return "; ".join(contents(case._tables, case._row_spans, case).values())


def with_time(source: Case | Result, table: pd.DataFrame, spans: np.ndarray | int = 1) -> pd.DataFrame:
    """The table with `time` after its `period`, if there is a `start`. Each row's period counts in its span."""
    if not source.start or not source.period_minutes or "period" not in table:
        return table
    period = table["period"].to_numpy(dtype=float)
    elapsed = np.where(period >= 1, (period - 1) * spans * source.period_minutes, np.nan)
    if "time" in table and table["time"].dtype.kind != "M":
        table = table.rename(columns={"time": "time_as_given"})
    table = table.drop(columns="time", errors="ignore")
    table.insert(list(table).index("period") + 1, "time", times_after(source.start, source.timezone, elapsed))
    return table


def in_real_time(case: Case, result: Result) -> Result:
    """The result with the case's clock, and a `time` in each table that has a `period`."""
    ids = case._arrays["flexible"]["id"]
    listed = ids.first_rows()[positions(ids.distinct, result.flexible["id"])]
    spans = {"steps": case._spans("steps"), "flexible": case._spans("flexible")[listed]}
    if (spans["steps"] > 1).any():  # A step of a coarse zone need not state its length, but a result has no zones.
        result = replace(result, steps=result.steps.assign(period_minutes=spans["steps"] * case.period_minutes))
    return replace(
        result,
        period_minutes=case.period_minutes,
        start=case.start,
        timezone=case.timezone,
        details={name: with_time(case, table) for name, table in result.details.items()},
        **{name: with_time(case, getattr(result, name), spans.get(name, 1)) for name in RESULT_TABLES},  # type: ignore[arg-type]
    )


def with_orders(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    """The rows, by `period` and `zone` if it has one, whose price rests on orders and so belongs in a statistic."""
    period = table["period"].to_numpy(dtype=int) - 1
    if "zone" not in table:
        return table[case._priced.sum(axis=0)[period] > 0]
    zone = positions(case._arrays["zones"]["zone"].distinct, table["zone"])
    return table[case._priced[zone, period]]


def traded_volumes(case: Case, result: Result) -> pd.DataFrame:
    """The MWh `sold` and `bought` in each zone, by orders of every type."""
    zones, tables = pd.Index(case._tables["zones"]["zone"]), case._tables
    power = {"steps": result.steps["accepted"].to_numpy(dtype=float)}
    for name in ("blocks", "flexible"):
        ratio = getattr(result, name).groupby("id")["ratio"].sum()
        power[name] = tables[name]["quantity"].to_numpy() * ratio.reindex(tables[name]["id"]).fillna(0).to_numpy(float)
    volumes = np.zeros(2 * len(zones))
    for name, accepted in power.items():
        place, names = pd.factorize(tables[name]["zone"])
        buys = (tables[name]["side"] == "demand").to_numpy(dtype=bool)
        cell = 2 * zones.get_indexer(pd.Index(names))[place] + buys
        volumes += np.bincount(cell, accepted * case._spans(name) * case.hours, len(volumes))
    return pd.DataFrame(volumes.reshape(-1, 2), zones, ["sold", "bought"])
