"""One function of one realization, mapped over a batch in the way that suits the device."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec
from tqdm import tqdm

from jaxflow.solver.blas import one_blas_thread
from jaxflow.support import machine
from jaxflow.support.arguments import is_traced
from jaxflow.support.cache import make_room_for_programs

T = TypeVar("T")
Solve = Callable[[Any, Any], Any]

_CHUNK_BYTES = 1 << 22
"""Small problems go to a core in chunks of about this much work, to hide the dispatch."""


def map_realizations(
    solve: Solve,
    shared: Any,
    items: Any,
    batch_shape: tuple[int, ...],
    work_bytes: int,
    progress: bool = False,
) -> Any:
    """``solve(shared, item)`` for each item along the leading axes ``batch_shape``.

    ``solve`` must be the same object from call to call, or it compiles again.
    ``work_bytes`` is the memory that one call needs.
    """
    count = math.prod(batch_shape)
    at_once = max(1, machine.memory() // (2 * max(work_bytes, 1)))
    on_cpu = machine.on_cpu()
    if not (traced := is_traced(shared, items)):
        make_room_for_programs()
    if count == 1 and (traced or not on_cpu):
        item = jax.tree.map(lambda x: x.reshape(x.shape[len(batch_shape) :]), items)
        return jax.tree.map(
            lambda x: x.reshape(batch_shape + x.shape), _single(solve, shared, item)
        )

    def flatten(x: Any) -> Any:
        return (x if traced else np.asarray(x)).reshape(count, *x.shape[len(batch_shape) :])

    items = jax.tree.map(flatten, items)
    if traced or not count:
        # On a CPU a wide vmap leaves the cache, and every lane waits for the slowest.
        width = None if on_cpu or not count else min(at_once, count)
        results = _mapped(solve, shared, items, width)
        return jax.tree.map(lambda x: x.reshape(batch_shape + x.shape[1:]), results)
    size = min(max(_CHUNK_BYTES // max(work_bytes, 1), 1), 64)
    devices = machine.devices()[: min(count, at_once) if on_cpu else count]
    with tqdm(total=count, disable=not progress or count < 2, unit="flow", leave=False) as bar:
        if on_cpu and len(devices) == 1:
            workers = min(machine.cores(), at_once)
            results = _on_threads(solve, shared, items, count, size, workers, bar)
        else:
            results = _on_devices(
                solve, shared, items, count, size if on_cpu else at_once, devices, bar
            )
    return jax.tree.map(lambda x: _on_device(x.reshape(batch_shape + x.shape[1:])), results)


def _on_device(array: np.ndarray) -> Array:
    with jax.ensure_compile_time_eval():
        return jax.device_put(array)


@eqx.filter_jit
def _single(solve: Solve, shared: Any, item: Any) -> Any:
    return solve(shared, item)


@eqx.filter_jit
def _mapped(solve: Solve, shared: Any, items: Any, width: int | None) -> Any:
    """In sequence, or ``vmap`` in chunks of ``width``."""
    # Reverse mode runs each flow again, or it would hold the checkpoints of all of them at once.
    return jax.lax.map(jax.checkpoint(lambda item: solve(shared, item)), items, batch_size=width)


@eqx.filter_jit
def _sharded(solve: Solve, shared: Any, items: Any, width: int | None, mesh: Mesh) -> Any:
    """An equal share of the items on each device. Their loops do not wait for each other."""
    arrays, rest = eqx.partition(shared, eqx.is_array)
    split = PartitionSpec(*mesh.axis_names)
    return jax.shard_map(
        lambda arrays, items: _mapped(solve, eqx.combine(arrays, rest), items, width),
        mesh=mesh,
        in_specs=(PartitionSpec(), split),
        out_specs=split,
        check_vma=False,
    )(arrays, items)


def _rows(items: Any, start: int, size: int) -> Any:
    """``size`` items from ``start`` on, filled up by repeating the last."""
    return jax.tree.map(lambda x: x[np.minimum(np.arange(start, start + size), len(x) - 1)], items)


def _on_devices(
    solve: Solve, shared: Any, items: Any, count: int, most: int, devices: Any, bar: tqdm
) -> Any:
    """Rounds of equal size, with at most ``most`` items on each device."""
    mesh, rounds = Mesh(np.array(devices), ("realization",)), -(-count // (most * len(devices)))
    share = -(-count // (rounds * len(devices)))
    width, size, parts = None if machine.on_cpu() else share, share * len(devices), []
    with one_blas_thread():
        for start in range(0, count, size):
            done = _sharded(solve, shared, _rows(items, start, size), width, mesh)
            parts.append(jax.device_get(done))
            bar.update(min(size, count - start))
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)


@eqx.filter_jit
def _chunk(solve: Solve, shared: Any, items: Any, count: Any) -> Any:
    """The first ``count`` items. One program serves every batch size, with the same numbers."""

    def pick(k: Any) -> Any:
        return jax.tree.map(lambda x: x[k], items)

    one = jax.jit(lambda item: solve(shared, item))
    size = len(jax.tree.leaves(items)[0])
    empty = jax.tree.map(lambda x: jnp.zeros((size, *x.shape), x.dtype), one.eval_shape(pick(0)))

    def fill(k: Array, results: Any) -> Any:
        return jax.tree.map(lambda all_, new: all_.at[k].set(new), results, one(pick(k)))

    return jax.lax.fori_loop(0, count, fill, empty)


def _with_our_settings(function: Callable[..., T]) -> Callable[..., T]:
    """``function`` for another thread: JAX's settings are local to the one that made them."""
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]
    device = machine.default_device()

    def wrapped(*args: Any) -> T:
        with jax.enable_x64(double), jax.default_device(device):
            return function(*args)

    return wrapped


def side_by_side(calls: Sequence[Callable[[], T]]) -> list[T]:
    """Their values. On a CPU they compile at once, and a small batch leaves no core idle."""
    if len(calls) < 2 or not machine.on_cpu() or len(machine.devices()) > 1 or machine.cores() == 1:
        return [call() for call in calls]
    with one_blas_thread(), ThreadPoolExecutor(min(len(calls), machine.cores())) as pool:
        return list(pool.map(_with_our_settings(lambda call: call()), calls))


def _on_threads(
    solve: Solve, shared: Any, items: Any, count: int, size: int, workers: int, bar: tqdm
) -> Any:
    """Chunks handed to one thread for each core; XLA releases the GIL while it runs."""

    @_with_our_settings
    def run(start: int, stop: int) -> Any:
        done = _chunk(solve, shared, _rows(items, start, size), np.asarray(stop - start, np.int32))
        return jax.tree.map(lambda x: np.asarray(x)[: stop - start], done)

    stride = min(size, -(-count // workers))
    starts = range(0, count, stride)
    with one_blas_thread(), ThreadPoolExecutor(workers) as pool:
        if len(starts) == 1:
            return pool.submit(run, 0, count).result()
        # An empty chunk compiles the program once, before the threads ask for it together.
        empty = pool.submit(run, 0, 0).result()
        results = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), empty)

        def store(start: int) -> int:
            stop = min(start + stride, count)
            for whole, part in zip(*map(jax.tree.leaves, (results, run(start, stop))), strict=True):
                whole[start:stop] = part
            return stop - start

        for finished in pool.map(store, starts):
            bar.update(finished)
    return results
