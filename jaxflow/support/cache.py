"""Compiled programs: kept on disk so that jobs do not compile again, and bounded in memory."""

import contextlib
import hashlib
import importlib.metadata
import json
import logging
import os
import platform
import re
import time
import zlib
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from jaxflow.support.errors import warn

_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
_CHECKED = ".jaxflow-checked.json"
"""The size at which each entry was found whole, so that it is read only once."""
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_FULL = 0.7
"""The share of the memory maps beyond which programs are dropped."""
_counted_at = 0.0
_foreign_maps = 0
"""The memory maps that were left after the programs were last dropped."""


def _processor() -> str:
    """Nodes of a cluster share a home folder, and a program may use any instruction of its own."""
    info = Path("/proc/cpuinfo")
    features = re.search(r"(?:flags|Features)\s*:.*", info.read_text()) if info.exists() else None
    description = platform.machine() + (features[0] if features else platform.processor())
    return hashlib.sha256(description.encode()).hexdigest()[:12]


def _is_damaged(content: bytes) -> bool:
    """Whether it fails to unpack. JAX packs with Zstandard where it finds it, or else with zlib."""
    for name in ("compression.zstd", "zstandard") if content.startswith(_ZSTANDARD) else ():
        with contextlib.suppress(ImportError):
            library = importlib.import_module(name)
            try:
                library.decompress(content)
            except library.ZstdError:
                return True
            return False
    try:
        zlib.decompress(content)
    except zlib.error:
        return not content.startswith(_ZSTANDARD)
    return False


def remove_damaged_entries(folder: Path) -> None:
    """JAX writes an entry in place and never replaces one, so a kill would spoil it for good."""
    known, whole = {}, {}
    with contextlib.suppress(OSError, ValueError, TypeError):
        known = dict(json.loads((folder / _CHECKED).read_bytes()))
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another job's doing, or a folder that is read-only
            if not _ENTRY.fullmatch(path.name):
                continue
            size = path.stat().st_size
            if known.get(path.name) != size and _is_damaged(path.read_bytes()):
                path.unlink()
            else:
                whole[path.name] = size
    if whole != known:
        with contextlib.suppress(OSError):
            (folder / _CHECKED).write_text(json.dumps(whole))


def _set_folder(folder: str | None) -> None:
    if jax.config.jax_compilation_cache_dir != folder:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", folder)
        reset_cache()  # or JAX keeps to the folder that it has opened


def _quiet_false_alarm() -> None:
    """On many x86 processors XLA logs 6 kB about a wrong machine for each program that it loads.

    It takes two tuning hints for instructions (jax issue 38445). That log has no finer switch than
    its level, so it is left alone if the user chose one, or if an accelerator may write to it.
    """
    chosen = logging.getLogger("jax").level or os.environ.get("TF_CPP_MIN_LOG_LEVEL", "1") != "1"
    if not chosen and not importlib.metadata.entry_points(group="jax_plugins"):
        jax.config.update("jax_logging_level", "CRITICAL")
        jax.config.update("jax_logging_level", "NOTSET")  # which gives back Python's logs alone


def stop_compilation_cache() -> None:
    """Read and write no compiled programs, whatever ``JAX_COMPILATION_CACHE_DIR`` says."""
    _set_folder(None)


def use_compilation_cache(path: str | os.PathLike[str] | None = None) -> Path | str:
    """Keep compiled programs on disk, so that later runs start sooner. Call it before a flow.

    Entries that a kill or a full disk cut short are removed, so that they are compiled again.
    With the default folder and no accelerator, XLA's own log is cut down to fatal errors, because
    it reports a false mismatch of processors. ``JAX_LOGGING_LEVEL=WARNING`` keeps it.

    Args:
        path: By default ``JAX_COMPILATION_CACHE_DIR``, or else a folder for this kind of processor
            under ``$XDG_CACHE_HOME/jaxflow`` or ``~/.cache/jaxflow``. It is safe to delete. A URL,
            such as ``gs://bucket/cache``, is left to JAX and returned as it is.

    Returns:
        The folder of the cache.

    Examples:
        >>> jf.use_compilation_cache().is_dir()
        True
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    given = path or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
    if isinstance(given, str) and "://" in given:
        _set_folder(given)
        return given
    folder = Path(given or home / "jaxflow" / _processor())
    folder.mkdir(parents=True, exist_ok=True)
    remove_damaged_entries(folder)
    _set_folder(str(folder))
    if not given:  # in a folder that other machines may share, the alarm can be true
        _quiet_false_alarm()
    return folder


def _count_maps() -> int:
    return _MAPS.read_bytes().count(b"\n")


def make_room_for_programs() -> None:
    """Drop JAX's programs from memory before they use up the memory maps that Linux grants.

    A flow's program holds about 500 of the usual 65,530, and XLA crashes when none is left.
    """
    global _counted_at, _foreign_maps
    if time.monotonic() - _counted_at < 2:
        return
    _counted_at = time.monotonic()
    with contextlib.suppress(OSError, ValueError):
        most = int(_MOST_MAPS.read_text())
        # If the user's own maps are many, the programs get half of what is left.
        if _count_maps() <= max(_FULL * most, (_foreign_maps + most) / 2):
            return
        jax.clear_caches()
        warned = _foreign_maps > _FULL * most
        _foreign_maps = _count_maps()
        if _foreign_maps > _FULL * most and not warned:
            warn(
                f"This process holds {_foreign_maps} of its {most} memory maps without any "
                "compiled program, and XLA crashes when none is left. Close some mapped files, or "
                "raise vm.max_map_count.",
                RuntimeWarning,
            )
