"""The tables of an awkward market, drawn at random. Doing nothing is always feasible.

The paper's rules are drawn first. Today's rules are drawn last, and so leave the draws before them as they are.
"""

from collections.abc import Collection
from itertools import chain, combinations, permutations
from typing import Any

import numpy as np

FEATURES = (
    "pun",
    "blocks",
    "links",
    "weights",
    "flexible",
    "mic",
    "scalable",
    "interpolated",
    "indivisible",
    "merit",
    "lines",
    "losses",
    "ramps",
    "branches",
    "zonal limits",
    "magnitudes",
)
TODAYS_FEATURES = (
    "euphemia",
    "satellite",
    "lta",
    "phase shifts",
    "position limits",
    "set limits",
    "daily ramps",
    "one-way losses",
    "buyers",
    "scalable stops",
    "parents",
    "loops",
    "resolutions",
    "identical orders",
)
_LONGEST_STOP_MINUTES = 180

Rows = list[dict[str, Any]]


class AwkwardDraft:
    """A market with the paper's rules."""

    def __init__(self, random: np.random.Generator, features: Collection[str], most_orders: int) -> None:
        self.random = random
        self.most_orders = most_orders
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
        lines = self.lines()
        branches = self.branches()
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
        limit = low if side == "supply" else high
        price = limit if self.chance(0.15) else self.price()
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
        orders = []
        steps = []
        for kind in ("mic", "scalable"):
            for number in range(min(self.count(kind), 3)):
                name = f"{kind}{number}"
                zone = self.pick(self.zones)
                side = "demand" if kind == "scalable" and self.chance(0.2) else "supply"
                gradient = {"ramp_up": self.quantity() / 100 + 1e-3, "ramp_down": self.quantity() / 100 + 1e-3}
                order = {"id": name, "kind": kind, "fixed_term": self.pick([0, 5, 20]) * self.quantity()}
                if self.chance(0.5):
                    order |= gradient
                variable_term = self.pick([0, 10, 30])
                order["variable_term"] = variable_term if kind == "mic" else 0
                orders.append(order)
                steps += self.steps_of_order(name, kind, zone, side)
        return orders, steps

    def steps_of_order(self, name: str, kind: str, zone: str, side: str) -> Rows:
        with_minimum = self.chance(0.7 if kind == "scalable" else 0.1)
        stops = kind == "mic" and self.chance(0.2)
        steps = []
        for period in range(1, self.periods + 1):
            for rank in range(self.pick([1, 2] if period == 1 else [0, 1, 2])):
                row = self.step(zone, period, side) | {"order": name, "scheduled_stop": stops and not rank}
                share = self.pick([0, 0.5, 1])
                row["min_quantity"] = row["quantity"] * share if with_minimum else 0.0
                steps.append(row)
        return steps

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
        side = self.pick(["supply", "demand"])
        min_ratio = self.pick([1, 1, 1, 0.5, 0])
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


