"""A local search among the configurations of some clusters. A swap takes another configuration of a cluster.

Each of its steps is a beam search for a few swaps that pay together. All volumes meet one residual curve in each
period, so costs and prices are looked up, for many selections at once. An order may lose money on the way, at a
penalty.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mcp_clearing.clearing.equilibrium.no_loss import ROUNDING_LOSS
from mcp_clearing.clearing.exact.clusters import Clusters, taken_of_cluster
from mcp_clearing.clearing.exact.residual_curves import ResidualCurves
from mcp_clearing.clearing.reinsertion import WORTHWHILE_EUR
from mcp_clearing.solver.face import ZERO
from mcp_clearing.solver.problem import Deadline, Floats, Ints, Mask

Singles = NDArray[np.float32]

_MOST_SWAPS = 12
_SWAPS_IN_VAIN = 5
_JUDGED_PER_KEPT = 3
_LEAST_PENALTY = 0.1
"""In EUR/MWh, so that even a slight loss is worth removing."""
_BEYOND_REACH = 20.0
"""In EUR/MWh, on top of the curve's last slope."""
_GRID = 512
_KNOTS = np.array([-4, -1.5, -0.6, 0, 0.6, 1.5, 4])
"""In typical swaps. A guess at a swap's cost is interpolated between these."""

_LEAST_WEIGHT = 0.05
_MOST_WEIGHT = 1000.0
_WEIGHT_GROWTH = 2.0
_OVERTIME = 2
"""How many times its searches a local search may take to get rid of a loss."""
_OFFERED = 200
_RANK_NOISE = 0.7
_WINDOW_OF_DAY = 0.3
_KICKS = 2
_KICKED_AMONG = 60
_KICK_LASTS = 3
"""So many swaps are drawn among so many of the likeliest, and stay for so many searches."""


@dataclass(frozen=True)
class Found:
    taken: Mask
    cost: float
    """Per hour, above that of the first selection, and without penalties."""
    losing: Mask


@dataclass(frozen=True)
class _Paths:
    """A row for each selection in the beam."""

    swaps: Ints
    mark: Ints
    """The same for the same swaps in any order."""
    added: Floats
    cost: Floats
    weight: Singles
    """By rule, what a loss counts. It is zero for a configuration that is not taken."""

    def __getitem__(self, rows: Ints) -> "_Paths":
        return _Paths(*(getattr(self, field.name)[rows] for field in fields(self)))

    def followed_by(self, last: "_Paths") -> "_Paths":
        return _Paths(
            swaps=np.hstack([self.swaps, last.swaps]),
            mark=self.mark ^ last.mark,
            added=self.added + last.added,
            cost=self.cost + last.cost,
            weight=self.weight + last.weight,
        )


