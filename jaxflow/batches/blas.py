"""The threads of LAPACK. Unless cores are idle, they spin against ours and slow flows threefold."""

import contextlib
import functools
import importlib
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # JAX borrows SciPy's LAPACK, but loads it late
    return ThreadpoolController().select(user_api="blas")


class _Limit:
    """The limit of the whole process: the least that any running batch asks for.

    threadpoolctl lets only the thread that set a limit change it, and batches end in any order. So
    a thread of its own keeps the limit, from the start of the first batch to the end of the last.
    """

    def __init__(self) -> None:
        self.requests: list[int] = []
        self._keeper = ThreadPoolExecutor(1)
        self._allowed = min((x["num_threads"] or 1 for x in _libraries().info()), default=1)
        self._first = self._keeper.submit(_libraries().limit, limits=None).result()

    @property
    def threads(self) -> int:
        """The number of threads, which is never more than the user had allowed before."""
        return min(self._allowed, *self.requests)

    def apply(self) -> None:
        self._keeper.submit(_libraries().limit, limits=self.threads).result()

    def lift(self) -> None:
        with self._keeper:
            self._keeper.submit(self._first.restore_original_limits).result()


_lock = threading.Lock()
_limit: _Limit | None = None


@contextlib.contextmanager
def limited_blas(threads: int) -> Iterator[None]:
    """Give BLAS at most ``threads`` in this block. The last block to end lifts the limit."""
    global _limit
    with _lock:
        limit = _limit = _limit or _Limit()
        limit.requests.append(threads)
    try:
        with _lock:
            limit.apply()
        yield
    finally:
        with _lock:
            limit.requests.remove(threads)
            if limit.requests:
                limit.apply()
            else:
                _limit = None
                limit.lift()


def limit_this_thread() -> None:
    """MKL and a BLAS built with OpenMP keep a limit for each thread, which ends with the thread.

    Call it inside ``limited_blas``, which restores a limit that is the whole process's.
    """
    with _lock:
        assert _limit is not None
        _libraries().limit(limits=_limit.threads)
