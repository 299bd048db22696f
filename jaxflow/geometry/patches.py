"""Large patches of a graph, of which each answers for the sites at its centre."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Int
from scipy.sparse import csgraph

from jaxflow.geometry.connected import ConnectedSets
from jaxflow.geometry.covers import Cover, Holders, Rows
from jaxflow.geometry.graph import Graph


@dataclasses.dataclass(frozen=True, eq=False)
class Patches(ConnectedSets):
    """Patches that overlap. Each lists its sites by their distance from its first."""

    owner: Int[np.ndarray, " site"]
    """The one patch that answers for each site."""

    def holding(self, rows: Rows) -> Holders:
        """Only the owner of its first site holds a row."""
        patch = self.owner[rows[:, 0]]
        row = np.flatnonzero(self.hold(patch, rows))
        return Holders(patch[row], row, self.places(patch[row], rows[row]))


@functools.lru_cache(maxsize=16)
def patches_of(graph: Graph, size: int) -> Cover:
    """Patches of ``size`` sites that each own up to half as many, or one that has all the sites."""
    owner = np.full(graph.n_sites, -1 if graph.n_sites > size else 0)
    patches = [] if graph.n_sites > size else [np.arange(graph.n_sites)]
    while (unowned := np.flatnonzero(owner < 0)).size:
        steps = csgraph.dijkstra(graph.adjacency, indices=unowned[0], unweighted=True, limit=size)
        # A patch is filled up with other parts of the graph, first with those that lack an owner.
        patch = np.lexsort((owner >= 0, steps))[:size]
        centre = patch[: size // 2]
        owner[centre[owner[centre] < 0]] = len(patches)
        patches.append(patch)
    family = Patches(graph, np.array(patches), owner)
    return Cover({family: np.ones(len(patches), np.int8)})
