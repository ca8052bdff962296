"""Solving a few periods at a time reaches every period."""

import numpy as np
import pandas as pd
from pytest import approx

from mcp_clearing import Case
from mcp_clearing.clearing.equilibrium.starts import solved_by_windows
from mcp_clearing.conditions.model import build_model
from mcp_clearing.solver.problem import NEVER


def test_windows_solve_a_market_whose_periods_nothing_couples():
    periods = np.arange(1, 19)
    supply = pd.DataFrame({"period": periods, "side": "supply", "price": 10.0 + periods, "quantity": 100.0})
    steps = pd.concat([supply, supply.assign(side="demand", price=90.0, quantity=40.0)], ignore_index=True)
    model = build_model(Case(steps.assign(zone="A")), "intuitive")
    problem = model.system.problem(model.bounds(model.no_fixings))
    x = solved_by_windows(model, problem, np.zeros(len(problem.lower)), NEVER, 1e-6)
    assert x[model.price[0]] == approx(10.0 + periods)
    assert x[model.step] == approx(40.0)
