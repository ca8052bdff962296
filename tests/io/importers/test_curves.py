"""Cumulative curves become the steps that lie between their points.

Most tests use one market: supply of 10 p and demand of 600 - 2 p for prices p from 0 to 100, which cross at 50.
"""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

from mcp_clearing import CaseWarning, InputError, clear, import_curves

pytestmark = pytest.mark.filterwarnings("ignore::mcp_clearing.errors.CaseWarning")

BUY = [(-500, 600), (0, 600), (100, 400), (3000, 400)]
SELL = [(-500, 0), (0, 0), (100, 1000), (3000, 1000)]
PLAIN = "side,price,volume\nsell,0,0\nsell,100,1000\nbuy,0,600\nbuy,100,400\n"
BLOCK_HEADER = "# Data type(BB);BlockID;Block Type;BlockCodePRM;Execution;Limit Price;H01;H02;H03A;H03B;H04;MAR;AAR"


def prices(case):
    return clear(case).prices["price"].tolist()


@pytest.fixture
def save(tmp_path):
    def save_text(text, name="curves.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save_text


def workbook(path, rows):
    if path.suffix == ".xls":
        book = pytest.importorskip("xlwt").Workbook()
        sheet = book.add_sheet("Sheet1")
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell)
    else:
        book = openpyxl.Workbook()
        for cells in rows:
            book.active.append(cells)
    book.save(path)
    return path


def nord_pool_column(time, *, settings=True, labels=True, currency="EUR"):
    """Blocks buy 100 MW and sell 40, and 60 are exported, which moves the crossing to 60."""
    figures = {"Reference time": time, "Currency": currency, "Reference price object ID": "SP1"}
    figures |= {
        "Volume for accepted blocks buy": 100,
        "Volume for accepted blocks sell": 40,
        "Volume for net flows": -60,
    }
    rows = [(f"Bid curve chart data ({name})" if labels else None, value) for name, value in figures.items()]
    rows += [("Bid curve chart data calculation", None), ("Grid scale price", 100), ("Min price", -9)] * settings
    for title, points in (("Buy curve", BUY), ("Sell curve", SELL)):
        rows.append((title, None))
        for price, volume in points:
            rows += [("Price value" if labels else "\xa0", price), ("Volume value" if labels else None, volume)]
    return rows


def side_by_side(columns):
    return [[cell for pair in row for cell in pair] for row in zip(*columns, strict=True)]


def epex(date="21/06/2025", hours=(1, 2), sold=0):
    rows = [
        f"{date},25,6,{hour},{price},{volume + extra},{side}\n"
        for hour in hours
        for side, points, extra in (("Sell", SELL, sold), ("Purchase", BUY, 0))
        for price, volume in points
    ]
    return "# Fri 20/06/2025 12:45 : Aggregated curves\nDate,Week,Week Day,Hour,Price,Volume,Sale/Purchase\n" + "".join(
        rows
    )


def block_file(*rows, day="21.06.2025"):
    return "\n".join(["# Block bids", BLOCK_HEADER, "# Data type(AL);Lines", f"ST;{day};12:45", *rows, "AL;9\n"])


def test_a_plain_table_is_joined_by_lines_or_by_steps(save):
    assert prices(import_curves(save(PLAIN))) == pytest.approx([50])
    stairs = import_curves(save(PLAIN), stepwise=True).steps[["side", "price", "price_end", "quantity"]]
    assert stairs.to_numpy().tolist() == [["demand", 100, 100, 400], ["demand", 0, 0, 200], ["supply", 100, 100, 1000]]


def test_a_plain_table_may_have_zones_periods_and_a_spreadsheets_spelling(save):
    rows = ["Sale;0;0", "Sale;100;1.000,0", "Purchase;100;400", "Purchase;0;600"]
    text = "Area;Hour;Direction;Price (EUR/MWh);Cumulative volume\n" + "".join(f"NO1;1;{row}\n" for row in rows)
    result = clear(import_curves(save(text)))
    assert result.prices[["zone", "price"]].to_numpy().tolist() == [["NO1", pytest.approx(50)]]


@pytest.mark.parametrize(
    ("name", "time", "layout"),
    [
        ("day.xlsx", "14.02.2017 00:00:00", {}),
        ("day.xlsx", datetime.datetime(2017, 2, 14), {"settings": False}),
        ("day.xlsx", "14.02.2017 00:00:00", {"settings": False, "labels": False}),
        ("day.xls", "14.02.2017 00:00:00", {"labels": False}),
    ],
)
def test_nord_pools_blocks_and_flows_are_added_to_its_curves(tmp_path, name, time, layout):
    case = import_curves(workbook(tmp_path / name, nord_pool_column(time, **layout)))
    assert prices(case) == pytest.approx([60])
    assert (case.price_max, pd.Timestamp(case.start)) == (3000, pd.Timestamp("2017-02-13T23:00Z"))


@pytest.mark.parametrize(("day", "hours"), [("26.03.2017", [0, 1, 3]), ("29.10.2017", [0, 1, 2, 2, 3])])
def test_nord_pools_hours_follow_the_clock_change(tmp_path, day, hours):
    columns = [nord_pool_column(f"{day} {hour:02}:00:00") for hour in hours]
    case = import_curves(workbook(tmp_path / "day.xlsx", side_by_side(columns)))
    assert sorted(set(case.steps["period"])) == list(range(1, len(hours) + 1))


