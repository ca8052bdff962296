"""Supply and demand curves of every zone and period at once, from a result's steps and prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.reports.wide_tables import Outcome, by_period, period_count, price_bounds, step_spans

_SLACK = 1e-4
_PRICE_WINDOW = 100.0


@dataclass(frozen=True, eq=False)
class Curve:
    """Corners, from the first MW to the last."""

    quantity: np.ndarray
    price: np.ndarray


@dataclass(frozen=True, eq=False)
class Crossing:
    zone: str
    period: int
    supply: Curve
    demand: Curve
    volume: float
    price: float
    lowest: float
    highest: float
    """The price's range; both are NaN where it is determined."""

    def view(self) -> tuple[float, float, float]:
        """The most MW, and the lowest and highest price, to show. Price limits would flatten all else."""
        quantity = np.concatenate([self.supply.quantity[2:-1], self.demand.quantity[2:-1], [self.volume] * 3])
        price = np.concatenate(
            [self.supply.price[2:-1], self.demand.price[2:-1], [self.price, self.lowest, self.highest]]
        )
        is_near = np.abs(price - self.price) <= max(_PRICE_WINDOW, abs(self.price))
        near = price[is_near]
        widest = quantity[is_near].max() or quantity.max()
        margin = max(np.ptp(near), 10.0) / 10
        return 1.08 * min(widest, 2 * self.volume or widest) or 1.0, near.min() - margin, near.max() + margin


@dataclass(frozen=True, eq=False)
class Curves:
    """Cell `c` is zone `c // periods` in period `c % periods + 1`. Curve `2c` is its supply, `2c + 1` its demand."""

    zones: pd.Index
    periods: int
    price: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    volume: np.ndarray
    """These four are by cell."""
    taken: np.ndarray
    """By curve, the MW that stand before its first price."""
    curve: np.ndarray
    level: np.ndarray
    before: np.ndarray
    after: np.ndarray
    """These four have a row for each price at which a curve bends, in merit order, with the MW on both sides."""

    def crossing(self, cell: int) -> Crossing:
        rows = [slice(*np.searchsorted(self.curve, [curve, curve + 1])) for curve in (2 * cell, 2 * cell + 1)]
        prices = np.concatenate([self.level[rows[0]], self.level[rows[1]], [self.price[cell]]])
        reach = 2 * max(_PRICE_WINDOW, abs(self.price[cell]))
        ends = np.array([prices.min() - reach, prices.max() + reach])
        curves = []
        for own, taken, (first, last) in zip(rows, self.taken[2 * cell :], (ends, ends[::-1]), strict=False):
            quantity = np.append([0, taken], np.column_stack([self.before[own], self.after[own]]))
            price = np.concatenate([[first, first], np.repeat(self.level[own], 2), [last]])
            curves.append(Curve(np.append(quantity, quantity[-1]), price))
        zone, period = divmod(cell, self.periods)
        figures = (float(column[cell]) for column in (self.volume, self.price, self.lowest, self.highest))
        return Crossing(str(self.zones[zone]), period + 1, curves[0], curves[1], *figures)


def market_curves(result: Outcome, zones: list[str] | None = None) -> Curves:
    """Whatever does not follow the zone's price counts as price-taking, so that the curves cross where it cleared.

    That is the net of imports, blocks and flexible orders, and each step that another condition holds in or out.
    """
    prices = by_period(result.prices, "zone", "price", period_count(result))
    prices = prices if zones is None else prices[zones]
    price = prices.to_numpy().T.ravel()
    periods = len(prices)
    row, cell, shift = _covered(result, prices.columns, price, periods)

    steps = result.steps
    buys = (steps["side"] == "demand").to_numpy(dtype=bool)[row]
    start = steps["price"].to_numpy(dtype=float)[row]
    end = steps["price_end"].to_numpy(dtype=float)[row]
    quantity = steps["quantity"].to_numpy(dtype=float)[row]
    accepted = steps["accepted"].to_numpy(dtype=float)[row]
    sign = np.where(buys, -1.0, 1.0)
    curve = 2 * cell + buys
    start = sign * (start + shift)
    end = sign * (end + shift)

    has_conditions = ((steps["order"] != "") | steps["pun"] | steps["indivisible"]).to_numpy(dtype=bool)[row]
    has_conditions |= (step_spans(result) > 1)[row]  # Prices that were cut to a limit no longer give its mean.
    is_withdrawn = steps["order"].isin(result.complex["id"][result.complex["ratio"] == 0]).to_numpy(dtype=bool)[row]
    shown = ~has_conditions
    held = np.flatnonzero(has_conditions & ~is_withdrawn)
    shown[held] = _follows(start[held], end[held], quantity[held], accepted[held], (sign * price[cell])[held])

    sold, bought = np.bincount(curve, accepted, 2 * len(price)).reshape(-1, 2).T
    taken = np.bincount(curve, accepted * ~shown, 2 * len(price)).astype(float)
    taken += np.maximum(np.column_stack([bought - sold, sold - bought]), 0).ravel()
    curve, level, before, after = _bends(curve[shown], start[shown], end[shown], quantity[shown])
    lowest, highest = (bound.T.ravel() for bound in price_bounds(result, prices))
    by_cell = price, lowest, highest, np.maximum(sold, bought)
    level = np.where(curve & 1, -level, level)
    ahead = taken[curve]
    return Curves(prices.columns, periods, *by_cell, taken, curve, level, before + ahead, after + ahead)


