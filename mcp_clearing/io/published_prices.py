"""Read published prices, and set each beside the periods of a case that it covers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.sources import MARKET_TIME, Cells, date_in_name
from mcp_clearing.io.published_layouts import PriceRows, PriceSource, cells_of, name_of, price_rows
from mcp_clearing.market.settings import first_start
from mcp_clearing.market.tables.arrays import Column
from mcp_clearing.market.tables.cells import as_text, as_texts, is_numeral
from mcp_clearing.market.tables.headers import split_header
from mcp_clearing.market.tables.problems import counted, listed, shown
from mcp_clearing.market.tables.times import parse_label, parse_stamp, read_times, zone_in_header

_MINUTE = pd.Timedelta(minutes=1)
_DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class Timing:
    """When each published price holds, in minutes from the start of the case."""

    begin: np.ndarray
    minutes: np.ndarray
    extent: str
    """What the source covers, in its own terms."""


def published_prices(
    case: Case, sources: Iterable[PriceSource], renamed: Mapping[str, str], notes: list[str]
) -> pd.DataFrame:
    """`zone, period, minutes, published`, at the coarser of each zone's two resolutions.

    `period` is the first of the case's that the row covers. What does not match goes to `notes`.
    """
    zones = case.zones["zone"].tolist()
    if unknown := [zone for zone in renamed.values() if zone not in zones]:
        raise InputError(f"cannot rename a zone to {shown(unknown[0])}, since the case has {listed(zones)}")
    parts = [_within_case(case, source, zones, renamed, notes) for source in sources]
    if not parts:
        raise InputError("no published prices were given")
    rows = _without_repeats(pd.concat(parts, ignore_index=True), notes)

    own = dict(zip(zones, case._spans("zones") * case.period_minutes, strict=True))
    theirs = rows.groupby("zone")["minutes"].agg(np.lcm.reduce)
    common = {zone: np.lcm(own[zone], minutes) for zone, minutes in theirs.items()}
    length = rows["zone"].map(common).to_numpy()
    rows = rows.assign(length=length, first=rows["begin"] // length * length, worth=rows["price"] * rows["minutes"])
    inside = rows["begin"] + rows["minutes"] <= np.minimum(rows["first"] + length, case.periods * case.period_minutes)
    sums = rows[inside & (rows["begin"] >= 0)].groupby(["zone", "first", "length"])[["minutes", "worth"]].sum()
    whole = sums.reset_index().query("minutes == length")
    if whole.empty:
        raise InputError("no published period lines up with whole periods of the case; check its start")
    found = pd.DataFrame(
        {
            "zone": whole["zone"],
            "period": whole["first"] // case.period_minutes + 1,
            "minutes": whole["minutes"],
            "published": (whole["worth"] / whole["minutes"]).round(9),
        }
    )
    notes += _gaps(case, found, zones)
    return found.reset_index(drop=True)


def _within_case(
    case: Case, source: PriceSource, zones: list[str], renamed: Mapping[str, str], notes: list[str]
) -> pd.DataFrame:
    rows = price_rows(cells_of(source), zones, renamed, notes)
    when = _timing(case, rows, notes)
    label = rows.when.label
    kept = (when.begin + when.minutes > 0) & (when.begin < case.periods * case.period_minutes)
    if not kept.all():
        start = f" from {_written(_start(case))}" if case.start else ""
        periods = f"{counted(case.periods, 'period')} of {case.period_minutes} minutes{start}"
        mismatch = f"{label}: holds {when.extent}, but the case has {periods}"
        if not kept.any():
            raise InputError(mismatch)
        notes.append(f"{mismatch}; not scored: {counted((~kept).sum(), 'price')} outside them")
    columns = {"zone": rows.zone, "begin": when.begin, "minutes": when.minutes, "price": rows.price}
    return pd.DataFrame(columns | {"label": label, "row": rows.when.origin.rows})[kept]


def _without_repeats(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    distinct = rows.drop_duplicates(["zone", "begin", "minutes", "price"]).sort_values(["zone", "begin"], kind="stable")
    earlier = distinct.shift()
    overlaps = (distinct["zone"] == earlier["zone"]) & (distinct["begin"] < earlier["begin"] + earlier["minutes"])
    if overlaps.any():
        place = int(np.argmax(overlaps))
        one = distinct.iloc[place - 1]
        other = distinct.iloc[place]
        raise InputError(
            f"{other['label']}, row {other['row']}: {other['zone']} has the price {shown(other['price'])}, but "
            f"{one['label']}, row {one['row']} gives it {shown(one['price'])} at the same time"
        )
    if len(distinct) < len(rows):
        notes.append(f"counted once: {counted(len(rows) - len(distinct), 'published price')} given twice")
    return distinct


def _gaps(case: Case, found: pd.DataFrame, zones: list[str]) -> list[str]:
    """The zones and periods that have no published price, or one for only a part of their time."""
    covered = {zone: np.zeros(case.periods, dtype=bool) for zone in zones}
    for zone, period, minutes in zip(found["zone"], found["period"], found["minutes"], strict=True):
        covered[zone][period - 1 : period - 1 + minutes // case.period_minutes] = True
    alike: dict[str, list[str]] = {}
    for zone, has_price in covered.items():
        if not has_price.all():
            when = f" in period {_runs(np.flatnonzero(~has_price) + 1)}" if has_price.any() else ""
            alike.setdefault(when, []).append(zone)
    return [f"not scored, for lack of a published price: {listed(names)}{when}" for when, names in alike.items()]


def _runs(numbers: np.ndarray) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return listed(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)


def _timing(case: Case, rows: PriceRows, notes: list[str]) -> Timing:
    cells = rows.when
    headers: dict[str, str] = {}
    named = [header for header in cells.frame.columns if name_of(header) not in ("", "unnamed0")]
    for header in named or cells.frame.columns:  # Beside a named column, pandas' index is only a row number.
        headers.setdefault(_kind(header, cells.frame[header]), header)
    if "time" in headers and (case.start or "period" not in headers):
        return _by_time(case, rows, headers["time"], _texts(cells, headers["time"]), notes)
    if "period" in headers:
        return _by_period(case, rows, headers, notes)
    if "clock" in headers and "day" in headers:
        days = np.array([_iso_day(text) for text in _texts(cells, headers["day"])], dtype=object)
        return _by_time(case, rows, headers["clock"], days + " " + _texts(cells, headers["clock"]), notes)
    if "clock" in headers:
        day = f"{_start(case):%Y-%m-%d} " if case.start else "2001-01-01 "
        _check_file_name(case, cells, notes)
        return _by_time(case, rows, headers["clock"], day + _texts(cells, headers["clock"]), notes, is_dated=False)
    if "day" in headers:  # Midnight is often written without its time.
        return _by_time(case, rows, headers["day"], _texts(cells, headers["day"]), notes)
    unread = _texts(cells, headers.get("", cells.frame.columns[0]))[0]
    raise InputError(
        f"{cells.label}: {shown(unread)} is neither a period nor "
        "a time such as 2025-03-30 14:00 or 30.03.2025 14:00, with the day before the month"
    )


def _iso_day(text: str) -> str:
    stamp = parse_stamp(text)
    return f"{stamp.clock:%Y-%m-%d}" if stamp else text


def _texts(cells: Cells, header: str) -> np.ndarray:
    return as_texts(cells.frame[header].to_numpy(dtype=object))


def _kind(header: str, column: pd.Series) -> str:
    """Headers such as `MTU` and `Hour` stand over numbers and times alike, so the cells decide."""
    if name_of(header) == "periodminutes":
        return "minutes"
    texts = [text for text in map(as_text, column.unique()[:200]) if text]
    stamps = [stamp for stamp in map(parse_stamp, texts) if stamp]
    if len(stamps) * 2 > len(texts):
        if not any(stamp.has_day for stamp in stamps):
            return "clock"
        has_times = any(s.end or s.offset is not None or s.clock.hour or s.clock.minute for s in stamps)
        return "time" if has_times else "day"
    has_periods = any((is_numeral(text) and len(text) < 8) or parse_label(text) for text in texts)
    return "period" if has_periods else ""


def _start(case: Case) -> pd.Timestamp:
    assert case.start
    return first_start(case.start, case.timezone)


def _written(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M %Z}".rstrip()


def _instants(case: Case, rows: PriceRows, header: str, texts: np.ndarray) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Times that name no zone are on the case's clock."""
    label = rows.when.label
    problems = rows.when.problems()
    zone = zone_in_header(split_header(header)[1]) or ("UTC" if name_of(header).endswith("utc") else case.timezone)
    problems.cells(label, texts == "", lambda _: "the time is empty")
    times = read_times(label, texts, problems, zone=zone, series=rows.zone)
    problems.errors[:] = dict.fromkeys(problems.errors)  # A wide table has each row once for each zone.
    problems.raise_or_warn()
    return times.starts, times.minutes


