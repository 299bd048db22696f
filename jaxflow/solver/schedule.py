"""The lengths of the steps of the scheduled flow, which follow from the model's flips alone.

A step to Wegner's l resolves the energies down to about 1 / sqrt(l). At first l grows fourfold in
each step, and so it goes on down to the weakest part of the model. Then it grows ever faster, until
it has passed the weakest flip of all. The steps after that are infinite.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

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


class _Tables(NamedTuple):
    """Every schedule there is, for a largest flip of 1/2. A row has so many added steps."""

    energies: Float[np.ndarray, "added step"]
    """The energy that each step resolves."""
    e_folds: Float[np.ndarray, "added step"]
    """By how much an element of that energy decays in the step."""
    finite: Int[np.ndarray, "added halvings"]
    """The finite steps, if the weakest flip is so many factors of two below the largest."""


@functools.cache
def _tables(refinement: int, dtype: np.dtype) -> _Tables:
    digits = np.finfo(dtype).nmant
    counts = np.arange(digits + 1)
    added = counts[:, None]
    s = np.arange((STEPS + _MOST_LATE_STEPS + digits) * refinement + 1) / refinement
    exponent = 1.38 * s + 0.0011 * np.maximum(s - added, 0) ** 4
    # This is Wegner's l after each step.
    l = np.expm1(np.minimum(exponent, 0.9 * math.log(np.finfo(dtype).max))) / 15

    depths = np.minimum(counts + _BEYOND, digits)
    needed = np.sum(l[:, None] < 4.0 ** depths[:, None], -1)
    least = np.minimum((STEPS + added) * refinement, needed[:, -1:])
    energies, e_folds = l[:, 1:] ** -0.5, np.diff(l) / l[:, 1:]
    finite = np.maximum(needed, least)
    return _Tables(energies.astype(dtype), e_folds.astype(dtype), finite.astype(np.int32))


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
        tables = _tables(refinement, flips.largest.dtype)

        def halvings_to(flip: Float[Array, ""], spared: int = 0) -> Int[Array, ""]:
            halvings = jnp.ceil(jnp.log2(flips.largest / flip)) - spared
            most = len(tables.finite) - 1
            return jnp.where(halvings > 0, jnp.minimum(halvings, most), 0).astype(jnp.int32)

        def row(table: ArrayLike, index: Int[Array, ""]) -> Array:
            return jax.lax.dynamic_index_in_dim(jnp.asarray(table), index, keepdims=False)

        added = halvings_to(flips.weakest_site, spared=_ALIKE)
        finite = row(row(tables.finite, added), halvings_to(flips.weakest))
        energy = 2 * flips.largest * row(tables.energies, added)
        rate = jnp.abs(energy * evaluate(generator, energy, 0 * energy))
        is_finite = jnp.arange(len(rate)) < finite
        return cls(jnp.where(is_finite, row(tables.e_folds, added) / rate, jnp.inf), finite)

    def l_after(self, steps: Int[Array, ""]) -> Float[Array, ""]:
        """The l that ``steps`` steps reach, less the infinite ones."""
        taken = jnp.arange(len(self.lengths)) < jnp.minimum(steps, self.finite)
        return jnp.sum(self.lengths, where=taken)
