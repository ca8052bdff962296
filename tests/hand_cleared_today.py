"""Small markets under today's rules, with results worked out by hand. No solver is involved."""

from math import degrees, nan

import pandas as pd
from hand_cleared import STEPS, by_period, cleared, table, with_case, with_result

from mcp_clearing import Case

LINE = "id,from_zone,to_zone,min_flow,max_flow"
BLOCKS = "id,zone,period,side,price,quantity"
QUARTERS = (1, 2, 3, 4)


def ratios(**given):
    return [(name, ratio, nan, "") for name, ratio in given.items()]


def quarters(added, first_demand=100, **tables):
    """Each quarter has demand at 100, and 200 MW of supply at 20, 40, 60 and 80."""
    demand = " ".join(f"D{t},A,{t},demand,100,{first_demand if t == 1 else 100},," for t in QUARTERS)
    supply = " ".join(f"S{t},A,{t},supply,{20 * t},200,," for t in QUARTERS)
    return Case(table(f"{STEPS},period_minutes,price_end {demand} {supply} {added}"), period_minutes=15, **tables)


def hourly_step(sold=30, limit=45):
    case = quarters(f"H,A,1,supply,{limit},30,60,")
    return cleared(case, {"A": [20, 40, 60, 80]}, [100] * 4 + [100 - sold] * 4 + [sold], 5000 + sold * (50 - limit))


def average_rule(first_price=0):
    case = quarters("H,A,1,supply,45,150,60,", first_demand=50)
    return cleared(case, {"A": [first_price, 40, 60, 80]}, [50, 100, 100, 100, 0, 50, 50, 50, 50], 4250)


def hourly_slope(sold=50):
    case = quarters("H,A,1,supply,40,100,60,60")
    welfare = 5000 + sold * (10 - sold / 10)
    return cleared(case, {"A": [20, 40, 60, 80]}, [100] * 4 + [100 - sold] * 4 + [sold], welfare)


def half_hour_block(period=2):
    case = quarters("", blocks=table(f"{BLOCKS},period_minutes K,A,{period},supply,35,30,30"))
    sold, welfare = ([100, 100, 70, 70], 5525) if period == 2 else ([70, 70, 100, 100], 4925)
    return cleared(case, {"A": [20, 40, 60, 80]}, [100] * 4 + sold, welfare, blocks=ratios(K=1))


def hourly_line(flow=(50, 50, 50, 50), coarse_zone=False, minutes=60):
    """B's mean price is 35 and A's 30, so the line is full all hour, against the spread in three quarters."""
    costs = (20, 20, 20, 80)
    in_b = " ".join(f",B,{t},demand,100,100 ,B,{t},supply,{costs[t - 1]},200" for t in QUARTERS)
    in_a = " ".join(f",A,{t},supply,30,500" for t in QUARTERS[: 1 if coarse_zone else 4])
    case = Case(
        table(f"{STEPS} {in_b} {in_a}"),
        zones=table(f"zone,period_minutes A,{60 if coarse_zone else 15} B,15"),
        lines=table(f"{LINE},period_minutes L,A,B,0,50,{minutes}"),
        period_minutes=15,
    )
    accepted = [volume for sent in flow for volume in (100, 100 - sent)] + list(flow[: 1 if coarse_zone else 4])
    welfare = 6500 + sum(sent * (cost - 30) for sent, cost in zip(flow, costs, strict=True)) / 4
    positions = {"A": flow, "B": [-sent for sent in flow]}
    return cleared(case, {"A": [30] * 4, "B": costs}, accepted, welfare, positions=positions, flows={"L": flow})


def capped_hour(traded=0):
    """Five MW would need half-hour prices of 0 and 4,000, above the cap."""
    steps = table(f"{STEPS},period_minutes ,A,1,supply,0,10, ,A,2,supply,0,5, H,A,1,demand,2000,10,60")
    case = Case(steps, period_minutes=30, price_min=-550, price_max=3000)
    return cleared(case, {"A": [0, 3000 if traded else 0]}, [traded] * 3, 2000 * traded)