def _elapsed(case: Case, times: pd.DatetimeIndex, label: str, notes: list[str]) -> np.ndarray:
    start = _start(case)
    if times.tz and not start.tz:
        notes.append(f"{label}: the case has no timezone, so its start is taken as Central European time")
        start = first_start(start.isoformat(), MARKET_TIME)
    return np.asarray((times - (start if times.tz else start.tz_localize(None))) // _MINUTE)


def _by_time(
    case: Case, rows: PriceRows, header: str, texts: np.ndarray, notes: list[str], *, is_dated: bool = True
) -> Timing:
    label = rows.when.label
    total = case.periods * case.period_minutes
    starts, stated = _instants(case, rows, header, texts)
    first = _written(starts.min())
    last = _written(starts.max())
    if case.start:
        begin = _elapsed(case, starts, label, notes)
    else:
        origin = starts.min() if is_dated else starts.min().normalize()
        begin = np.asarray((starts - origin) // _MINUTE)
    minutes = stated.copy()
    for zone in pd.unique(rows.zone[stated == 0]):
        own = (rows.zone == zone) & (stated == 0)
        steps = np.diff(np.unique(begin[own & (begin >= 0) & (begin < max(total, 120))]))
        usual = np.gcd.reduce([*steps, max(60, case.period_minutes)])
        minutes[own] = usual if len(steps) else case.period_minutes
    if not case.start and is_dated:
        if (begin + minutes).max() != total:
            raise InputError(
                f"{label}: the prices run from {first} to {last}, and the case has no start to place it among them; "
                "set start and timezone in case.toml, or give the prices by period"
            )
        notes.append(f"{label}: the case has no start, so its first period is taken to be {first}")
    return Timing(begin, minutes, f"{first} to {last}")


def _by_period(case: Case, rows: PriceRows, headers: dict[str, str], notes: list[str]) -> Timing:
    cells = rows.when
    period, minutes = _periods(cells, headers["period"])
    if "minutes" in headers:
        stated = cells.read_headers({headers["minutes"]: Column("period_minutes", "whole", 0, low=1)})
        minutes = np.where(minutes > 0, minutes, np.nan_to_num(stated["period_minutes"])).astype(int)
    if period.min() == 0:
        notes.append(f"{cells.label}: the periods count from 0, so 0 is taken for the case's first")
        period = period + 1
    midnight = np.zeros(len(period), dtype=int)
    extent = f"the periods {period.min()} to {period.max()}"
    total = case.periods * case.period_minutes
    if "day" in headers:
        days, _ = _instants(case, rows, headers["day"], _texts(cells, headers["day"]))
        extent = " to ".join(dict.fromkeys(f"{day:%Y-%m-%d}" for day in (days.min(), days.max())))
        if case.start:
            midnight = _elapsed(case, days, cells.label, notes)
            total = _DAY_MINUTES
        elif days.nunique() > 1:
            raise InputError(f"{cells.label}: holds {extent}, and the case has no start; set it in case.toml")
        else:
            notes.append(f"{cells.label}: the case has no start, so it is taken to be of {extent}")
    else:
        _check_file_name(case, cells, notes)
    counts = pd.Series(period).groupby([rows.zone, midnight]).transform("max").to_numpy()
    for count in np.unique(counts[minutes == 0]):
        own = (counts == count) & (minutes == 0)
        length = _length(case, count, total)
        minutes[own] = length
        if length != case.period_minutes and "day" not in headers:
            notes.append(f"{cells.label}: {counted(count, 'period')} are taken to last {length} minutes each")
    return Timing(midnight + (period - 1) * minutes, minutes, extent)


def _periods(cells: Cells, header: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's period, and its minutes where a label such as `H01` tells them."""
    labels = [parse_label(text) for text in _texts(cells, header)]
    repeated = next((label.hour for label in labels if label and label.repeat == "b"), None)
    plain = [label.period(repeated) if label else cell for label, cell in zip(labels, cells.frame[header], strict=True)]
    if repeated:  # Bare hours after 3A and 3B lie one period later.
        for place, cell in enumerate(plain):
            if not labels[place] and as_text(cell).isdecimal() and int(cell) > repeated:
                plain[place] = int(cell) + 1
    column = Column("period", "whole", low=0, high=1e6)
    read = Cells(pd.DataFrame({header: plain}, dtype=object), cells.origin).read_headers({header: column})
    return read["period"].astype(int), np.array([label.minutes if label else 0 for label in labels])


def _length(case: Case, count: int, total: int) -> int:
    """The length at which so many periods fill the time. A day may be an hour off, which is then named."""
    lengths = [case.period_minutes, 60, 15]
    allowed_error = 0
    if total >= _DAY_MINUTES - 60:
        lengths.append(30)
        allowed_error = 60
    fitting = (length for length in lengths if abs(count * length - total) <= allowed_error)
    return next(fitting, case.period_minutes)


def _check_file_name(case: Case, cells: Cells, notes: list[str]) -> None:
    named = date_in_name(Path(cells.label))
    if named and case.start and named != _start(case).date():
        notes.append(f"{cells.label}: its name says {named}, but the case is of {_start(case):%Y-%m-%d}")
