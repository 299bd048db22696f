"""The Jordan-Wigner map between the XXZ chain and spinless fermions (Eq. XXZfermions)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.models.chain import XXZChain, require_chain
from jaxflow.support.arguments import finite_array, integer, is_traced


class FermionChain(NamedTuple):
    """A chain of spinless fermions, as ``to_fermions`` returns it.

    H = constant + sum_i e_i n_i + V_i n_i n_{i+1} + t_i (c+_i c_{i+1} + h.c.). An occupied site
    is an up spin. An open chain of N sites has N - 1 bonds, and a ring has N.

    Attributes:
        onsite: The energies e, shape (..., N).
        hopping: The hoppings t, shape (..., bonds).
        interaction: The interactions V, shape (..., bonds).
        constant: The constant, shape (...).

    Examples:
        >>> chain = jf.XXZChain([1.0, -2.0, 0.5, 3.0], J=0.5, Jzz=0.25)
        >>> fermions = jf.to_fermions(chain)
        >>> fermions.hopping.tolist(), fermions.interaction.tolist()
        ([0.5, 0.5, 0.5], [1.0, 1.0, 1.0])
    """

    onsite: Array
    hopping: Array
    interaction: Array
    constant: Array

    def bands(self) -> Array:
        """The matrix of one particle on an open chain without interaction, for ``flow_band``.

        Returns:
            Shape (..., 2, N). The first row is the diagonal e, and the second is t and then a zero.

        Examples:
            >>> chain = jf.XXZChain([1.0, -2.0, 0.5, 3.0], J=0.5, Jzz=0.0)
            >>> jf.to_fermions(chain).bands().tolist()
            [[2.0, -4.0, 1.0, 6.0], [0.5, 0.5, 0.5, 0.0]]
        """
        interacting = not is_traced(self.interaction) and np.any(np.asarray(self.interaction))
        if interacting or self.hopping.shape[-1] == self.onsite.shape[-1]:
            raise ValueError("Only an open chain with Jzz = 0 is a tridiagonal matrix; use flow.")
        return jnp.stack([self.onsite, _pad(self.hopping, self.onsite)], -2)


def _pad(on_bonds: Array, like: Array) -> Array:
    """The values on the bonds, filled up with zeros to the shape of the sites in ``like``."""
    return jnp.zeros_like(like).at[..., : on_bonds.shape[-1]].set(on_bonds)


def _touching(on_bonds: Array, like: Array) -> Array:
    """For each site, the sum of the values on the bonds that touch it."""
    return _pad(on_bonds, like) + jnp.roll(_pad(on_bonds, like), 1, -1)


def _string_sign(chain: XXZChain, n_up: int | None) -> Array:
    """The hoppings, with the sign that a particle gains by passing all the others on a ring."""
    if not chain.periodic:
        return chain.J
    if n_up is None:
        raise ValueError("n_up is needed on a ring: the closing bond's sign is (-1)^(n_up - 1).")
    return chain.J.at[..., -1].multiply(1 if integer("n_up", n_up, 0, chain.n_sites) % 2 else -1)


def to_fermions(chain: XXZChain, n_up: int | None = None) -> FermionChain:
    """Map an XXZ chain to spinless fermions with the same spectrum, by Jordan-Wigner.

    With Z_i = 2 n_i - 1, the fermions have the energies e_i = 2 (h_i - Jzz_{i-1} - Jzz_i), the
    hoppings t = J and the interactions V = 4 Jzz.

    Args:
        chain: An ``XXZChain`` of N sites, with any leading axes of realizations.
        n_up: The number of fermions. Only a ring needs it, because its closing bond gains the sign
            (-1)^(n_up - 1).

    Returns:
        A ``FermionChain``, with ``onsite`` (..., N), ``hopping`` and ``interaction`` (..., bonds),
        and ``constant`` (...).

    Examples:
        >>> chain = jf.XXZChain([1.0, -2.0, 0.5, 3.0], J=0.5, Jzz=0.25)
        >>> jf.to_fermions(chain).onsite.tolist()
        [1.5, -5.0, 0.0, 5.5]
    """
    require_chain(chain, "to_fermions")
    onsite = 2 * chain.h - 2 * _touching(chain.Jzz, chain.h)
    constant = jnp.sum(chain.Jzz, -1) - jnp.sum(chain.h, -1)
    return FermionChain(onsite, _string_sign(chain, n_up), 4 * chain.Jzz, constant)


def from_fermions(
    onsite: Any, hopping: Any, interaction: Any, periodic: bool = False, n_up: int | None = None
) -> tuple[XXZChain, Array]:
    """Map a chain of spinless fermions to an XXZ chain, by Jordan-Wigner.

    The fermions have H = sum_i e_i n_i + V_i n_i n_{i+1} + t_i (c+_i c_{i+1} + h.c.). The chain has
    h_i = e_i / 2 + (V_{i-1} + V_i) / 4, J = t and Jzz = V / 4.

    Args:
        onsite: The energies e, shape (..., N). Leading axes are realizations.
        hopping: The hoppings t, as one number or one for each bond, shape (..., bonds).
        interaction: The interactions V, as one number or shape (..., bonds).
        periodic: Whether the chain is a ring, which has N bonds in place of N - 1.
        n_up: The number of fermions. Only a ring needs it, because its closing bond gains the sign
            (-1)^(n_up - 1).

    Returns:
        The ``XXZChain``, and the constant (...) with H of the fermions = H of the chain + constant.

    Examples:
        >>> chain, constant = jf.from_fermions([1.5, -5.0, 0.0, 5.5], hopping=0.5, interaction=1.0)
        >>> chain.h.tolist(), float(constant)
        ([1.0, -2.0, 0.5, 3.0], 1.75)
    """
    for name, value in ("onsite", onsite), ("hopping", hopping), ("interaction", interaction):
        finite_array(name, value)
    given = XXZChain(onsite, hopping, interaction, periodic)
    Jzz = given.Jzz / 4
    h = given.h / 2 + _touching(Jzz, given.h)
    return XXZChain(h, _string_sign(given, n_up), Jzz, periodic), jnp.sum(h, -1) - jnp.sum(Jzz, -1)
