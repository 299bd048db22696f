"""Slicing and joining the arrays of a batch, without moving them off their device.

On a CPU NumPy does it, because it shares the memory and JAX would compile for each shape.
"""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree
from scipy.sparse import csr_array

from jaxflow.support import machine
from jaxflow.support.arguments import is_traced
from jaxflow.support.meshes import mesh_of, unsharded
from jaxflow.support.scatter import in_real_parts, picked, with_added

Device = Any
AnyArray = Any
"""An array of NumPy or of JAX, for code that serves both."""
T = TypeVar("T")
S = TypeVar("S", bound="Shared")


_keeps_to_host = contextvars.ContextVar[bool]("keeps_to_host", default=False)


class Shared(eqx.Module):
    """A module whose arrays all realizations share, unless it says that they have a batch."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of all its arrays, which are the first of the realizations' axes."""
        return ()


def is_shared(node: object) -> bool:
    return isinstance(node, Shared) and not node.batch_shape


def split_shared(tree: T) -> tuple[list, Callable[[list], T]]:
    """The arrays of ``tree`` that a batch slices, and the function that puts such slices back."""
    nodes, structure = jax.tree.flatten(tree, is_leaf=is_shared)

    def rejoin(sliced: list) -> T:
        pairs = zip(nodes, sliced, strict=True)
        joined = [old if is_shared(old) else new for old, new in pairs]
        return jax.tree.unflatten(structure, joined)

    return [None if is_shared(node) else node for node in nodes], rejoin


def library(*trees: PyTree) -> ModuleType:
    """NumPy or ``jax.numpy``, whichever suits small operations on these arrays."""
    return np if (machine.on_cpu() or _keeps_to_host.get()) and not is_traced(trees) else jnp


@contextlib.contextmanager
def on_host(inputs: PyTree, wanted: bool = True) -> Iterator[None]:
    """Keep known arrays in NumPy within this block, on an accelerator too.

    It suits work whose shapes depend on the data, for each of which JAX would compile anew. The
    batches of ``over_batch`` still run on the device of ``inputs``.
    """
    token = _keeps_to_host.set(wanted and not is_traced(inputs))
    try:
        with working_at(home_of(inputs)):
            yield
    finally:
        _keeps_to_host.reset(token)


def namespace(array: AnyArray) -> ModuleType:
    """NumPy or ``jax.numpy``, whichever ``array`` belongs to."""
    return jnp if isinstance(array, jax.Array) else np


def plain(arrays: PyTree) -> PyTree:
    """``arrays`` as NumPy's where that is their ``library``, and otherwise as they are."""
    if library(arrays) is not np:
        return arrays
    return jax.tree.map(lambda x: np.asarray(x) if eqx.is_array(x) else x, arrays)


def numpy_or_compiled(function: Callable[..., T]) -> Callable[..., T]:
    """A cheap ``function`` of whole batches, written for the ``namespace`` of its arguments."""
    compiled = eqx.filter_jit(function)

    @functools.wraps(function)
    def run(*arguments: PyTree) -> T:
        if library(arguments) is jnp:
            with jax.default_matmul_precision("highest"):
                return compiled(*unsharded(arguments))
        with np.errstate(all="ignore"):  # a failed realization has a status, not a warning
            return function(*plain(arguments))

    return run


def read_out(function: Callable[..., AnyArray], *arrays: PyTree) -> Array:
    """``function`` of the ``plain`` arrays, as a JAX array. It must serve both namespaces."""
    # The result goes where the arrays are, even if they were made there only by default.
    device = device_of(arrays) if library(arrays) is np else None
    # A failed realization has a status, not a warning.
    with np.errstate(all="ignore"), working_at(device):
        return as_array(function(*plain(arrays)), like=arrays)


