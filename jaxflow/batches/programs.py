"""The compiled loops that take a function of one realization over many."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, ArrayLike, Int, PyTree

from jaxflow.batches import arrays
from jaxflow.support import machine
from jaxflow.support.meshes import mesh_of

OfOne = Callable[[PyTree, PyTree], PyTree]
"""A function of what all realizations share, and of one of them."""

_LIGHT_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,  # the older code generator
    "xla_backend_optimization_level": 1,  # this level still vectorizes
    "xla_llvm_disable_expensive_passes": True,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",  # it makes three kernels of each sum
    "xla_cpu_parallel_codegen_split_count": 2,
}
"""Options under which XLA compiles a dense flow for a CPU far sooner, and runs it as fast."""


def _zeros(count: int, shapes: PyTree, skip: int = 0) -> PyTree:
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape[skip:]), x.dtype), shapes)


def map_first(function: Callable[[PyTree], PyTree], items: PyTree, count: ArrayLike) -> PyTree:
    """``function`` of the first ``count`` items, and zeros for the others, which cost nothing."""
    of_one = jax.jit(function)

    def item(k: Array | int) -> PyTree:
        return jax.tree.map(lambda x: jnp.asarray(x)[k], items)

    def fill(k: Array, results: PyTree) -> PyTree:
        return jax.tree.map(lambda old, new: old.at[k].set(new), results, of_one(item(k)))

    empty = _zeros(arrays.count_of(items), of_one.eval_shape(item(0)))
    return jax.lax.fori_loop(0, count, fill, empty)


@eqx.filter_jit
def first_of_chunk(
    function: OfOne, shared: PyTree, items: PyTree, count: Int[ArrayLike, ""]
) -> PyTree:
    """The first ``count`` items. One program serves every batch size, with the same numbers."""
    return map_first(lambda item: function(shared, item), items, count)


@dataclasses.dataclass(frozen=True)
class LightlyOptimized:
    """A function that a CPU compiles under the light options. Measure that it runs no slower."""

    function: OfOne
    has_lanes: bool = False
    """Whether its arrays fill the widest vector registers, which XLA uses only when asked."""

    def __call__(self, shared: PyTree, item: PyTree) -> PyTree:
        return self.function(shared, item)


def _are_known(options: dict[str, Any]) -> bool:
    """Whether this version of XLA has all these options."""
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def light_options(has_lanes: bool = False) -> dict[str, Any]:
    """The light options that this version of XLA has, unless the user set them in ``XLA_FLAGS``."""
    flags = os.environ.get("XLA_FLAGS", "")
    wanted = _LIGHT_OPTIONS | ({"xla_cpu_prefer_vector_width": 512} if has_lanes else {})
    options = {name: value for name, value in wanted.items() if name not in flags}
    if _are_known(options):
        return options
    return {name: value for name, value in options.items() if _are_known({name: value})}


@functools.cache
def light_first_of_chunk(has_lanes: bool = False) -> Callable[..., PyTree]:
    """``first_of_chunk`` under the light options."""
    if not (options := light_options(has_lanes)):
        return first_of_chunk
    plain = inspect.unwrap(first_of_chunk)
    # Equinox hands further options on to jax.jit, though its annotations do not say so.
    return eqx.filter_jit(plain, compiler_options=options)  # type: ignore[call-overload]


def in_one_program(function: OfOne, shared: PyTree, items: PyTree, lanes: int) -> PyTree:
    """All the items, ``lanes`` at a time."""
    return _mapped(function, shared, items, min(lanes, arrays.count_of(items)))


def of_no_items(function: OfOne, shared: PyTree, items: PyTree) -> PyTree:
    """The results of an empty batch as NumPy arrays, for which nothing is compiled."""
    shapes = eqx.filter_eval_shape(in_one_program, function, shared, items, 1)
    return jax.tree.map(lambda x: np.empty(x.shape, x.dtype), shapes)


@eqx.filter_jit
def _mapped(function: OfOne, shared: PyTree, items: PyTree, lanes: int) -> PyTree:
    if arrays.count_of(items) == 1:
        result = function(shared, jax.tree.map(lambda x: x[0], items))
        return jax.tree.map(lambda x: jnp.asarray(x)[None], result)
    # Reverse mode runs each flow again, or it would hold the checkpoints of all of them at once.
    of_one = jax.checkpoint(lambda item: function(shared, item))
    return jax.lax.map(of_one, items, batch_size=lanes if lanes > 1 else None)


@eqx.filter_jit
def _sharded(function: OfOne, shared: PyTree, items: PyTree, lanes: int, mesh: Mesh) -> PyTree:
    """An equal share of the items on each device. Their loops do not wait for each other."""
    values, rest = eqx.partition(shared, eqx.is_array)
    split = PartitionSpec(*mesh.axis_names)
    return jax.shard_map(
        lambda values, items: _mapped(function, eqx.combine(values, rest), items, lanes),
        mesh=mesh,
        in_specs=(PartitionSpec(), split),
        out_specs=split,
        check_vma=False,
    )(values, items)


def on_devices(
    function: OfOne,
    shared: PyTree,
    items: PyTree,
    share: int,
    devices: Sequence[arrays.Device],
    report: Callable[[int], object],
    on_host: bool = False,
) -> PyTree:
    """Rounds with ``share`` items on each device. With ``on_host`` the results are NumPy's."""
    count = arrays.count_of(items)
    size = share * len(devices)
    lanes = 1 if machine.on_cpu() else share
    results = arrays.Collector(count, on_host)
    for start in range(0, count, size):
        chosen = arrays.padded_slice(items, start, size)
        if len(devices) == 1:
            done = _mapped(function, shared, chosen, lanes)
        else:
            done = _sharded(function, shared, chosen, lanes, mesh_of(devices))
        results.add(jax.block_until_ready(done))
        report(min(size, count - start))
    return results.joined()


def scan_pieces(function: Callable[[PyTree], PyTree], items: PyTree, size: int) -> PyTree:
    """A traced batch in pieces of ``size``. Reverse mode runs each again, and so holds only one."""
    count = arrays.count_of(items)

    @jax.jit
    @jax.checkpoint
    def of_piece(start: Int[Array, ""]) -> PyTree:
        return function(jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, size), items))

    def fill(results: PyTree, start: Int[Array, ""]) -> tuple[PyTree, None]:
        def write(old: Array, new: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(old, new, start, 0)

        return jax.tree.map(write, results, of_piece(start)), None

    # The last piece overlaps the one before it, so that all have one size.
    starts = np.minimum(np.arange(0, count, size, dtype=np.int32), count - size)
    empty = _zeros(count, of_piece.eval_shape(starts[0]), skip=1)
    return jax.lax.scan(fill, empty, jnp.asarray(starts))[0]
