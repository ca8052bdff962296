"""Families of seeded markets that are small enough to enumerate."""

import random

from .todays_draft import TodaysDraft

NARROW = {"prices": range(0, 65, 5), "price_min": 0, "price_max": 60}
EUPHEMIA = NARROW | {"rules": "euphemia"}
NEGATIVE = {"prices": range(-60, 35, 5), "price_min": -60, "price_max": 100}


def start(rng, zones, periods, **settings):
    return TodaysDraft(rng, rng.randint(*zones), rng.randint(*periods), **settings).curves()


def quarters(rng, zones, periods=(2, 4), **settings):
    """A start whose periods can be joined into longer ones."""
    return start(rng, zones, (rng.choice(periods),) * 2, period_minutes=rng.choice([15, 15, 30]), **settings)


def meshed(draft):
    """Either kind of flow-based region."""
    return draft.domain().borders() if draft.chance(0.6) else draft.grid()


def everything(rng):
    draft = meshed(quarters(rng, (3, 4), [2], **EUPHEMIA).price_takers().sharing()).rights().position_limits()
    return draft.daily_ramps().buyers(1).tied_blocks(3, links=1, loops=1).satellite().coarse(2)


PAPERS_FAMILIES = {
    "blocks": lambda rng: start(rng, (1, 2), (1, 3)).lines().blocks(rng.randint(4, 7)),
    "groups": lambda rng: start(rng, (1, 1), (2, 3)).rivals(rng.randint(3, 4)).blocks(rng.randint(0, 2)),
    "flexible": lambda rng: start(rng, (1, 2), (2, 3)).lines().flexible(2).blocks(rng.randint(0, 2)),
    "complex": lambda rng: start(rng, (1, 2), (2, 3)).lines().complex(rng.randint(2, 4)).blocks(rng.randint(0, 1)),
    "indivisible": lambda rng: start(rng, (1, 2), (1, 2)).lines().indivisible(rng.randint(2, 3)).some_orders(),
    "scarcity": lambda rng: start(rng, (1, 2), (2, 3), **NARROW).price_takers().lines().some_orders(),
    "ties": lambda rng: start(rng, (1, 2), (1, 2), prices=(20, 30, 40)).lines().complex(3).blocks(2).indivisible(1),
    "lossy": lambda rng: start(rng, (2, 3), (1, 2), **NEGATIVE).lines(lossy=rng.randint(1, 2)).some_orders(),
    "ramps": lambda rng: start(rng, (2, 3), (2, 3)).lines().ramps().some_orders(),
    "ptdf": lambda rng: start(rng, (3, 4), (1, 2)).domain().some_orders(),
    "reactances": lambda rng: start(rng, (3, 4), (1, 2)).grid().some_orders(),
    "n-1": lambda rng: start(rng, (3, 4), (1, 2), network="n-1").grid().some_orders(),
    "mixed": lambda rng: start(rng, (2, 3), (2, 2), **NEGATIVE).price_takers().lines(lossy=1).ramps().some_orders(),
}
TODAYS_FAMILIES = {
    "coarse-divisible": lambda rng: quarters(rng, (1, 3)).lines().coarse(rng.randint(3, 6), indivisible=0),
    "coarse-blocks": lambda rng: quarters(rng, (1, 2)).lines().blocks(rng.randint(3, 5)).coarse(2),
    "coarse-complex": lambda rng: quarters(rng, (1, 2), [4]).lines().complex(2).buyers(1).flexible(1).coarse(1, 0.7),
    "coarse-lossy": lambda rng: quarters(rng, (2, 3), [2], **NEGATIVE).lines().one_way_losses().some_orders().coarse(2),
    "coarse-ramps": lambda rng: quarters(rng, (2, 3), [4]).lines().ramps().position_limits().blocks(2).coarse(2),
    "coarse-region": lambda rng: quarters(rng, (3, 4)).domain().borders().blocks(2).coarse(2),
    "coarse-scarcity": lambda rng: quarters(rng, (1, 2), **NARROW).price_takers().lines().blocks(2).coarse(4, 0.2),
    "coarse-euphemia": lambda rng: quarters(rng, (1, 2), **EUPHEMIA).price_takers().lines().blocks(2).coarse(3),
    "lta": lambda rng: meshed(start(rng, (3, 4), (1, 2))).rights().some_orders(),
    "shifters": lambda rng: (
        start(rng, (3, 4), (1, 2), network=rng.choice(["plain", "n-1"])).grid().shifters().blocks(2)
    ),
    "lta-shifters": lambda rng: (
        start(rng, (3, 3), (1, 2), network=rng.choice(["plain", "n-1"])).grid().shifters().rights()
    ),
    "limits": lambda rng: start(rng, (3, 3), (2, 3)).lines().position_limits().set_limits().some_orders(),
    "daily-ramps": lambda rng: start(rng, (2, 3), (3, 4)).lines().daily_ramps().some_orders(),
    "one-way-losses": lambda rng: start(rng, (2, 3), (1, 2), **NEGATIVE).lines().one_way_losses().some_orders(),
    "local-matching": lambda rng: (
        start(rng, (1, 3), (2, 2), **EUPHEMIA).price_takers().sharing().lines().outbidders().blocks(1)
    ),
    "ratios": lambda rng: meshed(start(rng, (3, 4), (1, 2), **EUPHEMIA).price_takers().sharing()).some_orders(),
    "satellites": lambda rng: start(rng, (1, 2), (1, 2), rules="euphemia").lines().some_orders().satellite(),
    "buyers": lambda rng: start(rng, (1, 2), (1, 3)).lines().buyers(3).complex(rng.randint(0, 1)),
    "stops": lambda rng: start(rng, (1, 2), (2, 3)).lines().stops(2).blocks(1),
    "parents": lambda rng: start(rng, (1, 2), (1, 2)).lines().tied_blocks(5, links=rng.randint(3, 5), loops=0),
    "loops": lambda rng: start(rng, (1, 2), (2, 3)).lines().tied_blocks(5, rng.randint(0, 2), rng.randint(1, 2)),
    "twins": lambda rng: (
        start(rng, (1, 1), (1, 2), rules=rng.choice(["paper", "euphemia"])).blocks(2).complex(1).twins()
    ),
    "everything": everything,
}
FAMILIES = PAPERS_FAMILIES | TODAYS_FAMILIES
# These replace a condition of the equilibrium, so the oracle cannot clear them. Bounds must hold all the same.
BOUND_ONLY_FAMILIES = {
    "pun": lambda rng: start(rng, (2, 3), (1, 2)).pun().lines().some_orders(),
    "weights": lambda rng: start(rng, (1, 2), (2, 3)).lines().blocks(3).flexible(1).weights(),
    "intuitive": lambda rng: start(rng, (3, 4), (1, 2), network="intuitive").grid().some_orders(),
}


def small_market(family, seed):
    name = f"{family}-{seed}"
    return (FAMILIES | BOUND_ONLY_FAMILIES)[family](random.Random(name)).case(name)
