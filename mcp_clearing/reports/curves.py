"""Supply and demand curves of every zone and period at once, from a result's steps and prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcp_clearing.reports.wide_tables import by_period, period_count, price_bounds, step_spans
from mcp_clearing.result import Result

_TOLERANCE = 1e-4
"""In MW and in EUR/MWh."""
_PRICE_WINDOW = 100.0
"""A chart shows the steps within at least so many EUR/MWh of the price."""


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
        if self.volume:
            widest = min(widest, 2 * self.volume)
        return 1.08 * widest or 1.0, near.min() - margin, near.max() + margin


@dataclass(frozen=True, eq=False)
class MarketCurves:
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
        supply = self._rows(2 * cell)
        demand = self._rows(2 * cell + 1)
        price = float(self.price[cell])
        levels = np.concatenate([self.level[supply], self.level[demand], [price]])
        reach = 2 * max(_PRICE_WINDOW, abs(price))
        bottom = levels.min() - reach
        top = levels.max() + reach
        zone, period = divmod(cell, self.periods)
        return Crossing(
            zone=str(self.zones[zone]),
            period=period + 1,
            supply=self._corners(2 * cell, bottom, top),
            demand=self._corners(2 * cell + 1, top, bottom),
            volume=float(self.volume[cell]),
            price=price,
            lowest=float(self.lowest[cell]),
            highest=float(self.highest[cell]),
        )

    def _rows(self, curve: int) -> slice:
        first, end = np.searchsorted(self.curve, [curve, curve + 1])
        return slice(first, end)

    def _corners(self, curve: int, first_price: float, last_price: float) -> Curve:
        """The curve comes in at one price beyond the view, and leaves at another."""
        rows = self._rows(curve)
        quantity = np.append([0, self.taken[curve]], np.column_stack([self.before[rows], self.after[rows]]))
        price = np.concatenate([[first_price, first_price], np.repeat(self.level[rows], 2), [last_price]])
        return Curve(np.append(quantity, quantity[-1]), price)


def market_curves(result: Result, zones: list[str] | None = None) -> MarketCurves:
    """Whatever does not follow the zone's price counts as price-taking, so that the curves cross where it cleared.

    That is each step that another condition holds in or out, and whatever balances the accepted steps: the net of
    imports and of all orders that have no steps. So a new order type needs nothing here.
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
    lowest, highest = price_bounds(result, prices)
    ahead = taken[curve]
    return MarketCurves(
        zones=prices.columns,
        periods=periods,
        price=price,
        lowest=lowest.T.ravel(),
        highest=highest.T.ravel(),
        volume=np.maximum(sold, bought),
        taken=taken,
        curve=curve,
        level=np.where(curve & 1, -level, level),
        before=before + ahead,
        after=after + ahead,
    )


def _covered(result: Result, zones: pd.Index, price: np.ndarray, periods: int) -> tuple[np.ndarray, ...]:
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
    least = quantity * np.clip((price - _TOLERANCE - start) / width, 0, 1)
    most = quantity * np.clip((price + _TOLERANCE - start) / width, 0, 1)
    return (accepted >= least - _TOLERANCE) & (accepted <= most + _TOLERANCE)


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
