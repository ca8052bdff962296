"""Read the given tables, in whichever form, as typed columns."""

from collections.abc import Mapping

import numpy as np

from mcp_clearing.market.forms.directions import is_by_direction, joined_directions
from mcp_clearing.market.forms.periods import TimedPeriods
from mcp_clearing.market.resolution import Spans
from mcp_clearing.market.schema import FOLLOWERS, LINES_BY_DIRECTION, TABLES
from mcp_clearing.market.settings import Settings
from mcp_clearing.tables.columns import match_columns, read_matched
from mcp_clearing.tables.problems import Problems
from mcp_clearing.tables.schema import Columns
from mcp_clearing.tables.values.units import scaled


class GivenTables:
    """The tables in the standard form, but for what depends on each row's period length, which `finish` does."""

    def __init__(self, given: Mapping[str, object], settings: Settings, problems: Problems) -> None:
        by_direction = is_by_direction(given.get("lines"))
        schemas = TABLES | {"lines": LINES_BY_DIRECTION} if by_direction else TABLES
        matched = {name: match_columns(table, given.get(name), problems) for name, table in schemas.items()}
        self._periods = TimedPeriods(matched, settings, problems)
        self.settings = self._periods.settings
        self.tables = {name: read_matched(table, problems) for name, table in matched.items()}
        self._in_energy = {name: table.in_energy for name, table in matched.items()}
        self._periods.state_lengths(self.tables)
        if by_direction:
            self.tables["lines"], kept = joined_directions(self.tables["lines"], problems)
            self._periods.keep_rows("lines", kept)
            self._in_energy["lines"] = ["min_flow", "max_flow"] if self._in_energy["lines"] else []

    def finish(self, tables: dict[str, Columns], spans: Spans) -> None:
        """Number timed periods in their own length, and turn MWh into MW."""
        self._periods.count_in_spans(tables, spans)
        for table, names in self._in_energy.items():
            rows = tables[table]
            for name in names:
                energy = rows[name]
                rows[name] = scaled(energy, 60 / (spans[table] * self._periods.minutes))
                for _, follower, _ in (entry for entry in FOLLOWERS if entry[::2] == (table, name)):
                    rows[follower] = np.where(rows[follower] == energy, rows[name], rows[follower])
