"""How far a number may be off before the audit calls it wrong."""

import numpy as np

PRICE = 1e-4  # EUR/MWh
POWER = 1e-5  # MW
RELATIVE = 1e-9
CENT = 0.01  # EUR; a rejected order that would earn more is paradoxically rejected
OPTIMAL_GAP = 1.0  # EUR
COMPLEX_RATIO = 1e-6
WEIGHT = 1e-6  # of the flow-based domain, against long-term rights
EXACT = 1e-8  # on the conditions of the audit's own linear programs
LARGEST_RATIO_SLACK = 1e-3


def power_slack(size: np.ndarray) -> np.ndarray:
    """The tolerance, in MW, on a quantity of this size."""
    return POWER + RELATIVE * np.abs(size)


def ratio_slack(size: np.ndarray) -> np.ndarray:
    """The tolerance on the acceptance ratio of an order whose largest leg is `size` MW."""
    return np.minimum(power_slack(size) / np.maximum(size, POWER), LARGEST_RATIO_SLACK)


def money_slack(energy: np.ndarray) -> np.ndarray:
    """The tolerance, in EUR, on what `energy` MWh earn."""
    return CENT + PRICE * np.abs(energy)
