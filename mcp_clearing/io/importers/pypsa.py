"""Turn a PyPSA network into a nodal market: the market form of its linear optimal power flow.

Generators and loads become steps, lines and transformers become branches, and links become lines. PyPSA itself is
needed only here, and only when a network is imported.
"""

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

_UNLIMITED_MW = 1e10
"""A limit of this size or more is none."""
_LISTS = {"Generator": "generators", "Load": "loads", "Line": "lines", "Transformer": "transformers", "Link": "links"}

_BASE_MVA = 100.0
"""PyPSA's reactances are per unit of 1 MVA, and a case's usually of this."""

_WITHOUT_ORDERS = ("storage_units", "stores", "processes", "shunt_impedances", "global_constraints")


class Components:
    """The active components of one kind."""

    def __init__(self, network: Any, kind: str) -> None:
        self._network = network
        self._kind = kind
        self.plural = _LISTS[kind]
        static = getattr(network, self.plural)
        self.static: pd.DataFrame = static[static["active"]] if "active" in static else static
        for end in {"bus", "bus0", "bus1"} & set(static.columns):
            lost = self.names[~self.static[end].isin(network.buses.index)]
            if len(lost):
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
        """Warn of the components that are `affected` in any snapshot."""
        names = self.names[np.flatnonzero(np.atleast_2d(affected).any(axis=0))]
        if len(names):
            warn(f"left out of the {self.plural} {listed(names)}: {what}")


def import_pypsa(network: Any) -> Case:
    """Make a nodal market from a PyPSA network: the market form of its linear optimal power flow.

    Loads take any price, and generators bid their marginal costs. A `CaseWarning` names all that is left out, such as
    storage, commitment and ramps. This needs the optional package PyPSA.

    Args:
        network: A `pypsa.Network`, or the path of a saved one, such as a `.nc` file or a folder of CSV files. Its
            powers are read as MW, its costs as EUR/MWh, and its snapshots as UTC.

    Returns:
        A case with a zone per bus, a period per snapshot, and `network = "plain"`.

    Raises:
        InputError: PyPSA is not installed, or the network cannot be read, has investment periods or scenarios, has
            more snapshots than a case has periods, or has a component that a linear power flow cannot use.

    Examples:
        South has a load of 100 MW and gas at 30 EUR/MWh. A line brings it at most 60 MW of North's hydro, at 10.

        >>> import pypsa
        >>> from mcp_clearing import clear, import_pypsa
        >>> network = pypsa.Network()
        >>> _ = network.add("Bus", ["North", "South"])
        >>> _ = network.add("Generator", ["hydro", "gas"], bus=["North", "South"], p_nom=200, marginal_cost=[10, 30])
        >>> _ = network.add("Load", "town", bus="South", p_set=100)
        >>> _ = network.add("Line", "tie", bus0="North", bus1="South", x=0.1, s_nom=60)
        >>> clear(import_pypsa(network)).prices.set_index("zone")["price"].round(2).to_dict()
        {'North': 10.0, 'South': 30.0}
    """
    is_path = isinstance(network, str | PathLike)
    opened = _open_network(network)
    if len(opened.snapshots) > MAX_PERIODS:
        raise InputError(
            f"the network has {len(opened.snapshots):,} snapshots, and a case at most {MAX_PERIODS:,} periods; "
            "take a day of it, as in network.copy(snapshots=network.snapshots[:24])"
        )
    for kind in _WITHOUT_ORDERS:
        names = getattr(opened, kind, pd.DataFrame()).index
        if len(names):
            warn(f"left out: the {kind.replace('_', ' ')} {listed(names)}")
    loads = _load_steps(Components(opened, "Load"))
    peak = loads.groupby("period")["quantity"].sum().to_numpy().max(initial=0)
    offers = _generator_steps(Components(opened, "Generator"), peak)
    steps, limits = with_price_limits(pd.concat([loads, offers], ignore_index=True))
    tables = {kind: _branches(Components(opened, kind), opened.buses) for kind in ("Line", "Transformer")}
    tables = _with_distinct_ids(tables | {"Link": _lines(Components(opened, "Link"))})
    grid = [tables[kind] for kind in ("Line", "Transformer") if len(tables[kind])]
    return Case(
        steps,
        zones=pd.DataFrame({"zone": opened.buses.index.to_numpy(object)}),
        branches=pd.concat(grid) if grid else None,
        lines=tables["Link"],
        name=Path(network).stem if is_path else opened.name or "PyPSA",
        periods=len(opened.snapshots),
        network="plain",
        base_mva=_BASE_MVA,
        **limits,
        **_clock(opened),
    )


def _open_network(source: Any) -> Any:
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


def _load_steps(loads: Components) -> pd.DataFrame:
    return _price_takers(loads, "load:{}", loads.values("p_set") * loads.values("sign", -1))


