"""A market to clear: orders, network and settings."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import date
from os import PathLike
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.market.input_warnings import doubt_owners, doubt_periods, doubt_zones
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
    """A checked, immutable market. Each table has all its columns, with the defaults filled in.

    The tables and settings are those of a case folder (docs/files.md). Everything that is wrong with
    them is raised in one `InputError`.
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
    _doubts: list[str]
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
        tables = market.tables
        spans = market.spans
        periods = market.periods
        settings = market.settings
        coverage = None if problems.errors else Coverage(tables, spans, periods)
        if coverage:
            doubt_zones(tables, coverage, market.inferred, problems)
            doubt_owners(tables, problems)
            doubt_periods(tables, coverage, settings, problems)
        problems.settle()
        assert coverage
        vars(self).update(
            asdict(settings),
            periods=periods,
            period_minutes=settings.period_minutes or ASSUMED_MINUTES,
            _priced=coverage.priced,
            _row_spans=spans,
            _arrays={name: ArrayTable(columns) for name, columns in tables.items()},
            _inferred=market.inferred | {name for name, value in asdict(settings).items() if value is None},
            _doubts=[doubt for _, doubt in problems.doubts],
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
        return self._from_arguments(arguments | changes, Problems(already_told=self._doubts))

    def write(self, path: str | PathLike[str]) -> None:
        """Write a new case folder or, when the path ends in `.xlsx`, a workbook."""
        from mcp_clearing.io.case_files import write_case

        write_case(self._arguments() | {"period_minutes": self.period_minutes}, path)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a case is immutable; use case.replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a case is immutable")

    def _summary(self) -> Summary:
        facts = contents(self._tables, self._row_spans, self)
        facts["Zones"] = listed(self._tables["zones"]["zone"])
        facts["Rules"] = self.rules + f", with the network {self.network}" * bool(len(self._arrays["branches"]))
        return Summary(titled(f"Case {self.name}", self.synthetic), facts)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}={len(table):,}" for name, table in self._arrays.items() if len(table))
        return f"Case({self.name!r}, periods={self.periods}, rows: {sizes})"
