"""Read published prices, and set each beside the periods of a case that it covers."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from mcp_clearing.analysis.published.layouts import price_rows
from mcp_clearing.analysis.published.sources import PriceSource, cells_of
from mcp_clearing.analysis.published.timing import timing
from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.market.clock import first_start
from mcp_clearing.tables.problems import counted, listed, shown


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
    when, label = timing(case, rows, notes), rows.when.label
    kept = (when.begin + when.minutes > 0) & (when.begin < case.periods * case.period_minutes)
    if not kept.all():
        start = f" from {first_start(case.start, case.timezone):%Y-%m-%d %H:%M %Z}".rstrip() if case.start else ""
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
        one, other = distinct.iloc[place - 1], distinct.iloc[place]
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
