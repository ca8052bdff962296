"""The random order tables and meshed grids that the generated cases share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_PEAKS = ((11.5, 3.5, 0.3), (19.0, 2.5, 0.33))
"""The hour, the width in hours and the height of each peak of the load."""


def daily_shape(periods: int) -> np.ndarray:
    """Load as a share of its peak: a night valley, a midday and an evening peak."""
    hour = (np.arange(periods) + 0.5) * 24 / periods
    shape = 0.65 + sum(height * np.exp(-(((hour - at) / width) ** 2) / 2) for at, width, height in _PEAKS)
    return np.asarray(shape / np.max(shape))


@dataclass(frozen=True)
class OrderMaker:
    """Zones differ in their peak load [MW] and in how dear their plants are (1 is average)."""

    random: np.random.Generator
    zones: list[str]
    load: np.ndarray
    dearness: np.ndarray
    periods: int

    def supply(self, steps_per_zone: np.ndarray | int, capacity: float = 1.3) -> pd.DataFrame:
        """A convex merit order per zone, of `capacity` times its peak load, that varies a little by period."""
        counts = np.broadcast_to(steps_per_zone, len(self.zones))
        zone, rank = self._ranks(counts)
        position = ((rank + self.random.random(len(zone))) / counts[zone])[:, None]
        price = self.dearness[zone, None] * (8 + 70 * position + 90 * position**4) * self._noise(zone, 0.04)
        quantity = (capacity * self.load[zone] / counts[zone])[:, None] * self._noise(zone, 0.15)
        return self._steps(zone, "supply", price, quantity)

    def demand(self, steps_per_zone: np.ndarray | int, share: np.ndarray | float = 1.0) -> pd.DataFrame:
        """Seven tenths of the load bids 200 EUR/MWh, and the rest is elastic."""
        counts = np.broadcast_to(steps_per_zone, len(self.zones))
        zone, rank = self._ranks(counts)
        firm = (rank == 0)[:, None]
        price = np.where(firm, 200.0, self.random.uniform(20, 140, (len(zone), self.periods)))
        part = np.where(firm, 0.7, 0.4 / np.maximum(counts[zone, None] - 1, 1)) * self._noise(zone, 0.1)
        quantity = (share * self.load)[zone, None] * daily_shape(self.periods) * part
        return self._steps(zone, "demand", price, quantity)

    def complex_orders(self, count: int, steps: int, size: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Thermal plants of about `size` MW with a minimum income and a load gradient: their steps and terms."""
        random = self.random
        ids = numbered("C", count)
        zone = np.arange(count) % len(self.zones)
        capacity = size * random.uniform(0.6, 1.4, count)
        fuel = random.uniform(28, 55, count)
        order = np.repeat(np.arange(count), steps)
        markup = 0.7 + 0.8 * (np.tile(np.arange(steps), count) + 0.5) / steps
        price = (fuel[order] * markup)[:, None] * self._noise(order, 0.03)
        quantity = np.repeat((capacity / steps)[order, None], self.periods, axis=1)
        table = self._steps(zone[order], "supply", price, quantity)
        gradient = (capacity * random.uniform(0.2, 0.45, count) / 60).round(2)
        terms = {"fixed_term": (capacity * random.uniform(30, 130, count)).round(), "variable_term": fuel.round(2)}
        orders = pd.DataFrame({"id": ids, "kind": "mic", **terms, "ramp_up": gradient, "ramp_down": gradient})
        return table.assign(order=np.repeat(ids[order], self.periods)), orders

    def blocks(self, count: int, size: float, prefix: str = "B", supply_share: float = 0.5) -> pd.DataFrame:
        """Profile blocks of about `size` MW, over a twelfth to a half of the day."""
        random = self.random
        length = random.integers(max(self.periods // 12, 1), max(self.periods // 2, 1) + 1, count)
        start = random.integers(1, self.periods - length + 2)
        block, offset = self._ranks(length)
        quantity = size * random.uniform(0.2, 1.8, count)[block] * random.uniform(0.8, 1.2, len(block))
        heads = self._heads(numbered(prefix, count), supply_share).iloc[block].reset_index(drop=True)
        return heads.assign(period=start[block] + offset, quantity=quantity.round(1).clip(0.1))

    def flexible(self, count: int, size: float, prefix: str = "F") -> pd.DataFrame:
        quantity = (size * self.random.uniform(0.4, 1.6, count)).round(1)
        return self._heads(numbered(prefix, count), supply_share=0.7).assign(quantity=quantity)

    def _heads(self, ids: np.ndarray, supply_share: float) -> pd.DataFrame:
        random = self.random
        count = len(ids)
        side = np.where(random.random(count) < supply_share, "supply", "demand")
        price = random.uniform(30, 80, count).round(2)
        return pd.DataFrame({"id": ids, "zone": random.choice(self.zones, count), "side": side, "price": price})

    def _steps(self, zone: np.ndarray, side: str, price: np.ndarray, quantity: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "zone": np.repeat(np.array(self.zones, dtype=object)[zone], self.periods),
                "period": np.tile(np.arange(1, self.periods + 1), len(zone)),
                "side": side,
                "price": price.round(2).ravel(),
                "quantity": quantity.round(1).clip(0.1).ravel(),
            }
        )

    def _noise(self, rows: np.ndarray, spread: float) -> np.ndarray:
        return self.random.uniform(1 - spread, 1 + spread, (len(rows), self.periods))

    @staticmethod
    def _ranks(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For groups of these sizes, each member's group and its rank within it."""
        group = np.repeat(np.arange(len(counts)), counts)
        return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def numbered(prefix: str, count: int) -> np.ndarray:
    return np.array([f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)], dtype=object)


def meshed(random: np.random.Generator, nodes: int, edges: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends and lengths of a connected network: each node joins its nearest earlier one, then near neighbours."""
    place = random.random((nodes, 2))
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    earlier = np.where(np.tri(nodes, k=-1, dtype=bool), distance, np.inf)
    tree = np.column_stack([np.arange(1, nodes), earlier[1:].argmin(axis=1)])
    earlier[tree[:, 0], tree[:, 1]] = np.inf
    # Nodes with one line come first, as planners close loops where an outage would cut someone off.
    is_leaf = np.bincount(tree.ravel(), minlength=nodes) == 1
    preference = earlier * random.uniform(1, 3, earlier.shape) / np.where(is_leaf[:, None] | is_leaf, 3, 1)
    loops = np.column_stack(np.divmod(np.argsort(preference, axis=None)[: edges - len(tree)], nodes))
    ends = np.vstack([tree, loops])
    return ends, distance[ends[:, 0], ends[:, 1]]


def transfer_factors(ends: np.ndarray, reactance: np.ndarray, nodes: int) -> np.ndarray:
    """The flow on each edge per MW injected at each node and taken out evenly everywhere."""
    incidence = np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]]
    weighted = incidence / reactance[:, None]
    return np.asarray(weighted @ np.linalg.pinv(incidence.T @ weighted, hermitian=True))


def links(ids: np.ndarray, zones: np.ndarray, ends: np.ndarray, capacity: np.ndarray) -> pd.DataFrame:
    sides = {"from_zone": zones[ends[:, 0]], "to_zone": zones[ends[:, 1]]}
    return pd.DataFrame({"id": ids, **sides, "min_flow": -capacity.round(), "max_flow": capacity.round()})
