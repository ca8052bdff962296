"""The outcome of a clearing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.market.result_schema import CLOCK_KEYS, RESULT_FORMAT, RESULT_TABLES, empty_table
from mcp_clearing.market.schema import without_unused
from mcp_clearing.market.settings import times_after
from mcp_clearing.market.summary import Summarised, Summary, number, titled
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.market.tables.problems import listed

if TYPE_CHECKING:
    from mcp_clearing.io.atomic import Content
    from mcp_clearing.reports.plotter import Plotter


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """Prices, volumes and flows, in tables named and laid out like the files of a result folder."""

    approach: str
    solver: str
    status: str
    welfare: float
    welfare_bound: float
    residual: float
    seconds: float
    prices: pd.DataFrame
    pun_prices: pd.DataFrame
    net_positions: pd.DataFrame
    steps: pd.DataFrame
    blocks: pd.DataFrame
    complex: pd.DataFrame
    flexible: pd.DataFrame
    flows: pd.DataFrame
    exchanges: pd.DataFrame
    iterations: pd.DataFrame
    curtailment: pd.DataFrame
    paradoxical: pd.DataFrame
    case_name: str = ""
    synthetic: bool = False
    mic: str = "whole"
    network: str = "intuitive"
    threshold: float = 100.0
    details: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Tables that only some clearings have, by file name without `.csv`."""
    route: str = ""
    """How the result was found, when the asked approach failed. Empty when that approach served."""
    period_minutes: int | None = None
    start: str | None = None
    timezone: str | None = None
    """The case's three settings. With a `start`, each table that has a `period` also has its `time`."""
    surplus: pd.DataFrame = field(default_factory=partial(empty_table, "surplus"))
    congestion_income: pd.DataFrame = field(default_factory=partial(empty_table, "congestion_income"))
    congestion_parts: pd.DataFrame = field(default_factory=partial(empty_table, "congestion_parts"))
    shadow_prices: pd.DataFrame = field(default_factory=partial(empty_table, "shadow_prices"))
    price_ranges: pd.DataFrame = field(default_factory=partial(empty_table, "price_ranges"))
    owners: pd.DataFrame = field(default_factory=partial(empty_table, "owners"))

    def __post_init__(self) -> None:
        if isinstance(self.steps, pd.DataFrame):
            object.__setattr__(self, "steps", without_unused("steps", self.steps))

    @property
    def gap(self) -> float:
        """The most welfare, in EUR, that any valid result could add."""
        return max(self.welfare_bound - self.welfare, 0.0)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return {
            "format": RESULT_FORMAT,
            "case": self.case_name,
            "synthetic": self.synthetic,
            "approach": self.approach,
            "solver": self.solver,
            "mic": self.mic,
            "network": self.network,
            "threshold": self.threshold,
            **{key: getattr(self, key) for key in CLOCK_KEYS if getattr(self, key)},
            "status": self.status,
            "welfare": self.welfare,
            "welfare_bound": self.welfare_bound,
            "iterations": len(self.iterations),
            "residual": self.residual,
            "seconds": self.seconds,
            **({"route": self.route} if self.route else {}),
        }

    @property
    def plot(self) -> "Plotter":
        """`plot.prices()`, `plot.curves()`, `plot.flows()` and `plot.surplus()` each return matplotlib axes."""
        from mcp_clearing.reports.plotter import Plotter

        return Plotter(self)

    def wide(self, table: str = "prices") -> pd.DataFrame:
        """`prices`, `flows`, `net_positions`, `price_ranges` or `surplus`, with a column for each zone or line.

        The index is `time` where the case has a `start`, and `period` otherwise.
        """
        from mcp_clearing.reports.wide_tables import wide

        return wide(self, table)

    def write(self, path: str | PathLike[str]) -> None:
        """Write a result folder or, when the path ends in `.xlsx`, a workbook; whole or not at all."""
        self._write(path, {})

    def _write(self, path: str | PathLike[str], extra_files: Mapping[str, "Content"]) -> None:
        from mcp_clearing.io.result_files import write_result

        tables = {name: getattr(self, name) for name in RESULT_TABLES if name != "owners" or len(self.owners)}
        if clashes := tables.keys() & self.details.keys():
            raise ValueError(f"{listed(f'{name}.csv' for name in clashes)} is a standard file of a result")
        write_result(self.summary, tables | dict(self.details), path, extra_files)

    def _summary(self) -> Summary:
        from mcp_clearing.reports.overview import market_facts, prices_by_zone, volume_of_steps

        status = "optimal" if self.status == "optimal" else f"feasible, at most {number(self.gap)} EUR from the optimum"
        facts = market_facts(self, self.prices, volume_of_steps(self))
        facts |= {"Approach": self.approach, "Route": self.route, "Status": status if self.gap < inf else self.status}
        title = titled(f"Result of {self.case_name}" if self.case_name else "Result", self.synthetic)
        return Summary(title, facts, prices_by_zone(self, self.prices))

    def __repr__(self) -> str:
        return f"Result(approach={self.approach}, status={self.status}, welfare={self.welfare:,.2f})"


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
