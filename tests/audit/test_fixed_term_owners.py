"""A scalable order's fixed term falls on those who own its steps."""

import pytest
from hand_cleared import table

from mcp_clearing import Case, clear


@pytest.mark.parametrize("holder", ["", "Parent"])
def test_the_owners_of_the_steps_share_the_term_by_volume(holder):
    steps = table(
        """zone,period,side,price,quantity,order,owner
        A,1,supply,10,30,S,One A,1,supply,10,10,S,Two A,1,supply,50,100,,Peak A,1,demand,60,50,,Town"""
    )
    orders = table(f"id,kind,fixed_term,owner S,scalable,400,{holder}")
    surplus = clear(Case(steps, complex=orders), fallback=False).owners.set_index("owner")["surplus"]
    assert surplus[["One", "Two"]].tolist() == pytest.approx([30 * 40 - 300, 10 * 40 - 100])