def halves_in_a_region(sent, prices_in_a, network, coarse):
    """A sells at 30 and 32 over a border; B's own supply costs 20, then 60. Zone A or the border may be hourly."""
    in_a = ",A,1,supply,31,500" if coarse == "zone" else ",A,1,supply,30,500 ,A,2,supply,32,500"
    case = Case(
        table(f"{STEPS} ,B,1,demand,100,100 ,B,2,demand,100,100 ,B,1,supply,20,200 ,B,2,supply,60,200 {in_a}"),
        zones=table(f"zone,period_minutes A,{60 if coarse == 'zone' else 30} B,30"),
        branches=table(f"{LINE},reactance K,A,B,-10,50,1"),
        borders=table(f"from_zone,to_zone,period_minutes A,B,{60 if coarse == 'border' else 30}"),
        period_minutes=30,
        network=network,
    )
    exports = [sum(sent) / 2] * 2 if coarse == "zone" else list(sent)
    accepted = [100, 100, 100 - sent[0], 100 - sent[1], *exports[: 1 if coarse == "zone" else 2]]
    return cleared(
        case,
        {"A": prices_in_a, "B": [20, 60]},
        accepted,
        6000 + (sent[0] * (20 - prices_in_a[0]) + sent[1] * (60 - prices_in_a[1])) / 2,
        positions={"A": exports, "B": [-each for each in sent]},
        exchanges=[(*("AB" if each > 0 else "BA"), t + 1, abs(each)) for t, each in enumerate(sent)],
    )


def local_matching(block=0, rules="euphemia", **tables):
    steps = table(f"{STEPS} D,A,1,demand,4000,100 ,A,2,demand,4000,100 S,A,1,supply,50,100 ,A,2,supply,10,300")
    blocks = table(f"{BLOCKS} K,A,1,demand,3000,50 K,A,2,demand,3000,50")
    return cleared(
        Case(steps, blocks=blocks, rules=rules, **tables),
        {"A": [4000 if block else 2025, 10]},
        [100 - 50 * block, 100, 100, 100 + 50 * block],
        893_500 if block else 794_000,
        blocks=ratios(K=block),
        curtailment=[("A", 1, "demand", 100, 50)] * block,
    )


def scarce_region(to_b, to_c, bid, price_in_c, rules="euphemia", network="plain"):
    """One limit: 0.5 x B's import + 0.1 x C's is at most 30."""
    case = Case(
        table(f"{STEPS} S,A,1,supply,10,1000 DB,B,1,demand,4000,100 DC,C,1,demand,{bid},300"),
        branches=table("id,min_flow,max_flow K,-inf,30"),
        ptdf=table("branch,zone,ptdf K,A,0 K,B,-0.5 K,C,-0.1"),
        borders=table("from_zone,to_zone A,B A,C"),
        network=network,
        rules=rules,
    )
    return cleared(
        case,
        {"A": [10], "B": [4000], "C": [price_in_c]},
        [to_b + to_c, to_b, to_c],
        3990 * to_b + (bid - 10) * to_c,
        positions={"A": [to_b + to_c], "B": [-to_b], "C": [-to_c]},
        exchanges=[("A", "B", 1, to_b), ("A", "C", 1, to_c)],
        curtailment=[("B", 1, "demand", 100, 100 - to_b)] + [("C", 1, "demand", 300, 300 - to_c)] * (bid == 4000),
    )