class TodaysAwkwardDraft(AwkwardDraft):
    """Each of `TODAYS_FEATURES` is added by the method that is named after it."""

    def add_todays_rules(self, features: Collection[str]) -> None:
        drawn = [feature for feature in TODAYS_FEATURES if self.chance(0.5) and feature in features]
        self.tables |= {name: [] for name in ("lta", "position_limits", "links", "borders")}
        for feature in drawn:
            getattr(self, "add_" + feature.replace(" ", "_").replace("-", "_"))()
        for row in chain(*self.tables.values()):
            if row.get("period") == 0:  # an empty cell stands for the whole day, and a 0 would get a warning
                del row["period"]

    def add_euphemia(self) -> None:
        self.settings["rules"] = "euphemia"
        for zone in self.tables["zones"]:
            zone["share_curtailment"] = self.chance(0.3)
        for step in self.tables["steps"]:
            if step["side"] == "demand" and self.chance(0.15):
                step["price"] = self.limits[step["zone"]][1]
                step["price_end"] = step["price"]

    def add_satellite(self) -> None:
        side = self.pick(["supply", "demand"])
        capacity = self.quantity()
        self.limits["S"] = (-500, 4000)
        self.tables["zones"].append({"zone": "S"})
        ends = {"from_zone": "S", "to_zone": self.pick(self.zones)}
        self.tables["lines"].append({"id": "cable", **ends, "min_flow": -capacity, "max_flow": capacity})
        self.tables["steps"] += [self.step("S", period, side) | {"quantity": capacity} for period in self.day()]

    def add_lta(self) -> None:
        for branch in self.tables["branches"]:
            for source, sink in permutations((branch["from_zone"], branch["to_zone"])):
                for period in self.some_periods():
                    right = {"from_zone": source, "to_zone": sink, "period": period, "capacity": self.quantity()}
                    self.tables["lta"].append(right)

    def add_phase_shifts(self) -> None:
        if branches := self.tables["branches"]:
            # A shifter drives less than this round any loop, so an idle grid keeps its limits.
            room = min(min(branch["max_flow"], -branch["min_flow"]) for branch in branches)
            shifter = self.pick(branches)
            self.settings["base_mva"] = self.pick([100, 1000])
            angle = min(room * shifter["reactance"] / self.settings["base_mva"], 0.5)
            shifter["phase_shift"] = np.degrees(angle) * self.pick([-1, 0.5, 1])

    def add_position_limits(self) -> None:
        for zone in self.tables["zones"]:
            zone |= self.some_of(["max_export", "max_import"], 0.25)
            for period in self.some_periods() if self.chance(0.5) else ():
                row = {"zone": zone["zone"], "period": period, "min_position": -self.quantity() / 2}
                self.tables["position_limits"].append(row | self.some_of(["max_position", "ramp_up", "ramp_down"], 0.5))

    def add_set_limits(self) -> None:
        members = [line["id"] for line in self.tables["lines"] if self.chance(0.6)]
        for period in self.some_periods():
            limits = self.capacities() | self.some_of(["ramp_up", "ramp_down"], 0.2)
            self.tables["line_sets"] += [{"id": "T", "line": line, "period": period} | limits for line in members]

    def add_daily_ramps(self) -> None:
        for zone in self.tables["zones"]:
            if self.chance(0.4):
                zone |= {"ramp_threshold": self.pick([0, 5]), "initial_position": self.pick([0, np.nan])}
                zone |= self.some_of(["daily_ramp_up", "daily_ramp_down"], 0.8)

    def add_one_way_losses(self) -> None:
        for line in self.tables["lines"]:
            line["loss_backward"] = self.pick([0, 0.05, np.nan])

    def add_buyers(self) -> None:
        for number in range(self.pick([1, 2])):
            name = f"buyer{number}"
            zone = self.pick(self.zones)
            kind = self.pick(["max_payment", "scalable"])
            term = self.pick([0, 5, 20]) * self.quantity()
            terms = {"fixed_term": term, "variable_term": self.pick([0, 10, 30])}
            self.tables["complex"].append(
                {"id": name, "kind": kind} | (terms if kind == "max_payment" else {"fixed_term": -term})
            )
            for period in self.day():
                step = self.step(zone, period, "demand") | {"order": name}
                share = self.pick([0, 0.5, 1]) if kind == "scalable" else 0
                self.tables["steps"].append(step | {"min_quantity": step["quantity"] * share})

    def add_scalable_stops(self) -> None:
        for order in self.tables["complex"]:
            steps = [step for step in self.tables["steps"] if step.get("order") == order["id"]]
            if order["kind"] == "scalable" and steps[0]["side"] == "supply":
                first = [step for step in steps if step["period"] == 1]
                min(first, key=lambda step: step["price"])["scheduled_stop"] = True

    def add_parents(self) -> None:
        heads = list({leg["id"]: leg for leg in self.tables["blocks"]}.values())
        for number, child in enumerate(heads):
            for parent in heads[:number]:
                if parent["id"] != child.get("parent") and self.chance(0.4):
                    self.tables["links"].append({"child": child["id"], "parent": parent["id"]})

    def add_loops(self) -> None:
        names = list(dict.fromkeys(leg["id"] for leg in self.tables["blocks"]))
        looped = self.random.permutation(names)[: self.pick([2, 2, 3])] if len(names) > 1 else ()
        for leg in self.tables["blocks"]:
            leg["loop"] = "L" if leg["id"] in looped else ""

    def add_identical_orders(self) -> None:
        for table in ("blocks", "complex"):
            if rows := self.tables[table]:
                name = self.pick(rows)["id"]
                copy = {"id": f"{self.pick('Az')}-twin of {name}", "merit": self.pick([1, np.nan])}
                rows += [row | copy for row in rows if row["id"] == name]
                steps = self.tables["steps"]
                steps += [step | {"order": copy["id"]} for step in steps if step.get("order") == name]

    def add_resolutions(self) -> None:
        tables = self.tables
        fine = {step["zone"] for step in tables["steps"] if step.get("pun")}
        spans = {zone: 1 if zone in fine else self.span(1, 0.3) for zone in self.limits}
        for zone in tables["zones"]:
            zone["period_minutes"] = spans[zone["zone"]] * self.settings["period_minutes"]
        steps = []
        for step in tables["steps"]:
            span = self.span(spans[step["zone"]], 0 if step.get("order") or step.get("pun") else 0.2)
            if (step["period"] - 1) % spans[step["zone"]] == 0:
                steps += self.lengthened([step], span, "zone")
        tables["steps"] = [
            step | {"scheduled_stop": False} if step["period_minutes"] > _LONGEST_STOP_MINUTES else step
            for step in steps
        ]
        tables["flexible"] = [leg for leg in tables["flexible"] if leg["offset"] < self.periods // spans[leg["zone"]]]
        tables["position_limits"] = [
            row for row in tables["position_limits"] if row["period"] <= self.periods // spans[row["zone"]]
        ]
        for table, ends in (("blocks", ["zone"]), ("lines", ["from_zone", "to_zone"])):
            rows = tables[table]
            tables[table] = []
            for name in dict.fromkeys(row["id"] for row in rows):
                own = [row for row in rows if row["id"] == name]
                span = self.span(max(spans[row[end]] for row in own for end in ends), 0.3)
                tables[table] += self.lengthened(own, span, ends[0])
        for branch in tables["branches"]:
            minutes = self.span(1, 0.3) * self.settings["period_minutes"]
            tables["borders"].append(
                {end: branch[end] for end in ("from_zone", "to_zone")} | {"period_minutes": minutes}
            )

    def span(self, least: int, probability: float) -> int:
        """A number of periods that divides the day: `least`, or with this probability a multiple of it."""
        longer = [span for span in self.day() if span > least and self.periods % span == span % least == 0]
        return self.pick(longer) if longer and self.chance(probability) else least

    def lengthened(self, rows: Rows, span: int, zone: str) -> Rows:
        """The rows in periods of `span`, one for each zone and period."""
        minutes = span * self.settings["period_minutes"]
        longer = [row | {"period": (row.get("period", 0) - 1) // span + 1, "period_minutes": minutes} for row in rows]
        return list({(row[zone], row["period"]): row for row in longer}.values())

    def day(self) -> range:
        return range(1, self.periods + 1)

    def some_periods(self) -> list[int]:
        """Period 0, which is the whole day, and now and then one that overrides it or stands alone."""
        return [period for period, odds in ((0, 0.7), (self.pick(self.day()), 0.3)) if self.chance(odds)]

    def some_of(self, limits: list[str], probability: float) -> dict[str, Any]:
        return {limit: self.quantity() / 3 for limit in limits if self.chance(probability)}
