"""The files that the tutorial works on. They are written as someone would type them, with no unused column.

There are four markets small enough to clear by hand, a day of blocks on the last one's grid, and a made-up day in the
layouts of OMIE's files.
"""

from importlib.resources import files
from math import cos, pi, sin
from random import Random

NOTEBOOK = "tutorial.ipynb"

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

_DAY = "20300621"
"""It lies ahead, so that nobody takes the made-up day for a real one."""
_PERIODS = range(1, 97)
_CAPACITY_MW = 1000
_UNITS = {"SOLAR": ("V", 1), "NUCLEAR": ("V", 1), "GAS": ("V", 1), "LOADES": ("C", 1)}
_UNITS |= {"HYDRO": ("V", 2), "LOADPT": ("C", 2)}
"""Each unit's side, where V sells and C buys, and its zone, where 1 is ES and 2 is PT."""


def example_files() -> dict[str, dict[str, str]]:
    """The text of each file, by folder."""
    return small_cases() | {"omie": omie_files()}


def notebook() -> str:
    return files(__name__).joinpath(NOTEBOOK).read_text(encoding="utf-8")


def small_cases() -> dict[str, dict[str, str]]:
    cases = {
        "book": {"steps.csv": _BOOK},
        "block": {"steps.csv": _BOOK, "blocks.csv": _BLOCK},
        "two-zones": {"steps.csv": _BOOK + _SOUTH, "lines.csv": _LINE},
        "triangle": {"steps.csv": _TRIANGLE_STEPS, "branches.csv": _TRIANGLE},
        "day": _day(Random(_SEED)) | {"branches.csv": _TRIANGLE},
    }
    for tables in cases.values():
        tables["case.toml"] = "synthetic = true\nperiod_minutes = 60\n"
    cases["day"]["case.toml"] += 'start = "2030-06-21"\ntimezone = "Europe/Brussels"\n'
    return cases


def _day(random: Random) -> dict[str, str]:
    def drawn(low: int, high: int) -> int:
        """Of Python's draws, only `random` is sure to stay the same in later versions."""
        return low + int(random.random() * (high - low + 1))

    steps = ["zone,period,side,price,quantity"]
    blocks = ["id,zone,period,side,price,quantity"]
    for zone, cheapest, load in (("A", 10, 90), ("B", 25, 100), ("C", 35, 160)):
        for hour in range(1, 25):
            steps += [f"{zone},{hour},sell,{cheapest + 8 * rung + drawn(0, 5)},30" for rung in range(8)]
            steps.append(f"{zone},{hour},buy,200,{load * (1 - 0.3 * cos(2 * pi * (hour - 3) / 24)):.0f}")
    for number in range(1, 21):
        zone = "ABC"[number % 3]
        first = drawn(1, 18)
        price = drawn(35, 60)
        quantity = drawn(20, 60)
        blocks += [f"B{number:02},{zone},{hour},sell,{price},{quantity}" for hour in range(first, first + drawn(3, 7))]
    return {"steps.csv": "\n".join([*steps, ""]), "blocks.csv": "\n".join([*blocks, ""])}


def omie_files() -> dict[str, str]:
    heads = []
    details = []
    for offer, (unit, (side, zone)) in enumerate(_UNITS.items(), start=1):
        heads.append(f"{offer:10}{0:5}{unit:7}{'MADE UP':30}{side}O{0:17.3f}{20000:7.1f}{zone:2}20300620100000")
        details += [
            f"{offer:10}{0:5}{period:3}{0:2}{step:2}{0:2}{price:17.3f}{quantity:7.1f}{0:7.1f}{0:5.3f}"
            for period in _PERIODS
            for step, (price, quantity) in enumerate(_steps(unit, period), start=1)
        ]
    capacities = [f"{period};21/06/2030;2;-{_CAPACITY_MW};{_CAPACITY_MW};" for period in _PERIODS]
    prices = ["2030;06;21;{};{:.2f};{:.2f};".format(period, *_published(period)) for period in _PERIODS]
    lines = {
        "CAB": heads,
        "DET": details,
        "capacidad_inter_pbc": ["Periodo;Fecha;Frontera;Capacidad importación;Capacidad exportación;", *capacities],
        "marginalpdbc": ["MARGINALPDBC;", *prices, "*"],
    }
    return {f"{name}_{_DAY}.1": "\n".join([*rows, ""]) for name, rows in lines.items()}


def _solar(period: int) -> int:
    return 1000 * round(16 * max(sin(pi * (period - 28) / 56), 0)) if period > 28 else 0


def _steps(unit: str, period: int) -> list[tuple[float, float]]:
    steps: dict[str, list[tuple[float, float]]] = {
        "SOLAR": [(0.0, _solar(period))] if _solar(period) else [],
        "NUCLEAR": [(5.0, 7000)],
        "GAS": [(70.0, 6000), (95.0, 9000)],
        "LOADES": [(500.0, 19000 if period > 80 else 17000)],
        "HYDRO": [(50.0, 7000)],
        "LOADPT": [(500.0, 5000)],
    }
    return steps[unit]


def _published(period: int) -> tuple[float, float]:
    """The prices of PT and ES by merit order. Where a range is open, this exchange publishes its lower end."""
    load = _steps("LOADES", period)[0][1]
    short = load - 7000 - _solar(period)
    if short > _CAPACITY_MW:
        return 50, 70 if short - _CAPACITY_MW <= 6000 else 95
    return 50, 50 if short > -_CAPACITY_MW else 5
