"""Products of dense matrices."""

import functools

import jax.numpy as jnp
from jax import Array


def adjoint(matrix: Array) -> Array:
    return jnp.swapaxes(matrix, -1, -2).conj()


def product(*matrices: Array) -> Array:
    """The matrix product in full precision, which is not the default for float32 on a GPU."""
    return functools.reduce(functools.partial(jnp.matmul, precision="highest"), matrices)
