import hand_cleared as hand
import numpy as np
import pandas as pd
import pytest
from hand_cleared import LINE, STEPS, broken, cleared, edited, table, with_case, with_result
from scipy.optimize import linprog

from mcp_clearing import Case, CaseWarning
from mcp_clearing.audit import verify
from mcp_clearing.audit.ramps import Ramps

ZONE_RAMP = "zone,ramp_up,initial_position A,15,0 B,,"
SET_RAMP = "id,line,ramp_up,initial_flow S,AB,15,0"


@pytest.mark.parametrize(
    ("example", "rules"),
    [
        (lambda: hand.two_zones((40, 41)), {"line limits"}),
        (lambda: hand.two_zones((40, 39)), {"line best response"}),
        (lambda: hand.two_zones((1, 40), (20, 60)), {"line best response"}),
        (lambda: hand.two_zones((7, 40), (30, 60)), set()),
        (lambda: hand.ramped_line((0, 40)), {"line ramps"}),
        (lambda: hand.ramped_line((0, 25)), {"line best response"}),
        (lambda: hand.ramped_line((16, 40)), {"line best response"}),
        (lambda: with_case(hand.ramped_line(), "lines", initial_flow=30, ramp_down=10), {"line ramps"}),
        (lambda: hand.two_zones((15, 30), zones=ZONE_RAMP), set()),
        (lambda: hand.two_zones((15, 31), zones=ZONE_RAMP), {"net position ramps"}),
        (lambda: hand.two_zones((15, 29), zones=ZONE_RAMP), {"line best response"}),
        (lambda: hand.two_zones((15, 30), line_sets=SET_RAMP), set()),
        (lambda: hand.two_zones((16, 31), line_sets=SET_RAMP), {"line set ramps"}),
        (lambda: with_case(hand.lossy(), "lines", tariff=0.5), {"line best response", "welfare"}),
        (lambda: with_case(hand.lossy(), "lines", loss=0.0), {"line best response", "balance"}),
        (lambda: edited(hand.triangle(), "flows", 0, flow=31), {"branch flows"}),
        (lambda: with_case(hand.triangle(), "branches", reactance=[1, 1, 2]), {"branch flows"}),
        (lambda: with_case(hand.triangle(), "branches", max_flow=59), {"branch limits"}),
        (lambda: edited(hand.triangle(), "exchanges", 0, quantity=80), {"balance"}),
        (
            lambda: edited(hand.triangle(), "exchanges", 0, from_zone="C", to_zone="A", quantity=-90),
            {"exchanges"},
        ),
        (lambda: hand.triangle(borders="from_zone,to_zone A,B B,C"), {"exchanges"}),
        (lambda: with_result(hand.triangle(), network="n-1"), {"contingencies"}),
        (lambda: with_case(hand.secure(), "branches", max_flow=[59, 70, 200]), {"contingencies"}),
        (lambda: with_case(hand.secure(), "branches", min_flow=[-60, -59, -200]), {"contingencies"}),
    ],
)
def test_a_changed_network_result_breaks_just_these_rules(example, rules):
    assert broken(example()) == rules


def rerouted(example, *rows):
    return with_result(example, exchanges=pd.DataFrame(rows, columns=example[1].exchanges.columns))


def test_opposite_exchanges_must_be_netted():
    assert broken(rerouted(hand.triangle(), ("A", "C", 1, 100), ("C", "A", 1, 10))) == {"exchanges"}


def test_an_exchange_from_dear_to_cheap_is_wrong_only_in_an_intuitive_network():
    loop = ("A", "C", 1, 100), ("C", "B", 1, 10), ("B", "A", 1, 10)
    assert not broken(rerouted(hand.triangle("plain"), *loop))
    violations = verify(*rerouted(hand.triangle("intuitive"), *loop)).violations
    assert violations[["rule", "subject", "amount"]].to_numpy().tolist() == [
        ["intuitive exchanges", "B->A", 20],
        ["intuitive exchanges", "C->B", 20],
    ]
    held = "zone,ramp_up,initial_position A,, B,5,-5 C,,"
    assert not broken(rerouted(hand.triangle("intuitive", zones=held), *loop))


def test_a_periods_own_ptdf_overrides_the_general_one():
    general = "branch,zone,ptdf,period AB,A,0.3333333333, BC,A,0.3333333333, AC,A,0.1,"
    general += " AB,B,-0.3333333333, BC,B,0.6666666667, AC,B,0.3333333333,"
    assert broken(hand.triangle(ptdf=general)) == {"branch flows"}
    assert not broken(hand.triangle(ptdf=f"{general} AC,A,0.6666666667,1"))


