"""Read a case's settings from `case.toml` or from the sheet `case`, and write them as TOML."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.text import read_text
from mcp_clearing.io.formats.workbook import Rows
from mcp_clearing.market.schema import CASE_FORMAT
from mcp_clearing.market.settings import ADDED_SETTINGS, SETTING_NAMES, SETTINGS_TABLE
from mcp_clearing.market.tables.cells import as_text
from mcp_clearing.market.tables.headers import plain_name
from mcp_clearing.market.tables.problems import Problems, closest, shown

KNOWN = ("format", *SETTING_NAMES, "decimal", "encoding")
_MAX_BYTES = 1_000_000

Pairs = Iterable[tuple[object, Any]]


def pairs_in_toml(path: Path) -> Pairs:
    try:
        settings = tomllib.loads(read_text(path, max_bytes=_MAX_BYTES).replace("\u00a0", " "))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        example = 'name = "text in quotes" or price_max = 4000.5'
        raise InputError(f"{path}: {error}; a line looks like {example}") from error
    section = settings.pop("case") if isinstance(settings.get("case"), dict) else {}
    return [*settings.items(), *section.items()]


def pairs_in_sheet(rows: Rows) -> Pairs:
    """A setting and its value on each row, or the settings in one row and their values in the next."""
    grid = list(rows.values())
    for cells, below in zip(grid, [*grid[1:], []], strict=False):
        filled = [plain_name(cell) for cell in cells if cell != ""]
        if len(filled) > 1 and filled[1] in KNOWN and sum(name in KNOWN for name in filled) > 1:
            return [(name, value) for name, value in zip(cells, below, strict=False) if name != ""]
    filled_rows = ([cell for cell in cells if cell != ""] for cells in grid)
    pairs = [(row[0], row[1]) for row in filled_rows if len(row) > 1]
    pairs = [pair for pair in pairs if "value" not in map(plain_name, pair)]
    keys_first = sum(plain_name(first) in KNOWN for first, _ in pairs)
    keys_last = sum(plain_name(last) in KNOWN for _, last in pairs)
    return pairs if keys_first >= keys_last else [(key, value) for value, key in pairs]


def file_settings(pairs: Pairs, problems: Problems) -> dict[str, Any]:
    """The settings by their proper names. Those that steer the reading of files are checked here."""
    settings: dict[str, Any] = {}
    unknown = []
    for key, value in pairs:
        name = plain_name(key)
        if name not in KNOWN:
            unknown.append(as_text(key))
        elif isinstance(value, list | dict):
            problems.add(SETTINGS_TABLE, f"{name} must be a single value")
        elif name in settings:
            problems.add(SETTINGS_TABLE, f"{name} is set twice")
        else:
            settings[name] = value
    _check_format(as_text(settings.pop("format", CASE_FORMAT)), problems.origin(SETTINGS_TABLE).label)
    for key in unknown:
        meant = closest(plain_name(key), KNOWN, cutoff=0.65) or _reordered(plain_name(key))
        if meant in ADDED_SETTINGS:
            problems.add_warning(
                SETTINGS_TABLE, f"the unknown setting {shown(key)} is ignored; did you mean {meant!r}?"
            )
        elif meant:
            problems.add(SETTINGS_TABLE, f"unknown setting {shown(key)}; did you mean {meant!r}?")
            problems.incomplete.add(SETTINGS_TABLE)
        else:
            problems.add_warning(SETTINGS_TABLE, f"the unknown setting {shown(key)} is ignored")
    if "decimal" in settings and settings["decimal"] not in (".", ","):
        mark = settings.pop("decimal")
        problems.add(SETTINGS_TABLE, f'decimal is {shown(mark)}, not "." or ","')
    if "encoding" in settings and not _is_encoding(settings["encoding"]):
        encoding = settings.pop("encoding")
        problems.add(SETTINGS_TABLE, f'unknown encoding {shown(encoding)}; try "cp1252"')
    return settings


def _reordered(name: str) -> str | None:
    swapped = "_".join(reversed(name.split("_")))
    return swapped if swapped in KNOWN else None


def _check_format(version: str, label: str) -> None:
    """Raised at once: the other messages would be noise for a layout that we do not know."""
    if version != str(CASE_FORMAT):
        later = version.isdecimal() and version.strip("0")
        advice = "upgrade mcp-clearing" if later else f"write format = {CASE_FORMAT}"
        raise InputError(f"{label}: format is {shown(version)}, but this version reads format {CASE_FORMAT}; {advice}")


def _is_encoding(name: Any) -> bool:
    try:
        return bool(b"text".decode(name))
    except (LookupError, TypeError, ValueError):
        return False


def toml_text(settings: Mapping[str, Any]) -> str:
    """JSON's scalars are TOML's too, but for the one control character that JSON leaves as it is."""
    lines = (f"{name} = {json.dumps(value, ensure_ascii=False)}\n" for name, value in settings.items())
    return "".join(lines).replace("\x7f", "\\u007f")
