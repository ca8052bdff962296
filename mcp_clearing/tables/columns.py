"""Match a table's header to its schema, and read its columns."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mcp_clearing.tables.cells import CellReader, as_text, is_flag, is_numeral
from mcp_clearing.tables.problems import Problems, closest, listed, shown
from mcp_clearing.tables.schema import MAX_COLUMNS, Column, Columns, Table

_UNIT = re.compile(r"\s*[(\[]\s*(?:mw|eur|€|(?:eur|€)/mwh)\s*[)\]]$")
_STATED_UNIT = re.compile(
    r"[(\[]([^()\[\]]{1,40})[)\]]$"
    r"|[ _/-]((?:[kmgt]wh?|k?eur|gbp|usd|chf|[dns][eko]k|pln|ct|pct|percent|%)(?:[ _/].*)?)$",
    re.IGNORECASE,
)
_UNITS = {
    **dict.fromkeys(("quantity", "min_quantity", "min_flow", "max_flow", "initial_flow", "initial_position"), "MW"),
    **dict.fromkeys(("price", "price_end", "price_min", "price_max", "tariff", "variable_term"), "EUR/MWh"),
    **dict.fromkeys(("ramp_up", "ramp_down"), "MW per period (in complex, per minute)"),
    **dict.fromkeys(("loss", "min_ratio", "ptdf"), "fractions of 1"),
    "fixed_term": "EUR",
}
_EMPTY_CELLS = {"text": "", "choice": "", "flag": False, "whole": np.nan, "number": np.nan}
# Words that are not near a column's name in spelling, but whose loss would change the market unnoticed.
SYNONYMS = {
    "area": "zone",
    "qty": "quantity",
    "volume": "quantity",
    "hour": "period",
    "losses": "loss",
    "mar": "min_ratio",
    "min_acceptance_ratio": "min_ratio",
    "minimum_acceptance_ratio": "min_ratio",
    "group": "exclusive_group",
    "end_price": "price_end",
    "min_volume": "min_quantity",
    "complex": "order",
    "ramp": "ramp_up",
    "from": "from_zone",
    "to": "to_zone",
    "x": "reactance",
}


def plain_name(header: object) -> str:
    """A header, table or setting name without regard to case and spacing: `From Zone` is `from_zone`."""
    return re.sub(r"[\s\-_]+", "_", _UNIT.sub("", as_text(header)[:200].casefold()))


def meant_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that an unknown one was probably meant to be."""
    known = list(known)
    if SYNONYMS.get(name) in known:
        return SYNONYMS[name]
    bare = re.sub(r"_?[(\[].*|^is_|_id$", "", name)
    same_letters = [other for other in known if sorted(other) == sorted(bare)]
    return same_letters[0] if same_letters else closest(name, known) or _one_letter_off(name, known)


def _one_letter_off(name: str, known: list[str]) -> str | None:
    """Similarity ratios miss a slip in a very short name, such as `pum`."""
    alike = (k for k in known if len(k) == len(name) > 2 and sum(map(str.__ne__, k, name)) == 1)
    return next(alike, None)


def _misnamed(header: str, meant: str) -> str:
    """Renaming is no cure for a column in another unit: its numbers would be misread."""
    stated, unit = _STATED_UNIT.search(header), _UNITS.get(meant)
    given = (stated[1] or stated[2]).strip() if stated else ""
    if not given or not unit or re.sub("_(per_)?", "/", given.casefold()) == unit.casefold():
        return f"unknown column {shown(header)}; did you mean {meant!r}?"
    return (
        f"the column {shown(header)} is in {shown(given)}, but {meant} is read in {unit} and units are not "
        f"converted; convert its numbers to {unit}, and then name it {meant!r}"
    )


def read_columns(table: Table, frame: object, problems: Problems) -> Columns:
    """Every column of the schema, typed, with empty cells still empty. Steps keep their further columns."""
    cells, further = _match_header(table, frame, problems) if frame is not None else ({}, {})
    if not cells:
        further = {}
    length = len(next(iter(cells.values()), ()))
    numeric = [c.name for c in table.columns if c.kind in ("number", "whole") and c.name in cells]
    for column in table.columns:
        if column.is_addition and column.name in cells and _holds_something_else(column, cells[column.name]):
            kind = "true or false" if column.kind == "flag" else "numbers"
            advice = f"is ignored, as it does not hold {kind}; correct it or, if it means something else, rename it"
            problems.doubt(table.name, f"the column {column.name!r} {advice}")
            del cells[column.name]
    numeric = [name for name in numeric if name in cells]
    reader = CellReader(table.name, cells | further, numeric, problems)
    columns = {c.name: reader.read(c) if c.name in cells else blank_column(c, length) for c in table.columns}
    return columns | {name: reader.read(Column(name, "text", "")) for name in further}


