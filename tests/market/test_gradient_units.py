"""A complex order's gradients are per minute, though all other ramps are per period."""

import pytest

from mcp_clearing import CaseWarning, InputError, read_case


def case_with(folder, header, value):
    steps = "zone,period,side,price,quantity,order\nA,1,supply,10,50,M\nA,1,demand,90,40,\n"
    (folder / "steps.csv").write_text(steps, encoding="utf-8")
    (folder / "complex.csv").write_text(f"id,kind,fixed_term,{header}\nM,mic,1,{value}\n", encoding="utf-8")
    return read_case(folder)


@pytest.mark.parametrize(("header", "value"), [("ramp_up (MW/min)", 2.5), ("ramp_up [kW per minute]", 2500)])
def test_a_gradient_per_minute_is_read(tmp_path, header, value):
    assert case_with(tmp_path, header, value).complex["ramp_up"].tolist() == [2.5]


def test_a_gradient_in_another_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match="ramp_up is read in MW per minute"):
        case_with(tmp_path, "ramp_up (MW/h)", 150)


def test_a_gradient_in_mw_keeps_its_meaning_with_a_warning(tmp_path):
    with pytest.warns(CaseWarning, match="is read in MW per minute"):
        assert case_with(tmp_path, "ramp_up (MW)", 150).complex["ramp_up"].tolist() == [150]
