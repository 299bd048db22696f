"""Jacobi's method: finite rotations of two levels at a time."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact, Int

from jaxflow.flows.matrices.checks import MatrixLike, hermitian_matrix
from jaxflow.flows.matrices.iteration import Iteration, iterate
from jaxflow.results.matrices import IterationResult
from jaxflow.schemes.base import squared
from jaxflow.solver.units import fit_precision
from jaxflow.support.arguments import choice
from jaxflow.support.matrices import adjoint


def rotate(
    H: Inexact[Array, "row column"],
    U: Inexact[Array, "row column"],
    m: Int[Array, " pair"],
    n: Int[Array, " pair"],
) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
    """Remove the elements (m, n), for disjoint pairs (Eq. urot, phil and etaulin)."""
    element, gap = H[n, m], (H[n, n] - H[m, m]).real
    size = jnp.abs(element)
    phase = jnp.where(size == 0, 1, element / jnp.where(size == 0, 1, size))
    theta = jnp.where(gap < 0, -0.5, 0.5) * jnp.arctan2(2 * size, jnp.abs(gap))
    cos, sin = jnp.cos(theta)[:, None], (phase * jnp.sin(theta))[:, None]

    def from_left(X: Inexact[Array, "row column"]) -> Inexact[Array, "row column"]:
        return X.at[m].set(cos * X[m] - sin.conj() * X[n]).at[n].set(sin * X[m] + cos * X[n])

    H = from_left(adjoint(from_left(H)))
    return H.at[m, n].set(0).at[n, m].set(0), from_left(U)


class Largest(Iteration):
    """A step removes the largest element (Eq. offmax)."""

    def default_steps(self, size: int) -> int:
        return 10 * size**2

    def step(
        self,
        H: Inexact[Array, "row column"],
        U: Inexact[Array, "row column"],
        index: Int[Array, ""],
    ) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
        weights = jnp.where(jnp.eye(len(H), dtype=bool), -1, squared(H))
        m, n = jnp.divmod(jnp.argmax(weights), len(H))
        return rotate(H, U, m[None], n[None])


class Parallel(Iteration):
    """A step is a sweep over all pairs, M / 2 at a time, as in a round-robin tournament."""

    def default_steps(self, size: int) -> int:
        return 60

    def step(
        self,
        H: Inexact[Array, "row column"],
        U: Inexact[Array, "row column"],
        index: Int[Array, ""],
    ) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
        size = len(H)
        rounds = size - 1 + size % 2

        def play(
            r: Int[Array, ""],
            state: tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]],
        ) -> tuple[Inexact[Array, "row column"], Inexact[Array, "row column"]]:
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
    """Diagonalize Hermitian matrices (..., M, M) by Jacobi rotations.

    Args:
        A: The matrices.
        order: ``"parallel"``, where a step is a cyclic sweep over all pairs, or ``"largest"``,
            where a step removes the largest element, as in the paper.
        off_tol: As in ``flow``; by default 1e-12, or 1e-6 in float32.
        max_steps: By default 60 sweeps, or 10 M^2 rotations.
    """
    orders: dict[str, Iteration] = {"parallel": Parallel(), "largest": Largest()}
    method = choice("order", order, orders)
    A = fit_precision("A", hermitian_matrix("A", A))
    return iterate(A, method, f"jacobi, {order.lower()}", off_tol, max_steps)
