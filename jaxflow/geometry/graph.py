"""Sites that are joined by any bonds, with distances along the shortest path."""

import dataclasses
import functools
import hashlib
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from jaxtyping import ArrayLike, Float, Int
from scipy.sparse import csgraph, csr_array, eye_array, triu

from jaxflow.geometry.lattice import Lattice, padded
from jaxflow.support.arguments import finite_array, integer


def is_graph(shape: object) -> bool:
    """Whether ``shape`` is a ``Graph``, a networkx graph or a Qiskit coupling map."""
    return any(hasattr(shape, name) for name in ("edges", "get_edges"))


def _listed(edges: Any) -> tuple[Any, int]:
    """The pairs of any kind of graph, and the number of sites that it declares."""
    if isinstance(edges, Graph):
        return edges.edges, edges.n_sites
    if hasattr(edges, "get_edges"):  # a coupling map of Qiskit
        return list(edges.get_edges()), edges.size()
    if not hasattr(edges, "nodes"):
        return edges, 0
    nodes = list(edges.nodes())
    if set(nodes) != set(range(len(nodes))):
        raise ValueError(
            f"edges is a graph with the nodes {nodes!r:.60}, but sites count from 0; "
            "pass networkx.convert_node_labels_to_integers(graph)."
        )
    return list(edges.edges()), len(nodes)


def _checked_pairs(edges: Any) -> Int[np.ndarray, "bond 2"]:
    try:
        pairs = np.array(list(edges))
    except (TypeError, ValueError):
        pairs = np.array(None)
    if pairs.shape == (0,):
        return np.zeros((0, 2), int)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu" or pairs.min() < 0:
        raise ValueError(
            f"edges is {edges!r:.60}; pass pairs of sites that count from 0, such as "
            "[(0, 1), (1, 2)], a networkx graph or a Qiskit coupling map."
        )
    if (loops := pairs[pairs[:, 0] == pairs[:, 1]]).size:
        raise ValueError(f"edges joins the site {loops[0, 0]} to itself; leave that pair out.")
    return pairs


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Graph(Lattice):
    """Sites and the bonds between them. It serves as the ``shape`` of a model.

    The distance between two sites is the number of bonds on the shortest path. Sites that no path
    joins count as N apart. The scheme for large graphs is ``Clusters``.

    Args:
        edges: Pairs of sites that count from 0, shape (bonds, 2); or a networkx graph whose nodes
            are such numbers; or a Qiskit ``CouplingMap``. Directions and repeats are ignored.
        n_sites: The number of sites N, if some at the end have no bond.
        positions: Where ``plot.lattice`` draws each site, shape (N, 2).

    Examples:
        >>> star = jf.Graph([(0, 1), (0, 2), (0, 3)])
        >>> star.n_sites, star.bonds
        (4, ((0, 1), (0, 2), (0, 3)))
        >>> star.distances()[1].tolist()
        [1, 0, 2, 2]
    """

    edges: tuple[tuple[int, int], ...]
    positions: Float[np.ndarray, "site 2"] | None = dataclasses.field(compare=False)
    has_axes: ClassVar[bool] = False

    def __init__(
        self, edges: Any, n_sites: int | None = None, positions: ArrayLike | list | None = None
    ) -> None:
        listed, declared = _listed(edges)
        pairs = _checked_pairs(listed)
        least = max(declared, int(pairs.max(initial=0)) + 1, 1)
        n_sites = least if n_sites is None else integer("n_sites", n_sites, least)
        points = None if positions is None else np.asarray(finite_array("positions", positions))
        if points is not None and points.shape != (n_sites, 2):
            raise ValueError(f"positions has shape {points.shape}; pass ({n_sites}, 2).")
        super().__init__((n_sites,), (False,))
        distinct = np.unique(np.sort(pairs), axis=0).tolist()
        object.__setattr__(self, "edges", tuple(map(tuple, distinct)))
        object.__setattr__(self, "positions", points)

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
    return Lattice.of(graph_of(shape) if is_graph(shape) else shape, periodic)


def shape_of(lattice: Lattice) -> tuple[int, ...] | Graph:
    """The ``shape`` from which ``lattice_of`` makes ``lattice`` again."""
    return lattice if isinstance(lattice, Graph) else lattice.shape
