"""One surplus, one table of switches and one kind of fixings serve every order type."""

import numpy as np
import pytest
from hand_cleared import STEPS, table
from pytest import approx

from mcp_clearing import Case
from mcp_clearing.conditions.model import build_model
from mcp_clearing.conditions.order_table import Declaration, Orders, Volumes

PRICES = np.array([[30.0, 50.0]])


@pytest.fixture(scope="module")
def model():
    steps = table(f"""{STEPS},order,indivisible,price_end
        D1,A,1,demand,90,100,,, D2,A,2,demand,90,100,,, WHOLE,A,2,supply,20,10,,true,40
        M1,A,1,supply,35,10,MIC,, M2,A,2,supply,35,20,MIC,, C1,A,1,demand,45,10,SCALABLE,,""")
    blocks = table(f"""{STEPS},weight,parent,min_ratio
        PARENT,A,1,supply,45,10,1,,1 PARENT,A,2,supply,45,10,3,,1 CHILD,A,2,demand,60,5,,PARENT,0""")
    flexible = table("id,zone,side,price,quantity F,A,supply,40,10")
    terms = table("id,kind,fixed_term,variable_term MIC,mic,100,25 SCALABLE,scalable,60,")
    return build_model(Case(steps, blocks=blocks, flexible=flexible, complex=terms), "plain")


def by_label(model, values, orders=slice(None)):
    found = {}
    for label, value in zip(model.orders.label[orders], np.asarray(values).tolist(), strict=True):
        found.setdefault(label, []).append(value)
    return found


def test_what_each_type_would_earn(model):
    assert by_label(model, model.orders.would_earn(PRICES)) == {
        "PARENT": approx([20 * (0.25 * 30 + 0.75 * 50 - 45)]),
        "CHILD": approx([5 * (60 - 50)]),
        "F": approx([10 * (30 - 40), 10 * (50 - 40)]),
        "MIC": approx([20 * (50 - 25) - 100]),  # Its first step is out of the money, and it asks its variable term.
        "SCALABLE": approx([10 * (45 - 30) - 60]),
        "WHOLE": approx([10 * (50 - 30)]),
    }


def test_a_half_accepted_interpolated_step_asks_the_mean_of_that_half(model):
    surplus = by_label(model, model.orders.surplus(PRICES, model.orders.offered / 2))
    assert surplus["WHOLE"] == approx([5 * (50 - 25)])
    assert surplus["MIC"] == approx([5 * (30 - 25) + 10 * (50 - 25) - 100])


def test_a_parent_is_judged_with_its_child_and_the_child_alone(model):
    sets, head = model.orders.no_loss_sets
    members = [set(model.orders.label[row > 0]) for row in sets.toarray()]
    assert (by_label(model, members, head)["PARENT"], by_label(model, members, head)["CHILD"]) == (
        [{"PARENT", "CHILD"}],
        [{"CHILD"}],
    )


def test_the_switches_are_the_all_or_nothing_orders_and_then_the_mic_orders(model):
    switches = model.switches
    assert model.orders.label[switches.order].tolist() == ["PARENT", "F", "F", "SCALABLE", "WHOLE", "MIC"]
    assert switches.is_whole.tolist() == [True] * 5 + [False]
    assert switches.first_start.tolist() == [0, 1, 1, 3, 4, 5]


def test_fixings_keep_the_reason_and_become_bounds(model):
    switches = model.switches
    child = model.orders.ratio[model.orders.label == "CHILD"]
    fixings = model.no_fixings.removing([switches.variable[0], *child]).rejecting(switches.marked([3, 5]))
    fixings = fixings.fixing_on(switches.marked(4))
    reasons = [np.flatnonzero(mask).tolist() for mask in (fixings.removed, fixings.unselected, fixings.unpaid)]
    assert (reasons, fixings.at_zero) == ([[0], [3], [5]], set(child))

    lower, upper = model.bounds(fixings)
    assert lower[switches.variable].tolist() == [0, 0, 0, 0, 10, 0]
    assert upper[switches.variable].tolist() == [0, 10, 10, 0, 10, 0]
    assert not upper[np.append(child, model.income.step)].any()


def test_equal_fixings_are_one_key_however_they_came_about(model):
    none = model.no_fixings
    variable = model.switches.variable[:1]
    assert {none, none.fixing_off(variable).freeing(variable)} == {none}
    assert none.fixing_off(variable) != none.rejecting(model.switches.marked(0))


def test_an_order_that_could_not_be_removed_may_not_be_held_to_the_rule_of_no_loss(model):
    volumes = Volumes(order=np.zeros(1, dtype=int), variable=model.step[:1])
    with pytest.raises(ValueError, match="may_lose"):
        Orders([Declaration(kind="store", label=np.array(["S"]), volumes=volumes)], model.system, model.price)
