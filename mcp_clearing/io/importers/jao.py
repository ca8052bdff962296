"""Put orders on a flow-based domain that JAO, the Joint Allocation Office, has published.

The orders are the user's, or stand-ins that trade each zone's published net position at its published price. Their
demand takes any price. Their supply rises in straight pieces through the published point, with seeded slopes. Seeded
blocks lie clear of the published prices, and the curve leaves room for those that are in the money.
"""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.jao_domain import Hubs, JaoDomain, long_term_rights, read_domain, zone_key
from mcp_clearing.io.importers.jao_sources import Source, Timeline, load, resolution, times_of, written
from mcp_clearing.io.loading import CaseSource, as_case
from mcp_clearing.market.settings import Settings
from mcp_clearing.market.tables.arrays import Column
from mcp_clearing.market.tables.problems import Problems, listed, warn

_KNOTS = np.array([-400.0, -100.0, 100.0, 400.0])
"""Where the supply curve bends, in EUR/MWh from the published price."""
_RELATIVE_DEPTHS = np.array([0.7, 1, 0.7])
"""The MW per EUR/MWh of the pieces between the knots, as shares of the middle one's."""
_BLOCKS_PER_ZONE = 8
_LEAST_LOAD_MW = 5000.0

_ZONE = "(bidding)?(zone|area)|hub"

_POLAND = "PL"
_ROUNDING_MW = 10


@dataclass(frozen=True)
class _Orders:
    """A case without its flow-based region."""

    arguments: dict[str, Any]
    """Those of `Case`, with the region's links among the lines."""
    timeline: Timeline
    names: dict[str, str] = field(default_factory=dict)
    """How the orders spell a hub."""


@dataclass(frozen=True)
class _Figures:
    """Published prices with their loads, or net positions."""

    label: str
    table: pd.DataFrame
    """time, zone, value and, where a long table has it, load."""

    @classmethod
    def read(cls, source: Source, role: str, value_header: str, zones: list[str]) -> "_Figures":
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
        problems.raise_or_warn()
        table["zone"] = table["zone"].map(lambda name: names.get(zone_key(name)))
        table = table.dropna(subset=["zone", "value"])
        if table.empty:
            raise InputError(f"{cells.label}: has no {role} of the domain's zones, {listed(zones)}")
        return cls(cells.label, table)

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table["time"]).unique()

    def by_period(self, timeline: Timeline, required: list[str], column: str = "value") -> pd.DataFrame:
        """A column per period, and a row per zone that has a figure in each. All the `required` zones must."""
        when = timeline.pairs(self.times, self.label)
        rows = when.merge(self.table.reindex(columns=["time", "zone", column]), on="time")
        wide = rows.groupby(["zone", "period"])[column].mean().unstack().reindex(columns=timeline.starts.index)
        gaps = wide.reindex(required).isna()
        lacking = gaps.index[gaps.any(axis=1)]
        if len(lacking):
            first = timeline.starts[gaps.any()].iloc[0]
            raise InputError(
                f"{self.label}: nothing for {listed(lacking)}, first at {written(first)}; is it cut short?"
            )
        return wide.dropna()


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
    """Make a case on a flow-based domain of JAO, with your own orders or with stand-ins.

    Each table is a CSV or JSON file of JAO's publication tool, which may be zipped, or a DataFrame, such as those of
    jao-py. Times are in UTC if their header says so or they carry an offset, and else Central European. What the
    import has to assume is given as a `CaseWarning`.

    Args:
        domain: A row per limit and time, with the remaining margin `ram` (MW) and a column such as `ptdf_AT` for
            each hub.
        lta: The long-term allocations (MW): a row per time, with columns such as `border_AT_CZ`.
        ltn: Their nominations (MW), in the same form. They are taken off `lta`.
        orders: A case, its path or a bundled name. Its orders trade on the domain.
        prices: In place of `orders`, the published prices (EUR/MWh) through which stand-in orders are drawn: a row
            per time with a column per zone, or the columns `time`, `zone`, `price` and, optionally, `load` (MW).
        positions: With `prices`, the published net positions (MW, exports positive), in the same forms.
        seed: The seed of the stand-in orders, a whole number from 0.

    Returns:
        A case with `network = "plain"` and a branch for each presolved limit. With stand-in orders it is marked
        synthetic: it tests the network model, and predicts nothing.

    Raises:
        InputError: The arguments do not go together, or a table has another layout, is of another day or is cut
            short.

    Examples:
        A sells at 10 EUR/MWh, and B buys 100 MW at up to 90. Half of A's exports load a line that has a margin of
        30 MW, so 60 MW are traded and each zone keeps its own price.

        >>> import pandas as pd
        >>> from mcp_clearing import Case, clear, import_jao
        >>> domain = pd.DataFrame(
        ...     {"dateTimeUtc": ["2024-01-15 12:00"], "cneName": "Line", "ram": 30, "ptdf_A": 0.5, "ptdf_B": 0}
        ... )
        >>> steps = pd.DataFrame(
        ...     {"zone": ["A", "B"], "period": 1, "side": ["supply", "demand"], "price": [10, 90], "quantity": 100}
        ... )
        >>> case = import_jao(domain, orders=Case(steps))
        >>> case.branches[["id", "max_flow"]].to_dict("records")
        [{'id': 'Line', 'max_flow': 30.0}]
        >>> clear(case).prices["price"].round(2).tolist()
        [10.0, 90.0]
    """
    has_orders = orders is not None
    has_any_figures = prices is not None or positions is not None
    has_both_figures = prices is not None and positions is not None
    has_no_source = not has_orders and not has_both_figures
    faults = {
        "give a case of orders, or prices and positions to draw stand-ins through": has_no_source,
        "give a case of orders or prices and positions, not both": has_orders and has_any_figures,
        "the nominations (ltn) need the allocations (lta) that they are taken off": lta is None and ltn is not None,
        "the seed is a whole number, 0 or more": not isinstance(seed, Integral) or seed < 0,
    }
    if found := [message for message, applies in faults.items() if applies]:
        raise InputError(*found)

    limits = read_domain(domain)
    hubs = Hubs.of(limits.ptdf.columns)
    earlier_warnings = []
    if orders is None:
        assert prices is not None and positions is not None
        market = _stand_in_orders(prices, positions, seed, limits, hubs)
    else:
        orders = as_case(orders)
        market = _own_orders(orders, limits, hubs)
        earlier_warnings = orders._warnings
    branches, ptdf = limits.tables(market.timeline, market.arguments["periods"])
    rights = None if lta is None else long_term_rights(lta, ltn, hubs, market.timeline)
    if "ALBE" in hubs.homes and ltn is None:
        lacking = "allocations (lta)" if lta is None else "nominations (ltn)"
        effect = "hundreds of" if lta is None else "about 1"
        warn(f"without the long-term {lacking}, prices in the Core region can be {effect} EUR/MWh off")
    region = {"ptdf": ptdf, "borders": hubs.borders(), "lta": rights}
    spelling = dict.fromkeys(("zone", "from_zone", "to_zone"), market.names)
    tables = {name: table if table is None else table.replace(spelling) for name, table in region.items()}
    arguments = market.arguments | tables | {"branches": branches, "network": "plain"}
    return Case._from_arguments(arguments, Problems(already_told=earlier_warnings))


