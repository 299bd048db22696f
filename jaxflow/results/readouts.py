"""Reading numbers from a result, without a compiled program for each operation."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxflow.batches.arrays import AnyArray, Device, as_array, library, working_at


def plain(arrays: PyTree) -> PyTree:
    """``arrays`` as NumPy's if they are known and on a CPU, and otherwise as they are."""
    if library(arrays) is not np:
        return arrays
    return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, arrays)


def _device_of(arrays: PyTree) -> Device | None:
    """The one device that holds known ``arrays``, even if they were made there only by default."""
    if library(arrays) is not np:
        return None
    leaves = [x for x in jax.tree.leaves(arrays) if isinstance(x, jax.Array)]
    devices = {device for leaf in leaves for device in leaf.devices()}
    return devices.pop() if len(devices) == 1 else None


def read_out(function: Callable[..., AnyArray], *arrays: PyTree) -> Array:
    """``function`` of the ``plain`` arrays, as a JAX array. It must serve both namespaces."""
    # A failed realization has a status, not a warning.
    with np.errstate(all="ignore"), working_at(_device_of(arrays)):
        return as_array(function(*plain(arrays)), like=arrays)
