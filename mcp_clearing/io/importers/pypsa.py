"""Turn a PyPSA network into a nodal market: the market form of its linear optimal power flow."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.errors import InputError
from mcp_clearing.io.importers.sources import with_price_limits
from mcp_clearing.market.schema import MAX_PERIODS
from mcp_clearing.market.tables.problems import listed, warn

# A PyPSA network's components as plain tables. PyPSA itself is needed only here, and only when one is imported.

_LISTS = {"Generator": "generators", "Load": "loads", "Line": "lines", "Transformer": "transformers", "Link": "links"}


def open_network(source: Any) -> Any:
    """The network, with its reactances per unit worked out as before an optimisation. A solved one has no copy."""
    try:
        import pypsa
    except ImportError:
        raise InputError("importing a PyPSA network needs PyPSA: pip install pypsa") from None
    with _quiet_and_offline(pypsa):
        if isinstance(source, pypsa.Network):
            network = source
        elif isinstance(source, str | PathLike):
            network = _read(pypsa, Path(source))
        else:
            raise InputError(f"expected a path or a pypsa.Network, not {type(source).__name__}")
        if isinstance(network.snapshots, pd.MultiIndex) or getattr(network, "has_scenarios", False):
            raise InputError("the network has investment periods or scenarios; choose one of them in PyPSA first")
        network.calculate_dependent_values()
    return network


def _read(pypsa: Any, path: Path) -> Any:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    kind = "a PyPSA network (a .nc, .h5 or .xlsx file, or a folder with buses.csv)"
    try:
        network = pypsa.Network(str(path.resolve()))
    except Exception as error:  # Whatever the library behind each format raises.
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path}: not {kind}, or one that is cut short ({reason})") from error
    if network.buses.empty:
        raise InputError(f"{path}: has no buses, so it is not {kind}")
    return network


@contextmanager
def _quiet_and_offline(pypsa: Any) -> Iterator[None]:
    """On reading an older file, PyPSA would ask the internet for its latest version."""
    logger = logging.getLogger("pypsa")
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.ERROR)
        if hasattr(pypsa, "option_context"):
            stack.enter_context(pypsa.option_context("general.allow_network_requests", False))
        yield


class Components:
    """The active components of one kind."""

    def __init__(self, network: Any, kind: str) -> None:
        self._network = network
        self._kind = kind
        self.plural = _LISTS[kind]
        static = getattr(network, self.plural)
        self.static: pd.DataFrame = static[static["active"]] if "active" in static else static
        for end in {"bus", "bus0", "bus1"} & set(static.columns):
            if len(lost := self.names[~self.static[end].isin(network.buses.index)]):
                raise InputError(f"{self.plural} {listed(lost)}: {end} is not a bus of the network")

    @property
    def names(self) -> pd.Index:
        return self.static.index

    def values(self, attribute: str, default: float = 0.0) -> np.ndarray:
        """A row per snapshot and a column per component, with `default` where there is no value."""
        shape = (len(self._network.snapshots), len(self.static))
        if attribute not in self.static:
            return np.full(shape, default)
        if attribute in getattr(self._network, f"{self.plural}_t"):
            values = self._network.get_switchable_as_dense(self._kind, attribute)[self.names].to_numpy(float)
        else:
            values = np.broadcast_to(self.static[attribute].to_numpy(float), shape)
        return np.where(np.isnan(values), default, values)

    def set_points(self) -> np.ndarray:
        """Before version 1, `p_set` was 0 by default and fixed nothing unless it was a series."""
        fixed = self.values("p_set", np.nan)
        series = getattr(self._network, f"{self.plural}_t")["p_set"]
        is_old = int(version("pypsa").partition(".")[0]) < 1
        return np.where(is_old & ~self.names.isin(series.columns), np.nan, fixed)

    def capacity(self, attribute: str) -> np.ndarray:
        """A market builds nothing, so extendable components get their optimised size, or else their present one."""
        is_extendable = self.static[f"{attribute}_extendable"].to_numpy(bool)
        optimised = self.static[f"{attribute}_opt"].to_numpy(float)
        is_solved = bool((self._network.generators["p_nom_opt"] > 0).any())
        self.name_left_out(is_extendable, f"expansion (they stand at {attribute}{'_opt' if is_solved else ''})")
        return np.where(is_extendable & is_solved, optimised, self.static[attribute].to_numpy(float))

    def range(self, attribute: str, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shares of the capacity as MW. A share of 0 is 0 MW even where the capacity has no limit."""
        capacity = self.capacity(attribute)
        return np.where(low == 0, 0, capacity) * low, np.where(high == 0, 0, capacity) * high

    def name_left_out(self, affected: np.ndarray, what: str) -> None:
        if len(names := self.names[np.flatnonzero(np.atleast_2d(affected).any(axis=0))]):
            warn(f"left out of the {self.plural} {listed(names)}: {what}")


# Generators and loads as steps. A price-taker's price is NaN until the price limits are known.


def load_steps(loads: Components) -> pd.DataFrame:
    return _price_takers(loads, "load:{}", loads.values("p_set") * loads.values("sign", -1))


