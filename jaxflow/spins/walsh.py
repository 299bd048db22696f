"""The Walsh-Hadamard transform between coefficients of Z products and values on configurations.

A coefficient's index has the bit of each site that carries a Z, with site 0 most significant.
"""

import jax
import numpy as np
from jax import Array

from jaxflow.batches.arrays import AnyArray, namespace


def _butterfly(x: AnyArray) -> AnyArray:
    """Transform the lowest bit, and move it to the top."""
    up, down = x[..., 0::2], x[..., 1::2]
    return namespace(x).concatenate([up + down, up - down], -1)


@jax.jit
def to_values(coefficients: Array) -> Array:
    """The value of sum_a c_a Z^a on each configuration, over the last axis, in N 2^N steps."""
    size = coefficients.shape[-1]
    if size == 1:
        return coefficients
    return jax.lax.fori_loop(0, size.bit_length() - 1, lambda _, x: _butterfly(x), coefficients)


def to_coefficients(values: AnyArray) -> AnyArray:
    """The inverse of ``to_values``. A NumPy array stays in NumPy, so that nothing is compiled."""
    size = values.shape[-1]
    if namespace(values) is not np:
        return to_values(values) / size
    with np.errstate(all="ignore"):  # a failed realization has a status, not a warning
        for _ in range(size.bit_length() - 1):
            values = _butterfly(values)
    return values / size
