"""Surplus, congestion income, shadow prices and price ranges, against hand calculation."""

from dataclasses import replace

import pytest
from hand_cleared import STEPS, table
from pytest import approx
from worked_examples import EXAMPLES

from mcp_clearing import Case, clear, read_result
from mcp_clearing.cases.awkward import ALL_FEATURES, awkward
from mcp_clearing.clearing.economics import with_economics

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.CaseWarning")


def rows(frame, *columns):
    return frame[list(columns)].values.tolist()


def two_zones(line="id,from_zone,to_zone,min_flow,max_flow AB,A,B,-40,40"):
    steps = f"{STEPS},owner S1,A,1,supply,10,60,north S2,A,1,supply,20,200,north DA,A,1,demand,90,50,north"
    return Case(table(f"{steps} SB,B,1,supply,60,200,south DB,B,1,demand,100,100,"), lines=table(line))


def test_a_full_line_earns_the_spread():
    """Prices are 20 and 60."""
    result = clear(two_zones())
    assert rows(result.surplus, "zone", "consumer", "producer") == [["A", 70 * 50, 10 * 60], ["B", 40 * 100, 0]]
    assert rows(result.congestion_income, "period", "income", "on_lines", "in_regions") == [[1, 1600, 1600, 0]]
    assert rows(result.shadow_prices, "id", "kind", "direction", "shadow_price") == [["AB", "line", "max", 40]]
    assert result.owners.values.tolist() == [
        ["", 0, 100, 100, -6000, 4000],
        ["north", 90, 50, 140, 40 * 20, 3500 + 600],
        ["south", 60, 0, 60, 3600, 0],
    ]


def test_losses_and_tariffs_come_out_of_a_line_s_income():
    """Of 40 MW bought at 20 and charged 1, 36 arrive at 60."""
    result = clear(two_zones("id,from_zone,to_zone,min_flow,max_flow,loss,tariff BA,B,A,-40,40,0.1,1"))
    assert rows(result.congestion_parts, "id", "kind", "income") == [["BA", "line", 36 * 60 - 40 * 21]]
    assert rows(result.shadow_prices, "direction", "shadow_price") == [["min", 0.9 * 60 - 21]]


def test_pun_demand_gains_against_the_pun_price():
    steps = (
        f"{STEPS},pun SA,A,1,supply,20,500, SB,B,1,supply,60,500, DA,A,1,demand,100,100,true DB,B,1,demand,80,300,true"
    )
    assert clear(Case(table(steps))).surplus["consumer"].tolist() == [(100 - 50) * 100, (80 - 50) * 300]


def test_a_fixed_term_is_shared_by_volume_and_an_owner_reaches_the_steps():
    steps = table(
        f"{STEPS},order D1,A,1,demand,100,100, S1,A,1,supply,50,200, X1,A,1,supply,10,10,X"
        " D2,A,2,demand,100,100, S2,A,2,supply,50,200, X2,A,2,supply,10,30,X"
    )
    result = clear(Case(steps, complex=table("id,kind,fixed_term,owner X,scalable,200,plant")))
    assert result.surplus["producer"].tolist() == [400 - 50, 1200 - 150]
    assert rows(result.owners, "owner", "sold", "surplus")[1] == ["plant", 40, 1400]
    assert result.complex["owner"].tolist() == ["plant"]


def test_an_hourly_seller_loses_in_the_cheap_quarters():
    result = clear(EXAMPLES["1a hourly step"].case())
    assert result.surplus["producer"].tolist() == [7.5 * (price - 45) for price in (20, 40, 60, 80)]


def test_a_region_earns_what_importers_pay_less_what_exporters_get():
    result = clear(EXAMPLES["4 long-term rights"].case())
    assert rows(result.congestion_parts, "id", "kind", "income") == [["A", "region", 35 * 100 + 30 * 55 - 65 * 10]]


