"""The stiff part of a flow whose g diverges at d = 0, as White's does.

A pair pushes its two levels apart at the speed 2 |H_uv|^2 g. Where the rest of H presses them
together, d settles where the two balance, and relaxes to that at the rate 4 |eta_uv|^2. That is far
faster than anything else in the flow, and would set the step of an explicit solver.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxflow.generators import Generator, evaluate
from jaxflow.spins.edges import Edges, accumulate, take


class Repulsion(NamedTuple):
    """How the speed at which each pair repels depends on its d and on its element."""

    edges: Edges
    stiffness: Float[Array, " edge"]
    """Minus the slope of that speed by d, where that is positive."""
    pull: Inexact[Array, " edge"]
    """The slope of the repulsion by H_uv."""

    @classmethod
    def of(
        cls, generator: Generator, edges: Edges, energies: Array, elements: Array
    ) -> "Repulsion":
        d, weight = edges.difference(energies), jnp.abs(elements) ** 2
        g, slope = jax.jvp(lambda d: evaluate(generator, d, weight), (d,), (jnp.ones_like(d),))
        stiffness = jnp.where(slope < 0, -2 * weight * slope, 0)
        return cls(edges, stiffness, jnp.where(slope < 0, 4 * elements.conj() * g, 0))

    def damping(self, h: Float[Array, ""], size: int) -> Callable[[Array, Array], Array]:
        """(the speeds of the levels, those of the elements) -> the former in an implicit step h.

        It is exact for pairs that share no level with another stiff pair, and stable for any.
        """
        edges, stiffness = self.edges, h * self.stiffness
        on_levels = accumulate(size, edges.u, stiffness) + accumulate(size, edges.v, stiffness)
        share = stiffness / (1 + take(on_levels, edges.u) + take(on_levels, edges.v))

        def damp(of_levels: Array, of_elements: Array) -> Array:
            pulled = of_levels + edges.divergence(size, h * (self.pull * of_elements).real)
            return pulled - edges.divergence(size, share * edges.difference(pulled))

        return damp
