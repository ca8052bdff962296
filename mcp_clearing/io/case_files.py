"""Read a case from a folder of CSV or Parquet files or from a workbook, and write one as a new folder or workbook."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.atomic import check_writable, contents, recover, reserved, write_file, write_folder
from mcp_clearing.io.formats.csv_files import split_table, table_text
from mcp_clearing.io.formats.grid import RawTable, UnreadableParquet, check_no_totals, header_score, read_parquet
from mcp_clearing.io.formats.text import read_text
from mcp_clearing.io.formats.workbook import Workbook, is_workbook, workbook_bytes
from mcp_clearing.io.result_files import holds_result, summary_in
from mcp_clearing.io.settings_file import Pairs, file_settings, pairs_in_sheet, pairs_in_toml, toml_text
from mcp_clearing.io.unread import warning_about_file, warning_about_folder, warning_about_sheet
from mcp_clearing.market.schema import CASE_FORMAT, TABLES, followers_in, is_unused
from mcp_clearing.market.settings import ADDED_SETTINGS, SETTING_NAMES, SETTINGS_TABLE, Settings
from mcp_clearing.market.tables.cells import as_text
from mcp_clearing.market.tables.headers import columns_named, plain_name
from mcp_clearing.market.tables.problems import Origin, Problems, closest, listed, shown

_PARTS = (SETTINGS_TABLE, *TABLES)
_DATA_SUFFIXES = {"", ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".toml", ".gz"}


def read_arguments(source: str | PathLike[str]) -> tuple[dict[str, Any], Problems]:
    """The tables and settings of a folder or workbook, and what is wrong with its files."""
    if os.path.isdir(source):
        return _read(_Folder(Path(source)))
    if Path(source).suffix.lower() in (".xlsx", ".xlsm"):
        return _read(_Sheets(Path(source)))
    raise InputError(f"{source}: a case is a folder that holds steps.csv, or an .xlsx workbook")


def write_case(arguments: Mapping[str, Any], path: str | PathLike[str]) -> None:
    """Write a folder of CSV files or, when the path ends in `.xlsx`, a workbook; whole or not at all."""
    with reserved(path):
        check_case_target(path)
        _write(arguments, path)


def check_case_target(path: str | PathLike[str]) -> None:
    """Refuse any place but a new one or an empty folder. A case may be someone's only copy."""
    target = Path(path)
    if is_workbook(target):
        if os.path.lexists(target):
            raise InputError(f"{target}: already exists; choose a new name, or remove it first")
        check_writable(target.parent)
        return
    check_writable(target)
    recover(target)
    names = contents(target) if target.exists() else []
    if names:
        raise InputError(f"{target}: already holds {listed(names)}; choose a new or an empty folder")


class _Folder:
    """The parts of a case, as files."""

    def __init__(self, path: Path) -> None:
        if holds_result(path):
            raise InputError(f"{path}: this is a result, not a case")
        try:
            visible = sorted(entry for entry in path.iterdir() if entry.name[0] not in ".~")
            self.folders = [entry.name for entry in visible if entry.is_dir()]
            self.entries = sorted({entry.name for entry in visible}.difference(self.folders))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from error
        self.path = path
        self.name = path.resolve().name

    def label(self, entry: str) -> str:
        return str(self.path / entry)

    def proper_name(self, part: str) -> str:
        return "case.toml" if part == SETTINGS_TABLE else f"{part}.csv"

    def part_of(self, entry: str) -> str | None:
        stem = plain_name(Path(entry).stem)
        if _is_parquet(entry) and stem in TABLES:
            # Beside a CSV file of the same table it is a copy, which gets a warning.
            has_csv = any(self.part_of(other) == stem for other in self.entries if not _is_parquet(other))
            return None if has_csv else stem
        return stem if stem + Path(entry).suffix.lower() == self.proper_name(stem) else None

    def stem(self, entry: str) -> str:
        """The part that a file is named after, or nothing for a file that cannot be a table."""
        return plain_name(entry.partition(".")[0]) if Path(entry).suffix.lower() in _DATA_SUFFIXES else ""

    def warnings(self, unread: list[str], absent: list[str]) -> dict[str, str | None]:
        files = {entry: warning_about_file(self.path / entry) for entry in unread}
        return files | {folder: warning_about_folder(self.path / folder, absent) for folder in self.folders}

    def settings(self, entry: str) -> Pairs:
        return pairs_in_toml(self.path / entry)

    def table(self, entry: str, part: str, settings: Mapping[str, Any], problems: Problems) -> RawTable:
        origin = Origin(self.label(entry), decimal=settings.get("decimal"))
        if _is_parquet(entry):
            return read_parquet(self.path / entry, TABLES[part], origin)
        return split_table(read_text(self.path / entry, settings.get("encoding")), TABLES[part], origin, problems)


