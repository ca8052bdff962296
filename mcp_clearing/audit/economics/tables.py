"""Read the economic tables of a result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mcp_clearing.audit.findings import Findings
from mcp_clearing.audit.outcome import Outcome
from mcp_clearing.audit.reading import ResultTable
from mcp_clearing.market.tables.arrays import Columns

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