def _own_orders(orders: Case, domain: JaoDomain, hubs: Hubs) -> _Orders:
    zones = list(orders.zones["zone"])
    spelt = {zone_key(zone): zone for zone in zones}
    every = (*hubs.zones, *hubs.homes, *hubs.outside)
    names = {hub: hub if hub in zones else spelt.get(zone_key(hub), hub) for hub in every}
    absent = [zone for zone in hubs.zones if names[zone] not in zones]
    if len(absent) == len(hubs.zones):
        raise InputError(f"{domain.label}: has the zones {listed(hubs.zones)}, and the orders have {listed(zones)}")
    idle = absent + [zone for zone in hubs.outside if names[zone] not in zones]
    if idle:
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
    return _Orders(arguments | timeline.settings(orders.timezone), timeline, names)


def _stand_in_orders(prices: Source, positions: Source, seed: int, domain: JaoDomain, hubs: Hubs) -> _Orders:
    priced = _Figures.read(prices, "prices", "(dayahead)?price(eurmwh)?", hubs.zones + hubs.outside)
    placed = _Figures.read(positions, "net positions", "(net)?position(mw)?", [*hubs.zones, *hubs.homes])
    minutes = min(resolution(times) for times in (domain.times, priced.times, placed.times))
    timeline = Timeline.of_domain(domain.times, minutes, domain.label)
    reaching_out = [hub for hub, far in hubs.far_ends.items() if far in hubs.outside]
    price = priced.by_period(timeline, hubs.zones)
    load = priced.by_period(timeline, [], "load")
    position = placed.by_period(timeline, hubs.zones + reaching_out)
    _check_balance(position.loc[hubs.zones + reaching_out], placed.label)
    for zone in hubs.outside:
        position.loc[zone] = position.loc[[hub for hub in reaching_out if hubs.far_ends[hub] == zone]].sum()

    price_min = min(Settings.price_min, price.to_numpy().min())
    price_max = max(Settings.price_max, price.to_numpy().max())
    limits = (price_min, price_max)
    random = np.random.default_rng(seed)
    steps = []
    blocks = []
    for zone in hubs.zones:
        size = load.loc[zone] if zone in load.index else _assumed_load(position.T[zone])
        published = pd.DataFrame({"price": price.loc[zone], "position": position.loc[zone], "load": size})
        zone_steps, zone_blocks = _draw_zone(zone, published, limits, random)
        steps.append(zone_steps)
        blocks.append(zone_blocks)
    steps += [_fixed_trade(zone, position.T[zone], limits) for zone in hubs.outside]
    arguments = {
        "steps": _stacked(*steps),
        "blocks": _stacked(*blocks),
        "zones": pd.DataFrame({"zone": [*hubs.zones, *hubs.homes, *hubs.outside]}),
        "lines": _held_links(hubs, position, int(timeline.starts.index[-1])),
        "position_limits": _held_poland(position) if _POLAND in hubs.zones else None,
        "name": f"Stand-in orders on JAO's domain of {timeline.settings()['start'][:10]}",
        "periods": int(timeline.starts.index[-1]),
        "period_minutes": minutes,
        "price_min": price_min,
        "price_max": price_max,
        "synthetic": True,
    }
    return _Orders(arguments | timeline.settings(), timeline)


