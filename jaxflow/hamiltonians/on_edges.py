"""A Hamiltonian as values on configurations and on the edges between them."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import namespace, take_or_zero
from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.hamiltonians.running import RunningHamiltonian
from jaxflow.models.base import require_dense_memory
from jaxflow.models.static import StaticModel
from jaxflow.spins.edges import Edges, Indices
from jaxflow.spins.ranges import span_edges
from jaxflow.spins.space import Listing, Space


class OnEdges(Hamiltonian):
    """H(l) of a sparse scheme: its ``diagonal``, and the ``hoppings`` on its ``edges()``."""

    diagonal: Float[Array, "*batch configuration"]
    hoppings: Inexact[Array, "*batch edge"]

    @property
    def energies(self) -> Float[Array, "*batch configuration"]:
        return self.diagonal

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        return 2 * (self.hoppings * self.hoppings.conj()).real.sum(-1) / self.basis.size

    def edges(self) -> Edges:
        return self.basis.edges()

    def _between(
        self, u: Int[np.ndarray, " pair"], v: Int[np.ndarray, " pair"]
    ) -> Inexact[Array, "*batch pair"]:
        keys = self.edges().keys(self.basis.size)
        wanted = Edges(np.minimum(u, v), np.maximum(u, v)).keys(self.basis.size)
        order = np.append(np.argsort(keys), len(keys))
        place = order[np.searchsorted(keys, wanted, sorter=order[:-1])]
        is_kept = np.append(keys, -1)[place] == wanted
        elements = take_or_zero(self.hoppings, np.where(is_kept, place, len(keys)))
        return namespace(elements).where(u < v, elements, elements.conj())


class EdgeHamiltonian(StaticModel, OnEdges):
    """The closed form: ``diagonal``, and ``hoppings`` on ``basis.edges()``. A flow can go on."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.diagonal.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return self.hoppings.dtype

    def energies_of(
        self, basis: Space, spins: Int[Indices, "site configuration"]
    ) -> Float[Array, "*batch configuration"]:
        if basis == self.basis:
            return self.diagonal
        return self.diagonal[..., self.basis.places_of(basis)]

    def hoppings_of(
        self, basis: Space, listing: Listing | None = None
    ) -> Inexact[Array, "*batch edge"]:
        if basis == self.basis:
            return self.hoppings
        return self.hoppings[..., np.isin(self.basis.edges().u, self.basis.places_of(basis))]

    def public(self) -> Hamiltonian:
        if not self.basis.is_chain or jnp.iscomplexobj(self.hoppings):
            return self
        return RunningHamiltonian.from_values(self.basis, self.diagonal, self.hoppings)


class SpanHamiltonian(OnEdges):
    """``diagonal``, and ``hoppings`` on every edge of ``Span(k)``."""

    k: int = eqx.field(static=True)

    def edges(self) -> Edges:
        return span_edges(self.basis, self.k)

    def to_matrix(self) -> Inexact[Array, "*batch row column"]:
        require_dense_memory(self.basis, self.diagonal.shape[:-1], self.hoppings.dtype)
        return self.edges().matrix(self.diagonal, self.hoppings)
