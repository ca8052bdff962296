"""Times in result tables, and results as workbooks."""

import json
import warnings
from dataclasses import replace
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from mcp_clearing import Case, CaseWarning, InputError, clear, read_case, read_result, verify
from mcp_clearing.market.result_schema import RESULT_TABLES
from mcp_clearing.result import in_real_time, with_time


def day(periods, **settings):
    rows = [("007", t, *order) for t in range(1, periods + 1) for order in (("demand", 50, 0.1), ("supply", t / 3, 9))]
    return Case(pd.DataFrame(rows, columns=["zone", "period", "side", "price", "quantity"]), **settings)


@pytest.fixture(scope="module")
def autumn():
    case = day(25, start="2025-10-26", timezone="Europe/Berlin")
    result = clear(case)
    extra = pd.DataFrame({"period": [3, 4], "note": ["=1+1", "12"], "value": [1.0, float("inf")], "on": [True, False]})
    details = {"a_table_whose_name_is_too_long_for_a_sheet": extra, "empty": extra[["period"]][:0].astype(float)}
    return case, in_real_time(case, replace(result, details=details))


def test_the_repeated_hour_has_two_offsets(autumn, tmp_path):
    autumn[1].write(tmp_path)
    times = pd.read_csv(tmp_path / "prices.csv")["time"]
    assert times[[2, 3, 24]].tolist() == [
        f"2025-10-26T{t}" for t in ("02:00:00+02:00", "02:00:00+01:00", "23:00:00+01:00")
    ]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["timezone"], summary["period_minutes"]) == ("Europe/Berlin", 60)
    assert read_result(tmp_path).prices["time"].tolist() == autumn[1].prices["time"].tolist()


def test_a_coarse_row_starts_with_its_first_period():
    case = day(92, start="2025-03-30T00:00+01:00", timezone="Europe/Paris", period_minutes=15)
    timed = with_time(case, pd.DataFrame({"period": [3, 3]}), pd.Series([1, 4]).to_numpy())
    assert [f"{time:%H:%M%z}" for time in timed["time"]] == ["00:30+0100", "03:00+0200"]


@pytest.mark.parametrize(("start", "periods", "fitting"), [("03-30", 24, 23), ("10-26", 24, 25), ("10-25", 25, 24)])
def test_a_number_of_periods_that_misses_midnight_is_warned_of(start, periods, fitting):
    settings = {"start": f"2025-{start}", "timezone": "Europe/Rome"}
    with pytest.warns(CaseWarning, match=f"{fitting} reach to midnight"):
        day(periods, **settings)
    with warnings.catch_warnings(action="error"):
        day(fitting, **settings)
        day(4, **settings)


@pytest.mark.parametrize("name", ["day", "day.xlsx"])
def test_a_stored_result_opens_whole(autumn, tmp_path, name):
    case, result = autumn
    result.write(tmp_path / name)
    read = read_result(tmp_path / name)
    assert read.summary == result.summary and verify(case, read).ok
    for table in RESULT_TABLES.keys() - {"iterations"}:
        pd.testing.assert_frame_equal(getattr(read, table), getattr(result, table), check_exact=True)
    assert read.details.keys() == result.details.keys()
    for table, frame in result.details.items():
        pd.testing.assert_frame_equal(read.details[table], frame, check_exact=True)


def test_a_users_file_with_the_name_of_a_younger_table_is_neither_read_nor_lost(autumn, tmp_path):
    autumn[1].write(tmp_path)
    (tmp_path / "owners.csv").write_text("mine\n1\n")
    assert read_result(tmp_path).owners.empty
    autumn[1].write(tmp_path)
    assert (tmp_path / "owners.csv").read_text() == "mine\n1\n"


def test_a_workbook_shows_prices_by_zone_in_local_time(autumn, tmp_path):
    autumn[1].write(tmp_path / "day.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "day.xlsx")["prices by zone"].values)
    assert rows[0] == ("period", "time", "utc_offset", "007")
    assert rows[4] == (4, datetime(2025, 10, 26, 2), "+01:00", pytest.approx(4 / 3))
    with pytest.raises(InputError, match="a result, not a case"):
        read_case(tmp_path / "day.xlsx")


def test_a_workbook_replaces_only_a_result_without_added_sheets(autumn, tmp_path):
    case, result = autumn
    case.write(tmp_path / "case.xlsx")
    (tmp_path / "notes.xlsx").write_text("mine")
    for _ in range(2):
        result.write(tmp_path / "day.xlsx")
    book = openpyxl.load_workbook(tmp_path / "day.xlsx")
    book.create_sheet("my chart")
    book.save(tmp_path / "day.xlsx")
    for name, message in (("case", "not a result"), ("notes", "not a result"), ("day", "'my chart' is not part")):
        before = (tmp_path / f"{name}.xlsx").read_bytes()
        with pytest.raises(InputError, match=message):
            result.write(tmp_path / f"{name}.xlsx")
        assert (tmp_path / f"{name}.xlsx").read_bytes() == before
