"""Read other people's files: rows from a text file or a workbook, which may be zipped, and their delivery day.

Columns are found by the words in their headers. Files in a zip archive are read in place.
"""

import csv
import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import islice
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.io.formats.grid import HEADER_SEARCH_ROWS, columns_of, table_under
from mcp_clearing.io.formats.text import check_file, read_text
from mcp_clearing.io.formats.workbook import Workbook
from mcp_clearing.market.settings import Settings
from mcp_clearing.market.tables.arrays import Column, Columns
from mcp_clearing.market.tables.cells import CellReader, as_text
from mcp_clearing.market.tables.problems import Origin, Problems, listed, shown

Row = tuple[int, list[Any]]
"""A row's number in its file, and its cells."""

MARKET_TIME = "Europe/Brussels"
"""In every coupled market, a delivery day runs from midnight to midnight Central European time."""

_REMEDY = "write it with a decimal part, such as 1000.0"
_DAY_FIRST_OR_ISO = re.compile(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4})|(\d{4})[/-]?(\d\d)[/-]?(\d\d)")
_MAX_COLUMNS = 250
"""Nord Pool takes two columns for each period."""
_XLSX_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)


@dataclass(frozen=True)
class Cells:
    """A table as it stands in its source."""

    frame: pd.DataFrame
    origin: Origin

    @property
    def label(self) -> str:
        return self.origin.label

    def header(self, pattern: str) -> str | None:
        """The first header whose key matches."""
        return next((name for name in self.frame.columns if re.fullmatch(pattern, header_key(name))), None)

    def where(self, kept: np.ndarray) -> "Cells":
        rows = np.arange(1, len(self.frame) + 1) if self.origin.rows is None else self.origin.rows
        return Cells(self.frame[kept], replace(self.origin, rows=rows[kept]))

    def problems(self) -> Problems:
        """A collector for faults in these rows, which go under the table's label."""
        problems = Problems()
        problems.origins[self.label] = self.origin
        return problems

    def read(self, wanted: Mapping[str, Column]) -> Columns:
        """Typed columns by a pattern for their header. An optional one that is absent is left out."""
        headers = {column.name: self.header(pattern) for pattern, column in wanted.items()}
        missing = [column.name for column in wanted.values() if column.required and headers[column.name] is None]
        if missing:
            found = listed(map(shown, self.frame.columns))
            raise InputError(f"{self.label}: no column for the {', '.join(missing)}; the header has {found}")
        present = {}
        for column in wanted.values():
            header = headers[column.name]
            if header is not None:
                present[header] = column
        return self.read_headers(present)

    def read_headers(self, wanted: Mapping[str, Column]) -> Columns:
        """Typed columns by their exact header."""
        if twice := [name for name in wanted if list(self.frame.columns).count(name) > 1]:
            raise InputError(f"{self.label}: the column {shown(twice[0])} appears twice")
        cells = {column.name: _plain(self.frame[name]) for name, column in wanted.items()}
        numeric = [column.name for column in wanted.values() if column.kind in ("number", "whole")]
        problems = self.problems()
        reader = CellReader(self.label, cells, numeric, problems)
        columns = {column.name: reader.read(column) for column in wanted.values()}
        problems.raise_or_warn()
        return columns


