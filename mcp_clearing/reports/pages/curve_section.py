"""The section on supply and demand: one zone and period as a chart, and all of them as compact data for curves.js."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.reports.curves import Crossing, MarketCurves, market_curves
from mcp_clearing.reports.pages.charts import Chart, Sheet
from mcp_clearing.reports.pages.page import Explorer, Part, Row
from mcp_clearing.reports.plots import draw_curves
from mcp_clearing.reports.wide_tables import period_count, period_names, step_spans
from mcp_clearing.result import Result

_HOW_DRAWN = (
    "Steps stand at their own prices. The net of imports, exports, blocks and flexible orders stands at the start of a "
    "curve, as if it took any price, and so does a step that was accepted for a reason other than its price, "
    "such as a ramp. The curves then cross at the zone's price."
)
_COARSE = (
    "A step that lasts several periods is paid their mean price. It appears in each of them, moved by the difference "
    "between that period's price and the mean."
)
# Together these keep the data under about 2.5 MB, whatever the case.
_MOST_CELLS = 15_000
_MOST_BENDS = 150_000
_FEWEST_PER_CURVE = 8
_DIGITS = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/", np.uint8)


def curve_parts(result: Result, volumes: pd.DataFrame) -> list[Part]:
    zones = volumes[volumes.index.isin(result.steps["zone"].unique())].max(axis=1)
    if zones.empty:
        return []
    largest = zones.nlargest(_MOST_CELLS // period_count(result))
    kept = zones.index[zones.index.isin(largest.index)]
    curves = market_curves(result, list(kept))
    names = period_names(result)
    first = int(curves.volume.argmax())
    crossing = curves.crossing(first)
    draw = partial(_draw_curves, crossing, names[crossing.period - 1])
    caption = "Where most is traded. With scripts allowed, this page shows any zone and period."
    shown = bends_shown(curves)
    notes = [_HOW_DRAWN]
    if (step_spans(result) > 1).any():
        notes.append(_COARSE)
    if not shown.all():
        notes.append("To keep this page small, long curves are exact only near the crossing, and simplified elsewhere.")
    if len(kept) < len(zones):
        notes.append(
            f"These are the {len(kept):,} of {len(zones):,} zones that trade most; result.plot.curves has all."
        )
    data = {"zones": list(map(str, kept)), "periods": names, "first": first, **_packed(curves, shown)}
    return [Row([Explorer("curves.js", data, Chart("curves", caption, draw, 2.8, narrow=True))], notes)]


def bends_shown(curves: MarketCurves, most: int = _MOST_BENDS) -> np.ndarray:
    """Of a long curve: its ends, the bends next to the crossing, and those at even distances in MW."""
    curve = curves.curve
    if len(curve) <= most:
        return np.ones(len(curve), dtype=bool)
    count = np.bincount(curve, minlength=len(curves.taken))
    sizes = np.sort(count)
    total_if_capped = np.cumsum(sizes) + sizes * np.arange(len(sizes))[::-1]
    whole = int(np.searchsorted(total_if_capped, most, side="right"))
    cap = max((most - sizes[:whole].sum()) // (len(sizes) - whole), _FEWEST_PER_CURVE)

    last = np.cumsum(count) - 1
    place = np.arange(len(curve)) - (last - count + 1)[curve]
    is_before = np.where(curve % 2, -1, 1) * (curves.level - curves.price[curve // 2]) < -1e-6
    from_crossing = place - np.bincount(curve, is_before)[curve]
    length = np.maximum(curves.after[last] - curves.taken, 1e-9)
    stretch = np.floor((curves.after - curves.taken[curve]) / length[curve] * (cap // 2 - 1))
    is_landmark = (np.diff(stretch, prepend=-1) != 0) | (place == 0) | (place == count[curve] - 1)
    return (count[curve] <= cap) | is_landmark | (np.abs(from_crossing + 0.25) <= cap // 4)


def _packed(curves: MarketCurves, shown: np.ndarray) -> dict[str, Any]:
    """Prices in cents, and quantities in a unit that leaves the largest six digits."""
    largest = max(curves.after.max(initial=0), curves.volume.max(), 1)
    unit = 10.0 ** (np.floor(np.log10(largest)) - 5)
    columns = {
        "price": 100 * curves.price,
        "lowest": 100 * np.where(np.isnan(curves.lowest), curves.price, curves.lowest),
        "highest": 100 * np.where(np.isnan(curves.highest), curves.price, curves.highest),
        "volume": curves.volume / unit,
        "taken": curves.taken / unit,
        "ends": np.cumsum(np.bincount(curves.curve[shown], minlength=len(curves.taken))),
        "level": 100 * curves.level[shown],
        "corners": np.column_stack([curves.before[shown], curves.after[shown]]).ravel() / unit,
    }
    return {"unit": unit, "columns": {name: _as_text(values) for name, values in columns.items()}}


def _as_text(values: np.ndarray) -> str:
    """Rounded differences with the sign in the last bit, five bits a character; the sixth says that more follow."""
    change = np.diff(np.rint(values).astype(np.int64), prepend=0)
    folded = 2 * np.abs(change) + (change < 0)
    bits = np.frexp(folded)[1]
    length = np.maximum((bits + 4) // 5, 1)
    row = np.repeat(np.arange(len(folded)), length)
    place = np.arange(len(row)) - (np.cumsum(length) - length)[row]
    five_bits = (folded[row] >> (5 * place)) % 32
    more_follow = place < length[row] - 1
    return _DIGITS[five_bits + 32 * more_follow].tobytes().decode()


def _draw_curves(crossing: Crossing, when: str, sheet: Sheet) -> None:
    draw_curves(sheet.canvas(), crossing, when)