def constant(arrays: PyTree) -> PyTree:
    """``arrays`` without a derivative. Those that are known stay as they are."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, arrays)


def take(values: AnyArray, index: AnyArray) -> AnyArray:
    """``values[..., index]``, whose derivative suits a GPU."""
    return picked(values, (..., index)) if namespace(values) is jnp else values[..., index]


def take_or_zero(values: AnyArray, index: AnyArray) -> AnyArray:
    """``values[..., index]``, with zero for an index past the end."""
    if namespace(values) is jnp and values.shape[-1]:
        return in_real_parts(lambda x: jnp.take(x, index, -1, mode="fill", fill_value=0), values)
    xp = namespace(values)
    padded = xp.concatenate([values, xp.zeros((*values.shape[:-1], 1), values.dtype)], -1)
    return xp.take(padded, index, -1, mode="clip")


def add_at(size: int, index: AnyArray, terms: AnyArray) -> AnyArray:
    """The sums of the ``terms`` that share an ``index``, along a last axis of ``size``."""
    *batch, count = terms.shape
    if namespace(terms) is jnp:
        return with_added(jnp.zeros((*batch, size), terms.dtype), (..., index), terms)
    adder = csr_array((np.ones(count, terms.dtype), index, np.arange(count + 1)), (count, size))
    return (terms.reshape(math.prod(batch), count) @ adder).reshape(*batch, size)


def max_at(size: int, index: AnyArray, terms: AnyArray, least: AnyArray = 0) -> AnyArray:
    """The largest of ``least`` and the ``terms`` at each ``index``, on a last axis of ``size``."""
    largest = namespace(terms).full((*terms.shape[:-1], size), least, terms.dtype)
    if namespace(terms) is jnp:
        return largest.at[..., index].max(terms)
    with np.errstate(invalid="ignore"):
        np.maximum.at(largest.T, index, terms.T)
    return largest


def common_part(values: AnyArray) -> AnyArray:
    """What all ``values`` on the last axis share: the one nearest to 0, or 0 if their signs differ.

    Taking it off costs none of them a digit, as taking off their mean would. It has no derivative.
    """
    xp, fixed = namespace(values), constant(values)
    return xp.minimum(xp.maximum(fixed.min(-1), 0), fixed.max(-1))


def running_maximum(array: AnyArray, axis: int) -> AnyArray:
    if namespace(array) is jnp:
        return jax.lax.cummax(array, axis)
    return np.maximum.accumulate(array, axis)


def _is_placed(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and not is_traced(leaf) and leaf.committed


def device_of(tree: PyTree) -> Device | None:
    """The one device that holds the known JAX arrays of ``tree``, if there is one."""
    arrays = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
    devices = {device for array in arrays for device in array.devices()}
    return devices.pop() if len(devices) == 1 else None


def home_of(tree: PyTree) -> Device | None:
    """The one device on which the user has placed ``tree``, if there is one."""
    return device_of([leaf for leaf in jax.tree.leaves(tree) if _is_placed(leaf)])


def working_at(home: Device | None) -> contextlib.AbstractContextManager:
    return contextlib.nullcontext() if home is None else jax.default_device(home)


def moved_to(tree: PyTree, devices: Sequence[Device]) -> PyTree:
    """``tree``, with whatever was placed on other devices copied to each of ``devices``."""

    def move(leaf: Array) -> Array:
        if not _is_placed(leaf) or leaf.devices() == set(devices):
            return leaf
        everywhere = NamedSharding(mesh_of(devices), PartitionSpec())
        return _put(leaf, everywhere if len(devices) > 1 else devices[0])

    return jax.tree.map(move, tree)


def _put(array: AnyArray, place: Device | None) -> Array:
    if _keeps_to_host.get() and is_on_host(array):
        return array
    with jax.ensure_compile_time_eval():
        return jax.device_put(array, place)


def as_array(array: AnyArray, like: PyTree) -> Array:
    """What ``library`` computed, as a JAX array on the device of ``like``."""
    return array if isinstance(array, jax.Array) else _put(array, home_of(like))


def gather(array: AnyArray, index: Any) -> Array:
    """``array[index]``, on the device of ``array``. Known values stay known under ``jit``."""
    if library(array, index) is np:
        return as_array(np.asarray(array)[index], like=array)
    with jax.ensure_compile_time_eval():
        return jnp.asarray(unsharded(array))[index]


def is_on_host(tree: PyTree) -> bool:
    """Whether all the arrays of ``tree`` are NumPy's."""
    return all(isinstance(leaf, np.ndarray | np.generic) for leaf in jax.tree.leaves(tree))