def _holds_something_else(column: Column, cells: np.ndarray) -> bool:
    """Whether a column has only words that are not ours, as in a case written before it had a meaning."""
    if column.kind == "text" or cells.dtype != object:
        return False
    texts = {as_text(cell) for cell in cells} - {""}
    return bool(texts) and not any(is_flag(text) if column.kind == "flag" else is_numeral(text) for text in texts)


def blank_column(column: Column, length: int) -> np.ndarray:
    empty = _EMPTY_CELLS[column.kind]
    cells = np.empty(length, dtype=object if isinstance(empty, str) else type(empty))
    cells.fill(empty)
    return cells


def _match_header(table: Table, frame: object, problems: Problems) -> tuple[Columns, Columns]:
    """The cells of the known columns by their proper names, and those of the columns to carry along."""
    if fault := _unfit(table, frame):
        problems.add(table.name, fault)
        problems.incomplete.add(table.name)
        return {}, {}
    assert isinstance(frame, pd.DataFrame)
    if frame.index.names != [None]:
        frame = _with_index_as_columns(frame, table)
    known: Columns = {}
    unknown: Columns = {}
    for header, series in frame.items():
        name = plain_name(header)
        found, key = (known, name) if name in table.names else (unknown, as_text(header))
        if key and key in found:
            problems.add(table.name, f"the column {shown(key)} appears twice")
        plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf"
        found[key] = series.to_numpy() if plain else np.asarray(series.array, dtype=object)

    # A slip for a younger column is only warned of, since cases from before it must keep clearing.
    absent = [column.name for column in table.columns if column.name not in known and not column.is_addition]
    required = [column.name for column in table.columns if column.required]
    unusable = False
    for header in list(unknown):
        if meant := meant_name(plain_name(header), absent):
            problems.add(table.name, _misnamed(header, meant))
            problems.incomplete.add(table.name)
            unusable |= meant in required
            absent.remove(meant)
            del unknown[header]
    missing = [name for name in required if name in absent]
    if missing and (len(frame) or len(frame.columns)):
        found_names = listed(shown(as_text(header)) for header in frame.columns)
        problems.add(table.name, f"no column {', '.join(map(repr, missing))}; the header has {found_names}")
        unusable = True
    if unusable:
        problems.incomplete.add(table.name)
        problems.unusable.add(table.name)
    return known, _carried(table, known, unknown, problems)


def _carried(table: Table, known: Columns, unknown: Columns, problems: Problems) -> Columns:
    """Warn of columns that play no part. Those of the steps are kept, as the result lists the steps again."""
    # A result's own `accepted` would clash with the next result's.
    keeps = table.name == "steps"
    kept = {name: cells for name, cells in unknown.items() if keeps and plain_name(name) not in ("", "accepted")}
    for name in unknown:
        fate = "is copied to the result, but plays no part in the clearing" if name in kept else "is ignored"
        near = closest(plain_name(name), table.names)
        hint = "" if not near else f" ({near!r} is the one in use)" if near in known else f"; did you mean {near!r}?"
        what = f"the unknown column {shown(name)}" if name else "a column without a name"
        problems.doubt(table.name, f"{what} {fate}{hint}")
    return kept


def _with_index_as_columns(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """An index named like a column, as `set_index("id")` leaves it, is that column."""
    present = {plain_name(header) for header in frame.columns}
    wanted = set(table.names) - present
    levels = [level for level, name in enumerate(frame.index.names) if plain_name(name) in wanted]
    return frame.reset_index(level=levels, allow_duplicates=True) if levels else frame


def _unfit(table: Table, frame: object) -> str | None:
    if not isinstance(frame, pd.DataFrame):
        return f"expected a pandas DataFrame, not {type(frame).__name__}"
    if len(frame) > table.max_rows:
        return f"{len(frame):,} rows, and the limit is {table.max_rows:,}"
    if len(frame.columns) > MAX_COLUMNS:
        return f"{len(frame.columns):,} columns, and the limit is {MAX_COLUMNS}"
    return None
