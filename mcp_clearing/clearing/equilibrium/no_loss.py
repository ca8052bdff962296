"""The rules that no accepted order loses money, as sums of volume times published price."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcp_clearing.clearing.equilibrium.point import NEGLIGIBLE_MW, Equilibrium
from mcp_clearing.conditions.book import Profiles
from mcp_clearing.conditions.orders.steps import covered
from mcp_clearing.conditions.restrictions import as_indices
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Floats, Ints, Mask


@dataclass(frozen=True)
class NoLoss:
    """A rule for each block's family, flexible placement, coarse step and active complex order, in that order.

    A term is one leg or step: it earns `share * x[variable] * (published price - asked)` per hour.
    """

    point: Equilibrium
    terms: sparse.csr_array
    """By rule and term, the share."""
    variable: Ints
    price: Ints
    asked: Floats
    fixed: Floats

    @classmethod
    def at(cls, point: Equilibrium) -> "NoLoss":
        model = point.model
        book = point.model.book
        parts = (
            _legs(point, book.blocks, model.block),
            _legs(point, book.flexible, model.flexible),
            _coarse_steps(point),
            _steps(point),
        )
        terms = sparse.csr_array(sparse.block_diag([part[0] for part in parts]))
        return cls(point, terms, *(np.concatenate([part[column] for part in parts]) for column in range(1, 5)))

    @property
    def margins(self) -> Floats:
        """By rule, the surplus in EUR/MWh."""
        return np.asarray((self.terms @ (self.point.x[self.variable] * self._spread) - self.fixed) / self._volume)

    def by_price(self) -> sparse.csr_array:
        """The slopes of the margins in the published prices."""
        return self._slopes(self.price, self.point.x[self.variable])

    def by_volume(self) -> sparse.csr_array:
        return self._slopes(self.variable, self._spread)

    def having(self, terms: Mask) -> Mask:
        """The rules with any of these terms."""
        return np.asarray(abs(self.terms) @ terms > 0)

    def _slopes(self, variables: Ints, slopes: Floats) -> sparse.csr_array:
        shape = len(variables), len(self.point.x)
        of_terms = sparse.csr_array((slopes, (np.arange(len(variables)), variables)), shape=shape)
        return sparse.csr_array(sparse.diags_array(1 / self._volume) @ self.terms @ of_terms)

    @property
    def _spread(self) -> Floats:
        published = np.zeros(len(self.point.x))
        published[self.point.model.price] = self.point.prices
        return published[self.price] - self.asked

    @property
    def _volume(self) -> Floats:
        volume = abs(self.terms) @ self.point.x[self.variable]
        return np.where(volume > ZERO, volume, 1.0)


def keeping_no_loss(point: Equilibrium, rows: sparse.csr_array, at_least: Floats) -> tuple[sparse.csr_array, Floats]:
    """These limits on a move of prices alone or volumes alone, and those under which no order comes to lose.

    The conditions see to that themselves, unless orders are forced on or a price is cut to its limit.
    """
    if not point.restrictions.forced and not point.passes_a_limit:
        return rows, at_least
    rules = NoLoss.at(point)
    price = point.model.price
    published = np.zeros(len(point.x))
    published[price] = np.abs(point.x[price] - point.prices) <= ZERO
    kept = np.flatnonzero(rules.margins > -10 * ZERO)
    slopes = (rules.by_price() @ sparse.diags_array(published) + rules.by_volume())[kept]
    return sparse.csr_array(sparse.vstack([rows, slopes])), np.append(at_least, slopes @ point.x - rules.margins[kept])


def shares_groups(blocks: Profiles) -> bool:
    """Whether two blocks of one exclusive group can be accepted together."""
    members = np.flatnonzero(blocks.group >= 0)
    members = members[np.lexsort([blocks.min_ratio[members], blocks.group[members]])]
    group = blocks.group[members]
    least = blocks.min_ratio[members]
    return bool(((group[1:] == group[:-1]) & (least[1:] + least[:-1] <= 1 + ZERO)).any())


_Part = tuple[sparse.csr_array, Ints, Ints, Floats, Floats]


def _legs(point: Equilibrium, profiles: Profiles, variables: Ints) -> _Part:
    order = profiles.leg_of
    count = len(variables)
    share = profiles.sign[order] * profiles.leg_priced / point.model.system.unit[variables[order]]
    own = sparse.csr_array((share, (order, np.arange(len(order)))), shape=(count, len(order)))
    terms = sparse.csr_array(profiles.families[0] @ own)
    price = point.model.price[profiles.leg_zone, profiles.leg_period]
    return terms, variables[order], price, profiles.price[order], np.zeros(terms.shape[0])


def _coarse_steps(point: Equilibrium) -> _Part:
    """One that is cut back may not gain either, since that would leave money over."""
    model = point.model
    steps = point.model.book.steps
    whole = np.flatnonzero(model.book.coarse_steps)
    accepted = point.x[model.step]
    partly = whole[(steps.quantity - accepted)[whole] > NEGLIGIBLE_MW]
    coarse = np.append(whole, partly)
    sign = np.append(steps.sign[whole], -steps.sign[partly])
    rule, period = covered(steps.period[coarse], steps.span[coarse])
    step = coarse[rule]
    places = (rule, np.arange(len(rule)))
    shape = (len(coarse), len(rule))
    terms = sparse.csr_array((sign[rule] / steps.span[step], places), shape=shape)
    asked = steps.price_at(accepted)[step]
    return terms, model.step[step], model.price[steps.zone[step], period], asked, np.zeros(len(coarse))


def _steps(point: Equilibrium) -> _Part:
    model = point.model
    steps = point.model.book.steps
    orders = point.model.book.complex
    active = orders.has_income | (orders.committed & (point.x[model.commitment.ratio] > 0))
    active[as_indices(point.restrictions.inactive)] = False
    own = np.flatnonzero(np.append(active, False)[steps.order])
    order = steps.order[own]
    variable = model.step[own]
    mean_price = steps.price_at(point.x[model.step] / 2)[own]
    asked = np.where(orders.has_income[order], orders.variable_term[order], mean_price)
    terms = sparse.csr_array((steps.sign[own], (order, np.arange(len(own)))), shape=(len(active), len(own)))
    return terms, variable, model.price[steps.zone[own], steps.period[own]], asked, orders.fixed_term * active
