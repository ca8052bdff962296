"""The pages of a clearing, a comparison and a sweep, and their figures."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hand_cleared import STEPS, cleared, edited, plain, scarce, table, triangle
from report_pages import Page

from mcp_clearing import Case, InputError, clear, read_case
from mcp_clearing.reports.pages.clearing import clearing_figures, clearing_report
from mcp_clearing.reports.pages.page import Fact, Row, Table
from mcp_clearing.reports.pages.page import page as page_of
from mcp_clearing.studies.compare import compare
from mcp_clearing.studies.comparison_report import comparison_figures, comparison_report
from mcp_clearing.studies.sweep import sweep
from mcp_clearing.studies.sweep_report import sweep_figures, sweep_report

PARADOX = Path(__file__).parents[2] / "data" / "small" / "paradox"
NAMES = ["<script>&\"'", r"$\bad{$", "_hidden", "北京", "Αθήνα", "x" * 60 + "end"]

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def paradox():
    """The block would sell 150 MW at 20, and is first accepted for the 100 MW that are bought at 50."""
    return read_case(PARADOX).replace(synthetic=True)


@pytest.fixture(scope="module")
def paradox_page(paradox):
    return Page(clearing_report(paradox, clear(paradox)))


@pytest.fixture(scope="module")
def comparison(paradox):
    found = compare(paradox, [2, 3, "exact"], mic="partial")
    return found, Page(comparison_report(paradox, found))


@pytest.fixture(scope="module")
def swept(paradox):
    found = sweep(paradox, [50, 80], approaches=[2], workers=1)
    return found, Page(sweep_report(found))


@pytest.fixture(scope="module")
def plain_html():
    return clearing_report(*plain())


@pytest.fixture(scope="module")
def odd_names():
    steps = pd.DataFrame(
        [(zone, 1, side, price, 10) for zone in NAMES for side, price in (("supply", 5), ("demand", 9))],
        columns=["zone", "period", "side", "price", "quantity"],
    )
    lines = pd.DataFrame({"id": NAMES[1:], "from_zone": NAMES[0], "to_zone": NAMES[1:]})
    case = Case(steps, lines=lines.assign(min_flow=-1, max_flow=1), name="</title><script>")
    return case, clear(case)


def test_the_page_states_the_outcome_and_needs_no_other_file(paradox_page):
    page = paradox_page
    assert "1,000.00" in page.texts and "passed" in page.texts
    assert ["1", "40.00"] in page.rows and ["B1", "block", "3,000.00"] in page.rows
    assert list(page.charts) == ["prices", "curves", "convergence"]
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert not page.tags & {"link", "iframe"}


def test_only_a_synthetic_case_is_labelled_so_on_its_page_and_every_chart(paradox_page, comparison, swept, plain_html):
    for page in (paradox_page, comparison[1], swept[1]):
        assert "Synthetic data" in page.text
        assert page.charts and all("Synthetic data" in texts for texts in page.charts.values())
    real = Page(plain_html)
    assert "Synthetic" not in real.text + str(real.charts)


def test_curtailment_and_a_broken_rule_are_reported():
    assert "30.00 MWh of demand" in Page(clearing_report(*scarce())).text
    page = Page(clearing_report(*edited(triangle(), "flows", 2, flow=75.0)))
    assert "FAILED" in page.texts and "breaks the market's rules" in page.text and "Violations" in page.texts


def test_the_result_of_another_case_is_refused():
    with pytest.raises(InputError, match="not a whole result of this case"):
        clearing_report(triangle()[0], plain()[1])


def test_names_stay_text_in_the_page_and_its_charts(odd_names):
    html = clearing_report(*odd_names)
    page = Page(html)
    assert html.count("<script") == 1 and "</title><script>" in page.texts
    assert set(NAMES) <= {row[0] for row in page.rows if row}
    assert all(set(NAMES[1:5]) <= set(page.charts[chart]) for chart in ("prices", "prices-by-zone", "surplus"))
    assert "xxxxxx…xxend" in page.charts["congestion"]


@pytest.mark.thorough
def test_names_stay_text_in_the_figures(odd_names):
    assert len(clearing_figures(*odd_names)) == 12


def test_every_part_of_a_page_is_escaped_and_made_printable():
    text = '<b>"{{ 1 }}\u200b\t&'
    rows = pd.DataFrame({text: [text]})
    parts = [text, Table(text, rows, groups=[(text, 1)]), Row([text], [Table(text, rows, folded=True)])]
    html = page_of(text, text, False, {text: Fact(text, text)}, {text: parts}, text)
    shown = Page(html)
    assert "b" not in shown.tags and "\u200b" not in html
    assert shown.texts.count('<b>"{{ 1 }}\\u200b &') == 17


def test_output_is_the_same_whatever_the_callers_matplotlib_settings_and_leaves_them_alone(plain_html):
    files = clearing_figures(*plain())
    assert files["prices.png"].startswith(b"\x89PNG") and files["curves.pdf"].startswith(b"%PDF")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = matplotlib.rcParams.copy()
        assert (clearing_report(*plain()), clearing_figures(*plain())) == (plain_html, files)
        assert dict(dict.items(matplotlib.rcParams)) == dict(dict.items(before))


@pytest.mark.thorough
def test_a_report_does_not_load_pyplot():
    script = (
        "import sys; from mcp_clearing import clear, read_case; case = read_case(sys.argv[1]);"
        "from mcp_clearing.reports.pages.clearing import clearing_report;"
        "clearing_report(case, clear(case)); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, PARADOX]).returncode == 0


@pytest.mark.thorough
def test_the_page_of_a_large_grid_stays_small():
    nodes = [f"N{number}" for number in range(1354)]
    ends = {"id": [f"L{node}" for node in nodes[1:]], "from_zone": nodes[:-1], "to_zone": nodes[1:]}
    lines = pd.DataFrame(ends).assign(min_flow=-5, max_flow=5)
    offers = " ".join(f"S{period},N0,{period},supply,50,9" for period in range(1, 25))
    case = Case(table(f"{STEPS} {offers}"), lines=lines)
    flat = np.zeros(24)
    html = clearing_report(*cleared(case, dict.fromkeys(nodes, flat), flat, 0, flows=dict.fromkeys(ends["id"], flat)))
    assert len(html) < 300_000 and "The first 60 of 1,354 rows." in html


def test_a_comparison_shows_each_approach_and_why_one_failed(comparison):
    _, page = comparison
    assert "2 of 3" in page.texts and "accepts MIC orders whole" in page.text
    assert ["2", "1", "3,000.00"] in page.rows
    assert {"Approach 2", "Approach 3"} <= set(page.charts["welfare"])


def test_a_sweep_shows_an_order_against_its_rising_threshold(swept):
    found, page = swept
    assert "Order B1 under approach 2 with a first threshold of 50%" in page.text
    assert page.charts["order"].count("66.7") == 3  # Above 50 and 60, and then below 70.

    failed = replace(found, table=found.table.assign(welfare=np.nan, error="no luck"))
    assert "no luck" in Page(sweep_report(failed)).texts and sweep_figures(failed) == {}


@pytest.mark.thorough
def test_a_comparison_and_a_sweep_have_their_charts_as_files(paradox, comparison, swept):
    assert {"welfare.png", "differences.pdf"} <= comparison_figures(paradox, comparison[0]).keys()
    assert {"thresholds.png", "paradoxical.pdf", "order.png"} <= sweep_figures(swept[0]).keys()
