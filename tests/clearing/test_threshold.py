"""Section IV.C. WIDE can sell only half, for lack of demand in period 2, which leaves TALL at 80%."""

import pytest
from hand_cleared import STEPS, table
from pytest import approx

from mcp_clearing import Case, InputError, clear

CASE = Case(
    table(f"{STEPS} D1,A,1,demand,100,100 S1,A,1,supply,50,200 D2,A,2,demand,100,20 S2,A,2,supply,50,200"),
    blocks=table(
        "id,zone,side,price,period,quantity TALL,A,supply,20,1,100 WIDE,A,supply,10,1,40 WIDE,A,supply,10,2,40"
    ),
)


def history(result):
    return result.paradoxical[["iteration", "id", "ratio", "threshold", "action"]].round(6).values.tolist()


@pytest.mark.parametrize("approach", [2, 3])
def test_without_a_threshold_all_partial_blocks_go_at_once(approach):
    result = clear(CASE, approach)
    assert result.welfare == approx(120 * 50)
    assert history(result) == [[1, "WIDE", 0.5, 100, "removed"], [1, "TALL", 0.8, 100, "removed"]]


def test_a_block_above_the_threshold_stays_and_is_then_accepted():
    result = clear(CASE, threshold=60)
    assert result.welfare == approx(100 * 80 + 20 * 50)
    assert history(result) == [[1, "WIDE", 0.5, 60, "removed"], [1, "TALL", 0.8, 60, "another chance"]]


def test_each_order_s_threshold_rises_until_it_is_removed():
    result = clear(CASE, threshold=25, threshold_step=20)
    wide = result.paradoxical.query("id == 'WIDE'")
    assert wide.threshold.tolist() == [25, 45, 65]
    assert wide.action.tolist() == ["another chance", "another chance", "removed"]
    assert wide.average_price.tolist() == approx([10, 10, 10])


def test_reinsertion_brings_back_only_the_block_that_fits():
    result = clear(CASE, reinsert=True)
    assert result.welfare == approx(9000)
    assert result.blocks.ratio.tolist() == [1, 0]


def test_the_master_finds_the_fitting_block_at_once():
    assert clear(CASE, 1).iterations.welfare.tolist() == approx([9000])


def test_progress_sees_each_iteration():
    rows = []
    result = clear(CASE, progress=rows.append)
    assert rows == result.iterations.to_dict("records")


@pytest.mark.parametrize(
    "option",
    [
        {"approach": 4},
        {"threshold": 101},
        {"threshold_step": 0},
        {"mic": "half"},
        {"time_limit": -1},
        {"network": "dc"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        clear(CASE, **option)
