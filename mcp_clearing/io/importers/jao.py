"""Put orders on a flow-based domain that JAO, the Joint Allocation Office, has published."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.jao_domain import Domain, Hubs, long_term_rights, read_domain, zone_key
from mcp_clearing.io.importers.jao_sources import Source, Timeline, load, resolution, times_of, written
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.market.settings import Settings
from mcp_clearing.market.tables.arrays import Column
from mcp_clearing.market.tables.problems import Problems, listed, warn

# Made-up orders that trade a zone's published net position at its published price.
#
# Demand takes any price. Supply rises in straight pieces through the published point, with seeded slopes. Seeded blocks
# lie clear of the published prices, and the curve leaves room for those that are in the money.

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
    price = published["price"].to_numpy()
    load = published["load"].to_numpy()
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
    side = np.where(position > 0, "supply", "demand")
    price = np.where(position > 0, *limits)
    steps = {"zone": zone, "period": position.index, "side": side, "price": price}
    return pd.DataFrame(steps | {"quantity": position.abs().to_numpy()})


# Published prices, loads and net positions, as tables with a row per zone and a column per period.

_ZONE = "(bidding)?(zone|area)|hub"


@dataclass(frozen=True)
class Figures:
    label: str
    table: pd.DataFrame
    """time, zone, value and, where a long table has it, load."""

    @classmethod
    def read(cls, source: Source, role: str, value_header: str, zones: list[str]) -> "Figures":
        """From a row per time and zone, or a row per time and a column per zone."""
        cells = load(source, role)
        names = {zone_key(zone): zone for zone in zones}
        times = times_of(cells, cells.header(_ZONE))
        if cells.header(_ZONE):
            wanted = {_ZONE: Column("zone", "text"), value_header: Column(role, "number")}
            columns = cells.read(wanted | {"load(mw)?": Column("load", "number", np.nan, low=0)})
            table = pd.DataFrame(columns).rename(columns={role: "value"}).assign(time=times)
            repeated = table.duplicated(["time", "zone"]).to_numpy()
        else:
            headers = [name for name in cells.frame.columns if zone_key(name) in names]
            if role == "prices" and any(name.lower().startswith("hub_") for name in headers):
                raise InputError(f"{cells.label}: these are net positions, not prices")
            columns = cells.read_headers({name: Column(name, "number", np.nan) for name in headers})
            table = pd.DataFrame(columns, index=times).rename_axis("time").reset_index().melt("time", var_name="zone")
            repeated = times.duplicated()
        problems = cells.problems()
        problems.rows(cells.label, repeated, lambda i: f"repeats an earlier row of {written(times[i])}")
        problems.settle()
        table["zone"] = table["zone"].map(lambda name: names.get(zone_key(name)))
        table = table.dropna(subset=["zone", "value"])
        if table.empty:
            raise InputError(f"{cells.label}: has no {role} of the domain's zones, {listed(zones)}")
        return cls(cells.label, table)

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table["time"]).unique()

    def by_period(self, timeline: Timeline, required: list[str], column: str = "value") -> pd.DataFrame:
        """The zones that have a figure in every period, among which all the `required` must be."""
        when = timeline.pairs(self.times, self.label)
        rows = when.merge(self.table.reindex(columns=["time", "zone", column]), on="time")
        wide = rows.groupby(["zone", "period"])[column].mean().unstack().reindex(columns=timeline.starts.index)
        gaps = wide.reindex(required).isna()
        if len(lacking := gaps.index[gaps.any(axis=1)]):
            first = timeline.starts[gaps.any()].iloc[0]
            raise InputError(
                f"{self.label}: nothing for {listed(lacking)}, first at {written(first)}; is it cut short?"
            )
        return wide.dropna()


# The orders that trade on a domain: the user's, or stand-ins through published prices and positions.

_POLAND = "PL"
_ROUNDING_MW = 10


@dataclass(frozen=True)
class Market:
    """A case without its flow-based region."""

    arguments: dict[str, Any]
    """Those of `Case`, with the region's links among the lines."""
    timeline: Timeline
    names: dict[str, str] = field(default_factory=dict)
    """How the orders spell a hub."""


