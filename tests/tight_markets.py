"""Small markets with long, fine curves and large orders, so that price ranges are narrow and decide much."""

import random

import pandas as pd

from mcp_clearing import Case


def tight_market(seed):
    rng = random.Random(f"tight-{seed}")
    zones, periods = "AB"[: rng.randint(1, 2)], range(1, rng.randint(2, 3) + 1)
    steps = [
        {"zone": zone, "period": period, "side": side, "price": price, "quantity": rng.choice([5, 10, 20])}
        for zone in zones
        for period in periods
        for side in ("supply", "demand")
        for price in rng.sample(range(5, 100, 5), rng.randint(4, 9))
    ]
    apart = rng.random() < 0.3  # no order spans periods, so each period is a part
    blocks = [
        leg
        for number in range(rng.randint(4, 6) if apart else rng.randint(0, 3))
        for leg in _block(rng, number, zones, periods, apart)
    ]
    orders = [] if apart else [_complex(rng, number, zones, periods, steps) for number in range(rng.randint(2, 3))]
    line = {"id": "L", "from_zone": "A", "to_zone": "B", "min_flow": rng.choice([-30, -10, 5]), "max_flow": 20}
    line |= {"loss": rng.choice([0, 0, 0.1]), "tariff": rng.choice([0, 0, 5])}
    tables = {"blocks": blocks, "complex": orders, "lines": [line] * (len(zones) - 1)}
    tables = {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}
    return Case(pd.DataFrame(steps), **tables, period_minutes=60, price_min=0, price_max=100, name=f"tight-{seed}")


def pattern_market(seed):
    """Two plants that each offer some of their possible running times, as an exclusive group."""
    rng = random.Random(f"patterns-{seed}")
    steps = [
        {"zone": "A", "period": period, "side": side, "price": price, "quantity": rng.choice([5, 10])}
        for period in (1, 2, 3)
        for side, count in (("supply", 3), ("demand", 7))
        for price in rng.sample(range(5, 100, 5), count)
    ]
    blocks = []
    for plant in "GH":
        terms = {"zone": "A", "side": "supply", "exclusive_group": plant, "min_ratio": rng.choice([0.4, 0.8, 1, 1])}
        for first, last in rng.sample([(1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 3)], 3):
            block = terms | {"id": f"{plant}{first}{last}", "price": rng.randrange(10, 45, 5)}
            blocks += [block | {"period": period, "quantity": 30} for period in range(first, last + 1)]
    return Case(pd.DataFrame(steps), blocks=pd.DataFrame(blocks), period_minutes=60, name=f"patterns-{seed}")


def _block(rng, number, zones, periods, apart):
    side = rng.choice(["supply", "supply", "demand"])
    block = {"id": f"B{number}", "zone": rng.choice(zones), "side": side, "min_ratio": rng.choice([0, 0.5, 1, 1, 1])}
    block["price"] = rng.randrange(20, 55, 5) + 25 * (side == "demand")
    if number and not apart and rng.random() < 0.3:
        block["parent"] = f"B{number - 1}"
    elif not apart and rng.random() < 0.3:
        block["exclusive_group"] = "G"
    legs = rng.sample(periods, 1 if apart else rng.randint(1, len(periods)))
    return [block | {"period": period, "quantity": rng.choice([10, 20, 30, 40])} for period in legs]


def _complex(rng, number, zones, periods, steps):
    name, kind, zone = f"C{number}", rng.choice(["mic", "mic", "scalable"]), rng.choice(zones)
    side = "demand" if kind == "scalable" and rng.random() < 0.4 else "supply"
    order = {"id": name, "kind": kind, "fixed_term": rng.choice([0, 100, 300, 600])}
    if kind == "mic":
        order["variable_term"] = rng.randrange(20, 50, 5)
    order |= {ramp: rng.choice([5, 10]) / 60 for ramp in ("ramp_up", "ramp_down") if rng.random() < 0.6}
    for period in periods:
        for rank, price in enumerate(sorted(rng.sample(range(5, 85, 5), rng.randint(1, 2)), reverse=side == "demand")):
            step = {"zone": zone, "period": period, "side": side, "price": price, "order": name}
            step["min_quantity"] = 5 * (not rank and rng.random() < (0.5 if kind == "scalable" else 0.1))
            step["scheduled_stop"] = not rank and kind == "mic" and rng.random() < 0.2
            steps.append(step | {"quantity": rng.choice([10, 20, 30])})
    return order
