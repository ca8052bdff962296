"""What coarse steps, blocks, flexible orders and complex orders that are on ask of the shadow prices."""

import numpy as np

from mcp_clearing.audit.findings import number
from mcp_clearing.audit.orders.blocks import Blocks
from mcp_clearing.audit.orders.complex_orders import ComplexOrders
from mcp_clearing.audit.orders.flexible import Flexible
from mcp_clearing.audit.orders.profiles import Profiles
from mcp_clearing.audit.orders.steps import PENALTY, SIDES, Scarcity, Steps
from mcp_clearing.audit.outcome import first_rows, largest, sums
from mcp_clearing.audit.spans import covered, repeated
from mcp_clearing.audit.support.system import Prices


def _would_gain(gain: float) -> str:
    return f"would gain {number(abs(gain))} EUR/MWh by trading {'more' if gain > 0 else 'less'}"


def _leg_shares(orders: Profiles) -> np.ndarray:
    """What each leg's price adds to its order's margin."""
    weight = sums(orders.leg_order, orders.leg_weight, orders.count)
    scale = np.divide(orders.sign, weight, out=np.zeros(orders.count), where=(weight > 0) & (orders.energy > 0))
    return scale[orders.leg_order] * orders.leg_weight


def add_coarse_steps(prices: Prices, steps: Steps) -> None:
    """One that trades nothing may have been withdrawn, and asks nothing."""
    system = prices.system
    trading = np.flatnonzero(steps.coarse & steps.can_fall)
    row, period = covered(steps.period[trading], steps.span[trading])
    step = trading[row]
    always = np.ones(len(trading), dtype=bool)

    def describe(gain: float, i: int) -> tuple[str, int, str]:
        return steps.finding(trading[i], f"{_would_gain(gain)} at the shadow prices that the rest of the market needs")

    for can_rise, can_fall, way in ((steps.can_rise[trading], ~always, 1), (~always, always, -1)):
        rows = system.gains("step acceptance", can_rise, can_fall, describe)
        system.add_constant(rows, steps.margin(steps.accepted + way * steps.slack)[trading])
        system.add_terms(rows[row], prices.terms, (steps.zone[step], period), steps.sign[step] / steps.span[step])


def add_blocks(prices: Prices, blocks: Blocks) -> None:
    system = prices.system
    ids = blocks.ids
    ratio = blocks.ratio
    slack = blocks.slack

    def describe(gain: float, i: int) -> tuple[str, int, str]:
        ties = "" if blocks.lone[i] else ", even allowing for its links and its group"
        facts = f"has ratio {number(ratio[i])}, but {_would_gain(gain)}{ties}"
        return ids[i], 0, f"Block {ids[i]} {facts}: {blocks.against(i, blocks.margin[i])}."

    on = blocks.accepted | (blocks.min_ratio == 0)
    rows = system.gains("block acceptance", on & (ratio < 1 - slack), ratio > blocks.min_ratio + slack, describe)
    system.add_constant(rows, blocks.margin * (blocks.energy > 0))
    system.add_terms(rows[blocks.leg_order], prices.terms, (blocks.leg_zone, blocks.leg_period), _leg_shares(blocks))

    # Links and groups limit ratios, so what they charge is a sum of money, spread over each block's energy.
    energy = np.where(blocks.energy > 0, blocks.energy, 1.0)
    lower = blocks.families.lower
    upper = blocks.families.upper
    link = system.shadow_prices(False, ratio[lower] >= ratio[upper] - slack[lower] - slack[upper])
    share = np.sqrt(energy[upper] / energy[lower])
    system.add(rows[lower], link, -share)
    system.add(rows[upper], link, 1 / share)

    group = blocks.group
    count = len(blocks.groups)
    full = sums(group, (ratio + slack) * blocks.grouped, count) >= 1
    system.add(rows, system.shadow_prices(False, full)[group], -np.sqrt(largest(group, energy, count))[group] / energy)


