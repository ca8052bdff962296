"""The rule that no accepted order loses money at the clearing prices, and how closely each caller may hold it."""

from functools import cached_property

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.point import Equilibrium
from mcp_clearing.conditions.indices import OrderIndex, Variables
from mcp_clearing.conditions.system import NEGLIGIBLE_MW
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import TOLERANCE, Floats, Mask

# Losses in EUR/MWh, from the strictest.
ROUNDING_LOSS = TOLERANCE / 2
"""What a result may lose and still meet (15), with room for the solver's error. The searches aim for no more."""
REMOVED_LOSS = 10 * TOLERANCE
"""An order is removed for a loss only well beyond the solver's error in its own condition."""
AUDITED_LOSS = 1e-4
"""What the audit forgives. A proof may rule out no result that loses less."""


class NoLoss:
    """At one point, a rule for each set of orders that may not lose money together."""

    def __init__(self, point: Equilibrium) -> None:
        self._point = point
        orders = point.model.orders
        self._orders = orders
        self._volume = point.x[orders.column]
        sets, head = orders.no_loss_sets

        # A complex order that is off owes no fixed term, and its scheduled stop trades as plain steps.
        is_off = orders.is_composite & ~orders.has_income & (point.x[orders.ratio] <= 0)
        is_off[point.model.switches.order[point.fixings.unpaid]] = True
        applying = np.flatnonzero(~is_off[head])

        # A coarse step that is cut back may not gain either, since that would leave money over.
        is_cut_back = orders.is_coarse & (orders.total(orders.offered - self._volume) > NEGLIGIBLE_MW)
        may_not_gain = np.flatnonzero(is_cut_back[head])

        self.members = sparse.csr_array(sparse.vstack([sets[applying], -sets[may_not_gain]]))
        """By rule and order: 1 for a member, or -1 where it may not gain."""
        self.head = head[np.append(applying, may_not_gain)]

    @cached_property
    def surplus(self) -> Floats:
        """By rule, in EUR per hour."""
        orders = self._orders
        return np.asarray(self.members @ (orders.total(self._volume * self._column_margins) - orders.fixed_term))

    @property
    def margins(self) -> Floats:
        """By rule, the surplus in EUR/MWh."""
        return self.surplus / self._traded

    def by_price(self) -> sparse.csr_array:
        """By rule and variable, the slopes of the margins in the clearing prices."""
        legs = self._orders.pay.tocoo()
        price = self._point.model.price.ravel()[legs.col]
        return self._slopes(self._orders.owner[legs.row], price, legs.data * self._volume[legs.row])

    def by_volume(self) -> sparse.csr_array:
        return self._slopes(self._orders.owner, self._orders.column, self._column_margins)

    def trading(self, volumes: Variables | None = None, prices: Variables | None = None) -> Mask:
        """The rules in which one of these volumes trades at one of these prices. None stands for any."""
        orders = self._orders
        chosen = np.ones(len(orders.column), dtype=bool) if volumes is None else np.isin(orders.column, volumes)
        if prices is not None:
            chosen &= abs(orders.pay) @ np.isin(self._point.model.price.ravel(), prices) > 0
        return np.asarray(abs(self.members) @ orders.total(chosen) > 0)

    @cached_property
    def _column_margins(self) -> Floats:
        """An order is judged on the mean of what it asks for its volume, and a coarse step on its last MW."""
        orders = self._orders
        judged_at = np.where(orders.is_coarse[orders.owner], self._volume, self._volume / 2)
        return orders.margin(self._point.prices, judged_at)

    @cached_property
    def _traded(self) -> Floats:
        traded = abs(self.members) @ self._orders.total(self._volume)
        return np.where(traded > ZERO, traded, 1.0)

    def _slopes(self, order: OrderIndex, variable: Variables, slopes: Floats) -> sparse.csr_array:
        by_order = sparse.csr_array((slopes, (order, variable)), shape=(self._orders.count, len(self._point.x)))
        return sparse.csr_array(sparse.diags_array(1 / self._traded) @ self.members @ by_order)


def losses(point: Equilibrium) -> Floats:
    """By order, the most that a set with it at the head loses per hour. MIC orders have `income_shortfall`."""
    orders = point.model.orders
    rules = NoLoss(point)
    loss = np.zeros(orders.count)
    np.maximum.at(loss, rules.head, -rules.surplus)
    accepted = point.x[orders.ratio]
    loses = ~orders.has_income & (accepted > NEGLIGIBLE_MW) & (loss > REMOVED_LOSS * accepted)
    return np.where(loses, loss, 0.0)


def income_shortfall(point: Equilibrium) -> Floats:
    """By switch, what an active MIC order lacks per hour; 0 for all others."""
    switches = point.model.switches
    active = point.fixings.paid
    if point.is_estimate:
        active = active & ~point.fixings.partial  # Their ratios are only on the way to where (15) holds.
    if not active.any():
        return np.zeros(switches.count)
    # An order with a ratio at zero is off, whatever its income.
    is_off = (point.x[switches.income_ratio] <= 0) | (switches.is_whole & (point.x[switches.variable] <= 1e-9))
    shortfall = np.where(is_off, np.maximum(-point.surplus, 1.0), -point.surplus)
    return np.where(active & (shortfall > ROUNDING_LOSS * point.traded + 1e-9), shortfall, 0.0)


def keeping_no_loss(point: Equilibrium, rows: sparse.csr_array, at_least: Floats) -> tuple[sparse.csr_array, Floats]:
    """These limits on a move of prices alone or volumes alone, and those under which no order comes to lose.

    The conditions see to that themselves, unless orders are fixed on or a price is cut to its limit.
    """
    if not point.fixings.on.any() and not point.passes_a_limit:
        return rows, at_least
    rules = NoLoss(point)
    price = point.model.price
    is_uncut = np.zeros(len(point.x))
    is_uncut[price] = np.abs(point.x[price] - point.prices) <= ZERO
    kept = np.flatnonzero(rules.margins > -TOLERANCE)
    slopes = (rules.by_price() @ sparse.diags_array(is_uncut) + rules.by_volume())[kept]
    return sparse.csr_array(sparse.vstack([rows, slopes])), np.append(at_least, slopes @ point.x - rules.margins[kept])
