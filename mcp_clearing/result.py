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
from mcp_clearing.market.result_schema import CLOCK_KEYS, OMITTED_WHEN_EMPTY, RESULT_FORMAT, RESULT_TABLES, empty_table
from mcp_clearing.market.schema import ORDER_TABLES, without_unused
from mcp_clearing.market.settings import times_after
from mcp_clearing.market.summary import Summarised, Summary, number, titled
from mcp_clearing.market.tables.arrays import positions
from mcp_clearing.market.tables.problems import listed

if TYPE_CHECKING:
    from mcp_clearing.io.atomic import Content
    from mcp_clearing.reports.plotter import Plotter


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """Prices, volumes and flows, in tables named and laid out like the files of a result folder.

    `clear` and `read_result` return one. Power is in MW, prices are in EUR/MWh, and money is in EUR. Where the case
    has a `start`, each table that has a `period` also has its `time`.

    Attributes:
        approach: The approach that was asked for, such as `"3"` or `"exact"`.
        solver: The solver of the complementarity problems.
        status: `"optimal"` only where that is proven, and else `"feasible"`.
        welfare: The welfare, in EUR.
        welfare_bound: The most welfare, in EUR, that any valid result can have.
        residual: The largest violation of the complementarity conditions.
        seconds: How long the clearing took.
        prices: The clearing `price` by `zone` and `period`.
        pun_prices: The PUN `price` of each `period` with PUN demand.
        net_positions: The `net_position`, which is supply minus demand, by `zone` and `period`.
        steps: The case's steps in their order, with the MW `accepted`.
        blocks: Each block's accepted `ratio`, its `surplus` and its `status`.
        complex: The same for each complex order.
        flexible: The same for each accepted start of a flexible order, with its `period`.
        flows: The `flow` on each line and branch, by `id` and `period`.
        exchanges: The flow-based exchanges between zones, netted and positive.
        iterations: The welfare and the faults of each iteration.
        curtailment: The price-taking orders left unserved, by `zone`, `period` and `side`.
        paradoxical: A row for each time that an iteration acted on an order.
        case_name: The name of the case.
        synthetic: Whether the case is made-up data.
        mic: How minimum income orders were treated: `"whole"`, `"partial"` or `"endogenous"`.
        network: How branches were treated: `"intuitive"`, `"plain"` or `"n-1"`.
        threshold: The threshold rule's setting, in percent.
        details: Tables that only some clearings have, by file name without `.csv`.
        route: The fallback that found the result, when the asked approach failed. Empty when that approach served.
        period_minutes: The length of the case's periods, in minutes.
        start: When the case's period 1 starts, if it says so.
        timezone: The case's time zone, if it has one.
        surplus: The `consumer` and `producer` surplus by `zone` and `period`.
        congestion_income: The congestion `income` of each `period`.
        congestion_parts: That income, by the part of the network that earns it.
        shadow_prices: The `shadow_price` of each binding network limit.
        price_ranges: The `lowest` and `highest` price that support the result, by `zone` and `period`.
        owners: Each owner's volume in MWh, revenue and surplus. Empty unless an order has an owner.

    Examples:
        The seller is accepted in part, and so sets the price. Welfare is 60 MWh at 50 - 20 EUR/MWh.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear
        >>> steps = pd.DataFrame(
        ...     [["A", 1, "supply", 20, 100], ["A", 1, "demand", 50, 60]],
        ...     columns=["zone", "period", "side", "price", "quantity"],
        ... )
        >>> result = clear(Case(steps))
        >>> result.prices["price"].tolist()
        [20.0]
        >>> result.steps["accepted"].tolist()
        [60.0, 60.0]
        >>> result.welfare
        1800.0
    """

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
    route: str = ""
    period_minutes: int | None = None
    start: str | None = None
    timezone: str | None = None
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
        clock = {key: getattr(self, key) for key in CLOCK_KEYS if getattr(self, key)}
        summary = {
            "format": RESULT_FORMAT,
            "case": self.case_name,
            "synthetic": self.synthetic,
            "approach": self.approach,
            "solver": self.solver,
            "mic": self.mic,
            "network": self.network,
            "threshold": self.threshold,
            **clock,
            "status": self.status,
            "welfare": self.welfare,
            "welfare_bound": self.welfare_bound,
            "iterations": len(self.iterations),
            "residual": self.residual,
            "seconds": self.seconds,
        }
        if self.route:
            summary["route"] = self.route
        return summary

    @property
    def plot(self) -> "Plotter":
        """`plot.prices()`, `plot.curves()`, `plot.flows()` and `plot.surplus()` each return matplotlib axes."""
        from mcp_clearing.reports.plotter import Plotter

        return Plotter(self)

    def wide(self, table: str = "prices") -> pd.DataFrame:
        """One of the tables with a row for each period, and a column for each zone or line.

        Args:
            table: `"prices"`, `"flows"`, `"net_positions"`, `"price_ranges"` or `"surplus"`.

        Returns:
            The table's values, in its own unit. The index is `time` where the case has a `start`, and `period`
            otherwise. A table with two figures, such as `surplus`, has both as the first level of the columns.

        Raises:
            InputError: The table has no wide form.

        Examples:
            >>> import pandas as pd
            >>> from mcp_clearing import Case, clear
            >>> steps = pd.DataFrame(
            ...     [["A", 1, "supply", 20, 100], ["A", 1, "demand", 50, 60]],
            ...     columns=["zone", "period", "side", "price", "quantity"],
            ... )
            >>> clear(Case(steps)).wide("prices").to_dict()
            {'A': {1: 20.0}}
        """
        from mcp_clearing.reports.wide_tables import wide

        return wide(self, table)

    def write(self, path: str | PathLike[str]) -> None:
        """Write a result folder or, when the path ends in `.xlsx`, a workbook; whole or not at all.

        Args:
            path: A new path, an empty folder or an earlier result. That result is replaced, and any other file in
                its folder is kept.

        Raises:
            InputError: The path holds something else or cannot be written, or a table does not fit on a sheet.

        Examples:
            >>> import pandas as pd
            >>> from mcp_clearing import Case, clear
            >>> steps = pd.DataFrame(
            ...     [["A", 1, "supply", 20, 100], ["A", 1, "demand", 50, 60]],
            ...     columns=["zone", "period", "side", "price", "quantity"],
            ... )
            >>> clear(Case(steps)).write("new-result")
            >>> pd.read_csv("new-result/prices.csv")
              zone  period  price
            0    A       1   20.0
        """
        self._write(path, {})

    def _write(self, path: str | PathLike[str], extra_files: Mapping[str, "Content"]) -> None:
        from mcp_clearing.io.result_files import write_result

        tables = {name: getattr(self, name) for name in RESULT_TABLES}
        for name in OMITTED_WHEN_EMPTY:
            if not len(tables[name]):
                del tables[name]
        clashes = tables.keys() & self.details.keys()
        if clashes:
            raise ValueError(f"{listed(f'{name}.csv' for name in clashes)} is a standard file of a result")
        write_result(self.summary, tables | dict(self.details), path, extra_files)

    def _summary(self) -> Summary:
        from mcp_clearing.reports.overview import market_facts, prices_by_zone, volume_of_steps

        status = self.status
        if status != "optimal" and self.gap < inf:
            status = f"feasible, at most {number(self.gap)} EUR from the optimum"
        facts = market_facts(self, self.prices, volume_of_steps(self))
        facts |= {"Approach": self.approach, "Route": self.route, "Status": status}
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
    by_period = [name for name, table in RESULT_TABLES.items() if name in ORDER_TABLES and "period" in table.names]
    spans = {name: _spans_of_rows(case, result, name) for name in by_period}
    if (spans["steps"] > 1).any():  # A step of a coarse zone need not state its length, but a result has no zones.
        result = replace(result, steps=result.steps.assign(period_minutes=spans["steps"] * case.period_minutes))
    tables: dict[str, Any] = {
        name: with_time(case, getattr(result, name), spans.get(name, 1)) for name in RESULT_TABLES
    }
    return replace(
        result,
        period_minutes=case.period_minutes,
        start=case.start,
        timezone=case.timezone,
        details={name: with_time(case, table) for name, table in result.details.items()},
        **tables,
    )


def _spans_of_rows(case: Case, result: Result, name: str) -> np.ndarray:
    """The span in which each row of a result's order table counts its period: that of its order in the case."""
    if name == "steps":  # The result lists the case's own rows.
        return case._spans(name)
    ids = case._arrays[name]["id"]
    order = positions(ids.distinct, getattr(result, name)["id"])
    return case._spans(name)[ids.first_rows()[order]]