def long_term_rights(weight=0.5, to_b=35, to_c=30, price_in_c=55, network="plain", capacity=50):
    """The domain lets A export 80 and B import 20; rights carry 50 from A to B."""
    case = Case(
        table(f"{STEPS} S,A,1,supply,10,500 DB,B,1,demand,100,100 DC,C,1,demand,80,30"),
        branches=table("id,min_flow,max_flow outA,-inf,80 inB,-inf,20"),
        ptdf=table("branch,zone,ptdf outA,A,1 inB,B,-1"),
        borders=table("from_zone,to_zone A,B A,C"),
        lta=table(f"from_zone,to_zone,capacity A,B,{capacity}"),
        network=network,
    )
    on_rights = to_b - 20 * weight
    details = {
        "lta_flows": pd.DataFrame({"from_zone": ["A"], "to_zone": "B", "period": 1, "flow": float(on_rights)}),
        "lta_weights": by_period(dict.fromkeys("ABC", (weight,)), "zone", "weight"),
    }
    return cleared(
        case,
        {"A": [10], "B": [100], "C": [price_in_c]},
        [to_b + to_c, to_b, to_c],
        90 * to_b + 70 * to_c,
        positions={"A": [to_b + to_c], "B": [-to_b], "C": [-to_c]},
        exchanges=[("A", "B", 1, to_b - on_rights), ("A", "C", 1, to_c)],
        details=details,
    )


def rights_on_an_hourly_border(network, on_rights=30):
    """The rights alone serve the first half, where the domain is shut. The second may then carry no more."""
    steps = " ".join(f",A,{t},supply,10,500 ,B,{t},demand,100,100" for t in (1, 2))
    case = Case(
        table(f"{STEPS} {steps}"),
        branches=table(f"{LINE},reactance,period K,A,B,0,0,1,1 K,A,B,-50,50,1,2"),
        borders=table("from_zone,to_zone,period_minutes A,B,60"),
        lta=table("from_zone,to_zone,capacity,period A,B,30,1"),
        period_minutes=30,
        network=network,
    )
    details = {
        "lta_flows": table(f"from_zone,to_zone,period,flow A,B,1,{on_rights}"),
        "lta_weights": by_period(dict.fromkeys("AB", (0, 1)), "zone", "weight"),
    }
    return cleared(
        case,
        {"A": [10, 10], "B": [100, 100]},
        [on_rights, on_rights, 30, 30],
        45 * (on_rights + 30),
        positions={"A": [on_rights, 30], "B": [-on_rights, -30]},
        exchanges=[("A", "B", 2, 30)],
        details=details,
    )


EXPORT_LIMITS = {
    "zones": "zone,max_export A,120 B, C,",
    "position_limits": "zone,period,max_position A,,10 A,1,120",
    "line_sets": "id,line,period,max_flow out,AB,,10 out,AC,, out,AB,1,120",
}


def limited_exports(limit, to_b=100, to_c=20):
    steps = f"{STEPS} S,A,1,supply,10,500 ,B,1,demand,100,150 ,B,1,supply,50,200 ,C,1,demand,100,150 ,C,1,supply,40,200"
    lines = table(f"{LINE} AB,A,B,-100,100 AC,A,C,-100,100")
    return cleared(
        Case(table(steps), lines=lines, **{limit: table(EXPORT_LIMITS[limit])}),
        {"A": [10], "B": [50], "C": [40]},
        [to_b + to_c, 150, 150 - to_b, 150, 150 - to_c],
        16_500 + 40 * to_b + 30 * to_c,
        positions={"A": [to_b + to_c], "B": [-to_b], "C": [-to_c]},
        flows={"AB": [to_b], "AC": [to_c]},
    )


def with_economics():
    """A's export limit is worth the spread of 30 to C, and line AB the further 10 to B."""
    return with_result(
        with_case(limited_exports("zones"), "steps", owner=["hydro", "", "", "", ""]),
        surplus=table("zone,period,consumer,producer A,1,0,0 B,1,7500,0 C,1,9000,0"),
        owners=table("owner,sold,bought,volume,revenue,surplus hydro,120,0,120,1200,0 ,180,300,480,-5800,16500"),
        congestion_income=table("period,income,on_lines,in_regions 1,4600,4600,0"),
        congestion_parts=table("id,kind,period,income AB,line,1,4000 AC,line,1,600"),
        shadow_prices=table("id,kind,outage,period,direction,shadow_price AB,line,,1,max,10 A,position,,1,max,30"),
        price_ranges=table("zone,period,lowest,highest A,1,10,10 B,1,50,50 C,1,40,40"),
    )


