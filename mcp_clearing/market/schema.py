"""The tables of a case: their columns, defaults and size limits, and which of them hold orders.

A new order type is a `Table` in `_TABLES` and an entry in `ORDERS`. Reading, writing, the summary and the checks of
ids, zones, prices and period lengths follow from those two.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from math import inf, nan
from typing import NamedTuple

import pandas as pd

from mcp_clearing.market.tables.arrays import Column, Table

CASE_FORMAT = 1
ALL_PERIODS = 0
"""The `period` of a network row that holds in every period."""

MAX_PERIODS = 1_000
MAX_ZONES = 20_000
MAX_ZONE_PERIODS = 2_000_000
DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class OrderTable:
    """What the columns of a table of orders do not tell."""

    noun: str
    """One order, in words."""
    plural: str
    key: tuple[str, ...] = ("id",)
    """The columns that tell its rows apart."""
    shared: tuple[str, ...] = ()
    """The columns in which the rows of one order agree, so that one row may state the value for all."""

    @property
    def has_one_row_per_order(self) -> bool:
        return self.key == ("id",)


class Follower(NamedTuple):
    """A column whose empty cells take the value of another, its leader."""

    table: str
    column: str
    leader: str


# Other words for the columns and for the sides, and the unit of each column.
_TIMES = (
    "mtu time timestamp datetime interval hours quarter quarter_hour market_time_unit time_period period_id "
    "delivery_period delivery_hour delivery_time delivery_start settlement_period start_time period_start mtu_start"
)
_SYNONYMS = {
    "zone": "area bidding_zone bidding_area price_area price_zone market_area delivery_area bzn bz zone_id zone_name",
    "period": f"hour {_TIMES}",
    "side": "direction buy_sell sell_buy bid_ask sale_purchase purchase_sale supply_demand order_side",
    "price": "limit_price bid_price order_price price_limit",
    "quantity": "volume qty vol",
    "from_zone": "from from_area area_from zone_from out_area source origin",
    "to_zone": "to to_area area_to zone_to in_area target destination",
    "capacity": "atc ntc lta cap transfer_capacity offered_capacity",
    "id": "block_id order_id line_id branch_id",
    "branch": "cnec branch_id",
    "kind": "type",
}
_FALLBACKS = {
    "zone": "node bus country region",
    "period": "date start delivery",
    "side": "type order_type bid_type offer_type",
    "price": "eur/mwh €/mwh",
    "quantity": "power energy amount mw gw kw mwh",
    "capacity": "mw gw",
    "id": "name block",
}
# An optional column has few, since a case that has cleared with another word must not change its meaning.
_OPTIONAL_SYNONYMS = {
    "period": "hour",
    "loss": "losses",
    "min_ratio": "mar min_acceptance_ratio minimum_acceptance_ratio",
    "price_end": "end_price",
    "min_quantity": "min_volume",
    "from_zone": "from",
    "to_zone": "to",
}
_SIDES = {
    "supply": "sell ask sale offer s seller sales verkauf vente venta venda vendita",
    "demand": "buy bid purchase b d buyer purchases kauf achat compra acquisto",
}
_UNITS = {
    "MW": "quantity min_quantity min_flow max_flow capacity min_position max_position max_export max_import",
    "MW per period": "ramp_up ramp_down initial_flow initial_position ramp_threshold daily_ramp_up daily_ramp_down",
    "EUR/MWh": "price price_end price_min price_max tariff variable_term",
    "EUR": "fixed_term",
}


def _with_vocabulary(column: Column) -> Column:
    """The column with its unit, and with the other words for it and for its choices."""
    name = column.name
    synonyms = _SYNONYMS.get(name, "")
    fallbacks = _FALLBACKS.get(name, "")
    if not column.required:
        synonyms = _OPTIONAL_SYNONYMS.get(name, "")
        fallbacks = _TIMES if name == "period" else ""
    aliases = []
    if name == "side":
        aliases = [(word, side) for side, words in _SIDES.items() for word in words.split()]
    unit = next((unit for unit, names in _UNITS.items() if name in names.split()), "")
    return replace(
        column,
        synonyms=tuple(synonyms.split()),
        fallbacks=tuple(fallbacks.split()),
        aliases=tuple(aliases),
        unit=column.unit or unit,
    )


_ID = Column("id", "text")
_ZONE = Column("zone", "text")
_SIDE = Column("side", "choice", choices=("supply", "demand"))
_PRICE = Column("price", "number")
_QUANTITY = Column("quantity", "number", low=0)
_PERIOD = Column("period", "whole", low=1, high=MAX_PERIODS)
_ANY_PERIOD = Column("period", "whole", ALL_PERIODS, low=0, high=MAX_PERIODS)
_MIN_RATIO = Column("min_ratio", "number", 1.0, low=0, high=1)
_WEIGHT = Column("weight", "number", nan, low=0)
_INITIAL_FLOW = Column("initial_flow", "number", nan)
_ENDS = (Column("from_zone", "text"), Column("to_zone", "text"))
_RAMPS = tuple(Column(name, "number", inf, low=0, infinite=(inf,)) for name in ("ramp_up", "ramp_down"))
_GRADIENTS = tuple(replace(ramp, unit="MW per minute") for ramp in _RAMPS)
_FLOW_LIMITS = (Column("min_flow", "number", infinite=(-inf,)), Column("max_flow", "number", infinite=(inf,)))
_MINUTES = Column("period_minutes", "whole", 0, low=0, high=DAY_MINUTES)
_LOSS = Column("loss", "number", 0.0, low=0, high=1)
_TARIFF = Column("tariff", "number", 0.0, low=0)
_MERIT = Column("merit", "number", nan)
_OWNER = Column("owner", "text", "")


def _additions(*columns: Column) -> tuple[Column, ...]:
    """Columns that came after the first release of format 1."""
    return tuple(replace(column, is_addition=True) for column in columns)


def _upper(name: str, default: float = inf, low: float = -inf) -> Column:
    return Column(name, "number", default, low=low, infinite=(inf,))


def _lower(name: str) -> Column:
    return Column(name, "number", -inf, infinite=(-inf,))


_TABLES = (
    Table(
        "zones",
        MAX_ZONES,
        (
            _ZONE,
            Column("price_min", "number", nan),
            Column("price_max", "number", nan),
            *_RAMPS,
            Column("initial_position", "number", nan),
            *_additions(
                _MINUTES,
                _upper("max_export"),
                _upper("max_import"),
                Column("ramp_threshold", "number", 0.0, low=0),
                _upper("daily_ramp_up", low=0),
                _upper("daily_ramp_down", low=0),
                Column("share_curtailment", "flag", False),
            ),
        ),
    ),
    Table(
        "steps",
        5_000_000,
        (
            _ZONE,
            _PERIOD,
            _SIDE,
            _PRICE,
            _QUANTITY,
            Column("id", "text", ""),
            Column("price_end", "number", nan),
            Column("pun", "flag", False),
            Column("order", "text", ""),
            Column("min_quantity", "number", 0.0, low=0),
            Column("indivisible", "flag", False),
            Column("scheduled_stop", "flag", False),
            _MERIT,
            *_additions(_MINUTES, _OWNER),
        ),
    ),
    Table(
        "blocks",
        2_000_000,
        (
            _ID,
            _ZONE,
            _SIDE,
            _PRICE,
            _PERIOD,
            _QUANTITY,
            _MIN_RATIO,
            Column("parent", "text", ""),
            Column("exclusive_group", "text", ""),
            _WEIGHT,
            *_additions(_MINUTES, Column("loop", "text", ""), _MERIT, _OWNER),
        ),
    ),
    Table(
        "flexible",
        100_000,
        (
            _ID,
            _ZONE,
            _SIDE,
            _PRICE,
            _QUANTITY,
            Column("offset", "whole", 0, low=0, high=MAX_PERIODS - 1),
            _MIN_RATIO,
            _WEIGHT,
            *_additions(_OWNER),
        ),
    ),
    Table(
        "complex",
        100_000,
        (
            _ID,
            Column("kind", "choice", choices=("mic", "scalable", "max_payment")),
            Column("fixed_term", "number", 0.0),
            Column("variable_term", "number", 0.0),
            *_GRADIENTS,
            *_additions(_MERIT, _OWNER),
        ),
    ),
    Table(
        "lines",
        1_000_000,
        (
            _ID,
            *_ENDS,
            *_FLOW_LIMITS,
            _ANY_PERIOD,
            _LOSS,
            _TARIFF,
            *_RAMPS,
            _INITIAL_FLOW,
            *_additions(_MINUTES, Column("loss_backward", "number", nan, low=0, high=1)),
        ),
    ),
    Table(
        "line_sets",
        100_000,
        (
            _ID,
            Column("line", "text"),
            *_RAMPS,
            _INITIAL_FLOW,
            *_additions(_lower("min_flow"), _upper("max_flow"), _ANY_PERIOD),
        ),
    ),
    Table(
        "branches",
        1_000_000,
        (
            _ID,
            *_FLOW_LIMITS,
            _ANY_PERIOD,
            Column("from_zone", "text", ""),
            Column("to_zone", "text", ""),
            Column("reactance", "number", nan),
            *_additions(Column("phase_shift", "number", 0.0, low=-360, high=360)),
        ),
    ),
    Table("ptdf", 5_000_000, (Column("branch", "text"), _ZONE, Column("ptdf", "number"), _ANY_PERIOD)),
    Table("borders", 1_000_000, (*_ENDS, *_additions(_MINUTES))),
    Table("lta", 1_000_000, (*_ENDS, Column("capacity", "number", low=0), _ANY_PERIOD), is_addition=True),
    Table(
        "position_limits",
        MAX_ZONE_PERIODS,
        (
            _ZONE,
            _ANY_PERIOD,
            _lower("min_position"),
            _upper("max_position"),
            _upper("ramp_up", nan, low=0),
            _upper("ramp_down", nan, low=0),
        ),
        is_addition=True,
    ),
    Table("links", 1_000_000, (Column("child", "text"), Column("parent", "text")), is_addition=True),
)
TABLES = {table.name: replace(table, columns=tuple(map(_with_vocabulary, table.columns))) for table in _TABLES}

_BY_DIRECTION = (
    Column("id", "text", ""),
    *_ENDS,
    Column("capacity", "number", infinite=(inf,)),
    _ANY_PERIOD,
    _LOSS,
    _TARIFF,
    *_additions(_MINUTES),
)
LINES_BY_DIRECTION = Table("lines", 2_000_000, tuple(map(_with_vocabulary, _BY_DIRECTION)), is_addition=True)
"""The other form of `lines`: a row for each direction's capacity."""

