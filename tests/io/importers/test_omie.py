"""OMIE's files become the orders that they describe."""

from math import inf

import pytest
from omie_samples import capacity_lines, curve_lines, new_cab, new_det, old_cab, old_det, save

from mcp_clearing import CaseWarning, InputError
from mcp_clearing.io.importers.omie import import_omie

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.errors.CaseWarning")

ONE_OFFER = ([new_cab(1, "GEN")], [new_det(1, 1, 20, 50)])


@pytest.fixture
def load(tmp_path):
    def load_files(cab=None, det=None, day="20250621", **others):
        files = {"cab": cab, "det": det, **others}
        return import_omie(**{k: save(tmp_path / f"{k}_{day}.1", lines) for k, lines in files.items() if lines})

    return load_files


def rows(table, *columns):
    return table[list(columns)].to_numpy().tolist()


def test_the_old_layout_gives_minimum_income_gradients_stops_and_indivisible_steps(load):
    cab = [old_cab(1, "COAL", ramps=(2.5, 0), terms=(24000, 12.5)), old_cab(2, "HYDRO", zone=2, ramps=(1, 3))]
    det = [old_det(1, 1, -10.01, 100.5, flags="NN"), old_det(2, 1, 30, 7, flags="SN"), old_det(3, 2, 180, 9)]
    case = load([*cab, old_cab(3, "ONEE", "C", zone=5)], det, "20250318")
    assert rows(case.steps, "id", "zone", "side", "price", "quantity", "order", "indivisible", "scheduled_stop") == [
        ["COAL-1-1", "ES", "supply", -10.01, 100.5, "COAL", True, True],
        ["HYDRO-1-1", "PT", "supply", 30, 7, "HYDRO", False, False],
        ["ONEE-2-1", "ES", "demand", 180, 9, "", False, False],
    ]
    assert rows(case.complex, "id", "kind", "fixed_term", "variable_term", "ramp_up", "ramp_down") == [
        ["COAL", "mic", 24000, 12.5, 2.5, inf],
        ["HYDRO", "mic", 0, 0, 1, 3],
    ]


def test_the_new_layout_gives_blocks_groups_and_scalable_orders(load):
    cab = [
        new_cab(1, "GAS", fixed=900),
        new_cab(2, "PUMP"),
        new_cab(3, "PUMP", "C"),
        new_cab(4, "IDLE", fixed=5),
    ]
    det = [
        new_det(1, 1, 50, 80),
        *(new_det(1, period, 60, 10, block=1, group=1, ratio=0.5) for period in (1, 2, 25)),
        new_det(1, 2, 70, 20, block=2, ratio=1),
        new_det(2, 1, 5, 30, minimum=12),
        new_det(3, 1, 4, 30),
        new_det(4, 25, 4, 30),
    ]
    case = load(cab, det)
    assert rows(case.blocks, "id", "period", "min_ratio", "exclusive_group") == [
        ["GAS-B1", 1, 0.5, "GAS-G1"],
        ["GAS-B1", 2, 0.5, "GAS-G1"],
        ["GAS-B2", 2, 1, ""],
    ]
    assert rows(case.steps, "order", "min_quantity") == [["GAS", 0], ["PUMP#2", 12], ["", 0]]
    assert rows(case.complex, "id", "kind", "fixed_term") == [
        ["GAS", "scalable", 900],
        ["PUMP#2", "scalable", 0],
    ]


