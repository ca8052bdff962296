"""A PyPSA network's components as plain tables. PyPSA itself is needed only here, and only when one is imported."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.tables.problems import listed, warn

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
        self._network, self._kind, self.plural = network, kind, _LISTS[kind]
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
        fixed, series = self.values("p_set", np.nan), getattr(self._network, f"{self.plural}_t")["p_set"]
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
