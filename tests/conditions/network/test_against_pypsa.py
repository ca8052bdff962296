"""Nodal clearing of MATPOWER's grids against PyPSA's DC optimal power flow.

PyPSA's network is built here from the text of the .m file, with no use of our importer.
"""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mcp_clearing import clear, import_matpower

pypsa = pytest.importorskip("pypsa")
networkx = pytest.importorskip("networkx")
pytestmark = pytest.mark.filterwarnings("ignore:pandas infers the `str` dtype:FutureWarning")

# HiGHS by default adds a little curvature to a quadratic program, which would shift PyPSA's prices.
SOLVING = {"solver_name": "highs", "solver_options": {"output_flag": False, "qp_regularization_value": 0.0}}
MODELLING = {"include_objective_constant": False}


def grid_file(name):
    package = find_spec("matpower") or pytest.skip("needs the matpower package")
    return Path(package.origin).with_name("data") / f"{name}.m"


def matrix_pattern(name):
    return re.compile(rf"^mpc\.{name} = \[(.*?)\];", re.DOTALL | re.MULTILINE)


def matrix(path, name):
    """A matrix of the file, with rows and columns numbered from 1 as in MATPOWER's manual."""
    text = matrix_pattern(name).search(path.read_text())[1]
    values = np.loadtxt(text.replace(";", "").splitlines(), comments="%")
    return pd.DataFrame(values).rename(index=lambda i: i + 1, columns=lambda j: j + 1)


def pypsa_network(path, rating_scale):
    bus, gen, cost, branch = (matrix(path, name) for name in ("bus", "gen", "gencost", "branch"))
    assert (gen[8] == 1).all() and (branch[11] == 1).all(), "everything is taken to be in service"
    assert (cost[[1, 4]] == [2, 3]).all(axis=None), "all costs are taken to be quadratic"

    def buses(numbers):
        return numbers.astype(int).astype(str).tolist()

    network = pypsa.Network()
    network.add("Carrier", "AC")
    network.add("Bus", buses(bus[1]))
    network.add("Load", buses(bus[1]), bus=buses(bus[1]), p_set=(bus[3] + bus[5]).to_numpy())
    network.add(
        "Generator",
        [f"G{row}" for row in gen.index],
        bus=buses(gen[1]),
        p_nom=1.0,  # So that the per-unit limits are in MW.
        p_min_pu=gen[10].to_numpy(),
        p_max_pu=gen[9].to_numpy(),
        marginal_cost_quadratic=cost[5].to_numpy(),
        marginal_cost=cost[6].to_numpy(),
    )
    # Phase shifts are left out, as in our import.
    network.add(
        "Line",
        [f"L{row}" for row in branch.index],
        bus0=buses(branch[1]),
        bus1=buses(branch[2]),
        x=(branch[4] * branch[9].replace(0, 1)).to_numpy(),
        r=branch[3].to_numpy(),
        s_nom=rating_scale * branch[6].replace(0, 1e6).to_numpy(),
    )
    return network


def our_clearing(path, rating_scale, **options):
    case = import_matpower(path, phase_shifts=False)
    limits = {name: rating_scale * case.branches[name] for name in ("min_flow", "max_flow")}
    return clear(case.replace(branches=case.branches.assign(**limits)), **options)


def splitting_lines(network):
    ends = network.lines[["bus0", "bus1"]]
    bridges = set(map(frozenset, networkx.bridges(networkx.MultiGraph(ends.to_numpy().tolist()))))
    return [line for line, *pair in ends.itertuples() if frozenset(pair) in bridges]


def our_dispatch(result):
    steps = result.steps[result.steps["id"].str.startswith("G")]
    output = steps["accepted"].where(steps["side"] == "supply", -steps["accepted"])
    return output.groupby(steps["id"].str.split("-").str[0]).sum()


