"""The tables of a case: their columns, defaults and size limits."""

from math import inf, nan

from mcp_clearing.tables.schema import Column, Table

CASE_FORMAT = 1
ALL_PERIODS = 0
"""The `period` of a network row that holds in every period."""

MAX_PERIODS = 1_000
MAX_ZONES = 20_000
MAX_ZONE_PERIODS = 2_000_000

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
_FLOW_LIMITS = (Column("min_flow", "number", infinite=(-inf,)), Column("max_flow", "number", infinite=(inf,)))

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
        ),
    ),
    Table(
        "steps",
        5_000_000,
        (
            *(_ZONE, _PERIOD, _SIDE, _PRICE, _QUANTITY),
            Column("id", "text", ""),
            Column("price_end", "number", nan),
            Column("pun", "flag", False),
            Column("order", "text", ""),
            Column("min_quantity", "number", 0.0, low=0),
            Column("indivisible", "flag", False),
            Column("scheduled_stop", "flag", False),
            Column("merit", "number", nan),
        ),
    ),
    Table(
        "blocks",
        2_000_000,
        (
            *(_ID, _ZONE, _SIDE, _PRICE, _PERIOD, _QUANTITY, _MIN_RATIO),
            Column("parent", "text", ""),
            Column("exclusive_group", "text", ""),
            _WEIGHT,
        ),
    ),
    Table(
        "flexible",
        100_000,
        (
            *(_ID, _ZONE, _SIDE, _PRICE, _QUANTITY),
            Column("offset", "whole", 0, low=0, high=MAX_PERIODS - 1),
            *(_MIN_RATIO, _WEIGHT),
        ),
    ),
    Table(
        "complex",
        100_000,
        (
            _ID,
            Column("kind", "choice", choices=("mic", "scalable")),
            Column("fixed_term", "number", 0.0, low=0),
            Column("variable_term", "number", 0.0),
            *_RAMPS,
        ),
    ),
    Table(
        "lines",
        1_000_000,
        (
            *(_ID, *_ENDS, *_FLOW_LIMITS, _ANY_PERIOD),
            Column("loss", "number", 0.0, low=0, high=1),
            Column("tariff", "number", 0.0, low=0),
            *(*_RAMPS, _INITIAL_FLOW),
        ),
    ),
    Table("line_sets", 100_000, (_ID, Column("line", "text"), *_RAMPS, _INITIAL_FLOW)),
    Table(
        "branches",
        1_000_000,
        (
            *(_ID, *_FLOW_LIMITS, _ANY_PERIOD),
            Column("from_zone", "text", ""),
            Column("to_zone", "text", ""),
            Column("reactance", "number", nan),
        ),
    ),
    Table("ptdf", 5_000_000, (Column("branch", "text"), _ZONE, Column("ptdf", "number"), _ANY_PERIOD)),
    Table("borders", 1_000_000, _ENDS),
)
TABLES = {table.name: table for table in _TABLES}

ZONE_COLUMNS = (
    *((table, "zone") for table in ("steps", "blocks", "flexible", "ptdf")),
    *((table, end) for table in ("lines", "branches", "borders") for end in ("from_zone", "to_zone")),
)
"""Every (table, column) that names a zone."""
