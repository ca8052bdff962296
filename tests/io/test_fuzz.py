"""Any input gives a value or an InputError."""

import warnings
from random import Random

import pandas as pd
import pytest
from file_samples import FORMAT1, assert_same_case, read_damaged, sample_inputs
from hypothesis import assume, given
from hypothesis import strategies as st

from mcp_clearing import Case, InputError, read_case
from mcp_clearing.market.schema import TABLES
from mcp_clearing.market.settings import SETTING_NAMES

CELLS = st.one_of(
    st.text(max_size=6),
    st.floats(),
    st.integers(),
    st.sampled_from([None, pd.NA, pd.NaT, True, "B1", "C1", "NO1", [1], {}, b"x", 1j, 10**5000]),
    st.datetimes(),
)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return sample_inputs(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="module")
def case():
    return read_case(FORMAT1 / "case")


@pytest.mark.thorough
@pytest.mark.parametrize("reader", ["case", "workbook", "result", "omie new", "omie old", "omie curves", "matpower"])
@given(seed=st.integers(0, 2**32))
def test_a_damaged_file_is_read_or_refused(inputs, reader, seed):
    assert read_damaged(*inputs[reader], Random(seed)) in ("read", "refused")


@pytest.mark.thorough
@given(data=st.data(), name=st.sampled_from([*TABLES, *SETTING_NAMES]), cell=CELLS)
def test_any_python_value_gives_an_error_or_a_case_that_survives_writing(case, tmp_path_factory, data, name, cell):
    change = cell
    if name in TABLES:
        assume(len(getattr(case, name)))
        change = getattr(case, name).astype(object)
        change.iat[0, data.draw(st.integers(0, change.shape[1] - 1))] = cell
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            changed = case.replace(**{name: change})
        except InputError as error:
            assert str(error)
            return
        folder = tmp_path_factory.mktemp("case")
        changed.write(folder)
        assert_same_case(read_case(folder), changed)


@pytest.mark.thorough
@given(name=st.text(min_size=1, max_size=8), price=st.floats(-500, 4000), suffix=st.sampled_from(["", ".xlsx"]))
def test_any_accepted_id_and_price_come_back_exactly(tmp_path_factory, name, price, suffix):
    step = {"zone": name, "period": 1, "side": "supply", "price": price, "quantity": 1, "id": f"={name}"}
    try:
        case = Case(pd.DataFrame([step]))
    except InputError as error:
        assert "control character" in str(error) or "empty" in str(error)
        return
    path = tmp_path_factory.mktemp("case") / f"case{suffix}"
    case.write(path)
    assert_same_case(read_case(path), case)
