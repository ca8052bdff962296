"""Tables as analysts have them give the same case as clean ones."""

import io
import warnings
from datetime import datetime

import pandas as pd
import pytest

from mcp_clearing import Case, CaseWarning, InputError, read_case
from mcp_clearing.market.schema import TABLES

pytestmark = pytest.mark.filterwarnings("error::mcp_clearing.CaseWarning")
BERLIN = {"timezone": "Europe/Berlin"}


def table(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


def steps(periods, header="period", **more):
    return pd.DataFrame({"zone": "A", header: periods, "side": "supply", "price": 10, "quantity": 5} | more)


def assert_same(case, clean):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(case, name), getattr(clean, name), check_exact=True)


CLEAN = table("zone,period,side,price,quantity|A,1,demand,50,12.3|B,1,supply,40,200")


@pytest.mark.parametrize(
    "text",
    [
        "Area,Hour,Type,Price,Volume|A,1,Buy,50,12.3|B,1,Sell,40,200",
        "Bidding zone,MTU,Direction,Price [€/MWh],Volume (MW)|A,H01,BID,50,12.3|B,H01,ask,40,200",
        "BiddingZone,period,Sale/Purchase,price (ct/kWh),quantity (GW)|A,1,purchase,5,0.0123|B,1,sale,4,0.2",
        "zone,period,side,price_eur_per_kwh,volume_kw|A,1,B,0.05,12300|B,1,S,0.04,200000",
        "zone,period,side,EUR/MWh,MWh|A,1,buy,50,12.3|B,1,sell,40,200",
    ],
)
def test_other_words_and_units(text):
    assert_same(Case(table(text)), Case(CLEAN))


def test_energy_is_divided_by_the_rows_own_period():
    orders = steps([1, 2, 3, 4, 1], period_minutes=[0, 0, 0, 0, 60]).rename(columns={"quantity": "Volume (MWh)"})
    blocks = table("id,zone,side,price,period,quantity [GWh],period_minutes|b,A,demand,9,2,0.1,30")
    case = Case(orders, blocks=blocks, period_minutes=15)
    assert case.steps["quantity"].tolist() == [20, 20, 20, 20, 5]
    assert case.blocks[["quantity", "weight"]].to_numpy().tolist() == [[200, 200]]
    assert_same(case.replace(name="again"), case)


