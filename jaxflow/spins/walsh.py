"""The Walsh-Hadamard transform between coefficients of Z products and values on configurations.

A coefficient's index has the bit of each site that carries a Z, with site 0 most significant.
"""

import jax
import jax.numpy as jnp
from jax import Array


@jax.jit
def to_values(coefficients: Array) -> Array:
    """The value of sum_a c_a Z^a on each configuration, over the last axis, in N 2^N steps."""
    size = coefficients.shape[-1]

    def butterfly(_: int, x: Array) -> Array:
        # Each pass transforms the lowest bit and moves it to the top.
        up, down = x[..., 0::2], x[..., 1::2]
        return jnp.concatenate([up + down, up - down], -1)

    if size == 1:
        return coefficients
    return jax.lax.fori_loop(0, size.bit_length() - 1, butterfly, coefficients)


def to_coefficients(values: Array) -> Array:
    """The inverse of ``to_values``."""
    return to_values(values) / values.shape[-1]
