"""Tell which of the files and sheets that a case does not read look like a table of it, by name or by header."""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.grid import HEADER_SEARCH_ROWS
from mcp_clearing.io.formats.workbook import Workbook
from mcp_clearing.io.result_files import SUMMARY, summary_in
from mcp_clearing.market.result_schema import RESULT_TABLES
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.settings import SETTING_NAMES, SETTINGS_TABLE
from mcp_clearing.market.tables.arrays import MAX_COLUMNS, Table
from mcp_clearing.market.tables.headers import SYNONYMS, plain_name
from mcp_clearing.market.tables.problems import listed

_HEAD_BYTES = 65_536
_UNPACKERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_WORKBOOKS = {".xlsx", ".xlsm"}
_DELIMITED = {".csv", ".tsv", ".tab", ".psv", ".dat"}
_PROSE = {"", ".txt"}
_KEYED = {".json", ".jsonl", ".ndjson", ".xml", ".toml", ".yaml", ".yml", ".ini", ".cfg"}
_OPAQUE = {".parquet", ".pq", ".feather", ".arrow", ".orc", ".avro", ".xls", ".xlsb", ".ods", ".numbers", ".dta"}
_OPAQUE |= {".h5", ".hdf5", ".nc", ".pkl", ".pickle", ".sqlite", ".db", ".duckdb", ".rds", ".mat", ".gdx"}
"""Formats that hold tables, and whose header we cannot see."""
_ARCHIVES = {".zip", ".7z", ".zst", ".tar"}

# In order of precedence: `block_orders` holds blocks.
_WORDS = {
    "lta": "lta ltn",
    "position_limits": "position_limit allocation_constraint",
    "line_sets": "line_set lineset",
    "blocks": "block",
    "flexible": "flexible flexi",
    "complex": "complex mic scalable",
    "ptdf": "ptdf",
    "branches": "branch branche cnec cne cbco ram domain flow_based flowbased",
    "lines": "line ntc atc capacity capacitie interconnector interconnection link hvdc transmission network grid",
    "borders": "border",
    "steps": "step order orderbook bid offer curve supply demand",
    "zones": "zone area node buse",
}
_COLUMN_NAMES = SYNONYMS | {
    **dict.fromkeys(("capacity", "ntc", "atc", "ram"), "max_flow"),
    "name": "id",
    "type": "side",
    "direction": "side",
    "mtu": "period",
    "cnec": "branch",
}
_KEY_OR_TAG = re.compile(r'\b(\w{1,40})"?\s?[:=]|<(\w{1,40})')
_ELSE = "If it is no part of the case, move it"

Head = Iterable[Sequence[object]]