def _generator_steps(generators: Components, demand: float) -> pd.DataFrame:
    """Output that must run takes any price, and the rest is bid at its marginal cost. `demand` is the peak load."""
    is_committable = generators.values("committable") > 0
    generators.name_left_out(is_committable, "commitment, and with it the minimum output and the start-up costs")
    _name_ramps(generators)
    has_most_energy = np.isfinite(generators.values("e_sum_max", np.inf))
    has_least_energy = np.isfinite(generators.values("e_sum_min", -np.inf))
    generators.name_left_out(has_most_energy | has_least_energy, "the limits on their energy")
    least = generators.values("p_min_pu")
    least = np.where(is_committable, least.clip(max=0), least)
    low, high = generators.range("p_nom", least, generators.values("p_max_pu", 1))
    low, high = _with_set_points(generators, low, high)
    crossed = (low > high + 1e-9).any(axis=0)
    if crossed.any():
        raise InputError(f"generators {listed(generators.names[crossed])}: p_min_pu is above p_max_pu")

    # The sign turns the generator's own unit and direction into MW fed in.
    sign = generators.values("sign", 1)
    low, high = np.sort([low * sign, high * sign], axis=0)
    # An unlimited unit gets a limit that all loads and limited units together could not reach.
    sizes = np.abs([low, high])
    limited_total = np.where(sizes < _UNLIMITED_MW, sizes, 0).sum(axis=(0, 2)).max(initial=0)
    reach = 2 * (demand + limited_total) + 1
    low = np.where(low < -_UNLIMITED_MW, -reach, low)
    high = np.where(high > _UNLIMITED_MW, reach, high)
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


def _name_ramps(components: Components) -> None:
    up = components.values("ramp_limit_up", np.inf)
    down = components.values("ramp_limit_down", np.inf)
    components.name_left_out(np.isfinite(np.minimum(up, down)), "the ramp limits")


def _with_set_points(components: Components, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A `p_set` fixes the dispatch."""
    fixed = components.set_points()
    return np.where(np.isnan(fixed), low, fixed), np.where(np.isnan(fixed), high, fixed)


def _price_takers(components: Components, form: str, injection: np.ndarray) -> pd.DataFrame:
    """Their price is NaN until the price limits are known."""
    no_price = np.full(injection.shape, np.nan)
    return _steps(components, form, injection, no_price, no_price)


def _steps(
    components: Components, form: str, injection: np.ndarray, start: np.ndarray, end: np.ndarray
) -> pd.DataFrame:
    used = np.nonzero(injection)
    snapshot, unit = used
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


def _branches(parts: Components, buses: Any) -> pd.DataFrame:
    share = parts.values("s_max_pu", 1)
    low, high = parts.range("s_nom", -share, share)
    is_dc = (parts.static["bus0"].map(buses["carrier"]) == "DC").to_numpy()
    reactance = np.where(is_dc, parts.values("r_pu_eff"), parts.values("x_pu_eff")) * _BASE_MVA
    unusable = ((reactance == 0) | ~np.isfinite(reactance)).any(axis=0)
    if unusable.any():
        raise InputError(f"{parts.plural} {listed(parts.names[unusable])}: no reactance, which a linear flow needs")
    angles = np.minimum(parts.values("v_ang_max", np.inf), -parts.values("v_ang_min", -np.inf))
    parts.name_left_out(np.isfinite(angles), "the angle limits")
    shift = parts.values("phase_shift")
    is_free = parts.values("phase_shift_min") < parts.values("phase_shift_max")
    parts.name_left_out(is_free | (shift != shift[0]), "changes of the phase shift (it stays at its first value)")
    first_shift = np.broadcast_to(shift[0], shift.shape)
    return _rows(parts, min_flow=low, max_flow=high, reactance=reactance, phase_shift=first_shift)


def _lines(links: Components) -> pd.DataFrame:
    is_committable = links.values("committable") > 0
    least = links.values("p_min_pu")
    links.name_left_out(is_committable, "commitment, and with it the minimum flow and the start-up costs")
    _name_ramps(links)
    least = np.where(is_committable, least.clip(max=0), least)
    low, high = links.range("p_nom", least, links.values("p_max_pu", 1))
    low, high = _with_set_points(links, low, high)
    efficiency = links.values("efficiency", 1)
    cost = links.values("marginal_cost")
    links.name_left_out(cost < 0, "the negative marginal cost")
    links.name_left_out(links.values("marginal_cost_quadratic") != 0, "the quadratic cost")
    links.name_left_out(links.values("delay") != 0, "the delay")
    gains = (low < 0) & ((efficiency < 1) | (cost > 0))
    links.name_left_out(gains, "what PyPSA lets a backward flow gain (here it bears the same loss and cost)")
    further_ends = links.static.filter(regex=r"^bus([2-9]|\d\d)$").fillna("")
    has_third_bus = (further_ends != "").any(axis=1).to_numpy()
    is_unfit = has_third_bus | ((efficiency <= 0) | (efficiency > 1)).any(axis=0)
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
    gaps = weights[:1]
    if is_timed and len(snapshots) > 1:
        gaps = np.unique(np.diff(snapshots) / pd.Timedelta(minutes=1))
    is_even = len(gaps) == 1 and 1 <= gaps[0] <= 24 * 60 and np.isclose(gaps[0], round(gaps[0]))
    minutes = round(gaps[0]) if is_even else 60
    if not np.allclose(weights, minutes):
        warn(f"left out: the snapshot weightings; each period lasts {minutes} minutes, which changes welfare only")
    if not (is_timed and is_even):
        return {"period_minutes": minutes}
    return {"period_minutes": minutes, "start": pd.to_datetime(snapshots[0], utc=True).isoformat(), "timezone": "UTC"}
