"""Prices that support a selection, if any do.

The optimal volumes of a selection form one polyhedron and its shadow prices another, and every pair of the two is
an equilibrium. The rule of no loss asks for a pair in which sums of volume x margin are large enough. With the
volumes fixed that is linear. Where they are tied, a branch and bound over the volumes decides.
"""

from copy import copy
from math import inf

from .model import holds
from .program import FREE, Program, Solver, Undecided

TINY = 1e-7  # a value this near to a bound is at it
NONZERO = 1e-6  # the least reduced cost that holds a column at its bound, and the least range that is a tie
IN_USE = 1e-3  # MW; the least flow of a line that is not idle
MAX_NODES = 500


class Support:
    def __init__(self, model, selection, volumes, swappable):
        """`swappable` has the lossy lines on which only burning power would give the selection more welfare."""
        self.model, self.selection, self.volumes, self.swappable = model, selection, volumes, swappable
        self.bounds = model.bounds(selection)
        self.accounts = [account for account in model.accounts if holds(account.when, selection)]
        self.terms = [(number, column) for number, account in enumerate(self.accounts) for column in account.costs]
        self.coarse_steps, self.lossy_lines = model.coarse_steps, model.lossy_lines

    def find(self):
        """Optimal volumes and published prices that are valid together, or None."""
        duals = Solver(self._dual_program()).solve({})
        if duals is None:
            if not self.model.indivisible:
                raise Undecided("the optimal volumes have no shadow prices")
            return None  # as plain steps, the indivisible ones would not come out whole
        return self._at(self.volumes) or self._among_ties(duals)

    def shadow_price_ranges(self):
        solver = Solver(self._dual_program())
        return {row: solver.range_of(("dual", row), {}) for row in self.model.price_limits}

    def cannot_keep(self, step):
        """Whether a coarse step loses, or leaves money over, in every equilibrium of the selection."""
        if self.volumes[step] < TINY:
            return False
        alone = copy(self)
        alone.accounts, alone.terms, alone.lossy_lines, alone.coarse_steps = [], [], [], [step]
        return alone.find() is None and Solver(self._dual_program()).solve({}) is not None

    def _dual_program(self):
        """The shadow prices of the volumes, the published prices, and what a unit of each order earns at those."""
        model, program = self.model, Program()
        entries = {name: {} for name in model.columns}
        for row, terms in model.rows.items():
            program.add(("dual", row))
            for name, coefficient in terms.items():
                entries[name]["dual", row] = -coefficient
        for name, column in model.columns.items():
            value, (lower, upper) = self.volumes[name], self.bounds[name]
            signs = (-inf if value > upper - TINY else 0.0, inf if value < lower + TINY else 0.0)
            program.define(("reduced cost", name), entries[name], signs, column.cost + column.slope * value)
        for row, limits in model.price_limits.items():
            program.add(("price", row), limits)
            program.define(("cut", row), {("dual", row): 1.0, ("price", row): -1.0})
        for number, name in self.terms:
            cost = self.accounts[number].costs[name]
            income = {("price", row): quantity for row, quantity in model.deliveries(name).items()}
            # An interpolated step has one optimal volume, so its average cost is a constant.
            program.define(("margin", number, name), income, FREE, -cost.cost - cost.slope * self.volumes[name] / 2)
        for name in self.coarse_steps:
            column = model.columns[name]
            income = {("price", row): quantity for row, quantity in model.deliveries(name).items()}
            program.define(("last margin", name), income, FREE, -column.cost - column.slope * self.volumes[name])
        for line in self.lossy_lines:  # the cost of sending one MW each way
            program.define(("burning", line.choice), {("reduced cost", name): 1.0 for name in line.directions})
        return program

    def _alternatives(self):
        """Lists of sets of bounds. One set of each list must hold."""
        for row, (floor, cap) in self.model.price_limits.items():
            price, cut = ("price", row), ("cut", row)
            yield [{cut: (0.0, 0.0)}, {price: (cap, cap), cut: (0.0, inf)}, {price: (floor, floor), cut: (-inf, 0.0)}]
        for name in self.coarse_steps:
            volume, margin, whole = ("x", name), ("last margin", name), self.model.columns[name].bounds[1]
            yield [{volume: (0.0, 0.0)}, {margin: (0.0, 0.0)}, {volume: (whole, whole), margin: (0.0, inf)}]
        for line in self.lossy_lines:
            opened = self.selection[line.choice]
            (closed,) = set(line.directions) - {opened}
            if self.model.columns[closed].bounds[1] > 0:
                burning = [{("burning", line.choice): (-inf, -NONZERO)}] if line in self.swappable else []
                yield [{("reduced cost", closed): (0.0, inf)}, {("x", opened): (IN_USE, inf)}, *burning]

    def _solve(self, box, margins):
        """A point with volumes in `box` that meets the accounts: exactly if the box is a point, else relaxed."""
        program = self._dual_program()
        for name, bounds in box.items():
            program.add(("x", name), bounds)
        for row, terms in self.model.rows.items():
            if any(box[name][0] < box[name][1] for name in terms):
                program.rows["primal", row] = {("x", name): coefficient for name, coefficient in terms.items()}
        for term in self.terms:
            volume, margin, (least, most) = ("x", term[1]), ("margin", *term), box[term[1]]
            if least == most:
                program.define(("earned", *term), {margin: least})
                continue
            earned = program.add(("earned", *term))
            for side, (x, m) in enumerate(((most, margins[term][0]), (least, margins[term][1]))):
                program.define(("McCormick", side, *term), {margin: x, volume: m, earned: -1.0}, (x * m, inf))
        for number, account in enumerate(self.accounts):
            earnings = {("earned", number, name): 1.0 for name in account.costs}
            program.define(("account", number), earnings, (account.fixed - NONZERO, inf))
        bounds = {name: column.bounds for name, column in program.columns.items()}
        return meet_one_of_each(Solver(program), bounds, list(self._alternatives()))

    def _at(self, volumes):
        point = self._solve({name: (value, value) for name, value in volumes.items()}, {})
        return point and (volumes, {row: point["price", row] for row in self.model.price_limits})

    def _among_ties(self, duals):
        box = self._optimal_face(duals)
        if box is None:
            return None
        margins = self._margin_ranges()
        boxes = [box]
        for _ in range(MAX_NODES):
            if not boxes:
                return None
            box = boxes.pop(0)
            point = self._solve(box, margins)
            if point is None:
                continue
            if found := self._at({name: point["x", name] for name in box}):
                return found
            overstated = {t: point["earned", *t] - point["x", t[1]] * point["margin", *t] for t in self.terms}
            _, name = max(overstated, key=overstated.get)
            least, most = box[name]
            middle = (least + most + 2 * point["x", name]) / 4
            boxes += [box | {name: (least, middle)}, box | {name: (middle, most)}]
        raise Undecided("too many tied volumes")

    def _optimal_face(self, duals):
        """Bounds that leave just the optimal volumes, or None if those agree in all that bears on validity."""
        face = self.model.whole(self.bounds)
        for name, column in self.model.columns.items():
            if column.slope or abs(duals["reduced cost", name]) > NONZERO:
                face[name] = (self.volumes[name],) * 2
        watched = [name for _, name in self.terms] + [self.selection[line.choice] for line in self.lossy_lines]
        watched += self.coarse_steps
        solver, tied = Solver(self.model, objective=False), False
        for name in dict.fromkeys(watched):
            if face[name][0] < face[name][1]:
                least, most = solver.range_of(name, face)
                face[name] = (least, most) if most - least > NONZERO else (self.volumes[name],) * 2
                tied |= most - least > NONZERO
        return face if tied else None

    def _margin_ranges(self):
        solver, bounds = Solver(self._dual_program()), {}
        for row, (floor, cap) in self.model.price_limits.items():
            least, most = solver.range_of(("dual", row), {})
            if floor - TINY <= least and most <= cap + TINY:
                bounds["cut", row] = (0.0, 0.0)
            else:
                bounds["price", row] = (min(max(least, floor), cap), min(max(most, floor), cap))
        return {term: solver.range_of(("margin", *term), bounds) for term in self.terms}


def meet_one_of_each(solver, bounds, alternatives):
    """A point within `bounds` that also meets one set of bounds from each list, by depth-first search."""
    point = solver.solve(bounds)
    if point is None:
        return None
    unmet = next((options for options in alternatives if not any(meets(point, option) for option in options)), None)
    if unmet is None:
        return point
    others = [options for options in alternatives if options is not unmet]
    for option in unmet:
        both = {name: (max(low, bounds[name][0]), min(high, bounds[name][1])) for name, (low, high) in option.items()}
        if all(low <= high for low, high in both.values()) and (
            found := meet_one_of_each(solver, bounds | both, others)
        ):
            return found
    return None


def meets(point, bounds):
    return all(low - TINY <= point[name] <= high + TINY for name, (low, high) in bounds.items())
