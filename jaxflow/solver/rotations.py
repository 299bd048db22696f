"""Exact rotations from matrix products alone.

A rotation is held as its difference X from 1, so that a small one adds little round-off.
"""

import functools
import math
from typing import NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.schemes.dense import identity_like
from jaxflow.support import lanes
from jaxflow.support.matrices import adjoint, product, squared

Matrix = Inexact[Array, "row column *lane"]

_REACH = {32: 1.3, 64: 0.065}
"""For each precision, the norm up to which a polynomial of degree 8 is exp to round-off."""
_REVERSIBLE_SQUARINGS = 10
"""Reverse mode needs a fixed number of squarings. So many reach a norm of 66 in float64."""
_LAST_DEFECT = 2e-5
"""One Newton-Schulz step takes a defect of this size to 3e-15."""
_MOST_REPAIRS = 64
"""So many Newton-Schulz steps raise a singular value from round-off to 1."""


class _Polynomial(NamedTuple):
    """A polynomial of degree 8 in A that takes three products (Sastre's form).

    With Y = A^2 (c3 A + c4 A^2), it is f1 A + f2 A^2 + e0 Y + (Y + d1 A + d2 A^2) (Y + e2 A^2).
    """

    c3: float
    c4: float
    d1: float
    d2: float
    e0: float
    e2: float
    f1: float
    f2: float


def _series(bits: int) -> Float[np.ndarray, "9"]:
    """The coefficients of exp(x) - 1. For single precision they are fitted along i [-1.3, 1.3]."""
    if bits == 64:
        return np.array([0, *(1 / math.factorial(k) for k in range(1, 9))])
    nodes = 1j * _REACH[bits] * np.polynomial.chebyshev.chebpts1(8)
    fitted = np.linalg.solve(np.vander(nodes, increasing=True), np.expm1(nodes) / nodes)
    return np.append(0, fitted.real)


@functools.cache
def _polynomial(bits: int) -> _Polynomial:
    """Match the powers from the highest down. That leaves a quadratic equation for e2."""
    b = _series(bits)
    c4 = math.sqrt(b[8])
    c3 = b[7] / (2 * c4)
    d2_plus_e2 = (b[6] - c3**2) / c4
    d1 = (b[5] - d2_plus_e2 * c3) / c4
    half_sum = (d2_plus_e2 - d1 * c4 / c3) / 2
    e2 = half_sum + math.sqrt(half_sum**2 + d1 * c3 + b[3] * c4 / c3 - b[4])
    e0 = (b[3] - d1 * e2) / c3
    return _Polynomial(*map(float, (c3, c4, d1, d2_plus_e2 - e2, e0, e2, b[1], b[2])))


class Rotation(NamedTuple):
    X: Matrix
    """The rotation less 1."""
    size: Float[Array, "*lane"]
    """A bound on its largest angle."""

    @classmethod
    def exp(
        cls, omega: Matrix, limit: Float[Array, ""] | float = math.inf, reversible: bool = False
    ) -> "Rotation":
        """exp(omega) for an anti-Hermitian omega, first shortened to the norm ``limit``.

        Reverse mode can pass it only if it is ``reversible``, which limits the norm too.
        """
        bits = jnp.finfo(omega.dtype).bits
        square = lanes.product(omega, omega)
        norm = jnp.sqrt(jnp.max(jnp.sum(jnp.abs(jax.lax.stop_gradient(square)), 1), 0))
        if reversible:
            limit = jnp.minimum(limit, _REACH[bits] * 2.0**_REVERSIBLE_SQUARINGS)
        size = jnp.minimum(norm, limit)
        squarings = jnp.sum(
            size[..., None] > _REACH[bits] * 2.0 ** jnp.arange(20, dtype=size.dtype), -1
        )
        factor = jnp.where(norm > size, size / norm, 1) / (1 << squarings).astype(size.dtype)

        p = _polynomial(bits)
        A = factor * omega
        A2 = factor**2 * square
        Y = factor**2 * lanes.product(square, p.c3 * A + p.c4 * A2)
        highest = lanes.product(Y + p.d1 * A + p.d2 * A2, Y + p.e2 * A2)
        X = highest + p.e0 * Y + p.f2 * A2 + p.f1 * A

        def squared_once_more(done: Int[Array, ""], X: Matrix) -> Matrix:
            twice = 2 * X + lanes.product(X, X)
            return jnp.where(done < squarings, twice, X) if squarings.ndim else twice

        def squared_if_needed(done: Int[Array, ""], X: Matrix) -> Matrix:
            def squared_here(X: Matrix) -> Matrix:
                return jnp.where(done < squarings, squared_once_more(done, X), X)

            return jax.lax.cond(eqxi.unvmap_any(done < squarings), squared_here, lambda X: X, X)

        if reversible:
            return cls(jax.lax.fori_loop(0, _REVERSIBLE_SQUARINGS, squared_if_needed, X), size)
        return cls(jax.lax.fori_loop(0, jnp.max(squarings), squared_once_more, X), size)

    def after(self, U: Matrix) -> Matrix:
        return U + lanes.product(self.X, U)


class _Repair(NamedTuple):
    """The state of ``made_unitary``."""

    U: Matrix
    steps: Int[Array, ""]
    goes_on: Bool[Array, ""]


def made_unitary(rough: Matrix, dtype: np.dtype) -> Matrix:
    """The unitary in double precision that is nearest to ``rough``, one in single precision.

    It takes Newton-Schulz steps of third order, of which one nearly always suffices. A singular
    ``rough`` has no nearest unitary, and gives NaN.
    """

    def improve(state: _Repair) -> _Repair:
        U = state.U
        defect = identity_like(U) - product(U, adjoint(U))
        small = defect.astype(rough.dtype)
        better = U + product(defect / 2 + 3 / 8 * product(small, small), U)
        better = jnp.where(state.steps < _MOST_REPAIRS, better, np.nan)
        return _Repair(better, state.steps + 1, jnp.max(squared(small)) > _LAST_DEFECT**2)

    start = _Repair(rough.astype(dtype), jnp.zeros((), jnp.int32), jnp.array(True))
    return jax.lax.while_loop(lambda state: state.goes_on, improve, start).U
