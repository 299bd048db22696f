"""The Jordan-Wigner map between the XXZ chain and spinless fermions (Eq. XXZfermions)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.models.chain import XXZChain, require_chain
from jaxflow.support.arguments import finite_array, integer, is_traced


class FermionChain(NamedTuple):
    """H = constant + sum_i e_i n_i + V_i n_i n_{i+1} + t_i (c+_i c_{i+1} + h.c.).

    e is ``onsite``, t is ``hopping`` and V is ``interaction``.
    An occupied site is an up spin. A ring has as many bonds as sites.
    """

    onsite: Array
    hopping: Array
    interaction: Array
    constant: Array

    def bands(self) -> Array:
        """The single-particle matrix of an open XX chain, shape (..., 2, N), for ``flow_band``."""
        interacting = not is_traced(self.interaction) and np.any(np.asarray(self.interaction))
        if interacting or self.hopping.shape[-1] == self.onsite.shape[-1]:
            raise ValueError("Only an open chain with Jzz = 0 is a tridiagonal matrix; use flow.")
        return jnp.stack([self.onsite, _pad(self.hopping, self.onsite)], -2)


def _pad(on_bonds: Array, like: Array) -> Array:
    return jnp.zeros_like(like).at[..., : on_bonds.shape[-1]].set(on_bonds)


def _touching(on_bonds: Array, like: Array) -> Array:
    """The sum over the bonds that touch each site."""
    return _pad(on_bonds, like) + jnp.roll(_pad(on_bonds, like), 1, -1)


def _string_sign(chain: XXZChain, n_up: int | None) -> Array:
    """The hoppings, with the sign that a particle gains by passing all the others on a ring."""
    if not chain.periodic:
        return chain.J
    if n_up is None:
        raise ValueError("n_up is needed on a ring: the closing bond's sign is (-1)^(n_up - 1).")
    return chain.J.at[..., -1].multiply(1 if integer("n_up", n_up, 0, chain.n_sites) % 2 else -1)


def to_fermions(chain: XXZChain, n_up: int | None = None) -> FermionChain:
    """The fermions with the same spectrum. A ring needs their number, ``n_up``."""
    require_chain(chain, "to_fermions")
    onsite = 2 * chain.h - 2 * _touching(chain.Jzz, chain.h)
    constant = jnp.sum(chain.Jzz, -1) - jnp.sum(chain.h, -1)
    return FermionChain(onsite, _string_sign(chain, n_up), 4 * chain.Jzz, constant)


def from_fermions(
    onsite: Any, hopping: Any, interaction: Any, periodic: bool = False, n_up: int | None = None
) -> tuple[XXZChain, Array]:
    """The chain and the constant with H_fermions = H_chain + constant; see ``FermionChain``."""
    for name, value in ("onsite", onsite), ("hopping", hopping), ("interaction", interaction):
        finite_array(name, value)
    given = XXZChain(onsite, hopping, interaction, periodic)
    Jzz = given.Jzz / 4
    h = given.h / 2 + _touching(Jzz, given.h)
    return XXZChain(h, _string_sign(given, n_up), Jzz, periodic), jnp.sum(h, -1) - jnp.sum(Jzz, -1)
