"""Eigensystems by LAPACK, with derivatives that are right also at equal levels.

They serve what needs no labels. No flow takes its answer from them.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from jaxflow.support.lapack import eigh
from jaxflow.support.matrices import adjoint, product

_TILT = 1.1547005383792515
"""An angle in which no symmetry of a unitary's spectrum is likely to lie."""


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _first_order(linear: Callable[..., Array], drift: Array, *arguments: Array) -> Array:
    shape = jax.eval_shape(linear, drift, *arguments)
    return jnp.zeros(shape.shape, shape.dtype)


@_first_order.defjvp
def _(linear: Callable[..., Array], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _first_order(linear, *primals), linear(tangents[0], *primals[1:])


class Eigensystem(NamedTuple):
    """H = U^dagger diag(energies) U."""

    energies: Float[Array, " level"]
    U: Inexact[Array, "level configuration"]
    drift: Inexact[Array, "level level"] | None = None
    """Zero. Its derivative is that of H among equal levels, which neither of the others holds."""

    def drifting(self, linear: Callable[..., Array], *arguments: Array) -> Array | float:
        """``linear(drift, *arguments)``, which is zero and costs nothing but in a derivative."""
        return 0.0 if self.drift is None else _first_order(linear, self.drift, *arguments)

    def phases(self, times: Float[Array, " time"]) -> Inexact[Array, "time level"]:
        return jnp.exp(-1j * times[:, None].astype(self.energies.dtype) * self.energies)

    def equal_levels(self) -> Bool[Array, "level level"]:
        """The pairs whose interference survives the average over infinite time."""
        noise = jnp.finfo(self.energies.dtype).eps ** 0.7 * jnp.max(jnp.abs(self.energies))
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


@jax.custom_jvp
def of_hermitian(H: Inexact[Array, "row column"]) -> Eigensystem:
    energies, vectors = eigh(H)
    return Eigensystem(energies, adjoint(vectors), jnp.zeros_like(H))


@of_hermitian.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Eigensystem, Eigensystem]:
    levels = of_hermitian(*primals)
    V = product(levels.U, tangents[0], adjoint(levels.U))
    noise = jnp.finfo(V.dtype).eps ** 0.6 * jnp.max(jnp.abs(levels.energies))
    return levels, _change(levels, *_turn(V, levels.energies, noise))


@jax.custom_jvp
def of_unitary(W: Inexact[Array, "row column"]) -> Eigensystem:
    """That of an H with W = exp(-i H)."""
    tilted = W * complex(jnp.e ** (1j * _TILT))
    U = adjoint(eigh((tilted + adjoint(tilted)) / 2)[1])
    # Distant levels with nearly equal cosines are slightly mixed, which one more step undoes.
    nearly = product(U, tilted, adjoint(U))
    values = jnp.diagonal(nearly)
    turn, _ = _turn(nearly, values, jnp.finfo(W.dtype).eps ** 0.25)
    U += product((turn - adjoint(turn)) / 2, U)
    return Eigensystem(_TILT - jnp.angle(values), U, jnp.zeros_like(W))


@of_unitary.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Eigensystem, Eigensystem]:
    levels = of_unitary(*primals)
    V = product(levels.U, tangents[0], adjoint(levels.U))
    values = jnp.exp(-1j * levels.energies)
    turn, among_equal = _turn(V, values, jnp.finfo(V.dtype).eps ** 0.6)
    return levels, _change(levels, turn, 1j * among_equal / values)
