"""The flow projected on all matrix elements of a given range, in sparse storage."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxflow.generators import Generator, evaluate
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.hamiltonians.on_edges import EdgeHamiltonian, SpanHamiltonian
from jaxflow.models.base import Regime
from jaxflow.models.static import StaticModel
from jaxflow.schemes.base import Defaults, Direct, Footprint, Scheme
from jaxflow.schemes.equations import EdgeEquation, EdgeValues, Resolvent, State, centred_elements
from jaxflow.schemes.exact import Exact
from jaxflow.schemes.repulsion import Repulsion
from jaxflow.schemes.trust import QUICK_EXACT, horizon
from jaxflow.spins.edges import Edges, Indices, accumulate, take
from jaxflow.spins.ranges import count_cliques, span_edges, triangles
from jaxflow.spins.space import Listing, Space
from jaxflow.support.arguments import integer
from jaxflow.support.matrices import squared
from jaxflow.support.pairs import Pairs, round_off_of


class SpanTables(NamedTuple):
    own: Listing
    edges: Edges
    triangles: tuple[Int[Indices, " triangle"], ...]
    neighbours: Int[Indices, " own"]
    """Where the model's own hoppings stand among the edges."""


class SpanEquation(EdgeEquation):
    """The state is (E, H_uv)."""

    tables: SpanTables
    offsets: Array
    basis: Space = eqx.field(static=True)
    k: int | None = eqx.field(static=True)
    """None if the edges are the model's own."""

    def _d_and_g(self, y: State) -> tuple[Array, Array]:
        d = self.tables.edges.difference(y[0])
        return d, evaluate(self.generator, d, squared(y[1]))

    def values(self, y: State) -> EdgeValues:
        return EdgeValues(y[0], y[1], y[1] * self._d_and_g(y)[1])

    def decay(self, y: State) -> State:
        d, g = self._d_and_g(y)
        return jnp.zeros_like(self.scale), d * g

    def resolvent(self, y: State) -> Resolvent:
        of_decay = super().resolvent(y)
        if self.generator.power is not None:
            return of_decay
        repulsion = Repulsion.of(self.generator, self.tables.edges, *y)

        def at(h: Array) -> Callable[[State], State]:
            decayed, repelled = of_decay(h), repulsion.damping(h, y[0].size)

            def damp(x: State) -> State:
                of_levels, of_elements = decayed(x)
                return repelled(of_levels, of_elements), of_elements

            return damp

        return at

    def field(self, y: State) -> State:
        (energies, H), (d, g) = y, self._d_and_g(y)
        eta, triangles = H * g, self.tables.triangles
        H_ab, H_bc, H_ac = (take(H, side) for side in triangles)
        eta_ab, eta_bc, eta_ac = (take(eta, side) for side in triangles)
        through_third = (  # Eq. deriHlbasispq, for the sides ab, bc and ac
            eta_ac * H_bc.conj() + H_ac * eta_bc.conj(),
            -eta_ab.conj() * H_ac - H_ab.conj() * eta_ac,
            eta_ab * H_bc - H_ab * eta_bc,
        )
        dH = sum(map(functools.partial(accumulate, H.size), triangles, through_third), -d * eta)
        return 2 * self.tables.edges.divergence(energies.size, squared(H) * g), dH

    def i2_off(self, y: State) -> Array:
        return jnp.sum(squared(y[1]))

    def pairs(self, y: State) -> Pairs:
        return Pairs(self.tables.edges.difference(y[0]), y[1], round_off_of(y[0], self.scale))

    def weakest_flip(self, y0: State) -> Array:
        return jnp.min(jnp.abs(take(y0[1], self.tables.neighbours)), initial=jnp.inf)

    def unpack(self, y: State) -> Hamiltonian:
        if self.k is None:
            return EdgeHamiltonian(self.basis, y[0] + self.offsets, y[1])
        return SpanHamiltonian(self.basis, y[0] + self.offsets, y[1], self.k)


def pack_edges(
    model: StaticModel, generator: Generator, basis: Space, tables: SpanTables, k: int | None
) -> tuple[SpanEquation, State]:
    energies, J, offsets, scale = centred_elements(model, basis, tables.own)
    system = SpanEquation(generator, scale, tables, offsets, basis, k)
    return system, (energies, accumulate(tables.edges.u.size, tables.neighbours, J))


class Span(Direct):
    """Keep each matrix element whose flipped sites lie within ``k`` consecutive sites.

    On an open XXZ chain ``Span(2)`` is ``Closed``, and ``Span(N)`` is ``Exact``. On a lattice the
    sites lie in a box whose opposite corners are less than ``k`` bonds apart, and on a ``Graph``
    each two of them are. The model's own flips are kept at any range.

    Args:
        k: The range, which is at least 2.

    Examples:
        >>> chain = jf.random_heisenberg(0, 4, 8.0)
        >>> levels = jf.flow(chain, scheme=jf.Span(4)).spectrum
        >>> np.allclose(levels, np.linalg.eigvalsh(chain.to_matrix()), atol=1e-5)
        True
    """

    k: int = eqx.field(static=True)

    def __init__(self, k: int) -> None:
        self.k = integer("k", k, 2)

    def is_exact(self, basis: Space) -> bool:
        return self.k > basis.lattice.extent or self.k >= basis.n_sites

    def reference(self, basis: Space) -> Scheme:
        # One site more is too little: in a tilted chain, the odd ranges add almost nothing.
        is_narrow = basis.lattice.has_axes and min(basis.lattice.shape[1:], default=1) <= 2
        wider = Span(self.k + (2 if is_narrow else 1))
        return Exact() if basis.largest_sector().size <= QUICK_EXACT else wider

    def limits(self, basis: Space, regime: Regime) -> tuple[int, float]:
        misses_dipoles = self.k == 3 and regime.dipole < 3
        return self.k - misses_dipoles, horizon(regime, self.k)

    def defaults(self, generator: Generator, basis: Space, path_matters: bool) -> Defaults:
        return Defaults("linearly-implicit" if generator.is_singular() else "exponential")

    def footprint(self, generator: Generator, basis: Space) -> Footprint:
        edges, triangles = count_cliques(basis, self.k)
        return Footprint(work=30 * (basis.size + edges) + 12 * triangles, result=basis.size + edges)

    def graph(self, basis: Space) -> Edges:
        return span_edges(basis, self.k)

    def tables(self, generator: type[Generator], basis: Space) -> SpanTables:
        edges, own, size = self.graph(basis), basis.listing(), basis.size
        neighbours = np.searchsorted(edges.keys(size), own.edges.keys(size))
        return SpanTables(own, edges, tuple(triangles(edges, size)), neighbours.astype(np.int32))

    def pack(
        self, model: StaticModel, generator: Generator, basis: Space, tables: SpanTables
    ) -> tuple[SpanEquation, State]:
        return pack_edges(model, generator, basis, tables, self.k)
