"""The derivative of exp(-i H t) among levels that are too close to divide by their gap.

A change V of H changes the element u, v of exp(-i H t), in the eigenstates, by

    V_uv (exp(-i E_u t) - exp(-i E_v t)) / (E_u - E_v).

That quotient is smooth, but its numerator cancels. Measured from a level nearby, the two phases are
small numbers of full precision, and so it holds for any gap and at any time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from jaxflow.support.phases import phase_factors


def closeness(scale: Float[Array, ""]) -> Float[Array, ""]:
    """The gap up to which levels are close, in a spectrum that reaches ``scale``."""
    return jnp.finfo(scale.dtype).eps ** 0.6 * scale


def any_are_close(energies: Float[Array, " level"], scale: Array) -> Bool[Array, ""]:
    """Whether any two levels may count as close."""
    gaps = jnp.abs(energies[:, None] - energies)
    return jnp.sum(gaps <= 2 * closeness(scale)) > len(energies)


def _above_lowest(energies: Float[Array, " level"], gap: Array) -> Float[Array, " level"]:
    """Each level, less the lowest one that it reaches in steps of at most ``gap``."""
    order = jnp.argsort(energies)
    ascending = energies[order]
    is_first = jnp.diff(ascending, prepend=-jnp.inf) > gap
    lowest = jax.lax.cummax(jnp.where(is_first, ascending, -jnp.inf))
    return (ascending - lowest)[jnp.argsort(order)]


class CloseLevels(NamedTuple):
    """A change V of H among close levels.

    With f = ``own_phases``, the change of exp(-i H t) is
    turn_uv (f_u - f_v) - i t among_equal_uv exp(-i E_u t).
    """

    turn: Inexact[Array, "level level"]
    """V_uv over the gap, where there is a gap."""
    among_equal: Inexact[Array, "level level"]
    """V_uv where there is none."""
    heights: Float[Array, " level"]
    """Each level, less the lowest of those that are close to it."""

    @classmethod
    def of(
        cls, V: Inexact[Array, "level level"], energies: Float[Array, " level"], scale: Array
    ) -> "CloseLevels":
        heights = _above_lowest(energies, 2 * closeness(scale))
        gaps = heights[:, None] - heights
        # A smaller gap moves a phase by far less than the last digit of a level does.
        apart = jnp.abs(gaps) > jnp.finfo(gaps.dtype).eps * scale / 16
        turn = V * jnp.where(apart, 1 / jnp.where(apart, gaps, 1), 0)
        return cls(turn, jnp.where(apart, 0, V), heights)

    def own_phases(
        self, times: Float[Array, " time"], phases: Inexact[Array, "time level"]
    ) -> Inexact[Array, "time level"]:
        """The ``phases`` exp(-i E t) less that of the lowest level nearby, to full precision."""
        half = phase_factors(times[:, None] * self.heights / 2).conj()
        return -2j * phases * half * half.imag
