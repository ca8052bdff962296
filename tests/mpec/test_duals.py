"""The builders' conditions against the duals of linear programs that are written here by hand."""

import numpy as np
import pyomo.environ as pyomo
import pytest
from mpec_markets import largest_miss, steps, table
from scipy.optimize import linprog

import mcp_clearing.pyomo_solver  # noqa: F401
from mcp_clearing import Case
from mcp_clearing.mpec.emit import to_pyomo

PERIODS = 4
EYE, NONE = np.eye(PERIODS), np.zeros((PERIODS, PERIODS))
CHANGE = np.diff(EYE, axis=0)


class Market:
    """A supply and a demand step in each zone and period, with random terms so that the duals are unique."""

    def __init__(self, zones, seed):
        random = np.random.default_rng(seed)
        self.zones, cells = zones, [(zone, period + 1) for zone in zones for period in range(PERIODS)]
        self.asks, self.bids = random.uniform(10, 90, len(cells)), random.uniform(100, 200, len(cells))
        self.wanted = random.uniform(50, 150, len(cells))
        self.steps = steps(
            *[(*cell, "supply", ask, 1000) for cell, ask in zip(cells, self.asks, strict=True)],
            *[(*c, "demand", bid, q) for c, bid, q in zip(cells, self.bids, self.wanted, strict=True)],
        )

    def duals(self, cost, bounds, injected, rows, limits):
        """With further columns, which inject into the zones and keep `rows @ columns <= limits`."""
        cells = np.eye(len(self.asks))
        found = linprog(
            np.concatenate([self.asks, -self.bids, cost]),
            A_eq=np.hstack([cells, -cells, injected]),
            b_eq=np.zeros(len(cells)),
            A_ub=np.hstack([np.zeros((len(rows), 2 * len(cells))), rows]),
            b_ub=limits,
            bounds=[(0, 1000)] * len(cells) + [(0, q) for q in self.wanted] + bounds,
        )
        assert found.success
        return found.eqlin.marginals, -found.ineqlin.marginals, -found.upper.marginals[2 * len(cells) :]


def solved_from_zero(case):
    """So that nothing of the product's own linear programs is left in the answer."""
    model = to_pyomo(case, approach=2)
    for variable in model.component_data_objects(pyomo.Var):
        variable.value = 0
    pyomo.assert_optimal_termination(pyomo.SolverFactory("mcp_clearing").solve(model))
    assert largest_miss(model) <= 1e-6
    return model


def agree(duals, *components):
    assert np.any(duals > 1e-3), "nothing binds, so nothing is tested"
    found = [component[key].value for component in components for key in sorted(component)]
    return found == pytest.approx(duals, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_load_gradients(seed):
    market = Market("A", seed)
    prices = [5.0, 95.0, 7.0, 97.0]
    own = [("A", period + 1, "supply", price, 45, "C") for period, price in enumerate(prices)]
    bids = table("zone period side price quantity order", *[(*row, "") for row in market.steps.to_numpy()], *own)
    model = solved_from_zero(Case(bids, complex=table("id kind ramp_up ramp_down", ("C", "mic", 0.2, 0.3))))
    rows, limits = np.vstack([CHANGE, -CHANGE]), [12] * 3 + [18] * 3
    balance, gradients, _ = market.duals(prices, [(0, 45)] * PERIODS, EYE, rows, limits)
    assert agree(balance, model.MCP)
    assert agree(gradients, model.K_gradient_up, model.K_gradient_down)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_line_with_losses_a_tariff_and_ramps(seed):
    market = Market("AB", seed)
    columns = "id from_zone to_zone min_flow max_flow loss tariff ramp_up ramp_down initial_flow"
    model = solved_from_zero(Case(market.steps, lines=table(columns, ("L", "A", "B", -19, 23, 0.04, 1.5, 17, 29, 11))))
    injected = np.block([[-EYE, 0.96 * EYE], [0.96 * EYE, -EYE]])
    change = np.vstack([EYE[:1], CHANGE]) @ np.hstack([EYE, -EYE])
    limits = [17 + 11, 17, 17, 17, 29 - 11, 29, 29, 29]
    bounds = [(0, 23)] * PERIODS + [(0, 19)] * PERIODS
    balance, ramps, capacities = market.duals([1.5] * 8, bounds, injected, np.vstack([change, -change]), limits)
    assert agree(balance, model.MCP)
    assert agree(ramps, model.K_line_ramp_up, model.K_line_ramp_down)
    assert agree(capacities, model.K_forward, model.K_backward)


@pytest.mark.parametrize("network", ["intuitive", "plain"])
@pytest.mark.parametrize("seed", range(3))
def test_flow_based_limits(seed, network):
    market = Market("ABC", seed)
    ptdf = {"k": (0.6, 0.25, 0.0), "l": (-0.2, 0.45, 0.0)}
    case = Case(
        market.steps,
        branches=table("id min_flow max_flow", ("k", -14, 17), ("l", -11, 13)),
        ptdf=table("branch zone ptdf", *[(b, z, f) for b in ptdf for z, f in zip("ABC", ptdf[b], strict=True)]),
        network=network,
    )
    model = solved_from_zero(case)
    # The columns are the exports of A and of B, which C takes.
    injected = np.block([[-EYE, NONE], [NONE, -EYE], [EYE, EYE]])
    flows = np.kron(np.array(list(ptdf.values()))[:, :2], EYE)
    limits = np.repeat([17, 13, 14, 11], PERIODS)
    balance, branches, _ = market.duals([0] * 8, [(None, None)] * 8, injected, np.vstack([flows, -flows]), limits)
    assert agree(balance, model.MCP)
    if network == "intuitive":
        assert agree(branches, model.K_branch_max, model.K_branch_min)
    else:
        keys = [(b, "", t + 1, way) for way in ("max", "min") for b in ptdf for t in range(PERIODS)]
        assert agree(branches, {place: model.K_security[key] for place, key in enumerate(keys)})
