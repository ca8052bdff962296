"""The page of a fresh clearing shows the audit that the result passed."""

import pytest

from mcp_clearing import read_case, verify
from mcp_clearing.approaches.clear import cleared_with_audit, prepared
from mcp_clearing.clearing.options import Options
from mcp_clearing.cli.app import run
from mcp_clearing.reports.pages import clearing


@pytest.mark.parametrize("name", ["adjustable", "cyprus"])
def test_the_audit_is_that_of_the_returned_result(name):
    case = read_case(name)
    result, audit = cleared_with_audit(prepared(case, Options("3")))
    again = verify(case, result)
    assert audit.ok and audit.rules == again.rules and audit.notes.equals(again.notes)


def test_only_a_stored_result_is_audited_again_for_its_page(tmp_path, monkeypatch):
    audited = []
    monkeypatch.setattr(clearing, "verify", lambda *pair: audited.append(pair) or verify(*pair))
    assert run(["clear", "adjustable", "--out", str(tmp_path / "out")]) == 0
    assert not audited and (tmp_path / "out" / "report.html").exists()
    assert run(["report", "adjustable", str(tmp_path / "out")]) == 0
    assert len(audited) == 1
