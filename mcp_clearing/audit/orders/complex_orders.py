"""Complex orders: minimum income, maximum payment, scalable orders, gradients, minimums and scheduled stops."""

import numpy as np

from mcp_clearing.audit.orders.steps import Steps
from mcp_clearing.audit.outcome import largest, numbers, sums
from mcp_clearing.audit.ramps import Ramps
from mcp_clearing.audit.tolerances import COMPLEX_RATIO, PRICE, power_slack

KIND = "Complex order"


class ComplexOrders:
    """Matrices are order by period, in the zone's own periods. `members` lists the steps that belong to an order."""

    def __init__(self, steps: Steps) -> None:
        case = steps.outcome.case
        table = case._arrays["complex"]
        self.steps, self.ids, self.count = steps, steps.outcome.complex.ids, len(table)
        self.shape = (self.count, case.periods)
        self.members = np.flatnonzero(steps.order >= 0)
        self.owner = steps.order[self.members]
        self.cell = self.owner * case.periods + steps.own_period[self.members]
        self.span = largest(self.owner, steps.span[self.members], self.count, 1.0).astype(int)
        self.fixed, self.variable = numbers(table, "fixed_term"), numbers(table, "variable_term")
        self.scalable = table["kind"].matches("scalable")
        self.max_payment = table["kind"].matches("max_payment")
        self.term_sign = np.where(self.max_payment, -1.0, 1.0)
        """A seller needs its terms, and a buyer with a maximum payment may spend them."""
        self.has_income_condition = ~self.scalable & ((self.fixed != 0) | (self.variable != 0))
        self.ratio = steps.outcome.complex.ratio
        self.active = self.ratio > COMPLEX_RATIO
        self.partial = self.active & (self.ratio < 1 - COMPLEX_RATIO)
        self.volume = self.by_period(steps.accepted)
        self.minimum = self.by_period(numbers(case._arrays["steps"], "min_quantity"))
        self.divisible = (self.fixed == 0) & ~self.has_income_condition & ~self.minimum.any(axis=1)
        self.on = self.active | self.divisible
        self.share = np.where(self.partial, self.ratio, self.active)
        least = self.minimum * self.share[:, None]
        self.at_minimum = (least > 0) & (self.volume <= least + power_slack(least))
        limited = self.on[:, None] & (np.arange(case.periods) < case.periods // self.span[:, None])
        up, down = (
            np.where(limited, (numbers(table, name) * case.period_minutes * self.span)[:, None], np.inf)
            for name in ("ramp_up", "ramp_down")
        )
        self.ramps = Ramps.of(self.volume, np.full(self.count, np.nan), up, down)

    def by_period(self, values: np.ndarray) -> np.ndarray:
        """Add a value per step up by order and period."""
        return sums(self.cell, values[self.members], self.count * self.shape[1]).reshape(self.shape)

    def by_order(self, values: np.ndarray) -> np.ndarray:
        """Add a value per step and hour up over each order's day."""
        return self.over_members(values[self.members])

    def over_members(self, values: np.ndarray) -> np.ndarray:
        """The same for values that are given for the members alone."""
        return self.steps.outcome.case.hours * self.span * sums(self.owner, values, self.count)

    def plain_steps(self) -> np.ndarray:
        """The steps that answer to the price alone: those of no order, and inactive orders' stops."""
        plain = self.steps.order < 0
        plain[self.members] = self.steps.stop[self.members] & ~self.active[self.owner]
        return plain

    def surplus(self, volume: np.ndarray) -> np.ndarray:
        """What each order earns beyond its terms, in EUR, if its steps trade `volume`."""
        steps, members = self.steps, self.members
        sign, volume = steps.sign[members], volume[members]
        income = self.over_members(sign * steps.zone_price[members] * volume)
        asked = self.over_members(sign * steps.worth(volume, members))
        cost = np.where(self.has_income_condition, self.term_sign * self.variable * self.over_members(volume), asked)
        return income - self.term_sign * self.fixed - cost

    def would_trade(self, at_the_money: bool = False) -> np.ndarray:
        """Each step's MW in an active order: those in the money, then the next best up to the minimum."""
        steps, members = self.steps, self.members
        quantity, edge = steps.quantity[members], -PRICE if at_the_money else PRICE
        first, last = steps.margin(np.zeros(1), members), steps.margin(quantity, members)
        sloped = first > last
        chosen = quantity * np.where(sloped, np.clip(first / np.where(sloped, first - last, 1), 0, 1), first > edge)
        needed = self.minimum.ravel()
        by_cell = np.argsort(self.cell, kind="stable")
        starts = np.searchsorted(self.cell[by_cell], np.arange(needed.size + 1))
        for cell in np.flatnonzero(sums(self.cell, chosen, needed.size) < needed):
            own = by_cell[starts[cell] : starts[cell + 1]]
            chosen[own] = _best_first(needed[cell], quantity[own], first[own], last[own])
        volume = np.zeros(len(steps.quantity))
        volume[members] = chosen
        return volume

    def welfare(self) -> np.ndarray:
        """What the orders add to the welfare of their steps."""
        return -self.fixed * (self.scalable & self.active)

    def finding(self, i: int, t: int, message: str) -> tuple[str, int, str]:
        return self.ids[i], t + 1, f"{KIND} {self.ids[i]} {message}."


def _best_first(needed: float, quantity: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Each step's part of the MW that earn most, where its margin falls from `first` to `last`."""
    levels = np.unique([first, last])[::-1, None]
    sloped = np.clip((first - levels) / np.where(first > last, first - last, 1), 0, 1)
    # Going down the margins, each level is visited twice: before and after its flat steps.
    before, after = (np.where(first > last, sloped, flat) * quantity for flat in (first > levels, first >= levels))
    path = np.stack([before, after], axis=1).reshape(-1, len(quantity))
    return np.array([np.interp(needed, path.sum(axis=1), volumes) for volumes in path.T])
