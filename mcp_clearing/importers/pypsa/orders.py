"""Generators and loads as steps. A price-taker's price is NaN until the price limits are known."""

import numpy as np
import pandas as pd

from mcp_clearing.errors import InputError
from mcp_clearing.importers.pypsa.network import Components
from mcp_clearing.tables.problems import listed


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
    low, high = np.where(low < -1e10, -reach, low), np.where(high > 1e10, reach, high)
    fixed = np.clip(0, low, high)
    linear, quadratic = (
        generators.values("marginal_cost") / sign,
        generators.values("marginal_cost_quadratic") / sign**2,
    )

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
