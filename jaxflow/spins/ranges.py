"""The matrix elements of a given range, and the triangles that they form."""

import functools
import itertools
import math

import numpy as np
from jaxtyping import Int

from jaxflow.geometry.lattice import Sites
from jaxflow.spins.edges import Edges, expand_ranges
from jaxflow.spins.space import Space

_BUILD_CHUNK = 1 << 14
_MOST_LISTED = 1 << 30
"""Beyond this many configurations nothing fits anyway, and a rough count serves."""


@functools.lru_cache(maxsize=4)
def _flips_within(basis: Space, k: int) -> tuple[Sites, ...]:
    """The model's own flips, and every set of sites less than k bonds across that it can reach."""
    lattice, found = basis.lattice, set(basis.flips)
    odd = any(len(sites) % 2 for sites in basis.flips)
    if k >= basis.n_sites:  # this also takes in the parts of a graph that no path joins
        k = lattice.extent + 1
    near = lattice.distances() < k
    sets: list[Sites] = [(site,) for site in range(basis.n_sites)]
    while sets:
        found |= {sites for sites in sets if odd or len(sites) % 2 == 0}
        longer = [
            (*sites, site)
            for sites in sets
            for site in np.flatnonzero(near[sites[0]]).tolist()
            if site > sites[-1]
        ]
        sets = (
            list(itertools.compress(longer, lattice.diameters(np.array(longer)) < k))
            if longer
            else []
        )
    return tuple(sorted(found))


@functools.lru_cache(maxsize=4)
def span_edges(basis: Space, k: int) -> Edges:
    """The pairs u < v whose flipped sites lie within that range, sorted."""
    keys = np.sort(basis.flipping(_flips_within(basis, k)).keys(basis.size))
    return Edges(*(end.astype(np.int32) for end in np.divmod(keys, basis.size)))


def triangles(edges: Edges, size: int) -> Int[np.ndarray, "3 triangle"]:
    """The edges (ab, bc, ac) of all configurations a < b < c that are joined pairwise."""
    order = np.argsort(edges.keys(size), kind="stable").astype(np.int32)
    edges = Edges(edges.u[order], edges.v[order])
    keys, starts = edges.keys(size), np.searchsorted(edges.u, np.arange(size + 1))
    found = [np.zeros((3, 0), np.int32)]
    for offset in range(0, len(keys), _BUILD_CHUNK):
        b = edges.v[offset : offset + _BUILD_CHUNK]
        ab, bc = expand_ranges(starts[b], starts[b + 1])
        wanted = Edges(edges.u[ab + offset], edges.v[bc]).keys(size)
        ac = np.searchsorted(keys, wanted)
        found.append(np.array([ab + offset, bc, ac], np.int32)[:, keys[ac] == wanted])
    return order[np.concatenate(found, 1)]


def count_cliques(basis: Space, k: int) -> tuple[int, int]:
    """The edges and about the triangles, without listing a configuration."""
    if basis.is_chain and basis.lattice.has_axes:
        return _on_a_chain(basis, k, 2), _on_a_chain(basis, k, 3)
    if basis.size > _MOST_LISTED:
        return basis.n_edges, basis.n_edges
    edges = sum(basis.count_edges(len(sites)) for sites in _flips_within(basis, k))
    degree = 2 * edges // basis.size
    # Two edges at a configuration close a triangle only if their ranges overlap.
    overlap = min(k / (basis.lattice.extent + len(basis.lattice.shape)), 1)
    return edges, int(edges * degree * overlap / 3)


def count_own_triangles(basis: Space) -> int:
    """About as many as the model's own flips form."""
    if basis.size > _MOST_LISTED:
        return basis.n_edges
    return sum(1 for _ in basis.flip_triples()) * basis.size // (12 if basis.conserving else 2)


def _on_a_chain(basis: Space, k: int, members: int) -> int:
    """Each edge or triangle lies in a window: add those, less their overlaps.

    On a short ring a few go all the way round, and this is an estimate.
    """
    n = basis.n_sites

    def in_window(width: int) -> int:
        def outside(ups: int) -> int:
            if basis.n_up is None:
                return 1 << (n - width)
            return math.comb(n - width, basis.n_up - ups) if ups <= basis.n_up else 0

        return sum(math.comb(math.comb(width, j), members) * outside(j) for j in range(width + 1))

    if k >= n:
        return in_window(n)
    windows = n if basis.periodic else n - k + 1
    return windows * in_window(k) - (windows - (not basis.periodic)) * in_window(k - 1)
