"""What this machine offers: cores and memory."""

import math
import os
from collections.abc import Callable
from pathlib import Path

import jax
import psutil

from jaxflow.errors import TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _override(variable: str, convert: Callable[[str], float]) -> float | None:
    text = os.environ.get(variable)
    if not text:
        return None
    try:
        if 0 < convert(text) < math.inf:
            return convert(text)
    except ValueError:
        pass
    raise ValueError(f"{variable} must be a positive number, got {text!r}; correct or unset it.")


def cores() -> int:
    """The CPU cores this process may use, or ``JAXFLOW_THREADS``."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(_override("JAXFLOW_THREADS", int) or usable or 1)


def memory() -> int:
    """Bytes of memory on the default device, or ``JAXFLOW_MEMORY_GB``."""
    if gigabytes := _override("JAXFLOW_MEMORY_GB", float):
        return int(gigabytes * 1e9)
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return int(limit)
    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def _gigabytes(size: float) -> str:
    # Sizes such as 2^1000 bytes are exact integers, and some are too large for a float.
    return f"{size / 1e9:.3g} GB" if size < 1e30 else f"10^{math.log10(size) - 9:.0f} GB"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse ``what`` if its ``size`` in bytes cannot fit."""
    if size > (available := memory()):
        raise TooLargeError(
            f"{what} needs about {_gigabytes(size)} of memory, and there is "
            f"{_gigabytes(available)}. {remedy}"
        )