def _covered(result: Outcome, zones: pd.Index, price: np.ndarray, periods: int) -> tuple[np.ndarray, ...]:
    """A step's row once for each cell that it covers, that cell, and how far its price is above the step's mean.

    A coarse step is paid that mean, so in each of its periods it stands at its own price plus the difference.
    """
    place, names = pd.factorize(result.steps["zone"])
    zone = zones.get_indexer(pd.Index(names))[place]
    span = step_spans(result)
    first = zone * periods + (result.steps["period"].to_numpy(dtype=int) - 1) * span
    span = np.where(zone >= 0, span, 0)
    row = np.repeat(np.arange(len(span)), span)
    if span.max(initial=1) == 1:
        return row, first[row], np.zeros(len(row))
    cell = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(span) - span, span)
    mean = np.bincount(row, price[cell], len(span))[row] / span[row]
    return row, cell, (price[cell] - mean).round(9)


def _follows(
    start: np.ndarray, end: np.ndarray, quantity: np.ndarray, accepted: np.ndarray, price: np.ndarray
) -> np.ndarray:
    """Whether the price alone explains what was accepted. Demand comes with its prices negated."""
    width = np.maximum(end - start, 1e-9)
    least, most = (quantity * np.clip((price + slack - start) / width, 0, 1) for slack in (-_SLACK, _SLACK))
    return (accepted >= least - _SLACK) & (accepted <= most + _SLACK)


def _bends(curve: np.ndarray, start: np.ndarray, end: np.ndarray, quantity: np.ndarray) -> tuple[np.ndarray, ...]:
    """A flat step is a jump in quantity at its price; an interpolated one is a slope between two prices."""
    if not len(curve):
        return curve, start, quantity, quantity
    sloped = np.flatnonzero(end - start > 1e-6)
    level = start
    jump = quantity
    rate = np.zeros(len(curve))
    if len(sloped):
        rate[sloped] = quantity[sloped] / (end - start)[sloped]
        curve = np.append(curve, curve[sloped])
        level = np.append(start, end[sloped])
        jump = np.append(quantity * (rate == 0), np.zeros(len(sloped)))
        rate = np.append(rate, -rate[sloped])

    rank, levels = pd.factorize(level, sort=True)
    key = curve * len(levels) + rank
    order = np.argsort(key)
    firsts = np.flatnonzero(np.diff(key[order], prepend=-1))
    kept = order[firsts]
    curve = curve[kept]
    level = level[kept]
    jump = np.add.reduceat(jump[order], firsts)

    opens = np.diff(curve, prepend=-1) > 0
    opening = np.flatnonzero(opens)
    lengths = np.diff(opening, append=len(curve))

    def running(values: np.ndarray) -> np.ndarray:
        total = np.cumsum(values)
        return total - np.repeat(total[opening] - values[opening], lengths)

    rise: np.ndarray | float = 0.0
    if len(sloped):
        rate = np.add.reduceat(rate[order], firsts)
        rise = np.where(opens, 0, (running(rate) - rate) * np.diff(level, prepend=0))
    after = running(jump + rise)
    return curve, level, after - jump, after
