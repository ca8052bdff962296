"""A case completes its tables, and refuses what is inconsistent."""

import io
import pickle
from math import inf

import numpy as np
import pandas as pd
import pytest

from mcp_clearing import Case, CaseWarning, InputError
from mcp_clearing.market.schema import TABLES

# These samples are about the form of the input, and too small to have orders everywhere.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*no orders in")

STEP = "zone,period,side,price,quantity"
BLOCK = "id,zone,side,price,period,quantity"
FLEXIBLE = "id,zone,side,price,quantity"
LINE = "id,from_zone,to_zone,min_flow,max_flow"
GRID = f"{LINE},reactance"


def table(text):
    """Rows are separated by spaces."""
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


def build(steps=f"{STEP} B,1,supply,10,100 A,2,demand,50,80", **others):
    tables = {name: table(value) if name in TABLES else value for name, value in others.items()}
    return Case(table(steps), **tables)


def test_absent_tables_and_columns_are_filled_in():
    case = build(price_max=3000)
    assert all(list(getattr(case, name).columns) == schema.names for name, schema in TABLES.items())
    assert case.zones[["zone", "price_max", "ramp_up"]].to_numpy().tolist() == [
        ["A", 3000, inf],
        ["B", 3000, inf],
    ]
    assert case.steps[["id", "price_end", "pun", "min_quantity"]].iloc[0].tolist() == ["", 10, False, 0]
    assert (case.periods, case.hours, len(case.blocks), case.lines["period"].dtype) == (2, 1, 0, np.int64)


def test_python_values_of_any_kind_are_read_as_their_column_says():
    steps = pd.DataFrame(
        {
            "Zone": [7, 7.0, " 7"],
            "period": [1.0, "2", np.int8(3)],
            "side": pd.Categorical(["Supply", "demand", "DEMAND"]),
            "price": pd.array([1, 2, 3], dtype="Int64"),
            "quantity": [0, "1.5", 2],
            "pun": [None, 1, "no"],
            "id": [1, np.nan, None],
        },
        index=[9, 9, 4],
    )
    assert Case(steps).steps[["zone", "period", "side", "quantity", "pun", "id"]].to_dict("list") == {
        "zone": ["7"] * 3,
        "period": [1, 2, 3],
        "side": ["supply", "demand", "demand"],
        "quantity": [0, 1.5, 2],
        "pun": [False, True, False],
        "id": ["1", "", ""],
    }


def test_an_index_named_like_a_column_is_that_column():
    assert Case(table(f"id,{STEP} x,A,1,supply,1,1").set_index("id")).steps["id"].tolist() == ["x"]


def test_a_case_cannot_be_changed_through_its_input_or_its_tables():
    given = table(f"{STEP} A,1,supply,10.0,100")
    case = Case(given)
    given.loc[0, "price"] = 1.0
    view = case.steps
    view.loc[0, "price"] = 2.0
    with pytest.raises(AttributeError, match="replace"):
        case.periods = 3
    assert pickle.loads(pickle.dumps(case)).steps["price"].tolist() == [10]


def test_replace_derives_again_what_was_derived():
    case = build(blocks=f"{BLOCK} K,A,supply,5,1,10")
    changed = case.replace(
        price_max=9000,
        steps=case.steps.assign(price=[20, 40], zone="C", period=5),
        blocks=case.blocks.assign(quantity=30),
    )
    assert changed.zones[["zone", "price_max"]].to_numpy().tolist() == [["A", 9000], ["C", 9000]]
    assert (changed.periods, *changed.steps["price_end"], *changed.blocks["weight"]) == (5, 20, 40, 30)
    with pytest.raises(InputError, match="did you mean 'blocks'"):
        case.replace(block=None)


def test_reordering_steps_keeps_an_interpolated_one():
    case = build(f"{STEP},price_end A,1,supply,10,5,20 A,1,supply,20,5,")
    assert case.replace(steps=case.steps[::-1].reset_index(drop=True)).steps["price_end"].tolist() == [20, 20]


@pytest.mark.parametrize(("periods", "minutes"), [(23, 60), (25, 60), (48, 30), (92, 15), (100, 15)])
def test_days_of_any_length_work(periods, minutes):
    case = build(f"{STEP} A,{periods},supply,1,1", period_minutes=minutes)
    assert (case.periods, case.hours) == (periods, minutes / 60)


