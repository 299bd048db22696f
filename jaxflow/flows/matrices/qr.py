"""The QR algorithm, and the Toda flow's closed form in terms of it."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int

from jaxflow.batches.planner import Cost, over_batch
from jaxflow.flows.matrices.checks import MatrixLike, hermitian_matrix
from jaxflow.flows.matrices.flow import centre
from jaxflow.flows.matrices.iteration import Iteration, iterate
from jaxflow.results.matrices import IterationResult, MatrixSnapshot
from jaxflow.schemes.base import squared
from jaxflow.schemes.dense import conjugate, diagonal_of, identity_like, off_diagonal_weight
from jaxflow.solver.settings import check_l_max
from jaxflow.solver.units import fit_precision
from jaxflow.support.matrices import adjoint, product


def _phase(x: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    return jnp.where(x == 0, 1, jnp.sign(x))


def q_factor(X: Inexact[Array, "row column"]) -> Inexact[Array, "row column"]:
    """Q of X = Q R, with the diagonal of R positive (Eq. qrdecomposition)."""
    Q, R = jnp.linalg.qr(X)
    return Q * _phase(jnp.diagonal(R))


class Unshifted(Iteration):
    """H = Q R becomes R Q (Eq. qralgo)."""

    def default_steps(self, size: int) -> int:
        return 100_000

    def step(
        self,
        H: Inexact[Array, "row column"],
        U: Inexact[Array, "row column"],
        index: Int[Array, ""],
    ) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
        Q, R = jnp.linalg.qr(H)
        phase = _phase(jnp.diagonal(R))
        Q, R = Q * phase, R * phase.conj()[:, None]
        # The lower triangle of R Q keeps its relative accuracy as it decays.
        lower = jnp.tril(product(R, Q), -1)
        diagonal = jnp.diag(jnp.sum(R * Q.T, -1).real)
        return lower + adjoint(lower) + diagonal, product(adjoint(Q), U)

    def stalled(self, H: Inexact[Array, "row column"]) -> Bool[Array, ""]:
        # H^2 is diagonal and H is not: what remains joins eigenvalues E and -E.
        eps = jnp.finfo(H.dtype).eps
        return off_diagonal_weight(product(H, H)) < eps * off_diagonal_weight(H)


class Shifted(Iteration):
    """Step 0 makes H tridiagonal. Then Wilkinson's shift works on the last coupled level."""

    def default_steps(self, size: int) -> int:
        return 30 * size

    def step(
        self,
        H: Inexact[Array, "row column"],
        U: Inexact[Array, "row column"],
        index: Int[Array, ""],
    ) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
        H, U = jax.lax.cond(index == 0, _tridiagonalize, _shifted_step, H, U)
        energies, couplings = diagonal_of(H), jnp.diagonal(H, -1)
        noise = jnp.finfo(H.dtype).eps * jnp.maximum(jnp.abs(energies[1:]), jnp.abs(energies[:-1]))
        lower = jnp.diag(jnp.where(jnp.abs(couplings) <= noise, 0, couplings), -1)
        return lower + adjoint(lower) + jnp.diag(energies), U


def _tridiagonalize(
    H: Inexact[Array, "row column"], U: Inexact[Array, "row column"]
) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
    index = jnp.arange(len(H))

    def reflect(
        column: Int[Array, ""],
        state: tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]],
    ) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
        H, U = state
        v = jnp.where(index > column, H[:, column], 0)
        v = v.at[column + 1].add(_phase(v[column + 1]) * jnp.linalg.norm(v))
        v = (v / jnp.where(jnp.any(v != 0), jnp.linalg.norm(v), 1))[:, None]

        def from_left(X: Inexact[Array, "row column"]) -> Inexact[Array, "row column"]:
            return X - 2 * v * product(adjoint(v), X)

        return from_left(adjoint(from_left(H))), from_left(U)

    return jax.lax.fori_loop(0, len(H) - 2, reflect, (H, U))


def _shifted_step(
    H: Inexact[Array, "row column"], U: Inexact[Array, "row column"]
) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
    index = jnp.arange(len(H))
    last = jnp.max(jnp.where(jnp.diagonal(H, -1) != 0, index[1:], 1))
    half_gap, weight = (H[last - 1, last - 1] - H[last, last]).real / 2, squared(H[last, last - 1])
    root = jnp.abs(half_gap) + jnp.sqrt(half_gap**2 + weight)
    shift = H[last, last].real - _phase(half_gap) * weight / jnp.where(root == 0, 1, root)
    u = adjoint(q_factor(H - shift * identity_like(H)))
    return conjugate(u, H), product(u, U)


def qr_iteration(
    A: MatrixLike, shifted: bool = True, off_tol: float | None = None, max_steps: int | None = None
) -> IterationResult:
    """Diagonalize Hermitian matrices (..., M, M) by the QR algorithm.

    Args:
        A: The matrices.
        shifted: False gives the paper's plain iteration, which converges linearly, and ends as
            ``STALLED`` if two eigenvalues are E and -E.
        off_tol: As in ``flow``; by default 1e-12, or 1e-6 in float32.
        max_steps: By default 30 M with shifts, and 100,000 without.
    """
    A = fit_precision("A", hermitian_matrix("A", A))
    if shifted:
        return iterate(A, Shifted(), "qr, shifted", off_tol, max_steps)
    return iterate(A, Unshifted(), "qr, unshifted", off_tol, max_steps)


def toda_solution(A: MatrixLike, l: Float[ArrayLike, "*batch"]) -> MatrixSnapshot:
    """The Toda flow at ``l`` without an ODE: Q^dagger A Q, with exp(l A) = Q R.

    This is Eq. formalsolutoda. The factors are renewed whenever exp(l A) has spread by a few
    e-folds, so nothing overflows, and the cost grows with l until the flow has converged.

    Args:
        A: Hermitian matrices (..., M, M).
        l: One number, or one for each matrix.
    """
    A = fit_precision("A", hermitian_matrix("A", A))
    batch = A.shape[:-2]
    ls = check_l_max(l, batch, jnp.finfo(A.dtype).dtype, name="l")
    if ls is None:
        raise ValueError(f"l must be a finite number, got {l}; for the limit use flow_matrix.")
    work = 10 * A.dtype.itemsize * A.shape[-1] ** 2
    return MatrixSnapshot(ls, *over_batch(_toda_solution, None, (A, ls), batch, Cost(work)))


def _toda_solution(
    shared: None, item: tuple[Inexact[Array, "row column"], Float[Array, ""]]
) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
    A, l = item
    H, _, scale = centre(A)
    stretches = jnp.maximum(1, jnp.ceil(l * jnp.linalg.norm(H, jnp.inf) / 2))
    propagator = jax.scipy.linalg.expm(H * (l / stretches))
    noise = 4 * len(H) * jnp.finfo(H.dtype).eps * scale

    def unfinished(state: tuple[Int[Array, ""], Inexact[Array, "row column"]]) -> Bool[Array, ""]:
        done, Q = state
        now = conjugate(adjoint(Q), H)
        # Only the sorted fixed point is stable.
        at_rest = (off_diagonal_weight(now) <= noise**2) & jnp.all(
            jnp.diff(diagonal_of(now)) <= noise
        )
        return (done < stretches) & ~at_rest

    _, Q = jax.lax.while_loop(
        unfinished,
        lambda state: (state[0] + 1, q_factor(product(propagator, state[1]))),
        (jnp.zeros((), int), identity_like(H)),
    )
    return conjugate(adjoint(Q), A), adjoint(Q)
