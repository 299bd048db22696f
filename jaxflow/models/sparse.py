"""A Hamiltonian as a sparse sum of terms, which holds nothing of size 2^N."""

import collections
import functools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.machine import require_memory
from jaxflow.models.hamiltonian import Hamiltonian, Terms, require_dense_memory
from jaxflow.spins import pauli, walsh
from jaxflow.spins.basis import Basis

Sites = tuple[int, ...]


class Ladder(NamedTuple):
    """The sites of the Z, the s+ and the s- in one operator X^dagger (Eq. xxqqdagger)."""

    z: Sites
    plus: Sites
    minus: Sites


class Catalogue:
    """The terms of a sparse Hamiltonian: ``products`` of Z, constant first, and ``ladders``."""

    def __init__(self, products: list[Sites], ladders: list[Ladder]) -> None:
        self.products, self.ladders = tuple(products), tuple(ladders)
        self._hash = hash((self.products, self.ladders))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Catalogue) and self.products == other.products
        return self is other or (same and self.ladders == other.ladders)  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return f"Catalogue({len(self.products)} products, {len(self.ladders)} ladders)"

    @functools.cached_property
    def index(self) -> dict[Sites, int]:
        return {sites: k for k, sites in enumerate(self.products)}

    @functools.cached_property
    def most_on_a_bond(self) -> int:
        """The largest number of ladders that flip the same sites."""
        return max(collections.Counter(ladder[1:] for ladder in self.ladders).values())

    @functools.cached_property
    def padded(self) -> np.ndarray:
        """The sites of each product, shape (largest order, products), filled up with -1."""
        order = max(1, *map(len, self.products))
        return np.array([sites + (-1,) * (order - len(sites)) for sites in self.products]).T


def extent(basis: Basis, sites: Sites) -> int:
    """The fewest consecutive sites that cover the ascending ``sites``."""
    if not sites:
        return 0
    if not basis.periodic:
        return sites[-1] - sites[0] + 1
    gaps = (b - a for a, b in zip(sites, (*sites[1:], sites[0] + basis.n_sites), strict=True))
    return basis.n_sites + 1 - max(gaps)


@functools.lru_cache(maxsize=8)
def _listed(catalogue: Catalogue, basis: Basis) -> tuple[np.ndarray, ...]:
    """The place, order and distance of each product, listed as the dense forms list them."""
    sites = catalogue.padded[:, 1:]
    places = 1 + np.lexsort(np.where(sites < 0, -basis.n_sites, -sites)[::-1])
    distance = np.array([extent(basis, sites) - 1 for sites in catalogue.products])
    return places, np.sum(catalogue.padded >= 0, 0)[places], distance[places]


class SparseHamiltonian(Hamiltonian):
    """H = sum c Z...Z + sum K (X^dagger + X), with ``coefficients`` c and ``amplitudes`` K.

    It always covers all sectors, and so do its invariants; ``n_up`` only selects ``energies``.
    """

    coefficients: Array
    amplitudes: Array
    catalogue: Catalogue = eqx.field(static=True)

    @property
    def energies(self) -> Array:
        basis, batch = self.basis, self.coefficients.shape[:-1]
        require_memory(
            8 * basis.size * (4 * math.prod(batch) + (basis.n_up is not None) * basis.n_sites),
            f"Listing all the levels of {basis.n_sites} sites",
            "Use energy(spins) and coupling(sites) instead.",
        )
        if basis.n_up is not None:
            return self._energy(jnp.asarray(basis.spins().T))
        masks = np.array([basis.mask(*sites) for sites in self.catalogue.products])
        dense = jnp.zeros((*batch, basis.size), self.coefficients.dtype)
        return walsh.to_values(dense.at[..., masks].set(self.coefficients))

    @property
    def i1(self) -> Array:
        return self.coefficients[..., 0]

    @property
    def i2_diag(self) -> Array:
        return jnp.sum(self.coefficients**2, -1)

    @property
    def i2_off(self) -> Array:
        weights = [2.0 ** (1 - len(X.plus) - len(X.minus)) for X in self.catalogue.ladders]
        return jnp.sum(self.amplitudes**2 * np.array(weights, self.amplitudes.dtype), -1)

    def terms(self) -> Terms:
        places, order, distance = _listed(self.catalogue, self.basis)
        return Terms(order, distance, self.coefficients[..., places])

    def to_matrix(self) -> Array:
        n, batch, dtype = self.basis.n_sites, self.coefficients.shape[:-1], self.coefficients.dtype
        require_dense_memory(Basis(n), batch, dtype)

        def index(z: Sites, plus: Sites = (), minus: Sites = ()) -> int:
            digits = ((1, plus), (2, minus), (3, z))
            return sum(digit * 4 ** (n - 1 - i) for digit, sites in digits for i in sites)

        K = jnp.zeros((*batch, 4**n), dtype)
        K = K.at[..., np.array([index(z) for z in self.catalogue.products])].set(
            self.coefficients / 2
        )
        K = K.at[..., np.array([index(*X) for X in self.catalogue.ladders], int)].set(
            self.amplitudes
        )
        half = pauli.assemble(K, pauli.LADDER)[..., self.basis.labels, :][..., self.basis.labels]
        return half + jnp.swapaxes(half, -1, -2)

    def _energy(self, spins: Array) -> Array:
        rows = spins.reshape(-1, spins.shape[-1]).astype(self.coefficients.dtype)
        energies = _evaluate(self.coefficients, self.catalogue.padded, rows)
        return energies.reshape(self.coefficients.shape[:-1] + spins.shape[:-1])

    def _coupling(self, sites: Sites) -> Array:
        k = self.catalogue.index.get(sites)
        return 0 * self.i1 if k is None else self.coefficients[..., k]


@jax.jit
def _evaluate(coefficients: Array, padded: Array, spins: Array) -> Array:
    def one(row: Array) -> Array:
        return jnp.sum(coefficients * jnp.prod(jnp.append(row, 1)[padded], 0), -1)

    chunk = max(1, 2**22 // max(padded.size, coefficients.size))
    return jnp.moveaxis(jax.lax.map(one, spins, batch_size=min(chunk, len(spins) or 1)), 0, -1)
