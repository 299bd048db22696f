"""A Hamiltonian as a sparse sum of terms, which holds nothing of size 2^N."""

import functools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int, Num

from jaxflow.batches.arrays import add_at, library
from jaxflow.geometry.lattice import Sites
from jaxflow.hamiltonians.base import Hamiltonian, Terms, in_namespace_of
from jaxflow.models.base import require_dense_memory
from jaxflow.spins import pauli, polynomials, walsh
from jaxflow.spins.basis import Basis, size_of_vector
from jaxflow.spins.catalogue import Catalogue, Ladder
from jaxflow.spins.space import Space
from jaxflow.support.machine import require_memory
from jaxflow.support.scatter import with_set


@functools.lru_cache(maxsize=8)
def _listed(
    catalogue: Catalogue, basis: Space
) -> tuple[Int[np.ndarray, " term"], Int[np.ndarray, " term"], Int[np.ndarray, " term"]]:
    """The place, order and distance of each product, listed as the dense forms list them."""
    sites = catalogue.padded[:, 1:]
    places = 1 + np.lexsort(np.where(sites < 0, -basis.n_sites, -sites)[::-1])
    listed = catalogue.padded.T[places]
    return places, np.sum(listed >= 0, -1), basis.lattice.diameters(listed)


@functools.lru_cache(maxsize=8)
def _factors(catalogue: Catalogue, n_sites: int) -> Int[np.ndarray, "factor product"]:
    return polynomials.factors_of(catalogue.padded, n_sites)


class SparseHamiltonian(Hamiltonian):
    """H = sum c Z...Z + sum K X^dagger + h.c., with ``coefficients`` c and ``amplitudes`` K.

    It always covers all sectors, and so do its invariants; ``n_up`` only selects ``energies``. For
    qudits the products are those of ``spins/polynomials.py``.
    """

    coefficients: Float[Array, "*batch product"]
    amplitudes: Inexact[Array, "*batch ladder"]
    catalogue: Catalogue = eqx.field(static=True)

    @property
    def energies(self) -> Float[Array, "*batch configuration"]:
        basis, batch = self.basis, self.coefficients.shape[:-1]
        lists_spins = basis.n_up is not None or bool(basis.qudits)
        require_memory(
            8 * basis.size * (4 * math.prod(batch) + lists_spins * basis.n_sites),
            f"Listing all the levels of {basis.n_sites} sites",
            basis.fewer_sites(size_of_vector, "For more, use energy(spins) and coupling(sites)."),
        )
        if lists_spins:
            return self._energy(basis.spins().T)
        numbers = walsh.numbers_of(basis.n_sites, self.catalogue.products)
        values = walsh.to_values(add_at(basis.size, numbers, self.coefficients))
        return in_namespace_of(self.coefficients, values)

    @property
    def i1(self) -> Float[Array, "*batch"]:
        return self.coefficients[..., 0]

    @property
    def i2_diag(self) -> Float[Array, "*batch"]:
        return (self.coefficients**2).sum(-1)

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        weights = [2.0 ** (1 - len(X.plus) - len(X.minus)) for X in self.catalogue.ladders]
        squares = abs(self.amplitudes) ** 2
        return (squares * np.array(weights, self.coefficients.dtype)).sum(-1)

    def _terms(self) -> Terms:
        places, order, distance = _listed(self.catalogue, self.basis)
        return Terms(order, distance, self.coefficients[..., places])

    def to_matrix(self) -> Inexact[Array, "*batch row column"]:
        n, batch, dtype = self.basis.n_sites, self.coefficients.shape[:-1], self.amplitudes.dtype
        require_dense_memory(Basis(n), batch, dtype)

        def index(z: Sites, plus: Sites = (), minus: Sites = ()) -> int:
            digits = ((1, plus), (2, minus), (3, z))
            return sum(digit * 4 ** (n - 1 - i) for digit, sites in digits for i in sites)

        products = np.array([index(z) for z in self.catalogue.products])
        ladders = np.array([index(*X) for X in self.catalogue.ladders], int)
        K = jnp.zeros((*batch, 4**n), dtype)
        K = with_set(K, (..., products), self.coefficients.astype(dtype) / 2)
        K = with_set(K, (..., ladders), self.amplitudes)
        half = pauli.assemble(K, pauli.LADDER)[..., self.basis.labels, :][..., self.basis.labels]
        return half + half.mT.conj()

    def _energy(self, spins: Num[Array | np.ndarray, "*chosen site"]) -> Float[Array, "..."]:
        basis, rows = self.basis, library(spins).asarray(spins).reshape(-1, spins.shape[-1])
        values = polynomials.values_of_factors(basis.digits_of(rows), basis.states)
        factors = _factors(self.catalogue, basis.n_sites)
        energies = _evaluate(self.coefficients, factors, values.astype(self.coefficients.dtype))
        energies = in_namespace_of(self.coefficients, energies)
        return energies.reshape(self.coefficients.shape[:-1] + spins.shape[:-1])

    def _coupling(self, sites: Sites) -> Float[Array, "*batch"]:
        k = self.catalogue.index.get(sites)
        return 0 * self.i1 if k is None else self.coefficients[..., k]

    def _flip(self, ladder: Ladder) -> Inexact[Array, "*batch"]:
        listed, (adjoint, _) = self.catalogue.ladders, ladder.adjoint(fermionic=False)
        if ladder in listed:
            return self.amplitudes[..., listed.index(ladder)]
        if adjoint in listed:
            return self.amplitudes[..., listed.index(adjoint)].conj()
        return 0 * self.i1


class WindowHamiltonian(SparseHamiltonian):
    """The diagonal part that ``Windows`` and ``Clusters`` add up.

    Attributes:
        change: For each window, the root mean square of what its full width added to the narrower
            windows inside it. Resonances show as maxima. On a lattice the windows are listed row by
            row, and the width is that along the first axis on which there are several. For
            ``Clusters`` it is, for each site, the root mean square of what the last size added to
            the terms on that site.
        residual: What stands for I2_off: the same sum over clusters, and at least the worst one's.
    """

    change: Float[Array, "*batch window"]
    residual: Float[Array, "*batch"]

    @property
    def i2_off(self) -> Float[Array, "*batch"]:
        return self.residual

    def to_matrix(self) -> Inexact[Array, "*batch row column"]:
        return Hamiltonian.to_matrix(self)

    def _flip(self, ladder: Ladder) -> Inexact[Array, "*batch"]:
        raise ValueError(
            "Windows and Clusters keep only the diagonal of H(l), and so no flips; use the scheme "
            "Closed, Span, Truncated or Exact."
        )


@jax.jit
def _evaluate(
    coefficients: Float[Array, "*batch product"],
    padded: Int[Array, "factor product"],
    spins: Float[Array, "chosen polynomial"],
) -> Float[Array, "*batch chosen"]:
    def one(row: Float[Array, " polynomial"]) -> Float[Array, "*batch"]:
        return jnp.sum(coefficients * jnp.prod(jnp.append(row, 1)[padded], 0), -1)

    chunk = max(1, 2**22 // max(padded.size, coefficients.size))
    return jnp.moveaxis(jax.lax.map(one, spins, batch_size=min(chunk, len(spins) or 1)), 0, -1)
