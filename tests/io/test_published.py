"""Each layout of published prices, on days whose price is the number of the period in ES and 100 more in PT."""

from functools import cache

import pandas as pd
import pytest

from mcp_clearing import Case, InputError
from mcp_clearing.io.published_prices import published_prices

SPRING = "2025-03-30"
SUMMER = "2025-06-21"
AUTUMN = "2025-10-26"
each_day = pytest.mark.parametrize("day", [SPRING, SUMMER, AUTUMN])


def starts(day, minutes=60):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, end, freq=f"{minutes}min", tz="Europe/Madrid", inclusive="left")


@cache
def market(day=SUMMER, minutes=60, timed=True):
    periods = range(1, len(starts(day, minutes)) + 1)
    rows = [(zone, period, side, 10, 1) for zone in ("ES", "PT") for period in periods for side in ("supply", "demand")]
    clock = {"start": day, "timezone": "Europe/Madrid"} if timed else {}
    steps = pd.DataFrame(rows, columns=["zone", "period", "side", "price", "quantity"])
    return Case(steps, period_minutes=minutes, **clock)


def wide(day=SUMMER, minutes=60):
    times = starts(day, minutes)
    return pd.DataFrame({"ES": range(1, len(times) + 1), "PT": range(101, len(times) + 101)}, index=times)


@pytest.fixture
def read(tmp_path):
    def read(source, case=None, name="prices.csv"):
        if isinstance(source, list):
            (tmp_path / name).write_text("\n".join(source) + "\n", encoding="utf-8")
            source = tmp_path / name
        notes = []
        rows = published_prices(case or market(), [source], {}, notes)
        return {zone: own["published"].tolist() for zone, own in rows.groupby("zone")}, "\n".join(notes)

    return read


def marginalpdbc(day, minutes=60):
    rows = (f"{day.replace('-', ';')};{es};{pt}.00;{es}.00;" for es, pt in wide(day, minutes).to_numpy())
    return ["MARGINALPDBC;", *rows, "*"]


def older_entsoe(day):
    """It gives the hour that spring skips an empty row, and the hour that autumn repeats two alike."""
    clocks = [(time.tz_localize(None), price) for time, price in wide(day)["ES"].items()]
    if day == SPRING:
        clocks.insert(2, (pd.Timestamp(f"{day} 02:00"), ""))
    rows = (f'"{t:%d.%m.%Y %H:%M} - {t + pd.Timedelta(hours=1):%d.%m.%Y %H:%M}","{p}","EUR"' for t, p in clocks)
    return ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|ES"', *rows]


def newer_entsoe(day, zone="CET/CEST", sequence="Without Sequence"):
    def stamp(time):
        if zone == "UTC":
            return f"{time.tz_convert('UTC'):%d/%m/%Y %H:%M:%S}"
        suffix = f" ({time:%Z})" if time.hour == 2 else ""
        return f"{time:%d/%m/%Y %H:%M:%S}{suffix}"

    rows = (
        f'"{stamp(time)} - {stamp(time + pd.Timedelta(minutes=15))}","BZN|{area}","{sequence}","{price}","",""'
        for area, prices in wide(day, 15).items()
        for time, price in prices.items()
    )
    rest = f'"Intraday Period ({zone})","Intraday Price (EUR/MWh)"'
    return [f'"MTU ({zone})","Area","Sequence","Day-ahead Price (EUR/MWh)",{rest}', *rows]


@each_day
@pytest.mark.parametrize("minutes", [60, 15])
def test_marginalpdbc_has_portugal_first(read, day, minutes):
    assert read(marginalpdbc(day, minutes), market(day, minutes)) == (wide(day, minutes).to_dict("list"), "")


@each_day
def test_entsoe_s_older_export(read, day):
    prices, notes = read(older_entsoe(day), market(day))
    assert prices == {"ES": wide(day)["ES"].tolist()}
    assert notes == "not scored, for lack of a published price: PT"


@each_day
@pytest.mark.parametrize("zone", ["CET/CEST", "UTC"])
def test_entsoe_s_newer_export(read, day, zone):
    assert read(newer_entsoe(day, zone), market(day, 15)) == (wide(day, 15).to_dict("list"), "")


def test_a_second_auction_is_left_out_and_named(read):
    second = [row.replace('","1', '","7') for row in newer_entsoe(SUMMER, sequence="Sequence 2")[1:]]
    prices, notes = read(newer_entsoe(SUMMER, sequence="Sequence 1") + second, market(SUMMER, 15))
    assert prices == wide(SUMMER, 15).to_dict("list") and "192 rows" in notes


def by_period(day):
    return wide(day).set_axis(pd.RangeIndex(1, len(starts(day)) + 1, name="Hour"))


