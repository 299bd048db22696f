"""Where to draw the sites of a graph that brings no positions."""

import numpy as np
from jaxtyping import Float

from jaxflow.geometry.graph import Graph

_STEPS = 200


def positions_of(graph: Graph) -> Float[np.ndarray, "site 2"]:
    """The graph's own positions, or points in the plane that keep its distances roughly.

    Classical scaling gives a first guess. Stress majorization then moves each site to where the
    others want it, and near sites count most.
    """
    if graph.positions is not None:
        return graph.positions
    n_sites = graph.n_sites
    distances = graph.distances().astype(float)
    # Parts that no path joins are drawn side by side, and not N apart.
    distances = np.minimum(distances, distances[distances < n_sites].max() + 1)

    centring = np.eye(n_sites) - 1 / n_sites
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) @ [1j, 1]
    # Sites with the same neighbours would otherwise stay on one point.
    points += 0.1 * np.exp(1j * np.arange(n_sites))

    weights = (1 - np.eye(n_sites)) / np.maximum(distances, 1) ** 2
    for _ in range(_STEPS):
        apart = points[:, None] - points
        wanted = points + distances * apart / np.maximum(np.abs(apart), 1e-12)
        points = (points + np.average(wanted, 1, weights)) / 2
    return np.stack([points.real, points.imag], -1)