def add_flexible(prices: Prices, orders: Flexible) -> None:
    system = prices.system
    ids = orders.ids
    ratio = orders.ratio
    slack = orders.slack[:, None]

    def describe(gain: float, i: int, t: int) -> tuple[str, int, str]:
        facts = f"has ratio {number(ratio[i, t])} from period {t + 1}, but {_would_gain(gain)}"
        return ids[i], t + 1, f"Flexible order {ids[i]} {facts} at the shadow prices that the rest of the market needs."

    least = orders.min_ratio[:, None]
    possible = orders.fits & (orders.energy > 0)[:, None]
    on = possible & (orders.accepted | (least == 0))
    rows = system.gains("flexible acceptance", on, on & (ratio > least + slack), describe)
    system.add_constant(rows, orders.margin)
    legs = orders.leg_zone[:, None], orders.leg_period
    system.add_terms(rows[orders.leg_order], prices.terms, legs, _leg_shares(orders)[:, None])
    system.add(rows, system.shadow_prices(False, ratio.sum(axis=1, keepdims=True) >= 1 - slack), -1.0)


def add_complex(prices: Prices, orders: ComplexOrders) -> None:
    system = prices.system
    steps = orders.steps
    members = orders.members
    owner = orders.owner
    period = steps.own_period[members]

    def describe(gain: float, i: int) -> tuple[str, int, str]:
        where = f"in period {period[i] + 1}, at the shadow prices that the rest of the market needs"
        return orders.finding(owner[i], period[i], f"{_would_gain(gain)} {where}")

    whole = (orders.on & ~orders.partial)[owner]
    never = np.zeros(len(members), dtype=bool)
    charges = [*system.ramp_charges(orders.ramps), (system.shadow_prices(orders.at_minimum, False), 1.0)]
    for can_rise, can_fall, way in (
        (whole & steps.can_rise[members], never, 1),
        (never, whole & steps.can_fall[members], -1),
    ):
        rows = system.gains("complex best response", can_rise, can_fall, describe)
        system.add_constant(rows, steps.margin(steps.accepted + way * steps.slack)[members])
        system.add_terms(rows, prices.terms, (steps.zone[members], steps.period[members]), steps.sign[members])
        system.add_terms(rows, charges, (owner, period), -1.0)


# What price-taking steps ask of the shadow prices when local matching or a region's worst ratio holds them.

RULE = "curtailment sharing"
PENALTY_UNIT = 1e4
"""The penalty's condition counts in these, so that it is met to 1 EUR/MWh and is the first to be blamed."""


def add_price_takers(prices: Prices, scarcity: Scarcity) -> None:
    system = prices.system
    outcome = scarcity.outcome
    span = outcome.zone_span
    for side, (sign, limit) in enumerate(((-1, outcome.price_max), (1, outcome.price_min))):
        offered = scarcity.offered[side]
        served = scarcity.served[side]
        slack = scarcity.slack[side]

        def describe(gain: float, z: int, t: int, side: int = side) -> tuple[str, int, str]:
            facts = f"has {number(scarcity.served[side, z, t])} MW of price-taking {SIDES[side]} accepted"
            better = f"the rules on curtailment call for {'more' if gain > 0 else 'less'}"
            return outcome.zones[z], t + 1, f"Zone {outcome.zones[z]} {facts} in period {t + 1}, but {better}."

        rows = system.mean_gains(RULE, served < offered - slack, served > slack, span, describe)
        share = 1 / span[:, None]
        system.add_constant(rows, -sign * share * limit[:, None])
        prices.add(rows, slice(None), sign * share)
        system.add(rows, repeated(system.shadow_prices(False, scarcity.matched[side]), span), share)
        if sign < 0:
            system.add(rows, _ratio_rewards(prices, scarcity), share)


def _ratio_rewards(prices: Prices, scarcity: Scarcity) -> np.ndarray:
    """What a MW served adds in the zones at the worst ratio. Together they are worth the penalty on it."""
    system = prices.system
    outcome = scarcity.outcome
    island = outcome.island
    demand = scarcity.regional_demand

    def describe(gain: float, r: int, t: int) -> tuple[str, int, str]:
        worst = np.flatnonzero((island == r) & scarcity.at_worst[:, t])
        zone = outcome.zones[worst[0] if len(worst) else first_rows(island)[r]]
        fault = "could be lower" if gain < 0 else "is kept low at a cost above the penalty on it"
        share = f"{100 * scarcity.worst[r, t]:.4g}% of its price-taking demand in period {t + 1}"
        return zone, t + 1, f"Zone {zone} goes without {share}. That is the worst share in its region, and {fault}."

    rows = system.gains(RULE, demand > 0, scarcity.worst > 0, describe)
    system.add_constant(rows, np.array(-PENALTY / PENALTY_UNIT))
    reward = system.shadow_prices(False, scarcity.at_worst)
    system.add(rows[island], reward, scarcity.offered[0] / demand[island] / PENALTY_UNIT)
    return reward
