"""Turn a MATPOWER case into a one-period nodal market: the market form of its DC optimal power flow."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from mcp_clearing.case import Case
from mcp_clearing.importers.matpower.costs import PIECEWISE, POLYNOMIAL, as_step, is_convex, is_curved, marginal_costs
from mcp_clearing.importers.matpower.file import Matrix, read_matrices
from mcp_clearing.importers.price_limits import with_price_limits
from mcp_clearing.market.keys import first_rows
from mcp_clearing.market.settings import Settings
from mcp_clearing.tables.problems import Problems, listed

_ISOLATED = 4
_STEP_COLUMNS = ["id", "zone", "side", "price", "price_end", "quantity"]

Step = tuple[str, str, str, float, float, float]
"""A row of `_STEP_COLUMNS`. The price is NaN for a price-taker, until the price limits are known."""


def import_matpower(path: str | PathLike[str], *, phase_shifts: bool = True) -> Case:
    """A case with a zone per bus, price-taking loads, and the generators bidding their marginal costs.

    Without `phase_shifts`, every transformer stands at an angle of 0.
    """
    problems = Problems()
    matrices, base_mva = read_matrices(Path(path), problems)
    buses = _Buses(matrices["bus"])
    branches = _branches(matrices["branch"], buses)
    if not phase_shifts:
        branches = branches.drop(columns="phase_shift")
    elif base_mva is None and branches["phase_shift"].any():
        problems.add(
            "branch", "phase shifts need mpc.baseMVA and reactances per unit; add those, or leave the shifts out"
        )
    loads = [step for zone, load in buses.loads.items() for step in _price_taker(f"D{zone}", zone, -load)]
    offers = _generators(matrices["gen"], matrices["gencost"], buses)
    if "dcline" in matrices and (count := int((matrices["dcline"].optional_column(3) > 0).sum())):
        problems.doubt("dcline", f"{count} DC line(s) left out; add them to the case's lines table")
    if not buses.loads:
        problems.add("bus", "no bus is in service")
    problems.settle()

    steps, limits = with_price_limits(pd.DataFrame([*loads, *offers], columns=_STEP_COLUMNS).assign(period=1))
    return Case(
        steps,
        zones=pd.DataFrame({"zone": list(buses.loads)}),
        branches=branches,
        name="".join(filter(str.isprintable, Path(path).stem)),
        network="plain",
        base_mva=base_mva or Settings.base_mva,
        **limits,
    )


class _Buses:
    """The zone of each bus, and the load of those in service."""

    def __init__(self, bus: Matrix) -> None:
        numbers = bus.column(1, "bus number")
        bus.problems.rows("bus", first_rows(numbers) != np.arange(len(numbers)), "an earlier row has this bus number")
        live = bus.column(2, "bus type") != _ISOLATED
        self.zones = {number: f"{number:.15g}" if on else "" for number, on in zip(numbers, live, strict=True)}
        # At a voltage of 1 p.u., as a DC power flow assumes, a shunt takes Gs MW.
        load = bus.column(3, "Pd", live) + bus.column(5, "Gs", live)
        self.loads = {self.zones[number]: mw for number, mw in zip(numbers[live], load[live], strict=True)}

    def named_in(self, matrix: Matrix, column: int) -> np.ndarray:
        """The zone that each row names, or "" for an isolated bus."""
        numbers = matrix.column(column, "bus")
        unknown = ~np.isin(numbers, list(self.zones))
        matrix.problems.rows(matrix.name, unknown, lambda i: f"unknown bus {numbers[i]:.15g}")
        return np.array([self.zones.get(number, "") for number in numbers], dtype=object)


def _branches(branch: Matrix, buses: _Buses) -> pd.DataFrame:
    start, end = buses.named_in(branch, 1), buses.named_in(branch, 2)
    live = (branch.column(11, "status") != 0) & (start != "") & (end != "") & (start != end)
    tap, rating = branch.column(9, "tap ratio", live), branch.column(6, "rateA", live, finite=False)
    reactance = branch.column(4, "x", live) * np.where(tap == 0, 1, tap)
    limit = np.where((rating == 0) | (rating >= 1e10), np.inf, rating)
    ids = np.array([f"L{row}" for row in range(1, len(live) + 1)], dtype=object)
    problems = branch.problems
    problems.rows("branch", live & (reactance == 0), "x is 0, which a DC power flow cannot have")
    problems.rows("branch", live & (rating < 0), "rateA is negative")
    angles = np.abs([branch.optional_column(12), branch.optional_column(13)])
    if (limited := live & ((angles > 0) & (angles < 360)).any(axis=0)).any():
        problems.doubt("branch", f"the angle limits of {listed(ids[limited])} are ignored")
    columns = {"id": ids, "from_zone": start, "to_zone": end, "min_flow": -limit, "max_flow": limit}
    return pd.DataFrame(columns | {"reactance": reactance, "phase_shift": branch.column(10, "phase shift", live)})[live]


def _price_taker(name: str, zone: str, injection: float) -> list[Step]:
    side = "supply" if injection > 0 else "demand"
    return [(name, zone, side, np.nan, np.nan, abs(injection))] if injection else []


def _generators(gen: Matrix, gencost: Matrix, buses: _Buses) -> list[Step]:
    problems = gen.problems
    zones = buses.named_in(gen, 1)
    live = (gen.column(8, "status") > 0) & (zones != "")
    high, low = gen.column(9, "Pmax", live, finite=False), gen.column(10, "Pmin", live, finite=False)
    problems.rows("gen", live & (low > high), "Pmin is above Pmax")
    costs = _cost_terms(gencost, live)
    if problems.errors:
        return []
    # An unlimited unit gets a limit that all loads and limited units together could not reach.
    sizes = np.abs([*buses.loads.values(), *high[live], *low[live]])
    reach = 2 * sizes[sizes < 1e10].sum() + 1
    steps: list[Step] = []
    curved, concave = [], []
    for row, (model, terms) in costs.items():
        name = f"G{row + 1}"
        least, most = np.clip([low[row], high[row]], -reach, reach)
        steps += _price_taker(f"{name}-min", zones[row], float(np.clip(0, least, most)))
        segments = marginal_costs(model, terms, least, most)
        for piece, segment in enumerate(segments, start=1):
            steps.append((f"{name}-{piece}" if len(segments) > 1 else name, zones[row], *as_step(segment)))
        curved += [name] if is_curved(model, terms) else []
        concave += [] if is_convex(segments) else [name]
    if curved:
        problems.doubt("gencost", f"the cost of {listed(curved)} is above quadratic, and is approximated in pieces")
    if concave:
        problems.doubt("gencost", f"the cost of {listed(concave)} is not convex; its cheaper pieces clear first")
    return steps


def _cost_terms(gencost: Matrix, live: np.ndarray) -> dict[int, tuple[int, np.ndarray]]:
    """The model and terms of each generator in service. Any further rows are costs of reactive power."""
    problems, rows = gencost.problems, len(gencost.values)
    if rows < len(live):
        problems.add("gencost", f"{rows} rows for {len(live)} generators")
        return {}
    used = np.pad(live, (0, rows - len(live)))
    models, counts = gencost.column(1, "model", used), gencost.column(4, "n", used)
    costs, unusable = {}, np.zeros(rows, dtype=bool)
    for row in np.flatnonzero(used):
        length = int(counts[row]) * (2 if models[row] == PIECEWISE else 1)
        terms = gencost.values[row, 4 : 4 + max(length, 0)]
        complete = len(terms) == length and (np.abs(terms) < 1e12).all()
        rising = models[row] == PIECEWISE and complete and length >= 4 and (np.diff(terms[::2]) > 1e-9).all()
        unusable[row] = not (rising or (models[row] == POLYNOMIAL and complete))
        costs[int(row)] = (int(models[row]), terms)
    problems.rows("gencost", unusable, "expected model 1 and n points of rising output, or model 2 and n coefficients")
    return costs