@pytest.mark.parametrize("capacity", [0, 30], ids=["on rights alone", "through the domain"])
def test_an_hourly_zone_pays_for_what_it_imports_in_each_half_hour(capacity):
    """A takes 30 MW at 10 and then 10 MW at 30, and pays 30 for both."""
    case = Case(
        table(f"{STEPS} D,A,1,demand,100,20 S1,B,1,supply,10,100 S2,B,2,supply,30,100"),
        zones=table("zone,period_minutes A,60 B,30"),
        branches=table(f"id,from_zone,to_zone,reactance,min_flow,max_flow K,B,A,1,0,{capacity}"),
        borders=table("from_zone,to_zone,period_minutes B,A,30"),
        lta=table(f"from_zone,to_zone,capacity B,A,{30 - capacity}"),
        period_minutes=30,
    )
    assert clear(case, fallback=False).congestion_income["income"].tolist() == approx([30 * (30 - 10) / 2, 0])


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("4 long-term rights", {("K0", "branch", 1): 45, ("K1", "branch", 1): 45, ("A>B", "long-term right", 1): 90}),
        ("5 export limit", {("A", "position", 1): 30, ("AB", "line", 1): 10}),
        ("6 line set", {("S", "line set", 1): 30, ("AB", "line", 1): 10}),
        ("7 daily ramp", {("A", "daily ramp", 1): 40 + 30, ("A", "daily ramp", 2): 30}),
        ("1e hourly line", {("AB", "line", period): 35 - 30 for period in (1, 2, 3, 4)}),
    ],
)
def test_shadow_prices_of_todays_limits(example, expected):
    found = clear(EXAMPLES[example].case()).shadow_prices.set_index(["id", "kind", "period"])["shadow_price"]
    assert found.to_dict() == approx(expected)


@pytest.mark.parametrize("network", ["plain", "n-1", "intuitive"])
def test_a_branch_s_shadow_price_is_what_one_more_mw_adds(network):
    steps = table(f"{STEPS} SA,A,1,supply,10,500 SC,C,1,supply,50,500 D,C,1,demand,100,200 SB,B,1,supply,95,1")

    def cleared(capacity):
        branches = "id,from_zone,to_zone,min_flow,max_flow,reactance AB,A,B,-500,500,1 BC,B,C,-500,500,1"
        branches += f" AC,A,C,-500,{capacity},1"
        return clear(Case(steps, branches=table(branches), network=network))

    result, wider = cleared(60), cleared(61)
    assert result.shadow_prices["shadow_price"].sum() == approx(wider.welfare - result.welfare)
    assert set(result.shadow_prices["id"]) == {"AC"}


def test_a_price_is_open_between_the_steps_that_meet():
    steps = f"{STEPS} D,A,1,demand,100,50 S,A,1,supply,20,50 T,A,1,supply,70,50 E,A,2,demand,100,30 U,A,2,supply,20,50"
    assert rows(clear(Case(table(steps))).price_ranges, "lowest", "highest") == [[20, 70], [20, 20]]


def test_an_accepted_block_narrows_the_range():
    steps, blocks = f"{STEPS} D,A,1,demand,100,50 T,A,1,supply,70,50", f"{STEPS} B,A,1,supply,30,50"
    assert rows(clear(Case(table(steps), blocks=table(blocks))).price_ranges, "lowest", "highest") == [[30, 70]]


@pytest.mark.parametrize("seed", range(7))
def test_surplus_and_income_add_up_to_welfare(seed):
    result = clear(awkward(seed, ALL_FEATURES))
    gains = result.surplus["consumer"].sum() + result.surplus["producer"].sum()
    assert gains + result.congestion_income["income"].sum() == approx(result.welfare, abs=0.01, rel=1e-9)


def test_the_tables_are_stored_and_follow_from_a_result_without_them(tmp_path):
    case = two_zones()
    result = clear(case)
    result.write(tmp_path / "result")
    stored = read_result(tmp_path / "result")
    again = with_economics(case, replace(stored, surplus=stored.surplus[:0], owners=stored.owners[:0]))
    for name in ("surplus", "owners", "congestion_income", "congestion_parts", "shadow_prices", "price_ranges"):
        assert getattr(again, name).values.tolist() == getattr(result, name).values.tolist()


def test_a_small_weight_is_published_finely_enough_for_a_wide_domain():
    """C's 20 MW need the domain, and share its 80,000 MW from A with the 20 MW that it lets into B."""
    case = Case(
        table(f"{STEPS} S,A,1,supply,10,500 DB,B,1,demand,100,100 DC,C,1,demand,80,20"),
        branches=table("id,min_flow,max_flow outA,-inf,80000 inB,-inf,20"),
        ptdf=table("branch,zone,ptdf outA,A,1 inB,B,-1"),
        borders=table("from_zone,to_zone A,B A,C"),
        lta=table("from_zone,to_zone,capacity A,B,50"),
        network="plain",
    )
    weights = clear(case, fallback=False).details["lta_weights"]["weight"]
    assert weights.tolist() == approx([20 / (80_000 - 20)] * 3, rel=1e-9, abs=0)
