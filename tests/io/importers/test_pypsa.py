"""A PyPSA network clears at the prices and flows of PyPSA's own optimisation."""

import sys

import pandas as pd
import pytest

from mcp_clearing import CaseWarning, InputError, clear, import_pypsa

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.fixture
def network():
    """A triangle with a phase shifter and a congested line, and an island on a lossy link."""
    pypsa = pytest.importorskip("pypsa")
    grid = pypsa.Network()
    grid.set_snapshots(pd.date_range("2025-01-01", periods=3, freq="h"))
    grid.add("Bus", ["north", "south", "east", "island"], v_nom=[380, 380, 220, 110])
    grid.add("Line", "1", bus0="north", bus1="south", x=40, r=1, s_nom=200, s_max_pu=0.7)
    grid.add("Line", "idle", bus0="north", bus1="south", x=1, s_nom=900, active=False)
    grid.add("Transformer", "1", bus0="north", bus1="east", x=0.1, s_nom=500, phase_shift=1.5)
    grid.add("Transformer", "2", bus0="east", bus1="south", x=0.15, s_nom=500, tap_ratio=1.05)
    grid.add("Link", "cable", bus0="south", bus1="island", p_nom=60, efficiency=0.95, marginal_cost=2)
    grid.add(
        "Generator", "wind", bus="north", p_nom=400, marginal_cost=1, p_max_pu=pd.Series([1, 0.2, 0.6], grid.snapshots)
    )
    grid.add("Generator", "coal", bus="east", p_nom=150, marginal_cost=30, p_min_pu=0.2)
    grid.add("Generator", "gas", bus="south", p_nom=500, marginal_cost=pd.Series([60, 65, 70], grid.snapshots))
    grid.add("Generator", "diesel", bus="island", p_nom=100, marginal_cost=200)
    grid.add("Generator", "smelter", bus="north", p_nom=25, marginal_cost=45, p_min_pu=-1, p_max_pu=0)
    grid.add("Load", "south", bus="south", p_set=pd.Series([330, 300, 90], grid.snapshots))
    grid.add("Load", "island", bus="island", p_set=pd.Series([40, 80, 30], grid.snapshots))
    return grid


@pytest.mark.thorough
def test_prices_and_flows_are_those_of_pypsa(network):
    network.optimize(solver_name="highs", log_to_console=False)
    case = import_pypsa(network)
    result = clear(case)
    prices = result.prices.pivot(index="period", columns="zone", values="price")
    flows = result.flows.pivot(index="period", columns="id", values="flow")
    assert prices[network.buses.index].to_numpy() == pytest.approx(network.buses_t.marginal_price.to_numpy(), abs=1e-5)
    assert prices.iloc[0].nunique() == 4
    assert flows["Line 1"].tolist() == pytest.approx(network.lines_t.p0["1"].tolist(), abs=1e-5)
    assert flows["cable"].tolist() == pytest.approx(network.links_t.p0["cable"].tolist(), abs=1e-5)
    assert (pd.Timestamp(case.start), case.period_minutes) == (pd.Timestamp("2025-01-01T00:00Z"), 60)


@pytest.mark.thorough
def test_a_saved_network_gives_the_same_case(network, tmp_path):
    network.export_to_csv_folder(tmp_path / "grid")
    saved = import_pypsa(tmp_path / "grid")
    live = import_pypsa(network)
    for table in ("steps", "branches", "lines"):
        pd.testing.assert_frame_equal(getattr(saved, table), getattr(live, table))


def test_what_is_left_out_is_named(network):
    network.add("StorageUnit", "battery", bus="south", p_nom=5)
    network.add("Link", "heat pump", bus0="south", bus1="island", p_nom=5, efficiency=3)
    network.add("Generator", "peaker", bus="south", p_nom=5, p_min_pu=0.5, committable=True, ramp_limit_up=0.1)
    network.add("Generator", "planned", bus="south", p_nom_extendable=True)
    with pytest.warns(CaseWarning) as caught:
        case = import_pypsa(network)
    told = " ".join(str(warning.message) for warning in caught)
    for words in ("storage units battery", "links heat pump", "peaker: commitment", "peaker: the ramp", "planned: exp"):
        assert words in told
    assert case.lines["id"].tolist() == ["cable"]


@pytest.mark.thorough
def test_a_file_of_another_kind_is_refused(network, tmp_path):
    (tmp_path / "grid.nc").write_text("no network")
    for path in (tmp_path / "grid.nc", tmp_path):
        with pytest.raises(InputError, match="not a PyPSA network"):
            import_pypsa(path)


def test_pypsa_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match="pip install pypsa"):
        import_pypsa("grid.nc")