def test_a_periods_own_line_row_overrides_the_general_one_and_no_row_means_no_capacity():
    case, result = hand.two_zones((40, 10))
    assert not broken((case.replace(lines=table(f"{LINE},period AB,A,B,0,10,2 AB,A,B,0,40,")), result))
    with pytest.warns(CaseWarning):
        case = case.replace(lines=table(f"{LINE},period AB,A,B,0,40,1"))
    assert broken((case, result)) == {"line limits"}


def test_an_idle_lossy_line_need_not_carry_a_simultaneous_counterflow():
    case = Case(table(f"{STEPS} SA,A,1,supply,-50,9 SB,B,1,supply,-50,9"), lines=table(f"{LINE},loss AB,A,B,-9,9,0.1"))
    assert not broken(cleared(case, {"A": [-50], "B": [-60]}, [0, 0], 0, flows={"AB": [0]}))
    # At equal prices either direction would pay, so neither can be the open one.
    assert broken(cleared(case, {"A": [-50], "B": [-50]}, [0, 0], 0, flows={"AB": [0]})) == {"idle lossy lines"}


def test_an_outage_that_splits_the_grid_is_a_note():
    assert verify(*hand.secure()).notes[["rule", "subject"]].to_numpy().tolist() == [["splitting outages", "SPUR"]]


def test_a_result_cleared_under_another_network_rule_is_noted():
    assert verify(*with_result(hand.secure(), network="plain")).notes["rule"].tolist() == ["network"]


@pytest.mark.parametrize("seed", range(3))
def test_outage_flows_agree_with_solving_the_grid_again_without_each_branch(seed):
    random = np.random.default_rng(seed)
    islands = [range(6), range(6, 11)]
    ends = [(n, random.integers(nodes[0], n)) for nodes in islands for n in nodes[1:]]
    ends += [random.choice(nodes, 2, replace=False) for nodes in islands for _ in range(3)]
    source, sink = np.array(ends).T
    incidence, reactance = np.eye(11)[source] - np.eye(11)[sink], random.uniform(0.1, 2, len(ends))
    injection = incidence.T @ random.normal(0, 50, len(ends))

    def flows(in_service):
        weighted = incidence * (in_service / reactance)[:, None]
        return weighted @ np.linalg.pinv(incidence.T @ weighted, rcond=1e-10) @ injection

    base, outages = flows(np.ones(len(ends))), 1 - np.eye(len(ends))
    whole = [np.linalg.matrix_rank(incidence * each[:, None]) == 9 for each in outages]
    worst = np.abs([base, *(flows(each) for each in outages[whole])]).max(axis=0)
    zones, ids = np.array([f"N{n:02}" for n in range(11)]), [f"L{n}" for n in range(len(ends))]

    def findings(limit):
        columns = {"from_zone": zones[source], "to_zone": zones[sink], "reactance": reactance}
        branches = pd.DataFrame({"id": ids, "min_flow": -limit, "max_flow": limit, **columns})
        case = Case(table(f"{STEPS} S,N00,1,supply,0,1"), branches=branches, network="n-1")
        prices, positions = dict.fromkeys(zones, (0,)), dict(zip(zones, injection[:, None], strict=True))
        audit = verify(
            *cleared(case, prices, [0], 0, positions=positions, flows=dict(zip(ids, base[:, None], strict=True)))
        )
        assert audit.notes["subject"].tolist() == np.array(ids)[~np.array(whole)].tolist()
        return audit.violations.query("rule in ('contingencies', 'branch limits', 'branch flows')")

    assert findings(worst).empty
    assert set(findings(worst - 0.01)["subject"]) == set(ids)


@pytest.mark.thorough
def test_interval_propagation_agrees_with_a_linear_program():
    random = np.random.default_rng(0)
    periods = 5
    verdicts = []
    difference = np.diff(np.eye(periods), axis=0)
    for _ in range(120):
        up, down = random.integers(0, 7, 2)
        limits = {"A_ub": np.vstack([difference, -difference]), "b_ub": np.repeat([up, down], periods - 1)}
        gain = random.integers(-5, 6, periods).astype(float)
        best = -linprog(-gain, **limits, bounds=(0, 10)).fun
        level = linprog(-gain + random.integers(-3, 4, periods), **limits, bounds=(0, 10)).x[None]
        ramps = Ramps.of(level, np.array([np.nan]), np.array(up), np.array(down))
        faults = ramps.forgone_gain(np.where(level > 9.9, -np.inf, gain), np.where(level < 0.1, np.inf, gain))
        verdicts.append(not faults.any())
        assert verdicts[-1] == (gain @ level[0] > best - 1e-6)
    assert 20 < sum(verdicts) < 100
