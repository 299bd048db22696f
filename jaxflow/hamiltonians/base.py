"""What every form of H(l) can answer."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jaxflow.batches.arrays import AnyArray, namespace
from jaxflow.spins import elements, walsh
from jaxflow.spins.catalogue import Ladder
from jaxflow.spins.space import Space
from jaxflow.support.arguments import is_traced

_INSTEAD = "use energy_shifts, or read the levels by energy(labels)"


class Terms(NamedTuple):
    """The products of Z in a diagonal part, the constant left out."""

    order: Int[np.ndarray, " term"]
    """How many Z each holds."""
    distance: Int[np.ndarray, " term"]
    """The bonds between opposite corners of the smallest box around its sites. On a ``Graph`` it is
    the longest distance between two of them."""
    values: Float[Array, "*batch term"]
    """The coefficient of each term, shape (..., terms)."""


def in_namespace_of(given: AnyArray, values: AnyArray) -> AnyArray:
    """What a compiled function made of ``given``, back in NumPy if that is NumPy's."""
    return values if is_traced(values) else namespace(given).asarray(values)


class Hamiltonian(eqx.Module):
    """H(l) in the form that one scheme stores. Leading axes are realizations.

    With arrays of NumPy it answers in NumPy where it can, which compiles nothing.
    """

    basis: Space = eqx.field(static=True)

    @property
    @abc.abstractmethod
    def energies(self) -> Float[Array, "*batch configuration"]:
        """The diagonal by configuration, shape (..., D)."""

    @property
    @abc.abstractmethod
    def i2_off(self) -> Float[Array, "*batch"]:
        """Tr(H_off^2) / D."""

    @property
    def i1(self) -> Float[Array, "*batch"]:
        """Tr(H) / D."""
        return self.energies.mean(-1)

    @property
    def i2_diag(self) -> Float[Array, "*batch"]:
        """Tr(H_diag^2) / D."""
        return (self.energies**2).mean(-1)

    @property
    def i2(self) -> Float[Array, "*batch"]:
        """Tr(H^2) / D."""
        return self.i2_diag + self.i2_off

    def energy(self, spins: object) -> Float[Array, "..."]:
        """The diagonal element of each configuration in ``spins`` (..., N) of +1 and -1.

        The axes of ``spins`` come after those of the realizations.
        """
        spins = self.basis.check_spins(spins)
        if not is_traced(spins):
            return self._energy(spins)
        return jnp.where(self.basis.contains(spins), self._energy(spins), jnp.nan)

    def coupling(self, sites: object) -> Float[Array, "*batch"]:
        """The coefficient of the product of Z over ``sites`` in the diagonal part."""
        self.basis.require_spins("A coupling of Z", _INSTEAD)
        return self._coupling(self.basis.check_sites(sites))

    def flip(self, plus: object, minus: object = (), z: object = ()) -> Inexact[Array, "*batch"]:
        """The amplitude K of K X + h.c., for X = s+ on ``plus``, s- on ``minus`` and Z on ``z``."""
        self.basis.require_spins("flip", "read the elements of hamiltonian.to_matrix()")
        lists = (np.asarray(sites).ravel().tolist() for sites in (z, plus, minus))
        ladder = Ladder(*map(self.basis.check_sites, lists))
        if not ladder.flipped or len(set(ladder.sites)) < len(ladder.sites):
            raise ValueError(
                f"plus = {plus}, minus = {minus} and z = {z} must flip a site, and name none "
                "twice; for a product of Z alone use coupling(sites)."
            )
        if not self.basis.fermionic:
            return self._flip(ladder)
        if len(ladder.flipped) % 2:
            raise ValueError(
                f"plus = {plus} and minus = {minus} hold an odd number of fermions, as no term of "
                "a Hamiltonian does."
            )
        spins, sign = ladder.with_strings()
        return sign * self._flip(spins)

    def terms(self) -> Terms:
        """Every coupling that this form can hold."""
        self.basis.require_spins("A coupling of Z", _INSTEAD)
        return self._terms()

    def _terms(self) -> Terms:
        self._require_all_sectors()
        energies = self.energies
        values = in_namespace_of(energies, walsh.to_coefficients(energies))
        return Terms(*walsh.all_products(self.basis.lattice), values[..., 1:])

    def to_matrix(self) -> Inexact[Array, "*batch row column"]:
        """The dense matrix (..., D, D)."""
        raise ValueError(
            f"{type(self).__name__} holds no matrix; use the scheme Closed, Span or Exact."
        )

    def public(self) -> "Hamiltonian":
        """The form that ``result.hamiltonian`` hands out."""
        return self

    def _energy(self, spins: Float[Array, "*chosen site"]) -> Float[Array, "..."]:
        return self.energies[..., self.basis.position(spins)]

    def _coupling(self, sites: tuple[int, ...]) -> Float[Array, "*batch"]:
        self._require_all_sectors()
        energies, (_, signs) = self.energies, elements.of_ladder(Ladder(sites, (), ()), self.basis)
        return (energies * signs.astype(energies.dtype)).mean(-1)

    def _flip(self, ladder: Ladder) -> Inexact[Array, "*batch"]:
        """The mean of <u|H|v> <v|Z|v> over the configurations v that ``ladder`` takes to a u."""
        self._require_all_sectors("flip")
        pairs, signs = elements.of_ladder(ladder, self.basis)
        values = self._between(*pairs)
        return (values * signs.astype(values.dtype)).mean(-1)

    def _between(
        self, u: Int[np.ndarray, " pair"], v: Int[np.ndarray, " pair"]
    ) -> Inexact[Array, "*batch pair"]:
        """<u|H|v> for pairs of different configurations."""
        return self.to_matrix()[..., u, v]

    def _require_all_sectors(self, what: str = "coupling") -> None:
        if self.basis.n_up is not None:
            raise ValueError(
                f"A {what} needs every sector, and this holds only n_up = {self.basis.n_up}; "
                "flow with n_up=None, or use energy(spins)."
            )
