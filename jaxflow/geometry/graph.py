"""Sites that are joined by any bonds, with distances along the shortest path."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from jaxtyping import ArrayLike, Float, Int
from scipy.sparse import csgraph, csr_array, eye_array, triu

from jaxflow.geometry.foreign_graphs import checked_positions, pairs_and_sites
from jaxflow.geometry.lattice import Lattice, padded, require_room_for_pairs
from jaxflow.support.arguments import integer


def is_graph(shape: object) -> bool:
    """Whether ``shape`` is a ``Graph``, a graph of another package or a Qiskit coupling map."""
    return any(hasattr(shape, name) for name in ("edges", "get_edges"))


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Graph(Lattice):
    """Sites and the bonds between them. It serves as the ``shape`` of a model.

    The distance between two sites is the number of bonds on the shortest path. Sites that no path
    joins count as N apart. The scheme for large graphs is ``Clusters``.

    Args:
        edges: Pairs of sites that count from 0, shape (bonds, 2); or a graph of networkx or
            rustworkx whose nodes are such numbers; or a Qiskit ``CouplingMap``. Directions and
            repeats are ignored, and ``bonds`` lists the pairs in ascending order.
        n_sites: The number of sites N, if some at the end have no bond.
        positions: Where ``plot.lattice`` draws each site: shape (N, 2), or a dictionary by site.

    Warns:
        UserWarning: If the edges have weights other than 1, which a graph does not keep.

    Examples:
        >>> star = jf.Graph([(0, 1), (0, 2), (0, 3)])
        >>> star.n_sites, star.bonds
        (4, ((0, 1), (0, 2), (0, 3)))
        >>> star.distances()[1].tolist()
        [1, 0, 2, 2]
    """

    edges: tuple[tuple[int, int], ...]
    positions: Float[np.ndarray, "site 2"] | None = dataclasses.field(compare=False)
    _is_reordered: bool = dataclasses.field(compare=False)
    """Whether the user listed the edges in another order than that of ``bonds``."""
    has_axes: ClassVar[bool] = False

    def __init__(
        self,
        edges: Any,
        n_sites: int | None = None,
        positions: ArrayLike | list | Mapping | None = None,
    ) -> None:
        is_ours = isinstance(edges, Graph)
        pairs, least = pairs_and_sites(edges.edges if is_ours else edges)
        least = edges.n_sites if is_ours else least
        n_sites = least if n_sites is None else integer("n_sites", n_sites, least)
        points = None if positions is None else checked_positions(positions, n_sites)
        super().__init__((n_sites,), (False,))
        distinct, places = np.unique(np.sort(pairs), axis=0, return_index=True)
        is_reordered = bool(np.any(np.diff(places) < 0)) or (is_ours and edges._is_reordered)
        object.__setattr__(self, "edges", tuple(map(tuple, distinct.tolist())))
        object.__setattr__(self, "positions", points)
        object.__setattr__(self, "_is_reordered", is_reordered)

    @functools.cached_property
    def _in_order(self) -> "Graph":
        """This graph, without the memory of the order in which its edges were listed."""
        return Graph(self.edges, self.n_sites, self.positions) if self._is_reordered else self

    def __repr__(self) -> str:
        return f"Graph({self.n_sites} sites, {len(self.edges)} bonds)"

    def __str__(self) -> str:
        return f"{self.n_sites}, a graph of {len(self.edges)} bonds"

    @functools.cached_property
    def label(self) -> str:
        """The name of this graph along the axis ``sites`` of a sweep: its size and a digest."""
        digest = hashlib.sha256(repr(self.edges).encode()).hexdigest()
        return f"graph{self.n_sites}-{digest[:8]}"

    @property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        """The pairs of neighbours, each ascending, in ascending order."""
        return self.edges

    @functools.cached_property
    def adjacency(self) -> csr_array:
        """The symmetric sparse matrix that has a 1 for each bond."""
        first, second = np.array(self.edges, np.int32).reshape(-1, 2).T
        upper = csr_array((np.ones(len(first)), (first, second)), (self.n_sites,) * 2)
        return (upper + upper.T).tocsr()

    @functools.cached_property
    def neighbours(self) -> Int[np.ndarray, "site neighbour"]:
        """The neighbours of each site, filled up with -1."""
        rows = np.split(self.adjacency.indices, self.adjacency.indptr[1:-1])
        return padded([tuple(row.tolist()) for row in rows])

    @functools.cached_property
    def _distances(self) -> Int[np.ndarray, "site site"]:
        require_room_for_pairs(self.n_sites, 20)
        steps = csgraph.shortest_path(self.adjacency, unweighted=True)
        return np.minimum(steps, self.n_sites).astype(np.int32)

    def distances(self) -> Int[np.ndarray, "site site"]:
        """The number of bonds on the shortest path between each two sites, shape (N, N)."""
        return self._distances

    def diameters(self, rows: Int[np.ndarray, "row member"]) -> Int[np.ndarray, " row"]:
        """The longest distance between two sites of each row."""
        sites = np.where(rows < 0, rows[:, :1], rows)
        from_each = [self._distances[site[:, None], sites].max(-1) for site in sites.T]
        return np.max(from_each, 0)

    def path(self, start: int, end: int) -> list[int]:
        """The sites on one shortest path between two sites; only those two if there is none."""
        left = self._distances[end]
        sites = [start]
        while 1 < left[sites[-1]] < self.n_sites:
            around = self.neighbours[sites[-1]]
            sites.append(int(min(around[around >= 0], key=lambda site: left[site])))
        return [*sites, end]

    def radius(self) -> list[int]:
        """The sites on a shortest path from the most central site to the furthest from it."""
        middle = int(np.argmin(self._distances.sum(-1)))
        distances = self._distances[middle] % self.n_sites  # what no path reaches counts as 0
        return self.path(middle, int(np.argmax(distances))) if distances.any() else [middle]

    def pairs_within(self) -> Iterator[Int[np.ndarray, "pair 2"]]:
        """The ascending pairs of sites up to the distance 1, 2 and so on, while there are more."""
        step = (self.adjacency + eye_array(self.n_sites)).astype(bool)
        within, count = step, self.n_sites
        while within.nnz > count:
            yield np.unique(np.stack(triu(within, 1).nonzero(), -1), axis=0)
            within, count = within @ step, within.nnz

    def checkerboard(self) -> Int[np.ndarray, " site"]:
        """+1 on the first site of each connected part, and alternating with the distance."""
        parts = csgraph.connected_components(self.adjacency)[1]
        firsts = np.unique(parts, return_index=True)[1]
        steps = csgraph.dijkstra(self.adjacency, indices=firsts, unweighted=True, min_only=True)
        return 1 - 2 * (steps.astype(int) % 2)


Shape = int | tuple[int, ...] | Graph
Periodic = bool | tuple[bool, ...]


def graph_of(graph: object) -> Graph:
    """Any kind of graph as a ``Graph``. One that is so already keeps its positions."""
    return graph if isinstance(graph, Graph) else Graph(graph)


def lattice_of(shape: object, periodic: object = False) -> Lattice:
    """The sites that the user's ``shape`` describes: a length, sides, or any kind of graph."""
    return Lattice.of(graph_of(shape)._in_order if is_graph(shape) else shape, periodic)


def sorted_bonds_of(shape: object) -> tuple[tuple[int, int], ...] | None:
    """The bonds of a ``Graph`` that lists them in another order than its user did, or else None."""
    return shape.bonds if isinstance(shape, Graph) and shape._is_reordered else None


def shape_of(lattice: Lattice) -> tuple[int, ...] | Graph:
    """The ``shape`` from which ``lattice_of`` makes ``lattice`` again."""
    return lattice if isinstance(lattice, Graph) else lattice.shape
