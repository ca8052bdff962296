import pytest
from hand_cleared import STEPS, table

from mcp_clearing import Case, clear


@pytest.mark.parametrize("method", ["primal-dual", "decomposition"])
def test_an_open_price_cannot_shelter_a_block_from_imports(method):
    """With the block, B's price would have to be far below 0 for the line to stand idle, and no power is lost."""
    steps = table(f"{STEPS} D,A,1,demand,100,50 S,B,1,supply,10,100")
    lines = table("id,from_zone,to_zone,min_flow,max_flow,loss BA,B,A,-10,10,0.1")
    result = clear(Case(steps, blocks=table(f"{STEPS} X,A,1,supply,60,50"), lines=lines), "exact", exact_method=method)
    assert (result.status, result.welfare, *result.prices["price"]) == ("optimal", 9 * 100 - 10 * 10, 100, 10)
