"""What every form of a chain's Hamiltonian can answer."""

import abc
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.machine import require_memory
from jaxflow.spins import walsh
from jaxflow.spins.basis import Basis
from jaxflow.spins.edges import Edges


class Terms(NamedTuple):
    """The products of Z in a diagonal part, the constant left out."""

    order: np.ndarray
    """How many Z each holds."""
    distance: np.ndarray
    """Between its outermost sites; on a ring, the shortest way round."""
    values: Array
    """Its coefficient, shape (..., terms)."""


class Regime(NamedTuple):
    """A chain, described by the random Heisenberg chain that is as far from resonance."""

    disorder: float
    """The W at which a spin's hops over one or two sites are as detuned."""
    dipole: float
    """The same for the opposite hops of two spins, which a tilt does not detune."""
    exchange: float
    """The typical 2 J, which is 1 in that chain."""
    free: bool
    """Whether this is an open XX chain."""


class Hamiltonian(eqx.Module):
    """A chain's Hamiltonian in the form that one scheme stores. Leading axes are realizations."""

    basis: Basis = eqx.field(static=True)

    @property
    @abc.abstractmethod
    def energies(self) -> Array:
        """The diagonal by configuration, shape (..., D)."""

    @property
    @abc.abstractmethod
    def i2_off(self) -> Array:
        """Tr(H_off^2) / D."""

    @property
    def i1(self) -> Array:
        """Tr(H) / D."""
        return jnp.mean(self.energies, -1)

    @property
    def i2_diag(self) -> Array:
        """Tr(H_diag^2) / D."""
        return jnp.mean(self.energies**2, -1)

    @property
    def i2(self) -> Array:
        """Tr(H^2) / D."""
        return self.i2_diag + self.i2_off

    def energy(self, spins: Any) -> Array:
        """The diagonal element of each configuration in ``spins`` (..., N) of +1 and -1.

        The axes of ``spins`` come after those of the realizations.
        """
        spins = self.basis.check_spins(spins)
        return jnp.where(self.basis.contains(spins), self._energy(spins), jnp.nan)

    def coupling(self, sites: Any) -> Array:
        """The coefficient of the product of Z over ``sites`` in the diagonal part."""
        return self._coupling(self.basis.check_sites(sites))

    def terms(self) -> Terms:
        """Every coupling that this form can hold."""
        self._require_all_sectors()
        masks = self.basis.labels[1:]
        values = walsh.to_coefficients(self.energies)[..., 1:]
        return Terms(np.bitwise_count(masks), self.basis.extent(masks) - 1, values)

    def to_matrix(self) -> Array:
        """The dense matrix (..., D, D)."""
        raise ValueError(
            f"{type(self).__name__} holds no matrix; use the scheme Closed, Span or Exact."
        )

    def public(self) -> "Hamiltonian":
        """The form that ``result.hamiltonian`` hands out."""
        return self

    def _energy(self, spins: Array) -> Array:
        return self.energies[..., self.basis.position(spins)]

    def _coupling(self, sites: tuple[int, ...]) -> Array:
        self._require_all_sectors()
        odd = np.bitwise_count(self.basis.labels & self.basis.mask(*sites)) % 2 == 1
        return jnp.mean(jnp.where(odd, -self.energies, self.energies), -1)

    def _require_all_sectors(self) -> None:
        if self.basis.n_up is not None:
            raise ValueError(
                f"A coupling needs every sector, and this holds only n_up = {self.basis.n_up}; "
                "flow with n_up=None, or use energy(spins)."
            )


class Model(eqx.Module):
    """A Hamiltonian of the paper's closed form (Eq. htoda), from which any scheme can start."""

    basis: Basis = eqx.field(static=True)

    @property
    @abc.abstractmethod
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes."""

    @property
    @abc.abstractmethod
    def dtype(self) -> np.dtype:
        """The precision."""

    @abc.abstractmethod
    def energies_of(self, basis: Basis, spins: Array) -> Array:
        """The diagonal (..., D) in ``basis``, given ``basis.spins()``."""

    @abc.abstractmethod
    def hoppings_of(self, basis: Basis) -> Array:
        """The elements on ``basis.edges()``, shape (..., edges)."""

    @abc.abstractmethod
    def is_free(self) -> bool:
        """Whether this is an XX chain. Needs values that are not traced."""

    def describe(self) -> str:
        """A few words on the model, with the range of its coefficients."""
        return type(self).__name__

    def regime(self) -> Regime | None:
        """The worst over all but the last leading axis; None if no scheme is calibrated for it."""
        return None

    def to_matrix(self, n_up: int | None = None) -> Array:
        """The dense matrix (..., D, D), in all configurations or in one sector."""
        basis = self.basis.sector(n_up)
        require_dense_memory(basis, self.batch_shape, self.dtype)
        energies = self.energies_of(basis, jnp.asarray(basis.spins()))
        return Edges(*map(jnp.asarray, basis.edges())).matrix(energies, self.hoppings_of(basis))


def require_dense_memory(basis: Basis, batch_shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse dense matrices on ``basis`` that cannot fit."""
    require_memory(
        3 * math.prod(batch_shape) * basis.size**2 * dtype.itemsize,
        f"The dense matrix of {basis.n_sites} sites",
        "Take one sector (n_up), fewer sites or fewer realizations.",
    )
