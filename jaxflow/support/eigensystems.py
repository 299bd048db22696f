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
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.support import lapack, machine
from jaxflow.support.close_levels import CloseLevels, any_are_close, closeness
from jaxflow.support.matrices import adjoint, product
from jaxflow.support.pairs import LEVEL_NOISE, TIE
from jaxflow.support.phases import phase_factors

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_UNITARY_SCALE = 8 * math.pi
"""The steps of a period each add round-off to phases that reach pi."""
_ALLOWED_ROUND_OFF = 200
"""The residual that an eigensystem of size n may have, in units of eps sqrt(n) times its norm."""


def _of_close_levels(
    linear: Callable[..., Array], V: Array, energies: Array, scale: Array, *arguments: Array
) -> Array:
    return linear(CloseLevels.of(V, energies, scale), *arguments)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _first_order(linear: Callable[..., Array], *arrays: Array) -> Array:
    """Zero, whose derivative is ``_of_close_levels`` for that of the first of the ``arrays``."""
    shape = jax.eval_shape(functools.partial(_of_close_levels, linear), *arrays)
    # vmap must batch a value whenever it batches its derivative, so this zero reads every input.
    zero = sum(0 * x.ravel()[0].real for x in arrays)
    return jnp.full(shape.shape, zero, shape.dtype)


