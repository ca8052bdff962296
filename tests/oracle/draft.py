"""A small market being drawn. Prices and quantities are round, so that ties are common."""

from collections import defaultdict
from itertools import combinations, pairwise

import pandas as pd

from mcp_clearing import Case

SIDES = ("supply", "demand")


class Draft:
    """Each method adds one feature."""

    def __init__(self, rng, zones, periods, prices=range(10, 95, 5), **settings):
        self.rng, self.prices = rng, prices
        self.zones, self.periods = list("ABCD"[:zones]), range(1, periods + 1)
        self.settings = {
            "periods": periods,
            "period_minutes": rng.choice([60, 60, 30, 15]),
            "network": "plain",
        } | settings
        self.tables = defaultdict(list, zones=[{"zone": zone} for zone in self.zones])
        self.sloped = rng.random() < 0.25

    def case(self, name):
        tables = {table: pd.DataFrame(rows) for table, rows in self.tables.items() if rows}
        for table in tables.values():
            if "period" in table:  # an empty cell stands for the whole day, and a 0 would get a warning
                table["period"] = table["period"].mask(table["period"] == 0)
        return Case(**tables, **self.settings, name=name, synthetic=True)

    def chance(self, probability):
        return self.rng.random() < probability

    def quantity(self, most=60):
        return self.rng.randrange(10, most + 1, 10)

    def step(self, zone, period, side, **columns):
        price = end = self.rng.choice(self.prices)
        if self.sloped and not columns.get("indivisible") and self.chance(0.4):
            price, end = sorted((price, self.rng.choice(self.prices)), reverse=side == "demand")
        row = {"zone": zone, "period": period, "side": side, "price": price, "price_end": end}
        self.tables["steps"].append(row | {"quantity": self.quantity()} | columns)
        return self.tables["steps"][-1]

    def curves(self):
        for zone in self.zones:
            for period in self.periods:
                for side in SIDES * self.rng.randint(1, 2):
                    self.step(zone, period, side)
        return self

    def price_takers(self):
        for zone in self.zones:
            for period in self.periods:
                side = self.rng.choice(["demand", "demand", "supply"])
                limit = self.settings["price_max" if side == "demand" else "price_min"]
                self.step(zone, period, side, price=limit, price_end=limit, quantity=self.quantity(120))
        if self.chance(0.3):
            self.tables["zones"][-1] |= {"price_max": self.settings["price_max"] + 20}
        return self

    def indivisible(self, count):
        for _ in range(count):
            self.step(
                self.rng.choice(self.zones), self.rng.choice(self.periods), self.rng.choice(SIDES), indivisible=True
            )
        return self

    def profile(self, name):
        side = self.rng.choice(["supply", "supply", "demand"])
        cheap, dear = sorted(self.rng.choices(self.prices, k=2))
        return {
            "id": name,
            "zone": self.rng.choice(self.zones),
            "side": side,
            "price": cheap if side == "supply" else dear,
            "min_ratio": self.rng.choice([0, 0.2, 0.5, 0.5, 0.8, 1, 1]),
        }

    def blocks(self, count):
        for number in range(count):
            block = self.profile(f"B{number}")
            if number and self.chance(0.3):
                block["parent"] = f"B{self.rng.randrange(number)}"
            if self.chance(0.15 if "parent" in block else 0.5):
                block["exclusive_group"] = self.rng.choice("GGH")
            joint = self.chance(0.15)
            for period in self.rng.sample(self.periods, self.rng.randint(1, len(self.periods))):
                zone = self.rng.choice(self.zones) if joint else block["zone"]
                self.tables["blocks"].append(block | {"zone": zone, "period": period, "quantity": self.quantity()})
        return self

    def rivals(self, count):
        """A group of large, cheap, curtailable blocks: the best cannot sell all, and leaves room for another."""
        for number in range(count):
            block = {"id": f"R{number}", "zone": "A", "side": "supply", "exclusive_group": "R"}
            block |= {"price": self.rng.choice(self.prices[:4]), "min_ratio": self.rng.choice([0.2, 0.3, 0.4, 0.5])}
            period = self.periods[number % len(self.periods)]
            self.tables["blocks"].append(block | {"period": period, "quantity": 30 + self.quantity()})
        return self

    def flexible(self, count):
        for number in range(count):
            order = self.profile(f"F{number}")
            for offset in range(self.rng.randint(1, min(2, len(self.periods)))):
                self.tables["flexible"].append(order | {"offset": offset, "quantity": self.quantity()})
        return self

    def complex(self, count):
        for number in range(count):
            name, kind = f"C{number}", self.rng.choice(["mic", "mic", "scalable", "scalable", "gradients"])
            order = {"id": name, "kind": "scalable" if kind == "scalable" else "mic"}
            if kind != "gradients":
                order["fixed_term"] = self.rng.choice([0, 100, 300, 800])
            if kind == "mic":
                order["variable_term"] = self.rng.choice([price for price in self.prices if price > 0][:10])
            for ramp in ("ramp_up", "ramp_down"):
                if kind == "gradients" or self.chance(0.35):
                    order[ramp] = self.quantity(30) / self.settings["period_minutes"]
            self.tables["complex"].append(order)
            zone = self.rng.choice(self.zones)
            side = "demand" if kind != "mic" and self.chance(0.25) else "supply"
            for period in [period for period in self.periods if self.chance(0.85)] or [1]:
                first = self.step(zone, period, side, order=name, indivisible=self.chance(0.05))
                if kind != "gradients" and self.chance(0.6 if kind == "scalable" else 0.15):
                    first["min_quantity"] = self.quantity(first["quantity"])
                if kind == "mic" and self.chance(0.3):
                    first["scheduled_stop"] = True
                if self.chance(0.5):
                    self.step(zone, period, side, order=name)
        return self

    def lines(self, lossy=0):
        pairs = list(pairwise(self.zones))
        if len(self.zones) > 2 and self.chance(0.5):
            pairs.append((self.zones[-1], self.zones[0]))
        for number, (start, end) in enumerate(pairs):
            line = {"id": f"L{number}", "from_zone": start, "to_zone": end, "tariff": self.rng.choice([0, 0, 0, 1, 5])}
            line["loss"] = self.rng.choice([0.05, 0.1, 0.2]) if number < lossy else 0
            line |= {"min_flow": self.rng.choice([-60, -30, -20, -10, 0]), "max_flow": self.quantity()}
            self.tables["lines"].append(line)
            if self.chance(0.2):
                forced = self.rng.choice([-40, 0, 5])
                self.tables["lines"].append(line | {"period": self.rng.choice(self.periods), "min_flow": forced})
        return self

    def ramp(self, initial):
        ramps = {ramp: self.quantity(20) for ramp in ("ramp_up", "ramp_down") if self.chance(0.8)}
        return ramps | ({initial: self.rng.choice([-10, 0, 10])} if self.chance(0.5) else {})

    def ramps(self):
        names = sorted({line["id"] for line in self.tables["lines"]})
        ramps = {name: self.ramp("initial_flow") for name in names if self.chance(0.5)}
        for line in self.tables["lines"]:
            line |= ramps.get(line["id"], {})
        for zone in self.tables["zones"]:
            if self.chance(0.35):
                zone |= self.ramp("initial_position")
        if len(names) > 1 and self.chance(0.6):
            shared = {"id": "S", "ramp_up": 10} | self.ramp("initial_flow")
            self.tables["line_sets"] += [shared | {"line": name} for name in self.rng.sample(names, 2)]
        return self

    def limits(self, name):
        return {"id": name, "min_flow": -self.quantity(30), "max_flow": self.quantity(30)}

    def grid(self):
        """A triangle of branches. A fourth zone hangs on one branch, on two, or on a line."""
        pairs = list(combinations("ABC", 2))
        if "D" in self.zones:
            pairs += self.rng.choice([[], [("C", "D")], [("C", "D"), ("D", "A")]])
            if len(pairs) == 3 or self.chance(0.3):
                self.tables["lines"].append(self.limits("L0") | {"from_zone": "B", "to_zone": "D"})
        for start, end in pairs:
            ends = {"from_zone": start, "to_zone": end, "reactance": self.rng.choice([0.1, 0.1, 0.2, 0.4])}
            self.tables["branches"].append(self.limits(start + end) | ends)
        return self

    def domain(self):
        for number in range(self.rng.randint(1, 3)):
            name = f"K{number}"
            self.tables["branches"].append(self.limits(name))
            if self.chance(0.3):
                self.tables["branches"].append(self.limits(name) | {"period": 1})
            for zone in self.zones:
                self.tables["ptdf"].append({"branch": name, "zone": zone, "ptdf": self.rng.randint(-6, 6) / 10})
        return self

    def pun(self):
        for step in self.tables["steps"]:
            step["pun"] = step["side"] == "demand" and self.chance(0.6)
        return self

    def weights(self):
        for leg in self.tables["blocks"] + self.tables["flexible"]:
            leg["weight"] = self.rng.randint(1, 5)
        return self

    def some_orders(self):
        """A few orders of any kind, for the families that are about something else."""
        self.blocks(self.rng.randint(1, 3))
        return self.rng.choice([self.flexible, self.complex, self.complex, self.indivisible])(self.rng.randint(0, 1))
