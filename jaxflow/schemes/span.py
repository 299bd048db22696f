"""The flow projected on all matrix elements of a given range, in sparse storage."""

import functools
import itertools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.arguments import integer
from jaxflow.generators import Generator, evaluate
from jaxflow.models.edgewise import EdgeHamiltonian
from jaxflow.models.hamiltonian import Model, Regime, require_dense_memory
from jaxflow.schemes.base import (
    Defaults,
    EdgeScheme,
    EdgeSystem,
    EdgeValues,
    Footprint,
    Scheme,
    State,
    chain_scale,
    sector_means,
    warn_of_sorting,
)
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.trust import QUICK_EXACT, horizon
from jaxflow.spins.basis import Basis
from jaxflow.spins.edges import Edges, accumulate, expand_ranges, take

_BUILD_CHUNK = 1 << 14


@functools.lru_cache(maxsize=4)
def span_edges(basis: Basis, k: int) -> Edges:
    """The pairs u < v whose flipped sites lie within k consecutive sites, sorted."""
    n, labels = basis.n_sites, basis.labels
    masks = set()
    for first in range(n):
        following = [i % n for i in range(first + 1, first + min(k, n)) if basis.periodic or i < n]
        for others in range(1, len(following) + 1, 2):
            masks |= {
                basis.mask(first, *sites) for sites in itertools.combinations(following, others)
            }
    keys = []
    for mask in masks:
        balanced = 2 * np.bitwise_count(labels & mask) == mask.bit_count()
        u = np.flatnonzero(balanced & (labels ^ mask > labels))
        keys.append(u * basis.size + np.searchsorted(labels, labels[u] ^ mask))
    u, v = np.divmod(np.sort(np.concatenate(keys)), basis.size)
    return Edges(u.astype(np.int32), v.astype(np.int32))


def _triangles(edges: Edges, size: int) -> np.ndarray:
    """The edges (ab, bc, ac) of all configurations a < b < c that are joined pairwise."""
    keys, starts = edges.keys(size), np.searchsorted(edges.u, np.arange(size + 1))
    found = [np.zeros((3, 0), np.int32)]
    for offset in range(0, len(keys), _BUILD_CHUNK):
        b = edges.v[offset : offset + _BUILD_CHUNK]
        ab, bc = expand_ranges(starts[b], starts[b + 1])
        wanted = Edges(edges.u[ab + offset], edges.v[bc]).keys(size)
        ac = np.searchsorted(keys, wanted)
        found.append(np.array([ab + offset, bc, ac], np.int32)[:, keys[ac] == wanted])
    return np.concatenate(found, 1)


def _count_cliques(basis: Basis, k: int, members: int) -> int:
    """Edges (2 members) or triangles (3). Each lies in a window: add those, less their overlaps.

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


class SpanHamiltonian(EdgeHamiltonian):
    """``diagonal`` (..., D), and ``hoppings`` on every edge of ``Span(k)``."""

    k: int = eqx.field(static=True)

    def to_matrix(self) -> Array:
        require_dense_memory(self.basis, self.diagonal.shape[:-1], self.diagonal.dtype)
        return span_edges(self.basis, self.k).matrix(self.diagonal, self.hoppings)

    def public(self) -> "SpanHamiltonian":
        return self


class SpanTables(NamedTuple):
    spins: Any
    edges: Edges
    triangles: tuple[Any, Any, Any]
    neighbours: Any
    """Where the chain's own hoppings stand among the edges."""


class SpanSystem(EdgeSystem):
    """The state is (E, H_uv)."""

    tables: SpanTables
    offsets: Array
    basis: Basis = eqx.field(static=True)
    k: int = eqx.field(static=True)

    def _d_and_g(self, y: State) -> tuple[Array, Array]:
        d = self.tables.edges.difference(y[0])
        return d, evaluate(self.generator, d, y[1] ** 2)

    def values(self, y: State) -> EdgeValues:
        return EdgeValues(y[0], y[1], y[1] * self._d_and_g(y)[1])

    def decay(self, y: State) -> State:
        d, g = self._d_and_g(y)
        return jnp.zeros_like(self.scale), d * g

    def field(self, y: State) -> State:
        (energies, H), (d, g) = y, self._d_and_g(y)
        eta, triangles = H * g, self.tables.triangles
        H_ab, H_bc, H_ac = (take(H, side) for side in triangles)
        eta_ab, eta_bc, eta_ac = (take(eta, side) for side in triangles)
        through_third = (  # Eq. deriHlbasispq, for the sides ab, bc and ac
            eta_ac * H_bc + H_ac * eta_bc,
            -eta_ab * H_ac - H_ab * eta_ac,
            eta_ab * H_bc - H_ab * eta_bc,
        )
        dH = sum(map(functools.partial(accumulate, H.size), triangles, through_third), -d * eta)
        return 2 * self.tables.edges.divergence(energies.size, H * eta), dH

    def i2_off(self, y: State) -> Array:
        return jnp.sum(y[1] ** 2)

    def unpack(self, y: State) -> SpanHamiltonian:
        return SpanHamiltonian(self.basis, y[0] + self.offsets, y[1], self.k)


class Span(EdgeScheme):
    """Keep each matrix element whose flipped sites lie within ``k`` consecutive sites.

    On an open chain ``Span(2)`` is ``Closed``, and ``Span(N)`` is ``Exact``.
    """

    k: int = eqx.field(static=True)

    def __init__(self, k: int) -> None:
        self.k = integer("k", k, 2)

    def check(self, model: Model, generator: Generator, basis: Basis) -> None:
        if not self.is_exact(basis):
            warn_of_sorting(model, generator)

    def is_exact(self, basis: Basis) -> bool:
        return self.k >= basis.n_sites

    def refined(self) -> Scheme:
        return Span(self.k + 1)

    def reference(self, basis: Basis) -> Scheme:
        # One site more is too little: in a tilted chain, the odd ranges add almost nothing.
        return Exact() if basis.largest_sector().size <= QUICK_EXACT else Span(self.k + 2)

    def limits(self, basis: Basis, regime: Regime) -> tuple[int, float]:
        misses_dipoles = self.k == 3 and regime.dipole < 3
        return self.k - misses_dipoles, horizon(regime, self.k)

    def defaults(self, generator: Generator, path_matters: bool) -> Defaults:
        return Defaults("exponential")

    def footprint(self, generator: Generator, basis: Basis) -> Footprint:
        state = basis.size + _count_cliques(basis, self.k, 2)
        return Footprint(work=30 * state + 12 * _count_cliques(basis, self.k, 3), result=state)

    def graph(self, basis: Basis) -> Edges:
        return span_edges(basis, self.k)

    def tables(self, generator: type[Generator], basis: Basis) -> SpanTables:
        edges, size = self.graph(basis), basis.size
        neighbours = np.searchsorted(edges.keys(size), Edges(*basis.edges()).keys(size))
        ab, bc, ac = _triangles(edges, size)
        return SpanTables(basis.spins(), edges, (ab, bc, ac), neighbours.astype(np.int32))

    def pack(
        self, model: Model, generator: Generator, basis: Basis, tables: SpanTables
    ) -> tuple[SpanSystem, State]:
        energies, J = model.energies_of(basis, tables.spins), model.hoppings_of(basis)
        offsets = sector_means(basis, tables.spins, energies)
        energies -= offsets
        scale = chain_scale(basis, energies, J)
        system = SpanSystem(generator, scale, tables, offsets, basis, self.k)
        return system, (energies, accumulate(tables.edges.u.size, tables.neighbours, J))
