"""Jacobi's method: finite rotations of two levels at a time."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxflow.flows.matrices.checks import Matrix, MatrixLike
from jaxflow.flows.matrices.iteration import Iteration, MatrixAndUnitary, iterate
from jaxflow.results.matrix_results import IterationResult, rounds_of_sweep
from jaxflow.support.arguments import choice
from jaxflow.support.matrices import adjoint, squared
from jaxflow.support.scatter import with_set


def rotate(
    H: Matrix, U: Matrix, m: Int[Array, " pair"], n: Int[Array, " pair"]
) -> MatrixAndUnitary:
    """Rotate H and U to remove H[m, n], for disjoint pairs (Eq. urot, phil and etaulin)."""
    element, gap = H[n, m], (H[n, n] - H[m, m]).real
    size = jnp.abs(element)
    phase = jnp.where(size == 0, 1, element / jnp.where(size == 0, 1, size))
    theta = jnp.where(gap < 0, -0.5, 0.5) * jnp.arctan2(2 * size, jnp.abs(gap))
    cos, sin = jnp.cos(theta)[:, None], (phase * jnp.sin(theta))[:, None]

    def from_left(X: Matrix) -> Matrix:
        first, second = cos * X[m] - sin.conj() * X[n], sin * X[m] + cos * X[n]
        return with_set(with_set(X, m, first), n, second)

    H = from_left(adjoint(from_left(H)))
    return with_set(with_set(H, (m, n), 0), (n, m), 0), from_left(U)


class Largest(Iteration):
    """Jacobi's method in which a step removes the largest element (Eq. offmax)."""

    def default_steps(self, size: int) -> int:
        return 10 * size**2

    def step(self, H: Matrix, U: Matrix, index: Int[Array, ""]) -> MatrixAndUnitary:
        weights = jnp.where(jnp.eye(len(H), dtype=bool), -1, squared(H))
        m, n = jnp.divmod(jnp.argmax(weights), len(H))
        return rotate(H, U, m[None], n[None])


class Parallel(Iteration):
    """Jacobi's method in which a step sweeps all pairs, M / 2 at a time, as in a round robin."""

    def default_steps(self, size: int) -> int:
        return 60

    def step(self, H: Matrix, U: Matrix, index: Int[Array, ""]) -> MatrixAndUnitary:
        size = len(H)
        rounds = rounds_of_sweep(size)

        def play(r: Int[Array, ""], state: MatrixAndUnitary) -> MatrixAndUnitary:
            offset = jnp.arange(1, rounds // 2 + 1)
            m, n = (r + offset) % rounds, (r - offset) % rounds
            if size % 2 == 0:
                m, n = jnp.append(m, r), jnp.append(n, size - 1)
            return rotate(*state, m, n)

        H, U = jax.lax.fori_loop(0, rounds, play, (H, U))
        return (H + adjoint(H)) / 2, U


def jacobi(
    A: MatrixLike,
    order: str = "parallel",
    off_tol: float | None = None,
    max_steps: int | None = None,
) -> IterationResult:
    """Diagonalize Hermitian matrices by Jacobi's rotations of two levels at a time.

    A rotation of the levels m and n by the angle theta removes the element H_mn, where
    tan(2 theta) = 2 |H_mn| / (H_nn - H_mm).

    Args:
        A: The matrices, shape (..., M, M).
        order: With ``"parallel"`` a step is a sweep over all pairs of levels. With ``"largest"`` a
            step is one rotation, which removes the largest element.
        off_tol: The iteration has converged once I2_off, the sum of |H_mn|^2 off the diagonal, has
            fallen to off_tol^2 times its first value. By default it is 1e-12, or 1e-6 in float32,
            and each pair of levels must also have no angle left, however weak it is.
        max_steps: The most steps to take, by default 60 sweeps or 10 M^2 rotations.

    Returns:
        An ``IterationResult``, with the sorted ``spectrum`` (..., M), the ``unitary`` U (..., M, M)
        that makes U A U^dagger diagonal, and the ``status`` (...) of each matrix. Its ``history``
        (..., max_steps + 1) is I2_off after each step.

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> print(np.round(jf.jacobi(A).spectrum, 3))
        [0.255 1.823 3.177 4.745]
    """
    orders: dict[str, Iteration] = {"parallel": Parallel(), "largest": Largest()}
    method = choice("order", order, orders)
    return iterate(A, method, f"jacobi, {order.lower()}", off_tol, max_steps)