LAYOUTS = {
    "indexed by time": wide,
    "indexed by UTC": lambda day: wide(day).tz_convert("UTC"),
    "indexed by the local clock": lambda day: wide(day).tz_localize(None),
    "indexed by period": by_period,
    "saved by pandas": lambda day: wide(day).to_csv().splitlines(),
    "long": lambda day: wide(day).rename_axis("time").reset_index().melt("time", None, "Bidding zone", "Price"),
    "periods across": lambda day: by_period(day).T.rename_axis("zone").to_csv().splitlines(),
    "labels": lambda day: by_period(day).rename(index="H{:02}".format),
    "units": lambda day: (by_period(day) / 10).rename(columns="Price {} [ct/kWh]".format),
    "day and clock": lambda day: wide(day).assign(Date=day, Time=starts(day).strftime("%H:%M")).reset_index(drop=True),
    "row numbers": lambda day: LAYOUTS["day and clock"](day)[::-1].reset_index(drop=True).to_csv().splitlines(),
    "decimal commas": lambda day: by_period(day).astype(float).to_csv(sep=";", decimal=",").splitlines(),
}


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_same_prices(read, layout, day):
    assert read(LAYOUTS[layout](day), market(day)) == (wide(day).to_dict("list"), "")


def test_workbooks_and_parquet(read, tmp_path):
    by_period(SUMMER).to_excel(tmp_path / "prices.xlsx")
    wide().to_parquet(tmp_path / "prices.parquet")
    assert read(tmp_path / "prices.xlsx") == read(tmp_path / "prices.parquet") == (wide().to_dict("list"), "")


@each_day
def test_quarter_hours_are_averaged_for_an_hourly_case(read, day):
    assert read(marginalpdbc(day, 15), market(day))[0]["ES"] == [4 * hour + 2.5 for hour in range(len(starts(day)))]


@pytest.mark.parametrize("layout", [wide, by_period])
def test_an_hourly_price_covers_four_periods_of_a_quarter_hour_case(layout):
    rows = published_prices(market(AUTUMN, 15), [layout(AUTUMN)], {}, []).query("zone == 'ES'")
    assert rows["period"].tolist() == list(range(1, 100, 4)) and set(rows["minutes"]) == {60}


def test_an_hour_that_lacks_a_quarter_is_named_and_not_averaged(read):
    prices, notes = read(wide(SUMMER, 15).drop(starts(SUMMER, 15)[5]))
    assert prices["ES"][:2] == [2.5, 10.5] and notes.endswith("ES, PT in period 2")


def test_the_case_s_day_is_taken_from_several(read):
    prices, notes = read(pd.concat([wide("2025-06-20") * 2, wide()]))
    assert prices == wide().to_dict("list") and "48 prices outside" in notes


def test_a_day_in_the_file_s_name_is_checked(read):
    assert "its name says 2025-03-18" in read(by_period(SUMMER).to_csv().splitlines(), name="p_20250318.csv")[1]


def test_a_case_without_a_start_takes_a_file_of_just_its_length(read):
    prices, notes = read(wide(), market(timed=False))
    assert prices == wide().to_dict("list") and "taken to be 2025-06-21 00:00" in notes
    with pytest.raises(InputError, match="the case has no start"):
        read(pd.concat([wide("2025-06-20"), wide()]), market(timed=False))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (marginalpdbc("2025-06-20"), "holds 2025-06-20, but the case .* from 2025-06-21"),
        (older_entsoe("2025-06-22"), "holds 2025-06-22 00:00 CEST to .* from 2025-06-21"),
        (["MARGINALPDBC;", "2025;06;21;1;5;5;", "2025;06;21;2;5"], "row 3: 5 cells"),
        (["zone,period,price", "ES,1,5", "ES,1,6"], "row 3: ES has the price 6, but .*row 2 gives it 5"),
        (["zone,period,price", "ES,1,5", "ES,2,five"], "row 3: price 'five' is not a number"),
        (["zone,period,price", "ES,1,5", "ES,x,5"], "row 3: period 'x'"),
        (["zone,period,price", "FR,1,5"], "no zone 'FR'; it has ES, PT"),
        (["zone,period,price [GBP/MWh]", "ES,1,5"], "GBP/MWh"),
        (["zone,period,price,currency", "ES,1,5,PLN"], "are in PLN"),
        (["time,ES", "06/21/2025 01:00,5"], "day before the month"),
        (["period,price", "1,5"], "which zone"),
        (["zone,price", "ES,5"], "no column for the period"),
        (["zone,period", "ES,5"], "no column for the price"),
        (["ES,1,5", "zone,period,price", "ES,2,5"], "row 1: .* above the header"),
    ],
)
def test_a_file_that_cannot_be_scored_is_refused_with_its_cause(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)