def _is_parquet(entry: str) -> bool:
    return Path(entry).suffix.lower() in (".parquet", ".pq")


class _Sheets:
    """The parts of a case, as sheets."""

    def __init__(self, path: Path) -> None:
        self.book = Workbook(path)
        if summary_in(self.book) and "prices" in self.book.sheet_names:
            raise InputError(f"{path}: this is a result, not a case")
        self.entries = self.book.sheet_names
        self.label = self.book.label
        self.path = path
        self.name = path.stem

    def proper_name(self, part: str) -> str:
        return part

    def part_of(self, entry: str) -> str | None:
        return self.stem(entry)

    def stem(self, entry: str) -> str:
        return plain_name(entry).removesuffix(".csv")

    def warnings(self, unread: list[str], absent: list[str]) -> dict[str, str | None]:
        return {entry: warning_about_sheet(self.book, entry) for entry in unread}

    def settings(self, entry: str) -> Pairs:
        return pairs_in_sheet(self.book.rows(entry))

    def table(self, entry: str, part: str, settings: Mapping[str, Any], problems: Problems) -> RawTable:
        return self.book.table(entry, TABLES[part], Origin(self.label(entry), decimal=settings.get("decimal")))


def _read(source: _Folder | _Sheets) -> tuple[dict[str, Any], Problems]:
    problems = Problems()
    entries = _locate_parts(source, problems)
    pairs: Pairs = ()
    entry = entries.pop(SETTINGS_TABLE, None)
    if entry:
        problems.origins[SETTINGS_TABLE] = Origin(source.label(entry))
        with _collecting(SETTINGS_TABLE, problems):
            pairs = source.settings(entry)
    arguments = file_settings(pairs, problems)
    if not as_text(arguments.get("name")):
        arguments["name"] = "".join(filter(str.isprintable, source.name))
    for part, entry in entries.items():
        with _collecting(part, problems):
            try:
                table = source.table(entry, part, arguments, problems)
            except UnreadableParquet as error:
                if part == "steps":
                    raise
                # A case with such a file cleared before Parquet was read at all, and keeps clearing.
                advice = f"the market is cleared without it; save it again, or as {part}.csv"
                problems.add_warning(source.label(entry), f"not read ({error.__cause__}), so {advice}")
                continue
            if _is_another_table(part, table):
                columns = ", ".join(column.name for column in TABLES[part].columns if column.required)
                problems.add_warning(source.label(entry), f"not read, as a table of {part} has the columns {columns}")
                continue
            arguments[part] = table.frame
            problems.origins[part] = table.origin
            check_no_totals(table)
            if table.frame.columns.empty:
                problems.add_warning(part, "is empty, without even a header")
    return arguments, problems


def _is_another_table(part: str, table: RawTable) -> bool:
    """A case from before a table had a meaning may use its name for something else: `links` for DC links, say."""
    header = list(table.frame)
    return TABLES[part].is_addition and len(header) > 0 and not header_score(header, TABLES[part])


@contextmanager
def _collecting(part: str, problems: Problems) -> Iterator[None]:
    """A part that cannot be read does not keep us from checking the others."""
    faults = len(problems.errors)
    try:
        yield
    except InputError as error:
        problems.errors.extend(error.problems)
    if len(problems.errors) > faults:
        problems.incomplete.add(part)


