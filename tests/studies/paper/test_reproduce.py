from pathlib import Path

import pytest
from hand_cleared import LINE, STEPS, table
from report_pages import Page
from study_samples import second_chance

from mcp_clearing import Case, InputError, read_case
from mcp_clearing.approaches.clear import cleared
from mcp_clearing.cases import BUNDLED
from mcp_clearing.clearing.options import Options
from mcp_clearing.io.formats.csv_files import read_table
from mcp_clearing.studies.paper import experiments, reproduce
from mcp_clearing.studies.paper.timing import TimedSession

SMALL = Path(__file__).parents[2] / "data" / "small"


@pytest.fixture(scope="module", autouse=True)
def few_scenarios():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(experiments, "SCENARIO_THRESHOLDS", (50, 55, 56))
        yield


@pytest.fixture(scope="module")
def study(tmp_path_factory, few_scenarios):
    """Two thirds of C1 just cover its income, for a welfare of 9,000. Whole, it is rejected: 5,000."""
    out, calls = tmp_path_factory.mktemp("study"), []
    case = read_case(SMALL / "minimum-income").replace(synthetic=True)
    found = reproduce(case, out=out, workers=1, progress=lambda *call: calls.append(call))
    return found.tables, out, calls


def test_the_papers_method_and_ours_stand_beside_the_papers_figures(study):
    tables = study[0]
    columns = ["welfare", "welfare_whole", "welfare_paper_other_data"]
    assert tables["table1"].loc[0, columns].tolist() == pytest.approx([9000, 5000, 148_024_443])
    assert tables["table2"].loc[0, ["welfare_2", "welfare_3_whole"]].tolist() == pytest.approx([9000, 5000])
    assert tables["table3"]["threshold"].tolist() == [40, 50, 60, 70, 80, 100]
    assert tables["table3"]["welfare_3"].tolist() == pytest.approx([9000] * 6)
    sizes = tables["table4"].set_index("model").loc["sub-problem"]
    assert sizes["equations"] == sizes["variables"] > 0


def test_table_5_computes_its_percentages_as_the_paper_does(study):
    table5 = study[0]["table5"]
    assert table5["gain_percent_paper_other_data"].round(6).tolist() == [0.002293, 0.003247, 0.327553]
    assert table5["gain_percent"].tolist() == pytest.approx([0, float("nan"), 100 * 4000 / 9000], nan_ok=True)


def test_a_lead_that_only_a_partial_order_gives_is_put_down_to_it(study):
    tables = study[0]
    cause = tables["causes"].set_index("subject").loc["BO/PUN/MIC"]
    parts = cause[["from_method", "from_mic_choice", "from_partial_orders"]].tolist()
    assert parts == pytest.approx([0, 0, 4000])
    verdicts = tables["claims"].query("subject == 'BO/PUN/MIC'")["verdict"].tolist()
    assert verdicts == ["holds at that size", "fails"]
    assert set(tables["claims"].query("subject == 'BO/PUN'")["verdict"]) == {"cannot be tested here"}
    distance = tables["exact"].groupby("mic")["distance_from_exact"].max()
    assert distance.to_dict() == pytest.approx({"endogenous": -4000, "whole": 0})


def test_the_folder_holds_the_tables_the_figures_and_a_labelled_report(study):
    tables, out, calls = study
    figures = {f"figure{number}.{kind}" for number in range(2, 7) for kind in ("png", "pdf")}
    assert figures | {f"{name}.csv" for name in tables} <= {path.name for path in out.iterdir()}
    assert read_table(out / "table5.csv")["ex_post"].dropna().tolist() == pytest.approx([9000, 5000])
    page = Page((out / "report.html").read_text(encoding="utf-8"))
    assert "The paper (other data)" in page.texts and "148,024,443" in page.texts
    assert len(page.charts) == 6 and all("Synthetic data" in texts for texts in page.charts.values())
    assert [done for done, _, _ in calls] == list(range(calls[0][1] + 1))


def test_every_time_in_the_figures_is_of_a_clearing_from_scratch(study):
    runs = study[0]["runs"]
    shown = runs.query("mic == 'endogenous' and market == 'as given'")
    assert len(shown) == 3 * 6 + 2 and not shown["reused"].any() and (shown["cpu_seconds"] > 0).all()
    assert runs.loc[runs["reused"].astype(bool), "cpu_seconds"].isna().all()
    assert (study[0]["times"]["master_seconds"] > 0).tolist() == [True, False, False]


def test_an_order_is_followed_through_the_iterations_in_which_it_is_whole():
    run = TimedSession.of(second_chance(), Options("2", threshold=50))
    cleared(run)
    course = [(row["iteration"], row["ratio"], row["action"]) for row in run.courses() if row["id"] == "P"]
    assert course == [(1, pytest.approx(0.6), "another chance"), (2, pytest.approx(1), "")]


@pytest.mark.thorough
def test_each_seed_is_another_draw_of_a_bundled_case(monkeypatch):
    def drawn(seed=1):
        case = read_case(SMALL / "paradox")
        return case.replace(steps=case.steps.assign(price=[50 + seed, 10, 40]))

    monkeypatch.setitem(BUNDLED, "drawn", drawn)
    tables = reproduce("drawn", seeds=2, workers=1).tables
    assert set(tables["runs"].query("seed == 2")["welfare"].round()) == {100 * (52 - 40)}
    assert (tables["runs"].query("seed == 1 and mic == 'endogenous' and approach == '1'").shape[0]) == 6 + 2
    # Without the block, 100 MW cost 40 and not 20.
    falls = tables["claims"].query("claim.str.contains('falls') and subject == 'approach 2'")
    assert falls[["held", "of", "median"]].values.tolist() == [[2, 2, pytest.approx(2000)]]


@pytest.mark.thorough
def test_a_market_that_cannot_clear_is_reported_with_its_cause(tmp_path):
    stuck = Case(table(f"{STEPS} S,A,1,supply,10,10 D,B,1,demand,50,10"), lines=table(f"{LINE} L,A,B,500,600"))
    tables = reproduce(stuck, out=tmp_path, workers=1).tables
    assert set(tables["claims"]["verdict"]) == {"cannot be tested here"} and tables["table3"]["welfare_1"].isna().all()
    assert len(tables["failures"]) >= len(tables["runs"]) > 0
    assert tables["failures"]["error"][0] in Page((tmp_path / "report.html").read_text(encoding="utf-8")).texts


def test_bad_options_are_refused_before_any_work(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    for options, message in (
        ({"seeds": 0}, "seeds"),
        ({"workers": 0}, "workers"),
        ({"out": tmp_path}, "thesis"),
    ):
        with pytest.raises(InputError, match=message):
            reproduce(**options)
