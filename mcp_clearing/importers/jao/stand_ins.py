"""Made-up orders that trade a zone's published net position at its published price.

Demand takes any price. Supply rises in straight pieces through the published point, with seeded slopes. Seeded blocks
lie clear of the published prices, and the curve leaves room for those that are in the money.
"""

import numpy as np
import pandas as pd

_KNOTS = np.array([-400.0, -100.0, 100.0, 400.0])
"""Where the supply curve bends, in EUR/MWh from the published price."""
_BLOCKS_PER_ZONE = 8
_LEAST_LOAD = 5000.0


def assumed_load(position: pd.Series) -> pd.Series:
    return pd.Series(max(_LEAST_LOAD, 3 * position.abs().max()), index=position.index)


def draw_zone(
    zone: str, published: pd.DataFrame, limits: tuple[float, float], random: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The steps and blocks of one zone, whose `published` table has price, position and load by period."""
    price, load = published["price"].to_numpy(), published["load"].to_numpy()
    depth = 400 + 0.2 * load
    blocks = _blocks(zone, published, depth.mean(), limits, random)
    from_blocks = blocks.groupby("period")["supplied"].sum().reindex(published.index, fill_value=0).to_numpy()

    knots = np.clip(price[:, None] + _KNOTS, *limits)
    megawatts_per_euro = depth[:, None] / 200 * np.array([0.7, 1, 0.7]) * random.uniform(0.8, 1.25, 3)
    widths = (np.diff(knots) * megawatts_per_euro).round(3)
    in_the_money = widths[:, 0] + widths[:, 1] * (price - knots[:, 1]) / (knots[:, 2] - knots[:, 1])
    surplus = published["position"].to_numpy() - in_the_money - from_blocks
    demand = np.maximum(load, -surplus)
    pieces = [
        ("demand", limits[1], limits[1], demand),
        ("supply", limits[0], limits[0], demand + surplus),
        *(("supply", knots[:, k].round(6), knots[:, k + 1].round(6), widths[:, k]) for k in range(3)),
    ]
    steps = pd.concat(
        pd.DataFrame(
            {"zone": zone, "period": published.index, "side": side, "price": start, "price_end": end}
            | {"quantity": quantity.round(6)}
        )
        for side, start, end, quantity in pieces
    )
    return steps[steps["quantity"] > 0].sort_values("period", kind="stable"), blocks.drop(columns="supplied")


def _blocks(
    zone: str, published: pd.DataFrame, depth: float, limits: tuple[float, float], random: np.random.Generator
) -> pd.DataFrame:
    """Legs, with what each `supplied` at the published prices."""
    legs = []
    for number in range(1, _BLOCKS_PER_ZONE + 1):
        first, last = np.sort(random.integers(len(published), size=2))
        prices = published["price"].iloc[first : last + 1]
        sign = 1 if random.random() < 0.75 else -1
        price = round(float(np.clip(prices.mean() + random.choice([-1, 1]) * random.uniform(2, 30), *limits)), 2)
        quantity = round(depth * random.uniform(0.01, 0.04), 1)
        supplied = sign * quantity if sign * (prices.mean() - price) > 0 else 0.0
        side = "supply" if sign > 0 else "demand"
        legs += [(f"{zone}-B{number}", zone, side, price, period, quantity, supplied) for period in prices.index]
    return pd.DataFrame(legs, columns=["id", "zone", "side", "price", "period", "quantity", "supplied"])


def fixed_trade(zone: str, position: pd.Series, limits: tuple[float, float]) -> pd.DataFrame:
    """A zone that trades its position at any price."""
    position = position[position != 0]
    side, price = np.where(position > 0, "supply", "demand"), np.where(position > 0, *limits)
    steps = {"zone": zone, "period": position.index, "side": side, "price": price}
    return pd.DataFrame(steps | {"quantity": position.abs().to_numpy()})
