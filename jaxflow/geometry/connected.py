"""The connected sets of sites in a graph, and their counts in the linked-cluster expansion."""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Int
from scipy.special import comb

from jaxflow.geometry.covers import Cover, Family, Rows
from jaxflow.geometry.graph import Graph
from jaxflow.geometry.lattice import padded
from jaxflow.support.errors import TooLargeError

MOST_CLUSTERS = 1_000_000
"""The most clusters of one size. More would take minutes to list, and hours to solve."""
SMALLEST_USEFUL = 4
"""Smaller clusters resolve less than windows that drop some terms."""
_PER_SITE = 25
"""The affordable clusters of one size for each site. The heavy-hex graph has 18 of 8 sites."""
_QUICKLY_LISTED = 200_000
"""Up to this many sets are listed before their growth is extrapolated."""


@dataclasses.dataclass(frozen=True, eq=False)
class ConnectedSets(Family):
    """Some connected sets of one size in the graph ``lattice``. Each lists its sites ascending."""

    lattice: Graph
    members: Int[np.ndarray, "cluster place"]

    @property
    def sites(self) -> Int[np.ndarray, "cluster place"]:
        return self.members

    @functools.cached_property
    def rim(self) -> Rows:
        """The sites that touch each set from outside, with -1 between them."""
        around = np.sort(self.lattice.neighbours[self.sites].reshape(len(self.sites), -1))
        repeated = np.diff(around, prepend=-1) == 0
        within = self.places(np.arange(len(around)), around) >= 0
        return np.where(repeated | within, -1, around)

    def grown(self) -> "ConnectedSets":
        """All the sets that arise from one of these by one more site."""
        cluster, column = np.nonzero(self.rim >= 0)
        larger = np.column_stack([self.sites[cluster], self.rim[cluster, column]])
        return ConnectedSets(self.lattice, np.unique(np.sort(larger), axis=0))

    def central(self) -> tuple[Int[np.ndarray, " site"], Int[np.ndarray, " site"]]:
        """The cluster whose sites are nearest to each site, by the sum of their distances."""
        spread = self.lattice.distances()[self.sites[..., None], self.sites[:, None]].sum(-1)
        by_spread = np.argsort(spread, None, kind="stable")
        sites, first = np.unique(self.sites.ravel()[by_spread], return_index=True)
        best = np.full(self.lattice.n_sites, -1)
        best[sites] = by_spread[first]
        return np.divmod(best, self.size)

    def joined(self, rows: Rows) -> Rows:
        """Each row with the shortest paths from each of its sites to the nearest earlier one."""
        listed = []
        for row in rows.tolist():
            between: list[int] = []
            for k in range(1, len(row)):
                nearest = min(row[:k], key=lambda site: self.lattice.distances()[site, row[k]])
                between += self.lattice.path(nearest, row[k])[1:-1]
            listed.append((*row, *between))
        return padded(listed)


@functools.lru_cache(maxsize=32)
def connected_sets(graph: Graph, size: int) -> ConnectedSets:
    """All the connected sets of ``size`` sites."""
    if size == 1:
        return ConnectedSets(graph, np.arange(graph.n_sites, dtype=np.int32)[:, None])
    smaller = connected_sets(graph, size - 1)
    if not len(smaller.sites):
        return ConnectedSets(graph, np.zeros((0, size), np.int32))
    return smaller.grown()


def count_connected_sets(graph: Graph, size: int) -> float:
    """The number of connected sets of ``size`` sites. A large number is extrapolated."""
    counts = [graph.n_sites, len(graph.bonds)][:size]
    mean_degree = 2 * len(graph.bonds) / graph.n_sites
    # Listing the next size looks at every neighbour of every site of every set.
    while len(counts) < size and counts[-1] * len(counts) * mean_degree <= 10 * _QUICKLY_LISTED:
        counts.append(len(connected_sets(graph, len(counts) + 1).sites))
    if len(counts) == size:
        return counts[-1]
    extrapolated = counts[-1] * (counts[-1] / counts[-2]) ** (size - len(counts))
    return min(extrapolated, math.comb(graph.n_sites, size))


def affordable_size(graph: Graph, largest_size: int) -> int:
    """The largest size up to ``largest_size`` at which a site has only a few dozen clusters."""
    size = 2
    while (
        size < largest_size and count_connected_sets(graph, size + 1) <= _PER_SITE * graph.n_sites
    ):
        size += 1
    return size


@functools.lru_cache(maxsize=16)
def linked_cover(graph: Graph, size: int) -> Cover:
    """All connected sets of at most ``size`` sites, as the linked-cluster expansion counts them.

    A set that lacks m of those sites, and that b sites touch from outside, counts
    (-1)^m binomial(b - 1, m) times, or once if b = 0.
    """
    if (count := count_connected_sets(graph, size)) > MOST_CLUSTERS:
        raise TooLargeError(
            f"The terms of this model form about {count:.2g} clusters of {size} sites, and the "
            f"limit is {MOST_CLUSTERS:.0e}. Use scheme=Clusters({affordable_size(graph, size)}), "
            "or on a lattice, where sites have many neighbours, the scheme Windows."
        )
    counts: dict[Family, np.ndarray] = {}
    for missing in range(size):
        family = connected_sets(graph, size - missing)
        if len(family.sites):
            touching = np.sum(family.rim >= 0, -1)
            binomials = np.rint(comb(touching - 1, missing)).astype(np.int32)
            counts[family] = np.where(touching == 0, 1, (-1) ** missing * binomials)
    return Cover({family: counted for family, counted in counts.items() if counted.any()})
