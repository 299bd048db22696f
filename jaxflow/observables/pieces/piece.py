"""One piece of one realization in time, as an observable sees it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int

from jaxflow.schemes.base import squared
from jaxflow.schemes.dense import adjoint, product
from jaxflow.support.arguments import finite_array, is_traced


class Times(eqx.Module):
    """Infinite times are held as 0, and marked."""

    finite: Float[Array, " time"]
    infinite: Bool[np.ndarray, " time"] | None

    @classmethod
    def of(cls, times: ArrayLike) -> tuple["Times", tuple[int, ...]]:
        """The user's ``times`` in one row, and their shape."""
        infinite = None
        if not is_traced(times) and np.asarray(times).dtype.kind == "f" and np.isinf(times).any():
            infinite = np.ravel(np.isinf(times))
            times = np.where(np.isinf(times), 0, times)
        array = finite_array("times", times)
        if not array.size:
            raise ValueError("times is empty; pass at least one time.")
        row = array.ravel() if is_traced(array) else np.ravel(array)
        return cls(row, infinite), array.shape  # type: ignore[arg-type]

    def spans(self) -> Float[np.ndarray, " time"]:
        """|t|, with the infinite ones put back."""
        return np.where(False if self.infinite is None else self.infinite, np.inf, abs(self.finite))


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

    def phases(self, times: Times) -> Inexact[Array, "time level"]:
        return jnp.exp(-1j * times.finite[:, None].astype(self.energies.dtype) * self.energies)

    def equal_levels(self) -> Bool[Array, "level level"]:
        """The pairs whose interference survives the average over infinite time."""
        noise = jnp.finfo(self.energies.dtype).eps ** 0.7 * jnp.max(jnp.abs(self.energies))
        return jnp.abs(self.energies[:, None] - self.energies) <= noise

    def evolved(self, start: Inexact[Array, " d"], times: Times) -> Inexact[Array, "time d"]:
        overlaps = product(self.U, start)
        t = times.finite[:, None].astype(self.energies.dtype)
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


class Piece(NamedTuple):
    """What ``Observable.on_piece`` is given. What the observable does not need is None."""

    spins: Float[Array, "site configuration"]
    """Z of each site in each configuration."""
    times: Times
    levels: Eigensystem | None = None
    states: Inexact[Array, "time configuration"] | None = None
    late: Inexact[Array, "level configuration"] | None = None
    """The states of the diagonal ensemble, if some time is infinite."""

    def mean(self, expectation: Callable[[Array], Array]) -> Inexact[Array, "time place"]:
        """``expectation(states)``, a value <psi|A|psi> for each row, also at infinite time."""
        assert self.states is not None
        values = expectation(self.states)
        if self.late is None or self.times.infinite is None:
            return values
        return jnp.where(self.times.infinite[:, None], jnp.sum(expectation(self.late), 0), values)

    @property
    def probabilities(self) -> Float[Array, "time configuration"]:
        return self.mean(squared)


def product_state(
    amplitudes: Inexact[Array, "*batch site 2"],
    spins: Int[Array | np.ndarray, "site configuration"],
) -> Inexact[Array, "*batch configuration"]:
    return jnp.prod(jnp.where(spins > 0, amplitudes[..., :1], amplitudes[..., 1:]), -2)