def _locate_parts(source: _Folder | _Sheets, problems: Problems) -> dict[str, str]:
    """The file or sheet of each part that the case has."""
    entries: dict[str, str] = {}
    for entry in source.entries:
        part = source.part_of(entry)
        if part in entries:
            problems.errors.append(f"{source.label(entry)}: {shown(entries[part])} holds {part} too; keep one")
        elif part in _PARTS:
            entries[part] = entry
    absent = [part for part in _PARTS if part not in entries]
    unread = [entry for entry in source.entries if entry not in entries.values()]
    for entry, warning in source.warnings(unread, absent).items():
        part = closest(source.stem(entry), absent, cutoff=0.7) if entry in unread else None
        if part:
            _report_near_miss(source, entry, part, warning, problems)
        elif warning:
            problems.add_warning(source.label(entry), warning)
    if "steps" not in entries and "steps" not in problems.incomplete:
        found = listed(map(shown, source.entries)) or "nothing"
        problems.errors.append(f"{source.path}: a case needs {source.proper_name('steps')}, but this has {found}")
        problems.incomplete.add("steps")
    return {part: entries[part] for part in _PARTS if part in entries}


def _report_near_miss(
    source: _Folder | _Sheets, entry: str, part: str, warning: str | None, problems: Problems
) -> None:
    """A typo in a name would drop a whole table, so it is an error. `blocks_old` is set aside on purpose."""
    stem = source.stem(entry)
    message = f"not read; did you mean {source.proper_name(part)!r}?"
    is_typo = abs(len(stem) - len(part)) <= 2 and closest(stem, [part], cutoff=0.8)
    if is_typo and part != SETTINGS_TABLE and not TABLES[part].is_addition and _may_hold(source, entry, part):
        problems.errors.append(f"{source.label(entry)}: {message} If not, rename it or move it away")
        problems.incomplete.add(part)
    else:
        problems.add_warning(source.label(entry), warning or message)


def _may_hold(source: _Folder | _Sheets, entry: str, part: str) -> bool:
    """Whether the header is that table's: `orders.csv` is one letter from `borders.csv`, and none of ours."""
    try:
        header = source.table(entry, part, {"encoding": "latin-1"}, Problems()).frame.columns
    except InputError:
        return source.stem(entry) == part
    return {c.name for c in TABLES[part].columns if c.required} <= columns_named(header, TABLES[part])


def _write(arguments: Mapping[str, Any], path: str | PathLike[str]) -> None:
    settings = {"format": CASE_FORMAT}
    for name in SETTING_NAMES:
        is_unused_addition = name in ADDED_SETTINGS and arguments[name] == getattr(Settings, name)
        if arguments[name] is not None and not is_unused_addition:
            settings[name] = arguments[name]
    # Steps come last because they are what makes a folder a case.
    names = [name for name in TABLES if name != "steps" and arguments[name] is not None and len(arguments[name])]
    tables = {name: _without_defaults(name, arguments[name]) for name in (*names, "steps")}
    if is_workbook(path):
        sheet = pd.DataFrame(list(settings.items()), columns=["setting", "value"], dtype=object)
        write_file(path, workbook_bytes({"case": sheet, "steps": tables["steps"]} | tables))
    else:
        files = {f"{name}.csv": table_text(table) for name, table in tables.items()}
        write_folder(path, {"case.toml": toml_text(settings)} | files)


def _without_defaults(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Leave out what a reader fills in. The files are easier to edit: a flat step has one price to change."""
    for _, follower, leader in followers_in(name):
        table[follower] = table[follower].mask(table[follower] == table[leader])
    for column in TABLES[name].columns:
        if column.required:
            continue
        values = table[column.name]
        if is_unused(column, values):
            del table[column.name]
        elif column.name in ("period", "period_minutes"):
            table[column.name] = values.astype(object).mask(values == column.default, None)
    return table
