"""The threads of LAPACK, which spin against ours and make dense flows three times slower."""

import contextlib
import functools
import importlib
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = contextlib.ExitStack()
_holders = 0


@functools.cache
def _libraries() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # JAX borrows SciPy's LAPACK, but loads it late
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def _kept_by_one_thread() -> Iterator[None]:
    """threadpoolctl lets only the thread that set a limit lift it, and flows end in any order."""
    with ThreadPoolExecutor(1) as keeper:
        limiter = keeper.submit(_libraries().limit, limits=1).result()
        try:
            yield
        finally:
            keeper.submit(limiter.restore_original_limits).result()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's: the first flow sets it, and the last to end lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_kept_by_one_thread())
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


def limit_this_thread() -> None:
    """MKL and a BLAS built with OpenMP keep a limit for each thread, which ends with the thread.

    Call it inside ``one_blas_thread``, which restores a limit that is the whole process's.
    """
    _libraries().limit(limits=1)
