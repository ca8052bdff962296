"""A MATPOWER file becomes the market form of its DC optimal power flow."""

from importlib.util import find_spec
from math import degrees, inf
from pathlib import Path

import pytest
from file_samples import MATPOWER, assert_same_case

from mcp_clearing import CaseWarning, InputError, clear
from mcp_clearing.io.importers.matpower import import_matpower


@pytest.fixture
def load(tmp_path):
    def load_text(old="", new=""):
        assert old in MATPOWER
        (tmp_path / "three.m").write_text(MATPOWER.replace(old, new, 1) if old else MATPOWER + new)
        return import_matpower(tmp_path / "three.m")

    return load_text


def steps(case, prefix=""):
    chosen = case.steps[case.steps["id"].str.startswith(prefix)]
    return chosen[["id", "zone", "side", "price", "price_end", "quantity"]].to_numpy().tolist()


def test_loads_take_any_price_and_generators_bid_their_marginal_cost(load):
    assert steps(load()) == [
        ["D2", "2", "demand", 4000, 4000, 100],
        ["D3", "3", "supply", -500, -500, 20],
        ["G1-min", "1", "supply", -500, -500, 50],
        ["G1", "1", "supply", 15, 30, 150],
        ["G2", "2", "supply", 30, 30, 100],
        ["G3-1", "3", "supply", 20, 20, 20],
        ["G3-2", "3", "supply", 40, 40, 40],
    ]


def test_the_grid_keeps_what_is_in_service_with_taps_in_the_reactance(load):
    case = load()
    assert (case.name, case.network, case.zones["zone"].tolist()) == ("three", "plain", ["1", "2", "3"])
    assert case.branches[["id", "min_flow", "max_flow"]].to_numpy().tolist() == [
        ["L1", -80, 80],
        ["L2", -inf, inf],
    ]
    assert case.branches["reactance"].tolist() == pytest.approx([0.1, 0.3])


SHIFTED = f"""mpc.baseMVA = 200;
mpc.bus = [1 3 0 0 0; 2 1 100 0 0];
mpc.gen = [1 0 0 0 0 1 100 1 500 0; 2 0 0 0 0 1 100 1 500 0];
mpc.branch = [1 2 0 0.2 0 55 0 0 0 0 1; 1 2 0 0.2 0 0 0 0 0 {degrees(0.02)} 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


@pytest.mark.parametrize(("kept", "flows", "prices"), [(True, [55, 35], [10, 30]), (False, [50, 50], [10, 10])])
def test_a_phase_shift_pushes_flow_onto_the_other_branch(tmp_path, kept, flows, prices):
    """The shifted branch carries 200 x 0.02 / 0.2 = 20 MW less than the other, which is full at 55."""
    (tmp_path / "two.m").write_text(SHIFTED)
    result = clear(import_matpower(tmp_path / "two.m", phase_shifts=kept))
    assert result.flows["flow"].tolist() == pytest.approx(flows)
    assert result.prices["price"].tolist() == pytest.approx(prices)


def test_a_phase_shift_needs_the_base_of_the_reactances(tmp_path):
    (tmp_path / "two.m").write_text(SHIFTED.partition("\n")[2])
    with pytest.raises(InputError, match=r"need mpc\.baseMVA"):
        import_matpower(tmp_path / "two.m")


def test_a_negative_minimum_is_demand_whose_value_falls(load):
    assert steps(load("200  50", "200 -40"), "G1") == [
        ["G1-1", "1", "demand", 10, 6, 40],
        ["G1-2", "1", "supply", 10, 30, 200],
    ]


def test_an_unlimited_generator_can_serve_every_load(load):
    assert 120 < steps(load("100   0;", "Inf 0;"), "G2")[0][-1] < inf


def test_the_price_limits_widen_to_hold_the_costs(load):
    case = load("30 0;", "9000 0;")
    assert steps(case, "D2")[0][3] == case.price_max > 9000


def test_commas_continuations_and_comments_change_nothing(load):
    assert_same_case(load("2  1   90  0  10;", "2, 1, ... [MW]\n 90, 0, 10 % ];\n%{\n 5 1 1 0 0\n%}"), load())


def test_the_usual_conversion_from_kilowatts_is_applied(load):
    assert steps(load(new="mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;"), "D3")[0][-1] == 0.02


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("", "mpc.dcline = [1 2 1];", "1 DC line"),
        ("3  0.05 10 7", "4 0.001 0.05 10 7", "G1 is above quadratic"),
        ("40 1200", "40 500", "G3 is not convex"),
    ],
)
def test_what_a_market_cannot_express_is_warned_of(load, old, new, message):
    with pytest.warns(CaseWarning, match=message):
        load(old, new)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.gencost", "mpc.other", "no matrix mpc.gencost"),
        ("1  2  0 0.1", "1  9  0 0.1", "row 16: unknown bus 9"),
        ("1  2  0 0.1", "1  2  0 0", "row 16: x is 0"),
        ("90  0", "x  0", r"row 5: column 3 \(Pd\)"),
        ("90  0", "90", "row 5: 4 columns"),
        ("200  50", "20  50", "Pmin is above Pmax"),
        ("2  30 0", "5  30 0", "row 23: expected model"),
        ("", "mpc.gen(1, 9) = 5;", "row 27: .* is code"),
    ],
)
def test_a_faulty_file_gets_a_message_with_its_row(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(old, new)


@pytest.mark.parametrize(
    ("name", "buses", "branches", "load_mw"),
    [
        ("case24_ieee_rts", 24, 38, 2850),
        ("case39", 39, 46, 6254.23),
        ("case1354pegase", 1354, 1991, 73059.67),
    ],
)
def test_the_standard_grids_have_their_published_size(name, buses, branches, load_mw):
    # Importing the package would look for Octave, and we need only its files.
    package = find_spec("matpower") or pytest.skip("needs the matpower package")
    case = import_matpower(Path(package.origin).parent / "data" / f"{name}.m")
    loads = case.steps[case.steps["id"].str.startswith("D")]
    net_load = loads["quantity"].where(loads["side"] == "demand", -loads["quantity"]).sum()
    assert (len(case.zones), len(case.branches), net_load) == (buses, branches, pytest.approx(load_mw))
