"""One matrix, or many tiny ones side by side along a last axis of lanes.

With the lanes last, each operation fills the vector registers however small the matrices are, and
a number for each lane broadcasts against them. A single matrix has no such axis.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Inexact

from jaxflow.support import matrices

Matrices = Inexact[Array, "row column *lane"]
PAIRS = (0, 1)
"""The axes of the rows and the columns."""


def product(A: Matrices, B: Matrices) -> Matrices:
    if A.ndim == 2:
        return matrices.product(A, B)
    return jnp.sum(A[:, :, None] * B, 1)


def adjoint(A: Matrices) -> Matrices:
    return jnp.swapaxes(A, *PAIRS).conj()


def diagonal(A: Matrices) -> Inexact[Array, " row *lane"]:
    if A.ndim == 2:
        return jnp.diagonal(A)
    return A.reshape(len(A) ** 2, -1)[:: len(A) + 1]


def shared(matrix: Array | np.ndarray, like: Matrices) -> Array:
    """One ``matrix`` for all the lanes of ``like``."""
    return jnp.expand_dims(matrix, range(2, like.ndim))


def is_diagonal(like: Matrices) -> Bool[Array, "row column *lane"]:
    return shared(jnp.eye(len(like), dtype=bool), like)


def off_diagonal(A: Matrices) -> Matrices:
    return jnp.where(is_diagonal(A), 0, A)