@pytest.mark.parametrize(
    ("day", "periods", "minutes"),
    [
        ("20250323", 24, 60),
        ("20250330", 23, 60),
        ("20241027", 25, 60),
        ("20251001", 96, 15),
        ("20251026", 100, 15),
        ("20260329", 92, 15),
    ],
)
def test_the_delivery_date_decides_the_periods(load, day, periods, minutes):
    case = load(ONE_OFFER[0], [new_det(1, period + 1, 20, 50) for period in range(1500 // minutes)], day)
    assert (case.periods, len(case.steps), case.period_minutes) == (periods, periods, minutes)


def test_without_a_dated_name_the_day_follows_the_last_bid_or_else_the_rows(load):
    det = [new_det(1, period + 1, 20, 50) for period in range(24)]
    with pytest.warns(CaseWarning, match="taking it to be 2025-03-30"):
        assert load([new_cab(1, "GEN", submitted="20250329110000")], det, "x").periods == 23
    case = load(ONE_OFFER[0], [new_det(1, period + 1, 20, 50) for period in range(96)], "x")
    assert (case.periods, case.period_minutes) == (96, 15)


def test_without_capacities_the_countries_are_joined_with_a_warning(load):
    with pytest.warns(CaseWarning, match="joined without limit, and France is left out"):
        assert rows(load(*ONE_OFFER).lines, "min_flow", "max_flow") == [[-inf, inf]]


def test_capacities_limit_portugal_and_size_france(load):
    limits = [
        (1, 2, "-3.056,0", "960,5"),
        (2, 2, "0", "10"),
        (1, 3, "-1.300,0", "750,0"),
        (2, 3, "100", "400"),
    ]
    det = [new_det(1, 1, 20, 50), new_det(1, 2, 20, 50)]
    case = load(ONE_OFFER[0], det, capacity=capacity_lines(limits), france_prices=["period,price", "1,80", "2,-5"])
    assert rows(case.lines[:2], "from_zone", "min_flow", "max_flow") == [["ES", -3056, 960.5], ["ES", 0, 10]]
    assert rows(case.steps[2:], "period", "side", "price", "quantity") == [
        [1, "supply", 80, 1300],
        [1, "demand", 80, 750],
        [2, "demand", -5, 300],
        [2, "demand", 4000, 100],
    ]


def test_a_french_exchange_is_price_taking_and_an_hourly_one_serves_its_four_quarters(load):
    exchange = ["period,export_es_to_fr", "1,-200", *(f"{hour},300" for hour in range(2, 25))]
    case = load(ONE_OFFER[0], [new_det(1, p, 20, 50) for p in (4, 5)], "20251001", france_exchange=exchange)
    assert rows(case.steps[2:], "period", "side", "price", "quantity") == [
        [4, "supply", -500, 200],
        [5, "demand", 4000, 300],
    ]


def test_old_curves_are_in_cents_and_their_matched_rows_are_left_out(load):
    offered = [("1", "MI", "C", "3.922,0", "18,030", "O"), ("1", "MI", "V", "29,7", "5,369", "O")]
    case = load(curves=curve_lines([*offered, ("1", "MI", "V", "29,7", "5,369", "C")], "31/05/2010"))
    assert rows(case.steps, "side", "price", "quantity") == [["demand", 180.3, 3922], ["supply", 53.69, 29.7]]
    assert (case.periods, case.price_min, case.price_max) == (1, 0, 180.3)


def test_newer_curves_split_the_market_only_where_they_name_the_countries(load):
    curves = [(period, zone, "V", "1,0", "53,69", "O") for period, zone in (("H1Q1", "MI"), ("H1Q2", "PT"))]
    capacity = capacity_lines([("H1Q1", 2, "-5", "6"), ("H1Q2", 2, "-7", "8")], "01/10/2025")
    case = load(curves=curve_lines(curves, "01/10/2025", newer=True), capacity=capacity)
    assert rows(case.steps, "zone", "period", "price") == [["ES", 1, 53.69], ["PT", 2, 53.69]]
    assert (rows(case.lines, "min_flow", "max_flow"), case.period_minutes) == ([[-inf, inf], [-7, 8]], 15)


GOOD = dict(zip(("cab", "det"), ONE_OFFER, strict=True))
LINE = ONE_OFFER[1][0]
FAULTS = {
    "give the bid files": {},
    "need both files": {"cab": ONE_OFFER[0]},
    "need the capacity file": GOOD | {"france_prices": ["period,price", "1,5"]},
    "not a CAB file": {"cab": ONE_OFFER[1], "det": ONE_OFFER[0]},
    "one has the old layout": GOOD | {"det": [old_det(1, 1, 20, 50)]},
    "row 3: 59 characters": GOOD | {"det": [LINE, new_det(1, 2, 20, 50), LINE[:-1]]},
    r"row 2: price \(characters 25-41\) is '2x.000'": GOOD | {"det": ["", LINE.replace("20.", "2x.")]},
    "row 2: repeats the offer": GOOD | {"det": [LINE, LINE]},
    "row 1: this offer and version is not in": GOOD | {"det": [new_det(2, 1, 20, 50)]},
    "has period 96": GOOD | {"det": [new_det(1, 96, 20, 50)]},
    "different days": GOOD | {"capacity": capacity_lines([(1, 2, "-1", "1")], "22/06/2025")},
    "no capacity with Portugal": GOOD | {"capacity": capacity_lines([(2, 2, "-1", "1")])},
    "no export_es_to_fr for period 1": GOOD | {"france_exchange": ["period,export_es_to_fr", "2,5"]},
    "not an OMIE capacity file": GOOD | {"capacity": ["MARGINALPDBC;", "2025;06;21;1;128.89;128.89;"]},
    "no offered": {"curves": curve_lines([("1", "MI", "V", "1,0", "5,0", "C")], "02/01/2009")},
}


@pytest.mark.parametrize("message", FAULTS)
def test_wrong_files_get_a_message_that_names_the_cause(load, message):
    with pytest.raises(InputError, match=message):
        load(**FAULTS[message])


def test_the_real_day_in_the_new_layout_has_its_known_orders(data):
    day = data / "omie" / "2025-06-21"
    case = import_omie(
        cab=day / "CAB_20250621.1",
        det=day / "DET_20250621.1",
        capacity=day / "capacidad_inter_pbc_20250621.1",
        france_prices=day / "france_prices_20250621.csv",
    )
    groups = set(case.blocks["exclusive_group"]) - {""}
    assert (case.periods, case.blocks["id"].nunique(), len(groups), len(case.complex)) == (24, 19, 3, 30)
    assert case.steps["id"].str.startswith("FR-").sum() == 48


def test_the_real_day_in_the_old_layout_has_its_known_orders(data):
    day = data / "omie" / "2025-03-18"
    case = import_omie(cab=day / "CAB_20250318.1", det=day / "DET_20250318.1")
    assert (case.periods, len(case.steps), len(case.complex)) == (24, 59_882, 53)


def test_the_real_curves_hold_every_offered_row(data):
    file = data / "omie" / "2009-01-02" / "OfferAndDemandCurve_1_20090102.TXT"
    case = import_omie(curves=file)
    assert (len(case.steps), case.steps["price"].max()) == (file.read_bytes().count(b";O;"), 180.3)
