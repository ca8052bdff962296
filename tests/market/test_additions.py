"""Mixed resolutions, limits, rights and families: what a case accepts, and what it refuses."""

import io

import pandas as pd
import pytest

from mcp_clearing import Case, CaseWarning, InputError, read_case
from mcp_clearing.reports.overview import what_was_read
from mcp_clearing.studies.jobs.resuming import case_digest

pytestmark = pytest.mark.filterwarnings("error::mcp_clearing.CaseWarning")
STEP, BLOCK = "zone,period,side,price,quantity", "id,zone,side,price,period,quantity"
LINE = "id,from_zone,to_zone,min_flow,max_flow"
TWO_BLOCKS = f"{BLOCK},parent a,A,supply,1,1,1,b b,A,supply,1,1,1,"


def build(steps=f"{STEP} A,1,demand,9,1 B,1,supply,1,1", **others):
    def table(text):
        return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str, keep_default_na=False)

    return Case(table(steps), **{name: table(v) if "," in str(v) else v for name, v in others.items()})


def stops(*rows):
    steps = " ".join(f"A,{period},supply,{price},1,o,{stop}" for period, price, stop in rows)
    return {"steps": f"{STEP},order,scheduled_stop {steps}", "complex": "id,kind o,scalable"}


def order(side, kind, fixed):
    return {"steps": f"{STEP},order A,1,{side},1,1,o", "complex": f"id,kind,fixed_term o,{kind},{fixed}"}


@pytest.fixture(scope="module")
def mixed():
    return build(
        f"{STEP},period_minutes,owner A,2,demand,9,1,,x A,1,demand,9,1,,x B,1,supply,1,1,60, B,8,supply,1,1,,",
        zones="zone,period_minutes,max_export A,60,5 B,,",
        blocks=f"{BLOCK},loop j,A,supply,1,1,1,x j,B,supply,1,1,1, k,B,demand,1,7,1,x",
        links="child,parent k,j",
        lines=f"{LINE},period,loss_backward L,A,B,-1,1,1,0.1 L,A,B,-1,2,2,",
        line_sets="id,line,period,max_flow s,L,,1 s,L,3,2",
        borders="from_zone,to_zone,period_minutes A,B,30",
        lta="from_zone,to_zone,capacity A,B,3",
        position_limits="zone,period,ramp_up A,2,4",
        period_minutes=15,
        rules="euphemia",
        start="2025-04-01",
        timezone="Europe/Rome",
    )


def test_spans_follow_the_zones_and_decide_the_periods(mixed):
    spans = {name: mixed._spans(name).tolist() for name in ("zones", "steps", "blocks", "lines", "borders")}
    assert spans == {"zones": [4, 1], "steps": [4, 4, 4, 1], "blocks": [4, 4, 1], "lines": [4, 4], "borders": [2]}
    assert "8 periods of 15 minutes (some rows of 30 or 60) from 2025-04-01 00:00 CEST" in what_was_read(mixed)


@pytest.mark.parametrize("name", ["case", "case.xlsx"])
def test_the_additions_survive_writing_and_replacing(mixed, tmp_path, name):
    mixed.write(tmp_path / name)
    assert case_digest(read_case(tmp_path / name)) == case_digest(mixed) == case_digest(mixed.replace())
    assert case_digest(mixed.replace(lta=None)) != case_digest(mixed) != case_digest(mixed.replace(rules="paper"))


FAULTS = {
    "no multiple of the case's 60 minutes; set period_minutes = 15": {"zones": "zone,period_minutes A,15 B,"},
    "does not divide a day": {"zones": "zone,period_minutes A,420 B,"},
    "do not nest": {"zones": "zone,period_minutes A,30 B,45", "period_minutes": 15},
    "no multiple of its zones' 120": {
        "zones": "zone,period_minutes A,120 B,",
        "lines": f"{LINE},period_minutes L,A,B,0,1,60",
    },
    "set periods to a multiple of 2": {"zones": "zone,period_minutes A,120 B,", "periods": 3},
    "ends with the case's period 4": {"steps": f"{STEP},period_minutes A,2,demand,1,1,120", "periods": 2},
    "a PUN step lasts": {"steps": f"{STEP},period_minutes,pun A,1,demand,1,1,120,true"},
    "lower price_min in the case's settings": {"steps": f"{STEP} A,1,supply,-600,1"},
    "not in one flow-based region": {"lta": "from_zone,to_zone,capacity A,B,1"},
    "unknown zone 'C'": {"position_limits": "zone,max_position C,1"},
    "min_position 2 is above max_position 1": {"position_limits": "zone,min_position,max_position A,2,1"},
    "leave no net position": {"zones": "zone,max_export A,1 B,", "position_limits": "zone,min_position A,2"},
    "links, row 1: 'b' is its own ancestor": {"blocks": TWO_BLOCKS, "links": "child,parent b,a"},
    "unknown child 'c'": {"blocks": TWO_BLOCKS, "links": "child,parent c,a"},
    "the only block in loop": {"blocks": f"{BLOCK},loop a,A,supply,1,1,1,x"},
    "needs from_zone, to_zone and reactance on every": {
        "branches": "id,min_flow,max_flow,phase_shift x,-1,1,5",
        "ptdf": "branch,zone,ptdf x,A,1 x,B,0",
    },
    "which make no payment": order("supply", "max_payment", 1),
    "except in a scalable order that buys": order("supply", "scalable", -1),
    "on the cheapest step": stops((1, 1, False), (1, 2, True)),
    "first three hours": stops((4, 1, True)),
    "in consecutive periods": stops((1, 1, True), (3, 1, True)),
    "unknown timezone 'Berlin'": {"timezone": "Berlin"},
    "which the clock skips": {"start": "2025-03-30T02:00", "timezone": "Europe/Berlin"},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    with pytest.raises(InputError, match=message):
        build(**FAULTS[message])


def test_a_scalable_buyer_may_have_a_negative_fixed_term():
    assert build(**order("demand", "scalable", -5)).complex["fixed_term"].tolist() == [-5]


def test_an_older_case_with_its_own_use_of_a_name_keeps_clearing():
    with pytest.warns(CaseWarning, match="'merit' is ignored, as it does not hold numbers"):
        assert build(blocks=f"{BLOCK},merit a,A,supply,1,1,1,high").blocks["merit"].isna().all()


def test_an_owner_in_two_spellings_is_warned_of():
    with pytest.warns(CaseWarning, match="'Acme' and 'ACME' look like one"):
        build(f"{STEP},owner A,1,demand,9,1,Acme A,1,supply,1,1,ACME")
