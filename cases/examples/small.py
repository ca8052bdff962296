"""Four markets small enough to clear by hand, and a day of blocks on the last one's grid."""

from math import cos, pi
from random import Random

_BOOK = """zone,period,side,price,quantity,owner
North,1,sell,10,50,Wind
North,1,sell,40,60,Gas
North,1,sell,80,40,Oil
North,1,buy,100,70,Town
North,1,buy,30,30,Factory
"""
_BLOCK = """id,zone,period,side,price,quantity,owner
Coal,North,1,sell,32,40,Coal
"""
_SOUTH = """South,1,sell,70,100,Peaker
South,1,buy,100,80,City
"""
_LINE = """id,from_zone,to_zone,min_flow,max_flow
Link,North,South,-30,30
"""
_TRIANGLE_STEPS = """zone,period,side,price,quantity
A,1,sell,10,300
B,1,sell,40,15
B,1,sell,70,30
C,1,sell,50,300
C,1,buy,100,200
"""
_TRIANGLE = """id,from_zone,to_zone,reactance,min_flow,max_flow
A-B,A,B,1,-20,20
B-C,B,C,1,-500,500
A-C,A,C,1,-500,500
"""
_SEED = 1


def small_cases() -> dict[str, dict[str, str]]:
    clock = 'start = "2030-06-21"\ntimezone = "Europe/Brussels"\n'
    cases = {
        "book": {"steps.csv": _BOOK},
        "block": {"steps.csv": _BOOK, "blocks.csv": _BLOCK},
        "two-zones": {"steps.csv": _BOOK + _SOUTH, "lines.csv": _LINE},
        "triangle": {"steps.csv": _TRIANGLE_STEPS, "branches.csv": _TRIANGLE},
        "day": _day(Random(_SEED)) | {"branches.csv": _TRIANGLE},
    }
    return {
        name: tables | {"case.toml": f"synthetic = true\nperiod_minutes = 60\n{clock * (name == 'day')}"}
        for name, tables in cases.items()
    }


def _day(random: Random) -> dict[str, str]:
    def drawn(low: int, high: int) -> int:
        """Of Python's draws, only `random` is sure to stay the same in later versions."""
        return low + int(random.random() * (high - low + 1))

    steps, blocks = ["zone,period,side,price,quantity"], ["id,zone,period,side,price,quantity"]
    for zone, cheapest, load in (("A", 10, 90), ("B", 25, 100), ("C", 35, 160)):
        for hour in range(1, 25):
            steps += [f"{zone},{hour},sell,{cheapest + 8 * rung + drawn(0, 5)},30" for rung in range(8)]
            steps.append(f"{zone},{hour},buy,200,{load * (1 - 0.3 * cos(2 * pi * (hour - 3) / 24)):.0f}")
    for number in range(1, 21):
        zone, first, price, quantity = "ABC"[number % 3], drawn(1, 18), drawn(35, 60), drawn(20, 60)
        blocks += [f"B{number:02},{zone},{hour},sell,{price},{quantity}" for hour in range(first, first + drawn(3, 7))]
    return {"steps.csv": "\n".join([*steps, ""]), "blocks.csv": "\n".join([*blocks, ""])}