def warning_about_file(path: Path) -> str | None:
    """What to tell of a file that is not read, or nothing for one that is no table of a case."""
    unpack = _UNPACKERS.get(path.suffix.lower())
    inner = Path(path.stem) if unpack else path
    suffix = inner.suffix.lower()
    stem = inner.stem
    if suffix not in _WORKBOOKS | _DELIMITED | _PROSE | _KEYED | _OPAQUE | _ARCHIVES:
        return None
    part = None
    # A file that we do not use must not stop the clearing by being damaged.
    with suppress(InputError, OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        if suffix in _WORKBOOKS and summary_in(Workbook(path)):
            return None
        part = _part_by_content(path, suffix, unpack or open) if path.is_file() else None
    named = _part_by_name(stem) if suffix not in _PROSE or plain_name(stem) in TABLES else None
    if part is None or named in ("lta", "position_limits"):
        part = named
    if part is None and (suffix not in _OPAQUE or plain_name(stem) in RESULT_TABLES or stem == "Thumbs"):
        return None
    if part == SETTINGS_TABLE:
        return f"not read, though it looks like settings; put them in case.toml. {_ELSE} to a sub-folder"
    if path.suffix.lower() == ".csv":
        return f"{_looks_like(part, f'{part}.csv')}. {_ELSE} to a sub-folder"
    wanted = f"the rows in {part}.csv" if part else "a table of the case as CSV, under that table's name"
    return f"not read, as a case has one .csv or .parquet file a table; save {wanted}. {_ELSE} to a sub-folder"


def warning_about_sheet(book: Workbook, sheet: str) -> str | None:
    part = _part_in_sheet(book, sheet)
    if part is None:
        return None
    return f"{_looks_like(part, f'the sheet {part}')}. {_ELSE} to another workbook"


def warning_about_folder(path: Path, absent: Iterable[str]) -> str | None:
    """A sub-folder is the place for other things, unless it alone has a table and is no result or case itself."""
    if path.suffix.lower() in _OPAQUE:
        return warning_about_file(path)
    with suppress(OSError):
        names = {name.lower() for name in os.listdir(path)}
        tables = [f"{part}.csv" for part in absent if f"{part}.csv" in names]
        if tables and not names & {SUMMARY, "steps.csv", "prices.csv"}:
            return f"sub-folders are not read; move {listed(tables)} up beside steps.csv or, if unused, rename it"
    return None


def _looks_like(part: str | None, place: str) -> str:
    what = "settings" if part == SETTINGS_TABLE else f"a table of {part}"
    return f"not read, though it looks like {what}; to use its rows, put them in {place}, under that table's columns"


def _part_by_content(path: Path, suffix: str, unpack: Callable[..., Any]) -> str | None:
    if suffix in _WORKBOOKS:
        book = Workbook(path)
        return _first(_part_in_sheet(book, sheet) for sheet in book.sheet_names)
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            return _first(_part_by_name(Path(name).stem) for name in archive.namelist())
    if suffix in _OPAQUE | _ARCHIVES:
        return None
    with unpack(path, "rb") as file:
        # Column names are ASCII, which is what remains of any encoding without its other bytes.
        text = file.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", errors="ignore")
    if suffix in _KEYED:
        keys = list(dict.fromkeys(key or tag for key, tag in _KEY_OR_TAG.findall(text)))
        return _part_by_header([keys]) or _settings_among(keys)
    lines = [line for line in text.replace('"', "").splitlines() if line.strip(" ,;\t|")][:HEADER_SEARCH_ROWS]
    return _part_by_header(re.split(r"[,;\t|]", line) for line in lines)


def _part_in_sheet(book: Workbook, sheet: str) -> str | None:
    head: list[list[Any]] = []
    with suppress(InputError):
        head = book.head(sheet)
    pairs = [row for row in head if sum(cell != "" for cell in row) == 2]
    settings = _settings_among(cell for row in pairs for cell in row)
    return _first((_part_by_header(head), _part_by_name(sheet), settings))


def _settings_among(keys: Iterable[object]) -> str | None:
    telling = set(SETTING_NAMES) - {"name", "synthetic", "periods", "network", "start", "rules", "timezone"}
    return SETTINGS_TABLE if telling.intersection(map(plain_name, keys)) else None


def _part_by_name(name: str) -> str | None:
    words = "_".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()))
    if re.search("(^|_)(result|published|output|price|note|readme)s?(_|$)", words):
        return None
    return _first(
        part for part, known in _WORDS.items() if re.search(f"(^|_)({known.replace(' ', '|')})s?(_|$)", words)
    )


def _part_by_header(head: Head) -> str | None:
    """The table of which a row has the required columns; of four or more, one may be missing."""
    for row in head:
        given = {re.sub(r"_?[(\[].*", "", plain_name(cell)) for cell in row[:MAX_COLUMNS]} - {""}
        if sum(name.startswith("ptdf_") for name in given) > 1:
            return "ptdf"
        names = given | {_COLUMN_NAMES[name] for name in given if name in _COLUMN_NAMES}
        if {"from_zone", "to_zone", "max_flow"} <= names and "reactance" not in names:
            return "lines"
        fits = {}
        for table in TABLES.values():
            required = {c.name for c in table.columns if c.required}
            found = names.intersection(table.names)
            missing = len(required - names)
            may_miss = 1 if len(required) > 3 else 0
            # Any table by zone and period would pass for the limits, which require no more.
            if missing <= may_miss and len(found - _vague(table)) > 1:
                fits[table.name] = (len(found), -missing, len(required))
        if fits:
            return max(fits, key=fits.__getitem__)
    return None


def _vague(table: Table) -> set[str]:
    return {"period"} if table.name == "position_limits" else set()


def _first(parts: Iterable[str | None]) -> str | None:
    return next((part for part in parts if part is not None), None)
