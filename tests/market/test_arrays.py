"""A case's tables as arrays: what they say, and that nothing handed out can change them."""

import pickle

import numpy as np
import pandas as pd
import pytest

from mcp_clearing import Case, clear
from mcp_clearing.market.tables.arrays import CodedText, positions


@pytest.fixture
def case():
    columns = {"zone": "A", "period": 1, "side": ["supply", "demand"], "price": [10.0, 50.0], "quantity": [9.0, 5.0]}
    return Case(pd.DataFrame(columns))


def test_coded_text_keeps_the_order_of_first_appearance():
    text = CodedText.of(np.array(["b", "b", "", "b", "a", ""], dtype=object))
    assert text.distinct.tolist() == ["b", "", "a"]
    assert text.first_rows().tolist() == [0, 2, 4]
    assert text[text.matches("a")].tolist() == ["a"]
    assert positions(np.array(["a", "b"]), text).tolist() == [1, 1, -1, 1, 0, -1]


def test_a_missing_name_is_not_found():
    assert positions(np.array(["a", "b"]), pd.Series(["b", None, "c"])).tolist() == [1, -1, -1]


def test_the_arrays_cannot_be_written_to(case):
    with pytest.raises(ValueError, match="read-only"):
        case._arrays["steps"]["price"][0] = 0.0


def test_editing_a_table_or_a_result_leaves_the_case_as_it_was(case):
    for table in (case.steps, clear(case).steps):
        table.loc[0, ["zone", "price"]] = "B", 99.0
    assert case.steps.loc[0, ["zone", "price"]].tolist() == ["A", 10.0]
    assert clear(case).prices["price"].tolist() == [10.0]


def test_a_pickled_case_holds_its_numbers_once(case):
    before = pickle.dumps(case)
    assert pickle.loads(before).steps.equals(case.steps)
    assert len(pickle.dumps(case)) == len(before)
