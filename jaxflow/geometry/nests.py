"""The clusters that can grow out of each other, as connected sets of nodes."""

import dataclasses
import functools
import itertools

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.boxes import Boxes
from jaxflow.geometry.connected import ConnectedSets
from jaxflow.geometry.covers import Family
from jaxflow.geometry.graph import Graph

Nodes = tuple[int, ...]
"""A connected set of nodes, ascending."""


@dataclasses.dataclass(frozen=True)
class Nest:
    """Clusters that grow node by node along ``graph``. Here each node is one site."""

    graph: Graph
    first: int
    """The nodes in a cluster before it grows."""
    stride: int = dataclasses.field(default=1, kw_only=True)
    """The nodes that a cluster must gain or lose before it surely differs."""

    @property
    def node_size(self) -> int:
        """The number of sites in one node."""
        return 1

    def most_nodes(self, sites: int) -> int:
        """The nodes in the largest cluster, if that is to have about this many sites."""
        return max(min(-(-sites // self.node_size), self.graph.n_sites), self.first)

    @functools.cached_property
    def _neighbours(self) -> list[set[int]]:
        return [set(row) - {-1} for row in self.graph.neighbours.tolist()]

    def rim(self, nodes: Nodes) -> set[int]:
        """The nodes that touch a cluster from outside."""
        return set().union(*(self._neighbours[node] for node in nodes)).difference(nodes)

    def larger_clusters(self, nodes: Nodes) -> set[Nodes]:
        """The clusters that arise by one or two nodes of the rim, once for each of the stride."""
        found = {nodes}
        for _ in range(self.stride):
            for cluster in list(found):
                rim = sorted(self.rim(cluster))
                added = [*itertools.combinations(rim, 1), *itertools.combinations(rim, 2)]
                found |= {tuple(sorted(cluster + more)) for more in added}
        return found

    def _is_connected(self, nodes: set[int]) -> bool:
        unreached = set(nodes)
        reached = [unreached.pop()]
        for node in reached:
            found = self._neighbours[node] & unreached
            unreached -= found
            reached += found
        return not unreached

    def inner_clusters(self, nodes: Nodes) -> list[Nodes]:
        """A cluster, and each connected part of it that touches all the rest of it.

        The weight of the cluster is the sum of their values, with a minus for each missing node.
        """
        whole = set(nodes)

        def is_inner(part: set[int]) -> bool:
            touches = all(self._neighbours[node] & part for node in whole - part)
            return touches and self._is_connected(part)

        parts = [whole]
        for node in (node for node in nodes if is_inner(whole - {node})):
            parts += [part - {node} for part in parts if is_inner(part - {node})]
        return [tuple(sorted(part)) for part in parts]

    def family(
        self, nodes: Int[np.ndarray, "cluster node"]
    ) -> tuple[Family, Int[np.ndarray, " cluster"]]:
        """A family that has these sets of nodes, and the number of each set in that family."""
        return ConnectedSets(self.graph, nodes), np.arange(len(nodes))


@dataclasses.dataclass(frozen=True)
class WindowNest(Nest):
    """Windows that grow along one ``axis`` of a chain or a ladder. Each node is a rung."""

    boxes: Boxes
    axis: int

    @classmethod
    def of(cls, boxes: Boxes, strides: Int[np.ndarray, " axis"]) -> "WindowNest":
        if len(axes := boxes.cut_axes) > 1:
            raise ValueError(
                f"tolerance needs a chain or a ladder, but windows of {boxes.sides} lie side by "
                f"side along {len(axes)} axes of {boxes.lattice.shape}; let them span all axes but "
                "one, or use scheme=Clusters(6)."
            )
        axis = axes[0]
        length = boxes.lattice.shape[axis]
        bonds = length if boxes.lattice.closed[axis] else length - 1
        rungs = Graph([(k, (k + 1) % length) for k in range(bonds)])
        return cls(rungs, boxes.sides[axis], boxes, axis, stride=int(strides[axis]))

    @property
    def node_size(self) -> int:
        return self.boxes.size // self.first

    def most_nodes(self, sites: int) -> int:
        """A window never closes a ring."""
        is_ring = self.boxes.lattice.closed[self.axis]
        return min(super().most_nodes(sites), self.graph.n_sites - is_ring)

    def family(
        self, nodes: Int[np.ndarray, "cluster node"]
    ) -> tuple[Family, Int[np.ndarray, " cluster"]]:
        along = np.eye(len(self.boxes.sides), dtype=int)[self.axis]
        boxes = self.boxes.shorter((self.first - nodes.shape[1]) * along)
        # A window starts after the gap among its ascending nodes, which it has only on a ring.
        after_gap = np.argmax(np.diff(nodes, prepend=nodes[:, :1]) > 1, -1)
        return boxes, nodes[np.arange(len(nodes)), after_gap]
