"""A market as a welfare problem, the choices that make a selection, and the conditions on its prices.

A new rule is written in these terms, in orders.py or network.py. The search knows nothing of orders or lines.
"""

from dataclasses import dataclass, field
from itertools import product

from .program import Program


@dataclass
class Account:
    """A rule of no loss: at the published prices, what the columns earn per hour is at least `fixed`.

    `costs` maps each column to the `Column` whose cost is set against its income.
    """

    costs: dict
    fixed: float = 0.0
    when: dict = field(default_factory=dict)


@dataclass
class LossyLine:
    """One line in one period. The options of its choice are the columns of its directions, and its `ends` are rows."""

    choice: tuple
    directions: tuple
    ends: tuple
    loss: float
    tariff: float


class Model(Program):
    """Costs are per hour, so that the dual value of a balance is a price.

    A selection maps each choice to one of its options. A `when` is part of a selection, and holds if it agrees.
    """

    def __init__(self, case):
        super().__init__()
        self.hours = case.hours
        self.periods = range(1, case.periods + 1)
        self.price_limits = {
            balance(zone.zone, period): (zone.price_min, zone.price_max)
            for zone in case.zones.itertuples()
            for period in self.periods
        }
        self.choices = {}  # choice -> its options
        self.switches = []  # (column, when, its bounds otherwise)
        self.indivisible = set()  # columns that must come out at their upper bound
        self.fixed_costs = []  # (when, EUR)
        self.accounts = []
        self.lossy_lines = []

    def switch(self, column, when, otherwise=(0.0, 0.0)):
        if when:
            self.switches.append((column, when, otherwise))

    def selections(self):
        for options in product(*self.choices.values()):
            yield dict(zip(self.choices, options, strict=True))

    def bounds(self, selection):
        """The bounds of the welfare problem of a selection, in which indivisible steps are plain."""
        bounds = {name: column.bounds for name, column in self.columns.items()}
        bounds.update({name: otherwise for name, when, otherwise in self.switches if not holds(when, selection)})
        return bounds

    def whole(self, bounds):
        return bounds | {name: (bounds[name][1],) * 2 for name in self.indivisible}

    def welfare(self, selection, volumes):
        fixed = sum(cost for when, cost in self.fixed_costs if holds(when, selection))
        return -self.hours * self.cost_of(volumes) - fixed

    def deliveries(self, column):
        """The MW that one unit of a column puts into each balance."""
        return {row: self.rows[row][column] for row in self.price_limits if column in self.rows[row]}


def balance(zone, period):
    return ("balance", zone, period)


def holds(when, selection):
    return all(selection[choice] == option for choice, option in when.items())
