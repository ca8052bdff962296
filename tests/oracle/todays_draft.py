"""The features that today's European market adds to a draft."""

from itertools import permutations

from .draft import SIDES, Draft


class TodaysDraft(Draft):
    def coarse(self, steps, zones=0.35, indivisible=0.05):
        """Lengthen the periods of some zones, blocks, lines and borders, and add coarse steps. This comes last."""
        spans = {row["zone"]: self.longer(1) if self.chance(zones) else 1 for row in self.tables["zones"]}
        for zone in self.tables["zones"]:
            zone["period_minutes"] = self.minutes(spans[zone["zone"]])
        for table in ("steps", "position_limits"):
            self.tables[table] = [own for row in self.tables[table] if (own := in_span(row, spans[row["zone"]]))]
        named = {step.get("order") for step in self.tables["steps"]}
        self.tables["complex"] = [order for order in self.tables["complex"] if order["id"] in named]
        self.tables["flexible"] = [
            leg for leg in self.tables["flexible"] if leg["offset"] < len(self.periods) // spans[leg["zone"]]
        ]
        self.lengthen("blocks", spans, ["zone"])
        self.lengthen("lines", spans, ["from_zone", "to_zone"])
        for border in self.tables["borders"]:
            border["period_minutes"] = self.minutes(self.longer(1) if self.chance(0.4) else 1)
        for _ in range(steps):
            zone = self.rng.choice(self.zones)
            span = self.longer(spans[zone])
            period = self.rng.randint(1, len(self.periods) // span)
            columns = {"period_minutes": self.minutes(span), "indivisible": self.chance(indivisible)}
            self.step(zone, period, self.rng.choice(SIDES), quantity=self.quantity(100), **columns)
        return self

    def longer(self, span):
        day = len(self.periods)
        return self.rng.choice([n for n in self.periods if n > span and day % n == 0] or [span])

    def minutes(self, span):
        return span * self.settings["period_minutes"]

    def lengthen(self, table, spans, ends):
        rows, kept = self.tables[table], {}
        for name in dict.fromkeys(row["id"] for row in rows):
            own = [row for row in rows if row["id"] == name]
            span = max(spans[row[end]] for row in own for end in ends)
            stated = {"period_minutes": self.minutes(span := self.longer(span))} if self.chance(0.4) else {}
            for row in own:
                period = (row.get("period", 0) - 1) // span + 1
                kept[name, row[ends[0]], period] = row | stated | {"period": period}
        self.tables[table] = list(kept.values())

    def borders(self):
        pairs = [("A", "B"), ("B", "C"), *([("C", "A")] * self.chance(0.5)), *([("C", "D")] * ("D" in self.zones))]
        self.tables["borders"] = [{"from_zone": start, "to_zone": end} for start, end in pairs]
        return self

    def rights(self):
        for start, end in self.rng.sample(list(permutations("ABC", 2)), self.rng.randint(2, 5)):
            right = {"from_zone": start, "to_zone": end}
            for period in self.rng.choice([[0], [0], [0], [1], [0, 1]]):
                self.tables["lta"].append(right | {"period": period, "capacity": self.quantity(90) - 10})
        return self

    def shifters(self):
        for branch in self.rng.sample(self.tables["branches"], self.rng.randint(1, 2)):
            branch["phase_shift"] = self.rng.choice([-3, -1, 1, 2])
        self.settings["base_mva"] = self.rng.choice([100, 100, 50])
        return self

    def position_limits(self):
        for zone in self.tables["zones"]:
            zone |= {limit: self.quantity(30) - 10 for limit in ("max_export", "max_import") if self.chance(0.3)}
            for period in (0, *self.periods):
                if self.chance(0.25):
                    limits = {"min_position": self.rng.choice([-20, -10, 0, 0]), "max_position": self.quantity(30) - 5}
                    limits |= {"ramp_up": self.quantity(20) - 5, "ramp_down": self.quantity(20) - 5}
                    given = dict(self.rng.sample(list(limits.items()), 2))
                    self.tables["position_limits"].append({"zone": zone["zone"], "period": period} | given)
        return self

    def daily_ramps(self):
        for zone in self.rng.sample(self.tables["zones"], self.rng.randint(1, 2)):
            zone |= {f"daily_{ramp}": self.quantity(30) - 10 for ramp in ("ramp_up", "ramp_down") if self.chance(0.8)}
            zone["ramp_threshold"] = self.rng.choice([0, 5, 10])
            if self.chance(0.5):
                zone["initial_position"] = self.rng.choice([-10, 0, 10])
        return self

    def set_limits(self):
        names = sorted({line["id"] for line in self.tables["lines"]})[:2]
        for period in self.rng.choice([[0], [0, 1], [len(self.periods)]]):
            limits = {"min_flow": 10 - self.quantity(30), "max_flow": self.quantity(30) - 10}
            limits |= {"ramp_up": 5} if self.chance(0.3) else {}
            self.tables["line_sets"] += [{"id": "T", "line": name, "period": period} | limits for name in names]
        return self

    def one_way_losses(self):
        losses = self.rng.choice([(0, 0.1), (0.1, 0), (0.05, 0.2)])
        for line in self.tables["lines"]:
            if line["id"] == "L0":
                line["loss"], line["loss_backward"] = losses
        return self

    def buyers(self, count):
        for number in range(count):
            name, zone = f"D{number}", self.rng.choice(self.zones)
            order = {"id": name, "kind": "scalable", "fixed_term": self.rng.choice([-600, -200, -50, 100])}
            if self.chance(0.5):
                order |= {"kind": "max_payment", "fixed_term": self.rng.choice([0, 100, 400])}
                order["variable_term"] = self.rng.choice([0, 20, 30, 40, 50])
            if self.chance(0.3):
                order["ramp_up"] = 10 / self.settings["period_minutes"]
            self.tables["complex"].append(order)
            for period in self.periods:
                step = self.step(zone, period, "demand", order=name)
                if self.chance(0.8 if order["kind"] == "scalable" else 0.15):
                    step["min_quantity"] = self.quantity(step["quantity"])
        return self

    def stops(self, count):
        for number in range(count):
            name, zone = f"S{number}", self.rng.choice(self.zones)
            self.tables["complex"].append({"id": name, "kind": "scalable", "fixed_term": self.rng.choice([100, 900])})
            for period in self.periods:
                cheapest = {"price": self.prices[0], "price_end": self.prices[0], "scheduled_stop": period <= 2}
                self.step(zone, period, "supply", order=name, **cheapest)
                self.step(zone, period, "supply", order=name, min_quantity=self.rng.choice([0, 10]))
        return self

    def tied_blocks(self, count, links, loops):
        """Small blocks at any price, so that some need the others."""
        names = [f"K{number}" for number in range(count)]
        looped = dict(zip(self.rng.sample(names, 2 * loops), "XXYY", strict=False))
        for name in names:
            block = self.profile(name) | {"price": self.rng.choice(self.prices), "loop": looped.get(name, "")}
            for period in self.rng.sample(self.periods, self.rng.randint(1, min(2, len(self.periods)))):
                self.tables["blocks"].append(block | {"period": period, "quantity": self.quantity(30)})
        pairs = [(child, parent) for number, child in enumerate(names) for parent in names[:number]]
        self.tables["links"] += [{"child": child, "parent": parent} for child, parent in self.rng.sample(pairs, links)]
        return self

    def twins(self):
        """Copy the first block and the first complex order, and give some of the copies a merit."""
        for table, steps in (("blocks", []), ("complex", self.tables["steps"])):
            rows = self.tables[table]
            original = [row for row in rows if row["id"] == rows[0]["id"]]
            their_steps = [step for step in steps if rows and step.get("order") == rows[0]["id"]]
            for name in self.rng.sample([f"{letter}-{table}" for letter in "AMZ"], self.rng.randint(1, 2)):
                merit = {"merit": self.rng.randint(1, 2)} if self.chance(0.7) else {}
                rows += [row | {"id": name} | merit for row in original]
                steps += [step | {"order": name} for step in their_steps]
        return self

    def satellite(self):
        side, capacity = self.rng.choice(SIDES), self.quantity(30)
        self.tables["zones"].append({"zone": "Sat"})
        ends = dict(zip(("from_zone", "to_zone"), self.rng.sample(["Sat", "A"], 2), strict=True))
        self.tables["lines"].append({"id": "Cable", "min_flow": -capacity, "max_flow": capacity} | ends)
        for period in self.periods:
            self.step("Sat", period, side, quantity=capacity + 10 * self.chance(0.2))
        return self

    def outbidders(self):
        """A block on each side at the limit of price, which can push price-takers aside."""
        for side, limit in (("supply", "price_min"), ("demand", "price_max")):
            block = self.profile(side) | {"side": side, "price": self.settings[limit]}
            self.tables["blocks"] += [block | {"period": t, "quantity": self.quantity()} for t in self.periods]
        return self

    def sharing(self):
        for zone in self.tables["zones"]:
            zone["share_curtailment"] = self.chance(0.3)
        return self


def in_span(row, span):
    """The row with its period counted in a longer span, or None unless it is the first there."""
    if row["period"] == 0 or (row["period"] - 1) % span == 0:
        return row | {"period": (row["period"] - 1) // span + 1}
    return None
