"""Eigensystems by LAPACK or cuSOLVER, with derivatives that are right also at equal levels.

They serve what needs no labels. No flow takes its answer from them. Each is checked, because some
versions of cuSOLVER return wrong vectors in silence, and one that fails its check is NaN.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from jaxflow.support import lapack, machine
from jaxflow.support.matrices import adjoint, product
from jaxflow.support.phases import phase_factors

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_ALLOWED_ROUND_OFF = 200
"""The residual that an eigensystem of size n may have, in units of eps sqrt(n) times its norm."""


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _first_order(linear: Callable[..., Array], drift: Array, *arguments: Array) -> Array:
    shape = jax.eval_shape(linear, drift, *arguments)
    # vmap must batch a value whenever it batches its derivative, so this zero reads every input.
    zero = sum(0 * x.ravel()[0].real for x in (drift, *arguments))
    return jnp.full(shape.shape, zero, shape.dtype)


@_first_order.defjvp
def _(linear: Callable[..., Array], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _first_order(linear, *primals), linear(tangents[0], *primals[1:])


class Eigensystem(NamedTuple):
    """H = U^dagger diag(energies) U."""

    energies: Float[Array, " level"]
    U: Inexact[Array, "level configuration"]
    drift: Inexact[Array, "level level"] | None = None
    """Zero. Its derivative is that of H among equal levels, which neither of the others holds."""
    residual: Float[Array, ""] | None = None
    """How far exp(-i H) is from the unitary that was given. It is None if H itself was given."""

    def round_off_scale(self) -> Float[Array, ""]:
        """The size that, times eps, gives the error which a unit of time adds to a state."""
        largest = jnp.max(jnp.abs(self.energies))
        eps = jnp.finfo(largest.dtype).eps
        return largest if self.residual is None else largest + self.residual / eps

    def drifting(self, linear: Callable[..., Array], *arguments: Array) -> Array | float:
        """``linear(drift, *arguments)``, which is zero and costs nothing but in a derivative."""
        return 0.0 if self.drift is None else _first_order(linear, self.drift, *arguments)

    def phases(self, times: Float[Array, " time"]) -> Inexact[Array, "time level"]:
        return phase_factors(times[:, None].astype(self.energies.dtype) * self.energies)

    def equal_levels(self) -> Bool[Array, "level level"]:
        """The pairs whose interference survives the average over infinite time."""
        # The phases of a unitary have the round-off of its elements, however small they are.
        scale = jnp.max(jnp.abs(self.energies)) if self.residual is None else math.pi
        noise = jnp.finfo(self.energies.dtype).eps ** 0.7 * scale
        return jnp.abs(self.energies[:, None] - self.energies) <= noise

    def evolved(
        self, start: Inexact[Array, " d"], times: Float[Array, " time"]
    ) -> Inexact[Array, "time d"]:
        overlaps = product(self.U, start)
        t = times[:, None].astype(self.energies.dtype)
        weights = (overlaps - 1j * t * self.drifting(product, overlaps)) * self.phases(times)
        if jnp.iscomplexobj(self.U):
            return product(weights, self.U.conj())
        return jax.lax.complex(product(weights.real, self.U), product(weights.imag, self.U))

    def propagator(self, t: Float[Array, ""]) -> Inexact[Array, "row column"]:
        """exp(-i H t)."""
        turned = self.U - 1j * t * self.drifting(product, self.U)
        return product(adjoint(self.U) * jnp.exp(-1j * t * self.energies), turned)

    def dephased(self, start: Inexact[Array, " d"]) -> Inexact[Array, "level d"]:
        """States whose projectors add up to the diagonal ensemble of ``start``."""
        equal = self.equal_levels().astype(self.energies.dtype)
        parts = product(self.U, start)[:, None] * self.U.conj()
        return product(equal / jnp.sqrt(jnp.sum(equal, -1, keepdims=True)), parts)


def _turn(V: Array, values: Array, noise: Array | float) -> tuple[Array, Array]:
    """V_uv over the gap where the ``values`` are apart, and the rest of V."""
    gap = values[:, None] - values
    apart = jnp.abs(gap) > noise
    return V * jnp.where(apart, 1 / jnp.where(apart, gap, 1), 0), jnp.where(apart, 0, V)


def _change(levels: Eigensystem, turn: Array, among_equal: Array) -> Eigensystem:
    """Equal levels keep their basis, and what H does among them goes into the drift."""
    drift = jnp.where(jnp.eye(len(turn), dtype=bool), 0, among_equal)
    return Eigensystem(jnp.diagonal(among_equal).real, product(turn, levels.U), drift)


def _allowed_error(size: int, dtype: np.dtype) -> float:
    return _ALLOWED_ROUND_OFF * math.sqrt(size) * float(np.finfo(dtype).eps)


def _random_vector(matrix: Inexact[Array, "row column"]) -> Inexact[Array, " column"]:
    """A fixed vector with no small entry, so that a fault in any one eigenvector shows."""
    random = np.random.default_rng(0)
    signs = random.choice([-1, 1], len(matrix))
    return jnp.asarray(signs * random.uniform(0.5, 1, len(matrix)), matrix.dtype)


def _residual(matrix: Array, values: Array, U: Array) -> Float[Array, ""]:
    """The largest entry of ``matrix`` - U^dagger diag(values) U, applied to a random vector.

    It is inf if that vector shows that U is not unitary.
    """
    x = _random_vector(matrix)
    # From the left these are products with U itself, which need no transposed copy of it.
    y = product(x, U)
    residual = product(y, matrix) - product(values * x, U)
    overlap = product(U, y.conj()) - x
    is_unitary = jnp.max(jnp.abs(overlap)) <= _allowed_error(len(x), x.dtype)
    return jnp.where(is_unitary, jnp.max(jnp.abs(residual)), jnp.inf)


def _nan_unless(solved: Bool[Array, ""], energies: Array, U: Array) -> Eigensystem:
    """The drift too depends on ``solved``, so that vmap batches it as it does its derivative."""
    fields = energies, U, jnp.zeros_like(U)
    energies, U, drift = (jnp.where(solved, x, jnp.nan) for x in fields)
    return Eigensystem(energies, U, drift)


def spectrum_on_host(H: Inexact[np.ndarray, "row column"]) -> Float[np.ndarray, " level"]:
    """The eigenvalues of a Hermitian matrix by NumPy, which skips the eigenvectors.

    Without vectors there is no residual, so they are checked against the traces of H and H^2.
    """
    energies = np.linalg.eigvalsh(H)
    scale = np.max(np.abs(energies)) or 1
    levels, scaled = energies / scale, H / scale
    trace = np.sum(levels) - np.trace(scaled).real
    trace_of_square = np.sum(levels**2) - np.sum(np.abs(scaled) ** 2)
    allowed = _allowed_error(len(H), H.dtype) * math.sqrt(len(H))
    return np.where(abs(trace) + abs(trace_of_square) <= allowed, energies, np.nan)


@jax.custom_jvp
def of_hermitian(H: Inexact[Array, "row column"]) -> Eigensystem:
    """The eigensystem of a Hermitian matrix, or NaN if the solver failed."""
    energies, vectors = lapack.eigh(H)
    U = adjoint(vectors)
    limits = jnp.finfo(H.dtype)
    norm = jnp.max(jnp.abs(energies)) + limits.tiny / limits.eps
    solved = _residual(H, energies, U) < _allowed_error(len(H), H.dtype) * norm
    return _nan_unless(solved, energies, U)


@of_hermitian.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Eigensystem, Eigensystem]:
    levels = of_hermitian(*primals)
    V = product(levels.U, tangents[0], adjoint(levels.U))
    noise = jnp.finfo(V.dtype).eps ** 0.6 * jnp.max(jnp.abs(levels.energies))
    return levels, _change(levels, *_turn(V, levels.energies, noise))


def _cayley_transform(W: Inexact[Array, "row column"]) -> tuple[Float[Array, ""], Array]:
    """An angle, and the Hermitian matrix tan((phase - angle) / 2) of the phases of a unitary W.

    The tangent is monotonic around the whole circle, so it brings no two levels together. Its pole,
    opposite the angle, must keep away from the levels. The first try is opposite their mean, and
    each further one is a golden angle on. The first 2 n tries lie over 1 / n apart, so the n levels
    come close to at most n of them. Over the others the root mean square of the inverse's Frobenius
    norm is below 4 n. So for every spectrum some try is accepted, and mostly it is the first.
    """
    size = len(W)
    identity = jnp.eye(size, dtype=W.dtype)
    first = jnp.angle(jnp.trace(W))

    def is_near_a_level(state: tuple[Array, Array, Array]) -> Bool[Array, ""]:
        tries, _, inverse = state
        accepted = jnp.linalg.norm(inverse) <= 4 * size
        return (tries == 0) | (~accepted & (tries < 2 * size) & jnp.isfinite(first))

    def next_try(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tries = state[0]
        angle = (first + tries * _GOLDEN_ANGLE + math.pi) % (2 * math.pi) - math.pi
        return tries + 1, angle, lapack.inverse(identity + W * jnp.exp(-1j * angle))

    start = jnp.zeros_like(first), first, identity
    _, angle, inverse = jax.lax.while_loop(is_near_a_level, next_try, start)
    return angle, 1j * (inverse - adjoint(inverse))


def _complex_product(A: Array, B: Array) -> Array:
    """A B. On a CPU, XLA takes less time for four real products than for one complex product."""
    if not machine.on_cpu():
        return product(A, B)
    real = product(A.real, B.real) - product(A.imag, B.imag)
    return jax.lax.complex(real, product(A.real, B.imag) + product(A.imag, B.real))


@jax.custom_jvp
def of_unitary(W: Inexact[Array, "row column"]) -> Eigensystem:
    """The eigensystem of an H with W = exp(-i H), or NaN if the solver failed."""
    angle, tangents = _cayley_transform(W)
    U = adjoint(lapack.eigh(tangents)[1])
    # The large tangents near the pole cost digits, which one step of perturbation theory restores.
    nearly = _complex_product(_complex_product(U, W), adjoint(U))
    values = jnp.diagonal(nearly)
    turn, _ = _turn(nearly, values, jnp.finfo(W.dtype).eps ** 0.25)
    U += _complex_product((turn - adjoint(turn)) / 2, U)
    # The phases jump by 2 pi at the pole, where that cannot part two equal levels.
    energies = -angle - jnp.angle(values * jnp.exp(-1j * angle))

    # A product of many steps is not quite unitary, which is no fault of the solver.
    x = _random_vector(W)
    defect = jnp.max(jnp.abs(product(W, product(x, W).conj()) - x))
    allowed = math.sqrt(len(W)) * (_allowed_error(len(W), W.dtype) + 4 * defect)
    residual = _residual(W, values, U)
    return _nan_unless(residual < allowed, energies, U)._replace(residual=residual)


@of_unitary.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Eigensystem, Eigensystem]:
    levels = of_unitary(*primals)
    V = product(levels.U, tangents[0], adjoint(levels.U))
    values = jnp.exp(-1j * levels.energies)
    turn, among_equal = _turn(V, values, jnp.finfo(V.dtype).eps ** 0.6)
    change = _change(levels, turn, 1j * among_equal / values)
    return levels, change._replace(residual=jnp.zeros((), levels.energies.dtype))


def squared_singular_values(M: Inexact[Array, "row column"]) -> Float[Array, " value"]:
    """The squared singular values of M from its smaller Gram matrix, or NaN if the solver failed.

    A GPU's SVD always allocates both sets of vectors, and takes large matrices one at a time.
    """
    return _weights_of_rows(M if M.shape[0] <= M.shape[1] else M.T)


@jax.custom_jvp
def _weights_of_rows(M: Inexact[Array, "row column"]) -> Float[Array, " row"]:
    # The Gram matrix's own eigenvalues are off by eps, which would swamp the small ones.
    rows = product(of_hermitian(product(M, adjoint(M))).U, M)
    return jnp.sum((rows.conj() * rows).real, -1)


@_weights_of_rows.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The change of the eigenvectors does not enter, so no gap between the values is divided by."""
    (M,), (change,) = primals, tangents
    U = of_hermitian(product(M, adjoint(M))).U
    slopes = 2 * jnp.sum((product(U, M).conj() * product(U, change)).real, -1)
    return _weights_of_rows(M), slopes