@dataclass(frozen=True)
class SourceSheet:
    """The rows of a text file or of one sheet, read anew on each call since a file may hold millions of cells."""

    label: str
    rows: Callable[[], Iterable[Row]]
    separator: str | None = None

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), HEADER_SEARCH_ROWS))

    def header(self, *patterns: str) -> Row | None:
        """The first row that has a cell for each pattern."""
        for number, cells in self.head:
            keys = list(map(header_key, cells))
            if all(any(re.fullmatch(pattern, key) for key in keys) for pattern in patterns):
                return number, cells
        return None

    def table(self, header: Row, keep: Callable[[list[Any]], bool] = bool) -> Cells:
        """The rows under the header that `keep` wants."""
        top, names = header
        width = max(place for place, name in enumerate(names, start=1) if as_text(name))
        rows = [(number, row) for number, row in self.rows() if number > top and not _is_comment(row) and keep(row)]
        if self.separator and rows:
            self._check_widths(rows, width)
        columns = columns_of([cells for _, cells in rows], width)
        numbers = np.array([number for number, _ in rows], dtype=int)
        frame, numbers = table_under(names[:width], columns, numbers)
        cells = self.cells(frame, numbers)
        if cells.frame.empty:
            raise InputError(f"{self.label}: no rows of data under the header")
        return cells

    def cells(self, frame: pd.DataFrame, numbers: np.ndarray) -> Cells:
        decimal = "." if self.separator == "," else None
        return Cells(frame, Origin(self.label, numbers, usual_decimal=decimal, remedy=_REMEDY))

    def _check_widths(self, rows: list[Row], width: int) -> None:
        for number, cells in rows:
            if len(cells) > width and any(map(str.strip, cells[width:])):
                raise InputError(f"{self.label}, row {number}: {len(cells)} cells, but the header has {width}")
        number, cells = rows[-1]
        shortest_other = min((len(other) for _, other in rows[:-1]), default=width)
        if len(cells) < min(width, shortest_other):
            raise InputError(f"{self.label}, row {number}: only {len(cells)} of {width} cells; the file is cut short")


@dataclass(frozen=True)
class _Member:
    """As much of a `Path` as the readers use, so that their messages name the archive and the file in it."""

    archive: Path
    entry: zipfile.ZipInfo

    @property
    def name(self) -> str:
        return PurePosixPath(self.entry.filename).name

    def is_file(self) -> bool:
        return True

    def stat(self) -> SimpleNamespace:
        return SimpleNamespace(st_size=self.entry.file_size)

    def read_bytes(self) -> bytes:
        try:
            with zipfile.ZipFile(self.archive) as archive:
                return archive.read(self.entry)
        except _ZIP_ERRORS as error:
            raise InputError(f"{self}: cannot be unpacked ({error})") from error

    def __str__(self) -> str:
        return f"{self.archive}/{self.entry.filename}"


def read_sheets(path: Path) -> list[SourceSheet]:
    """The sheets of a workbook, or a text file as one. The content tells which it is."""
    check_file(path)
    content = path.read_bytes()
    if content.startswith(_XLSX_SIGNATURE):
        book = Workbook(path, max_columns=_MAX_COLUMNS)
        return [SourceSheet(book.label(name), _once(partial(book.rows, name))) for name in book.sheet_names]
    if content.startswith(_XLS_SIGNATURE):
        return _old_workbook(path, content)
    return [_text_sheet(read_text(path), str(path))]


def _text_sheet(text: str, label: str) -> SourceSheet:
    if text.startswith("```"):
        text = text.rstrip("\n").removesuffix("```")
    sample = [line[:10_000] for line in text[:1_000_000].split("\n")[:200]]

    def cell_count(separator: str) -> int:
        return sum(len(next(csv.reader([line], delimiter=separator))) for line in sample)

    separator = max(";\t|,", key=cell_count)
    return SourceSheet(label, partial(_text_rows, text, separator, label), separator)


def _text_rows(text: str, separator: str, label: str) -> Iterator[Row]:
    number = 0
    try:
        for number, cells in enumerate(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1):
            if any(map(str.strip, cells)):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{label}, row {number + 1}: a quotation mark is not closed") from error


def _once(read: Callable[[], dict[int, list[Any]]]) -> Callable[[], Iterable[Row]]:
    return cache(lambda: list(read().items()))


def _old_workbook(path: Path, content: bytes) -> list[SourceSheet]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    except Exception as error:  # xlrd lets through whatever a damaged file makes it run into.
        raise InputError(f"{path}: not a readable .xls workbook, or one that is cut short ({error})") from error

    def value(cell: Any) -> Any:
        return xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value

    def rows(sheet: Any) -> dict[int, list[Any]]:
        every = ([value(cell) for cell in cells] for cells in sheet.get_rows())
        return {number: cells for number, cells in enumerate(every, start=1) if any(map(as_text, cells))}

    return [SourceSheet(f"{path}, sheet {sheet.name}", _once(partial(rows, sheet))) for sheet in book.sheets()]


