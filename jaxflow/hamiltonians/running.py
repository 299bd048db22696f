"""The paper's running Hamiltonian, as dense tensors of coefficients."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.models.base import Model
from jaxflow.models.chain import check_geometry
from jaxflow.models.static import StaticModel, check_static
from jaxflow.spins import walsh
from jaxflow.spins.basis import Basis, size_of_vector
from jaxflow.spins.edges import Indices
from jaxflow.spins.space import Listing, Space
from jaxflow.support.arguments import finite_array, float_dtype, unchecked
from jaxflow.support.machine import require_memory


class RunningHamiltonian(StaticModel, Hamiltonian):
    """H = H_diag{Z} + sum_n J_n{Z} (s+_n s-_{n+1} + s-_n s+_{n+1}) (Eq. htoda).

    An index has the bit of each site that carries a Z, with site 0 most significant.

    Args:
        diagonal: H_{a1..aN} of Eq. hldiagr, shape (..., 2^N).
        couplings: J_n(a...) of Eq. jtoda over the other N - 2 sites, (..., bonds, 2^(N-2)).
        periodic: Whether a last bond joins site N - 1 to site 0.
        n_up: The one sector in which the tensors have meaning, as after a flow of that sector.
            Energies, invariants and further flows then keep to it.

    Examples:
        >>> pair = jf.XXZChain([1.0, 2.0], J=0.5, Jzz=0.25)
        >>> H = jf.RunningHamiltonian.from_chain(pair)
        >>> H.diagonal.tolist()  # the coefficients of 1, Z_1, Z_0 and Z_0 Z_1
        [0.0, 2.0, 1.0, 0.25]
    """

    diagonal: Float[Array, "*batch z_string"]
    couplings: Float[Array, "*batch bond z_surroundings"]

    def __init__(
        self, diagonal: object, couplings: object, periodic: bool = False, n_up: int | None = None
    ) -> None:
        dtype = float_dtype(diagonal, couplings)
        self.diagonal = finite_array("diagonal", diagonal, dtype)
        self.couplings = finite_array("couplings", couplings, dtype)
        size = self.diagonal.shape[-1] if self.diagonal.ndim else 0
        if size.bit_count() != 1:
            raise ValueError(f"diagonal has shape {self.diagonal.shape}; pass shape (..., 2^N).")
        self.basis = check_geometry("diagonal", size.bit_length() - 1, periodic).sector(n_up)
        expected = (*self.diagonal.shape[:-1], self.basis.n_bonds, size // 4)
        if self.couplings.shape != expected:
            raise ValueError(
                f"couplings has shape {self.couplings.shape}; with this diagonal and "
                f"periodic={periodic}, pass shape {expected}."
            )

    @classmethod
    def from_chain(cls, chain: Model) -> "RunningHamiltonian":
        """The coefficients of an ``XXZChain`` (Eq. hailheisen)."""
        chain = check_static(chain)
        chain.basis.require_spins("A RunningHamiltonian")
        basis = chain.basis
        if not basis.is_chain or np.iscomplexobj(np.zeros(0, chain.dtype)):
            raise ValueError(
                "chain must have only real exchanges of neighbouring spins to be written as the "
                "paper's tensors; flow and rhs take other models as they are."
            )
        _require_tensor_memory(basis, chain.batch_shape, chain.dtype)
        energies = chain.energies_of(basis, jnp.asarray(basis.spins()))
        return cls.from_values(basis, energies, chain.hoppings_of(basis))

    @classmethod
    def from_values(
        cls,
        basis: Space,
        energies: Float[Array, "*batch configuration"],
        hoppings: Float[Array, "*batch edge"],
    ) -> "RunningHamiltonian":
        """From values on the configurations and edges of ``basis``; other sectors become zero."""
        batch, size = energies.shape[:-1], 1 << basis.n_sites
        _require_tensor_memory(basis, batch, energies.dtype)
        diagonal = jnp.zeros((*batch, size), energies.dtype).at[..., basis.labels].set(energies)
        couplings = jnp.zeros((*batch, basis.n_bonds, size // 4), energies.dtype)
        couplings = couplings.at[..., basis.surroundings].set(
            hoppings.reshape(*batch, basis.n_bonds, basis.count(2))
        )
        diagonal, couplings = walsh.to_coefficients(diagonal), walsh.to_coefficients(couplings)
        return unchecked(cls, basis=basis, diagonal=diagonal, couplings=couplings)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.diagonal.shape[:-1]

    @property
    def dtype(self) -> np.dtype:
        return self.diagonal.dtype

    @property
    def energies(self) -> Float[Array, "*batch configuration"]:
        """H_diag on each configuration, shape (..., D)."""
        return self.energies_of(self.basis)

    @property
    def hoppings(self) -> Float[Array, "*batch bond surroundings"]:
        """J_n on each configuration of the other sites, shape (..., bonds, edges)."""
        shape = (*self.batch_shape, self.basis.n_bonds, self.basis.count(2))
        return self.hoppings_of(self.basis).reshape(shape)

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        """Tr(H_off^2) / D (Eq. i2offz)."""
        return 2 * jnp.sum(self.hoppings**2, (-2, -1)) / self.basis.size

    def energies_of(
        self, basis: Space, spins: Int[Indices, "site configuration"] | None = None
    ) -> Float[Array, "*batch configuration"]:
        values = walsh.to_values(self.diagonal)
        return values if basis.n_up is None else values[..., basis.labels]

    def hoppings_of(
        self, basis: Space, listing: Listing | None = None
    ) -> Float[Array, "*batch edge"]:
        values = walsh.to_values(self.couplings)
        values = values if basis.n_up is None else values[..., basis.surroundings]
        return jax.lax.collapse(values, -2)

    def is_free(self) -> bool:
        """Whether each bond's hopping and cost of exchange ignore all other spins."""
        u, v = self.basis.edges()
        energies, hoppings = np.asarray(self.energies), np.asarray(self.hoppings)
        noise = np.sqrt(np.finfo(self.dtype).eps) * np.abs(energies).max()
        values = np.stack([(energies[..., u] - energies[..., v]).reshape(hoppings.shape), hoppings])
        return bool(np.all(np.abs(values - values[..., :1]) <= noise))


def _require_tensor_memory(basis: Space, batch: tuple[int, ...], dtype: np.dtype) -> None:
    require_memory(
        (math.prod(batch) * (basis.n_bonds + 4) * dtype.itemsize) << basis.n_sites,
        f"A RunningHamiltonian of {basis.n_sites} sites",
        Basis(basis.n_sites).fewer_sites(size_of_vector, "For more, use result.energies."),
    )
