"""Products of dense matrices, and the sizes of their elements."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree


def adjoint(matrix: Array) -> Array:
    return jnp.swapaxes(matrix, -1, -2).conj()


def product(*matrices: Array) -> Array:
    """The matrix product in full precision, which is not the default for float32 on a GPU."""
    return functools.reduce(functools.partial(jnp.matmul, precision="highest"), matrices)


def squared(x: Array) -> Array:
    """|x|^2, smooth at zero."""
    return x.real**2 + x.imag**2 if jnp.iscomplexobj(x) else x**2


def rms(x: Array) -> Array:
    """The root mean square; 0 for an empty array."""
    return jnp.sqrt(jnp.sum(squared(x)) / max(x.size, 1))


def all_finite(tree: PyTree) -> Array:
    """Whether no array of ``tree`` holds NaN or inf."""
    return jnp.all(jnp.array([jnp.all(jnp.isfinite(leaf)) for leaf in jax.tree.leaves(tree)]))
