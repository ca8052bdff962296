"""The tables of an awkward market with the paper's rules. Doing nothing is always feasible."""

from collections.abc import Collection
from itertools import combinations
from typing import Any

import numpy as np

FEATURES = (
    *("pun", "blocks", "links", "weights", "flexible", "mic", "scalable", "interpolated", "indivisible", "merit"),
    *("lines", "losses", "ramps", "branches", "zonal limits", "magnitudes"),
)
Rows = list[dict[str, Any]]


class Draft:
    def __init__(self, random: np.random.Generator, features: Collection[str], most_orders: int) -> None:
        self.random, self.most_orders = random, most_orders
        self.has = {feature for feature in FEATURES if random.random() < 0.5 and feature in features}
        self.zones = list("ABCDE"[: random.integers(1, 6)])
        self.periods = int(random.integers(1, 5))
        self.round_numbers = self.chance(0.5)
        self.limits = dict.fromkeys(self.zones, (-500, 4000))
        if "zonal limits" in self.has:
            self.limits |= {zone: (-100, 300) for zone in self.zones if self.chance(0.4)}
        self.tables = self.all_tables()
        self.settings: dict[str, Any] = {
            "periods": self.periods,
            "period_minutes": self.pick([60, 60, 30, 15]),
            "network": self.pick(["intuitive"] * 4 + ["plain", "n-1"]) if self.tables["branches"] else "intuitive",
        }

    def all_tables(self) -> dict[str, Rows]:
        orders, their_steps = self.complex_orders()
        lines, branches = self.lines(), self.branches()
        zones = [
            {"zone": zone, "price_min": low, "price_max": high, **self.ramps("initial_position", 0.1)}
            for zone, (low, high) in self.limits.items()
        ]
        ramps = self.ramps("initial_flow", 0.3)
        return {
            "steps": self.steps() + their_steps,
            "zones": zones,
            "blocks": self.blocks(),
            "flexible": self.flexible(),
            "complex": orders,
            "lines": lines,
            "line_sets": [{"id": "S", "line": line["id"], **ramps} for line in lines[:2] if ramps],
            "branches": branches,
        }

    def steps(self) -> Rows:
        rows = [self.step(self.zones[0], 1, "demand")]
        for zone in self.zones:
            pun_zone = "pun" in self.has and self.chance(0.7)
            for period in range(1, self.periods + 1):
                for side in ("supply", "demand"):
                    for _ in range(self.pick([0, 1, 2, 2, 3, 4])):
                        row = self.step(zone, period, side)
                        row["pun"] = pun_zone and side == "demand" and self.chance(0.8) and not row["indivisible"]
                        rows.append(row)
        return rows

    def step(self, zone: str, period: int, side: str) -> dict[str, Any]:
        low, high = self.limits[zone]
        price = (low if side == "supply" else high) if self.chance(0.15) else self.price()
        span = self.pick([5, 10, 50]) if "interpolated" in self.has and self.chance(0.4) else 0
        return {
            "zone": zone,
            "period": period,
            "side": side,
            "price": price,
            "quantity": self.quantity(),
            "price_end": price + span if side == "supply" else price - span,
            "indivisible": "indivisible" in self.has and not span and self.chance(0.03 * self.most_orders),
            "merit": self.pick([1, 2, 3]) if "merit" in self.has and self.chance(0.5) else np.nan,
        }

    def blocks(self) -> Rows:
        rows = []
        for number in range(self.count("blocks")):
            head = self.head(f"B{number}")
            if "links" in self.has:
                head["parent"] = f"B{self.random.integers(number)}" if number and self.chance(0.4) else ""
                head["exclusive_group"] = "G" if not head["parent"] and self.chance(0.4) else ""
            first = self.pick(range(1, self.periods + 1))
            for period in range(first, self.pick(range(first, self.periods + 1)) + 1):
                leg = {"period": period, "quantity": self.quantity()}
                if "weights" in self.has:
                    leg |= {"zone": self.pick(self.zones), "weight": self.pick([1, 2, 3])}
                rows.append(head | leg)
        return rows

    def flexible(self) -> Rows:
        heads = [self.head(f"F{number}") for number in range(min(self.count("flexible"), 2))]
        lengths = [min(self.pick([1, 1, 2]), self.periods) for _ in heads]
        return [
            head | {"offset": offset, "quantity": self.quantity()}
            for head, length in zip(heads, lengths, strict=True)
            for offset in range(length)
        ]

    def complex_orders(self) -> tuple[Rows, Rows]:
        orders, steps = [], []
        for kind in ("mic", "scalable"):
            for number in range(min(self.count(kind), 3)):
                name, zone = f"{kind}{number}", self.pick(self.zones)
                side = "demand" if kind == "scalable" and self.chance(0.2) else "supply"
                gradient = {"ramp_up": self.quantity() / 100 + 1e-3, "ramp_down": self.quantity() / 100 + 1e-3}
                terms = {
                    "fixed_term": self.pick([0, 5, 20]) * self.quantity(),
                    **(gradient if self.chance(0.5) else {}),
                }
                orders.append(
                    {"id": name, "kind": kind, **terms, "variable_term": self.pick([0, 10, 30]) * (kind == "mic")}
                )
                with_minimum, stops = (
                    self.chance(0.7 if kind == "scalable" else 0.1),
                    kind == "mic" and self.chance(0.2),
                )
                for period in range(1, self.periods + 1):
                    for rank in range(self.pick([1, 2] if period == 1 else [0, 1, 2])):
                        row: dict[str, Any] = self.step(zone, period, side) | {
                            "order": name,
                            "scheduled_stop": stops and not rank,
                        }
                        steps.append(
                            row | {"min_quantity": float(row["quantity"]) * with_minimum * self.pick([0, 0.5, 1])}
                        )
        return orders, steps

    def lines(self) -> Rows:
        rows = []
        for source, sink in combinations(self.zones, 2):
            if "lines" in self.has and self.chance(0.5):
                row = {"id": source + sink, "from_zone": source, "to_zone": sink, **self.capacities()}
                if "losses" in self.has:
                    row |= {"loss": self.pick([0, 0.02, 0.1]), "tariff": self.pick([0, 0, 1])}
                rows.append(row | self.ramps("initial_flow", 0.4))
        return rows

    def branches(self) -> Rows:
        return [
            {"id": f"{source}-{sink}", "from_zone": source, "to_zone": sink, **self.capacities()}
            | {"reactance": self.pick([1, 1, 2]) if self.round_numbers else self.random.uniform(0.05, 0.6)}
            for source, sink in combinations(self.zones, 2)
            if "branches" in self.has and self.chance(0.7)
        ]

    def head(self, name: str) -> dict[str, Any]:
        side, min_ratio = self.pick(["supply", "demand"]), self.pick([1, 1, 1, 0.5, 0])
        return {"id": name, "zone": self.pick(self.zones), "side": side, "price": self.price(), "min_ratio": min_ratio}

    def capacities(self) -> dict[str, float]:
        return {"min_flow": -self.quantity() / 2, "max_flow": self.quantity() / 2}

    def ramps(self, initial: str, probability: float) -> dict[str, float]:
        if "ramps" not in self.has or not self.chance(probability):
            return {}
        return {"ramp_up": self.quantity() / 4, "ramp_down": self.quantity() / 4, initial: self.pick([0, np.nan])}

    def price(self) -> float:
        return float(self.pick(range(-20, 81, 10)) if self.round_numbers else round(self.random.uniform(-40, 120), 2))

    def quantity(self) -> float:
        if self.chance(0.06):
            return 0.0
        if "magnitudes" in self.has and self.chance(0.5):
            return round(10 ** self.random.uniform(-3, 5), 3)
        return float(self.pick(range(10, 101, 10)) if self.round_numbers else round(self.random.uniform(1, 100), 1))

    def count(self, feature: str) -> int:
        return int(self.random.integers(1, self.most_orders + 1)) if feature in self.has else 0

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def pick(self, options: Any) -> Any:
        return options[self.random.integers(len(options))]
