"""The lengths of the steps of the scheduled flow, which follow from the model's flips alone.

A step to Wegner's l resolves the energies down to about 1 / sqrt(l). At first l grows fourfold in
each step, and so it goes on down to the weakest part of the model. Then it grows ever faster, until
it has passed the weakest flip of all. The steps after that are infinite.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxflow.generators import Generator, evaluate
from jaxflow.models.flip_range import FlipRange

STEPS = 10
"""The finite steps for flips that are all alike, before they are refined."""
_ALIKE = 3
"""Flips are alike if they differ by at most this many factors of two."""
_BEYOND = 10
"""The finite steps pass the weakest flip by at least this many factors of two."""
_MOST_LATE_STEPS = 5
"""So many more of the fast steps reach the round-off of float64."""


class Schedule(NamedTuple):
    """The steps of one model, which all its clusters and sectors share."""

    lengths: Float[Array, " step"]
    """The length of each in l. The finite ones come first."""
    finite: Int[Array, ""]
    """The number of those."""

    @classmethod
    def of(cls, generator: Generator, flips: FlipRange, refinement: int) -> "Schedule":
        """The schedule for these ``flips``, with each step split into ``refinement`` steps.

        Each step takes as many e-folds as Wegner's, across the energy that it resolves.
        """
        dtype = flips.largest.dtype
        digits = np.finfo(dtype).nmant

        def halvings_to(flip: Float[Array, ""]) -> Float[Array, ""]:
            return jnp.clip(jnp.nan_to_num(jnp.log2(flips.largest / flip)), 0, digits)

        added = jnp.maximum(jnp.ceil(halvings_to(flips.weakest_site)) - _ALIKE, 0)
        most_steps = (STEPS + _MOST_LATE_STEPS + digits) * refinement
        s = np.arange(most_steps + 1, dtype=dtype) / refinement
        exponent = 1.38 * s + 0.0011 * jnp.maximum(s - added, 0) ** 4
        # This is Wegner's l after each step, for a largest flip of 1/2.
        l = jnp.expm1(jnp.minimum(exponent, 0.9 * math.log(np.finfo(dtype).max))) / 15

        energy = 2 * flips.largest * l[1:] ** -0.5
        rate = jnp.abs(energy * evaluate(generator, energy, 0 * energy))
        e_folds = jnp.diff(l) / l[1:]

        depth = jnp.minimum(halvings_to(flips.weakest) + _BEYOND, digits)
        needed = jnp.sum(l < 4**depth)
        least = (STEPS + added) * refinement
        finite = jnp.maximum(needed, jnp.minimum(least, jnp.sum(l < 4.0**digits))).astype(jnp.int32)
        return cls(jnp.where(jnp.arange(len(rate)) < finite, e_folds / rate, jnp.inf), finite)

    def l_after(self, steps: Int[Array, ""]) -> Float[Array, ""]:
        """The l that ``steps`` steps reach, less the infinite ones."""
        taken = jnp.arange(len(self.lengths)) < jnp.minimum(steps, self.finite)
        return jnp.sum(self.lengths, where=taken)
