"""Writing to, adding to and reading from arrays at lists of places, in a way that suits a GPU.

CUDA has no atomic operation on 128 bits, so XLA runs a scatter of complex128 as a serial loop. Two
real scatters run in parallel.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxflow.support import machine


def in_real_parts(linear: Callable[..., Array], first: Array, *others: ArrayLike) -> Array:
    """A function that only moves and adds elements, applied to real and imaginary parts apart."""
    if first.dtype != jnp.complex128 or machine.on_cpu():
        return linear(first, *others)
    arrays = [first, *(jnp.asarray(x, first.dtype) for x in others)]
    return jax.lax.complex(linear(*map(jnp.real, arrays)), linear(*map(jnp.imag, arrays)))


def with_set(array: Array, index: Any, values: ArrayLike) -> Array:
    """``array.at[index].set(values)``."""
    return in_real_parts(lambda old, new: old.at[index].set(new), array, values)


def with_added(array: Array, index: Any, values: ArrayLike, **options: Any) -> Array:
    """``array.at[index].add(values)``."""
    return in_real_parts(lambda old, new: old.at[index].add(new, **options), array, values)


def picked(array: Array, index: Any, **options: Any) -> Array:
    """``array[index]``, whose derivative in reverse mode is a scatter."""
    return in_real_parts(lambda whole: whole.at[index].get(**options), array)
