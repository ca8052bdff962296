"""A coarser linear program, with a few neighbouring steps of each curve taken as one at their mean cost."""

from dataclasses import dataclass, replace

import numpy as np

from mcp_clearing.solver.problem import Ints, Mask
from mcp_clearing.solver.programs.linear import LinearProgram, Vertex

_SIZE = 12


def parallel_columns(program: LinearProgram, eligible: Mask) -> Ints:
    """A label that eligible columns share when their entries are identical, like the steps of one curve."""
    weights = np.random.default_rng(0).uniform(1, 2, len(program.row_lower)) * program.limited_rows
    label = np.unique(weights @ program.matrix, return_inverse=True)[1]
    return np.where(eligible, label, len(label) + np.arange(len(label)))


@dataclass(frozen=True)
class Bundles:
    program: LinearProgram
    whole: LinearProgram
    heads: Ints
    """Each bundle's first column."""

    @classmethod
    def of(cls, whole: LinearProgram) -> "Bundles | None":
        """None if that would not halve the columns."""
        width = whole.upper - whole.lower
        curve = parallel_columns(whole, (whole.lower == 0) & (width > 0) & np.isfinite(width))
        place = np.arange(len(curve))
        along = place - np.maximum.accumulate(np.where(np.diff(curve, prepend=-1) != 0, place, 0))
        heads = np.flatnonzero(along % _SIZE == 0)
        if len(heads) > len(curve) / 2:
            return None
        size = np.diff(heads, append=len(curve))
        weight = np.where(np.repeat(size, size) > 1, width, 1.0)
        program = replace(
            whole,
            cost=np.add.reduceat(weight * whole.cost, heads) / np.add.reduceat(weight, heads),
            lower=whole.lower[heads],
            upper=np.add.reduceat(whole.upper, heads),
            matrix=whole.matrix[:, heads],
        )
        return cls(program, whole, heads)

    def spread(self, coarse: Vertex) -> Vertex:
        """The same point in the whole program. A basic bundle fills its steps in order, and the last one is basic."""
        whole, heads = self.whole, self.heads
        size = np.diff(heads, append=len(whole.cost))
        amount, basic = np.repeat(coarse.x, size), np.repeat(coarse.basic_columns, size)
        bundled = np.repeat(size > 1, size)
        x = np.where(bundled, np.where(amount > 0, whole.upper, 0.0), amount)
        steps = np.flatnonzero(basic & bundled)
        bundle = np.searchsorted(heads, steps, side="right")
        steps = steps[np.lexsort([whole.cost[steps], bundle])]
        first = np.searchsorted(bundle, bundle)
        ahead = np.cumsum(whole.upper[steps]) - whole.upper[steps]
        left = amount[steps] - (ahead - ahead[first])
        x[steps] = np.clip(left, 0, whole.upper[steps])
        is_first = first == np.arange(len(steps))
        reached = is_first | (left > 0)
        basic[steps] = reached & ~np.append((reached & ~is_first)[1:], False)
        return replace(coarse, x=x, basic_columns=basic)
