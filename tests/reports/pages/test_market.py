"""What the report and the terminal say of the market, against figures worked out by hand."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from hand_cleared import LINE, STEPS, edited, flexible, secure, table
from hand_cleared_today import half_hour_block, hourly_step
from report_pages import Page

from mcp_clearing import Case, InputError, clear, read_case, report
from mcp_clearing.cli.app import run
from mcp_clearing.cli.summaries import show_result
from mcp_clearing.reports.overview import traded_volumes
from mcp_clearing.reports.pages.clearing import clearing_report

RELEASED = Path(__file__).parents[2] / "data" / "released"


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def day():
    """The clock shows 02:00 twice. A sends B 40 MW, and in the second half hour B's price is open from 60 to 90."""
    rows = (
        f",A,{t},supply,10,100,north ,B,{t},supply,60,{mw},south ,B,{t},demand,90,70," for t, mw in ((1, 99), (2, 30))
    )
    clock = {"start": "2025-10-26T02:30", "timezone": "Europe/Madrid", "period_minutes": 30}
    case = Case(table(f"{STEPS},owner {' '.join(rows)}"), lines=table(f"{LINE} L,A,B,-40,40"), **clock)
    return case, clear(case)


def test_the_page_leads_with_the_market_and_ends_with_the_solver(day):
    page = Page(clearing_report(*day))
    top = page.text[page.text.index("Mean price") : page.text.index("Supply and demand")]
    for fact in ("1 of 4 undetermined", "(MWh) 70.00", "Consumer surplus (EUR) 1,575.00", "income (EUR) 2,300.00"):
        assert fact in top
    assert "passed" in top and "teration" not in page.text[: page.text.rindex("Solver \n")]
    assert ["2025-10-26 02:30 CEST", "10.00", "60.00"] in page.rows
    assert ["2025-10-26 02:00 CET", "10.00", "75.00 (60.00 to 90.00)"] in page.rows
    assert ["L", "57.50", "line", "max", "2", "65.00", "2025-10-26 02:00 CET"] in page.rows
    assert ["south", "30.00", "0.00", "2,025.00", "225.00"] in page.rows


def test_the_terminal_leads_with_the_market(day, capsys):
    show_result(*day)
    shown = " ".join(capsys.readouterr().out.split())
    facts = [
        "Traded volume 70.00 MWh",
        "Producer surplus 225.00",
        "income 2,300.00",
        "Approach",
        "60.00 to 90.00",
        "L 57.50",
    ]
    assert sorted(facts, key=shown.index) == facts


def test_volume_counts_each_order_for_as_long_as_it_lasts():
    for example in (hourly_step(), half_hour_block()):
        assert traded_volumes(*example).to_numpy().tolist() == [[100, 100]]
    sold, bought = traded_volumes(*flexible()).sum()
    assert sold == pytest.approx(bought) and sold > 0


def test_under_n_1_both_say_what_is_secured_and_what_is_not(capsys):
    case = secure()[0]
    show_result(case, result := clear(case))
    page, shown = Page(clearing_report(case, result)), " ".join(capsys.readouterr().out.split())
    for text in (page.text, shown):
        assert "secured against the loss of any one branch, except 1 outage that splits the grid" in text
    assert "P1 P2 40.00 max" in shown and "C 50.00 10.00 40.00" in shown
    assert ["P1", "P2", "40.00", "max", "1", "40.00", "period 1"] in page.rows and ["SPUR"] in page.rows
    assert ["C", "50.00", "10.00", "40.00"] in page.rows

    broken = Page(clearing_report(*edited((case, result), "flows", 0, flow=59.0)))
    assert "not confirmed" in broken.texts and "secured" not in broken.texts


@pytest.fixture
def stored(tmp_path):
    folder = shutil.copytree(RELEASED / "result", tmp_path / "result")
    (folder / "notes.txt").write_text("mine")
    return folder


def test_a_result_of_the_first_release_gets_its_report_and_loses_nothing(stored):
    before = files_of(stored)
    assert report(RELEASED / "case", stored) == stored / "report.html"
    after = files_of(stored)
    page = Page(after.pop("report.html").decode())
    assert after == {name: content for name, content in before.items() if name != "report.html"}
    assert "passed" in page.texts and "stored without price ranges" in page.text and "determine every" not in page.text
    names = ("Consumer surplus", "Producer surplus", "Congestion income", "Welfare")
    *parts, welfare = (float(page.texts[page.texts.index(f"{name} (EUR)") + 1].replace(",", "")) for name in names)
    assert sum(parts) == pytest.approx(welfare, abs=0.02)


def test_the_command_reports_on_a_result_that_fails_the_audit(stored, capsys):
    prices = pd.read_csv(stored / "prices.csv")
    prices.assign(price=prices["price"] + 7).to_csv(stored / "prices.csv", index=False)
    assert run(["report", str(RELEASED / "case"), str(stored)]) == 0
    assert "fails the audit" in capsys.readouterr().err
    assert "FAILED" in Page((stored / "report.html").read_text(encoding="utf-8")).texts


def test_a_report_goes_beside_a_workbook_and_over_no_other_file(tmp_path, stored, monkeypatch):
    case = read_case(RELEASED.parent / "small" / "pun")
    (result := clear(case)).write(tmp_path / "day.xlsx")
    assert "passed" in Page(report(case, tmp_path / "day.xlsx").read_text(encoding="utf-8")).texts
    assert (tmp_path / "day.html").exists()

    monkeypatch.chdir(tmp_path)
    Path("report.html").write_text("mine")
    before = files_of(stored)
    for out, cause in ((None, "would be overwritten"), (stored / "prices.csv", "ends in .html")):
        with pytest.raises(InputError, match=cause):
            report(case, result, out)
    with pytest.raises(InputError, match="not a whole result"):
        report(case, stored)
    assert Path("report.html").read_text() == "mine" and files_of(stored) == before
