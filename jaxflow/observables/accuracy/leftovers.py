"""The error of the states of a flow, from the angles that it has left and from its round-off."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxflow.hamiltonians.base import Hamiltonian
from jaxflow.hamiltonians.blocks import FlowedBlocks
from jaxflow.hamiltonians.on_edges import OnEdges
from jaxflow.schemes.dense import diagonal_of
from jaxflow.solver.ends import EndSolver
from jaxflow.solver.exponential import Unitary
from jaxflow.solver.settings import Settings
from jaxflow.spins.edges import Edges, accumulate
from jaxflow.support.pairs import LEVEL_NOISE, Pairs, round_off_of

_STEP_ERRORS = 10
"""The errors of all the steps turn a state by about this many times that of one."""


class Accuracy(NamedTuple):
    """How well the solver keeps H, apart from where it stops."""

    round_offs: Float[Array, "*system"]
    """By so many last digits a level may be off."""
    tolerance: Float[Array, "*system"]
    """The relative error of a step. It is 0 if the steps are exact rotations."""

    @classmethod
    def of(cls, settings: Settings, steps: Int[Array, "*system"]) -> "Accuracy":
        """Each step of a stepper rounds every level anew, and those errors add up at random."""
        if isinstance(settings.solver, EndSolver):
            return cls(LEVEL_NOISE + 0.0 * steps, 0.0 * steps)
        is_exact = isinstance(settings.solver, Unitary)
        tolerance = 0.0 if is_exact else settings.rtol + settings.atol
        return cls(LEVEL_NOISE + steps**0.5, tolerance + 0.0 * steps)


class Leftover(NamedTuple):
    """What separates each state of one flow from an eigenstate. It has no derivative."""

    angle: Float[Array, " level"]
    """The angle that the state has left to turn."""
    blurred_angle: Float[Array, " level"]
    """The angle that is left, with the uncertainty from the round-off of the levels."""
    leak: Float[Array, " level"]
    """The norm of the elements that still couple it."""
    shift: Float[Array, " level"]
    """How far those and the errors of the steps may move its level."""
    drift: Float[Array, ""]
    """The angle by which the errors of the steps may have turned it."""

    @classmethod
    def of_blocks(cls, end: FlowedBlocks, accuracy: Accuracy) -> "Leftover":
        """From H at the end of a flow, and its rotation."""
        H, U, rows = jax.lax.stop_gradient(end)
        pairs, energies = Pairs.of_matrix(H), diagonal_of(H).ravel()[rows]
        # Levels that no element joins, and that never turned into each other, cannot mix.
        mix = (pairs.elements != 0) | ((U != 0) & ~jnp.eye(H.shape[-1], dtype=bool))
        return cls._of_pairs(pairs, mix, energies, accuracy, lambda x: x.sum(-1).ravel()[rows])

    @classmethod
    def of_edges(
        cls, edges: Edges, energies: Array, elements: Inexact[Array, " edge"], accuracy: Accuracy
    ) -> "Leftover":
        """From the diagonal at the end of a sparse flow, and the elements on its edges."""
        energies, elements = jax.lax.stop_gradient((energies, elements))
        pairs = Pairs(edges.difference(energies), elements, round_off_of(energies))

        def on_levels(values: Float[Array, " edge"]) -> Float[Array, " level"]:
            return sum(accumulate(len(energies), end, values) for end in edges)  # type: ignore[return-value]

        return cls._of_pairs(pairs, elements != 0, energies, accuracy, on_levels)

    @classmethod
    def _of_pairs(
        cls,
        pairs: Pairs,
        mix: Bool[Array, "*pair"],
        energies: Float[Array, " level"],
        accuracy: Accuracy,
        on_levels: Callable[[Array], Array],
    ) -> "Leftover":
        round_offs, tolerance = (x.astype(energies.dtype) for x in accuracy)

        def angles_of(sizes: Float[Array, "*pair"]) -> Float[Array, "*pair"]:
            return jnp.where(sizes > 0, sizes / jnp.maximum(jnp.abs(pairs.d), sizes), 0)

        sizes = jnp.abs(pairs.elements)
        angles = angles_of(sizes)
        blurred = angles_of(sizes + jnp.where(mix, round_offs * pairs.round_off, 0))
        angle, blurred_angle, leak = (jnp.sqrt(on_levels(x**2)) for x in (angles, blurred, sizes))
        shift = on_levels(sizes * angles) + tolerance * jnp.std(energies)
        return cls(angle, blurred_angle, leak, shift, _STEP_ERRORS * tolerance)

    def in_eigenstates(self) -> Float[Array, " level"]:
        """The least error of a mean in each state. An angle moves it by up to twice as much."""
        return 2 * jnp.minimum(self.blurred_angle + self.drift, 1)

    def in_time(
        self, weights: Float[Array, " level"], spans: Float[Array, " time"]
    ) -> Float[Array, " time"]:
        """The least error of a mean at each |t|, if the states take part with these ``weights``.

        An element needs time to act. At infinite time the shifts of the levels no longer matter.
        """
        is_late = jnp.isinf(spans)[:, None]
        t = jnp.where(is_late, 0, spans[:, None]).astype(self.angle.dtype)
        early = jnp.minimum(self.leak * t, 2 * self.angle) + self.shift * t
        errors = jnp.minimum(jnp.where(is_late, 2 * self.angle, early) + self.drift, 1)
        return 2 * jnp.sqrt(jnp.sum(jax.lax.stop_gradient(weights) * errors**2, -1))


def leftovers_of(H: Hamiltonian, accuracy: Accuracy) -> Leftover:
    """The leftovers of sparse flows along one axis. A sum of terms has no pairs to show any."""
    if isinstance(H, OnEdges):
        return _of_each(H.edges(), H.diagonal, H.hoppings, accuracy)
    none = np.zeros(0, np.int32)
    return _of_each(Edges(none, none), H.energies, H.energies[:, :0], accuracy)


_of_each = jax.jit(jax.vmap(Leftover.of_edges, (None, 0, 0, 0)))
