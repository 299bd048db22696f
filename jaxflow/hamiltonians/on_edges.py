"""A Hamiltonian as values on configurations and on the edges between them."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.hamiltonians.running import RunningHamiltonian
from jaxflow.models.base import Model, require_dense_memory
from jaxflow.spins.edges import Indices
from jaxflow.spins.ranges import span_edges
from jaxflow.spins.space import Listing, Space


class _OnEdges(Hamiltonian):
    diagonal: Float[Array, "*batch configuration"]
    hoppings: Inexact[Array, "*batch edge"]

    @property
    def energies(self) -> Float[Array, "*batch configuration"]:
        return self.diagonal

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        return 2 * (self.hoppings * self.hoppings.conj()).real.sum(-1) / self.basis.size


class EdgeHamiltonian(Model, _OnEdges):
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
        return self.diagonal if basis == self.basis else self.diagonal[..., basis.labels]

    def hoppings_of(
        self, basis: Space, listing: Listing | None = None
    ) -> Inexact[Array, "*batch edge"]:
        if basis == self.basis:
            return self.hoppings
        return self.hoppings[..., np.isin(self.basis.edges().u, basis.labels)]

    def public(self) -> Hamiltonian:
        if not self.basis.is_chain or jnp.iscomplexobj(self.hoppings):
            return self
        return RunningHamiltonian.from_values(self.basis, self.diagonal, self.hoppings)


class SpanHamiltonian(_OnEdges):
    """``diagonal``, and ``hoppings`` on every edge of ``Span(k)``."""

    k: int = eqx.field(static=True)

    def to_matrix(self) -> Inexact[Array, "*batch row column"]:
        require_dense_memory(self.basis, self.diagonal.shape[:-1], self.hoppings.dtype)
        return span_edges(self.basis, self.k).matrix(self.diagonal, self.hoppings)
