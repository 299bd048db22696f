"""LAPACK on one matrix at a time.

On the CPU, jaxlib splits a batched call over its thread pool and then blocks a pool thread until
the pieces finish. As many such calls at once as there are cores wait for each other for ever.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap


def one_at_a_time(function: Callable[[Array], Array], matrices: Array) -> Array:
    """``function`` over the leading axes of ``matrices``."""
    if jax.default_backend() != "cpu" or matrices.ndim == 2:
        return function(matrices)
    values = jax.lax.map(function, jax.lax.collapse(matrices, 0, -2))
    return values.reshape(matrices.shape[:-2] + values.shape[1:])


@jax.custom_jvp
def inverse(matrices: Array) -> Array:
    """``jnp.linalg.inv``, safe also under the user's ``vmap``."""
    on_cpu = jax.default_backend() == "cpu"
    return one_at_a_time(sequential_vmap(jnp.linalg.inv) if on_cpu else jnp.linalg.inv, matrices)


@inverse.defjvp
def _inverse_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = inverse(*primals)
    change = jnp.matmul(value, tangents[0], precision="highest")
    return value, -jnp.matmul(change, value, precision="highest")