def test_zero_quantities_empty_periods_isolated_zones_and_no_steps_are_fine():
    case = build(STEP, zones="zone A ALONE", blocks=f"{BLOCK} K,A,supply,5,3,0", periods=4)
    assert (len(case.steps), case.periods, case.zones["zone"].tolist()) == (0, 4, ["A", "ALONE"])


def test_an_option_on_one_leg_holds_for_the_whole_block():
    legs = f"{BLOCK},min_ratio,parent P,A,supply,5,1,1,, K,A,supply,5,1,1,,P K,B,supply,5,1,1,0.5,"
    assert build(blocks=legs).blocks[["min_ratio", "parent"]].to_numpy().tolist() == [
        [1, ""],
        [0.5, "P"],
        [0.5, "P"],
    ]


def test_borders_follow_the_branches_or_else_the_ptdf_zones():
    assert build(branches=f"{GRID} x,A,B,-1,1,1 y,B,A,-1,1,2").borders[
        ["from_zone", "to_zone"]
    ].to_numpy().tolist() == [["A", "B"]]
    case = build(branches="id,min_flow,max_flow x,-1,1", ptdf="branch,zone,ptdf x,A,1 x,B,0 x,C,0.5")
    assert case.borders[["from_zone", "to_zone"]].to_numpy().tolist() == [["A", "B"], ["A", "C"], ["B", "C"]]


def test_a_line_without_a_row_for_some_period_is_warned_of_once():
    with pytest.warns(CaseWarning, match="L: no capacity") as caught:
        build(lines=f"{LINE},period L,A,B,-1,1,1").replace(name="again")
    assert [warning.filename for warning in caught if "no capacity" in str(warning.message)] == [__file__]


def test_a_further_step_column_is_carried_along_with_a_warning():
    with pytest.warns(CaseWarning, match="'Fuel' is copied"):
        assert build(f"{STEP},Fuel A,1,supply,1,1,gas").steps["Fuel"].tolist() == ["gas"]


