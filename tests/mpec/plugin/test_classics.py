"""Published complementarity problems, through SolverFactory("mcp_clearing")."""

import numpy as np
import pyomo.environ as pyomo
import pytest
from pyomo.mpec import Complementarity, complements

import mcp_clearing.pyomo_solver  # noqa: F401

STARTS = [None, (0, 0, 0, 0), (1, 1, 1, 1), (100, 100, 100, 100), (1, 0, 1, 0), (1, 0, 0, 0), (0, 1, 1, 0)]
DEGENERATE = pytest.approx([np.sqrt(6) / 2, 0, 0, 0.5], abs=1e-5)


def solution(functions, start, size):
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(range(size), initialize=start and dict(enumerate(start[:size])))
    bodies = functions(*model.x.values())
    model.f = Complementarity(range(size), rule=lambda m, i: complements(bodies[i] >= 0, m.x[i] >= 0))
    pyomo.assert_optimal_termination(pyomo.SolverFactory("mcp_clearing").solve(model))
    return [x.value for x in model.x.values()]


def quadratics(by_c, by_d, constant):
    return lambda a, b, c, d: (
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + by_c * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + by_d * d - constant,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    )


@pytest.mark.parametrize("start", STARTS)
def test_kojima_shindo_ends_at_one_of_its_two_solutions(start):
    found = solution(quadratics(10, 9, 9), start, 4)
    assert found in (DEGENERATE, pytest.approx([1, 0, 3, 0], abs=1e-5))


@pytest.mark.parametrize("start", STARTS)
def test_josephy_ends_at_its_only_solution(start):
    assert solution(quadratics(3, 3, 1), start, 4) == DEGENERATE


@pytest.mark.parametrize("start", STARTS)
def test_munson_ends_at_its_only_solution(start):
    found = solution(lambda a, b, c: (a + 2 * b + 3 * c - 1, b - c + 1, a + b + 1), start, 3)
    assert found == pytest.approx([1, 0, 0], abs=1e-6)


CAPACITY = {"seattle": 350, "san-diego": 600}
DEMAND = {"new-york": 325, "chicago": 300, "topeka": 275}
MILES = {"seattle": (2.5, 1.7, 1.8), "san-diego": (2.5, 1.8, 1.4)}
COST = {(i, j): 0.09 * miles for i in MILES for j, miles in zip(DEMAND, MILES[i], strict=True)}


def transport(demand, start):
    """Dantzig's canneries, as an equilibrium."""
    m = pyomo.ConcreteModel()
    m.w, m.p, m.x = (pyomo.Var(list(keys), initialize=start) for keys in (CAPACITY, DEMAND, COST))
    m.profit = Complementarity(
        list(COST), rule=lambda m, i, j: complements(m.w[i] + COST[i, j] >= m.p[j], m.x[i, j] >= 0)
    )
    m.supply = Complementarity(
        list(CAPACITY), rule=lambda m, i: complements(sum(m.x[i, :]) <= CAPACITY[i], m.w[i] >= 0)
    )
    m.demand = Complementarity(
        list(DEMAND), rule=lambda m, j: complements(sum(m.x[:, j]) >= demand(j, m.p[j]), m.p[j] >= 0)
    )
    pyomo.assert_optimal_termination(pyomo.SolverFactory("mcp_clearing").solve(m))
    return m


@pytest.mark.parametrize("start", [None, 0, 1, 500])
def test_the_transport_equilibrium_has_dantzigs_cost_and_prices(start):
    model = transport(lambda market, _: DEMAND[market], start)
    assert sum(COST[route] * model.x[route].value for route in COST) == pytest.approx(153.675)
    assert [p.value for p in model.p.values()] == pytest.approx([0.225, 0.153, 0.126])


@pytest.mark.parametrize("start", [None, 0, 0.01, 1, 50])
def test_elastic_demand_calibrated_to_that_equilibrium_returns_to_it(start):
    reference = {"new-york": (0.225, 1.5), "chicago": (0.153, 1.2), "topeka": (0.126, 2.0)}
    model = transport(lambda j, price: DEMAND[j] * (reference[j][0] / price) ** reference[j][1], start)
    assert [p.value for p in model.p.values()] == pytest.approx([0.225, 0.153, 0.126])
