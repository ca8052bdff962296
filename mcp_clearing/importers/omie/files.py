"""Find each day's files among OMIE's monthly zips and in folders."""

import re
from collections.abc import Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from mcp_clearing.errors import InputError
from mcp_clearing.importers.archives import is_archive, members
from mcp_clearing.importers.days import date_in_name, parse_date
from mcp_clearing.tables.problems import shown

File = str | PathLike[str] | None


class Files(NamedTuple):
    """One day's files."""

    cab: Path | None = None
    det: Path | None = None
    curves: Path | None = None
    capacity: Path | None = None
    france_prices: Path | None = None
    france_exchange: Path | None = None


_ORDERS = {"cab", "det", "curves"}
_NAMES = {
    "cab": "CAB",
    "det": "DET",
    "curves": "curva_pbc",
    "capacity": "capacidad_inter_pbc",
    "france_prices": "france_prices",
    "france_exchange": "france_exchange",
}


def files_by_day(
    given: Mapping[str, File], folder: File, day: date | str | None, *, curves_only: bool
) -> dict[str, Files]:
    """The files of each day, by its ISO date. Single files with no `day` come under an empty one."""
    paths = {kind: Path(path) for kind, path in given.items() if path}
    found = {kind: _versions(_within(path), kind) for kind, path in paths.items() if path.is_dir() or is_archive(path)}
    if empty := [kind for kind, days in found.items() if not days]:
        raise InputError(*(f"{paths[kind]}: holds no file named like {_NAMES[kind]}_20250621.1" for kind in empty))
    single = {kind: path for kind, path in paths.items() if kind not in found}
    optional = _in_folder(Path(folder), set(paths), curves_only) if folder else {}
    result = {}
    for name in [_iso(day)] if day else _days(single, found | optional):
        for kind, days in found.items():
            if name not in days:
                raise InputError(f"{paths[kind]}: no file of {name}; it has {min(days)} to {max(days)}")
        own = {kind: days[name] for kind, days in optional.items() if name in days}
        if folder and not (own.keys() | paths.keys()) & _ORDERS:
            raise InputError(f"{folder}: no bids or curves of {name}")
        result[name] = Files(**_preferred(own) | {kind: days[name] for kind, days in found.items()} | single)
    return result


def _days(single: dict[str, Path], found: dict[str, dict[str, Path]]) -> list[str]:
    """The day that a single file is named after, or else every day with orders."""
    if not found:
        return [""]
    if named := next(filter(None, map(date_in_name, single.values())), None):
        return [named.isoformat()]
    days = sorted({name for kind in (found.keys() & _ORDERS) or found for name in found[kind]})
    if single and len(days) > 1:
        raise InputError(f"{next(iter(single.values()))} is of one day, and the other files of several; give the day")
    return days or [""]


def _iso(day: date | str) -> str:
    if parsed := parse_date(str(day)):
        return parsed.isoformat()
    raise InputError(f"the day is {shown(day)}, not a date like 2025-06-21")


def _in_folder(folder: Path, given: set[str], curves_only: bool) -> dict[str, dict[str, Path]]:
    """Each kind of file that was not given in another way."""
    if not folder.is_dir() and not is_archive(folder):
        raise InputError(f"{folder}: not a folder or a zip archive")
    for rivals in ({"cab", "det"}, {"curves"}), ({"france_prices"}, {"france_exchange"}):
        given = given.union(*(other for own, other in (rivals, rivals[::-1]) if own & given))
    files = _within(folder)
    found = {kind: _versions(files, kind) for kind in (["curves"] if curves_only else _NAMES) if kind not in given}
    if not given & _ORDERS and not any(found.get(kind) for kind in _ORDERS):
        raise InputError(f"{folder}: holds no file named like DET_20250621.1 or curva_pbc_20250621.1")
    return found


def _preferred(files: dict[str, Path]) -> dict[str, Path]:
    """Of what a folder has for a day, the bids go before the curves, and French prices before a fixed exchange."""
    has_prices = {"france_prices", "capacity"} <= files.keys()
    unused = {"curves": {"cab", "det"} <= files.keys(), "france_exchange": has_prices}
    unused["france_prices"] = not has_prices and "france_exchange" in files
    return {kind: path for kind, path in files.items() if not unused.get(kind)}


def _within(path: Path) -> list[Path]:
    if is_archive(path):
        return members(path)
    return [inner for file in sorted(path.rglob("*")) for inner in (members(file) if is_archive(file) else [file])]


def _versions(files: list[Path], kind: str) -> dict[str, Path]:
    """The highest version of each day's file. Its number follows the dot: `DET_20250621.2`."""
    pattern = re.compile(rf"{_NAMES[kind]}(?:_uof)?_\d{{8}}\.(\d*)(?:\.?(?:txt|csv))?", re.IGNORECASE)
    versions = [(int(match[1] or 0), file) for file in files if (match := pattern.fullmatch(file.name))]
    ordered = sorted(versions, key=lambda version: version[0])
    return {day.isoformat(): file for _, file in ordered if (day := date_in_name(file))}