RAMPS = {
    "daily": {"zones": "zone,initial_position,ramp_threshold,daily_ramp_up A,0,20,30 B,,,"},
    "zone": {"zones": "zone,initial_position,ramp_up A,0,50 B,,", "position_limits": "zone,period,ramp_up A,1, A,2,20"},
    "set": {"line_sets": "id,line,period,ramp_up,initial_flow out,L,,50,0 out,L,2,20,"},
}


def ramped_exports(ramp, first=50, second=70):
    steps = " ".join(f",A,{t},supply,10,500 ,B,{t},demand,100,200 ,B,{t},supply,{60 - 10 * t},300" for t in (1, 2))
    tables = {name: table(text) for name, text in RAMPS[ramp].items()}
    return cleared(
        Case(table(f"{STEPS} {steps}"), lines=table(f"{LINE} L,A,B,-500,500"), **tables),
        {"A": [10, 10], "B": [50, 40]},
        [first, 200, 200 - first, second, 200, 200 - second],
        22_000 + 40 * first + 30 * second,
        positions={"A": [first, second], "B": [-first, -second]},
        flows={"L": [first, second]},
    )


def one_way_loss(price_in_a=18):
    steps = table(f"{STEPS} ,A,1,supply,18,100 ,B,1,demand,100,45 ,B,2,supply,18,100 ,A,2,demand,100,45")
    return cleared(
        Case(steps, lines=table(f"{LINE},loss,loss_backward L,A,B,-100,100,0.1,0")),
        {"A": [18, price_in_a], "B": [20, 18]},
        [50, 45, 45, 45],
        7290,
        positions={"A": [50, -45], "B": [-45, 45]},
        flows={"L": [50, -45]},
    )


def shifted_pair(network="plain", sent=80, limit=60):
    """Two equal branches. A shift worth 40 MW on P moves 20 MW onto Q, which so is full at a transfer of 80."""
    branches = f"{LINE},reactance,phase_shift P,A,B,-200,200,0.1,{degrees(0.04)} Q,A,B,-{limit},{limit},0.1,0"
    steps = table(f"{STEPS} ,A,1,supply,10,500 ,B,1,demand,100,200 ,B,1,supply,50,300")
    return cleared(
        Case(steps, branches=table(branches), network=network),
        {"A": [10], "B": [50]},
        [sent, 200, 200 - sent],
        10_000 + 40 * sent,
        positions={"A": [sent], "B": [-sent]},
        flows={"P": [sent / 2 - 20], "Q": [sent / 2 + 20]},
        exchanges=[("A", "B", 1, sent)],
    )


def scalable_buyer(fixed=-500):
    steps = table(f"{STEPS},order,min_quantity ,A,1,supply,50,100,, ,A,1,demand,45,50,C,50")
    case = Case(steps, complex=table(f"id,kind,fixed_term C,scalable,{fixed}"))
    return cleared(case, {"A": [50]}, [50, 50], -250 - fixed, complex=ratios(C=1))


def maximum_payment(variable=48, active=1):
    steps = table(f"{STEPS},order ,A,1,supply,50,100, P,A,1,demand,80,50,C")
    case = Case(steps, complex=table(f"id,kind,fixed_term,variable_term C,max_payment,100,{variable}"))
    row = ("C", active, 100 + 50 * variable - 2500, "accepted" if active else "rejected")
    return cleared(case, {"A": [50]}, [50 * active] * 2, 1500 * active, complex=[row])


def scalable_stop(stop=20):
    rows = ",A,1,demand,100,100,, ,A,1,supply,50,200,, stop,A,1,supply,10,20,C,true ,A,1,supply,30,80,C,"
    case = Case(table(f"{STEPS},order,scheduled_stop {rows}"), complex=table("id,kind,fixed_term C,scalable,5000"))
    return cleared(case, {"A": [50]}, [100, 100 - stop, stop, 0], 5000 + 40 * stop, complex=ratios(C=0))


