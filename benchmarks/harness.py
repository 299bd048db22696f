"""Timing, memory and tables."""

import dataclasses
import functools
import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import jaxflow as jf


@dataclasses.dataclass
class Table:
    title: str
    rows: list[dict[str, Any]]

    def __str__(self) -> str:
        def cell(value: Any) -> str:
            if not isinstance(value, float):
                return str(value)
            if 1000 <= abs(value) < 1e6:
                return f"{float(f'{value:.3g}'):,.0f}"
            return f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:.3g}"

        header = list(dict.fromkeys(key for row in self.rows for key in row))
        body = [[cell(row.get(key, "")) for key in header] for row in self.rows]
        lines = ["| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *body]]
        return "\n".join([f"### {self.title}", "", *lines, ""])


def once(call: Callable[[], Any]) -> tuple[Any, float]:
    """The value of ``call`` and its seconds."""
    start = time.perf_counter()
    value = jax.block_until_ready(call())
    return value, time.perf_counter() - start


def timed(call: Callable[[], Any], repeats: int = 3) -> tuple[Any, float]:
    """The same, as the median of ``repeats`` calls after one that compiles."""
    value, _ = once(call)
    return value, float(np.median([once(call)[1] for _ in range(repeats)]))


def rms(difference: Any) -> float:
    """The median over realizations of the root mean square over the last axis."""
    return float(np.median(np.sqrt(np.mean(np.abs(np.asarray(difference)) ** 2, -1))))


def peak_gigabytes() -> float:
    """The peak resident memory of this process."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _with_peak(function: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    warnings.simplefilter("ignore", jf.ApproximationWarning)
    return function(*args) | {"peak GB": peak_gigabytes()}


def isolated(function: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    """The row that ``function`` returns in a new process, with that process's peak host memory."""
    # Children of a fork server do not inherit the peak of this process.
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def _pinned(function: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with threadpool_limits(1):
        return function(*args)


def on_one_core(function: Callable[..., dict[str, Any]], *args: Any) -> dict[str, Any]:
    """The same as ``isolated``, with the process held to one core."""
    return isolated(_pinned, function, *args)


@functools.cache
def dense_diagonalization(n_sites: int) -> tuple[np.ndarray, float]:
    """The half-filled spectrum of realization 0 at W = 8, and the seconds of ``eigvalsh``."""
    matrix = np.asarray(jf.random_heisenberg(0, n_sites, 8.0).to_matrix(n_sites // 2))
    return once(lambda: np.linalg.eigvalsh(matrix))