def generator_steps(generators: Components, demand: float) -> pd.DataFrame:
    """Output that must run takes any price, and the rest is bid at its marginal cost. `demand` is the peak load."""
    is_committable = generators.values("committable") > 0
    generators.name_left_out(is_committable, "commitment, and with it the minimum output and the start-up costs")
    name_ramps(generators)
    has_budget = np.isfinite(generators.values("e_sum_max", np.inf)) | np.isfinite(
        generators.values("e_sum_min", -np.inf)
    )
    generators.name_left_out(has_budget, "the limits on their energy")
    least = generators.values("p_min_pu")
    low, high = generators.range(
        "p_nom", np.where(is_committable, least.clip(max=0), least), generators.values("p_max_pu", 1)
    )
    low, high = with_set_points(generators, low, high)
    if (crossed := (low > high + 1e-9).any(axis=0)).any():
        raise InputError(f"generators {listed(generators.names[crossed])}: p_min_pu is above p_max_pu")

    # The sign turns the generator's own unit and direction into MW fed in.
    sign = generators.values("sign", 1)
    low, high = np.sort([low * sign, high * sign], axis=0)
    sizes = np.abs([low, high])
    reach = 2 * (demand + np.where(sizes < 1e10, sizes, 0).sum(axis=(0, 2)).max(initial=0)) + 1
    low = np.where(low < -1e10, -reach, low)
    high = np.where(high > 1e10, reach, high)
    fixed = np.clip(0, low, high)
    linear = generators.values("marginal_cost") / sign
    quadratic = generators.values("marginal_cost_quadratic") / sign**2

    def cost(output: np.ndarray) -> np.ndarray:
        return linear + 2 * quadratic * output

    return pd.concat(
        [
            _price_takers(generators, "{}:min", fixed),
            _steps(generators, "{}", high - fixed, cost(fixed), cost(high)),
            _steps(generators, "{}:buy", low - fixed, cost(fixed), cost(low)),
        ]
    )


def name_ramps(components: Components) -> None:
    ramps = (components.values(f"ramp_limit_{way}", np.inf) for way in ("up", "down"))
    components.name_left_out(np.isfinite(np.minimum(*ramps)), "the ramp limits")


