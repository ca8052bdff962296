"""Summaries, wide tables and plots, from a stored result alone."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hand_cleared import LINE, STEPS, table
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from mcp_clearing import Case, InputError, clear, compare, read_result, sweep

RELEASED = Path(__file__).parents[1] / "data" / "released"


@pytest.fixture(scope="module")
def case():
    """Four hours across the autumn clock change. A sends B 40 MW; in the last hour B's price is open from 60 to 90."""
    rows = (
        f"SA{t},A,{t},supply,10,100,north SB{t},B,{t},supply,60,{30 if t == 4 else 100},south D{t},B,{t},demand,90,70,"
        for t in range(1, 5)
    )
    clock = {"start": "2025-10-26T01:00", "timezone": "Europe/Madrid"}
    return Case(table(f"{STEPS},owner {' '.join(rows)}"), lines=table(f"{LINE} L,A,B,-40,40"), name="<b>", **clock)


@pytest.fixture(scope="module")
def result(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    clear(case).write(folder)
    return read_result(folder)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_summaries_state_the_market_and_repr_stays_one_line(case, result):
    text = " ".join(str(result).split())
    for fact in ("Traded volume 280.00 MWh", "Consumer surplus 7,350.00", "Producer surplus 450.00", "income 8,600.00"):
        assert fact in text and fact.split()[-1] in result._repr_html_()
    assert "1 of 8" in text and "B 60.00 63.75 75.00 1 60.00 to 90.00" in text
    assert "4 periods of 60 minutes from 2025-10-26 01:00 CEST" in str(case)
    for shown in (case, result):
        assert "\n" not in repr(shown) and "&lt;b&gt;" in shown._repr_html_() and "<b>" not in shown._repr_html_()


def test_studies_have_a_row_for_each_clearing(case):
    for study, row in ((compare(case, [2, 3]), "3 optimal 16,400.00"), (sweep(case, [80], workers=1), "80.00 optimal")):
        assert row in " ".join(str(study).split()) and "<td>16,400.00</td>" in study._repr_html_()


def test_wide_tables_are_indexed_by_time_across_a_clock_change(result):
    prices = result.wide()
    assert prices.to_dict("list") == {"A": [10] * 4, "B": [60, 60, 60, 75]}
    assert prices.index.strftime("%H %z").tolist() == ["01 +0200", "02 +0200", "02 +0100", "03 +0100"]
    assert result.wide("flows")["L"].tolist() == [40] * 4
    assert result.wide("net_positions").iloc[0].tolist() == [40, -40]
    assert result.wide("price_ranges")["highest"]["B"].tolist() == [60, 60, 60, 90]
    with pytest.raises(InputError, match="'flows'"):
        result.wide("flow")


def test_prices_are_drawn_in_elapsed_time_with_their_range(result, ax):
    assert result.plot.prices("B", ax=ax) is ax
    line, ring = ax.lines
    assert ring.get_ydata().tolist() == [75]
    assert line.get_ydata().tolist() == [60, 60, 60, 75, 75]
    assert np.allclose(line.get_xdata(), date2num(pd.date_range("2025-10-25 23:00", periods=5, freq="h")), 0, 1e-6)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["01:00", "02:00", "02:00", "03:00", "04:00"]
    assert ax.get_xlabel() == "2025-10-26 (CEST, then CET)"
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {60, 90}


@pytest.mark.parametrize("period", [4, "2025-10-26 03:30", pd.Timestamp("2025-10-26 02:00", tz="UTC")])
def test_curves_are_picked_by_period_or_time(result, ax, period):
    result.plot.curves("B", period, ax=ax)
    assert ax.get_title("left") == "B, 2025-10-26 03:00 CET" and ax.lines[2].get_xydata().tolist() == [[70, 75]]
    assert "Range 60.00 to 90.00" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("C", 1), "no zone 'C'"), (("A", 5), "periods 1 to 4"), (("A", "2025-10-26 02:00"), "twice.*2 or 3")],
)
def test_an_unknown_zone_or_period_is_named(result, ax, arguments, cause):
    with pytest.raises(InputError, match=cause):
        result.plot.curves(*arguments, ax=ax)


@pytest.mark.parametrize(("by", "total"), [("zone", 16_400), ("period", 16_400), ("owner", 7_800)])
def test_the_bars_of_surplus_add_up(result, ax, by, total):
    result.plot.surplus(by, ax=ax)
    assert sum(bar.get_height() if by == "period" else bar.get_width() for bar in ax.patches) == pytest.approx(total)


def test_a_result_of_the_first_release_shows_what_its_tables_allow():
    old = read_result(RELEASED / "result")
    assert "Welfare" in str(old) and "surplus" not in str(old) and old.wide().index.name == "period"
    for plot in (old.plot.prices, old.plot.curves, old.plot.flows):
        assert plot(ax=Figure().add_subplot()).lines
    with pytest.raises(InputError, match="stored without its surplus"):
        old.plot.surplus()


def test_printing_loads_neither_matplotlib_nor_jinja2():
    script = "import sys, mcp_clearing as m; r = m.read_result(sys.argv[1]); str(r), r.plot, r.wide();"
    script += "sys.exit('matplotlib' in sys.modules or 'jinja2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, RELEASED / "result"]).returncode == 0
