"""The orders that trade on a domain: the user's, or stand-ins through published prices and positions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.importers.jao.domain import Domain
from mcp_clearing.importers.jao.hubs import Hubs, zone_key
from mcp_clearing.importers.jao.published import Figures
from mcp_clearing.importers.jao.sources import Source
from mcp_clearing.importers.jao.stand_ins import assumed_load, draw_zone, fixed_trade
from mcp_clearing.importers.jao.timeline import Timeline, resolution
from mcp_clearing.market.settings import Settings
from mcp_clearing.tables.problems import listed, warn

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

    links, own = hubs.lines().replace({"from_zone": names, "to_zone": names}), orders.lines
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
    price, load = priced.by_period(timeline, hubs.zones), priced.by_period(timeline, [], "load")
    position = placed.by_period(timeline, hubs.zones + reaching_out)
    _check_balance(position.loc[hubs.zones + reaching_out], placed.label)
    for zone in hubs.outside:
        position.loc[zone] = position.loc[[hub for hub in reaching_out if hubs.far_ends[hub] == zone]].sum()

    limits = min(Settings.price_min, price.to_numpy().min()), max(Settings.price_max, price.to_numpy().max())
    random, steps, blocks = np.random.default_rng(seed), [], []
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
    lines, every = hubs.lines(), np.arange(1, periods + 1)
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
