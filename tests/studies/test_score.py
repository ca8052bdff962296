"""Scores whose errors are worked out by hand."""

from dataclasses import replace

import pandas as pd
import pytest
from hand_cleared import table
from matplotlib.figure import Figure
from study_samples import SMALL

from mcp_clearing import Case, CaseWarning, InputError, clear, import_omie, read_result, score
from mcp_clearing.cli.app import run

# Period 1 is set at 20 by a seller. In period 2 any price from 10 to 50 clears, and the middle is 30.
CASE = Case(
    table(
        """zone,period,side,price,quantity
        A,1,supply,20,100 A,1,demand,90,40 A,2,supply,10,40 A,2,demand,50,40
        B,1,supply,60,100 B,1,demand,90,40 B,2,supply,70,100 B,2,demand,90,40"""
    )
)
PUBLISHED = table("zone,period,price A,1,20 A,2,45 B,1,58 B,2,70.004")


@pytest.fixture(scope="module")
def result():
    return clear(CASE)


def test_errors_by_zone_hour_and_kind(result):
    found = score(CASE, result, PUBLISHED)
    assert found.prices["error"].tolist() == pytest.approx([0, -15, 2, -0.004])
    assert found.prices["matched"].tolist() == [True, False, False, True]
    assert found.prices["in_range"].tolist() == [True, True, False, True]
    assert (found.mean_absolute_error, found.max_absolute_error) == pytest.approx((4.251, 15))
    assert found.by_zone["bias"].tolist() == pytest.approx([-7.5, 0.998])
    assert found.by_hour["mean_absolute_error"].tolist() == pytest.approx([1, 7.502])
    kinds = found.by_kind[["kind", "prices", "matched", "in_range"]].to_numpy().tolist()
    assert kinds == [["determined", 3, 2, 2], ["undetermined", 1, 0, 1]]
    assert "in our range in 1 of these misses" in str(found)


def test_a_published_price_beyond_the_range_is_not_excused(result):
    assert "in our range in 0 of these" in str(score(CASE, result, PUBLISHED.replace(45, 50.02)))


def test_a_result_without_ranges_says_so():
    case = SMALL.parent / "released" / "case"
    result = SMALL.parent / "released" / "result"
    found = score(case, result, read_result(result).prices.assign(price=lambda rows: rows["price"] + 1))
    assert found.mean_absolute_error == pytest.approx(1)
    assert set(found.prices["kind"]) == {"unknown"} and found.prices["in_range"].isna().all()
    assert "No price range" in str(found)


def test_what_does_not_match_is_named(result):
    with pytest.warns(CaseWarning):
        found = score(CASE, result, table("zone,period,price A,1,20 A,1,20 A,3,9 FR,1,5"))
    notes = "\n".join(found.notes)
    for named in ("no zone 'FR'", "periods 1 to 3", "A in period 2", "published price: B", "given twice"):
        assert named in notes
    assert len(found.prices) == 1


def test_a_zone_can_be_renamed(result):
    assert len(score(CASE, result, PUBLISHED.replace("B", "South"), rename={"South": "B"}).prices) == 4


def test_a_result_of_another_case_is_refused(result):
    with pytest.raises(InputError, match="not of this case"):
        score(CASE, replace(result, prices=result.prices[:3]), PUBLISHED)
    with pytest.raises(InputError, match=r"not of this case.*zone B"):
        score(SMALL / "paradox", result, PUBLISHED)


def test_the_plot_shows_the_zone_with_the_largest_error(result):
    axes = score(CASE, result, PUBLISHED).plot(ax=Figure().add_subplot())
    assert [list(line.get_ydata()) for line in axes.lines] == [[20, 30, 30], [20], [45]]


def test_the_command_writes_a_folder_or_a_workbook(result, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CASE.write("case")
    result.write("result")
    for zone, rows in PUBLISHED.groupby("zone"):
        rows[["period", "price"]].to_csv(f"{zone}.csv", index=False)
    command = ["score", "case", "result", "--prices", "A.csv", "--prices", "B.csv", "--out"]
    assert (run([*command, "out"]), run([*command, "out.xlsx"])) == (0, 0)
    assert "2 of 4 prices" in capsys.readouterr().out
    assert "4.251" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / "errors.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_excel("out.xlsx", "errors")["error"].tolist() == pd.read_csv("out/errors.csv")["error"].tolist()
    assert run([*command, "out.xlsx"]) == 2


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::mcp_clearing.errors.CaseWarning")
def test_every_miss_on_a_real_day_is_an_undetermined_price(data):
    folder = data / "omie" / "2025-03-18"
    case = import_omie(folder=folder)
    rows = score(case, clear(case), folder / "published_20250318.csv").prices
    missed = rows[~rows["matched"]]
    assert (len(rows), len(missed), set(missed["kind"]), missed["in_range"].all()) == (48, 16, {"undetermined"}, True)
