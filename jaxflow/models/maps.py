"""Sparse linear maps between lists of coefficients."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Inexact, Int

from jaxflow.batches.arrays import AnyArray, add_at, numpy_or_compiled, take


class Map(NamedTuple):
    """A sparse linear map: ``weight`` times the entry ``source`` is added at ``target``."""

    source: Int[np.ndarray, " entry"]
    target: Int[np.ndarray, " entry"]
    weight: Inexact[np.ndarray, " entry"]

    @classmethod
    def of(cls, entries: list[tuple[int, int, complex]]) -> "Map":
        source, target, weight = np.array(entries, complex).reshape(-1, 3).T
        real = not weight.imag.any()
        return cls(
            source.real.astype(int), target.real.astype(int), weight.real if real else weight
        )

    def __call__(
        self, values: Inexact[Array, "*batch source"], size: int, factor: ArrayLike = 1
    ) -> Inexact[Array, "*batch target"]:
        return _mapped(self._in_precision_of(values), values, factor, size)

    def in_namespace(self, values: AnyArray, size: int) -> AnyArray:
        """The map of ``values``, which stay in NumPy if they are there, also on an accelerator."""
        source, target, weight = self._in_precision_of(values)
        return add_at(size, target, take(values, source) * weight)

    def _in_precision_of(self, values: AnyArray) -> "Map":
        dtype = jnp.result_type(values, 1j if np.iscomplexobj(self.weight) else 1.0)
        return self._replace(weight=self.weight.astype(dtype))


@numpy_or_compiled
def _mapped(
    linear: Map, values: Inexact[Array, "*batch source"], factor: ArrayLike, size: int
) -> Inexact[Array, "*batch target"]:
    return add_at(size, linear.target, values[..., linear.source] * linear.weight * factor)
