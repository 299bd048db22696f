"""Expansions of a matrix in products of single-site operators, in N 4^N steps.

An index has one base-4 digit for each site, with site 0 most significant, so that
``coefficients.reshape((4,) * N)[a1, ..., aN]`` is the paper's H_{a1..aN}.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxflow.support.arguments import finite_array

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LADDER = np.array([[[1.0, 0], [0, 1]], [[0, 1], [0, 0]], [[0, 0], [1, 0]], [[1, 0], [0, -1]]])
ORTHONORMAL = LADDER * np.sqrt([1, 2, 2, 1])[:, None, None]
"""Real, and with the same weights on each set of sites as the Pauli matrices."""


@jax.jit
def _on_every_site(transform: Array, x: Array) -> Array:
    def one_site(_: int, x: Array) -> Array:
        # Each pass transforms the leading digit and moves it to the end.
        digits = x.reshape(*x.shape[:-1], 4, x.shape[-1] // 4)
        moved = jnp.einsum("ab,...br->...ra", transform, digits, precision="highest")
        return moved.reshape(x.shape)

    return jax.lax.fori_loop(0, x.shape[-1].bit_length() // 2, one_site, x)


def _transform(transform: np.ndarray, x: Array) -> Array:
    dtype = jnp.result_type(x, 1j if np.iscomplexobj(transform) else 1.0)
    return _on_every_site(transform.astype(dtype), x.astype(dtype))


def _permute_bits(x: Array, order: np.ndarray) -> Array:
    bits = x.reshape(-1, *(2,) * len(order))
    return bits.transpose(0, *(order + 1).tolist()).reshape(x.shape)


def _row_and_column_by_site(n_sites: int) -> np.ndarray:
    return np.arange(2 * n_sites).reshape(2, n_sites).T.ravel()


def expand(matrix: Array, operators: np.ndarray) -> Array:
    """The coefficients of ``matrix`` over the four single-site ``operators``."""
    size = matrix.shape[-1] if matrix.ndim > 1 else 0
    if size < 2 or size.bit_count() != 1 or matrix.shape[-2] != size:
        raise ValueError(f"matrix has shape {matrix.shape}; pass (..., 2^N, 2^N), all sectors.")
    order = _row_and_column_by_site(size.bit_length() - 1)
    flat = _permute_bits(jax.lax.collapse(matrix, -2), order)
    return _transform(np.linalg.inv(operators.reshape(4, 4).T), flat)


def assemble(coefficients: Array, operators: np.ndarray) -> Array:
    """The matrix with these coefficients over the four single-site ``operators``."""
    size = coefficients.shape[-1] if coefficients.ndim else 0
    n_sites = size.bit_length() // 2
    if n_sites == 0 or size != 4**n_sites:
        raise ValueError(f"coefficients has shape {coefficients.shape}; pass (..., 4^N).")
    flat = _transform(operators.reshape(4, 4).T, coefficients)
    flat = _permute_bits(flat, np.argsort(_row_and_column_by_site(n_sites)))
    return flat.reshape(*flat.shape[:-1], 2**n_sites, 2**n_sites)


@functools.lru_cache(maxsize=4)
def majorana_order(n_sites: int) -> Int[np.ndarray, " string"]:
    """The permutation of Pauli strings that takes their Jordan-Wigner strings off."""
    index, inside = np.arange(4**n_sites), np.zeros(4**n_sites, bool)
    for shift in range(0, 2 * n_sites, 2):
        flips = np.isin(index >> shift & 3, (1, 2))
        index ^= 3 * (inside & ~flips) << shift  # 1 and Z change places between two fermions
        inside ^= flips
    return index


def to_pauli(matrix: Any) -> Array:
    """Expand a matrix in products of Pauli matrices, H = sum_a c_a P_a (Eq. hail).

    Args:
        matrix: An operator on N spins, shape (..., 2^N, 2^N).

    Returns:
        The coefficients c_a = Tr(P_a H) / 2^N, shape (..., 4^N). The index a has one base-4 digit
        for each site, 0 to 3 for 1, X, Y and Z, with site 0 most significant. The dtype is complex,
        and the values are real if the matrix is Hermitian.

    Examples:
        >>> jf.to_pauli([[3.0, 0.5], [0.5, 1.0]]).real.tolist()
        [2.0, 0.5, 0.0, 1.0]
    """
    return expand(finite_array("matrix", matrix, complex_ok=True), PAULI)


def from_pauli(coefficients: Any) -> Array:
    """Build the matrix H = sum_a c_a P_a from its coefficients over Pauli products (Eq. hl).

    Args:
        coefficients: The c_a, shape (..., 4^N). The index a has one base-4 digit for each site,
            0 to 3 for 1, X, Y and Z, with site 0 most significant.

    Returns:
        The complex matrix, shape (..., 2^N, 2^N).

    Examples:
        >>> jf.from_pauli([2.0, 0.5, 0.0, 1.0]).real.tolist()
        [[3.0, 0.5], [0.5, 1.0]]
    """
    return assemble(finite_array("coefficients", coefficients, complex_ok=True), PAULI)


def to_ladder(matrix: Any) -> Array:
    """Expand a matrix in products X_a of 1, s+, s- and Z, as H = sum_a K_a X_a (Eq. joff).

    Args:
        matrix: An operator on N spins, shape (..., 2^N, 2^N).

    Returns:
        The couplings K_a, shape (..., 4^N). The index a has one base-4 digit for each site, 0 to 3
        for 1, s+, s- and Z, with site 0 most significant.

    Examples:
        >>> jf.to_ladder([[3.0, 0.5], [0.5, 1.0]]).tolist()
        [2.0, 0.5, 0.5, 1.0]
    """
    return expand(finite_array("matrix", matrix, complex_ok=True), LADDER)


def from_ladder(coefficients: Any) -> Array:
    """Build the matrix H = sum_a K_a X_a over products X_a of 1, s+, s- and Z (Eq. hhoffsum).

    Args:
        coefficients: The K_a, shape (..., 4^N). The index a has one base-4 digit for each site,
            0 to 3 for 1, s+, s- and Z, with site 0 most significant.

    Returns:
        The matrix, shape (..., 2^N, 2^N).

    Examples:
        >>> jf.from_ladder([2.0, 0.5, 0.5, 1.0]).tolist()
        [[3.0, 0.5], [0.5, 1.0]]
    """
    return assemble(finite_array("coefficients", coefficients, complex_ok=True), LADDER)
