"""A small market for each of today's rules, with the answer that follows from the rule by hand.

The rules are those of EUPHEMIA's public description (NEMO Committee, 2024), and 1f to 1h are from its annex C.5.
"""

from dataclasses import dataclass, field
from math import degrees

import pandas as pd

from mcp_clearing import Case


@dataclass
class Example:
    """The answer lists zones, lines and orders by name, with a value or one for each period."""

    steps: list
    additions: dict
    welfare: float
    prices: dict = field(default_factory=dict)
    positions: dict = field(default_factory=dict)
    flows: dict = field(default_factory=dict)
    accepted: dict = field(default_factory=dict)
    ratios: dict = field(default_factory=dict)

    def case(self):
        parts = {name: pd.DataFrame(part) if isinstance(part, list) else part for name, part in self.additions.items()}
        return Case(pd.DataFrame(self.steps), **{"period_minutes": 60, "network": "plain"} | parts)


def sell(quantity, price, zone="A", period=1, **columns):
    return {"zone": zone, "period": period, "side": "supply", "price": price, "quantity": quantity} | columns


def buy(*arguments, **columns):
    return sell(*arguments, **columns) | {"side": "demand"}


def series(order, quantity, prices, zone="A", **columns):
    return [order(quantity, price, zone, period, **columns) for period, price in enumerate(prices, 1)]


def line(ends, capacity, **columns):
    return {"id": ends, "from_zone": ends[0], "to_zone": ends[1], "min_flow": -capacity, "max_flow": capacity} | columns


def domain(*limits):
    """Each limit is a margin, and the PTDFs of A, B and C."""
    return {
        "branches": [{"id": f"K{n}", "min_flow": -1000, "max_flow": limit[0]} for n, limit in enumerate(limits)],
        "ptdf": [
            {"branch": f"K{n}", "zone": zone, "ptdf": factor}
            for n, limit in enumerate(limits)
            for zone, factor in zip("ABC", limit[1:], strict=True)
        ],
    }


QUARTERS = {"period_minutes": 15}
HALVES = {"period_minutes": 30, "price_min": -550, "price_max": 3000}
HOURLY = {"period_minutes": 60, "id": "hourly"}
RISING = [20, 40, 60, 80]
HOUR = [*series(buy, 100, [100] * 4), *series(sell, 200, RISING)]
IMPORTER = [*series(buy, 100, [100] * 4, "B"), *series(sell, 200, [20, 20, 20, 80], "B")]
HOURLY_LINE = {"prices": {"A": [30] * 4, "B": [20, 20, 20, 80]}, "flows": {"AB": [50] * 4}}

MIXED_RESOLUTIONS = {
    "1a hourly step": Example([*HOUR, sell(30, 45, **HOURLY)], QUARTERS, 5150, {"A": RISING}, accepted={"hourly": 30}),
    "1b hourly step at the margin": Example(
        [buy(50, 100), *HOUR[1:], sell(150, 45, **HOURLY)],
        QUARTERS,
        4250,
        {"A": [0, 40, 60, 80]},
        accepted={"hourly": 50},
    ),
    "1c interpolated hourly step": Example(
        [*HOUR, sell(100, 40, price_end=60, **HOURLY)], QUARTERS, 5250, {"A": RISING}, accepted={"hourly": 50}
    ),
    "1d half-hourly steps": Example(
        [*HOUR, *(sell(30, 35, period=half, id=f"half {half}", period_minutes=30) for half in (1, 2))],
        QUARTERS,
        5525,
        {"A": RISING},
        accepted={"half 1": 0, "half 2": 30},
    ),
    "1e hourly line": Example(
        [*IMPORTER, *series(sell, 500, [30] * 4)],
        QUARTERS | {"lines": [line("AB", 50, period_minutes=60)]},
        6750,
        **HOURLY_LINE,
    ),
    "1e quarter-hourly line": Example(
        [*IMPORTER, *series(sell, 500, [30] * 4)],
        QUARTERS | {"lines": [line("AB", 50)]},
        7125,
        flows={"AB": [0, 0, 0, 50]},
    ),
    "1e hourly zone": Example(
        [*IMPORTER, sell(500, 30)],
        QUARTERS | {"lines": [line("AB", 50)], "zones": [{"zone": "A", "period_minutes": 60}, {"zone": "B"}]},
        6750,
        **HOURLY_LINE,
    ),
    "1f mean price": Example(
        [buy(10, 10), buy(20, 5, period=2), sell(15, 7, **HOURLY)], HALVES, 5, {"A": [9, 5]}, accepted={"hourly": 10}
    ),
    "1f no trade": Example(
        [buy(10, 8), buy(20, 5, period=2), sell(15, 7, **HOURLY)], HALVES, 0, accepted={"hourly": 0}
    ),
    "1g money left over": Example(
        [sell(10, 0), sell(5, 0, period=2), buy(10, 2000, **HOURLY)], HALVES, 0, accepted={"hourly": 0}
    ),
    "1h loss at the cap": Example(
        [sell(100, 1000), sell(80, 2000, period=2), sell(20, 2500, **HOURLY)],
        HALVES | {"blocks": series(buy, 90, [3000] * 2, id="K")},
        0,
        accepted={"hourly": 0},
        ratios={"K": 0},
    ),
}

