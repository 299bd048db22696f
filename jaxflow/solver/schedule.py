"""The lengths of the steps of the scheduled flow, which follow from the model's flips alone.

A step to Wegner's l resolves the energies down to about 1 / sqrt(l). At first l grows fourfold in
each step, and so it goes on down to the weakest part of the model. Then it grows ever faster, until
it has passed the weakest flip of all. The steps after that are infinite.
"""

import functools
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
    """The steps of one model, which all its clusters and sectors share.

    Each step takes as many e-folds as Wegner's, across the energy that it resolves.
    """

    generator: Generator
    tables: _Tables
    largest_flip: Float[Array, "*lane"]
    added: Int[Array, "*lane"]
    """The steps that a weak part adds, which choose the row of the tables."""
    finite: Int[Array, "*lane"]
    """The number of finite steps, which come first."""

    @classmethod
    def of(cls, generator: Generator, flips: FlipRange, refinement: int) -> "Schedule":
        """The schedule for these ``flips``, with each step split into ``refinement`` steps."""
        tables = _tables(refinement, flips.largest.dtype)

        def halvings_to(flip: Float[Array, "*lane"], spared: int = 0) -> Int[Array, "*lane"]:
            halvings = jnp.ceil(jnp.log2(flips.largest / flip)) - spared
            most = len(tables.finite) - 1
            return jnp.where(halvings > 0, jnp.minimum(halvings, most), 0).astype(jnp.int32)

        added = halvings_to(flips.weakest_site, spared=_ALIKE)
        finite = _entries(tables.finite, added, halvings_to(flips.weakest))
        return cls(generator, tables, flips.largest, added, finite)

    def length(self, step: Int[Array, "..."]) -> Float[Array, "..."]:
        """The length in l of a ``step``."""
        energy = 2 * self.largest_flip * _entries(self.tables.energies, self.added, step)
        listed = jnp.atleast_1d(energy)
        rate = jnp.abs(energy * evaluate(self.generator, listed, 0 * listed).reshape(energy.shape))
        e_folds = _entries(self.tables.e_folds, self.added, step)
        return jnp.where(step < self.finite, e_folds / rate, jnp.inf)

    @property
    def lengths(self) -> Float[Array, " step"]:
        """The lengths of all the steps of a single model."""
        return self.length(jnp.arange(self.tables.energies.shape[1], dtype=jnp.int32))

    def l_after(self, steps: Int[Array, ""]) -> Float[Array, ""]:
        """The l that ``steps`` steps of a single model reach, less the infinite ones."""
        lengths = self.lengths
        return jnp.sum(lengths, where=jnp.arange(len(lengths)) < jnp.minimum(steps, self.finite))


def _entries(table: np.ndarray, row: Int[Array, "..."], column: Int[Array, "..."]) -> Array:
    return jnp.take(table.ravel(), row * table.shape[1] + column, mode="clip")