def own_market(orders: Case, domain: Domain, hubs: Hubs) -> Market:
    zones = list(orders.zones["zone"])
    spelt = {zone_key(zone): zone for zone in zones}
    every = (*hubs.zones, *hubs.homes, *hubs.outside)
    names = {hub: hub if hub in zones else spelt.get(zone_key(hub), hub) for hub in every}
    absent = [zone for zone in hubs.zones if names[zone] not in zones]
    if len(absent) == len(hubs.zones):
        raise InputError(f"{domain.label}: has the zones {listed(hubs.zones)}, and the orders have {listed(zones)}")
    if idle := absent + [zone for zone in hubs.outside if names[zone] not in zones]:
        warn(f"the orders have no zone {listed(idle)}, so nothing is bought or sold there")
    if replaced := [name for name in ("branches", "ptdf", "borders", "lta") if len(getattr(orders, name))]:
        warn(f"the orders' own flow-based region ({listed(replaced)}) is replaced by that of {domain.label}")

    links = hubs.lines().replace({"from_zone": names, "to_zone": names})
    own = orders.lines
    # A link that the orders' case has already keeps its limits, losses and ramps.
    linked = {*own["from_zone"], *own["to_zone"]} & {names[hub] for hub in hubs.homes}
    links = links[~links["from_zone"].isin(linked) & ~links["to_zone"].isin(linked)]
    arguments = orders._arguments()
    arguments.update(periods=orders.periods, period_minutes=orders.period_minutes)
    added = pd.DataFrame({"zone": [name for name in names.values() if name not in zones]})
    arguments["zones"] = _stacked(orders.zones[["zone"]] if arguments["zones"] is None else arguments["zones"], added)
    arguments["lines"] = _stacked(own, links)
    timeline = Timeline.of_orders(orders, domain.times, domain.label)
    return Market(arguments | timeline.settings(orders.timezone), timeline, names)


def _stacked(*tables: pd.DataFrame) -> pd.DataFrame | None:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else None


def stand_in_market(prices: Source, positions: Source, seed: int, domain: Domain, hubs: Hubs) -> Market:
    priced = Figures.read(prices, "prices", "(dayahead)?price(eurmwh)?", hubs.zones + hubs.outside)
    placed = Figures.read(positions, "net positions", "(net)?position(mw)?", [*hubs.zones, *hubs.homes])
    minutes = min(resolution(times) for times in (domain.times, priced.times, placed.times))
    timeline = Timeline.of_domain(domain.times, minutes, domain.label)
    reaching_out = [hub for hub, far in hubs.far_ends.items() if far in hubs.outside]
    price = priced.by_period(timeline, hubs.zones)
    load = priced.by_period(timeline, [], "load")
    position = placed.by_period(timeline, hubs.zones + reaching_out)
    _check_balance(position.loc[hubs.zones + reaching_out], placed.label)
    for zone in hubs.outside:
        position.loc[zone] = position.loc[[hub for hub in reaching_out if hubs.far_ends[hub] == zone]].sum()

    limits = min(Settings.price_min, price.to_numpy().min()), max(Settings.price_max, price.to_numpy().max())
    random = np.random.default_rng(seed)
    steps = []
    blocks = []
    for zone in hubs.zones:
        size = load.loc[zone] if zone in load.index else assumed_load(position.T[zone])
        published = pd.DataFrame({"price": price.loc[zone], "position": position.loc[zone], "load": size})
        zone_steps, zone_blocks = draw_zone(zone, published, limits, random)
        steps.append(zone_steps)
        blocks.append(zone_blocks)
    steps += [fixed_trade(zone, position.T[zone], limits) for zone in hubs.outside]
    arguments = {
        "steps": _stacked(*steps),
        "blocks": _stacked(*blocks),
        "zones": pd.DataFrame({"zone": [*hubs.zones, *hubs.homes, *hubs.outside]}),
        "lines": _held_links(hubs, position, int(timeline.starts.index[-1])),
        "position_limits": _held_poland(position) if _POLAND in hubs.zones else None,
        "name": f"Stand-in orders on JAO's domain of {timeline.settings()['start'][:10]}",
        "periods": int(timeline.starts.index[-1]),
        "period_minutes": minutes,
        "price_min": limits[0],
        "price_max": limits[1],
        "synthetic": True,
    }
    return Market(arguments | timeline.settings(), timeline)