def count_of(items: PyTree) -> int:
    return len(jax.tree.leaves(items)[0])


def reshaped(tree: PyTree, rank: int, shape: tuple[int, ...]) -> PyTree:
    """``tree``, with ``shape`` in place of the first ``rank`` axes of each array."""
    xp = library(tree)

    def reshape(x: Array) -> Array:
        array = x if isinstance(x, np.ndarray | np.generic) else xp.asarray(x)
        return array.reshape(shape + array.shape[rank:])

    with jax.ensure_compile_time_eval():
        return jax.tree.map(reshape, tree)


def spread(tree: T, rank: int, shape: tuple[int, ...]) -> T:
    """``tree``, with the first ``rank`` axes of each array broadcast to ``shape``."""
    xp = library(tree)

    def broadcast(x: Array) -> Array:
        return as_array(xp.broadcast_to(x, shape + x.shape[rank:]), like=tree)

    with jax.ensure_compile_time_eval():
        return jax.tree.map(broadcast, tree)


def repeated(tree: T, batch_shape: tuple[int, ...], shape: tuple[int, ...]) -> T:
    """``tree`` with the leading axes ``shape``, of which it has the first, ``batch_shape``."""
    if batch_shape == shape:
        return tree
    ones = (1,) * (len(shape) - len(batch_shape))
    return spread(reshaped(tree, len(batch_shape), batch_shape + ones), len(shape), shape)


def for_batch(module: S, shape: tuple[int, ...]) -> S:
    """``module`` as it is if all share it, and otherwise with the leading axes ``shape``."""
    return module if is_shared(module) else repeated(module, module.batch_shape, shape)


def padded_slice(items: PyTree, start: int, size: int) -> PyTree:
    """``size`` items from ``start`` on, filled up by repeating the last."""
    last = count_of(items) - 1
    if start + size <= last + 1:
        return jax.tree.map(lambda x: x[start : start + size], items)
    chosen = np.minimum(np.arange(start, start + size), last)
    return jax.tree.map(lambda x: x[chosen], items)


def as_results(flat: PyTree, batch_shape: tuple[int, ...], home: Device | None) -> PyTree:
    """With the axes of the batch. What did not fit on an accelerator stays in NumPy."""
    results = reshaped(flat, 1, batch_shape)
    if library(results) is jnp:
        return results
    return jax.tree.map(lambda x: _put(x, home), results)


class Collector:
    """The results of ``count`` realizations.

    They stay on their device as long as they fit, unless they are wanted ``on_host``.
    """

    def __init__(self, count: int, on_host: bool = False) -> None:
        self._count = count
        self._on_host = on_host or machine.on_cpu()
        self._parts: list[PyTree] = []
        self._library: ModuleType = jnp

    def add(self, part: PyTree) -> None:
        """Take the next results. The last ones may be filled up beyond the count."""
        if not is_traced(part):
            each = sum(x.nbytes for x in jax.tree.leaves(part)) / count_of(part)
            # Joining the parts holds them twice.
            if self._on_host or 2 * each * self._count > machine.memory():
                self._library = np
                part = jax.device_get(part)
        self._parts.append(part)

    def joined(self) -> PyTree:
        def join(*parts: Array) -> Array:
            whole = parts[0] if len(parts) == 1 else self._library.concatenate(parts)
            return whole[: self._count]

        return jax.tree.map(join, *self._parts)
