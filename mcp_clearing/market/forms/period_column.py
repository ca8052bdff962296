"""Read one table's periods where they are times or labels, not numbers."""

import re
from dataclasses import dataclass
from datetime import time

import numpy as np
import pandas as pd

from mcp_clearing.market.clock import first_start
from mcp_clearing.market.keys import first_rows
from mcp_clearing.market.settings import Settings
from mcp_clearing.tables.cells import as_text, as_texts, distinct_texts, is_numeral
from mcp_clearing.tables.columns import Matched
from mcp_clearing.tables.problems import Problems, listed, shown
from mcp_clearing.tables.values.labels import Label, parse_label
from mcp_clearing.tables.values.stamps import NO_DAY, parse_stamp
from mcp_clearing.tables.values.times import read_times

_DAYS = ("date", "day", "deliverydate", "deliveryday")
_ENDS = ("end", "endtime", "deliveryend", "periodend", "mtuend")
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d")
_SERIAL = re.compile(r"[45]\d{4}(?:[.,]\d+)?")
_SERIES = ("id", "zone", "side", "from_zone", "to_zone", "branch", "line")


@dataclass
class PeriodColumn:
    """The rows' starts, as times or as minutes from the start of the case."""

    texts: np.ndarray
    minutes: np.ndarray
    """How long each row's period is, or 0 where the cell does not tell."""
    times: pd.DatetimeIndex | None = None
    elapsed: np.ndarray | None = None
    labels: list[Label | None] | None = None
    codes: np.ndarray | None = None


def read_period_column(table: str, matched: Matched, settings: Settings, problems: Problems) -> PeriodColumn | None:
    """Nothing for a column of numbers, even with a slip among them."""
    cells = matched.cells.get("period")
    if cells is None:
        return None
    cells = _serials_as_times(cells)
    codes, texts = distinct_texts(cells) if cells.dtype == object else (None, [])
    words = [text for text in texts if text and not is_numeral(text)]
    if codes is not None and words:
        is_any_period = not next(column for column in matched.table.columns if column.name == "period").required
        texts = ["" if text == "0" and is_any_period else text for text in texts]
        if 2 * sum(bool(parse_stamp(word) or _LIKE_A_DATE.match(word)) for word in words) >= sum(map(bool, texts)):
            return _times(table, np.array(texts, dtype=object)[codes], matched, settings, problems)
        labels = [parse_label(text) for text in texts]
        if any(label and label.repeat for label in labels):  # Then bare numbers are hours too, as in 2, 3A, 3B, 4.
            labels = [label or parse_label(f"h{text}") for label, text in zip(labels, texts, strict=True)]
        if 2 * sum(label is not None for label in labels) >= sum(map(bool, texts)):
            return _labels(table, labels, codes, np.array(texts, dtype=object)[codes], problems)
    return None


def _serials_as_times(cells: np.ndarray) -> np.ndarray:
    """A spreadsheet's times that have lost their format are days since 1899, far above any period's number."""
    first = as_text(cells[0]) if len(cells) else ""
    if not _SERIAL.fullmatch(first):
        return cells
    codes, texts = distinct_texts(cells)
    if not all(_SERIAL.fullmatch(text) for text in texts if text):
        return cells
    days = pd.to_timedelta([float(text.replace(",", ".") or "nan") for text in texts], unit="D")
    times = (pd.Timestamp("1899-12-30") + days).round("min").strftime("%Y-%m-%d %H:%M").fillna("")
    return times.to_numpy(dtype=object)[codes]


def _labels(
    table: str, labels: list[Label | None], codes: np.ndarray, texts: np.ndarray, problems: Problems
) -> PeriodColumn:
    is_label = np.array([label is not None and label.number > 0 for label in labels])[codes]
    advice = "is not a label like the others, such as H01, H1Q1 or Q01, which count from 1"
    problems.cells(table, ~is_label & (texts != ""), lambda i: f"period {shown(texts[i])} {advice}")
    minutes = np.array([label.minutes if label else 0 for label in labels])[codes]
    return PeriodColumn(texts, minutes, labels=labels, codes=codes)


def only_day(table: str, matched: Matched, problems: Problems) -> str | None:
    """The day that a column beside numbered or labelled periods names, which then needs no further reading."""
    header = matched.further_named(_DAYS)
    days = set(distinct_texts(matched.further[header])[1]) - {""} if header else set()
    if len(days) > 1:
        problems.add(
            table,
            f"the column {shown(header)} has several days ({listed(sorted(days))}), whose periods would be cleared as "
            "one day's; make a case of each day, or give the periods as dates with times",
        )
    stamp = parse_stamp(min(days)) if len(days) == 1 else None
    if not header or not stamp or not stamp.has_day or stamp.end or stamp.clock.time() != time.min:
        return None
    _doubt_order(table, matched.further.pop(header), problems)
    return stamp.clock.isoformat()


def _times(table: str, texts: np.ndarray, matched: Matched, settings: Settings, problems: Problems) -> PeriodColumn:
    """A date or an end in a column of its own is joined to the time."""
    if end := matched.further_named(_ENDS):
        ends = as_texts(matched.further.pop(end))
        texts = np.where((texts != "") & (ends != ""), texts + " - " + ends, texts)
    codes, distinct = distinct_texts(texts)
    stamps = [parse_stamp(text) for text in distinct]
    lacks_day = np.array([stamp is not None and not stamp.has_day for stamp in stamps])[codes]
    dated, zone = texts, matched.zone or settings.timezone
    is_undated = False
    if lacks_day.any():
        if header := matched.further_named(_DAYS):
            days = pd.Series(as_texts(matched.further.pop(header)), dtype=object)
            dated = np.where(
                lacks_day, days.str.replace(r"[ T]00:00.*", "", regex=True).to_numpy(object) + " " + texts, texts
            )
        elif not any(stamp and stamp.has_day for stamp in stamps):
            is_undated = not settings.start
            day = first_start(settings.start, settings.timezone) if settings.start else NO_DAY
            dated, zone = np.where(lacks_day, f"{day:%Y-%m-%d} " + texts, texts), None if is_undated else zone
    keys = [matched.cells[name] for name in _SERIES if name in matched.cells and (table, name) != ("steps", "id")]
    series = first_rows(*(distinct_texts(key)[0] for key in keys)) if keys else None
    times = read_times(table, dated, problems, zone=zone, series=series)
    if not settings.start:
        _doubt_order(table, dated, problems)
    if is_undated:
        elapsed = (times.starts.tz_localize(None) - pd.Timestamp(NO_DAY)).total_seconds().to_numpy() / 60
        return PeriodColumn(texts, times.minutes, elapsed=elapsed)
    return PeriodColumn(texts, times.minutes, times=times.starts)


def _doubt_order(table: str, texts: np.ndarray, problems: Problems) -> None:
    stamps = [stamp for text in distinct_texts(texts)[1] if (stamp := parse_stamp(text))]
    if stamps and all(stamp.may_be_american for stamp in stamps):
        day = stamps[0].clock
        problems.doubt(
            table,
            f"the day is taken to come before the month, so {day:%d/%m/%Y} is {day.day} {day:%B}; "
            "to be sure, write dates year first",
        )