def _check_balance(position: pd.DataFrame, label: str) -> None:
    total = position.sum()
    if len(off := total[total.abs() > _ROUNDING_MW]):
        warn(
            f"{label}: the positions add up to {off.iloc[0]:,.0f} MW in period {off.index[0]}, not to 0, so the "
            "published prices will not come back; give the net positions within the region"
        )


def _held_links(hubs: Hubs, position: pd.DataFrame, periods: int) -> pd.DataFrame | None:
    """The links, of which those to the outside carry their published flows."""
    lines = hubs.lines()
    every = np.arange(1, periods + 1)
    is_outer = lines["from_zone"].isin(hubs.outside)
    held = []
    for link in lines[is_outer].to_dict("records"):
        flow = position.loc[link["to_zone"]].reindex(every, fill_value=0.0).to_numpy()
        held.append(pd.DataFrame(link | {"period": every, "min_flow": flow, "max_flow": flow}))
    if held:
        warn(f"the links with {listed(hubs.outside)} are held at their published flows, so prices there mean nothing")
    return _stacked(lines[~is_outer], *held)


def _held_poland(position: pd.DataFrame) -> pd.DataFrame:
    warn("PL is held at its published position, since its allocation constraint is not in the domain")
    held = position.loc[_POLAND].to_numpy()
    return pd.DataFrame({"zone": _POLAND, "period": position.columns, "min_position": held, "max_position": held})


def import_jao(
    domain: Source,
    *,
    lta: Source | None = None,
    ltn: Source | None = None,
    orders: CaseSource | None = None,
    prices: Source | None = None,
    positions: Source | None = None,
    seed: int = 1,
) -> Case:
    """A case on the flow-based `domain`, with the long-term allocations `lta` net of the nominations `ltn`.

    Each table is a CSV or JSON file of JAO's publication tool, or a DataFrame of jao-py. The orders are those of the
    case `orders`, or else stand-ins, drawn with `seed` through the published `prices` and `positions`.
    """
    has_orders = orders is not None
    published = (prices is not None) + (positions is not None)
    faults = {
        "give a case of orders, or prices and positions to draw stand-ins through": not has_orders and published < 2,
        "give a case of orders or prices and positions, not both": has_orders and published,
        "the nominations (ltn) need the allocations (lta) that they are taken off": lta is None and ltn is not None,
        "the seed is a whole number, 0 or more": not isinstance(seed, Integral) or seed < 0,
    }
    if found := [message for message, applies in faults.items() if applies]:
        raise InputError(*found)

    limits = read_domain(domain)
    hubs = Hubs.of(limits.ptdf.columns)
    told = []
    if orders is None:
        assert prices is not None and positions is not None
        market = stand_in_market(prices, positions, seed, limits, hubs)
    else:
        orders = as_case(orders)
        market = own_market(orders, limits, hubs)
        told = orders._doubts
    branches, ptdf = limits.tables(market.timeline, market.arguments["periods"])
    rights = None if lta is None else long_term_rights(lta, ltn, hubs, market.timeline)
    if "ALBE" in hubs.homes and ltn is None:
        lacking, effect = ("allocations (lta)", "hundreds of") if lta is None else ("nominations (ltn)", "about 1")
        warn(f"without the long-term {lacking}, prices in the Core region can be {effect} EUR/MWh off")
    region = {"ptdf": ptdf, "borders": hubs.borders(), "lta": rights}
    spelling = dict.fromkeys(("zone", "from_zone", "to_zone"), market.names)
    tables = {name: table if table is None else table.replace(spelling) for name, table in region.items()}
    arguments = market.arguments | tables | {"branches": branches, "network": "plain"}
    return Case._from_arguments(arguments, Problems(already_told=told))
