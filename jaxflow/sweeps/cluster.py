"""Chunks computed by the workers of a Dask scheduler."""

import contextlib
import itertools
from collections.abc import Generator, Sequence
from typing import Any

from jaxflow.extras import require
from jaxflow.sweeps.study import Chunk, Study, compute


def on_workers(
    scheduler: Any, study: Study, chunks: Sequence[Chunk]
) -> Generator[tuple[Chunk, Any], None, None]:
    """Each chunk with its content, as they finish. Dask gives a lost worker's chunks to others."""
    distributed = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        waiting = iter(chunks)
        running: dict[Any, Chunk] = {}
        finishing = distributed.as_completed(loop=client.loop)

        def submit() -> None:
            # Only a few at a time, or finished chunks would pile up in the workers' memory.
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            for chunk in itertools.islice(waiting, max(room, 0)):
                future = client.submit(compute, study, chunk, pure=False)
                running[future] = chunk
                finishing.add(future)

        submit()
        for future in finishing:
            try:
                done = future.result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise OSError(
                    f"The cluster lost {running[future]}: {error} The finished chunks are kept; "
                    "run the same command again."
                ) from None
            yield running.pop(future), done
            submit()
