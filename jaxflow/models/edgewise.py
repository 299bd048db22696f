"""A Hamiltonian as values on configurations and on the edges between them."""

import jax.numpy as jnp
from jax import Array

from jaxflow.models.hamiltonian import Hamiltonian
from jaxflow.models.running import RunningHamiltonian


class EdgeHamiltonian(Hamiltonian):
    """The closed form as values: ``diagonal`` (..., D) and ``hoppings`` (..., edges)."""

    diagonal: Array
    hoppings: Array

    @property
    def energies(self) -> Array:
        return self.diagonal

    def to_matrix(self) -> Array:
        return self.public().to_matrix()

    @property
    def i2_off(self) -> Array:
        return 2 * jnp.sum(self.hoppings**2, -1) / self.basis.size

    def public(self) -> Hamiltonian:
        return RunningHamiltonian.from_values(self.basis, self.diagonal, self.hoppings)
