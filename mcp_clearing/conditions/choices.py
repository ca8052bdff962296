"""The all-or-nothing decisions of a market, whatever kind of order they belong to."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcp_clearing.conditions.book import OrderBook, Texts
from mcp_clearing.solver.problem import Floats, Ints, Mask


@dataclass(frozen=True)
class OnOffChoices:
    """Variables that must be zero, or at least `min_ratio` of their upper bound."""

    variable: Ints
    min_ratio: Floats
    kind: Texts
    position: Ints
    """In the book's table of that kind."""
    label: Texts
    order: Ints
    """Shared by the placements of one flexible order, of which only one may be used."""
    rivals: Ints
    """Shared by the placements of a flexible order and by the blocks of an exclusive group."""

    def of_orders(self, chosen: Mask | Ints) -> Mask:
        """The chosen choices, with the other placements of their orders."""
        return np.isin(self.order, self.order[chosen])


def list_choices(
    book: OrderBook, block: Ints, flexible: Ints, committed: Ints, step: Ints, upper: Floats
) -> OnOffChoices:
    blocks = book.blocks
    places = book.flexible
    orders = book.complex
    steps = book.steps
    indivisible = np.flatnonzero(steps.indivisible)
    step_labels = np.array([name if isinstance(name, str) else f"step:{name}" for name in steps.label[indivisible]])
    all_blocks = np.arange(len(block))
    all_places = np.arange(len(flexible))
    scalable = np.flatnonzero(orders.committed)
    # Variables are unique numbers, so the first variable of an order or group can stand for it.
    first_place = flexible[np.searchsorted(places.group, places.group)]
    group = np.where(blocks.group >= 0, -1 - blocks.group, block)
    kinds: tuple[tuple[ArrayLike, ...], ...] = (
        (block, blocks.min_ratio, "block", all_blocks, blocks.label, block, group),
        (flexible, places.min_ratio, "flexible", all_places, places.label, first_place, first_place),
        (committed[scalable], 1.0, "complex", scalable, orders.label[scalable], *[committed[scalable]] * 2),
        (step[indivisible], 1.0, "step", indivisible, step_labels.astype(object), *[step[indivisible]] * 2),
    )
    columns = [np.concatenate(parts) for parts in zip(*(np.broadcast_arrays(*kind) for kind in kinds), strict=True)]
    binding = (columns[1] > 0) & (upper[columns[0]] > 0)
    return OnOffChoices(*(column[binding] for column in columns))