def with_set_points(components: Components, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A `p_set` fixes the dispatch."""
    fixed = components.set_points()
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)


def _price_takers(components: Components, form: str, injection: np.ndarray) -> pd.DataFrame:
    no_price = np.full(injection.shape, np.nan)
    return _steps(components, form, injection, no_price, no_price)


def _steps(
    components: Components, form: str, injection: np.ndarray, start: np.ndarray, end: np.ndarray
) -> pd.DataFrame:
    snapshot, unit = used = np.nonzero(injection)
    names = [form.format(name) for name in components.names]
    return pd.DataFrame(
        {
            "id": [f"{names[place]}@{number + 1}" for number, place in zip(snapshot, unit, strict=True)],
            "zone": components.static["bus"].to_numpy(object)[unit],
            "period": snapshot + 1,
            "side": np.where(injection[used] > 0, "supply", "demand"),
            "price": start[used],
            "price_end": end[used],
            "quantity": np.abs(injection[used]),
            "owner": components.names.to_numpy(object)[unit],
        }
    )


# Lines and transformers as branches, and links as lines.

BASE_MVA = 100.0
"""PyPSA's reactances are per unit of 1 MVA, and a case's usually of this."""


def branches(parts: Components, buses: Any) -> pd.DataFrame:
    share = parts.values("s_max_pu", 1)
    low, high = parts.range("s_nom", -share, share)
    is_dc = (parts.static["bus0"].map(buses["carrier"]) == "DC").to_numpy()
    reactance = np.where(is_dc, parts.values("r_pu_eff"), parts.values("x_pu_eff")) * BASE_MVA
    if (unusable := ((reactance == 0) | ~np.isfinite(reactance)).any(axis=0)).any():
        raise InputError(f"{parts.plural} {listed(parts.names[unusable])}: no reactance, which a linear flow needs")
    angles = np.minimum(parts.values("v_ang_max", np.inf), -parts.values("v_ang_min", -np.inf))
    parts.name_left_out(np.isfinite(angles), "the angle limits")
    shift = parts.values("phase_shift")
    is_free = parts.values("phase_shift_min") < parts.values("phase_shift_max")
    parts.name_left_out(is_free | (shift != shift[0]), "changes of the phase shift (it stays at its first value)")
    return _rows(parts, min_flow=low, max_flow=high, reactance=reactance, phase_shift=shift[[0] * len(shift)])


def lines(links: Components) -> pd.DataFrame:
    is_committable = links.values("committable") > 0
    least = links.values("p_min_pu")
    links.name_left_out(is_committable, "commitment, and with it the minimum flow and the start-up costs")
    name_ramps(links)
    low, high = links.range("p_nom", np.where(is_committable, least.clip(max=0), least), links.values("p_max_pu", 1))
    low, high = with_set_points(links, low, high)
    efficiency = links.values("efficiency", 1)
    cost = links.values("marginal_cost")
    links.name_left_out(cost < 0, "the negative marginal cost")
    links.name_left_out(links.values("marginal_cost_quadratic") != 0, "the quadratic cost")
    links.name_left_out(links.values("delay") != 0, "the delay")
    gains = (low < 0) & ((efficiency < 1) | (cost > 0))
    links.name_left_out(gains, "what PyPSA lets a backward flow gain (here it bears the same loss and cost)")
    further_ends = links.static.filter(regex=r"^bus([2-9]|\d\d)$").fillna("")
    is_unfit = (further_ends != "").any(axis=1).to_numpy() | ((efficiency <= 0) | (efficiency > 1)).any(axis=0)
    if is_unfit.any():
        warn(f"left out: the links {listed(links.names[is_unfit])}, with a third bus or an efficiency outside 0 to 1")
    rows = _rows(links, min_flow=low, max_flow=high, loss=(1 - efficiency).round(12), tariff=cost.clip(min=0))
    return rows[~rows["id"].isin(links.names[is_unfit])]


def _rows(parts: Components, **columns: np.ndarray) -> pd.DataFrame:
    """One row for a component that never changes, and else a row per period."""
    varies = np.any([(values != values[0]).any(axis=0) for values in columns.values()], axis=0)
    wanted = np.tile(varies, (len(columns["min_flow"]), 1))
    wanted[0] = True
    part, snapshot = np.nonzero(wanted.T)
    ends = {"id": parts.names, "from_zone": parts.static["bus0"], "to_zone": parts.static["bus1"]}
    return pd.DataFrame(
        {name: values.to_numpy(object)[part] for name, values in ends.items()}
        | {"period": np.where(varies[part], snapshot + 1, np.nan)}
        | {name: values[snapshot, part] for name, values in columns.items()}
    )


_WITHOUT_ORDERS = ("storage_units", "stores", "processes", "shunt_impedances", "global_constraints")


def import_pypsa(network: Any) -> Case:
    """A case with a zone per bus and a period per snapshot, from a `pypsa.Network` or the path of a saved one.

    Loads take any price, and generators bid their marginal costs. A warning names all that is left out.
    """
    is_path = isinstance(network, str | PathLike)
    opened = open_network(network)
    if len(opened.snapshots) > MAX_PERIODS:
        raise InputError(
            f"the network has {len(opened.snapshots):,} snapshots, and a case at most {MAX_PERIODS:,} periods; "
            "take a day of it, as in network.copy(snapshots=network.snapshots[:24])"
        )
    for kind in _WITHOUT_ORDERS:
        if len(names := getattr(opened, kind, pd.DataFrame()).index):
            warn(f"left out: the {kind.replace('_', ' ')} {listed(names)}")
    loads = load_steps(Components(opened, "Load"))
    peak = loads.groupby("period")["quantity"].sum().to_numpy().max(initial=0)
    offers = generator_steps(Components(opened, "Generator"), peak)
    steps, limits = with_price_limits(pd.concat([loads, offers], ignore_index=True))
    tables = {kind: branches(Components(opened, kind), opened.buses) for kind in ("Line", "Transformer")}
    tables = _with_distinct_ids(tables | {"Link": lines(Components(opened, "Link"))})
    grid = [tables[kind] for kind in ("Line", "Transformer") if len(tables[kind])]
    return Case(
        steps,
        zones=pd.DataFrame({"zone": opened.buses.index.to_numpy(object)}),
        branches=pd.concat(grid) if grid else None,
        lines=tables["Link"],
        name=Path(network).stem if is_path else opened.name or "PyPSA",
        periods=len(opened.snapshots),
        network="plain",
        base_mva=BASE_MVA,
        **limits,
        **_clock(opened),
    )


def _with_distinct_ids(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """PyPSA lets a line, a transformer and a link share a name. Those get their kind before it."""
    names = pd.Index(np.concatenate([table["id"].unique() for table in tables.values()]))
    shared = set(names[names.duplicated()])
    return {
        kind: table.assign(id=[f"{kind} {name}" if name in shared else name for name in table["id"]])
        for kind, table in tables.items()
    }


def _clock(network: Any) -> dict[str, Any]:
    """The length of a period and, for evenly spaced times, the start. PyPSA's times have no zone, and count as UTC."""
    snapshots = network.snapshots
    weights = network.snapshot_weightings["objective"].to_numpy(float) * 60
    is_timed = isinstance(snapshots, pd.DatetimeIndex)
    gaps = np.unique(np.diff(snapshots) / pd.Timedelta(minutes=1)) if is_timed and len(snapshots) > 1 else weights[:1]
    is_even = len(gaps) == 1 and 1 <= gaps[0] <= 24 * 60 and np.isclose(gaps[0], round(gaps[0]))
    minutes = round(gaps[0]) if is_even else 60
    if not np.allclose(weights, minutes):
        warn(f"left out: the snapshot weightings; each period lasts {minutes} minutes, which changes welfare only")
    if not (is_timed and is_even):
        return {"period_minutes": minutes}
    return {"period_minutes": minutes, "start": pd.to_datetime(snapshots[0], utc=True).isoformat(), "timezone": "UTC"}
