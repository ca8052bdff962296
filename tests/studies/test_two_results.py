"""Two cases are cleared as `clear` would clear them."""

import pandas as pd
import pytest

from mcp_clearing import Case, approaches, compare
from mcp_clearing.solver.programs.linear import Unsolved


def market(offer):
    steps = {"zone": "A", "period": 1, "side": ["demand", "supply"], "price": [50, offer], "quantity": 100}
    return Case(pd.DataFrame(steps))


def test_another_route_serves_and_is_named(monkeypatch):
    """100 MW become 10 EUR/MWh cheaper."""

    def fail(run):
        raise Unsolved("broken")

    monkeypatch.setitem(approaches._ALGORITHMS, "3", fail)
    change = compare(market(40), market(30))
    assert change.welfare_change == pytest.approx(1000)
    assert [note.split(":")[0] for note in change.notes] == [
        "the result before came by another route",
        "the result after came by another route",
    ]
