"""Who gains between two results, on markets worked out by hand."""

from dataclasses import replace
from math import inf

import pandas as pd
import pytest
from hand_cleared import table
from study_samples import SMALL

from mcp_clearing import Case, InputError, clear, compare
from mcp_clearing.cli.app import run

# Apart, A clears at 10 and B at 60. A line of 40 MW lifts A to 20 and leaves B at 60.
APART = Case(
    table(
        """zone,period,side,price,quantity,owner
        A,1,supply,10,50,Wind A,1,supply,20,100,Coal A,1,demand,100,30,Town
        B,1,supply,60,100,Gas B,1,demand,100,70,City"""
    )
)
JOINED = APART.replace(lines=table("id,from_zone,to_zone,min_flow,max_flow AB,A,B,-40,40"))
RELEASED = SMALL.parent / "released"


@pytest.fixture(scope="module")
def change():
    return compare(APART, JOINED)


def changes(rows, *keys):
    return rows.set_index(list(keys))["change"].to_dict()


def test_who_gains_from_a_new_line(change):
    assert changes(change.totals, "figure") == pytest.approx(
        {"consumer surplus": -300, "producer surplus": 500, "congestion income": 1600, "welfare": 1800}
    )
    assert changes(change.surplus, "zone", "side") == pytest.approx(
        {("A", "consumer"): -300, ("A", "producer"): 500, ("B", "consumer"): 0, ("B", "producer"): 0}
    )
    assert changes(change.owners, "owner") == pytest.approx({"Wind": 500, "Town": -300, "Coal": 0, "Gas": 0, "City": 0})
    assert changes(change.prices, "zone") == pytest.approx({"A": 10, "B": 0})
    assert changes(change.flows, "id") == pytest.approx({"AB": 40}) and change.flows["before"].isna().all()
    assert changes(change.congestion, "id") == pytest.approx({"AB": 1600})
    assert not change.within_gaps and "only after: AB" in str(change)


def test_a_withdrawn_unit_s_owner_loses_all_its_surplus(change):
    found = compare(change.after, JOINED.replace(steps=JOINED.steps.query("owner != 'Wind'")))
    assert (changes(found.owners, "owner")["Wind"], found.welfare_change) == pytest.approx((-500, -500))


@pytest.mark.parametrize(
    ("gaps", "within"), [((1801, 0), True), ((1799, 0), False), ((0, 5000), False), ((inf, 0), True)]
)
def test_a_gain_is_noise_if_the_result_before_may_be_that_far_short(change, gaps, within):
    pair = [
        replace(r, welfare_bound=r.welfare + gap) for r, gap in zip((change.before, change.after), gaps, strict=True)
    ]
    for found in (compare(*pair), compare(*pair[::-1])):
        assert found.within_gaps == within == ("noise" in str(found))


def test_hours_are_set_beside_quarter_hours(change):
    steps = pd.concat([JOINED.steps.assign(period=period) for period in (1, 2, 3, 4)])
    found = compare(change.before, JOINED.replace(steps=steps, period_minutes=15))
    assert found.prices["change"].tolist() == pytest.approx([10] * 4 + [0] * 4)
    assert found.welfare_change == pytest.approx(1800)


def test_results_stored_without_surplus_need_their_case_to_say_who_gains():
    results = RELEASED / "result", RELEASED / "plain-result"
    bare = compare(*results)
    whole = compare(*results, cases=RELEASED / "case")
    assert bare.surplus.empty and len(bare.prices) and "give --case" in str(bare)
    assert whole.totals["before"][:3].sum() == pytest.approx(whole.before.welfare)
    with pytest.raises(InputError, match="not a valid result"):
        compare(*results, cases=APART)


def test_an_approach_s_name_stays_an_approach(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    JOINED.write("exact")
    assert list(compare(APART, "exact").results) == ["exact"]
    assert compare(APART, "./exact", approach=1).after.approach == "1"


def test_calls_that_mean_nothing_are_refused(change):
    with pytest.raises(InputError, match="give two"):
        compare(change.before)
    with pytest.raises(InputError, match="no effect on two results"):
        compare(change.before, change.after, reinsert=True)
    with pytest.raises(InputError, match="no case or result"):
        compare(APART, "nowhere")


def test_the_command_takes_folders_and_workbooks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    APART.write("apart")
    clear(JOINED).write("joined.xlsx")
    assert run(["compare", "apart", "joined.xlsx", "--out", "out"]) == 0
    assert "A consumers -300.00" in capsys.readouterr().out
    assert changes(pd.read_csv("out/owners.csv"), "owner")["Wind"] == pytest.approx(500)
    assert "+1,800.00 EUR" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
