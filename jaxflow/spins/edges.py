"""Arithmetic on an edge list: the sparse matrix elements (u, v) with u < v."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.support.scatter import picked, with_added, with_set

Indices = Array | np.ndarray
"""Indices: built in NumPy, and handed to a compiled program as an argument."""

_IN_BOUNDS = "promise_in_bounds"


def take(values: Array, index: Indices) -> Array:
    """``values[index]``, without the clamping and wrapping that would double its cost."""
    return picked(values, index, mode=_IN_BOUNDS, wrap_negative_indices=False)


def accumulate(size: int, index: Indices, values: Array) -> Array:
    """The sum of ``values`` at each ``index``: the transpose of ``take``."""
    zeros = jnp.zeros((size, *values.shape[index.ndim :]), values.dtype)
    return with_added(zeros, index, values, mode=_IN_BOUNDS, wrap_negative_indices=False)


def expand_ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (k, i) with starts[k] <= i < stops[k]."""
    lengths = stops - starts
    k = np.repeat(np.arange(len(starts)), lengths)
    return k, np.arange(len(k)) + (stops - np.cumsum(lengths))[k]


class Edges(NamedTuple):
    """Positions of the two ends of each edge."""

    u: Any
    v: Any

    def keys(self, size: int) -> np.ndarray:
        """One integer for each edge, ascending in (u, v)."""
        return self.u.astype(np.int64) * size + self.v

    def difference(self, values: Array) -> Array:
        """values_u - values_v on each edge."""
        return take(values, self.u) - take(values, self.v)

    def divergence(self, size: int, flux: Array) -> Array:
        """Each edge's ``flux`` added at u and subtracted at v."""
        return accumulate(size, self.u, flux) - accumulate(size, self.v, flux)

    def matrix(self, diagonal: Array, elements: Array) -> Array:
        """The dense Hermitian matrix, with leading axes kept."""
        index = jnp.arange(diagonal.shape[-1])
        dense = jnp.zeros((*diagonal.shape, len(index)), elements.dtype)
        dense = with_set(dense, (..., index, index), diagonal.astype(elements.dtype))
        dense = with_added(dense, (..., self.u, self.v), elements)
        return with_added(dense, (..., self.v, self.u), elements.conj())
