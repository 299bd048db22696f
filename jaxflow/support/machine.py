"""What this process may use: devices, cores and memory."""

import bisect
import contextlib
import contextvars
import functools
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import jax
import psutil

from jaxflow.support.errors import TooLargeError, warn

if sys.platform != "win32":
    import resource

_PROCESS = Path("/proc/self")
_CAUTIOUS_BYTES = 4 * 10**9
"""The budget of an accelerator that does not tell its memory."""
_STEPS = 16
"""The free part of an accelerator counts in sixteenths, so that repeated jobs plan alike."""
_LATER_ADDRESSES = 8 * 10**8
"""The bytes of addresses that are kept for the threads and the libraries that start later."""
_allowance = contextvars.ContextVar[int | None]("allowance", default=None)


def default_device() -> Any:
    """What ``jax.default_device`` chose in this thread: a device, a platform's name, or None."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def devices() -> list[Any]:
    """The devices that share a batch: all the local ones, unless the user chose."""
    chosen = default_device()
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def on_cpu() -> bool:
    """Whether work runs on the CPU. ``jax.default_backend`` ignores ``jax.default_device``."""
    return (jax.default_backend() if default_device() is None else devices()[0].platform) == "cpu"


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _control_groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's cgroup and of its ancestors, in versions 1 and 2."""
    own = {}
    for names, path in re.findall(r"^\d+:([^:]*):(.*)$", _text(process / "cgroup"), re.M):
        if not names or controller in names.split(","):
            own["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mount = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for *places, kind, options in re.findall(mount, _text(process / "mountinfo"), re.M):
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            root, top = (re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), x) for x in places)
            # A container mounts only its own part of the tree.
            below = PurePosixPath()
            with contextlib.suppress(ValueError):
                below = own[kind].relative_to(root)
            yield from (Path(top, group) for group in (below, *below.parents))


def _limits(*paths: Path) -> list[int]:
    """The numbers in these files. "max" and -1 stand for no limit."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


@functools.cache
def _memory_limits(process: Path) -> list[int]:
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    return _limits(
        *(group / name for group in _control_groups(process, "memory") for name in names)
    )


@functools.cache
def _cpu_quotas(process: Path) -> list[int]:
    """In cores, rounded up."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    found = (
        _limits(*(group / name for name in names)) for group in _control_groups(process, "cpu")
    )
    return [-(-pair[0] // pair[1]) for pair in found if len(pair) == 2 and all(pair)]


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
    return int(_override("JAXFLOW_THREADS", int) or min([usable or 1, *_cpu_quotas(_PROCESS)]))


@contextlib.contextmanager
def limited_to(size: int | None) -> Iterator[None]:
    """Keep to ``size`` bytes in this block, as a worker must that has less than its machine."""
    token = _allowance.set(size)
    try:
        yield
    finally:
        _allowance.reset(token)


def memory() -> int:
    available = _device_memory()
    return min(available, _allowance.get() or available)


def _device_memory() -> int:
    """Bytes of memory that this process may use on its device, or ``JAXFLOW_MEMORY_GB``."""
    if gigabytes := _override("JAXFLOW_MEMORY_GB", float):
        return int(gigabytes * 1e9)
    if accelerators := [device for device in devices() if device.platform != "cpu"]:
        return min(map(_accelerator_memory, accelerators))
    return _main_memory()


def host_memory() -> int:
    """Bytes that the arrays of NumPy may take. They never lie on an accelerator."""
    return memory() if on_cpu() else _main_memory()


def _main_memory() -> int:
    limits = [psutil.virtual_memory().total, *_memory_limits(_PROCESS)]
    if hasattr(psutil, "RLIMIT_AS") and (cap := resource.getrlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(_free_addresses(cap))
    return min(limits)


@functools.cache
def _free_addresses(cap: int) -> int:
    """What a ``cap`` on the addresses, as from ``ulimit -v``, leaves for arrays."""
    return max(cap - psutil.Process().memory_info().vms - _LATER_ADDRESSES, cap // 16)


@functools.cache
def _accelerator_memory(device: Any) -> int:
    """The bytes that were free on ``device`` when jaxflow first used it.

    It is read once, because the lengths of batches follow it and each new length is compiled.
    """
    stats = device.memory_stats() or {}
    remedy = "Set JAXFLOW_MEMORY_GB to the gigabytes that it may use."
    if not (limit := stats.get("bytes_limit")):
        budget = _CAUTIOUS_BYTES
        fact = "does not report its memory"
    else:
        free = max(limit - stats.get("bytes_in_use", 0), 1)
        # A few small arrays, such as the model itself, do not cost a step.
        steps = math.floor(_STEPS * free / limit + 1 / 8)
        budget = limit * steps // _STEPS if steps else free
        if 4 * budget >= 3 * limit:
            return budget
        fact = f"has {_gigabytes(limit - free)} of its {_gigabytes(limit)} in use"
    warn(f"{device} {fact}, so jaxflow keeps to {_gigabytes(budget)}. {remedy}", UserWarning)
    return budget


def _gigabytes(size: float) -> str:
    # Sizes such as 2^1000 bytes are exact integers, and some are too large for a float.
    return f"{size / 1e9:.3g} GB" if size < 1e30 else f"10^{math.log10(size) - 9:.0f} GB"


Fits = Callable[[int, int], bool]
"""Whether a request fits once it is cut down to a share, given as numerator and denominator."""
Remedy = str | Callable[[Fits], str]
"""What to do about a request that is too large: fixed words, or words that say what would fit."""


def require_memory(size: float, what: str, remedy: Remedy, on_host: bool = False) -> None:
    """Refuse ``what`` if its ``size`` in bytes cannot fit on the device, or ``on_host``."""
    available = host_memory() if on_host else memory()

    def fits(numerator: int, denominator: int) -> bool:
        """The margin allows for needs that do not fall quite in proportion."""
        return 2 * int(size) * numerator <= available * denominator

    if size > available:
        raise TooLargeError(
            f"{what} needs about {_gigabytes(size)} of memory, and there is "
            f"{_gigabytes(available)}. {remedy if isinstance(remedy, str) else remedy(fits)}"
        )


def by_parts(fixed: float, whole_batch: float, things: str, otherwise: Remedy) -> Remedy:
    """The remedy for a batch that is too long, unless its ``fixed`` bytes are too many already."""

    def remedy(fits: Fits) -> str:
        if 2 * fixed > memory():
            return otherwise if isinstance(otherwise, str) else otherwise(fits)
        parts = -(-int(whole_batch) // (memory() // 2))
        return f"It fits if you split {things} into {parts} parts or more."

    return remedy


def largest_count(asked: int, is_allowed: Callable[[int], bool]) -> int:
    """The largest count below the one ``asked`` for that ``is_allowed``, or 0 if none is."""
    stop = 1
    while stop < asked and is_allowed(stop):  # a large count may be slow to try
        stop *= 2
    return bisect.bisect(range(1, min(stop, asked)), False, key=lambda n: not is_allowed(n))


def at_most(asked: int, things: str, power: int = 1, otherwise: str = "") -> Callable[[Fits], str]:
    """The remedy for a need that grows with that ``power`` of the number of ``things``."""

    def remedy(fits: Fits) -> str:
        most = largest_count(asked, lambda count: fits(count**power, asked**power))
        advice = f"It fits with up to {most} {things}." if most else "Take a smaller system."
        return f"{advice} {otherwise}".strip()

    return remedy
