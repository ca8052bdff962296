"""A market as a welfare problem, the choices that make a selection, and the conditions on its prices.

A new rule is written in these terms, under rules/.
"""

from dataclasses import dataclass, field
from itertools import product

from .program import Program

WITHDRAWN = "withdrawn"  # in a selection, the set of coarse steps that are taken out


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
    """One line in one period. The options of its choice are the columns of its directions."""

    choice: tuple
    directions: tuple


class Model(Program):
    """Costs are per hour and per period of the case, so that the dual value of a balance is a price.

    A *span* is a length in periods of the case. What lasts longer enters costs and rows once for each of them.

    A selection maps each choice to one of its options. A `when` is part of a selection, and holds if it agrees.
    """

    def __init__(self, case):
        super().__init__()
        self.hours = case.hours
        self.periods = range(1, case.periods + 1)
        self.minutes = case.period_minutes
        self.zone_spans = {zone.zone: zone.period_minutes // self.minutes or 1 for zone in case.zones.itertuples()}
        self.price_limits = {
            balance(zone.zone, period): (zone.price_min, zone.price_max)
            for zone in case.zones.itertuples()
            for period in self.periods_of(self.zone_spans[zone.zone])
        }
        self.choices = {}  # choice -> its options
        self.switches = []  # (column, when, its bounds otherwise)
        self.indivisible = set()  # columns that must come out at their upper bound
        self.fixed_costs = []  # (when, EUR)
        self.accounts = []
        self.lossy_lines = []
        self.coarse_steps = []
        self.penalties = []  # columns whose cost is no part of welfare
        self.flows = {}  # (line or branch, period of the case) -> column
        self.exchanges = {}  # (zone, zone, period of the case) -> column

    def span(self, minutes, *zones):
        """The span of a row with this `period_minutes`, which by default is the longest of its zones'."""
        return minutes // self.minutes or max(self.zone_spans[zone] for zone in zones)

    def periods_of(self, span):
        return self.periods[: len(self.periods) // span]

    def own(self, zone, period):
        """The period of a zone that holds a period of the case."""
        return (period - 1) // self.zone_spans[zone] + 1

    def put(self, kind, zone, period, span, column, megawatts):
        """Enter a column in the zone's rows of one kind, throughout the `period`th stretch of `span` periods."""
        for covered in self.periods[(period - 1) * span : period * span]:
            self.enter((kind, zone, self.own(zone, covered)), column, megawatts)

    def is_coarse(self, step):
        return self.span(step.period_minutes, step.zone) > self.zone_spans[step.zone]

    def takes_any_price(self, step):
        floor, cap = self.price_limits[balance(step.zone, 1)]
        at_limit = step.price == step.price_end == (cap if step.side == "demand" else floor)
        return at_limit and not step.order and not self.is_coarse(step)

    def switch(self, column, when, otherwise=(0.0, 0.0)):
        if when:
            self.switches.append((column, when, otherwise))

    def selections(self):
        for options in product(*self.choices.values()):
            yield dict(zip(self.choices, options, strict=True)) | {WITHDRAWN: frozenset()}

    def bounds(self, selection):
        """The bounds of the welfare problem of a selection, in which indivisible steps are plain."""
        bounds = {name: column.bounds for name, column in self.columns.items()}
        bounds.update({name: otherwise for name, when, otherwise in self.switches if not holds(when, selection)})
        return bounds | dict.fromkeys(selection[WITHDRAWN], (0.0, 0.0))

    def whole(self, bounds):
        return bounds | {name: (bounds[name][1],) * 2 for name in self.indivisible}

    def welfare(self, selection, volumes):
        return self.objective(selection, volumes | dict.fromkeys(self.penalties, 0.0))

    def objective(self, selection, volumes):
        fixed = sum(cost for when, cost in self.fixed_costs if holds(when, selection))
        return -self.hours * self.cost_of(volumes) - fixed

    def deliveries(self, column):
        """The MW, summed over the case's periods, that one unit of a column puts into each balance."""
        return {row: self.rows[row][column] for row in self.price_limits if column in self.rows[row]}


def balance(zone, period):
    return ("balance", zone, period)


def holds(when, selection):
    return all(selection[choice] == option for choice, option in when.items())
