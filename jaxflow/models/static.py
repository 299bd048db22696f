"""Models whose Hamiltonian does not depend on time, and so has matrix elements."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import add_at, namespace
from jaxflow.geometry.covers import Family
from jaxflow.models.base import Model, check_model, require_dense_memory
from jaxflow.models.operators import Elements, Operator
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Listing, Space
from jaxflow.support.meshes import unsharded
from jaxflow.support.scatter import picked, with_added

_IS_A_DRIVE = "A Drive has no single Hamiltonian; pass one of its steps, or flow it by Exact."


class OneParticle(NamedTuple):
    """The terms of a model that one particle feels: energies on ``sites``, and hoppings."""

    sites: Int[np.ndarray, " field"]
    energies: Float[Array, "*batch field"]
    rows: Int[np.ndarray, " hop"]
    columns: Int[np.ndarray, " hop"]
    hoppings: Inexact[Array, "*batch hop"]
    """The elements at those rows and columns. Their adjoints are not listed."""

    def repulsions(self, n_sites: int) -> Float[Array, "*batch site"]:
        """By how much the hoppings move the level of each site, if each acts as if it were alone.

        That is |J|^2 / d for a large detuning d, and goes smoothly through 0 at a resonance.
        """
        energies = add_at(n_sites, self.sites, self.energies)
        gap = energies[..., self.rows] - energies[..., self.columns]
        weight = (self.hoppings * self.hoppings.conj()).real
        scale = gap**2 + weight
        each = weight * gap / namespace(gap).where(scale > 0, scale, 1)
        return add_at(n_sites, self.rows, each) - add_at(n_sites, self.columns, each)


class StaticModel(Model):
    """A model with one Hamiltonian, which it gives by its elements."""

    @abc.abstractmethod
    def energies_of(
        self, basis: Space, spins: Int[Indices, "site configuration"]
    ) -> Float[Array, "*batch configuration"]:
        """The diagonal in ``basis``, given ``basis.spins()``."""

    @abc.abstractmethod
    def hoppings_of(
        self, basis: Space, listing: Listing | None = None
    ) -> Inexact[Array, "*batch edge"]:
        """The elements on ``basis.edges()``. Under ``jit``, pass ``basis.listing()`` in."""

    def elements(
        self, basis: Space
    ) -> tuple[Float[Array, "*batch configuration"], Inexact[Array, "*batch edge"]]:
        """The diagonal and the off-diagonal elements of H, in a basis that suits dense matrices."""
        return self.energies_of(basis, jnp.asarray(basis.spins())), self.hoppings_of(basis)

    def to_matrix(self, n_up: int | None = None) -> Inexact[Array, "*batch row column"]:
        """The dense matrix, in all configurations or in one sector."""
        return self.matrix_in(self.sector(n_up))

    def matrix_in(self, basis: Space) -> Inexact[Array, "*batch row column"]:
        require_dense_memory(basis, self.batch_shape, self.dtype)
        return _matrix(unsharded(self), basis, basis.listing())

    def cut_in_vacuum(self, family: Family) -> Model:
        """``cut``, among outside sites that stay in the state 0."""
        return self.cut(family, np.eye(2, dtype=np.finfo(self.dtype).dtype)[[0] * self.n_sites])

    def one_particle(self) -> OneParticle:
        """The fields and the hoppings, of a model that ``has_hopping``."""
        raise NotImplementedError

    def operator(self, basis: Space) -> Operator:
        energies, hoppings = self.elements(basis)
        return Elements(energies - energies.mean(-1, keepdims=True), hoppings)

    def energy_and_variance(
        self, basis: Space, states: Inexact[Array, "*batch state d"], labels: Int[Array, " state"]
    ) -> tuple[Float[Array, "*batch state"], Float[Array, "*batch state"]]:
        u, v = basis.edges()
        J = self.hoppings_of(basis)[..., None, :]
        applied = self.energies_of(basis, jnp.asarray(basis.spins()))[..., None, :] * states
        applied = with_added(applied, (..., u), J * picked(states, (..., v)))
        applied = with_added(applied, (..., v), J.conj() * picked(states, (..., u)))
        norm = jnp.sum(states.conj() * states, -1).real
        energy = jnp.sum(states.conj() * applied, -1).real / norm
        rest = applied - energy[..., None] * states
        return energy, jnp.sum(rest.conj() * rest, -1).real

    def flips(self) -> Inexact[Array, "*batch flip"]:
        return self.hoppings_of(self.basis)


@eqx.filter_jit
def _matrix(
    model: StaticModel, basis: Space, listing: Listing
) -> Inexact[Array, "*batch row column"]:
    energies = model.energies_of(basis, listing.spins)
    return listing.edges.matrix(energies, model.hoppings_of(basis, listing))


def check_static(model: object, fault: str = _IS_A_DRIVE) -> StaticModel:
    """``model``, if it has one Hamiltonian. ``fault`` is the message for a drive."""
    if not isinstance(checked := check_model(model, "model"), StaticModel):
        raise ValueError(fault)
    return checked
