"""Random meshed grids."""

import numpy as np
import pandas as pd


def meshed(random: np.random.Generator, nodes: int, edges: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends and lengths of a connected network: each node joins its nearest forerunner, then near neighbours."""
    place = random.random((nodes, 2))
    distance = np.linalg.norm(place[:, None] - place, axis=2)
    earlier = np.where(np.tri(nodes, k=-1, dtype=bool), distance, np.inf)
    tree = np.column_stack([np.arange(1, nodes), earlier[1:].argmin(axis=1)])
    earlier[tree[:, 0], tree[:, 1]] = np.inf
    # Nodes with one line come first, as planners close loops where an outage would cut someone off.
    lonely = np.bincount(tree.ravel(), minlength=nodes) == 1
    preference = earlier * random.uniform(1, 3, earlier.shape) / (1 + 2 * (lonely[:, None] | lonely))
    loops = np.column_stack(np.divmod(np.argsort(preference, axis=None)[: edges - len(tree)], nodes))
    ends = np.vstack([tree, loops])
    return ends, distance[ends[:, 0], ends[:, 1]]


def transfer_factors(ends: np.ndarray, reactance: np.ndarray, nodes: int) -> np.ndarray:
    """The flow on each edge per MW injected at each node and taken out evenly everywhere."""
    incidence = np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]]
    weighted = incidence / reactance[:, None]
    return np.asarray(weighted @ np.linalg.pinv(incidence.T @ weighted, hermitian=True))


def links(ids: np.ndarray, zones: np.ndarray, ends: np.ndarray, capacity: np.ndarray) -> pd.DataFrame:
    sides = {"from_zone": zones[ends[:, 0]], "to_zone": zones[ends[:, 1]]}
    return pd.DataFrame({"id": ids, **sides, "min_flow": -capacity.round(), "max_flow": capacity.round()})