EUPHEMIA = {"rules": "euphemia"}
SCARCE = [sell(1000, 10), buy(100, 4000, "B")]
ONE_LIMIT = EUPHEMIA | domain((30, 0, -0.5, -0.1))
TWO_BUYERS = [sell(500, 10), buy(100, 100, "B"), buy(30, 80, "C")]
TWO_LIMITS = domain((80, 1, 0, 0), (20, 0, -1, 0))
STAR = [sell(500, 10), buy(150, 100, "B"), sell(200, 50, "B"), buy(150, 100, "C"), sell(200, 40, "C")]
SPOKES = {"lines": [line("AB", 100), line("AC", 100)]}
LIMITED = {"welfare": 21_100, "prices": {"A": 10, "B": 50, "C": 40}, "flows": {"AB": 100, "AC": 20}}
RESERVE = {"zone": "A", "initial_position": 0, "ramp_threshold": 20, "daily_ramp_up": 30}
TRIANGLE = [line("AB", 900, reactance=0.1), line("BC", 900, reactance=0.1)]

NETWORK_AND_SCARCITY = {
    "2 local matching": Example(
        [*series(buy, 100, [4000] * 2), sell(100, 50), sell(300, 10, period=2)],
        EUPHEMIA | {"blocks": series(buy, 50, [3000] * 2, id="K")},
        794_000,
        ratios={"K": 0},
    ),
    "3a flow factor competition": Example(
        [*SCARCE, buy(300, 1000, "C")], ONE_LIMIT, 239_400, positions={"B": -60, "C": 0}
    ),
    "3b equal ratios": Example([*SCARCE, buy(300, 4000, "C")], ONE_LIMIT, 598_500, positions={"B": -37.5, "C": -112.5}),
    "4 long-term rights": Example(
        TWO_BUYERS,
        TWO_LIMITS | {"lta": [{"from_zone": "A", "to_zone": "B", "capacity": 50}]},
        5250,
        {"A": 10, "B": 100, "C": 55},
        {"B": -35, "C": -30},
    ),
    "4 without the rights": Example(TWO_BUYERS, TWO_LIMITS, 3900),
    "5 export limit": Example(
        STAR, SPOKES | {"zones": [{"zone": "A", "max_export": 120}, {"zone": "B"}, {"zone": "C"}]}, **LIMITED
    ),
    "5 position limit": Example(STAR, SPOKES | {"position_limits": [{"zone": "A", "max_position": 120}]}, **LIMITED),
    "6 line set": Example(
        STAR, SPOKES | {"line_sets": [{"id": "S", "line": name, "max_flow": 120} for name in ("AB", "AC")]}, **LIMITED
    ),
    "7 daily ramp": Example(
        [*series(sell, 500, [10, 10]), *series(buy, 200, [100, 100], "B"), *series(sell, 300, [50, 40], "B")],
        {"lines": [line("AB", 500)], "zones": [RESERVE, {"zone": "B"}]},
        26_100,
        positions={"A": [50, 70]},
    ),
    "8 loss by direction": Example(
        [sell(100, 18), buy(45, 100, "B"), sell(100, 18, "B", 2), buy(45, 100, "A", 2)],
        {"lines": [line("AB", 100, loss=0.1, loss_backward=0)]},
        7290,
        {"A": [18, 18], "B": [20, 18]},
        flows={"AB": [50, -45]},
    ),
    "14 satellite": Example(
        [sell(50, 20), buy(100, 90, "B"), sell(100, 60, "B")],
        EUPHEMIA | {"lines": [line("AB", 50)]},
        5000,
        {"A": 60, "B": 60},
    ),
    "15 lower floor": Example([sell(100, -600), buy(50, 10)], {"price_min": -600}, 30_500, {"A": -600}),
    # 0.03 radians drive 100 x 0.03 / 0.3 = 10 MW round the triangle, so AC is full at exports of (60 + 10) x 3/2.
    "phase shift": Example(
        [sell(500, 10), buy(200, 50, "C"), buy(10, 5, "B")],
        {"branches": [*TRIANGLE, line("AC", 60, reactance=0.1, phase_shift=degrees(0.03))]},
        4200,
        {"A": 10, "B": 30, "C": 50},
        flows={"AB": 45, "BC": 45, "AC": 60},
    ),
}

