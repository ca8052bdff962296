"""A market to clear: orders, network and settings."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import date
from os import PathLike
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.market.input_warnings import add_input_warnings
from mcp_clearing.market.normalise import normalise
from mcp_clearing.market.periods import Coverage
from mcp_clearing.market.schema import FOLLOWERS, TABLES
from mcp_clearing.market.settings import ASSUMED_MINUTES, SETTING_NAMES, read_settings
from mcp_clearing.market.summary import Summarised, Summary, contents, titled
from mcp_clearing.market.tables.arrays import ArrayTable
from mcp_clearing.market.tables.problems import Problems, did_you_mean, listed

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class _TableView:
    """Hands out a copy of a table, so that editing it leaves the case as it was."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, case: "Case", owner: type | None = None) -> pd.DataFrame:
        return self if case is None else case._arrays[self.name].frame.copy(deep=not _COPIES_ON_WRITE)


class Case(Summarised):
    """A checked, immutable market: its orders, network and settings.

    The tables and settings are those of a case folder, and each is an attribute of the same name. A table comes back
    as a copy that has all its columns, with the defaults filled in. Power is in MW, prices are in EUR/MWh, and periods
    count from 1. Input that is usable but doubtful gives a `CaseWarning`.

    Args:
        steps: The steps of the supply and demand curves: `zone`, `period`, `side`, `price` and `quantity`.
        zones: The bidding zones, with their own limits and period lengths. By default, those that other tables name.
        blocks: Block orders, with a row for each period of each.
        flexible: Flexible orders, whose period the clearing chooses.
        complex: The terms of minimum income, scalable and maximum payment orders. Their steps are in `steps`.
        lines: Interconnectors with their own capacity (ATC), losses, tariffs and ramps.
        line_sets: Limits on the summed flow of several lines.
        branches: The flow-based limits, or the branches of a grid.
        ptdf: The flow on each branch per MW of each zone's net position. By default, it follows from the reactances.
        borders: The pairs of zones that may exchange power in the flow-based region. By default, the ends of the
            branches, or else all pairs of the zones in `ptdf`.
        lta: Long-term allocated capacity on the borders of the flow-based region.
        position_limits: Limits on net positions and on their ramps, by period.
        links: Further parents of blocks, as `child` and `parent`.
        name: The name that results show.
        periods: The number of periods. By default, up to the last one that a table names.
        period_minutes: The length of a period in minutes. By default 60, unless periods that are times tell another.
        price_min: The lowest price, in EUR/MWh, of zones without a limit of their own.
        price_max: The highest price, in EUR/MWh, of zones without a limit of their own.
        network: How branches are treated: `"intuitive"` (no exchange from a dear to a cheap zone), `"plain"`, or
            `"n-1"` (plain, and the limits hold after any one outage).
        synthetic: Whether results are marked as made-up data.
        rules: `"paper"`, or `"euphemia"`, which adds local matching, curtailment by ratio and satellite prices.
        base_mva: The base of the reactances in MVA, which only phase shifts need.
        start: When period 1 starts, such as `"2025-03-30T00:00"`. With it, a result's tables have a `time`.
        timezone: An IANA time zone, such as `"Europe/Berlin"`.

    Raises:
        InputError: A table or setting is wrong. The one error lists every fault.

    Examples:
        >>> import pandas as pd
        >>> from mcp_clearing import Case
        >>> steps = pd.DataFrame(
        ...     [["A", 1, "supply", 20, 100], ["A", 1, "demand", 50, 60]],
        ...     columns=["zone", "period", "side", "price", "quantity"],
        ... )
        >>> case = Case(steps, period_minutes=15)
        >>> case
        Case('case', periods=1, rows: zones=1, steps=2)
        >>> case.zones["zone"].tolist()
        ['A']
        >>> case.hours
        0.25
    """

    steps = _TableView()
    zones = _TableView()
    blocks = _TableView()
    flexible = _TableView()
    complex = _TableView()
    lines = _TableView()
    line_sets = _TableView()
    branches = _TableView()
    ptdf = _TableView()
    borders = _TableView()
    lta = _TableView()
    position_limits = _TableView()
    links = _TableView()
    name: str
    periods: int
    period_minutes: int
    price_min: float
    price_max: float
    network: str
    synthetic: bool
    rules: str
    base_mva: float
    start: str | None
    timezone: str | None
    _arrays: dict[str, ArrayTable]
    _inferred: set[str]
    _warnings: list[str]
    _priced: np.ndarray
    _row_spans: dict[str, np.ndarray]

    def __init__(
        self,
        steps: pd.DataFrame | None,
        *,
        zones: pd.DataFrame | None = None,
        blocks: pd.DataFrame | None = None,
        flexible: pd.DataFrame | None = None,
        complex: pd.DataFrame | None = None,
        lines: pd.DataFrame | None = None,
        line_sets: pd.DataFrame | None = None,
        branches: pd.DataFrame | None = None,
        ptdf: pd.DataFrame | None = None,
        borders: pd.DataFrame | None = None,
        lta: pd.DataFrame | None = None,
        position_limits: pd.DataFrame | None = None,
        links: pd.DataFrame | None = None,
        name: str = "case",
        periods: int | None = None,
        period_minutes: int | None = None,
        price_min: float = -500,
        price_max: float = 4000,
        network: str = "intuitive",
        synthetic: bool = False,
        rules: str = "paper",
        base_mva: float = 100,
        start: str | date | None = None,
        timezone: str | None = None,
    ) -> None:
        self._build(dict(locals()), Problems())

    @classmethod
    def _from_arguments(cls, arguments: Mapping[str, Any], problems: Problems) -> "Case":
        """For readers, whose `problems` know each table's file and rows and may hold faults already."""
        case = cls.__new__(cls)
        case._build(arguments, problems)
        return case

    def _build(self, arguments: Mapping[str, Any], problems: Problems) -> None:
        market = normalise(arguments, read_settings(arguments, problems), problems)
        if problems.errors:
            raise InputError(*problems.errors)
        coverage = Coverage(market.tables, market.spans, market.periods)
        add_input_warnings(market, coverage, problems)
        problems.raise_or_warn()
        settings = asdict(market.settings)
        vars(self).update(
            settings,
            periods=market.periods,
            period_minutes=market.settings.period_minutes or ASSUMED_MINUTES,
            _priced=coverage.priced,
            _row_spans=market.spans,
            _arrays={name: ArrayTable(columns) for name, columns in market.tables.items()},
            _inferred=market.inferred | {name for name, value in settings.items() if value is None},
            _warnings=[message for _, message in problems.warnings],
        )

    def _arguments(self) -> dict[str, Any]:
        """Arguments that build this case again, with what was inferred left to be inferred."""
        arguments = {name: getattr(self, name) for name in (*TABLES, *SETTING_NAMES)}
        zones = arguments["zones"]
        for limit in ("price_min", "price_max"):
            zones[limit] = zones[limit].mask(zones[limit] == arguments[limit])
        return arguments | dict.fromkeys(self._inferred)

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables themselves, and not copies."""
        return {name: table.frame for name, table in self._arrays.items()}

    def _spans(self, table: str) -> np.ndarray:
        """The length of each row's own period, in periods of the case."""
        return self._row_spans[table].copy()

    @property
    def hours(self) -> float:
        """The length of a period in hours."""
        return self.period_minutes / 60

    def replace(self, **changes: Any) -> "Case":
        """A copy with other tables or settings. Zones, borders and periods that were inferred are so again.

        In a table where no row has its own `price_end` or `weight`, that column follows a change to
        `price` or `quantity`.

        Args:
            **changes: Tables and settings, by the names and in the units that `Case` takes. `None` removes a table.

        Returns:
            The new case, checked like any other. This one stays as it is.

        Raises:
            InputError: A name is no table or setting, or the changed case has a fault.

        Examples:
            >>> import pandas as pd
            >>> from mcp_clearing import Case
            >>> steps = pd.DataFrame(
            ...     [["A", 1, "supply", 20, 100], ["A", 1, "demand", 50, 60]],
            ...     columns=["zone", "period", "side", "price", "quantity"],
            ... )
            >>> case = Case(steps)
            >>> dearer = case.replace(steps=case.steps.assign(price=[30, 50]))
            >>> dearer.steps["price"].tolist()
            [30.0, 50.0]
            >>> case.steps["price"].tolist()
            [20.0, 50.0]
        """
        arguments = self._arguments()
        for name in changes.keys() - arguments.keys():
            raise InputError(f"a case has no table or setting {name!r}{did_you_mean(name, arguments)}")
        for table, follower, leader in FOLLOWERS:
            old = self._arrays[table].frame
            new = changes.get(table)
            untouched = isinstance(new, pd.DataFrame) and np.array_equal(new.get(follower, ()), old[follower])
            if untouched and len(old) and old[follower].equals(old[leader]):
                changes[table] = changes[table].drop(columns=follower)
        return self._from_arguments(arguments | changes, Problems(already_told=self._warnings))

    def write(self, path: str | PathLike[str]) -> None:
        """Write a new case folder or, when the path ends in `.xlsx`, a workbook; whole or not at all.

        Args:
            path: A new or empty folder, or a new workbook. A case is never written over anything.

        Raises:
            InputError: The path is taken or cannot be written, or a table does not fit on a sheet.

        Examples:
            >>> import os
            >>> import pandas as pd
            >>> from mcp_clearing import Case
            >>> steps = pd.DataFrame(
            ...     [["A", 1, "supply", 20, 100], ["A", 1, "demand", 50, 60]],
            ...     columns=["zone", "period", "side", "price", "quantity"],
            ... )
            >>> Case(steps).write("new-case")
            >>> sorted(os.listdir("new-case"))
            ['case.toml', 'steps.csv']
        """
        from mcp_clearing.io.case_files import write_case

        write_case(self._arguments() | {"period_minutes": self.period_minutes}, path)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a case is immutable; use case.replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a case is immutable")

    def _summary(self) -> Summary:
        facts = contents(self._tables, self._row_spans, self)
        facts["Zones"] = listed(self._tables["zones"]["zone"])
        facts["Rules"] = self.rules
        if len(self._arrays["branches"]):
            facts["Rules"] += f", with the network {self.network}"
        return Summary(titled(f"Case {self.name}", self.synthetic), facts)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}={len(table):,}" for name, table in self._arrays.items() if len(table))
        return f"Case({self.name!r}, periods={self.periods}, rows: {sizes})"