ORDERS = {
    "steps": OrderTable("step", "steps"),
    "blocks": OrderTable(
        "block",
        "blocks",
        key=("id", "zone", "period"),
        shared=("side", "price", "min_ratio", "parent", "exclusive_group", "period_minutes", "loop", "merit", "owner"),
    ),
    "flexible": OrderTable(
        "flexible order",
        "flexible orders",
        key=("id", "offset"),
        shared=("zone", "side", "price", "min_ratio", "owner"),
    ),
    "complex": OrderTable("complex order", "complex orders"),
}
ORDER_TABLES = tuple(ORDERS)
"""The names of the tables that hold orders. Each has the column `id`."""

FOLLOWERS = (
    Follower("steps", "price_end", "price"),
    Follower("blocks", "weight", "quantity"),
    Follower("flexible", "weight", "quantity"),
)


@cache
def order_tables_with(*columns: str) -> tuple[str, ...]:
    """The names of the order tables that have all these columns."""
    return tuple(name for name in ORDER_TABLES if set(columns) <= set(TABLES[name].names))


ZONE_COLUMNS = (
    *product(order_tables_with("zone"), ["zone"]),
    ("ptdf", "zone"),
    *product(["lines", "branches", "borders"], ["from_zone", "to_zone"]),
)
"""Every (table, column) that brings a zone into the market. Limits and rights only refer to one."""


def followers_in(table: str) -> list[Follower]:
    return [follower for follower in FOLLOWERS if follower.table == table]


def is_unused(column: Column, cells: pd.Series) -> bool:
    """Whether every cell is empty or holds the default."""
    return bool((cells.isna() | (cells == column.default)).all())


def without_unused(table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The table without the added columns that it leaves empty, and so as format 1 has it."""
    additions = [column for column in TABLES[table].columns if column.is_addition and column.name in frame]
    unused = [column.name for column in additions if is_unused(column, frame[column.name])]
    return frame.drop(columns=unused) if unused else frame