PLAIN = [buy(100, 100), sell(200, 50)]
TWO_HOURS = [*series(buy, 100, [100, 100]), *series(sell, 200, [20, 60])]


def maximum_payment(variable_term, welfare, ratio):
    order = {"id": "C", "kind": "max_payment", "fixed_term": 100, "variable_term": variable_term}
    return Example([sell(100, 50), buy(50, 80, order="C")], {"complex": [order]}, welfare, ratios={"C": ratio})


def two_parents(price, welfare, ratio):
    blocks = [sell(10, 55, id="P"), sell(10, 55, id="Q"), sell(10, price, id="C", parent="P")]
    additions = {"blocks": blocks, "links": [{"child": "C", "parent": "Q"}]}
    return Example(PLAIN, additions, welfare, {"A": 50}, ratios=dict.fromkeys("PQC", ratio))


def loop(price, welfare, ratio):
    blocks = [buy(10, 15, id="B", loop="L"), sell(10, price, period=2, id="S", loop="L")]
    return Example(TWO_HOURS, {"blocks": blocks}, welfare, {"A": [20, 60]}, ratios=dict.fromkeys("BS", ratio))


ORDERS = {
    "9 scalable buyer": Example(
        [sell(100, 50), buy(50, 45, order="C", min_quantity=50)],
        {"complex": [{"id": "C", "kind": "scalable", "fixed_term": -500}]},
        250,
        {"A": 50},
        ratios={"C": 1},
    ),
    "9 payment too high": maximum_payment(45, welfare=0, ratio=0),
    "9 payment within its maximum": maximum_payment(48, welfare=1500, ratio=1),
    "10 scheduled stop": Example(
        [*PLAIN, sell(20, 10, id="stop", order="C", scheduled_stop=True), sell(80, 30, order="C")],
        {"complex": [{"id": "C", "kind": "scalable", "fixed_term": 5000}]},
        5800,
        {"A": 50},
        accepted={"stop": 20},
        ratios={"C": 0},
    ),
    "11 a child too poor for two parents": two_parents(42, welfare=5000, ratio=0),
    "11 a child rescues two parents": two_parents(38, welfare=5020, ratio=1),
    "12 loop that gains": loop(40, welfare=12_150, ratio=1),
    "12 loop that loses": loop(58, welfare=12_000, ratio=0),
    "13 merit": Example(
        [buy(60, 100), sell(100, 50)],
        {"blocks": [sell(50, 10, id="K1", merit=2), sell(50, 10, id="K2", merit=1)]},
        5000,
        {"A": 50},
        ratios={"K1": 0, "K2": 1},
    ),
}

EXAMPLES = MIXED_RESOLUTIONS | NETWORK_AND_SCARCITY | ORDERS
