"""Reading numbers from a result, without a compiled program for each operation."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Array, PyTree

from jaxflow.batches.arrays import AnyArray, as_array, device_of, library, plain, working_at


def read_out(function: Callable[..., AnyArray], *arrays: PyTree) -> Array:
    """``function`` of the ``plain`` arrays, as a JAX array. It must serve both namespaces."""
    # The result goes where the arrays are, even if they were made there only by default.
    device = device_of(arrays) if library(arrays) is np else None
    # A failed realization has a status, not a warning.
    with np.errstate(all="ignore"), working_at(device):
        return as_array(function(*plain(arrays)), like=arrays)
