"""An order type that the reports do not know is left out, and the rest is still shown. Blocks stand in for one."""

import pytest
from hand_cleared import marginal_block
from report_pages import Page

from mcp_clearing import InputError, explain
from mcp_clearing.reports import overview
from mcp_clearing.reports.explain import order_types, setters, subjects
from mcp_clearing.reports.pages.clearing import clearing_report


def test_the_page_does_without_an_unknown_order_type(monkeypatch):
    known = [each for each in overview._ORDER_TYPES if each.kind != "block"]
    monkeypatch.setattr(overview, "_ORDER_TYPES", known)
    case, result = marginal_block()
    page = Page(clearing_report(case, result))
    assert "passed" in page.texts and {"prices", "curves"} <= page.charts.keys()
    assert not [row for row in page.rows if "block" in row]
    assert "Welfare" in str(result)


def test_explain_does_without_an_unknown_order_type(monkeypatch):
    known = [each for each in order_types.ORDER_TYPES if each.explain is not order_types.explain_block]
    monkeypatch.setattr(setters, "ORDER_TYPES", known)
    monkeypatch.setattr(subjects, "ORDER_TYPES", known)
    assert explain(*marginal_block(), "A:1").startswith("The price of zone A")
    with pytest.raises(InputError, match="no order, zone, line or branch named 'B'"):
        explain(*marginal_block(), "B")
