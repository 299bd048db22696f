"""One thread for each core of a CPU. XLA releases the GIL while it runs."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import numpy as np
from jaxtyping import PyTree

from jaxflow.batches import arrays, blas, programs

_SETTINGS = [x for x in vars(jax).values() if isinstance(x, type(jax.debug_nans))]
"""JAX's public switches, such as ``jax.enable_x64``. Each holds only in the thread that set it."""


@contextlib.contextmanager
def pool_of(workers: int) -> Iterator[Callable[..., Future]]:
    """A function that submits a call to new threads, which work under the caller's settings.

    Use it inside ``blas.limited_blas``.
    """
    settings = [(setting, setting.value) for setting in _SETTINGS]
    without_jit = jax.config.jax_disable_jit  # type: ignore[attr-defined]

    def as_the_caller(function: Callable, *arguments: object) -> object:
        with contextlib.ExitStack() as stack:
            stack.enter_context(jax.disable_jit(without_jit))
            for setting, value in settings:
                if setting.value != value:
                    stack.enter_context(setting(value))
            return function(*arguments)

    def submit(function: Callable, *arguments: object) -> Future:
        return pool.submit(contextvars.copy_context().run, as_the_caller, function, *arguments)

    pool = ThreadPoolExecutor(workers, initializer=blas.limit_this_thread)
    try:
        yield submit
    finally:  # after an error or Ctrl-C, what has not started yet is dropped
        pool.shutdown(cancel_futures=True)


def on_threads(
    function: programs.OfOne,
    shared: PyTree,
    items: PyTree,
    size: int,
    workers: int,
    report: Callable[[int], object],
) -> PyTree:
    """The items, handed to ``workers`` threads in chunks of at most ``size``."""
    program: Callable[..., PyTree] = programs.first_of_chunk
    if isinstance(function, programs.LightlyOptimized):
        program = programs.light_first_of_chunk(function.has_lanes)
    count = arrays.count_of(items)
    stride = min(size, -(-count // workers))

    def run(start: int, length: int) -> PyTree:
        chunk = arrays.padded_slice(items, start, size)
        done = program(function, shared, chunk, np.asarray(length, np.int32))
        return jax.tree.map(lambda x: np.asarray(x)[:length], done)

    def store(start: int) -> int:
        length = min(stride, count - start)
        parts = jax.tree.leaves(run(start, length))
        for whole, part in zip(jax.tree.leaves(results), parts, strict=True):
            whole[start : start + length] = part
        return length

    with pool_of(workers) as submit:
        if count <= stride:
            return submit(run, 0, count).result()
        # An empty chunk compiles the program once, before the threads ask for it together.
        empty = submit(run, 0, 0).result()
        results = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), empty)
        for future in [submit(store, start) for start in range(0, count, stride)]:
            report(future.result())
    return results
