"""The QR algorithm, and the Toda flow's closed form in terms of it."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int

from jaxflow.batches.planner import Cost, over_batch
from jaxflow.flows.matrices.checks import Matrix, MatrixLike, hermitian_matrix
from jaxflow.flows.matrices.flow import centre
from jaxflow.flows.matrices.iteration import Iteration, MatrixAndUnitary, iterate
from jaxflow.results.matrix_results import IterationResult, MatrixSnapshot
from jaxflow.schemes.dense import conjugate, diagonal_of, identity_like, off_diagonal_weight
from jaxflow.solver.modes import forward_only
from jaxflow.solver.settings import check_l_max
from jaxflow.solver.units import fit_precision
from jaxflow.support.matrices import adjoint, product, squared
from jaxflow.support.scatter import with_added


def _phase(x: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    """x / |x|, and 1 where x is 0."""
    return jnp.where(x == 0, 1, jnp.sign(x))


def _qr_factors(X: Matrix) -> tuple[Matrix, Matrix]:
    """Q and R of X = Q R, with the diagonal of R positive (Eq. qrdecomposition)."""
    Q, R = jnp.linalg.qr(X)
    phase = _phase(jnp.diagonal(R))
    return Q * phase, R * phase.conj()[:, None]


class Unshifted(Iteration):
    """The plain QR algorithm, in which H = Q R becomes R Q (Eq. qralgo)."""

    allows_shift: ClassVar[bool] = False

    def default_steps(self, size: int) -> int:
        return 100_000

    def step(self, H: Matrix, U: Matrix, index: Int[Array, ""]) -> MatrixAndUnitary:
        Q, R = _qr_factors(H)
        # The lower triangle of R Q keeps its relative accuracy as it decays.
        lower = jnp.tril(product(R, Q), -1)
        diagonal = jnp.diag(jnp.sum(R * Q.T, -1).real)
        return lower + adjoint(lower) + diagonal, product(adjoint(Q), U)

    def stalled(self, H: Matrix) -> Bool[Array, ""]:
        # H^2 is diagonal and H is not: what remains joins eigenvalues E and -E.
        eps = jnp.finfo(H.dtype).eps
        return off_diagonal_weight(product(H, H)) < eps * off_diagonal_weight(H)


class Shifted(Iteration):
    """The QR algorithm with Wilkinson's shift, whose first step makes H tridiagonal."""

    def default_steps(self, size: int) -> int:
        return 30 * size

    def step(self, H: Matrix, U: Matrix, index: Int[Array, ""]) -> MatrixAndUnitary:
        H, U = jax.lax.cond(index == 0, _tridiagonalize, _shifted_step, H, U)
        energies, couplings = diagonal_of(H), jnp.diagonal(H, -1)
        noise = jnp.finfo(H.dtype).eps * jnp.maximum(jnp.abs(energies[1:]), jnp.abs(energies[:-1]))
        lower = jnp.diag(jnp.where(jnp.abs(couplings) <= noise, 0, couplings), -1)
        return lower + adjoint(lower) + jnp.diag(energies), U


def _tridiagonalize(H: Matrix, U: Matrix) -> MatrixAndUnitary:
    """Make H tridiagonal by Householder's reflections, and apply them to U too."""
    index = jnp.arange(len(H))

    def reflect(column: Int[Array, ""], state: MatrixAndUnitary) -> MatrixAndUnitary:
        H, U = state
        v = jnp.where(index > column, H[:, column], 0)
        v = with_added(v, column + 1, _phase(v[column + 1]) * jnp.linalg.norm(v))
        v = (v / jnp.where(jnp.any(v != 0), jnp.linalg.norm(v), 1))[:, None]

        def from_left(X: Matrix) -> Matrix:
            return X - 2 * v * product(adjoint(v), X)

        return from_left(adjoint(from_left(H))), from_left(U)

    return jax.lax.fori_loop(0, len(H) - 2, reflect, (H, U))


def _shifted_step(H: Matrix, U: Matrix) -> MatrixAndUnitary:
    """One QR step on a tridiagonal H, with Wilkinson's shift for the last coupled level."""
    index = jnp.arange(len(H))
    last = jnp.max(jnp.where(jnp.diagonal(H, -1) != 0, index[1:], 1))
    half_gap, weight = (H[last - 1, last - 1] - H[last, last]).real / 2, squared(H[last, last - 1])
    root = jnp.abs(half_gap) + jnp.sqrt(half_gap**2 + weight)
    shift = H[last, last].real - _phase(half_gap) * weight / jnp.where(root == 0, 1, root)
    Q, _ = _qr_factors(H - shift * identity_like(H))
    return conjugate(adjoint(Q), H), product(adjoint(Q), U)