ORDER = {"complex": "id,kind C,mic"}
FAULTS = {
    "no market to clear": {"steps": STEP},
    "no column 'quantity'": {"steps": "zone,period,side,price A,1,supply,1"},
    "'qantity'; did you mean 'quantity'": {"steps": "zone,period,side,price,qantity A,1,supply,1,1"},
    "'pum'; did you mean 'pun'": {"steps": f"{STEP},pum A,1,demand,1,1,true"},
    "'loos'; did you mean 'loss'": {"lines": f"{LINE},loos L,A,B,0,1,0.1"},
    "'price' appears twice": {"steps": f"{STEP},Price A,1,supply,1,1,2"},
    "row 1: price is empty": {"steps": f"{STEP} A,1,supply,,1"},
    "price 'abc' is not a number": {"steps": f"{STEP} A,1,supply,abc,1"},
    "quantity is inf; it must be finite": {"steps": f"{STEP} A,1,supply,1,inf"},
    "quantity is -1; it must be at least 0": {"steps": f"{STEP} A,1,supply,1,-1"},
    "period is 0; it must be at least 1": {"steps": f"{STEP} A,0,supply,1,1"},
    "it must be a whole number": {"steps": f"{STEP} A,1.5,supply,1,1"},
    "it must be at most 1,000": {"steps": f"{STEP} A,20250621,supply,1,1"},
    "but the case has periods = 1": {"periods": 1},
    "'suply', not supply or demand; did you mean 'supply'": {"steps": f"{STEP} A,1,suply,1,1"},
    "write true or false": {"steps": f"{STEP},pun A,1,demand,1,1,maybe"},
    "price 50 is outside the limits of zone 'A'": {"zones": "zone,price_max A,40 B,"},
    "price_end 5000 is outside": {"steps": f"{STEP},price_end A,1,supply,1,1,5000"},
    "a supply step must rise": {"steps": f"{STEP},price_end A,1,supply,5,1,4"},
    "a demand step must fall": {"steps": f"{STEP},price_end A,1,demand,5,1,6"},
    "only demand pays the PUN": {"steps": f"{STEP},pun A,1,supply,5,1,true"},
    "min_quantity needs an order": {"steps": f"{STEP},min_quantity A,1,supply,5,1,1"},
    "min_quantity is above": {"steps": f"{STEP},order,min_quantity A,1,supply,5,1,C,2", **ORDER},
    "scheduled_stop needs": {"steps": f"{STEP},scheduled_stop A,1,supply,5,1,true"},
    "unknown order 'C'": {"steps": f"{STEP},order A,1,supply,5,1,C"},
    "must share the zone and side": {"steps": f"{STEP},order A,1,supply,5,1,C B,1,supply,5,1,C", **ORDER},
    "no step names 'C'": ORDER,
    "earn no minimum income": {
        "steps": f"{STEP},order A,1,demand,5,1,C",
        "complex": "id,kind,fixed_term C,mic,5",
    },
    "row 1: unknown zone 'B'": {"zones": "zone A"},
    "duplicate zone 'A', first in row 1": {"zones": "zone A B A"},
    "differ only in letter case": {"blocks": f"{BLOCK} K,a,supply,5,1,1"},
    "row 2: duplicate id 'x'": {"steps": f"{STEP},id A,1,supply,5,1,x A,2,supply,5,1,x"},
    "flexible has it too": {"blocks": f"{BLOCK} K,A,supply,5,1,1", "flexible": f"{FLEXIBLE} K,A,supply,5,1"},
    "duplicate id 'K', zone 'A', period 1": {"blocks": f"{BLOCK} K,A,supply,5,1,1 K,A,supply,5,1,2"},
    "has price 6 here but 5 in row 1": {"blocks": f"{BLOCK} K,A,supply,5,1,1 K,A,supply,6,2,1"},
    "unknown parent 'K9'": {"blocks": f"{BLOCK},parent K,A,supply,5,1,1,K9"},
    "'K' is its own ancestor": {"blocks": f"{BLOCK},parent K,A,supply,5,1,1,K"},
    "every weight of 'K' is 0": {"blocks": f"{BLOCK},weight K,A,supply,5,1,1,0"},
    "no row with offset 0": {"flexible": f"{FLEXIBLE},offset F,A,supply,5,1,1"},
    "offset 2 does not fit": {"flexible": f"{FLEXIBLE},offset F,A,supply,5,1,0 F,A,supply,5,1,2"},
    "min_flow 2 is above max_flow 1": {"lines": f"{LINE} L,A,B,2,1"},
    "write inf for no limit": {"lines": f"{LINE} L,A,B,0,"},
    "are both 'A'": {"lines": f"{LINE} L,A,A,0,1"},
    "duplicate id 'L', first": {"lines": f"{LINE} L,A,B,0,1 L,A,B,0,2"},
    "must be below 1": {"lines": f"{LINE},loss L,A,B,0,1,1"},
    "unknown line 'L'": {"line_sets": "id,line S,L"},
    "lines has it too": {"lines": f"{LINE} L,A,B,0,1", "branches": f"{GRID} L,A,B,0,1,1"},
    "reactance is 0": {"branches": f"{GRID} x,A,B,0,1,0"},
    "because there is no ptdf table": {"branches": f"{LINE} x,A,B,0,1"},
    "network is n-1": {"branches": f"{LINE} x,A,B,0,1", "ptdf": "branch,zone,ptdf x,A,1", "network": "n-1"},
    "unknown branch 'x'": {"ptdf": "branch,zone,ptdf x,A,1"},
    "no branches connect 'A' with 'C'": {
        "branches": f"{GRID} x,A,B,0,1,1",
        "borders": "from_zone,to_zone A,C",
    },
    "did you mean 'plain'": {"network": "plane"},
    "must be below price_max": {"price_min": 10, "price_max": 10},
    "period_minutes is 0": {"period_minutes": 0},
}


@pytest.mark.parametrize("message", FAULTS)
def test_one_fault_gives_one_message(message):
    with pytest.raises(InputError) as error:
        build(**FAULTS[message])
    (problem,) = error.value.problems
    assert message in problem


def test_a_cycle_is_reported_without_the_blocks_that_hang_from_it():
    legs = " ".join(f"{child},A,supply,5,1,1,{parent}" for child, parent in ("TX", "XY", "YZ", "ZX"))
    with pytest.raises(InputError) as error:
        build(blocks=f"{BLOCK},parent {legs}")
    assert [problem.split("'")[1] for problem in error.value.problems] == ["X", "Y", "Z"]


def test_a_long_list_of_faults_is_cut_short_and_counted():
    with pytest.raises(InputError) as error:
        build(STEP + " A,1,supply,x,1" * 1005)
    assert error.value.problems[5:] == ("steps: and 1,000 more like the last",)


def test_a_market_beyond_the_size_limits_is_refused():
    zones = pd.DataFrame({"zone": range(20_001)})
    with pytest.raises(InputError, match="20,001 rows, and the limit is 20,000"):
        Case(None, zones=zones)
    with pytest.raises(InputError, match="limit of 2,000,000 prices"):
        Case(None, zones=zones[:3000], periods=1000)
