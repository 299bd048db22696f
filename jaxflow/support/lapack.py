"""LAPACK on one matrix at a time.

On the CPU, jaxlib splits a batched call over its thread pool and then blocks a pool thread until
its parts finish. As many such calls at once as there are cores wait for each other for ever.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Inexact

from jaxflow.support import machine
from jaxflow.support.matrices import product

_LARGEST_WHOLE = 64


def one_at_a_time(
    function: Callable[[Inexact[Array, "..."]], Inexact[Array, "..."]],
    matrices: Inexact[Array, "*batch row column"],
) -> Inexact[Array, "..."]:
    """``function`` over the leading axes of ``matrices``."""
    if not machine.on_cpu() or matrices.ndim == 2:
        return function(matrices)
    values = jax.lax.map(function, jax.lax.collapse(matrices, 0, -2))
    return values.reshape(matrices.shape[:-2] + values.shape[1:])


@jax.custom_jvp
def inverse(matrices: Inexact[Array, "*batch row column"]) -> Inexact[Array, "*batch row column"]:
    """``jnp.linalg.inv``, safe also under the user's ``vmap``."""
    on_cpu = machine.on_cpu()
    return one_at_a_time(sequential_vmap(jnp.linalg.inv) if on_cpu else jnp.linalg.inv, matrices)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = inverse(*primals)
    return value, -product(value, tangents[0], value)


def eigh(H: Inexact[Array, "row row"]) -> tuple[Array, Array]:
    """``jnp.linalg.eigh`` of one Hermitian matrix, safe also under the user's ``vmap``."""

    def solve(H: Array) -> tuple[Array, Array]:
        return tuple(jnp.linalg.eigh(H, symmetrize_input=False))  # type: ignore[return-value]

    return (sequential_vmap(solve) if machine.on_cpu() else solve)(H)


def _invert_unpivoted(A: Inexact[Array, "row row"]) -> Inexact[Array, "row row"]:
    solve = functools.partial(jax.lax.linalg.triangular_solve, jax.lax.linalg.lu(A)[0])
    one = jnp.eye(len(A), dtype=A.dtype)
    return solve(solve(one, left_side=True, lower=True, unit_diagonal=True), left_side=True)


def invert_dominant(A: Inexact[Array, "row row"]) -> Inexact[Array, "row row"]:
    """A^-1, for one A = 1 + K with K anti-Hermitian and no row of K longer than 1/2.

    Every pivot of such a matrix is at least 1 and every other element less, so no rows are swapped.
    On a CPU a large one is halved, because products are several times faster than solves.
    """
    if not machine.on_cpu():
        return _invert_unpivoted(A)
    if len(A) <= _LARGEST_WHOLE:
        return sequential_vmap(_invert_unpivoted)(A)
    k = len(A) // 2
    first = invert_dominant(A[:k, :k])
    right, left = product(first, A[:k, k:]), product(A[k:, :k], first)
    second = invert_dominant(A[k:, k:] - product(A[k:, :k], right))
    upper = product(right, second)
    return jnp.block([[first + product(upper, left), -upper], [-product(second, left), second]])
