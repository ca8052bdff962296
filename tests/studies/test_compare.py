"""Approaches side by side."""

import pytest
from study_samples import SMALL, infeasible, second_chance

from mcp_clearing import InputError, read_case
from mcp_clearing.audit import verify
from mcp_clearing.io.loading import read_result
from mcp_clearing.studies.compare import compare


def test_each_approach_has_a_row_with_its_paradoxical_rejections():
    found = compare(SMALL / "paradox")
    table = found.table
    assert table["approach"].tolist() == list(found.results) == ["1", "2", "3", "exact"]
    assert table["welfare"].tolist() == pytest.approx([1000] * 4)
    assert table["paradoxically_rejected"].tolist() == [1] * 4
    assert table["lost_surplus"].tolist() == pytest.approx([150 * (40 - 20)] * 4)
    assert table["status"].iloc[-1] == "optimal" and set(table["audit"]) == {"passed"}
    assert len(found.differences) == 6


def test_a_heuristic_that_removes_too_much_is_measured_against_the_exact_result():
    found = compare(second_chance(), [2, "exact"])
    heuristic = found.table.iloc[0]
    assert (heuristic["welfare"], heuristic["distance_from_exact"]) == pytest.approx((1500, 2000))
    # Without P the price of period 1 is 40. With it, the price is the middle of 20 and 40.
    assert found.differences["price_difference"].tolist() == pytest.approx([10, 0], abs=1e-6)
    assert (heuristic["mean_price_difference"], heuristic["max_price_difference"]) == pytest.approx((5, 10))


def test_a_failed_approach_is_a_row():
    found = compare(SMALL / "minimum-income", [3, "exact"], mic="partial")
    assert list(found.results) == ["3"] and found.reference == "3"
    assert found.table["status"].iloc[1] == "failed" and "whole" in found.table["error"].iloc[1]
    assert found.table["distance_from_exact"].isna().all()


def test_a_market_that_no_approach_clears_still_has_its_table_and_report(tmp_path):
    found = compare(infeasible(), [1, 3], out=tmp_path)
    assert found.table["status"].tolist() == ["failed"] * 2 and found.differences.empty
    assert "490 MW" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_folder_holds_valid_results_of_the_latest_comparison_only(tmp_path):
    compare(SMALL / "paradox", [1, 2], out=tmp_path, report=False)
    compare(SMALL / "pun", [2, 3], out=tmp_path, report=False)
    names = ["approach-2", "approach-3", "comparison.csv", "differences.csv", "study.json"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
    assert verify(read_case(SMALL / "pun"), read_result(tmp_path / "approach-2")).ok


@pytest.mark.parametrize("wrong", [{"approaches": [4]}, {"approaches": []}, {"treshold": 5}, {"mic": "half"}])
def test_a_wrong_option_is_an_error_and_not_a_row(wrong):
    with pytest.raises(InputError):
        compare(SMALL / "paradox", **wrong)
