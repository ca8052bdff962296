"""A made-up day in the layouts of OMIE's files. Its date lies ahead, so that nobody takes it for a real one."""

from math import pi, sin

_DAY, _PERIODS = "20300621", range(1, 97)
_CAPACITY = 1000
_UNITS = {"SOLAR": ("V", 1), "NUCLEAR": ("V", 1), "GAS": ("V", 1), "LOADES": ("C", 1)}
_UNITS |= {"HYDRO": ("V", 2), "LOADPT": ("C", 2)}
"""Each unit's side, where V sells and C buys, and its zone, where 1 is ES and 2 is PT."""


def _solar(period: int) -> int:
    return 1000 * round(16 * max(sin(pi * (period - 28) / 56), 0)) if period > 28 else 0


def _steps(unit: str, period: int) -> list[tuple[float, float]]:
    steps: dict[str, list[tuple[float, float]]] = {
        "SOLAR": [(0.0, _solar(period))] * bool(_solar(period)),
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
    if short > _CAPACITY:
        return 50, 70 if short - _CAPACITY <= 6000 else 95
    return 50, 50 if short > -_CAPACITY else 5


def omie_files() -> dict[str, str]:
    heads, details = [], []
    for offer, (unit, (side, zone)) in enumerate(_UNITS.items(), start=1):
        heads.append(f"{offer:10}{0:5}{unit:7}{'MADE UP':30}{side}O{0:17.3f}{20000:7.1f}{zone:2}20300620100000")
        details += [
            f"{offer:10}{0:5}{period:3}{0:2}{step:2}{0:2}{price:17.3f}{quantity:7.1f}{0:7.1f}{0:5.3f}"
            for period in _PERIODS
            for step, (price, quantity) in enumerate(_steps(unit, period), start=1)
        ]
    capacities = [f"{period};21/06/2030;2;-{_CAPACITY};{_CAPACITY};" for period in _PERIODS]
    prices = ["2030;06;21;{};{:.2f};{:.2f};".format(period, *_published(period)) for period in _PERIODS]
    lines = {
        "CAB": heads,
        "DET": details,
        "capacidad_inter_pbc": ["Periodo;Fecha;Frontera;Capacidad importación;Capacidad exportación;", *capacities],
        "marginalpdbc": ["MARGINALPDBC;", *prices, "*"],
    }
    return {f"{name}_{_DAY}.1": "\n".join([*rows, ""]) for name, rows in lines.items()}