class Beam:
    """Configurations are counted by their place in `configurations`. What only guides has single precision."""

    def __init__(
        self, clusters: Clusters, configurations: Ints, first: Mask, curves: ResidualCurves, typical_mw: float
    ) -> None:
        """The curves start from the `first` selection. Its losses count only if some swap could remove their order."""
        self.cluster = np.unique(clusters.cluster[configurations], return_inverse=True)[1]
        self.first = first
        self.curves = curves
        periods = len(curves.centre)
        self.cost = clusters.cost[configurations]
        self.regret = clusters.regret[configurations]
        legs = clusters.volume[configurations].tocoo()
        by_period = sparse.coo_array((legs.data, (legs.row, legs.col % periods)), (len(configurations), periods))
        self.volume = by_period.toarray()

        rules = clusters.families(configurations)
        prices = curves.prices_at(0.0)
        change = curves.prices - prices.T[curves.period]
        traded = abs(rules.volume).sum(axis=0).reshape(prices.shape).any(axis=1)
        zones = np.flatnonzero(traded & (np.abs(change) > ZERO).any(axis=0))
        self._price_change = change[:, zones].astype(np.float32)
        cells = (zones * periods + np.arange(periods)[:, None]).ravel()
        self._exposure = rules.volume[:, cells].astype(np.float32).toarray()
        surplus = rules.surplus(prices) + ROUNDING_LOSS * rules.mw
        has_no_swap = (np.bincount(self.cluster) == 1)[self.cluster[rules.configuration]]
        hopeless = (surplus < 0) & has_no_swap
        self._surplus = np.where(hopeless, rules.mw * 1e6, surplus).astype(np.float32)
        self._least_penalty = (_LEAST_PENALTY * rules.mw).astype(np.float32)
        self._configuration = rules.configuration

        self._knots = typical_mw * _KNOTS
        added = np.linspace(-curves.reach, curves.reach, _GRID + 1)[:, None, None] + np.zeros((1, 1, periods))
        with_knots = added + self._knots[:, None]
        before = curves.cost(added, curves.pieces(added))
        after = curves.cost(with_knots, curves.pieces(with_knots))
        self._cost_of_knots = (after - before).swapaxes(1, 2).astype(np.float32, order="C")
        self._marks = np.random.default_rng(0).integers(0, 2**62, len(configurations))

    def search(self, taken: Mask, offered: Ints, weight: Floats, width: int) -> tuple[Found, Found | None]:
        """The best selection with its losses at these weights, and the best without a loss, if one was seen."""
        left = taken_of_cluster(self.cluster, taken)[offered]
        rules = np.flatnonzero(taken[self._configuration] | np.isin(self._configuration, offered))
        configuration = self._configuration[rules]
        exposure = self._exposure[rules].T
        counted = weight[configuration].astype(np.float32)
        turned = (configuration == offered[:, None]) * counted - (configuration == left[:, None]) * counted
        added = self.volume[offered] - self.volume[left]
        spent = self.cost[offered] - self.cost[left]
        swaps = _Paths(np.arange(len(offered))[:, None], self._marks[offered], added, spent, turned)
        shares = self._shares_of_knots(swaps.added)
        clashes = left[:, None] == left
        turning = sparse.csr_array(turned)
        shift = 1.0 * taken[None] - self.first
        paths = _Paths(
            swaps=np.zeros((1, 0), dtype=np.intp),
            mark=np.zeros(1, dtype=np.intp),
            added=shift @ self.volume,
            cost=shift @ self.cost,
            weight=counted * taken[None, configuration],
        )

        def found(row: int) -> Found:
            now = taken.copy()
            path = paths.swaps[row]
            now[left[path]] = False
            now[offered[path]] = True
            has_loss = np.bincount(configuration, loss[row], len(now)) > 0
            return Found(now, float(cost[row]), now & has_loss)

        best = None
        valid = None
        least = np.inf
        improved_at = 0
        for depth in range(_MOST_SWAPS + 1):
            cost, loss = self._judged(paths, rules, exposure)
            penalty = np.einsum("ij,ij->i", loss, paths.weight)
            score = cost + penalty
            kept = np.argsort(score, kind="stable")[:width]
            if best is None or score[kept[0]] < least - WORTHWHILE_EUR:
                best = found(kept[0])
                least = score[kept[0]]
                improved_at = depth
            clean = np.where(penalty > 0, np.inf, cost)
            if clean.min() < (valid.cost if valid else np.inf):
                valid = found(int(clean.argmin()))
            if depth >= min(_MOST_SWAPS, improved_at + _SWAPS_IN_VAIN):
                break
            # The guess leaves out only the losses that a swap causes by moving prices.
            paths = paths[kept]
            guess = self._knot_costs(paths.added) @ shares.T + (turning @ loss[kept].T).T
            guess += swaps.cost.astype(np.float32) + score[kept, None].astype(np.float32)
            guess[clashes[paths.swaps].any(axis=1)] = np.inf
            row, swap = _most_promising(guess, paths.mark, swaps.mark, _JUDGED_PER_KEPT * width)
            if not len(row):
                break
            paths = paths[row].followed_by(swaps[swap])
        assert best is not None
        return best, valid

    def losing_at(self, pieces: Ints) -> Mask:
        """For each row of pieces, the configurations that would lose money at their prices."""
        surplus = self._price_change[pieces].reshape(len(pieces), -1) @ self._exposure.T + self._surplus
        row, rule = np.nonzero(surplus < 0)
        losing = np.zeros((len(pieces), len(self.cluster)), dtype=bool)
        losing[row, self._configuration[rule]] = True
        return losing

    def _judged(self, paths: _Paths, rules: Ints, exposure: Singles) -> tuple[Floats, Singles]:
        """The cost of each path, and what each rule would be charged at its prices."""
        curves = self.curves
        pieces = curves.pieces(paths.added)
        cost = paths.cost + curves.cost(paths.added, pieces).sum(axis=1)
        surplus = self._price_change[pieces].reshape(len(pieces), -1) @ exposure + self._surplus[rules]
        cost += _BEYOND_REACH * np.maximum(np.abs(paths.added) - curves.reach, 0).sum(axis=1)
        return cost, (self._least_penalty[rules] - surplus) * (surplus < 0)

    def _knot_costs(self, added: Floats) -> Singles:
        """By path, what the MW of each knot would cost in each period."""
        place = np.rint((added / self.curves.reach + 1) * (_GRID / 2)).clip(0, _GRID).astype(np.intp)
        return self._cost_of_knots[place, np.arange(added.shape[1])].reshape(len(added), -1)

    def _shares_of_knots(self, added: Floats) -> Singles:
        """Each swap's MW in each period, as a mixture of the two nearest knots."""
        below = np.clip(np.searchsorted(self._knots, added) - 1, 0, len(self._knots) - 2)[..., None]
        share = (added[..., None] - self._knots[below]) / np.diff(self._knots)[below]
        shares = np.zeros((*added.shape, len(self._knots)), dtype=np.float32)
        np.put_along_axis(shares, below, 1 - share, 2)
        np.put_along_axis(shares, below + 1, share, 2)
        return shares.reshape(len(added), added.shape[1] * len(self._knots))