def test_a_nord_pool_workbook_of_quarter_hours(tmp_path):
    times = pd.date_range("2025-11-03", periods=52, freq="15min").strftime("%d.%m.%Y %H:%M:%S")
    case = import_curves(workbook(tmp_path / "day.xlsx", side_by_side(map(nord_pool_column, times))))
    assert (case.periods, case.period_minutes) == (52, 15)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (nord_pool_column("14.02.2017 00:00")[:-1], "does not end with a volume"),
        (nord_pool_column("14.02.2017 00:00")[:-9], "lacks its buy curve or its sell curve"),
        (nord_pool_column("14.02.2017 00:00", currency="NOK"), "only EUR"),
        (side_by_side([nord_pool_column("14.02.2017 00:00"), nord_pool_column("15.02.2017 01:00")]), "one day"),
    ],
)
def test_a_faulty_nord_pool_workbook_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        import_curves(workbook(tmp_path / "day.xlsx", rows))


@pytest.mark.parametrize(
    ("date", "hours"),
    [("30/03/2025", [1, 2, 4, 5]), ("26/10/2025", [1, 2, 3, "3B", 4]), ("26/10/2025", ["1.0", 2, "3A"])],
)
def test_epex_hours_follow_the_clock_change(save, date, hours):
    assert sorted(set(import_curves(save(epex(date, hours))).steps["period"])) == list(range(1, len(hours) + 1))


def test_executed_blocks_leave_the_curves_and_are_decided_afresh(save):
    """The market took half of a block of 240 MW that asks 70. Without it the price is 50, so it stays out."""
    curves = save(epex(sold=120))
    blocks = save(block_file("BB;7;C01;;Y;70;-240;-240;;;;0.5;0.5"), "blocks.csv")
    assert prices(import_curves(curves)) == pytest.approx([40, 40])
    assert prices(import_curves(curves, blocks=blocks)) == pytest.approx([50, 50])


def test_epex_blocks_keep_their_sides_parents_and_groups(save):
    rows = ["BB;1;C01;;N;70;-5;;;;;1;0", "BB;2;C02;1;N;9;;6;;;;0.2;0", "BB;3;C04;88;N;70;-7;0;;;;1;0"]
    blocks = import_curves(save(epex()), blocks=save(block_file(*rows), "blocks.csv")).blocks
    assert blocks[["id", "side", "period", "quantity", "min_ratio", "parent", "exclusive_group"]].values.tolist() == [
        ["1", "supply", 1, 5, 1, "", ""],
        ["2", "demand", 2, 6, 0.2, "1", ""],
        ["3", "supply", 1, 7, 1, "", "88"],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (block_file("BB;1;C01;;N;70;-5;;;;;1;0", day="22.06.2025"), "different days"),
        (block_file("BB;1;C01;;N;70;-5;;;;;1;0").removesuffix("AL;9\n"), "cut short"),
        (block_file("BB;1;C01;;Y;70;-5;;;;;1;1"), "exceed the curve's price-taking volume by 5 MW"),
        (block_file("BB;1;C01;;N;70;;;;-5;;1;0"), "volumes in H03B"),
        (block_file("BB;1E+13;C01;;N;70;-5;;;;;1;0", "BB;1E+13;C02;1E+13;N;70;-5;;;;;1;0"), "rounded the block ids"),
        (PLAIN, "not an EPEX block file"),
    ],
)
def test_a_faulty_block_file_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        import_curves(save(epex()), blocks=save(text, "blocks.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (epex()[:-15], "only 5 of 7 cells; the file is cut short"),
        ("".join(epex().splitlines(keepends=True)[:-1]), "runs from -500 to 100 .* cut short"),
        ("".join(epex().splitlines(keepends=True)[:-4]), "period 2 has only a supply curve"),
        (epex("30/03/2025", [1, 3, 24]), "2025-03-30 has no hour '3'"),
        (PLAIN + "sell,200,30\n", "row 6: the supply curve .* must be cumulative"),
        (PLAIN + "hold,200,30\n", "row 6: the side is 'hold'"),
        ("price,volume\n1,2\n", "no column for the side"),
        (block_file("BB;1;C01;;N;70;-5;;;;;1;0"), "this is EPEX's block file"),
        ("a,b\n1,2\n", "not the bid curves"),
        ("", "not the bid curves"),
    ],
)
def test_a_faulty_file_of_curves_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        import_curves(save(text))


def test_a_zip_with_one_file_is_read_in_place(tmp_path):
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        archive.writestr("curves.csv", epex(hours=[1]))
    with pytest.warns(CaseWarning, match="day.zip/curves.csv: no curves in period 2, 3"):
        assert prices(import_curves(tmp_path / "day.zip")) == pytest.approx([50])


def test_a_henex_sheet_says_what_it_lacks(tmp_path):
    rows = [["DDAY", "SIDE_DESCR", "SORT", "AA", "QUANTITY", "UNITPRICE"]]
    for side, points in (("Sell", SELL), ("Buy", BUY[::-1])):
        rows += [[20240115, side, 1, place, volume, price] for place, (price, volume) in enumerate(points, 1)]
    with pytest.warns(CaseWarning, match="lack the blocks and the coupled flows"):
        case = import_curves(workbook(tmp_path / "day.xlsx", rows))
    assert prices(case) == pytest.approx([50])
    assert (pd.Timestamp(case.start), case.timezone) == (pd.Timestamp("2024-01-14T23:00Z"), "Europe/Athens")