def two_parents(child=38, **given):
    """Each parent loses 50 EUR, and the child earns 10 x (50 less its price)."""
    given = {"P1": 1, "P2": 1, "C": 1} | given
    blocks = table(f"{BLOCKS},parent P1,A,1,supply,55,10, P2,A,1,supply,55,10, C,A,1,supply,{child},10,P1")
    steps = table(f"{STEPS} ,A,1,demand,100,100 ,A,1,supply,50,200")
    case = Case(steps, blocks=blocks, links=table("child,parent C,P2"))
    welfare = 5000 - 50 * (given["P1"] + given["P2"]) + 10 * (50 - child) * given["C"]
    return cleared(case, {"A": [50]}, [100, 100 - 10 * sum(given.values())], welfare, blocks=ratios(**given))


def loop(sale=40, bought=1, sold=1, min_ratio=1):
    steps = table(f"{STEPS} ,A,1,demand,100,100 ,A,2,demand,100,100 ,A,1,supply,20,200 ,A,2,supply,60,200")
    legs = f"buy,A,1,demand,15,10,store,{min_ratio} sell,A,2,supply,{sale},10,store,{min_ratio}"
    return cleared(
        Case(steps, blocks=table(f"{BLOCKS},loop,min_ratio {legs}")),
        {"A": [20, 60]},
        [100, 100, 100 + 10 * bought, 100 - 10 * sold],
        12_000 - 50 * bought + 10 * (60 - sale) * sold,
        blocks=ratios(buy=bought, sell=sold),
    )


def twin_blocks(first=0, merits=(2, 1), rules="paper"):
    blocks = table(f"{BLOCKS},merit K1,A,1,supply,10,50,{merits[0]} K2,A,1,supply,10,50,{merits[1]}")
    case = Case(table(f"{STEPS} ,A,1,demand,100,60 ,A,1,supply,50,100"), blocks=blocks, rules=rules)
    return cleared(case, {"A": [50]}, [60, 10], 5000, blocks=ratios(K1=first, K2=1 - first))


def twin_complex_orders(first=0):
    rows = ",A,1,demand,100,60, ,A,1,supply,50,100, ,A,1,supply,10,50,C1 ,A,1,supply,10,50,C2"
    case = Case(table(f"{STEPS},order {rows}"), complex=table("id,kind,fixed_term,merit C1,mic,900,2 C2,mic,900,1"))
    accepted = [60, 10, 50 * first, 50 - 50 * first]
    return cleared(case, {"A": [50]}, accepted, 5000, complex=ratios(C1=first, C2=1 - first))


def satellite(price=60, rules="euphemia"):
    steps = table(f"{STEPS} ,A,1,supply,20,50 ,B,1,demand,100,100 ,B,1,supply,60,200")
    return cleared(
        Case(steps, lines=table(f"{LINE} L,A,B,-50,50"), rules=rules),
        {"A": [price], "B": [60]},
        [50, 100, 50],
        6000,
        positions={"A": [50], "B": [-50]},
        flows={"L": [50]},
    )


def hourly_orders_in_half_hours(start=2, second=30):
    """An hourly zone in a half-hourly case. Order C may rise by 30 MW an hour, and F does best in the second."""
    plain = ",A,1,demand,100,100, ,A,2,demand,100,100, ,A,1,supply,20,200, ,A,2,supply,60,200,"
    case = Case(
        table(f"{STEPS},order {plain} ,A,2,supply,30,50,C"),
        zones=table("zone,period_minutes A,60"),
        complex=table("id,kind,ramp_up C,mic,0.5"),
        flexible=table("id,zone,side,price,quantity,min_ratio F,A,supply,10,10,0"),
        period_minutes=30,
    )
    return cleared(
        case,
        {"A": [20, 20, 60, 60]},
        [100, 100, 100 - 10 * (start == 1), 100 - second - 10 * (start == 2), second],
        12_000 + 30 * second + (100, 500)[start - 1],
        complex=[("C", 1, 30 * second, "accepted")],
        flexible=[("F", start, 1, (100, 500)[start - 1], "accepted")],
    )