def _check_balance(position: pd.DataFrame, label: str) -> None:
    total = position.sum()
    off = total[total.abs() > _ROUNDING_MW]
    if len(off):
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


def _assumed_load(position: pd.Series) -> pd.Series:
    return pd.Series(max(_LEAST_LOAD_MW, 3 * position.abs().max()), index=position.index)


def _draw_zone(
    zone: str, published: pd.DataFrame, limits: tuple[float, float], random: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The steps and blocks of one zone, whose `published` table has price, position and load by period."""
    price = published["price"].to_numpy()
    load = published["load"].to_numpy()
    depth = 400 + 0.2 * load  # MW of the middle piece, which spans 200 EUR/MWh.
    blocks = _draw_blocks(zone, published, depth.mean(), limits, random)
    from_blocks = blocks.groupby("period")["supplied"].sum().reindex(published.index, fill_value=0).to_numpy()

    knots = np.clip(price[:, None] + _KNOTS, *limits)
    megawatts_per_euro = depth[:, None] / 200 * _RELATIVE_DEPTHS * random.uniform(0.8, 1.25, 3)
    widths = (np.diff(knots) * megawatts_per_euro).round(3)
    in_the_money = widths[:, 0] + widths[:, 1] * (price - knots[:, 1]) / (knots[:, 2] - knots[:, 1])
    surplus = published["position"].to_numpy() - in_the_money - from_blocks
    demand = np.maximum(load, -surplus)
    price_min, price_max = limits
    pieces = [("demand", price_max, price_max, demand), ("supply", price_min, price_min, demand + surplus)]
    for k in range(len(_RELATIVE_DEPTHS)):
        pieces.append(("supply", knots[:, k].round(6), knots[:, k + 1].round(6), widths[:, k]))
    tables = []
    for side, start, end, quantity in pieces:
        bid = {"side": side, "price": start, "price_end": end, "quantity": quantity.round(6)}
        tables.append(pd.DataFrame({"zone": zone, "period": published.index, **bid}))
    steps = pd.concat(tables)
    return steps[steps["quantity"] > 0].sort_values("period", kind="stable"), blocks.drop(columns="supplied")


def _draw_blocks(
    zone: str, published: pd.DataFrame, depth: float, limits: tuple[float, float], random: np.random.Generator
) -> pd.DataFrame:
    """Legs, with what each `supplied` at the published prices."""
    legs = []
    for number in range(1, _BLOCKS_PER_ZONE + 1):
        first, last = np.sort(random.integers(len(published), size=2))
        prices = published["price"].iloc[first : last + 1]
        sign = 1 if random.random() < 0.75 else -1
        offset = random.choice([-1, 1]) * random.uniform(2, 30)
        price = round(float(np.clip(prices.mean() + offset, *limits)), 2)
        quantity = round(depth * random.uniform(0.01, 0.04), 1)
        supplied = sign * quantity if sign * (prices.mean() - price) > 0 else 0.0
        side = "supply" if sign > 0 else "demand"
        legs += [(f"{zone}-B{number}", zone, side, price, period, quantity, supplied) for period in prices.index]
    return pd.DataFrame(legs, columns=["id", "zone", "side", "price", "period", "quantity", "supplied"])


def _fixed_trade(zone: str, position: pd.Series, limits: tuple[float, float]) -> pd.DataFrame:
    """A zone that trades its position at any price."""
    position = position[position != 0]
    side = np.where(position > 0, "supply", "demand")
    price_min, price_max = limits
    price = np.where(position > 0, price_min, price_max)
    steps = {"zone": zone, "period": position.index, "side": side, "price": price}
    return pd.DataFrame(steps | {"quantity": position.abs().to_numpy()})


def _stacked(*tables: pd.DataFrame) -> pd.DataFrame | None:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else None