def header_key(cell: object) -> str:
    """A header in lower case with nothing but its letters and digits: `Date_Time UTC` is `datetimeutc`."""
    return re.sub(r"[\W_]", "", as_text(cell)[:200].casefold())


def _plain(series: pd.Series) -> np.ndarray:
    is_plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf"
    return series.to_numpy() if is_plain else np.asarray(series.array, dtype=object)


def _is_comment(cells: Sequence[object]) -> bool:
    return isinstance(cells[0], str) and cells[0].startswith("# ")


def is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file()


def members(path: Path) -> list[Path]:
    """The files of an archive, without the hidden ones that some systems add."""
    try:
        with zipfile.ZipFile(path) as archive:
            files = [_Member(path, entry) for entry in archive.infolist() if not entry.is_dir()]
    except _ZIP_ERRORS as error:
        raise InputError(f"{path}: not a zip archive, or one that is cut short ({error})") from error
    return [cast(Path, file) for file in files if not file.name.startswith(".")]


def unzipped(path: Path) -> Path:
    """The file itself or, if it is an archive, the one file in it."""
    if not is_archive(path):
        return path
    files = members(path)
    if len(files) != 1:
        raise InputError(f"{path}: expected one file in it, but found {listed(f.name for f in files) or 'none'}")
    return files[0]


def midnight(date: datetime.date) -> pd.Timestamp:
    return pd.Timestamp(date).tz_localize(MARKET_TIME)


def hours_in(date: datetime.date) -> int:
    """23 or 25 on the days when the clocks change."""
    return (midnight(date + datetime.timedelta(days=1)) - midnight(date)) // pd.Timedelta(hours=1)


def clock_settings(date: datetime.date | None, timezone: str = MARKET_TIME) -> dict[str, Any]:
    """The `start` and `timezone` of a case of that day."""
    return {"start": midnight(date).tz_convert(timezone).isoformat(), "timezone": timezone} if date else {}


def parse_date(text: str) -> datetime.date | None:
    """A date as European exchanges write it, day first, or in ISO order."""
    match = _DAY_FIRST_OR_ISO.match(text)
    if not match:
        return None
    year, month, day = match.group(3, 2, 1) if match[1] else match.group(4, 5, 6)
    try:
        date = datetime.date(int(year), int(month), int(day))
    except ValueError:
        return None
    return date if 1998 <= date.year < 2200 else None


def date_in_name(path: Path) -> datetime.date | None:
    match = re.search(r"(?<!\d)(\d{8}|\d{4}-\d\d-\d\d)(?!\d)", path.name)
    return parse_date(match[1]) if match else None


def agreed_date(dates: Mapping[str, datetime.date | None]) -> datetime.date | None:
    known = {file: date for file, date in dates.items() if date}
    if len(set(known.values())) > 1:
        raise InputError("the files are of different days: " + ", ".join(f"{f} of {d}" for f, d in known.items()))
    return next(iter(known.values()), None)


def only_date(texts: Iterable[str], label: str) -> datetime.date:
    """The one day that a column of dates names."""
    dates = {text: parse_date(text) for text in set(texts)}
    if unread := sorted(text for text, date in dates.items() if date is None):
        raise InputError(f"{label}: {shown(unread[0])} is not a date like 21/06/2025 or 2025-06-21")
    days = sorted(set(filter(None, dates.values())))
    if len(days) != 1:
        raise InputError(f"{label}: expected the rows of one day, but found {listed(days) or 'none'}")
    return days[0]


def with_price_limits(steps: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Price limits for a grid whose generators come with costs, and whose loads take any price.

    Returns the steps, with those that have no price bidding at a limit, and the settings of the limits.
    """
    costs = steps[["price", "price_end"]].to_numpy(float)
    low = np.nanmin(costs, initial=0)
    high = np.nanmax(costs, initial=0)
    # A bid at a limit would count as a price-taker, so the limits keep well clear of every cost.
    price_min = min(Settings.price_min, 2 * low)
    price_max = max(Settings.price_max, 2 * high)
    prices = steps["price"].fillna(steps["side"].map({"supply": price_min, "demand": price_max}))
    return steps.assign(price=prices), {"price_min": price_min, "price_max": price_max}