@_first_order.defjvp
def _(linear: Callable[..., Array], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    zero, (_, energies, scale, *_) = _first_order(linear, *primals), primals
    change = jax.lax.cond(
        any_are_close(energies, scale),
        lambda V: _of_close_levels(linear, V, *primals[1:]),
        lambda _: jnp.zeros_like(zero),
        tangents[0],
    )
    return zero, change


class Eigensystem(NamedTuple):
    """H = U^dagger diag(energies + shifts) U."""

    energies: Float[Array, " level"]
    U: Inexact[Array, "level configuration"]
    drift: Inexact[Array, "level level"] | None = None
    """Zero. Its derivative is that of H among close levels, which neither of the others holds."""
    residual: Float[Array, ""] | None = None
    """How far exp(-i H) is from the unitary that was given. It is None if H itself was given."""
    shifts: Float[Array, " level"] | None = None
    """What a uniform field adds to each level. Added to ``energies``, it would cost them digits."""
    sectors: Int[Array, " level"] | None = None
    """The sector of each level. Levels of different sectors never mix."""
    ties: Bool[Array, "level level"] | None = None
    """The pairs that count as equal. By default they are those within a few round-offs."""
    round_offs: Float[Array, ""] | None = None
    """By how many last digits the levels may be off. The default is that of an eigensolver."""

    def in_sectors(
        self, shifts: Float[Array, " configuration"] | None, sectors: Int[Array, " configuration"]
    ) -> "Eigensystem":
        """With the shift and the sector of each level. No eigenstate may span two sectors."""
        home = jnp.argmax(jnp.abs(self.U), -1)
        return self._replace(shifts=None if shifts is None else shifts[home], sectors=sectors[home])

    def scale(self) -> Float[Array, ""]:
        """The size whose last digit is the round-off of the ``energies``."""
        largest = jnp.max(jnp.abs(jax.lax.stop_gradient(self.energies)))
        # The phases of a unitary have the round-off of its elements, however small they are.
        return largest if self.residual is None else jnp.full_like(largest, _UNITARY_SCALE)

    def round_off_scale(self) -> Float[Array, ""]:
        """The size that, times eps, gives the error which a unit of time adds to a state."""
        largest = jnp.max(jnp.abs(self.energies))
        if self.shifts is not None:  # what all the levels share is only a phase
            largest += jnp.ptp(self.shifts) / 2
        eps = jnp.finfo(largest.dtype).eps
        return largest if self.residual is None else largest + self.residual / eps

    def drifting(self, linear: Callable[..., Array], *arguments: Array) -> Array | float:
        """``linear(close levels, *arguments)``: zero, and at no cost but in a derivative."""
        if self.drift is None:
            return 0.0
        return _first_order(linear, self.drift, self.energies, self.scale(), *arguments)

    def phases(self, times: Float[Array, " time"]) -> Inexact[Array, "time level"]:
        t = times[:, None].astype(self.energies.dtype)
        if self.shifts is None:
            return phase_factors(t * self.energies)
        # Whole turns are dropped first, so that the sum keeps the digits of the energies.
        shifted = t * (self.shifts - self.shifts[0])
        shifted -= math.tau * jnp.round(shifted / math.tau)
        return phase_factors(t * self.energies + shifted)

    def _gaps(self) -> Float[Array, "level level"]:
        gaps = self.energies[:, None] - self.energies
        return jnp.abs(gaps if self.shifts is None else gaps + (self.shifts[:, None] - self.shifts))

    def _round_off(self) -> Float[Array, ""]:
        return jnp.finfo(self.energies.dtype).eps * self.scale()

    def _are_tied(self) -> Bool[Array, "level level"]:
        # An eigensolver splits equal levels by a round-off that grows with their number.
        width = TIE + 2 * math.sqrt(len(self.energies))
        return self._gaps() <= width * self._round_off()

    def equal_levels(self) -> Bool[Array, "level level"]:
        """The pairs whose interference survives the average over infinite time."""
        return self._are_tied() if self.ties is None else self.ties

    def uncertain_angles(self) -> Float[Array, "level level"]:
        """The angle by which round-off may have mixed each two levels. It is 1 if they are tied."""
        tied = self._are_tied()
        noise = (LEVEL_NOISE if self.round_offs is None else self.round_offs) * self._round_off()
        angles = jnp.minimum(noise / jnp.where(tied, 1, self._gaps()), 1)
        return jnp.where(jnp.eye(len(tied), dtype=bool), 0, jnp.where(tied, 1, angles))

    def split(self, turn: Float[Array, ""]) -> "Eigensystem":
        """What round-off allows as well: no ties, and each pair turned by its uncertain angle.

        ``turn`` is from -1 to 1. At those ends, tied levels turn by 30 degrees.
        """
        angles = jnp.minimum(self.uncertain_angles(), 2 * math.tan(math.pi / 12))
        if self.sectors is not None:
            angles *= self.sectors[:, None] == self.sectors
        half = turn * (jnp.triu(angles) - jnp.tril(angles)) / 2
        one = jnp.eye(len(half), dtype=half.dtype)
        rotation = 2 * lapack.inverse(one - half) - one
        return self._replace(U=product(rotation, self.U), drift=None, ties=one == 1)

    def evolved(
        self, start: Inexact[Array, " d"], times: Float[Array, " time"]
    ) -> Inexact[Array, "time d"]:
        overlaps, phases = product(self.U, start), self.phases(times)
        times = times.astype(self.energies.dtype)
        weights = overlaps * phases + self.drifting(_change_of_weights, times, phases, overlaps)
        if jnp.iscomplexobj(self.U):
            return product(weights, self.U.conj())
        return jax.lax.complex(product(weights.real, self.U), product(weights.imag, self.U))

    def propagator(self, t: Float[Array, ""]) -> Inexact[Array, "row column"]:
        """exp(-i H t)."""
        times = jnp.reshape(t, 1).astype(self.energies.dtype)
        phases = self.phases(times)
        turned = phases.T * self.U + self.drifting(_change_of_rows, times, phases, self.U)
        return product(adjoint(self.U), turned)

    def late_unitary(self) -> Inexact[Array, "level configuration"]:
        """U, with the derivative that it has at infinite time, when any gap has told."""
        return self.U + self.drifting(_turn_of_split_levels, 1.0 - self.equal_levels(), self.U)

    def dephased(self, start: Inexact[Array, " d"]) -> Inexact[Array, "level d"]:
        """States whose projectors add up to the diagonal ensemble of ``start``."""
        equal, U = self.equal_levels().astype(self.energies.dtype), self.late_unitary()
        parts = product(U, start)[:, None] * U.conj()
        return product(equal / jnp.sqrt(jnp.sum(equal, -1, keepdims=True)), parts)


def _change_of_weights(close: CloseLevels, times: Array, phases: Array, overlaps: Array) -> Array:
    """The change of exp(-i H t) on a state with these ``overlaps``, at each time."""
    own = close.own_phases(times, phases)
    by_turn = own * product(close.turn, overlaps) - product(own * overlaps, close.turn.T)
    return by_turn - 1j * times[:, None] * phases * product(close.among_equal, overlaps)


def _change_of_rows(close: CloseLevels, times: Array, phases: Array, U: Array) -> Array:
    """The change of exp(-i H t) at one time, on the rows of U."""
    own = close.own_phases(times, phases)
    return product(close.turn * (own.T - own) - 1j * times * phases.T * close.among_equal, U)


def _turn_of_split_levels(close: CloseLevels, are_split: Array, U: Array) -> Array:
    return product(jnp.where(are_split > 0, close.turn, 0), U)


def _turn(V: Array, values: Array, noise: Array | float) -> tuple[Array, Array]:
    """V_uv over the gap where the ``values`` are apart, and the rest of V."""
    gap = values[:, None] - values
    apart = jnp.abs(gap) > noise
    return V * jnp.where(apart, 1 / jnp.where(apart, gap, 1), 0), jnp.where(apart, 0, V)


def _change(levels: Eigensystem, turn: Array, among_equal: Array) -> Eigensystem:
    """Close levels keep their basis, and what H does among them goes into the drift."""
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
    if not np.all(np.isfinite(H)):
        return np.full(len(H), np.nan, H.real.dtype)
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
    return levels, _change(levels, *_turn(V, levels.energies, closeness(levels.scale())))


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
    turn, among_equal = _turn(V, values, closeness(jnp.ones_like(levels.scale())))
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