def assert_same_optimum(result, network, undetermined=()):
    prices = result.prices.set_index("zone")["price"]
    assert prices.max() - prices.min() > 1, "an uncongested grid would prove little"
    expected = network.buses_t.marginal_price.iloc[0].drop(list(undetermined))
    assert prices.drop(list(undetermined)).to_dict() == pytest.approx(expected.to_dict(), abs=1e-4)

    flows = result.flows.set_index("id")["flow"]
    assert flows.to_dict() == pytest.approx(network.lines_t.p0.iloc[0].to_dict(), abs=1e-3)

    units = network.generators
    output = our_dispatch(result).reindex(units.index, fill_value=0)
    cost = output @ (units["marginal_cost"] + units["marginal_cost_quadratic"] * output)
    assert cost == pytest.approx(network.objective, rel=1e-8)


@pytest.mark.parametrize(("name", "rating_scale"), [("case24_ieee_rts", 0.6), ("case39", 0.75)])
def test_a_congested_grid_has_pypsas_prices_flows_and_cost(name, rating_scale):
    network = pypsa_network(grid_file(name), rating_scale)
    assert network.optimize(**SOLVING, **MODELLING) == ("ok", "optimal")
    assert_same_optimum(our_clearing(grid_file(name), rating_scale), network)


@pytest.mark.thorough
def test_the_european_grid_has_pypsas_prices_flows_and_cost(tmp_path):
    # The file gives every unit the same cost, so any feasible dispatch would be optimal.
    original, path = grid_file("case1354pegase"), tmp_path / "pegase.m"
    costs = np.random.default_rng(0).uniform(10, 100, len(matrix(original, "gen")))
    rows = "".join(f"2 0 0 3 0 {cost:.4f} 0;\n" for cost in costs)
    path.write_text(matrix_pattern("gencost").sub(f"mpc.gencost = [\n{rows}];", original.read_text()))

    network = pypsa_network(path, 1.0)
    assert network.optimize(**SOLVING, **MODELLING) == ("ok", "optimal")
    assert_same_optimum(our_clearing(path, 1.0), network)


def solve_securely(network):
    outages = network.lines.index.difference(splitting_lines(network))
    return network.optimize.optimize_security_constrained(branch_outages=outages, model_kwargs=MODELLING, **SOLVING)


def secure_price_with_more_load(path, rating_scale, bus, extra_mw):
    network = pypsa_network(path, rating_scale)
    network.loads.loc[bus, "p_set"] += extra_mw
    assert solve_securely(network) == ("ok", "optimal")
    return network.buses_t.marginal_price.iloc[0][bus]


@pytest.mark.thorough
# Bus 24 has no load and two lines. Losing either is the same contingency, so when that binds, the two
# limits may share their shadow price in any way, and only a range is determined for the bus's price.
@pytest.mark.parametrize(
    ("name", "rating_scale", "undetermined"), [("case24_ieee_rts", 0.8, ["24"]), ("case39", 1.4, [])]
)
def test_n_1_has_pypsas_security_constrained_prices_flows_and_cost(name, rating_scale, undetermined):
    path = grid_file(name)
    network = pypsa_network(path, rating_scale)
    assert solve_securely(network) == ("ok", "optimal")

    result = our_clearing(path, rating_scale, network="n-1")
    assert_same_optimum(result, network, undetermined)
    for bus in undetermined:
        low, high = (secure_price_with_more_load(path, rating_scale, bus, mw) for mw in (-0.01, 0.01))
        assert result.prices.set_index("zone")["price"][bus] == pytest.approx((low + high) / 2, abs=0.01)
    assert sorted(result.details["splitting_outages"]["branch"]) == sorted(splitting_lines(network))
    assert (result.details["binding_limits"]["outage"] != "").any()


@pytest.mark.thorough
def test_n_1_sheds_load_where_pypsa_finds_no_secure_dispatch():
    path = grid_file("case39")
    assert solve_securely(pypsa_network(path, 1.3)) == ("warning", "infeasible")
    assert (our_clearing(path, 1.3, network="n-1").curtailment["side"] == "demand").any()
