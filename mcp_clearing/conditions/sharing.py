"""Sharing out an amount by rank."""

import numpy as np

from mcp_clearing.solver.problem import Floats, Ints


def fill_in_turn(amounts: Floats, group: Ints, room: Floats, *ranks: Floats) -> Floats:
    """Each member's part of its group's amount. The lowest ranks fill first, and equal ones share pro rata."""
    keys = group, *ranks
    in_order = np.lexsort(keys[::-1])
    opens = np.arange(len(group)) == 0
    for key in keys:
        opens[1:] |= key[in_order[1:]] != key[in_order[:-1]]
    tier = np.empty(len(group), dtype=np.intp)
    tier[in_order] = np.cumsum(opens) - 1
    owner, tier_room = group[in_order[opens]], np.bincount(tier, room)
    earlier = np.cumsum(tier_room) - tier_room
    taken = np.clip(amounts[owner] - (earlier - earlier[np.searchsorted(owner, owner)]), 0, tier_room)
    return np.asarray(room * (taken / np.where(tier_room > 0, tier_room, 1))[tier])