@pytest.mark.parametrize(
    ("periods", "start", "minutes"),
    [
        (["2025-04-13 00:00", "2025-04-13 01:00"], "2025-04-13T00:00:00", 60),
        (["2025-04-13T00:00:00+02:00", "2025-04-12T22:15Z"], "2025-04-13T00:00:00+02:00", 15),
        (["13.04.2025 23:30", "14.04.2025"], "2025-04-13T23:30:00", 30),
        (["13/04/2025 0:00", "13/04/25 1:00:00"], "2025-04-13T00:00:00", 60),
        (["01.04.2025 00:00 - 01.04.2025 00:15", "01.04.2025 00:15-00:30"], "2025-04-01T00:00:00", 15),
        ([datetime(2025, 4, 1), datetime(2025, 4, 1, 0, 59, 59, 999_000)], "2025-04-01T00:00:00", 60),
        ([45748, 45748.0104167], "2025-04-01T00:00:00", 15),
        (["00:00-00:30", "00:30-01:00"], None, 30),
        (["00 - 01", "01 - 02"], None, 60),
        (["H1Q1", "h1q2"], None, 15),
        (["Q01", "Q02"], None, 15),
    ],
)
def test_times_and_labels_set_the_start_and_the_length(periods, start, minutes):
    case = Case(steps(periods))
    assert (case.steps["period"].tolist(), case.start, case.period_minutes) == ([1, 2], start, minutes)


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("spelling", ["typed", "iso", "local", "backwards", "range", "entsoe", "entsoe with zones"])
def test_a_day_with_a_clock_change(day, minutes, spelling):
    length = pd.Timedelta(minutes=minutes)
    times = pd.date_range(day, f"{day} 23:59", freq=length, tz="Europe/Berlin")
    local = "%d.%m.%Y %H:%M"
    cells, header, settings = {
        "typed": (times, "time", {}),
        "iso": ([t.isoformat() for t in times], "period", {}),
        "local": (times.strftime(local), "period", BERLIN),
        "backwards": (times.strftime(local), "period", BERLIN),
        "range": ([f"{t:{local}} - {t + length:{local}}" for t in times], "period", BERLIN),
        "entsoe": ([f"{t:{local}} - {t + length:{local}}" for t in times.tz_localize(None)], "MTU (CET/CEST)", {}),
        "entsoe with zones": ([f"{t:{local} (%Z)} - {t + length:{local} (%Z)}" for t in times], "MTU", {}),
    }[spelling]
    orders = steps(cells, header, price=range(1, len(times) + 1))
    case = Case(orders[::-1] if spelling == "backwards" else orders, **settings)
    assert case.steps["period"].tolist() == case.steps["price"].tolist()
    assert (case.periods, case.period_minutes) == ({"03": 23, "10": 25}[day[5:7]] * 60 // minutes, minutes)
    assert pd.Timestamp(case.start) == times[0]


def test_the_repeated_hour_by_its_letters():
    blocks = table("id,zone,side,price,period,quantity|b,A,demand,9,H04,1")
    case = Case(steps(["1", "2", "3A", "3B", "4"]), blocks=blocks)
    assert (case.steps["period"].tolist(), case.blocks["period"].tolist()) == ([1, 2, 3, 4, 5], [5])
    times = steps(["2B:00", "01:00", "2A:00"], "Time", Date="26.10.2025")
    assert Case(times, **BERLIN).steps["period"].tolist() == [3, 1, 2]


def test_hours_among_quarters_are_coarse_rows():
    quarters = pd.date_range("2025-04-01", periods=8, freq="15min")
    blocks = table("id,zone,side,price,period,quantity|b,A,demand,9,01.04.2025 01:00 - 02:00,1")
    case = Case(steps(quarters), blocks=blocks)
    assert case.blocks[["period", "period_minutes"]].to_numpy().tolist() == [[2, 60]]
    hours = pd.concat([blocks.assign(period=time) for time in quarters[::4]])
    with pytest.warns(CaseWarning, match="every time is on the hour"):
        Case(steps(quarters), blocks=hours)
    assert Case(steps(quarters), blocks=hours.assign(period_minutes=60)).blocks["period"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("orders", "settings", "message"),
    [
        (steps(["2025-10-26 01:00", "2025-10-26 02:00"]), BERLIN, "row 2: .* occurs twice in Europe/Berlin"),
        (steps(["2025-03-30 01:00", "2025-03-30 02:00"]), BERLIN, "row 2: .* the clock skips"),
        (steps(["2025-03-30 01:00", "2025-03-30 03:00"]), {}, "row 2: .* set the timezone"),
        (steps(["2025-04-01 00:00", "04/13/2025 01:00"]), {}, "row 2: .* day before the month"),
        (steps(["2025-04-01 00:00", "2025-04-01 01:00Z"]), {}, "row 1: .* has no offset"),
        (steps(["2025-04-01 00:00", "2025-04-01 00:15"]), {"period_minutes": 60}, "row 2: .* does not fit"),
        (steps(["2025-04-01 00:00"]), {"start": "2025-04-02"}, "before the case's start"),
        (steps(["4/13/2025 00:00"]), {}, "day before the month"),
        (
            steps(["H01"], Date="2025-04-01"),
            {"start": "02.04.2025"},
            "of 2025-04-01, but the case starts at 2025-04-02",
        ),
        (steps(["H00", "H01"]), {}, "row 1: .* count from 1"),
        (steps([1, 1], "Hour", Date=["2025-04-01", "2025-04-02"]), {}, "several days"),
        (steps([1], "Hour", MTU=1), {}, "'Hour' and 'MTU' may each be 'period'"),
        (steps([1]).rename(columns={"price": "Price (GBP/MWh)"}), {}, "is in 'GBP/MWh'"),
    ],
)
def test_what_is_ambiguous_names_its_cause(orders, settings, message):
    with pytest.raises(InputError, match=message):
        Case(orders, **settings)


def test_a_date_beside_the_hours_is_the_start():
    assert Case(steps([1, 2], "Hour", Date="13.04.2025")).start == "2025-04-13T00:00:00"


def test_a_date_that_could_be_american_is_warned_of():
    with pytest.warns(CaseWarning, match="01/04/2025 is 1 April"):
        Case(steps(["01/04/2025 00:00"]))


def test_capacities_by_direction():
    orders = pd.concat([CLEAN, CLEAN.assign(period="2")])
    given = table("From,To,MTU,NTC (GW),loss|A,B,,0.1,0.02|B,A,,0.05,|B,A,H02,0.07,")
    clean = "id,from_zone,to_zone,min_flow,max_flow,period,loss,loss_backward"
    clean += "|A-B,A,B,-50,100,,0.02,0|A-B,A,B,-70,100,2,0.02,0"
    assert_same(Case(orders, lines=given), Case(orders, lines=table(clean)))
    parallel = Case(CLEAN, lines=table("id,from,to,capacity|x,A,B,1|y,B,A,2|x,B,A,3|y,A,B,4")).lines
    assert parallel[["id", "from_zone", "min_flow", "max_flow"]].to_numpy().tolist() == [
        ["x", "A", -3, 1],
        ["y", "B", -4, 2],
    ]
    with pytest.warns(CaseWarning, match="missing from 'B' to 'A'"):
        Case(CLEAN, lines=table("from,to,atc|A,B,1"))
    with pytest.raises(InputError, match="row 3: duplicate"):
        Case(CLEAN, lines=table("from,to,atc|A,B,1|B,A,1|A,B,2"))


def test_a_synonym_beside_the_name_or_without_need_stays_an_unknown_column():
    lines = table("id,from_zone,to_zone,min_flow,max_flow,time|L,A,B,-1,1,2025-04-01 12:00")
    with warnings.catch_warnings(action="ignore"):
        case = Case(CLEAN.assign(Volume="7"), lines=lines)
    assert (case.steps["quantity"].tolist(), case.lines["period"].tolist(), case.start) == ([12.3, 200], [0], None)


def test_parquet(tmp_path):
    CLEAN.astype({"quantity": "float32", "side": "category"}).set_index("zone").to_parquet(tmp_path / "steps.parquet")
    assert_same(read_case(tmp_path), Case(CLEAN))
    (tmp_path / "blocks.parquet").write_bytes(b"PAR1")
    with pytest.warns(CaseWarning, match=r"blocks\.parquet: not read"):
        read_case(tmp_path)
    (tmp_path / "blocks.parquet").replace(tmp_path / "steps.parquet")
    with pytest.raises(InputError, match=r"steps\.parquet: not a readable Parquet file"):
        read_case(tmp_path)
