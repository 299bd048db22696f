"""The matrix elements of products of spin or fermion operators, from the bits of the labels."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact, Int

from jaxflow.batches.arrays import AnyArray, namespace
from jaxflow.spins.basis import Basis
from jaxflow.spins.catalogue import Catalogue, Ladder
from jaxflow.spins.edges import Edges, take
from jaxflow.spins.space import Space


@functools.lru_cache(maxsize=16)
def masks_of(
    catalogue: Catalogue, n_sites: int, fermionic: bool
) -> tuple[Int[np.ndarray, "product 4"], Int[np.ndarray, "ladder 4"]]:
    """For the products and for the ladders: the bits of Z, s+ and s-, and a sign."""
    mask = Basis(n_sites).mask

    def table(ladders: list[Ladder] | tuple[Ladder, ...]) -> np.ndarray:
        spins = (ladder.with_strings() if fermionic else (ladder, 1) for ladder in ladders)
        rows = [[*(mask(*part) for part in ladder), sign] for ladder, sign in spins]
        return np.array(rows, np.int64).reshape(-1, 4)

    return table([Ladder(z, (), ()) for z in catalogue.products]), table(catalogue.ladders)


def _signs(masks: AnyArray, u: AnyArray, v: AnyArray) -> AnyArray:
    """<u| term |v> for the configurations with these labels."""
    xp = namespace(u)
    z, plus, minus, sign = masks
    acts = (u ^ v == plus | minus) & (v & (plus | minus) == plus)
    return xp.where(acts, xp.where(xp.bitwise_count(v & z) & 1, -sign, sign), 0)


@functools.lru_cache(maxsize=16)
def sign_tables(
    catalogue: Catalogue, basis: Space
) -> tuple[Int[np.ndarray, "product configuration"], Int[np.ndarray, "ladder edge"]]:
    """The elements of each product on the diagonal, and those of each ladder on the edges."""
    products, ladders = masks_of(catalogue, basis.n_sites, basis.fermionic)
    u, v = (basis.labels[end] for end in basis.edges())
    diagonal = _signs(products.T[..., None], basis.labels, basis.labels)
    return diagonal.astype(np.int8), _signs(ladders.T[..., None], u, v).astype(np.int8)


@jax.jit
def of_sum(
    masks: Int[Array, "term 4"],
    values: Inexact[Array, "*batch term"],
    spins: Int[Array, "site configuration"],
    edges: Edges | None,
) -> Inexact[Array, "*batch element"]:
    """<u| sum of terms |v> on ``edges``, or on the diagonal."""
    zeros = jnp.zeros(spins.shape[1], masks.dtype)
    labels = jax.lax.scan(lambda label, z: (2 * label + (z < 0), None), zeros, spins)[0]
    u, v = (labels, labels) if edges is None else (take(labels, end) for end in edges)

    def add(
        total: Inexact[Array, "*batch element"],
        term: tuple[Int[Array, "4"], Inexact[Array, "*batch"]],
    ) -> tuple[Inexact[Array, "*batch element"], None]:
        mask, value = term
        return total + value[..., None] * _signs(mask, u, v).astype(value.real.dtype), None

    start = jnp.zeros((*values.shape[:-1], len(u)), values.dtype)
    return jax.lax.scan(jax.checkpoint(add), start, (masks, jnp.moveaxis(values, -1, 0)))[0]


def of_ladder(ladder: Ladder, basis: Basis) -> tuple[Edges, Int[np.ndarray, " pair"]]:
    """The pairs with <u| ladder |v> = +-1 in a basis of all the sectors, and those signs."""
    z, plus, minus = (basis.mask(*sites) for sites in ladder)
    v = basis.labels[basis.labels & (plus | minus) == plus]
    return Edges(v ^ (plus | minus), v), np.where(np.bitwise_count(v & z) & 1, -1, 1)
