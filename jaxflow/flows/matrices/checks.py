"""Checks of the user's matrices."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

from jaxflow.support.arguments import finite_array, is_traced
from jaxflow.support.machine import at_most, require_memory
from jaxflow.support.matrices import adjoint

Sparse: TypeAlias = scipy.sparse.sparray | scipy.sparse.spmatrix
MatrixLike: TypeAlias = Inexact[ArrayLike, "*batch row column"] | Sequence | Sparse
Matrix: TypeAlias = Inexact[Array, "row column"]
Matrices: TypeAlias = Inexact[Array, "*batch row column"]

_FLOW_OVER_DENSE = 10
"""A flow needs this many times the memory that making its matrix dense does."""


def _square_matrix(name: str, value: MatrixLike) -> Matrices:
    """The argument ``name`` as a dense array of finite square matrices, shape (..., M, M)."""
    if isinstance(value, Sparse):
        rows = at_most(value.shape[0], "rows", 2, "If it is banded, use flow_band.")
        require_memory(
            24 * value.shape[0] * value.shape[-1],
            f"The dense form of {name}, of shape {value.shape},",
            lambda fits: rows(lambda part, whole: fits(_FLOW_OVER_DENSE * part, whole)),
        )
        value = value.toarray()
    matrix = finite_array(name, value, complex_ok=True)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or matrix.shape[-1] == 0:
        raise ValueError(f"{name} must be square, got shape {matrix.shape}; pass (..., M, M).")
    return matrix


def hermitian_matrix(name: str, value: MatrixLike) -> Matrices:
    """The argument ``name`` as a dense array of Hermitian matrices, shape (..., M, M).

    A defect as small as round-off is removed. A larger one is refused, or gives NaN under ``jit``.
    """
    matrix = _square_matrix(name, value)
    with jax.ensure_compile_time_eval():
        defect, largest, bad, symmetric = _symmetrize(matrix)
        if not is_traced(bad) and bad.any():
            raise ValueError(
                f"{name} must be Hermitian, but max|{name} - {name}^dagger| = "
                f"{defect[bad][0]:.3g}, against a largest element of {largest[bad][0]:.3g}; "
                f"if that is noise, pass ({name} + {name}^dagger) / 2."
            )
    return symmetric


@jax.jit
def _symmetrize(
    matrix: Matrices,
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"], Bool[Array, "*batch"], Matrices]:
    """max|A - A^dagger|, max|A|, whether the first is too large, and (A + A^dagger) / 2."""
    values = jax.lax.stop_gradient(matrix)
    defect = jnp.abs(values - adjoint(values)).max((-2, -1))
    largest = jnp.abs(values).max((-2, -1))
    bad = defect > tolerated_defect(matrix.dtype) * largest
    symmetric = jnp.where(bad[..., None, None], jnp.nan, matrix / 2 + adjoint(matrix) / 2)
    return defect, largest, bad, symmetric


def tolerated_defect(dtype: np.dtype) -> float:
    """The share of its largest element by which a matrix may miss being Hermitian."""
    return 1e-5 if np.finfo(dtype).bits == 32 else 1e-11
