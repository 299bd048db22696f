"""Chunks computed by the workers of a Dask scheduler."""

import contextlib
import functools
import inspect
import itertools
import pickle
import platform
import queue
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any

import jax

from jaxflow.support.cache import remove_damaged_entries
from jaxflow.support.errors import warn
from jaxflow.support.extras import require
from jaxflow.sweeps.chunks import Computed, compute
from jaxflow.sweeps.study import Chunk, Study

_PATIENCE_SECONDS = 10.0
"""After this long without a result, the driver looks at the workers."""
_FETCH_SECONDS = 120.0


def driving(scheduler: Any) -> contextlib.AbstractContextManager[Any]:
    """Keeps the driver's own small work off a GPU, most of whose memory JAX would reserve."""
    if scheduler:
        with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave out the CPU
            return jax.default_device(jax.local_devices(backend="cpu")[0])
    return contextlib.nullcontext()


@functools.cache
def _check_cache_once(folder: str) -> None:
    remove_damaged_entries(Path(folder))


def _on_worker(study: Study, chunk: Chunk) -> Computed:
    if folder := jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        _check_cache_once(folder)
    worker = require("distributed", "dask").get_worker()
    return compute(study, chunk, worker.memory_manager.memory_limit)


def _task(study: Study) -> Callable[[Chunk], Computed]:
    """The work on one chunk, packed so that a failing import is an error of that task.

    A worker dies if it cannot unpack the task itself. A nested function is sent as its code, and
    this one needs only the standard library until it runs.
    """
    packed = require("distributed.protocol.pickle", "dask").dumps((_on_worker, study))

    def task(chunk: "Chunk") -> "Computed":  # as text, or the worker would import them
        try:
            work, unpacked = pickle.loads(packed)
        except (ImportError, AttributeError) as error:
            raise ImportError(
                f"A worker on {platform.node()} cannot import the sweep's code: {error}. Install "
                "it there, or add its folder to the worker's PYTHONPATH; finished chunks are kept."
            ) from error
        return work(unpacked, chunk)

    return task


def _standstill(client: Any) -> str | None:
    """Why nothing can be computed now, if that is so."""
    # Some versions list only the first five workers unless asked for all.
    asks = "n_workers" in inspect.signature(client.scheduler_info).parameters
    info = client.scheduler_info(n_workers=-1) if asks else client.scheduler_info()
    workers = list(info.get("workers", {}).values())
    if not workers:
        return (
            f"No worker is running at {info.get('address')}. The sweep waits for one; start it "
            "with `dask worker`, or look in the workers' logs."
        )
    if all(worker.get("status") == "paused" for worker in workers):
        limit = max(worker.get("memory_limit") or 0 for worker in workers)
        return (
            f"Every worker is paused, near its memory limit of {limit / 1e9:.3g} GB. The sweep "
            "waits; start the workers with a larger --memory-limit, or with 0 for none."
        )
    return None


def on_workers(
    scheduler: Any, study: Study, chunks: Iterable[Chunk]
) -> Generator[tuple[Chunk, Computed], None, None]:
    """Each chunk with its content, as they finish. Dask gives a lost worker's chunks to others."""
    distributed = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        task, waiting, said = _task(study), iter(chunks), None
        running: dict[Any, Chunk] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def submit() -> None:
            # Only a few at a time, or finished chunks would pile up in the workers' memory.
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for chunk in itertools.islice(waiting, max(room, 0)):
                future = client.submit(task, chunk, pure=False)
                running[future] = chunk
                future.add_done_callback(finished.put)

        def fetch(future: Any) -> Computed | None:
            try:
                return future.result(_FETCH_SECONDS)
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise OSError(
                    f"The cluster lost {running[future]}: {error} The finished chunks are kept; "
                    "run the same command again."
                ) from None
            except TimeoutError:  # its worker died after finishing it, and no other has done so yet
                if future.status == "error":
                    raise
                future.add_done_callback(finished.put)
                return None

        submit()
        while running:
            try:
                future = finished.get(timeout=_PATIENCE_SECONDS)
                done = fetch(future)
            except queue.Empty:
                done = None
            if done is not None:
                said = None
                yield running.pop(future), done
            else:
                before, said = said, _standstill(client)
                if said and said != before:
                    warn(said, UserWarning)
            submit()