def _most_promising(guess: Singles, path_mark: Ints, swap_mark: Ints, count: int) -> tuple[Ints, Ints]:
    """The paths and swaps with the least guesses, each set of swaps once."""
    flat = guess.ravel()
    least = np.argpartition(flat, 2 * count)[: 2 * count] if len(flat) > 2 * count else np.arange(len(flat))
    least.sort()
    least = least[np.argsort(flat[least], kind="stable")]
    row, swap = np.unravel_index(least[flat[least] < np.inf], guess.shape)
    _, first_of_each = np.unique(path_mark[row] ^ swap_mark[swap], return_index=True)
    distinct = np.sort(first_of_each)[:count]
    return row[distinct], swap[distinct]


@dataclass(frozen=True)
class Effort:
    searches: int
    width: int
    kicks: bool
    """Whether to go on from a selection that no search improves."""


def search_locally(
    beam: Beam, taken: Mask, first_weight: float, effort: Effort, random: np.random.Generator, deadline: Deadline
) -> list[Mask]:
    """Ever cheaper selections without a loss or, if it meets none, the one at which it ends.

    A cluster that loses money counts for more in each beam search, until the loss goes. Once nothing loses and nothing
    improves, all losses count for less again, and a few swaps are made at random: the kicks.
    """
    weight = np.full(beam.cluster.max() + 1, first_weight)
    free_from = np.zeros(beam.cluster.max() + 1)
    losing = np.zeros_like(taken)
    found = list[Mask]()
    least = np.inf
    for number in range(_OVERTIME * effort.searches):
        if deadline.seconds_left <= 0 or (number >= effort.searches and not losing.any()):
            break
        offered = _likeliest(beam, taken, losing, random)
        offered = offered[free_from[beam.cluster[offered]] <= number][:_OFFERED]
        best, valid = beam.search(taken, offered, weight[beam.cluster], effort.width)
        if valid is not None and valid.cost < least - WORTHWHILE_EUR:
            found.append(valid.taken)
            least = valid.cost
        is_stuck = (best.taken == taken).all() and not best.losing.any()
        taken = best.taken
        losing = best.losing
        weight[beam.cluster[losing]] = np.minimum(_WEIGHT_GROWTH * weight[beam.cluster[losing]], _MOST_WEIGHT)
        if is_stuck and not effort.kicks:
            break
        if is_stuck:
            weight = np.maximum(weight / _WEIGHT_GROWTH, _LEAST_WEIGHT)
            for configuration in random.permutation(offered[:_KICKED_AMONG])[:_KICKS]:
                taken = taken & (beam.cluster != beam.cluster[configuration])
                taken[configuration] = True
                free_from[beam.cluster[configuration]] = number + _KICK_LASTS
    return found or [taken]


def _likeliest(beam: Beam, taken: Mask, losing: Mask, random: np.random.Generator) -> Ints:
    """The configurations not taken. First come those that replace a loser, or have little regret.

    Those in a window of the day are favoured, since their volumes can offset each other.
    """
    others = np.flatnonzero(~taken)
    left = taken_of_cluster(beam.cluster, taken)[others]
    periods = beam.volume.shape[1]
    moved = np.abs(beam.volume[others] - beam.volume[left]) + 1e-9
    time_of_day = (np.arange(periods) + 0.5) / periods
    window = np.exp(-(((time_of_day - random.random()) / _WINDOW_OF_DAY) ** 2))
    mw = moved.sum(axis=1)
    regret = beam.regret[others] + np.median(beam.regret[others]) / 10
    share_in_window = moved @ window / mw
    rank = regret / np.sqrt(mw) / share_in_window**2 * random.lognormal(0, _RANK_NOISE, len(others))
    return others[np.argsort(np.where(losing[left], rank / 100, rank), kind="stable")]