def qr_iteration(
    A: MatrixLike, shifted: bool = True, off_tol: float | None = None, max_steps: int | None = None
) -> IterationResult:
    """Diagonalize Hermitian matrices by the QR algorithm.

    Each step factors H - s = Q R, with Q unitary and R upper triangular, and goes on with R Q + s.

    Args:
        A: The matrices, shape (..., M, M).
        shifted: True makes H tridiagonal first, and takes Wilkinson's shift for s. False takes
            s = 0, which converges linearly and ends as ``STALLED`` on eigenvalues E and -E.
        off_tol: The iteration has converged once I2_off, the sum of |H_mn|^2 off the diagonal, has
            fallen to off_tol^2 times its first value. By default it is 1e-12, or 1e-6 in float32,
            and each pair of levels must also have no angle left, however weak it is.
        max_steps: The most steps to take, by default 30 M with shifts and 100,000 without.

    Returns:
        An ``IterationResult``, with the sorted ``spectrum`` (..., M), the ``unitary`` U (..., M, M)
        that makes U A U^dagger diagonal, and the ``status`` (...) of each matrix. Its ``history``
        (..., max_steps + 1) is I2_off after each step.

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> print(np.round(jf.qr_iteration(A).spectrum, 3))
        [0.255 1.823 3.177 4.745]
    """
    if shifted:
        return iterate(A, Shifted(), "qr, shifted", off_tol, max_steps)
    return iterate(A, Unshifted(), "qr, unshifted", off_tol, max_steps)


def toda_solution(A: MatrixLike, l: Float[ArrayLike, "*batch"]) -> MatrixSnapshot:
    """Toda's flow of Hermitian matrices at one value of l, in closed form.

    H(l) = Q^dagger A Q, where exp(l A) = Q R with Q unitary and R upper triangular (Eq.
    formalsolutoda). The factors are renewed whenever exp(l A) has spread by a few e-folds, so
    nothing overflows, and the cost grows with l until the flow has converged.

    Args:
        A: The matrices, shape (..., M, M).
        l: The flow parameter, as one number or one for each matrix, shape (...).

    Returns:
        A snapshot of the flow. Its ``matrix`` (..., M, M) is H(l), its ``unitary`` is Q^dagger, and
        its ``energies`` (..., M) are the diagonal of H(l).

    Examples:
        >>> A = np.diag([1.0, 2.0, 3.0, 4.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
        >>> print(np.round(jf.toda_solution(A, 20.0).energies, 3))
        [4.745 3.177 1.823 0.255]
    """
    A = fit_precision("A", hermitian_matrix("A", A))
    batch = A.shape[:-2]
    ls = check_l_max(l, batch, jnp.finfo(A.dtype).dtype, name="l")
    if ls is None:
        raise ValueError(f"l must be a finite number, got {l}; for the limit use flow_matrix.")
    work = 10 * A.dtype.itemsize * A.shape[-1] ** 2
    H_and_U = over_batch(_toda_solution, None, (A, ls), batch, Cost(work))
    return MatrixSnapshot(ls, *forward_only(H_and_U, "toda_solution"))


def _toda_solution(shared: None, item: tuple[Matrix, Float[Array, ""]]) -> MatrixAndUnitary:
    """H(l) and U(l) of Toda's flow for one pair of a matrix and its l."""
    A, l = item
    H, _, scale = centre(A)
    stretches = jnp.maximum(1, jnp.ceil(l * jnp.linalg.norm(H, jnp.inf) / 2))
    propagator = jax.scipy.linalg.expm(H * (l / stretches))
    noise = 4 * len(H) * jnp.finfo(H.dtype).eps * scale

    def unfinished(state: tuple[Int[Array, ""], Matrix]) -> Bool[Array, ""]:
        done, Q = state
        now = conjugate(adjoint(Q), H)
        diagonal = off_diagonal_weight(now) <= noise**2
        # Only the sorted fixed point is stable.
        descending = jnp.all(jnp.diff(diagonal_of(now)) <= noise)
        return (done < stretches) & ~(diagonal & descending)

    def advance(state: tuple[Int[Array, ""], Matrix]) -> tuple[Int[Array, ""], Matrix]:
        done, Q = state
        Q, _ = _qr_factors(product(propagator, Q))
        return done + 1, Q

    _, Q = jax.lax.while_loop(unfinished, advance, (jnp.zeros((), int), identity_like(H)))
    return conjugate(adjoint(Q), A), adjoint(Q)
