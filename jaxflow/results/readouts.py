"""Reading numbers from a result, without a compiled program for each operation."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxflow.batches.arrays import AnyArray, as_array, library


def plain(arrays: PyTree) -> PyTree:
    """``arrays`` as NumPy's if they are known and on a CPU, and otherwise as they are."""
    if library(arrays) is not np:
        return arrays
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, arrays)


def read_out(function: Callable[..., AnyArray], *arrays: PyTree) -> Array:
    """``function`` of the ``plain`` arrays, as a JAX array. It must serve both namespaces."""
    with np.errstate(all="ignore"):  # a failed realization has a status, not a warning
        return as_array(function(*plain(arrays)), like=arrays)
